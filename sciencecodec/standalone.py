"""A decoder for integer and float chunks that Numba compiles whole, to run without Python.

Everything below the frame is the code that `decompress` runs. This file stands in for the parts
of `api` and `frame` that use Python: checksums, dtypes and slicing.
"""

from typing import Any

import numba
import numpy as np

from . import frame
from .coders.stream import open_reader
from .jit import Array, compilable, stage
from .methods import PREDICTIVE, WAVELET, predictive, wavelet
from .segment import Decoding, decode_segment
from .tiling import four_axes

# An exception also means damage.
DECODED, DAMAGED, TRUNCATED, LATER_VERSION, OTHER_METHOD, OTHER_LAYOUT = range(6)

_CASTAGNOLI = 0x82F63B78
_PREDICTIVE, _WAVELET = PREDICTIVE.number, WAVELET.number
_MAGIC = np.frombuffer(frame.MAGIC, np.uint8)
_FLOAT, _SIGNED, _UNSIGNED, _BIG_ENDIAN, _ZERO = b"fiu>0"


def _remainders() -> Array:
    table = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * np.uint32(_CASTAGNOLI)
    return table


_REMAINDERS = _remainders()


@stage
def _matches_checksum(data: Array, checksum: Array) -> bool:
    state = 0xFFFFFFFF
    for byte in data:
        state = state >> 8 ^ _REMAINDERS[(state ^ byte) & 0xFF]
    for place in range(frame.CHECKSUM_BYTES):
        state ^= int(np.int64(checksum[place])) << 8 * place
    return state == 0xFFFFFFFF


def decode_chunk(source: Any, source_bytes: int, target: Any, target_bytes: int) -> int:
    """From one byte pointer to another. The chunk's values must fill the target exactly."""
    data, values = numba.carray(source, source_bytes), numba.carray(target, target_bytes)
    if len(data) < frame.PREFIX_BYTES:
        return TRUNCATED
    version, low, middle, high, check = data[3], data[4], data[5], data[6], data[7]
    if (data[:3] != _MAGIC).any() or version ^ low ^ middle ^ high ^ check != frame.PREFIX_CHECK:
        return DAMAGED
    end = frame.PREFIX_BYTES + (np.int64(low) | np.int64(middle) << 8 | np.int64(high) << 16)
    if len(data) < end + frame.CHECKSUM_BYTES:
        return TRUNCATED
    if not _matches_checksum(data[:end], data[end:]):
        return DAMAGED
    if not 1 <= version <= frame.LATEST_VERSION:
        return LATER_VERSION
    reader = open_reader(data[frame.PREFIX_BYTES : end])
    index = frame.read_index(reader)
    fields = frame.read_description(reader, index.tiles, index.layers)
    if fields.method != _PREDICTIVE and fields.method != _WAVELET:
        return OTHER_METHOD
    if fields.channel_axis or index.layers > 1 or not index.lengths.all():
        return DAMAGED
    itemsize = _itemsize(fields.dtype)
    if not itemsize or _count(fields.shape, len(values)) * itemsize != len(values):
        return OTHER_LAYOUT
    status = _decode_tiles(index, fields, data[end + frame.CHECKSUM_BYTES :], itemsize, values)
    if fields.dtype[0] == _BIG_ENDIAN:
        _swap_bytes(values, itemsize)
    return status


@stage
def _itemsize(dtype: Array) -> int:
    """0 for a dtype that HDF5 would not have given to the filter."""
    if len(dtype) != 3 or not (dtype[1] == _FLOAT or dtype[1] == _SIGNED or dtype[1] == _UNSIGNED):
        return 0
    size = int(np.int64(dtype[2])) - _ZERO
    return size if size == 1 or size == 2 or size == 4 or size == 8 else 0


@stage
def _count(shape: Array, most: int) -> int:
    """The product of the lengths, or 0 if it is above `most`."""
    count = 1
    for length in shape:
        count = count * length if length and count <= most // length else 0
    return count


@compilable
def _decode_tiles(
    index: frame.Index, fields: frame.Description, data: Array, itemsize: int, values: Array
) -> int:
    corner, shape = np.zeros(len(fields.shape), np.int64), fields.shape.copy()
    more = True
    for tile in range(len(index.lengths)):
        if index.lengths[tile] > len(data):
            return TRUNCATED
        segment, data = data[: index.lengths[tile]], data[index.lengths[tile] :]
        if not more or not _matches_checksum(
            segment, index.checksums[frame.CHECKSUM_BYTES * tile :]
        ):
            return DAMAGED
        for axis in range(len(shape)):
            shape[axis] = min(fields.tile_shape[axis], fields.shape[axis] - corner[axis])
        content = np.empty(_count(shape, len(values)) * itemsize, np.uint8)
        _decode_tile(segment, shape, fields.dtype[1] == _FLOAT, itemsize, content)
        _place_tile(content, shape, corner, fields.shape, itemsize, values)
        more = _next_corner(corner, fields.tile_shape, fields.shape)
    return DAMAGED if more or len(data) else DECODED


@compilable
def _decode_tile(segment: Array, shape: Array, is_float: bool, itemsize: int, tile: Array) -> None:
    axes, how = four_axes(shape), Decoding(is_float, True)
    if itemsize == 1:
        decode_segment(segment, axes, how, predictive.decode, tile)
    elif itemsize == 2:
        decode_segment(segment, axes, how, predictive.decode, tile.view(np.uint16))
    elif itemsize == 4:  # The wavelet method reads the predictive method's tiles too.
        decode_segment(segment, axes, how, wavelet.decode, tile.view(np.uint32))
    else:
        decode_segment(segment, axes, how, wavelet.decode, tile.view(np.uint64))


@stage
def _next_corner(corner: Array, tile_shape: Array, shape: Array) -> bool:
    for axis in range(len(shape) - 1, -1, -1):
        corner[axis] += tile_shape[axis]
        if corner[axis] < shape[axis]:
            return True
        corner[axis] = 0
    return False


@stage
def _place_tile(
    tile: Array, tile_shape: Array, corner: Array, shape: Array, itemsize: int, values: Array
) -> None:
    width = itemsize * (tile_shape[-1] if len(shape) else 1)
    for row in range(len(tile) // width):
        start, stride, rest = 0, itemsize, row * width // itemsize
        for axis in range(len(shape) - 1, -1, -1):
            start += (corner[axis] + rest % tile_shape[axis]) * stride
            stride, rest = stride * shape[axis], rest // tile_shape[axis]
        for index in range(width):
            values[np.uint64(start + index)] = tile[np.uint64(row * width + index)]


@stage
def _swap_bytes(values: Array, itemsize: int) -> None:
    for start in range(0, len(values), itemsize):
        for offset in range(itemsize // 2):
            low, high = start + offset, start + itemsize - 1 - offset
            values[low], values[high] = values[high], values[low]
