"""Cells that are kept exactly and hidden from the method: NaN, infinities and fill values.

Each common bit pattern has a layer: the pattern and a bitmap. Cells with a rare one join the
last layer and are patched. A frequent value far from all others is masked even if nobody declared
it, which is always allowed, since masking is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from ..coders.bitmap import read_bitmap, write_bitmap
from ..coders.numbers import read_numbers, write_numbers
from ..coders.stream import Reader, Writer
from ..elements import bits_of
from ..jit import Array, compilable, kernel
from ..sampling import sample_places, sorted_sample
from ..tiling import Shape

MOST_LAYERS = 4
NOTHING_MISSING = np.empty(0, np.uint8)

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


def find_masks(values: Array, sentinels: tuple[Any, ...]) -> Masks:
    bits = bits_of(values)
    special = _special_cells(values, sentinels)
    no_places = np.empty(0, np.int64)
    if special is None:
        return Masks([], [], NOTHING_MISSING, no_places, bits[:0])
    fills: list[Any] = []
    layers: list[Array] = []
    rest, left = special, np.count_nonzero(special)
    while left and len(layers) < MOST_LAYERS and (left >= _FEWEST_IN_LAYER or not layers):
        fills.append(_common_pattern(bits, rest))
        layers.append(bits == fills[-1])
        rest = rest & ~layers[-1]
        left = np.count_nonzero(rest)
    layers[-1] |= rest
    odd = np.flatnonzero(rest) if left else no_places
    return Masks(fills, layers, special.view(np.uint8), odd, bits[odd] - fills[-1])


def _special_cells(values: Array, sentinels: tuple[Any, ...]) -> Array | None:
    special = ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros(len(values), np.bool_)
    with np.errstate(invalid="ignore"):
        for sentinel in sentinels:
            special |= values == sentinel
        found = bool(special.any())
        sample = sorted_sample(values, special.view(np.uint8) if found else NOTHING_MISSING)
        for outlier in _undeclared_sentinels(sample):
            special |= values == outlier
            found = True
    return special if found else None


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
    write_numbers(writer, np.array(masks.fills, np.uint64).view(np.int64))
    for layer in masks.layers:
        write_bitmap(writer, layer, shape)


@compilable
def read_masks(reader: Reader, shape: Shape) -> tuple[Array, Array, Array]:
    """The layers' fills, each cell's layer counted from 1, and whether it has one."""
    fills = read_numbers(reader, MOST_LAYERS)
    if not len(fills):
        return fills, np.empty(0, np.uint8), np.empty(0, np.uint8)
    labels = missing = read_bitmap(reader, shape)
    for layer in range(1, len(fills)):
        if layer == 1:
            labels = missing.copy()
        _add_layer(read_bitmap(reader, shape), layer + 1, labels, missing)
    return fills, labels, missing


@kernel
def _add_layer(bitmap: Array, label: int, labels: Array, missing: Array) -> None:
    for index in range(len(bitmap)):
        labels[index] = label if bitmap[index] else labels[index]
        missing[index] |= bitmap[index]


@compilable
def apply_masks(fills: Array, labels: Array, bits: Array) -> None:
    for layer in range(len(fills)):
        _fill_layer(labels, layer + 1, fills[layer], bits)


@kernel
def _fill_layer(labels: Array, label: int, fill: int, bits: Array) -> None:
    for index in range(len(bits)):
        bits[index] = np.uint64(fill) if labels[index] == np.uint8(label) else bits[index]
