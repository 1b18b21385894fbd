"""Fit a bound to a chunk's own extremes: its undeclared sentinels, and the limits that it reaches.

A field saturates where many cells lie on its lowest or highest value, as cloud cover does at 1.
That value then ends the valid range, so that no rounding passes it.
"""

import numpy as np

from ..jit import Array, compilable, count, kernel, places_of, real, take
from ..jit.lanes import (
    LANES,
    flags_to_bits,
    item_bits,
    keep_loops,
    lane_numbers,
    load_rest,
    maximum,
    minimum,
    prefetch,
    select,
    signed,
    splat,
    store_rest,
)
from ..values.bounds import Bound
from ..values.dtypes import FLOAT, UNSIGNED
from ..values.options import AS_SUITS, BARE
from ..values.patterns import as_reals, key_at, magnitude_mask, store_reals
from ..values.sampling import sample_places
from ..values.sentinels import usual_sentinels
from .marks import MARKS_PER_STEP, Marks, mark_near
from .masks import exponent_bits

# Smaller positive sentinels, such as 99999, are real pressures and heights among higher values.
_ALWAYS_A_SENTINEL_FROM = 1e9
_FULL_SCALES = 1.0, 100.0  # Of shares, which never pass them even if few cells come near.
_SAMPLED_CELLS, _SATURATED_SHARE = 1024, 1 / 256
_FETCHED_AHEAD = 512


@compilable
def fit_to_extremes(bits: Array, bound: Bound, marks: Marks, rounding: int) -> Bound:
    """Return the bound with the usual sentinels that occur, and with any limits of saturation.

    Only a chunk that may round as suits it gets limits of its own.
    """
    sentinels, ends = bound.sentinels, _ends_of(bits, bound.kind, bound.sentinels)
    while len(ends) and bound.kind == FLOAT:
        found = _usual_sentinels_in(bits, as_reals(ends, FLOAT), as_reals(sentinels, FLOAT))
        if not len(found):
            break
        sentinels = np.concatenate((sentinels, found))
        ends = _ends_of(bits, bound.kind, sentinels)
    valid, reals = bound.valid.copy(), as_reals(ends, bound.kind)
    for side in range(0 if rounding == BARE or bound.is_complex else len(ends)):
        outwards, value = 2 * side - 1, real(reals, side)
        is_free = rounding == AS_SUITS  # Nothing rounds past a point of the lattice.
        if bits.itemsize > 2 and abs(value) < marks.limit:
            is_free &= mark_near(value, MARKS_PER_STEP, marks, bits) != value
        if is_free and _is_limit(bits, ends[side : side + 1], outwards, bound):
            valid[side] = ends[side]
        end = real(as_reals(valid, bound.kind), side)
        if (
            bits.itemsize > 2
            and reals[0] <= end <= reals[1]
            and _is_passed(end, outwards, marks, bits)
        ):
            sentinels = np.concatenate((sentinels, valid[side : side + 1]))
    return bound.within(sentinels, valid)


@compilable
def _is_limit(bits: Array, end: Array, outwards: int, bound: Bound) -> bool:
    """Whether rounding must not pass `end`, which is the lowest value if `outwards` is -1."""
    value, valid = real(as_reals(end, bound.kind), 0), as_reals(bound.valid, bound.kind)
    if not value or not valid[0] < value < valid[1] or bound.noise is not None:
        return False  # No rounding passes zero.
    for scale in _FULL_SCALES:
        if 0 <= scale - outwards * value < bound.absolute + bound.floor + bound.relative * scale:
            return True
    sample = take(bits, sample_places(len(bits), _SAMPLED_CELLS))
    return count(sample == end[0]) > max(_SATURATED_SHARE * len(sample), 1.0)


@compilable
def _is_passed(end: float, outwards: int, marks: Marks, bits: Array) -> bool:
    """Whether a limit is no mark, and its own rounding would pass it. Its cells are then exact."""
    if not abs(end) < marks.limit or mark_near(end, 1, marks, bits) == end:
        return False
    return outwards * (mark_near(end, MARKS_PER_STEP, marks, bits) - end) > 0


@compilable
def _ends_of(bits: Array, kind: int, sentinels: Array) -> Array:
    """Return the lowest and highest patterns that are finite and no sentinels, or else none."""
    masks, lanes = np.zeros(3, bits.dtype), np.empty(2 * LANES, bits.dtype)
    masks[0] = magnitude_mask(FLOAT, bits.itemsize)
    if kind == UNSIGNED:
        masks[1] = ~masks[0]
    if kind == FLOAT:
        masks[2] = exponent_bits(bits.itemsize)
    ends = np.empty(2, bits.dtype)
    return ends if _find_ends(bits, kind, masks, sentinels, lanes, ends) else ends[:0]


@kernel
def _find_ends(
    bits: Array, kind: int, masks: Array, sentinels: Array, lanes: Array, ends: Array
) -> bool:
    """Fill `ends`, and return whether any cell counted.

    `masks` are the bits below the sign, those to flip in every pattern, and a float's exponent.
    """
    keep_loops()
    below_sign, flipped, exponent = signed(splat(masks[0])), signed(splat(masks[1])), masks[2]
    if_negative = below_sign if kind == FLOAT else below_sign & 0
    low, high = below_sign, ~below_sign
    for at in range(0, len(bits), LANES):
        cells = load_rest(bits, at)
        prefetch(bits, at + _FETCHED_AHEAD)
        counted = (cells & exponent != exponent) | (splat(exponent) == 0)
        if at + LANES > len(bits):
            counted &= lane_numbers() < len(bits) - at
        for index in range(len(sentinels)):
            counted &= cells != sentinels[index]
        keys = signed(cells) ^ flipped ^ (signed(cells) >> item_bits(bits) - 1 & if_negative)
        low, high = (
            select(counted, minimum(low, keys), low),
            select(counted, maximum(high, keys), high),
        )
    used = flags_to_bits(low <= high)
    store_rest(lanes, 0, low ^ flipped ^ (low >> item_bits(bits) - 1 & if_negative))
    store_rest(lanes, LANES, high ^ flipped ^ (high >> item_bits(bits) - 1 & if_negative))
    ends[0], ends[1] = lanes[0], lanes[LANES]
    for lane in range(LANES):
        if key_at(lanes, lane, kind) < key_at(ends, 0, kind):
            ends[0] = lanes[lane]
        if key_at(lanes, LANES + lane, kind) > key_at(ends, 1, kind):
            ends[1] = lanes[LANES + lane]
    return bool(used)


@compilable
def _usual_sentinels_in(bits: Array, ends: Array, known: Array) -> Array:
    """Return the patterns of the usual sentinels, not yet `known`, among floats with these ends."""
    usual = usual_sentinels(bits.itemsize).copy()
    is_unreal = (usual < 0) | (usual >= _ALWAYS_A_SENTINEL_FROM) | (usual == ends[1])
    for sentinel in known:
        is_unreal &= usual != sentinel
    suspects = take(usual, places_of(is_unreal & (usual >= ends[0]) & (usual <= ends[1])))
    patterns, occurs = np.empty(len(suspects), bits.dtype), np.zeros(len(suspects), np.bool_)
    if len(suspects):
        store_reals(suspects, True, patterns)
        _find_patterns(bits, patterns, occurs)
    return take(patterns, places_of(occurs))


@kernel
def _find_patterns(bits: Array, patterns: Array, occurs: Array) -> None:
    keep_loops()
    for at in range(0, len(bits), LANES):
        cells = load_rest(bits, at)
        for index in range(len(patterns)):
            if flags_to_bits(cells == patterns[index]):
                occurs[index] = True
