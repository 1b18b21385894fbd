"""The usual sentinels are exact though nobody declared them, and are no part of a range."""

import numpy as np
import pytest
from cases import sprinkled
from support import assert_same_bits, assert_within, field, land

import sciencecodec as sc
from sciencecodec import Settings
from sciencecodec.interface import EFFORTS, round_array

NETCDF_FILL = 9.969209968386869e36
WIDE = [-99.9, -999, -9999, -32767, 9999, 99999, -8888000, 1e20, -1e34, 1e35, NETCDF_FILL]
SENTINELS = {
    "f2": [-99, -999, -32768, 65504, -65504],
    "f4": [*WIDE, np.finfo("f4").max, np.finfo("f4").min],
    ">f4": [-999, 1e20],
    "f8": [*WIDE, np.float32(1e20), np.finfo("f4").max, np.finfo("f8").max, np.finfo("f8").min],
}
BOUNDS = [
    {"abs_error": 0.37},
    {"abs_error": 23},
    {"abs_error": 0.37, "write_once": True},
    {"abs_error": 0.37, "keep_order": True},
    {"rel_error": 0.03},
    {"rel_error": 0.03, "abs_floor": 0.1},
    {"rel_error": 0.03, "keep_order": True},
    {"range_error": 0.01},
    {"keep_bits": 3},
    {"rms_error": 0.3},
    {"bits_per_value": 1},
    {"noise": sc.NoiseModel(25, 2, 0, 100)},
]
SHAPE = (2, 40, 50)


def round_trip(values, **settings):
    return sc.decompress(sc.compress(values, **settings))


def assert_kept(result, values, sentinels):
    are_sentinels = np.isin(values, np.array(sentinels, values.dtype))
    assert_same_bits(result[are_sentinels], values[are_sentinels])
    assert not np.isin(result[~are_sentinels], values[are_sentinels]).any()
    assert (result != values).any()


@pytest.mark.parametrize("dtype", SENTINELS)
@pytest.mark.parametrize("bound", BOUNDS, ids=str)
def test_each_is_exact_under_each_bound(dtype, bound):
    for sentinel in SENTINELS[dtype]:
        values = field(SHAPE, dtype)
        values[1, 7, 9] = sentinel
        assert_kept(round_trip(values, **bound), values, [sentinel])


@pytest.mark.parametrize("dtype", SENTINELS)
@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("method", ["predictive", "wavelet", "ei", "residual", "byteplanes"])
def test_all_at_once_are_exact_under_each_method(dtype, effort, method):
    values = sprinkled(field(SHAPE, dtype, noise=0.01), SENTINELS[dtype])
    result = round_trip(values, abs_error=2.7, method=method, effort=effort)
    assert_kept(result, values, SENTINELS[dtype])
    assert_within(result, values, 2.7, method=method)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize(
    "bound", [{"abs_error": 2.7}, {"abs_error": 2.7, "method": "wavelet"}, {"rel_error": 0.01}]
)
def test_one_among_real_values_is_exact_and_none_becomes_it(dtype, bound):
    values = sprinkled(field(SHAPE, dtype, mean=-999), [-999])
    assert_within(once := round_trip(values, **bound), values, fill_value=-999, **bound)
    assert_within(round_trip(once, **bound), values, fill_value=-999, **bound)


def test_a_small_positive_one_below_higher_values_is_a_real_value():
    pressure = sprinkled(field(SHAPE, mean=1e5, amplitude=900).round(), [99999])
    result = round_trip(pressure, abs_error=7)
    assert_within(result, pressure, 7)
    assert 99999 not in result


@pytest.mark.parametrize("shape", [(1,), (5,), (17,), (33,), (3, 700, 1000)])
@pytest.mark.parametrize("place", [0, -1])
def test_one_at_either_end_of_any_shape(shape, place):
    values = np.resize(field(SHAPE), shape)
    values.flat[place] = -999
    assert round_trip(values, abs_error=0.37, effort="fast").flat[place] == -999


@pytest.mark.parametrize("settings", [{}, {"keep_order": True}])
def test_a_complex_value_is_whole_if_a_part_is_missing(settings):
    values = (field(SHAPE) + 1j * field(SHAPE, seed=1)).astype("c8")
    values.real[0, 3, 4], values.imag[1, 5, 6] = -999, np.nan
    result = round_trip(values, abs_error=0.37, **settings)
    assert_same_bits(result[[0, 1], [3, 5], [4, 6]], values[[0, 1], [3, 5], [4, 6]])


@pytest.mark.parametrize("bound", [{"abs_error": 23}, {"rel_error": 0.03}, {"keep_bits": 3}])
def test_rounding_for_another_compressor_keeps_them(bound):
    values = sprinkled(field(SHAPE), WIDE)
    assert_kept(round_array(values, Settings(**bound)), values, WIDE)


@pytest.mark.parametrize(
    ("dtype", "sentinels"),
    [
        ("f2", [-999]),
        ("f4", [1e20]),
        ("f4", [-99]),
        ("f4", [-8888000, -9999000]),
        ("f8", [-9999, NETCDF_FILL]),
        ("f8", [-7777, 5555, 6666]),
        ("i2", [-9999]),
        ("u2", [65534, 65535]),
        ("i8", [np.iinfo("i8").min]),
    ],
)
@pytest.mark.parametrize("is_rare", [False, True])
def test_the_range_leaves_out_sentinels_and_far_outliers(dtype, sentinels, is_rare):
    sea = field(SHAPE, dtype, amplitude=100)
    values = sprinkled(sea if is_rare else np.where(land(SHAPE), sentinels[0], sea), sentinels)
    error = 0.01 * np.ptp(values[~np.isin(values, np.array(sentinels, dtype))].astype(float))
    data = sc.compress(values, range_error=0.01)
    assert sc.inspect(data).abs_error == pytest.approx(error)
    assert_within(once := sc.decompress(data), values, error, fill_value=sentinels)
    assert_same_bits(round_trip(once, range_error=0.01), once)


@pytest.mark.parametrize("share", [0.05, 0.1, 0.3])
@pytest.mark.parametrize("outlier", [-999, 5555])
def test_a_coarse_range_error_finds_the_same_range_again(share, outlier):
    values = sprinkled(field(SHAPE), [outlier])
    once = round_trip(values, range_error=share)
    assert_same_bits(round_trip(once, range_error=share), once)


def test_a_long_tail_is_part_of_the_range():
    rain = np.random.default_rng(0).lognormal(0, 1.5, SHAPE).astype("f4")
    stated = sc.inspect(sc.compress(rain, range_error=0.01)).abs_error
    assert stated == pytest.approx(0.01 * np.ptp(rain))


@pytest.mark.parametrize("levels", [[-999], [-999, 1e20], [-999, 3.3], [np.nan, 1e20]])
def test_nothing_moves_if_sentinels_leave_no_range(levels):
    values = np.random.default_rng(0).choice(levels, SHAPE).astype("f4")
    assert_same_bits(round_trip(values, range_error=0.01), values)
