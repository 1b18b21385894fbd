"""Integer keys of 32 or 64 bits as one or two int32 fields.

Keys go as they are, as ranks in their histogram, or as multiples of a common stride. Multiples
beyond 32 bits take two fields. The low one wraps, which the predictor does too, so the high one
costs little whether the keys are smooth or not.
"""

import math
from collections.abc import Callable

import numpy as np

from ...coders.numbers import read_numbers, write_numbers
from ...coders.stream import Reader, Writer, read_varint, smaller
from ...errors import CorruptDataError
from ...jit import Array, compilable, copy_cast, kernel
from ...jit.lanes import keep_loops
from ...sampling import sorted_sample
from ...tile import Tile
from ...tiling import Shape
from ...transforms import histogram
from .field import NO_GAINS, read_field, write_field

_DIRECT, _PACKED, _STRIDED, _SPLIT = range(4)
_DEAR_TABLE = 0.04  # As a share of the bytes. With more, strided keys are coded unpacked too.


def packed_keys(keys: Callable[[], Array], sample: Array, tile: Tile) -> tuple[Array, Array] | None:
    """The levels and ranks, where the settings or the data call for histogram packing."""
    wanted, effort = tile.settings.pack_histogram, tile.settings.effort
    return histogram.pack_if(wanted, keys, sample, tile.missing, lambda: tile.corners, effort)


def are_plain(sample: Array, tile: Tile) -> bool:
    """Whether a sorted sample shows that its keys would go as they are."""
    if (wanted := tile.settings.pack_histogram) is not None:
        return not wanted
    return not histogram.looks_sparse(sample) and _stride_of(sample) <= 1


def write_packed(writer: Writer, levels: Array, ranks: Array, tile: Tile) -> None:
    writer.write_varint(_PACKED)
    histogram.write_levels(writer, levels)
    _write_cells(writer, ranks, tile)


def write_direct(writer: Writer, keys: Array, tile: Tile) -> None:
    writer.write_varint(_DIRECT)
    _write_cells(writer, keys, tile)


def _write_cells(writer: Writer, cells: Array, tile: Tile) -> None:
    write_field(writer, cells, tile, sorted_sample(cells, tile.missing))


def write_keys(writer: Writer, keys: Array, tile: Tile) -> None:
    sample = sorted_sample(keys, tile.missing)
    packed = packed_keys(lambda: keys, sample, tile)
    if not packed:
        _write_unpacked(writer, keys, sample, tile)
        return
    write_packed(best := Writer(), *packed, tile)
    # Each level's entry in the table pays again for a stride that they all share.
    stride_bits = len(packed[0]) * (_stride_of(sample).bit_length() - 1)
    if stride_bits > _DEAR_TABLE * 8 * best.nbytes and not tile.settings.pack_histogram:
        _write_unpacked(rival := Writer(), keys, sample, tile)
        best = smaller(best, rival)
    writer.extend(best)


def _write_unpacked(writer: Writer, keys: Array, sample: Array, tile: Tile) -> None:
    base = int(sample[len(sample) // 2])
    may_pack = tile.settings.pack_histogram is not False  # A stride packs the levels too.
    stride = _common_stride(keys, sample, base, tile.missing) if may_pack else 1
    if keys.itemsize == 4 and stride == 1:
        writer.write_varint(_DIRECT)
        write_field(writer, keys, tile, sample)
        return
    multiples = _offsets_from(base, keys, tile.missing)
    if stride > 1:
        multiples //= stride
    fields = [multiples]
    if multiples.itemsize == 8:
        fields = list(np.empty((2, len(keys)), np.int32))
        fields = fields[: 1 + _split(multiples, *fields)]
    writer.write_varint(_SPLIT if len(fields) == 2 else _STRIDED)
    write_numbers(writer, np.array([base, stride]))
    for cells in fields:
        _write_cells(writer, cells, tile)


@kernel
def _split(multiples: Array, low: Array, high: Array) -> bool:
    """Returns whether any needs the high field."""
    any_high = 0
    for index in range(len(multiples)):
        low[index] = multiples[index]
        high[index] = multiples[index] + (1 << 31) >> 32
        any_high |= multiples[index] + (1 << 31) >> 32
    return any_high != 0


@kernel
def _stride_of(sample: Array) -> int:
    keep_loops()
    stride = 0
    for index in range(1, len(sample)):
        stride = math.gcd(stride, np.int64(sample[index]) - sample[index - 1])
        if stride == 1:
            break
    return stride


def _offsets_from(base: int, keys: Array, missing: Array) -> Array:
    """The keys less `base`, and 0 where missing. They are int32 if they surely fit, for speed."""
    is_narrow = keys.itemsize == 4 and int(keys.max()) - int(keys.min()) < 1 << 30
    offsets: Array = keys.astype(np.int32 if is_narrow else np.int64, copy=False) - base
    if len(missing):
        offsets *= missing == 0
    return offsets


def _common_stride(keys: Array, sample: Array, base: int, missing: Array) -> int:
    stride = _stride_of(sample)
    if not 1 < stride < 1 << 62:
        return 1
    offsets = _offsets_from(base, keys, missing)
    strays = offsets[offsets // stride * stride != offsets]
    return max(int(np.gcd.reduce(strays, initial=stride)), 1)


@compilable
def _read_cells(reader: Reader, shape: Shape, missing: Array, cells: Array) -> None:
    read_field(reader, shape, missing, cells, 0.0, NO_GAINS.copy())


@compilable
def read_keys(reader: Reader, shape: Shape, missing: Array, keys: Array) -> None:
    form = read_varint(reader, _SPLIT)
    if form == _DIRECT and keys.itemsize == 4:
        _read_cells(reader, shape, missing, keys.view(np.int32))
        return
    in_place = keys.itemsize == 4 and form == _PACKED
    cells = keys.view(np.uint8).view(np.int32) if in_place else np.empty(len(keys), np.int32)
    if form == _DIRECT:
        _read_cells(reader, shape, missing, cells)
        copy_cast(cells, keys)
    elif form == _PACKED:
        levels = histogram.read_levels(reader, len(keys))
        _read_cells(reader, shape, missing, cells)
        histogram.unpack(levels, cells, keys)
    else:
        numbers = read_numbers(reader, 2)
        if len(numbers) != 2:
            raise CorruptDataError("the chunk is damaged: its keys have no base or stride")
        _read_cells(reader, shape, missing, cells)
        high = np.empty(len(keys), np.int32) if form == _SPLIT else np.zeros(len(keys), np.int32)
        if form == _SPLIT:
            _read_cells(reader, shape, missing, high)
        _join(cells, high, numbers[0], numbers[1], keys)


@kernel
def _join(low: Array, high: Array, base: int, stride: int, keys: Array) -> None:
    for index in range(len(keys)):
        keys[index] = base + ((np.int64(high[index]) << 32) + low[index]) * stride
