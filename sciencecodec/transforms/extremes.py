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
from ..values.bounds import HIGH_END, LOW_END, Bound
from ..values.dtypes import FLOAT, UNSIGNED
from ..values.patterns import as_reals, key_at, magnitude_mask, store_reals
from ..values.sampling import sample_places
from ..values.sentinels import usual_sentinels
from .marks import is_on_usual_lattice
from .masks import exponent_bits

# Smaller positive sentinels, such as 99999, are real pressures and heights among higher values.
_ALWAYS_A_SENTINEL_FROM = 1e9
_FULL_SCALES = 1.0, 100.0  # Of shares, which never pass them even if few cells come near.
_SAMPLED_CELLS, _SATURATED_SHARE = 1024, 1 / 256
_FETCHED_AHEAD = 512


@compilable
def fit_to_extremes(bits: Array, bound: Bound, finds_limits: bool) -> Bound:
    """Return the bound with the usual sentinels that occur, and with any limits of saturation."""
    sentinels, ends = bound.sentinels, _ends_of(bits, bound.kind, bound.sentinels)
    while len(ends) and bound.kind == FLOAT:
        found = _usual_sentinels_in(bits, as_reals(ends, FLOAT), as_reals(sentinels, FLOAT))
        if not len(found):
            break
        sentinels = np.concatenate((sentinels, found))
        ends = _ends_of(bits, bound.kind, sentinels)
    valid, saturated = bound.valid.copy(), 0
    for side in range(len(ends) if finds_limits and not bound.is_complex else 0):
        if _is_limit(bits, ends[side : side + 1], 2 * side - 1, bound):
            valid[side] = ends[side]
            saturated |= HIGH_END if side else LOW_END
    return bound.within(sentinels, valid, saturated)


@compilable
def _is_limit(bits: Array, end: Array, outwards: int, bound: Bound) -> bool:
    """Whether rounding must not pass `end`, which is the lowest value if `outwards` is -1."""
    value, valid = real(as_reals(end, bound.kind), 0), as_reals(bound.valid, bound.kind)
    if not value or not valid[0] < value < valid[1]:  # No rounding passes zero.
        return False
    if bound.marked and is_on_usual_lattice(value, bound.absolute, bits.itemsize):
        return False
    for scale in _FULL_SCALES:
        if 0 <= scale - outwards * value < bound.absolute + bound.floor + bound.relative * scale:
            return True
    sample = take(bits, sample_places(len(bits), _SAMPLED_CELLS))
    return count(sample == end[0]) > max(_SATURATED_SHARE * len(sample), 1.0)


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
    return used != 0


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
