"""Kinds of data on which a fitted predictor alone would collapse cost about what they should."""

import numcodecs
import numpy as np
import pytest
import reference
from reference_cases import CASES
from support import as_grib, assert_same_bits, field, land, mirrored, nearly_planar, regions

import sciencecodec as sc
from sciencecodec.interface import EFFORTS
from sciencecodec.methods.predictive import second_tries

SHAPE = (6, 64, 96)
SMOOTH = field(SHAPE, "f8")
REGIONS = regions((16, 64, 80), 40)


def rng():
    return np.random.default_rng(0)


def size(array, **options):
    data = sc.compress(array, **options)
    assert_same_bits(sc.decompress(data), array)
    return len(data)


def bits(array, **options):
    return 8 * size(array, **options) / array.size


def zstd_size(array):
    return len(numcodecs.Zstd(3).encode(np.ascontiguousarray(array)))


def steps_of(values):
    """The integers that values on one grid stand for."""
    return np.rint((values - values.min()) / np.diff(np.unique(values)).min()).astype("i4")


@pytest.mark.parametrize(("digits", "depth"), [(0, 12), (1, 12), (2, 16), (7, 16), (20, 14)])
def test_grib_in_float64_costs_as_its_integers_do(digits, depth):
    values = as_grib(SMOOTH, digits, depth)
    assert size(values) < 1.02 * size(steps_of(values))


@pytest.mark.parametrize(("digits", "depth"), [(0, 12), (2, 12), (3, 20)])
def test_grib_with_a_message_for_each_plane(digits, depth):
    planes = [as_grib(plane, digits, depth) for plane in SMOOTH]
    assert size(np.stack(planes)) < 1.02 * sum(size(steps_of(plane)) for plane in planes)


@pytest.mark.parametrize("parts", [16, 10])
def test_a_coarse_grid_with_a_long_offset(parts):
    steps = np.rint((SMOOTH - 260) * parts)
    values = (steps / parts + 264.37255859375).round(11)
    assert size(values) < 1.02 * size(steps.astype("i4"))


def test_eleven_decimals_cost_less_than_every_digit():
    assert bits(SMOOTH.round(11)) < bits(SMOOTH) - 6


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("share", [0.02, 0.002])
def test_a_nearly_constant_tile_finds_its_grid(share, dtype):
    heights = field((400, 500), "f8", noise=0.2)
    values = as_grib(np.maximum(heights - np.quantile(heights, 1 - share), 0) - 1, 2, 12)
    assert size(values.astype(dtype)) < 1.1 * size(steps_of(values))


@pytest.mark.parametrize("digits", [1, 2])
def test_a_small_tile_whose_grid_passes_for_long_decimals(digits):
    values = as_grib(field((40, 60), "f8"), digits)
    assert size(values) < 1.05 * size(steps_of(values))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_showers_with_a_message_for_each_plane(dtype):
    showers = (np.maximum(plane - np.quantile(plane, 0.97), 0) for plane in SMOOTH)
    planes = [as_grib(plane * (1 + number), 3) for number, plane in enumerate(showers)]
    assert size(np.stack(planes).astype(dtype)) < 1.5 * sum(size(steps_of(each)) for each in planes)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_neighbours_that_agree_to_the_last_places(axis):
    assert bits(np.moveaxis(nearly_planar((40, 40, 40)), -1, axis)) < 9


def test_a_constant_with_noise_in_its_last_places():
    noise = rng().normal(0, 100, SHAPE).round()
    assert bits(101325 + noise * 2.0**-36) < bits(noise.astype("i4")) + 0.1


def test_smooth_float64_is_followed_beyond_thirty_bits():
    assert bits(field((200, 300), "f8", amplitude=1e-4, noise=0)) < 16


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_mirror_images_cost_little(dtype):
    values = mirrored((4, 40, 50)).astype(dtype)
    assert size(values) < 1.2 * size(values[:, :40, :50])


def test_a_transposed_copy_that_differs_in_its_last_places():
    first = rng().normal(size=(120, 120))
    second = first.T * (1 + 1e-15 * rng().normal(size=first.shape))
    assert size(np.stack([first, second])) < 1.2 * size(first)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_coarse_cells_spread_over_a_fine_grid(dtype):
    coarse = rng().normal(size=(10, 20, 24)).astype(dtype)
    assert size(coarse.repeat(2, 0).repeat(2, 1).repeat(2, 2)) < 1.25 * size(coarse)


@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
def test_a_long_period(dtype):
    period = rng().normal(0, 3000, 2003).astype(dtype)
    assert size(np.tile(period, 50)) < 1.25 * size(period)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8", "u8", "f2", "f4", "f8"])
def test_labels_take_far_less_than_under_zstd(dtype):
    kind = np.dtype(dtype)
    top = 2000 if kind.kind == "f" else np.iinfo(kind).max
    labels = rng().integers(0, top, 40, "u8").astype(dtype)[REGIONS]
    assert size(labels) < 0.4 * zstd_size(labels)


@pytest.mark.parametrize("fill", [np.nan, -999])
def test_labels_with_missing_cells(fill):
    labels = np.where(land(REGIONS.shape), fill, REGIONS).astype("f4")
    assert size(labels, fill_value=-999) < size(REGIONS.astype("f4"))


def test_categories_with_speckles():
    classes = regions((200, 200), 60) % 9
    speckled = np.where(rng().random(classes.shape) < 0.05, rng().permuted(classes), classes)
    assert size(speckled.astype("u1")) < 0.6 * zstd_size(speckled.astype("u1"))


@pytest.mark.parametrize("effort", EFFORTS)
def test_every_effort_has_the_net(effort):
    assert bits(nearly_planar(SHAPE), effort=effort) < 8


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case[1]])
def test_the_max_effort_is_never_larger(name):
    assert size(CASES[name][0], effort="max") <= 1.01 * size(CASES[name][0])


@pytest.mark.parametrize("name", ["product_grid", "labels", "differences"])
def test_each_later_mapping_is_taken(name):
    array = CASES[name][0]
    assert_same_bits(reference.decode(sc.compress(array)), array)
    assert f"mapping: {name}" in reference.taken


ORDINARY = {
    "noisy": field(SHAPE),
    "float64": SMOOTH,
    "decimals": field(SHAPE).round(1),
    "rain": np.maximum(field(SHAPE, mean=-3, noise=1), 0),
    "ocean": np.where(land(SHAPE), np.nan, field(SHAPE)),
    "counts": field(SHAPE, "u2", 2000, 1500, 6),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_data_is_coded_once(name, monkeypatch):
    tries = []
    for coder in ("code_as_labels", "code_as_differences"):
        monkeypatch.setattr(second_tries, coder, tries.append)
    sc.compress(ORDINARY[name])
    assert not tries
