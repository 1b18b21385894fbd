"""The container: a header that describes the array, then the tiles' segments in layers.

Each layer has a checksummed piece of each segment. Most methods have one layer.

The first eight bytes and the place of the header's checksum are the same in every version, so
that any release can tell damage, truncation and a later version apart.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import xor
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from .coders.stream import (
    Writer,
    open_reader,
    read_bytes,
    read_floats,
    read_varint,
    remaining,
)
from .elements import is_supported, read_only
from .errors import CorruptDataError
from .jit import Array, compilable

MAGIC = b"\x93SC"
VERSION = 1
PREFIX_BYTES = 8  # The magic, the version, three bytes of header length, and a check of those four.
CHECKSUM_BYTES = 4
PREFIX_CHECK = 0xA5
MOST_LAYERS = 64
_MOST_AXES = 64
_LONGEST_DTYPE = 32
_LARGEST = (1 << 62) - 1

LOSSLESS, ABSOLUTE, RELATIVE = range(3)


@dataclass(frozen=True)
class Header:
    method: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]  # With any channel axis first.
    tile_shape: tuple[int, ...]
    error_kind: int
    error: float
    channel_axis: int = 0  # Where the first axis belongs in the array.

    @property
    def order(self) -> list[int]:
        """For each axis of the array, its place in `shape`."""
        others = list(range(1, len(self.shape)))
        return [*others[: self.channel_axis], 0, *others[self.channel_axis :]][: len(self.shape)]

    @property
    def array_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[place] for place in self.order)


class Fields(NamedTuple):
    """A header as compiled code can hold it."""

    method: int
    dtype: Array
    shape: Array
    tile_shape: Array
    error_kind: int
    error: float
    channel_axis: int
    tiles: int
    layer_errors: Array  # Empty if there is one layer.
    lengths: Array  # Of the pieces, by layer and then by tile.
    checksums: Array  # Of the pieces that are not empty.


class Layer(NamedTuple):
    """A prefix of a chunk that decodes by itself."""

    nbytes: int
    max_error: float | None  # Absolute. `None` for the only layer under a relative bound.


class Frame:
    """A checked header, and the way to the pieces that follow it."""

    def __init__(self, data: Array) -> None:
        """`data` may stop after the header."""
        end = _check_header(data)
        fields = read_fields(data[PREFIX_BYTES:end])
        shape, tile_shape = tuple(fields.shape.tolist()), tuple(fields.tile_shape.tolist())
        dtype, error = _parse_dtype(fields.dtype.tobytes()), float(fields.error)
        self.header = Header(
            fields.method, dtype, shape, tile_shape, fields.error_kind, error, fields.channel_axis
        )
        counts = (-(-size // max(part, 1)) for size, part in zip(shape, tile_shape, strict=True))
        if math.prod(counts) != fields.tiles:
            raise CorruptDataError("the chunk is damaged: its tiles do not cover its shape")
        lengths = fields.lengths.tolist()
        self.tiles, self._checksums = fields.tiles, fields.checksums.tobytes()
        self._starts = list(itertools.accumulate(lengths, initial=end + CHECKSUM_BYTES))
        self._numbers = list(itertools.accumulate(map(bool, lengths), initial=0))
        errors = fields.layer_errors.tolist() or [None if fields.error_kind == RELATIVE else error]
        self.layers = tuple(
            Layer(self._starts[count * fields.tiles], error)
            for count, error in enumerate(errors, 1)
        )

    def check_length(self, length: int, layers: int) -> None:
        """Whether `length` bytes hold so many layers, and nothing beyond the last."""
        if length < (size := self.layers[layers - 1].nbytes):
            raise CorruptDataError(f"the chunk is truncated: {length} of its {size} bytes are here")
        if (excess := length - self.layers[-1].nbytes) > 0:
            raise CorruptDataError(f"the chunk is damaged: {excess} bytes follow its end")

    def segment(self, data: Array, tile: int, layers: int) -> Array:
        """A tile's pieces in the first layers, checked and joined."""
        pieces = []
        for index in range(tile, layers * self.tiles, self.tiles):
            if len(piece := data[self._starts[index] : self._starts[index + 1]]):
                if not self._checksums.startswith(
                    _checksum(piece), CHECKSUM_BYTES * self._numbers[index]
                ):
                    raise CorruptDataError(
                        "the chunk is damaged: its data do not match their checksum"
                    )
                pieces.append(piece)
        return pieces[0] if len(pieces) == 1 else read_only(np.concatenate([data[:0], *pieces]))


def _checksum(data: bytes | Array) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(CHECKSUM_BYTES, "little")


def write_frame(header: Header, layers: list[list[bytes]], errors: Sequence[float] = ()) -> bytes:
    """Each layer has a piece for each tile. `errors` are stored if there are several."""
    fields, tiles = Writer(), len(layers[0])
    pieces = [piece for layer in layers for piece in layer]
    fields.write_varint(header.method, len(header.dtype.str))
    fields.write_bytes(header.dtype.str.encode())
    fields.write_varint(len(header.shape), *header.shape, header.channel_axis, header.error_kind)
    if header.error_kind != LOSSLESS:
        fields.write_floats(header.error)
    fields.write_varint(tiles, *(header.tile_shape if tiles > 1 else ()), len(layers) - 1)
    if len(layers) > 1:
        fields.write_floats(*errors)
    fields.write_varint(*map(len, pieces))
    fields.write_bytes(b"".join(map(_checksum, filter(None, pieces))))

    prefix = bytes([VERSION]) + fields.nbytes.to_bytes(3, "little")
    start = MAGIC + prefix + bytes([reduce(xor, prefix, PREFIX_CHECK)]) + fields.getvalue()
    return b"".join([start, _checksum(start), *pieces])


def header_bytes(start: bytes) -> int:
    """The length of a header with its checksum, from a chunk's first `PREFIX_BYTES`."""
    fields = int.from_bytes(start[len(MAGIC) + 1 : PREFIX_BYTES - 1], "little")
    return PREFIX_BYTES + fields + CHECKSUM_BYTES


def _check_header(data: Array) -> int:
    """Returns where the header's fields end."""
    prefix = data[:PREFIX_BYTES].tobytes()
    if not MAGIC.startswith(prefix[: len(MAGIC)]):
        raise CorruptDataError("these bytes are not a sciencecodec chunk, or its start is damaged")
    if len(prefix) == PREFIX_BYTES and reduce(xor, prefix[len(MAGIC) :]) != PREFIX_CHECK:
        raise CorruptDataError("the chunk is damaged: its version or header length is wrong")
    end = header_bytes(prefix) - CHECKSUM_BYTES
    if len(data) < end + CHECKSUM_BYTES:
        raise CorruptDataError(f"the chunk is truncated: its {len(data)} bytes end in its header")
    if _checksum(data[:end]) != data[end : end + CHECKSUM_BYTES].tobytes():
        raise CorruptDataError("the chunk is damaged: its header does not match its checksum")
    if (version := prefix[len(MAGIC)]) != VERSION:
        raise CorruptDataError(
            f"the chunk has format version {version}, and this release reads version {VERSION}: "
            "install a later sciencecodec"
        )
    return end


@compilable
def read_fields(data: Array) -> Fields:
    reader = open_reader(data)
    method = read_varint(reader, _LARGEST)
    dtype = read_bytes(reader, read_varint(reader, _LONGEST_DTYPE))
    shape = np.empty(read_varint(reader, _MOST_AXES), np.int64)
    for axis in range(len(shape)):
        shape[axis] = read_varint(reader, _LARGEST)
    channel_axis = read_varint(reader, max(len(shape) - 1, 0))
    error_kind = read_varint(reader, RELATIVE)
    error = 0.0 if error_kind == LOSSLESS else read_floats(reader, 1)[0]
    tiles = read_varint(reader, remaining(reader))
    tile_shape = shape.copy()
    for axis in range(len(shape) if tiles > 1 else 0):
        tile_shape[axis] = read_varint(reader, shape[axis])
        if tile_shape[axis] == 0:
            raise CorruptDataError("the chunk is damaged: its tiles are empty")
    layers = 1 + read_varint(reader, min(MOST_LAYERS - 1, remaining(reader) // max(tiles, 1)))
    errors = read_floats(reader, layers if layers > 1 else 0)
    lengths, checked = np.empty(layers * tiles, np.int64), 0
    for piece in range(len(lengths)):
        lengths[piece] = read_varint(reader, _LARGEST)
        checked += 1 if lengths[piece] else 0
    checksums = read_bytes(reader, CHECKSUM_BYTES * checked)
    if remaining(reader):
        raise CorruptDataError("the chunk is damaged: its header is longer than its fields")
    return Fields(
        method,
        dtype,
        shape,
        tile_shape,
        error_kind,
        error,
        channel_axis,
        tiles,
        errors,
        lengths,
        checksums,
    )


def _parse_dtype(name: bytes) -> np.dtype[Any]:
    if re.fullmatch(rb"[<>|][biufcMm]\d\d?(\[\w+\])?", name):
        with contextlib.suppress(TypeError, ValueError):
            if is_supported(dtype := np.dtype(name.decode())):
                return dtype
    raise CorruptDataError(f"the chunk is damaged: {name!r} is not a dtype that it could hold")
