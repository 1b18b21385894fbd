"""Cells that are kept exactly and hidden from the method: NaN, infinities and fill values.

Each common bit pattern has a mask: the pattern and a bitmap. Cells with a rare one join the
last mask and are patched. A frequent value far from all others is masked even if nobody declared
it, which is always allowed, since masking is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from ..coders.bitmap import read_bitmap, write_bitmap
from ..coders.stream import Reader, Writer, read_bytes
from ..jit import Array, compilable, copy_cast, count, kernel, places_of, take
from ..jit.lanes import (
    LANES,
    convert,
    count_true,
    extract_first,
    flags_to_bits,
    from_lane_before,
    keep_loops,
    lane_numbers,
    load_rest,
    prefetch,
    select,
    splat,
    store_rest,
    trailing_zeros,
    widen_loops,
)
from ..values.bounds import Bound
from ..values.dtypes import FLOAT, UNSIGNED, mantissa_bits, signed_of
from ..values.patterns import as_reals, magnitude_mask
from ..values.sampling import sample_places, sorted_sample
from ..values.sorting import sort_patterns
from ..values.tiling import Shape
from .patches import NO_PLACES, apply_patches, read_patches, write_patches

MOST_MASKS = 4
NOTHING_MISSING = np.empty(0, np.uint8)

_FETCHED_AHEAD = 512
_FEWEST_IN_MASK = 32
_FREQUENT = 0.01
_FAR = 0.25  # The gap to the other values, as a share of their range.
_FEWEST_LEVELS = 16  # Among fewer distinct values, a large gap is no sign of a sentinel.


class Special(NamedTuple):
    """The cells to mask: their flags, their count, and whether all have one bit pattern."""

    flags: Array  # uint8, or `NOTHING_MISSING`.
    cells: int
    are_alike: bool


class StoredMasks(NamedTuple):
    """A tile's masks as they were read, with the patches for cells that have a rare pattern."""

    fills: Array
    labels: Array  # Each cell's mask, counted from 1.
    missing: Array
    odd: tuple[Array, Array]


@compilable
def find_special(bits: Array, bound: Bound) -> tuple[Special, Array]:
    """Return the cells to mask, and a sorted sample of the patterns that stay unmasked."""
    special = special_cells(bits, bound.kind, bound.sentinels)
    sample = sorted_sample(bits, special.flags, bound.kind)
    sentinels = _with_undeclared(bound.sentinels, sample, bound.kind)
    if len(sentinels) > len(bound.sentinels):
        special = special_cells(bits, bound.kind, sentinels)
        sample = sorted_sample(bits, special.flags, bound.kind)
    return special, sample


@compilable
def special_cells(bits: Array, kind: int, sentinels: Array) -> Special:
    """Return the cells that are not finite, or hold one of the `sentinels`."""
    if kind != FLOAT and not len(sentinels):
        return Special(NOTHING_MISSING, 0, False)
    patterns, exponent, sign = sentinels, np.zeros(1, bits.dtype), 8 * bits.itemsize - 1
    if kind == FLOAT:
        exponent[0] = exponent_bits(bits.itemsize)
        if count(as_reals(sentinels, kind)) < len(sentinels):  # Both zeros are alike.
            patterns = _appended(_appended(sentinels, 0), np.uint64(1) << np.uint64(sign))
    flags = np.empty(len(bits), np.uint8)
    cells, are_alike = _flag_special(bits, exponent[0], patterns, flags)
    return Special(flags if cells else NOTHING_MISSING, cells, are_alike)


@compilable
def exponent_bits(itemsize: int) -> int:
    """Return the bits of a float's exponent, which are all set if it is not finite."""
    return int(np.int64(magnitude_mask(FLOAT, itemsize))) - (1 << mantissa_bits(itemsize)) + 1


@compilable
def _appended(patterns: Array, pattern: Any) -> Array:
    longer = np.empty(len(patterns) + 1, patterns.dtype)
    copy_cast(patterns, longer[:-1])
    longer[-1] = pattern
    return longer


@kernel
def _flag_special(bits: Array, exponent: int, patterns: Array, special: Array) -> tuple[int, bool]:
    """Flag the cells that are not finite or have one of the `patterns`.

    Return their count, and whether they are all alike. Floats are not finite if all the bits of
    `exponent` are set; it is 0 for integers. `special` is written only if some cell is flagged.
    """
    keep_loops()
    found = 0
    in_any = splat(exponent) & 0
    in_all = ~in_any
    for at in range(0, len(bits), LANES):
        cells = load_rest(bits, at)
        prefetch(bits, at + _FETCHED_AHEAD)
        flags = (cells & exponent == exponent) & (splat(exponent) != 0)
        for index in range(len(patterns)):
            flags |= cells == patterns[index]
        if not found:
            if not flags_to_bits(flags):
                continue
            special[:at] = 0
        flags &= lane_numbers() < len(bits) - at
        store_rest(special, at, convert(flags, np.uint8))
        in_any, in_all = (
            select(flags, in_any | cells, in_any),
            select(flags, in_all & cells, in_all),
        )
        found += count_true(flags)
    for _ in range(LANES):
        in_any, in_all = in_any | from_lane_before(in_any), in_all & from_lane_before(in_all)
    return found, extract_first(in_any) == extract_first(in_all)


@compilable
def _with_undeclared(sentinels: Array, sampled: Array, kind: int) -> Array:
    """Add the ends of a sorted sample that are frequent, and far from the other values."""
    often = max(int(_FREQUENT * len(sampled)), 2)
    if len(sampled) <= often:
        return sentinels
    sample = as_reals(sampled, kind)
    start = count(sample == sample[0]) if sample[0] == sample[often] else 0
    end = len(sample) - (count(sample == sample[-1]) if sample[-1] == sample[-1 - often] else 0)
    rest = sample[start:end]
    if len(rest) == len(sample) or count(rest[1:] != rest[:-1]) < _FEWEST_LEVELS:
        return sentinels
    reach = _FAR * (rest[-1] - rest[0])
    found = _appended(sentinels, sampled[0]) if rest[0] - sample[0] > reach else sentinels
    return _appended(found, sampled[-1]) if sample[-1] - rest[-1] > reach else found


@compilable
def _common_pattern(bits: Array, chosen: Array) -> Any:
    """Return the median pattern in a sample of the `chosen` cells, which is likely to be common."""
    places = sample_places(len(bits), 256)
    sample = take(bits, take(places, places_of(take(chosen, places))))
    sort_patterns(sample, UNSIGNED)
    return sample[len(sample) // 2] if len(sample) else bits[_first_flag(chosen.view(np.uint8))]


@kernel
def _first_flag(flags: Array) -> int:
    at = 0
    while not flags_to_bits(load_rest(flags, at) != 0):
        at += LANES
    return at + int(trailing_zeros(np.int64(flags_to_bits(load_rest(flags, at) != 0))))


@compilable
def write_masks(writer: Writer, bits: Array, special: Special, shape: Shape) -> None:
    """Write the number of masks, and then any fills, bitmaps and patches."""
    if not special.cells:
        writer.write_varint(0)
        return
    fills, bitmaps, odd = bits[:0].copy(), Writer(), NO_PLACES
    if special.are_alike:
        fills = _appended(fills, bits[_first_flag(special.flags)])
        write_bitmap(bitmaps, special.flags, shape)
    rest, left = special.flags.view(np.bool_), 0 if special.are_alike else special.cells
    while left:
        fills = _appended(fills, _common_pattern(bits, rest))
        mask = bits == fills[-1]
        left -= count(mask)
        if len(fills) == MOST_MASKS or left < _FEWEST_IN_MASK:
            odd, mask, left = places_of(rest > mask), rest, 0
        write_bitmap(bitmaps, mask.view(np.uint8), shape)
        rest = rest > mask
    writer.write_varint(len(fills))
    writer.write_bytes(fills)
    writer.extend(bitmaps)
    write_patches(writer, odd, signed_of(take(bits, odd) - fills[-1]).astype(np.int64))


@compilable
def read_masks(reader: Reader, number: int, shape: Shape, bits: Array) -> StoredMasks:
    """Read the masks of a tile that will fill `bits`. Their `number`, not 0, was read already."""
    fills = read_bytes(reader, number * bits.itemsize).copy().view(bits.dtype)
    labels = missing = read_bitmap(reader, shape)
    for mask in range(1, len(fills)):
        if mask == 1:
            labels = missing.copy()
        _add_mask(read_bitmap(reader, shape), mask + 1, labels, missing)
    return StoredMasks(fills, labels, missing, read_patches(reader, len(missing)))


@kernel
def _add_mask(bitmap: Array, label: int, labels: Array, missing: Array) -> None:
    for index in range(len(bitmap)):
        labels[index] = label if bitmap[index] else labels[index]
        missing[index] |= bitmap[index]


@kernel
def leaves_cells(missing: Array) -> bool:
    """Whether any cell is not masked."""
    for at in range(0, len(missing), LANES):
        if flags_to_bits((load_rest(missing, at) == 0) & (lane_numbers() < len(missing) - at)):
            return True
    return False


@compilable
def apply_masks(masks: StoredMasks, bits: Array) -> None:
    """Put each mask's fill in its cells, and then patch those that have a rare pattern."""
    for mask in range(len(masks.fills)):
        _fill_mask(masks.labels, mask + 1, masks.fills[mask], bits)
    apply_patches(masks.odd, bits)


@kernel
def _fill_mask(labels: Array, label: int, fill: int, bits: Array) -> None:
    widen_loops()
    for index in range(len(bits)):
        bits[index] = np.uint64(fill) if labels[index] == np.uint8(label) else bits[index]
