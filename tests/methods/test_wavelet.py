"""The default takes the wavelet where it pays, in any shape, and leaves the rest as it was."""

import itertools

import numpy as np
import pytest
from support import assert_same_bits, assert_within, field, land

import sciencecodec as sc
from sciencecodec.interface import compress_with

MAP = (200, 300)


def smooth(shape=MAP, dtype="f4", mean=280.0, seed=0):
    """Waves that span some hundred cells, as on a fine grid."""
    rng, grids = np.random.default_rng(seed), np.indices(shape, sparse=True)
    waves = (np.sin(sum(g * rng.uniform(-0.06, 0.06) for g in grids) + phase) for phase in range(6))
    return (mean + 4 * sum(waves) + rng.normal(0, 0.01, shape)).astype(dtype)


def coded(array, **settings):
    """The method and size of a chunk, whose round trip is checked."""
    data = sc.compress(array, **settings)
    checked = settings.keys() & {"abs_error", "fill_value", "valid_range"}
    assert_within(sc.decompress(data), array, **{name: settings[name] for name in checked})
    return sc.inspect(data).method, len(data)


SMOOTH = {
    "a map": smooth(),
    "float64": smooth(dtype="f8"),
    "big-endian": smooth(dtype=">f4"),
    "signed": smooth(mean=0),
    "masked": np.where(land(MAP), np.float32("nan"), smooth()),
    "levels": smooth((9, 60, 90)),
    "many times": smooth((150, 30, 40)),
    "times and levels": smooth((4, 5, 50, 70)),
    "five axes": smooth((2, 2, 3, 50, 70)),
    "whole numbers": (smooth(mean=2000) * 50).round() / 64,
}


@pytest.mark.parametrize("effort", ["default", "max"])
@pytest.mark.parametrize("case", SMOOTH)
def test_a_smooth_field_takes_the_wavelet(case, effort):
    method, size = coded(SMOOTH[case], abs_error=0.25, effort=effort)
    assert method == "wavelet"
    assert size < 0.6 * coded(SMOOTH[case], abs_error=0.25, method="predictive", effort=effort)[1]


UNSUITED = {
    "noise": (field(MAP, noise=3), {}),
    "rain": (np.maximum(field(MAP, mean=-9, noise=2), 0), {}),
    "a narrow tile": (smooth((5000, 7)), {}),
    "one row": (smooth((50000,)), {}),
    "no room for marks": (smooth(mean=1e5), {}),
    "float16": (smooth(dtype="f2", mean=0), {}),
    "integers": (smooth(dtype="i2"), {}),
    "the fast effort": (smooth(), {"effort": "fast"}),
    "keep_order": (smooth(), {"keep_order": True}),
}


@pytest.mark.parametrize("case", UNSUITED)
def test_other_fields_take_the_predictive_method(case):
    array, settings = UNSUITED[case]
    assert coded(array, abs_error=0.25, **settings)[0] == "predictive"


@pytest.mark.parametrize("method", ["auto", "wavelet"])
def test_an_array_of_format_1_keeps_to_the_lattice(method):
    settings = sc.Settings(abs_error=0.25, method=method)
    decoded = sc.decompress(compress_with(smooth(), settings, bare=True))
    assert (decoded % 0.5 == 0).mean() > 0.99  # The rest were marks by chance.


def test_each_tile_has_its_own_choice():
    halves = smooth((1100, 1000)), field((1100, 1000), noise=3)
    method, size = coded(np.concatenate(halves), abs_error=0.25)
    apart = [coded(half, abs_error=0.25) for half in halves]
    assert [method, apart[0][0], apart[1][0]] == ["wavelet", "wavelet", "predictive"]
    assert size < 1.001 * (apart[0][1] + apart[1][1])


def test_levels_that_share_a_pattern_cost_little_more_than_one():
    pattern = field((64, 96), mean=0, noise=0)
    weights = np.random.default_rng(0).normal(size=(12, 1, 1)).astype("f4")
    alone = coded(pattern * np.linalg.norm(weights), abs_error=0.2, method="wavelet")[1]
    assert coded(pattern * weights, abs_error=0.2, method="wavelet")[1] < 1.5 * alone


def test_gradients_are_truer_than_under_rounding():
    array = smooth()

    def gradient_error(**settings):
        decoded = sc.decompress(sc.compress(array, abs_error=0.25, **settings))
        return np.diff(decoded - array).std()

    assert gradient_error() < 0.4 * gradient_error(method="predictive")


@pytest.mark.parametrize("planes", [(), (2,), (3,), (7,), (65,), (3, 2)])
def test_any_small_shape_keeps_the_bound(planes):
    for rows, columns in itertools.product((8, 9, 11, 57), (8, 14, 15, 16, 17, 31, 33, 65)):
        array = field((*planes, rows, columns), mean=3, noise=0.2)
        assert coded(array, abs_error=0.2, method="wavelet")[0] == "wavelet"


def test_a_flat_background_gets_a_lattice_of_its_own():
    """Between two points of the usual lattice, its noise would cost a bit a value."""
    sky = field(MAP, mean=7.5, amplitude=0, noise=0.1)
    sky[::17, ::23] += 40
    on_the_usual = compress_with(sky, sc.Settings(abs_error=0.5), bare=True)
    assert coded(sky, abs_error=0.5)[1] < len(on_the_usual) / 5


def test_rounding_keeps_order():
    rain = np.maximum(smooth((30, 40, 50), mean=0), 0).cumsum(axis=0)
    rain = (rain * 256).round() / 256  # Packed, so that no value is a mark by chance.
    decoded = sc.decompress(sc.compress(rain, abs_error=0.5, method="predictive"))
    assert np.diff(decoded, axis=0).min() == 0


def test_the_range_stays_exact():
    array = smooth()
    data = sc.compress(array, range_error=0.01)
    decoded = sc.decompress(data)
    assert sc.inspect(data).method == "wavelet"
    assert (decoded.min(), decoded.max()) == (array.min(), array.max())
    assert_same_bits(sc.decompress(sc.compress(decoded, range_error=0.01)), decoded)


@pytest.mark.parametrize(
    ("array", "settings", "cause"),
    [
        (smooth(), {"rel_error": 0.01}, "cannot keep a rel_error"),
        (smooth(), {"bits_per_value": 1}, "cannot meet a bits_per_value"),
        (smooth(dtype="i2"), {}, "takes floats, not int16"),
    ],
)
def test_what_the_wavelet_cannot_do_is_refused(array, settings, cause):
    with pytest.raises(ValueError, match=cause):
        sc.compress(array, method="wavelet", **settings)
