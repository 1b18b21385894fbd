"""An accumulation never falls, and its dry steps stay dry."""

import numpy as np
import pytest
from cases import accumulation
from support import assert_same_bits, assert_within, field, land

import sciencecodec as sc
from sciencecodec.interface import EFFORTS


def round_trip(values, **settings):
    return sc.decompress(sc.compress(values, **settings))


def assert_in_order(result, values):
    with np.errstate(invalid="ignore"):
        assert not (result[1:] < result[:-1])[values[1:] >= values[:-1]].any()
    assert (result[1:] == result[:-1])[values[1:] == values[:-1]].all()


def check(values, error, **how):
    result = round_trip(values, abs_error=error, **how)
    assert_within(result, values, error)
    assert_in_order(result, values)
    assert_same_bits(round_trip(result, abs_error=error, **how), result)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i4"])
@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("start", [0, 0.4, 20, -60, 3000])
def test_a_chunk_keeps_its_order_by_itself(dtype, effort, start):
    for seed, error in enumerate([0.003, 0.03, 0.1, 0.5, 2]):
        check(accumulation(dtype, start=start, seed=seed), error, effort=effort)


@pytest.mark.parametrize("shape", [(4000,), (2, 3000), (300, 9), (3, 4, 20, 30), (3, 700, 1000)])
def test_in_any_shape(shape):
    check(accumulation(shape=shape, rate=0.1), 0.03)


@pytest.mark.parametrize("step", [1, 0.25, 0.1, 2.0**-6])
@pytest.mark.parametrize("error", [0.05, 0.25, 0.5, 1, 1.3])
@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize("keep_order", [False, True])
def test_totals_on_a_grid(step, error, start, keep_order):
    values = np.rint(accumulation("f8", start=start) / step) * step
    check(values.astype("f4"), error, keep_order=keep_order)


@pytest.mark.parametrize("missing", [np.nan, np.inf, -999, 1e20])
def test_missing_cells_do_not_hide_the_order(missing):
    values = accumulation()
    gaps = land(values.shape) | (np.random.default_rng(0).random(values.shape) < 0.01)
    result = round_trip(np.where(gaps, np.float32(missing), values), abs_error=0.1)
    assert_in_order(np.where(gaps, np.nan, result), np.where(gaps, np.nan, values))


@pytest.mark.parametrize("padding", [np.nan, 0])
@pytest.mark.parametrize("error", [0.02, 0.1])
def test_an_edge_chunk_keeps_its_order(padding, error):
    values = accumulation(start=1000)
    padded = np.pad(values, [(0, 4), (0, 3), (0, 0)], constant_values=padding)
    assert_in_order(round_trip(padded, abs_error=error)[:12, :40], values)


@pytest.mark.parametrize("padding", [np.nan, 0])
@pytest.mark.parametrize("error", [0.02, 0.1])
def test_keep_order_holds_in_a_chunk_that_is_filled_step_by_step(padding, error):
    values = accumulation(start=300)
    held = np.full_like(values, padding)
    for step, plane in enumerate(values):
        held[step] = plane
        held = round_trip(held, abs_error=error, keep_order=True)
    assert_within(held, values, error)
    assert_in_order(held, values)


@pytest.mark.parametrize(
    ("dtype", "keep_order"),
    [("f4", False), ("f8", False), ("f2", True), ("f4", True), ("f8", True), ("i4", True)],
)
def test_a_range_error_keeps_the_order_at_the_ends_of_the_range(dtype, keep_order):
    values = accumulation(dtype)
    values = np.concatenate([values[:1], values, values[-1:]])
    for share in (0.003, 0.007, 0.01, 0.03):
        result = round_trip(values, range_error=share, keep_order=keep_order)
        assert_within(result, values, share * np.ptp(values.astype(float)))
        assert_in_order(result, values)
        assert (result.min(), result.max()) == (values.min(), values.max())


@pytest.mark.parametrize("error", [0.03, 0.07, 0.1, 0.5])
@pytest.mark.parametrize("is_declared", [False, True])
def test_totals_that_saturate(error, is_declared):
    values = accumulation().clip(17.3, 31.7)
    limits = values.min(), values.max()
    check(values, error, valid_range=limits if is_declared else None)
    assert_within(round_trip(values, abs_error=error), values, error, valid_range=limits)


def steps_of_every_kind(dtype):
    """Constant steps, a flat one, one of two levels, smooth ones and noisy ones."""
    shape, rng = (40, 50), np.random.default_rng(0)
    rises = [np.full(shape, 20.37), 0, rng.uniform(0, 0.01, shape), 0, 7.0 * land(shape), 0]
    rises += [np.maximum(field(shape, mean=0, noise=noise), 0) for noise in (0, 0, 0.01, 3)]
    totals = np.cumsum(np.broadcast_arrays(*rises, 0), axis=0)
    return np.minimum([*totals, totals[-1] + 30, totals[-1] + 99], 60.13).astype(dtype)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i2"])
@pytest.mark.parametrize(
    "bound",
    [
        *({"abs_error": error} for error in (1e-5, 0.002, 0.03, 0.1, 0.5, 2)),
        {"abs_error": 0.1, "valid_range": (20.36, 60.13)},
        {"rel_error": 0.01},
        {"rel_error": 0.01, "abs_floor": 0.3},
    ],
    ids=str,
)
@pytest.mark.parametrize("length", [1, 3])
def test_keep_order_holds_across_chunks(dtype, bound, length):
    values, chunks = steps_of_every_kind(dtype), []
    for start in range(0, len(values), length):
        how = {"effort": EFFORTS[start // length % 3], "write_once": start % 2 == 1}
        chunks += [round_trip(values[start : start + length], keep_order=True, **how, **bound)]
    result = np.concatenate(chunks)
    assert_within(result, values, **bound)
    assert_in_order(result, values)
    assert_same_bits(round_trip(values, keep_order=True, **bound), result)
    assert_same_bits(round_trip(result, keep_order=True, **bound), result)


@pytest.mark.parametrize("method", ["auto", "predictive", "wavelet"])
def test_keep_order_gives_a_value_one_result_in_any_company(method):
    values = field(noise=0)
    whole = round_trip(values, abs_error=0.02, keep_order=True, method=method)
    assert (np.diff(whole.ravel()[values.ravel().argsort()]) >= 0).all()
    for index in [(0, 0, 0), (0, 0, slice(3)), 1]:
        assert_same_bits(round_trip(values[index], abs_error=0.02, keep_order=True), whole[index])


def test_keep_order_moves_nothing_without_a_bound():
    assert_same_bits(round_trip(accumulation(), keep_order=True), accumulation())


@pytest.mark.parametrize("other", [{"rms_error": 1}, {"bits_per_value": 2}, {"method": "ei"}])
def test_keep_order_is_refused_where_it_cannot_hold(other):
    with pytest.raises(ValueError, match=r"keep_order and .* exclude each other"):
        sc.Settings(keep_order=True, **other)
