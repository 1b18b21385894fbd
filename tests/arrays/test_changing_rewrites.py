"""Rewrites add no error though a chunk's limits, sentinels and order come and go.

`EXAMPLES=20000` makes a long run.
"""

import os

import numpy as np
import pytest
from cases import accumulation, cover
from support import assert_same_bits, assert_within, field

import sciencecodec as sc
from sciencecodec.interface import EFFORTS

EXAMPLES = int(os.environ.get("EXAMPLES", "300"))
SHAPE = (6, 24, 32)
RANGES = [(0, 1), (0.02, 1), (3, 100), (-1, 1), (-100, -7), (271.35, 290), (950, 999.9)]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def draw_bound(rng, dtype, low, high):
    share = 10 ** rng.uniform(-3.5, -1)
    error = share * (high - low)
    bounds = [{"abs_error": error}] * 3 + [{"abs_error": 2.0 ** round(np.log2(error))}]
    bounds += [{"rel_error": share}, {"rel_error": share, "abs_floor": error / 3}]
    bound = pick(rng, bounds)
    if not rng.integers(5):
        bound = bound | {"valid_range": tuple(np.array([low, high]).astype(dtype).tolist())}
    return bound


def draw_values(rng, dtype, low, high):
    """Values that saturate at these limits or near them, or accumulate, or do neither."""
    span, seed = high - low, rng.integers(1 << 30)
    moves = span * pick(rng, [0, 0, 0.001, 0.02, 0.3]) * rng.uniform(-1, 1, 2)
    limits = low + moves[0], high + moves[1]
    form = rng.integers(6)
    if form < 2:
        values = cover(*limits, "f8", SHAPE, pick(rng, [0, 0.1]), seed)
    elif form < 4:
        values = (low + span * accumulation("f8", SHAPE, 0.2, 0.2, seed)).clip(*limits)
    elif form == 4:
        values = field(SHAPE, "f8", low + span / 2, span, 0, seed)
    else:
        values = np.full(SHAPE, pick(rng, limits))
    if not rng.integers(5):
        step = 2.0 ** round(np.log2(span) - rng.integers(4, 10))
        values = np.rint(values / step) * step
    if not rng.integers(4):
        values[rng.random(SHAPE) < pick(rng, [0.001, 0.2])] = -999 if dtype == "i4" else np.nan
    if not rng.integers(6):
        values[rng.random(SHAPE) < pick(rng, [0.001, 0.2])] = pick(rng, [-999, 9999])
    return values.astype(dtype)


def draw_region(rng):
    """Steps along the first axis, one cell, or a random share of the cells."""
    start = rng.integers(SHAPE[0])
    regions = [slice(start, start + 1), slice(start, None), slice(start), (start, 3, 4)]
    return pick(rng, [*regions, *(rng.random(SHAPE) < share for share in (0.02, 0.5, 0.98))])


def rewrites(seed, keep_order):
    """Yield the bound, the originals, the settings and the held values after each write."""
    rng = np.random.default_rng(seed)
    dtype, (low, high) = pick(rng, ["f4", "f4", "f4", "f8", "f8", "f2", "i4"]), pick(rng, RANGES)
    if dtype == "i4":
        low, high = 100 * low, 100 * high
    bound = draw_bound(rng, dtype, low, high)
    methods = ["auto", "auto", "predictive"]
    if "abs_error" in bound and dtype != "i4":
        methods.append("wavelet")
    original = draw_values(rng, dtype, low, high)
    held = original.copy()
    for _ in range(6):
        how = {"method": pick(rng, methods), "effort": pick(rng, EFFORTS), "keep_order": keep_order}
        held = sc.decompress(sc.compress(held, **bound, **how))
        yield bound, original, how, held
        region = draw_region(rng)
        original[region] = held[region] = draw_values(rng, dtype, low, high)[region]


@pytest.mark.parametrize("keep_order", [False, True])
def test_every_cell_stays_within_the_bound_of_its_original(keep_order):
    for seed in range(EXAMPLES):
        for bound, original, _, held in rewrites(seed, keep_order):
            try:
                assert_within(held, original, **bound)
                assert held.dtype.kind != "f" or (held[original == -999] == -999).all()
            except AssertionError as error:
                error.add_note(f"The case has the seed {seed}")
                raise


@pytest.mark.parametrize(("dtype", "start"), [("f2", 0.25), ("f4", 500)])
def test_a_clipped_value_outlives_its_limit_where_lattice_points_are_inexact(dtype, start):
    rng = np.random.default_rng(0)
    for _ in range(100):
        error, low = rng.uniform(0.002, 0.004), start + rng.uniform(0, 0.1)
        original = cover(low, low + 0.05, dtype, SHAPE)
        held = sc.decompress(sc.compress(original, abs_error=error))
        original[0, 0, :2] = held[0, 0, :2] = low - 0.03, low + 0.08
        assert_within(sc.decompress(sc.compress(held, abs_error=error)), original, error)


@pytest.mark.parametrize("error", [0.25, 0.48, 1.5178, 3.67])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_keep_order_moves_no_value_again_near_an_end_of_the_valid_range(error, dtype):
    original = np.linspace(-20, 120, 5000).astype(dtype)
    for low in np.linspace(3, 3 + 2 * error, 17).astype(dtype).tolist():
        bound = {"abs_error": error, "valid_range": (low, low + 96)}
        held = original
        for _ in range(3):
            held = sc.decompress(sc.compress(held, keep_order=True, **bound))
            assert_within(held, original, **bound)


@pytest.mark.parametrize("keep_order", [False, True])
def test_decoded_values_decode_to_themselves(keep_order):
    for seed in range(EXAMPLES):
        bound, original, how, held = next(rewrites(seed, keep_order))
        again = sc.decompress(sc.compress(held, **bound, **how))
        try:
            assert_same_bits(again[held != original], held[held != original])
        except AssertionError as error:
            error.add_note(f"The case has the seed {seed}")
            raise
