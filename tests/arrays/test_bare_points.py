"""An array that format 1 made keeps its rounding, and none of its values moves."""

import numpy as np
import pytest
from cases import accumulation, cover
from frozen import CHUNKS, FOLDER
from support import assert_same_bits, assert_within, field

import sciencecodec as sc
from sciencecodec import Settings
from sciencecodec.interface import EFFORTS, compress_with
from sciencecodec.transforms.lattice import lattice_step

OF_FORMAT_1 = [
    name
    for name, (_, settings) in CHUNKS.items()
    if {"abs_error", "rel_error"} & set(settings)
    and settings.get("method", "predictive") == "predictive"
    and sc.inspect((FOLDER / "chunks" / f"{name}.bin").read_bytes()).version == 1
]
KINDS = {
    "smooth": field(noise=0),
    "signed": field(mean=0),
    "whole numbers": field().round(),
    "sixteenths": (field() * 16).round() / 16,
    "flat": field(mean=7.5, amplitude=0, noise=0.1),
    "saturated": cover(2, 100, shape=(6, 40, 50)),
    "accumulated": accumulation(shape=(6, 40, 50)),
    "beyond the marks": field(mean=3e4),
}


def bare(values, **settings):
    return sc.decompress(compress_with(values, Settings(**settings), bare=True))


def as_format_1(values, error):
    step = lattice_step(error)
    return (np.rint(values.astype(float) / step) * step + 0.0).astype(values.dtype)


@pytest.mark.parametrize("name", OF_FORMAT_1)
def test_a_frozen_chunk_s_values_stay(name):
    old = sc.decompress((FOLDER / "chunks" / f"{name}.bin").read_bytes())
    assert_same_bits(bare(old, **CHUNKS[name][1]), old)


@pytest.mark.parametrize("kind", ["whole numbers", "sixteenths"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("error", [0.37, 0.5, 1, 2])
def test_new_values_round_as_in_format_1(kind, dtype, error):
    values = KINDS[kind].astype(dtype)
    result = bare(values, abs_error=error)
    if not np.array_equal(result, values):  # Lossless coding may be smaller.
        assert_same_bits(result, as_format_1(values, error))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("error", [0.05, 0.5, 1])
@pytest.mark.parametrize("limits", [None, (3.3, 285.1)])
def test_neither_a_bare_point_nor_a_mark_moves(kind, dtype, error, limits):
    values, rng = KINDS[kind].astype(dtype), np.random.default_rng(0)
    bound = {"abs_error": error, "valid_range": limits}
    marks = sc.decompress(sc.compress(values, method="wavelet", **bound))
    for olds in (bare(values, **bound), marks):
        for effort, share in zip(EFFORTS, (0.5, 0.001, 0.98), strict=True):
            is_old = (rng.random(values.shape) < share) & (olds != values)
            result = bare(np.where(is_old, olds, values), effort=effort, **bound)
            assert_same_bits(result[is_old], olds[is_old])
            assert_within(result, values, **bound)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("error", [0.05, 1])
def test_it_is_about_as_small_as_the_marked_lattice(kind, error):
    settings = Settings(abs_error=error, method="predictive")
    sizes = [len(compress_with(KINDS[kind], settings, bare=each)) for each in (True, False)]
    assert sizes[0] < 1.1 * sizes[1] + 16
