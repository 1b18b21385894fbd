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
from ..values.bounds import FULL_SCALES, SATURATED_SHARE, Bound
from ..values.dtypes import FLOAT, UNSIGNED
from ..values.options import AS_SUITS, BARE
from ..values.patterns import as_reals, key_at, magnitude_mask, store_reals
from ..values.sampling import sample_places
from ..values.sentinels import usual_sentinels
from .lattice import lattice_step
from .marks import MARKS_PER_STEP, Marks, mark_near, marks_for
from .masks import exponent_bits

# Smaller positive sentinels, such as 99999, are real pressures and heights among higher values.
_ALWAYS_A_SENTINEL_FROM = 1e9
_FULL_SCALES = np.array(FULL_SCALES)
_NEAR_SHARE = 1 / 8  # Of a full scale or a sentinel. A field that ends further off is not near it.
_SAMPLED_CELLS = 1024
_FETCHED_AHEAD = 512


@compilable
def fit_to_extremes(bits: Array, bound: Bound, lattice_error: float, rounding: int) -> Bound:
    """Return the bound with the usual sentinels that occur, and with any limits of saturation.

    Only a chunk that may round as suits it gets limits of its own. A pinned range needs none.
    `lattice_error` is the absolute error if floats go to its lattice or its marks, or else 0.
    """
    sentinels, ends = bound.sentinels, _ends_of(bits, bound.kind, bound.sentinels)
    while len(ends) and bound.kind == FLOAT:
        found = _usual_sentinels_in(bits, as_reals(ends, FLOAT), as_reals(sentinels, FLOAT))
        if not len(found):
            break
        sentinels = np.concatenate((sentinels, found))
        ends = _ends_of(bits, bound.kind, sentinels)
    valid, reals = bound.valid.copy(), as_reals(ends, bound.kind)
    if rounding == BARE or bound.is_complex or len(bound.pinned):
        return bound.within(sentinels, valid)
    # A field may saturate at a usual sentinel, as visibility does at 9999.
    barriers = as_reals(sentinels[len(bound.sentinels) :].copy(), bound.kind)
    marks = marks_for(lattice_error, bits.itemsize)
    for side in range(len(ends)):
        outwards, value = 2 * side - 1, real(reals, side)
        is_free, is_exact = rounding == AS_SUITS, False
        if bits.itemsize > 2 and abs(value) < marks.limit:  # Nothing passes a lattice point.
            is_free &= mark_near(value, MARKS_PER_STEP, marks, bits) != value
        if is_free and _is_limit(bits, ends[side : side + 1], outwards, bound, barriers):
            valid[side], is_exact = (
                ends[side],
                _is_unsafe_clip(value, outwards, lattice_error, bits),
            )
        end = real(as_reals(valid, bound.kind), side)
        if bits.itemsize > 2 and reals[0] <= end <= reals[1]:
            is_exact |= _is_passed(end, outwards, marks, bits)
        if is_exact:
            sentinels = np.concatenate((sentinels, valid[side : side + 1]))
    return bound.within(sentinels, valid)


@compilable
def _is_limit(bits: Array, end: Array, outwards: int, bound: Bound, barriers: Array) -> bool:
    """Whether rounding must not pass `end`, which is the lowest value if `outwards` is -1.

    That is so if many cells lie on it, or if rounding could pass a full scale or a barrier.
    """
    value, valid = real(as_reals(end, bound.kind), 0), as_reals(bound.valid, bound.kind)
    if not value or not valid[0] < value < valid[1] or bound.noise is not None:
        return False  # No rounding passes zero.
    for barrier in np.concatenate((outwards * _FULL_SCALES, barriers)):
        reach = bound.absolute + bound.floor + bound.relative * abs(barrier)
        if 0 <= outwards * (barrier - value) < min(reach, _NEAR_SHARE * abs(barrier)):
            return True
    sample = take(bits, sample_places(len(bits), _SAMPLED_CELLS))
    return count(sample == end[0]) > max(SATURATED_SHARE * len(sample), 1.0)


@compilable
def _is_unsafe_clip(limit: float, outwards: int, error: float, bits: Array) -> bool:
    """Whether a value that is clipped to `limit` could break the bound once that limit is gone.

    It then goes on to its lattice point, which may be too far if the dtype cannot hold it exactly.
    """
    if not error:
        return False
    step, pattern = lattice_step(error), np.empty(1, bits.dtype)
    point = np.rint(limit / step) * step
    store_reals(np.full(1, point), True, pattern)
    held = real(as_reals(pattern, FLOAT), 0)
    is_too_far = outwards * (held - point) > error - step / 2
    return bool(is_too_far and outwards * (held - limit) > 0)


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
