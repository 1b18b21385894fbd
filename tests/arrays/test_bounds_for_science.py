"""`abs_floor`, `keep_bits` and `rms_error`, on arrays and in every front end."""

import numcodecs
import numpy as np
import pytest
from front_ends import FRONT_ENDS, portable_netcdf, portable_zarr
from support import assert_same_bits, field, land, random_bits

import sciencecodec as sc
from sciencecodec.interface import is_usual_sentinel

every_front_end = pytest.mark.parametrize("round_trip", FRONT_ENDS, ids=lambda each: each.__name__)
RAIN = (
    np.exp(field((4, 80, 90), mean=-4, amplitude=9, noise=0.2)) * (field((4, 80, 90), seed=3) > 270)
).astype("f4")


def bit_round(array, bits):
    codec = numcodecs.BitRound(bits)
    return codec.decode(codec.encode(array.copy())).reshape(array.shape)


def rms(result, original):
    return np.sqrt(np.nanmean(np.square(result.astype(float) - original)))


def test_a_floor_saves_bytes_and_is_stated():
    plain, floored = (
        sc.compress(RAIN, rel_error=0.01),
        sc.compress(RAIN, rel_error=0.01, abs_floor=0.01),
    )
    assert len(floored) < 0.7 * len(plain)
    info = sc.inspect(floored)
    assert (info.abs_error, info.rel_error, info.abs_floor) == (None, 0.01, 0.01)
    assert sc.inspect(plain).abs_floor is None


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i4"])
def test_rewrites_under_a_floor_move_no_old_cell(dtype):
    bound, rng = {"rel_error": 0.02, "abs_floor": 2}, np.random.default_rng(0)
    new = (np.minimum(RAIN, 200) * 100 * rng.choice([-1, 1], RAIN.shape)).astype(dtype)
    stored = first = sc.decompress(sc.compress(new, **bound))
    for _ in range(3):
        stored = sc.decompress(
            sc.compress(np.where(land(RAIN.shape), rng.permutation(new), stored), **bound)
        )
    assert_same_bits(stored[~land(RAIN.shape)], first[~land(RAIN.shape)])


@pytest.mark.parametrize(
    ("dtype", "bits"), [("f2", 3), ("f4", 0), ("f4", 7), ("f4", 22), ("f8", 30)]
)
def test_kept_bits_are_bitrounds(dtype, bits):
    array = random_bits((60, 70), dtype)
    with np.errstate(all="ignore"):
        expected = bit_round(array, bits)
        may_move = np.isfinite(array) & np.isfinite(expected) & ~is_usual_sentinel(array)
        expected = np.where(may_move, expected, array)
    for given in (array, array.byteswap().view(array.dtype.newbyteorder())):
        chunk = sc.compress(given, keep_bits=bits)
        result, info = sc.decompress(chunk), sc.inspect(chunk)
        assert result.dtype == given.dtype
        assert_same_bits(result if given is array else result.byteswap().view(dtype), expected)
    assert info.rel_error == 2.0 ** -(bits + 1)
    old, new = (each[np.isfinite(array)].astype(np.longdouble) for each in (array, expected))
    assert (abs(new - old) <= np.maximum(info.rel_error * abs(old), info.abs_floor)).all()


def test_keeping_every_bit_is_lossless():
    assert sc.compress(RAIN, keep_bits=23) == sc.compress(RAIN, keep_bits=30) == sc.compress(RAIN)


def test_kept_bits_make_no_fill_value_and_cross_no_limit():
    array = np.array([255.9, 256, 99.9, 100.4, 77.7] * 50, "f4")
    result = sc.decompress(sc.compress(array, keep_bits=3, fill_value=256, valid_range=(0, 100.1)))
    assert result[:5].tolist() == [*array[:2].tolist(), 96, 104, 80]


def test_the_layers_of_kept_bits_state_true_errors():
    chunk = sc.compress(array := field(), keep_bits=6, method="ei")
    for layer in sc.inspect(chunk).layers:
        assert abs(sc.decompress(chunk, max_bytes=layer.nbytes) - array).max() <= layer.max_error


@every_front_end
def test_kept_bits_in_each_front_end(round_trip):
    array = np.where(land(), np.float32(-999.1), field())
    array[0, 0, :3] = np.nan
    expected = np.where(land() | np.isnan(array), array, bit_round(array, 9))
    assert_same_bits(round_trip(array, keep_bits=9, fill_value=-999.1), expected)


@every_front_end
def test_an_rms_error_in_each_front_end(round_trip):
    array = np.where(land(), np.float32(np.nan), field())
    if round_trip in (portable_zarr, portable_netcdf):
        with pytest.raises(ValueError, match="portable files cannot meet an rms_error"):
            round_trip(array, rms_error=0.02)
        return
    result = round_trip(array, rms_error=0.02, write_once=True)
    assert (np.isnan(result) == np.isnan(array)).all()
    assert 0.018 <= rms(result, array) <= 0.02


@pytest.mark.parametrize("effort", ["fast", "default"])
@pytest.mark.parametrize("limit", [1e-3, 0.05, 1])
def test_an_rms_error_is_used_and_the_largest_recorded(effort, limit):
    chunk = sc.compress(array := field((4, 80, 90), noise=0.3), rms_error=limit, effort=effort)
    result = sc.decompress(chunk)
    assert 0.9 * limit <= rms(result, array) <= limit
    assert sc.inspect(chunk).abs_error == abs(result.astype(float) - array).max()
    assert len(chunk) < len(sc.compress(array, abs_error=limit, effort=effort))


def test_an_edge_chunks_padding_does_not_dilute_its_rms():
    array = field((3, 30, 40))
    result = sc.decompress(sc.compress(np.pad(array, [(0, 5), (0, 9), (0, 0)]), rms_error=0.05))
    assert 0.045 <= rms(result[:3, :30], array) <= 0.05


def test_the_rms_error_of_complex_values_is_of_the_modulus():
    array = field() + 1j * field(seed=1)
    errors = abs(sc.decompress(chunk := sc.compress(array, rms_error=0.05)) - array)
    assert 0.045 <= np.sqrt(np.square(errors).mean()) <= 0.05
    assert errors.max() <= sc.inspect(chunk).abs_error


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"abs_floor": 1}, "abs_floor goes with a rel_error"),
        ({"abs_floor": 1, "abs_error": 1}, "abs_floor goes with a rel_error"),
        ({"abs_floor": -1, "rel_error": 0.1}, "abs_floor must be finite"),
        ({"keep_bits": 0, "abs_error": 1}, "abs_error and keep_bits exclude each other"),
        *(
            ({"keep_bits": each}, "keep_bits must be")
            for each in (-1, 2.5, True, "7", [1, 2], np.nan)
        ),
        ({"rms_error": 1, "rel_error": 0.1}, "exclude each other"),
        ({"rms_error": 1, "method": "ei"}, "cannot meet an rms_error"),
        ({"keep_order": "yes"}, "keep_order must be"),
    ],
)
def test_wrong_settings_are_named(settings, words):
    with pytest.raises(ValueError, match=words):
        sc.Settings(**settings)


def test_the_format_s_version_is_no_setting():
    with pytest.raises(TypeError, match="unknown setting 'format_version'"):
        sc.compress(RAIN, format_version=1)


def test_keep_bits_is_for_floats():
    with pytest.raises(ValueError, match="keep_bits applies to floats, not to int16"):
        sc.compress(field(dtype="i2"), keep_bits=3)
