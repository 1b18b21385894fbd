"""The plugin's writes into a dataset that exists move none of its old values."""

import h5py
import numpy as np
import pytest
from frozen import FOLDER
from plugin_support import (
    json_words,
    plugin,  # noqa: F401, as a fixture.
    run_with_plugin,
    stored_values,
    stored_words,
)
from sciencecodec.adapters.codecs.hdf5.parameters import Parameters
from support import assert_same_bits, assert_within, field

import sciencecodec as sc
from sciencecodec.adapters import filter_options

CHUNK = (3, 12, 40)


def create(length, **settings):
    with h5py.File("a.h5", "w") as file:
        options = {"chunks": CHUNK, "maxshape": (None, *CHUNK[1:]), **filter_options(**settings)}
        file.create_dataset("v", (length, *CHUNK[1:]), "f4", **options)


def append_with_plugin(steps, is_quiet=True):
    np.save("steps.npy", steps)
    code = """
        for step in numpy.load("steps.npy"):
            with h5py.File("a.h5", "a") as file:
                file["v"].resize(len(file["v"]) + 1, 0)
                file["v"][-1] = step
    """
    assert (run_with_plugin(code) == "") == is_quiet
    return stored_values("a.h5", "v")


@pytest.mark.parametrize("kind", ["originals", "on a grid", "marks"])
def test_appends_to_format_1_round_as_it_did(monkeypatch, kind):
    with h5py.File(FOLDER / "dataset.nc") as file:
        words, (_, chunk) = stored_words(file["T"]), file["T"].id.read_direct_chunk((0, 0, 0))
    assert (words, sc.inspect(chunk).version) == (json_words("<f4", CHUNK, abs_error=0.05), 1)
    with monkeypatch.context() as patch:
        patch.setattr(Parameters, "to_words", lambda _: words)
        create(2)
    with h5py.File("a.h5", "a") as file:
        file["v"].id.write_direct_chunk((0, 0, 0), chunk)
    new = field((5, *CHUNK[1:]), noise=0)
    if kind == "on a grid":
        new = (new * 512).round() / 512
    elif kind == "marks":
        new = sc.decompress(sc.compress(new, abs_error=0.05, method="wavelet"))
    result = append_with_plugin(new)
    assert_same_bits(result[:2], sc.decompress(chunk)[:2])
    assert_within(result[2:], new, 0 if kind == "marks" else 0.05)
    if kind == "on a grid":
        assert (result % (51 / 512) == 0).all()
    with h5py.File("a.h5") as file:
        assert stored_words(file["v"]) == words


@pytest.mark.parametrize("keep_order", [False, True])
def test_appends_to_the_dataset_that_has_the_bound_are_rounded(keep_order):
    create(0, abs_error=0.05, keep_order=keep_order)
    result = append_with_plugin(values := field((6, *CHUNK[1:])))
    assert_within(result, values, 0.05)
    assert (result != values).mean() > 0.9


@pytest.mark.parametrize(
    "settings",
    [{"abs_error": 0.3}, {"abs_error": 0.3, "method": "residual"}, {"rms_error": 0.1}],
    ids=str,
)
def test_appends_to_a_write_once_dataset_are_exact(settings):
    values = field((5, *CHUNK[1:]), noise=0.01)
    with h5py.File("a.h5", "w") as file:
        options = {"chunks": CHUNK, "maxshape": (None, *CHUNK[1:])}
        options |= filter_options(write_once=True, **settings)
        file.create_dataset("v", data=values[:2], **options)
    old = stored_values("a.h5", "v")
    assert (old != values[:2]).any()
    result = append_with_plugin(values[2:], is_quiet=settings == {"abs_error": 0.3})
    assert_same_bits(result, np.concatenate([old, values[2:]]))
