"""Cells that are kept exactly and hidden from the method: NaN, infinities and fill values.

Each common bit pattern has a layer: the pattern and a bitmap. Cells with a rare one join the
last layer and are patched. A frequent value far from all others is masked even if nobody declared
it, which is always allowed, since masking is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from ..coders.bitmap import read_bitmap, write_bitmap
from ..coders.stream import Reader, Writer, read_bytes
from ..elements import bits_of, mantissa_bits
from ..jit import Array, compilable, kernel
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
    widen_loops,
)
from ..sampling import sample_places, sorted_sample
from ..tiling import Shape
from .patches import NO_PLACES, apply_patches, read_patches, write_patches

MOST_LAYERS = 4
NOTHING_MISSING = np.empty(0, np.uint8)

_FETCHED_AHEAD = 512
_FEWEST_IN_LAYER = 32
_FREQUENT = 0.01
_FAR = 0.25  # The gap to the other values, as a share of their range.
_FEWEST_LEVELS = 16  # Among fewer distinct values, a large gap is no sign of a sentinel.


class Masks(NamedTuple):
    fills: list[Any]
    layers: list[Array]
    missing: Array  # The union of the layers as uint8, or `NOTHING_MISSING`.
    odd_places: Array  # The cells that differ from their layer's fill, and by how much.
    odd_changes: Array


class StoredMasks(NamedTuple):
    fills: Array
    labels: Array  # Each cell's layer, counted from 1.
    missing: Array
    odd: tuple[Array, Array]


def find_masks(values: Array, sentinels: tuple[Any, ...]) -> tuple[Masks, Array]:
    """Also returns a sorted sample of the values that stay unmasked."""
    bits = bits_of(values)
    special, left, alike = _special_cells(bits, values.dtype, sentinels)
    sample = sorted_sample(values, special)
    if outliers := _undeclared_sentinels(sample):
        special, left, alike = _special_cells(bits, values.dtype, (*sentinels, *outliers))
        sample = sorted_sample(values, special)
    if alike:
        fill = bits[special.view(np.bool_).argmax()]
        return Masks([fill], [special], special, NO_PLACES, bits[:0]), sample
    fills: list[Any] = []
    layers: list[Array] = []
    rest = special.view(np.bool_)
    while left and len(layers) < MOST_LAYERS and (left >= _FEWEST_IN_LAYER or not layers):
        fills.append(_common_pattern(bits, rest))
        layers.append(bits == fills[-1])
        if left := left - int(np.count_nonzero(layers[-1])):
            rest = rest & ~layers[-1]
    if not left:
        return Masks(fills, layers, special, NO_PLACES, bits[:0]), sample
    layers[-1] |= rest
    odd = np.flatnonzero(rest)
    return Masks(fills, layers, special, odd, bits[odd] - fills[-1]), sample


def _special_cells(
    bits: Array, dtype: np.dtype[Any], sentinels: tuple[Any, ...]
) -> tuple[Array, int, bool]:
    """Flags for the cells to mask, or `NOTHING_MISSING`; their number; whether they are alike."""
    if dtype.kind != "f" and not sentinels:
        return NOTHING_MISSING, 0, False
    exponent = 0
    if dtype.kind == "f":
        exponent = (1 << 8 * dtype.itemsize - 1) - (1 << mantissa_bits(dtype.itemsize))
        sentinels += (0.0, -0.0) if 0 in sentinels else ()
    special = np.empty(len(bits), np.uint8)
    patterns = bits_of(np.array(sentinels, dtype))
    count, alike = _flag_special(bits, bits.dtype.type(exponent), patterns, special)
    return special if count else NOTHING_MISSING, count, alike


@kernel
def _flag_special(bits: Array, exponent: int, patterns: Array, special: Array) -> tuple[int, bool]:
    """Floats are not finite if all the bits of `exponent` are set. It is 0 for integers.

    `special` is written only if some cell is.
    """
    keep_loops()
    count = 0
    in_any = splat(exponent) & 0
    in_all = ~in_any
    for at in range(0, len(bits), LANES):
        cells = load_rest(bits, at)
        prefetch(bits, at + _FETCHED_AHEAD)
        flags = (cells & exponent == exponent) & (splat(exponent) != 0)
        for index in range(len(patterns)):
            flags |= cells == patterns[index]
        if not count:
            if not flags_to_bits(flags):
                continue
            special[:at] = 0
        flags &= lane_numbers() < len(bits) - at
        store_rest(special, at, convert(flags, np.uint8))
        in_any, in_all = (
            select(flags, in_any | cells, in_any),
            select(flags, in_all & cells, in_all),
        )
        count += count_true(flags)
    for _ in range(LANES):
        in_any, in_all = in_any | from_lane_before(in_any), in_all & from_lane_before(in_all)
    return count, extract_first(in_any) == extract_first(in_all)


def _undeclared_sentinels(sample: Array) -> list[Any]:
    often = max(int(_FREQUENT * len(sample)), 2)
    if len(sample) <= often or (sample[0] != sample[often] and sample[-1] != sample[-1 - often]):
        return []
    start = sample.searchsorted(sample[0], "right") if sample[0] == sample[often] else 0
    end = sample.searchsorted(sample[-1]) if sample[-1] == sample[-1 - often] else len(sample)
    rest = sample[start:end]
    if np.count_nonzero(rest[1:] != rest[:-1]) < _FEWEST_LEVELS:
        return []
    low, high = float(rest[0]), float(rest[-1])
    gaps = ((sample[0], low - float(sample[0])), (sample[-1], float(sample[-1]) - high))
    return [value for value, gap in gaps if gap > _FAR * (high - low)]


def _common_pattern(bits: Array, chosen: Array) -> Any:
    places = sample_places(len(bits), 256)
    sample = np.sort(bits.take(places[chosen.take(places)]))
    return sample[len(sample) // 2] if len(sample) else bits[chosen.argmax()]


def write_masks(writer: Writer, masks: Masks, shape: Shape) -> None:
    writer.write_varint(len(masks.fills))
    for fill in masks.fills:
        writer.write_bytes(fill.tobytes())
    for layer in masks.layers:
        write_bitmap(writer, layer, shape)
    if masks.layers:
        write_patches(writer, masks.odd_places, masks.odd_changes)


@compilable
def read_masks(reader: Reader, layers: int, shape: Shape, bits: Array) -> StoredMasks:
    """For a tile that will fill `bits`, after the number of layers, which is not 0."""
    fills = read_bytes(reader, layers * bits.itemsize).copy().view(bits.dtype)
    labels = missing = read_bitmap(reader, shape)
    for layer in range(1, len(fills)):
        if layer == 1:
            labels = missing.copy()
        _add_layer(read_bitmap(reader, shape), layer + 1, labels, missing)
    return StoredMasks(fills, labels, missing, read_patches(reader, len(missing)))


@kernel
def _add_layer(bitmap: Array, label: int, labels: Array, missing: Array) -> None:
    for index in range(len(bitmap)):
        labels[index] = label if bitmap[index] else labels[index]
        missing[index] |= bitmap[index]


@kernel
def leaves_cells(missing: Array) -> bool:
    for at in range(0, len(missing), LANES):
        if flags_to_bits((load_rest(missing, at) == 0) & (lane_numbers() < len(missing) - at)):
            return True
    return False


@compilable
def apply_masks(masks: StoredMasks, bits: Array) -> None:
    for layer in range(len(masks.fills)):
        _fill_layer(masks.labels, layer + 1, masks.fills[layer], bits)
    apply_patches(masks.odd, bits)


@kernel
def _fill_layer(labels: Array, label: int, fill: int, bits: Array) -> None:
    widen_loops()
    for index in range(len(bits)):
        bits[index] = np.uint64(fill) if labels[index] == np.uint8(label) else bits[index]
