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
from functools import lru_cache, reduce
from operator import xor
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from .coders.stream import (
    Reader,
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
from .settings import FORMAT_VERSIONS

MAGIC = b"\x93SC"
LATEST_VERSION = FORMAT_VERSIONS[-1]
PREFIX_BYTES = 8  # The magic, the version, three bytes of header length, and a check of those four.
CHECKSUM_BYTES = 4
PREFIX_CHECK = 0xA5
MOST_LAYERS = 64
_MOST_AXES = 64
_LONGEST_DTYPE = 32
_LARGEST = (1 << 62) - 1

LOSSLESS, ABSOLUTE, RELATIVE = range(3)


class Header(NamedTuple):
    version: int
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


class Index(NamedTuple):
    """The first part of a header, which differs from chunk to chunk of an array."""

    tiles: int
    layers: int
    lengths: Array  # Of the pieces, by layer and then by tile.
    checksums: Array  # Of the pieces that are not empty.


class Description(NamedTuple):
    """The rest of a header, as compiled code can hold it."""

    method: int
    dtype: Array
    shape: Array
    tile_shape: Array
    error_kind: int
    error: float
    channel_axis: int
    layer_errors: Array  # Empty if there is one layer.


class Layer(NamedTuple):
    """A prefix of a chunk that decodes by itself."""

    nbytes: int
    max_error: float | None  # Absolute. `None` for the only layer under a relative bound.


class Frame:
    """A checked header, and the way to the pieces that follow it."""

    def __init__(self, data: Array) -> None:
        """`data` may stop after the header."""
        fields = _checked_fields(data)
        reader = open_reader(data[PREFIX_BYTES : PREFIX_BYTES + len(fields)])
        self.tiles, layers, lengths, checksums = read_index(reader)
        description, version = fields[reader.position[0] :], data.item(len(MAGIC))
        self.header, errors = _described(description, version, self.tiles, layers)
        self._checksums, sizes = checksums.tobytes(), lengths.tolist()
        start = PREFIX_BYTES + len(fields) + CHECKSUM_BYTES
        self._starts = list(itertools.accumulate(sizes, initial=start))
        self._numbers = list(itertools.accumulate(map(bool, sizes), initial=0))
        ends = self._starts[self.tiles :: self.tiles] if self.tiles else self._starts
        self.layers = tuple(map(Layer, ends, errors))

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
    pieces = list(itertools.chain(*layers))
    checksums = b"".join(map(_checksum, filter(None, pieces)))
    start = _written(header, len(layers[0]), len(layers), list(map(len, pieces)), checksums, errors)
    return b"".join([start, *pieces])


def write_single(header: Header, segment: Writer) -> bytes:
    """`write_frame` for one tile in one layer, which copies the segment only once."""
    parts = segment.parts()
    checksum = reduce(google_crc32c.extend, parts, 0).to_bytes(CHECKSUM_BYTES, "little")
    return b"".join([_written(header, 1, 1, [sum(map(len, parts))], checksum, ()), *parts])


def _written(
    header: Header,
    tiles: int,
    layers: int,
    lengths: list[int],
    checksums: bytes,
    errors: Sequence[float],
) -> bytes:
    writer = Writer()
    writer.write_varint(tiles, layers - 1, *lengths)
    writer.write_bytes(checksums + _description(header, tiles > 1))
    if layers > 1:
        writer.write_floats(*errors)
    fields = writer.getvalue()
    prefix = bytes([header.version]) + len(fields).to_bytes(3, "little")
    start = MAGIC + prefix + bytes([reduce(xor, prefix, PREFIX_CHECK)]) + fields
    return start + _checksum(start)


@lru_cache(maxsize=64)
def _description(header: Header, is_tiled: bool) -> bytes:
    fields = Writer()
    fields.write_varint(header.method, len(header.dtype.str))
    fields.write_bytes(header.dtype.str.encode())
    fields.write_varint(len(header.shape), *header.shape, *(header.tile_shape if is_tiled else ()))
    fields.write_varint(header.channel_axis, header.error_kind)
    if header.error_kind != LOSSLESS:
        fields.write_floats(header.error)
    return fields.getvalue()


def header_bytes(start: bytes) -> int:
    """The length of a header with its checksum, from a chunk's first `PREFIX_BYTES`."""
    fields = int.from_bytes(start[len(MAGIC) + 1 : PREFIX_BYTES - 1], "little")
    return PREFIX_BYTES + fields + CHECKSUM_BYTES


def _checked_fields(data: Array) -> bytes:
    prefix = data[:PREFIX_BYTES].tobytes()
    if not MAGIC.startswith(prefix[: len(MAGIC)]):
        raise CorruptDataError("these bytes are not a sciencecodec chunk, or its start is damaged")
    if len(prefix) == PREFIX_BYTES and reduce(xor, prefix[len(MAGIC) :]) != PREFIX_CHECK:
        raise CorruptDataError("the chunk is damaged: its version or header length is wrong")
    end = header_bytes(prefix) - CHECKSUM_BYTES
    if len(data) < end + CHECKSUM_BYTES:
        raise CorruptDataError(f"the chunk is truncated: its {len(data)} bytes end in its header")
    header = data[: end + CHECKSUM_BYTES].tobytes()
    if _checksum(header[:end]) != header[end:]:
        raise CorruptDataError("the chunk is damaged: its header does not match its checksum")
    if (version := prefix[len(MAGIC)]) not in FORMAT_VERSIONS:
        raise CorruptDataError(
            f"the chunk has format version {version}, and this release reads up to version "
            f"{LATEST_VERSION}: install a later sciencecodec"
        )
    return header[PREFIX_BYTES:end]


@lru_cache(maxsize=64)
def _described(
    fields: bytes, version: int, tiles: int, layers: int
) -> tuple[Header, list[float | None]]:
    """Also returns each layer's error."""
    found = read_description(open_reader(np.frombuffer(fields, np.uint8)), tiles, layers)
    shape, tile_shape = tuple(found.shape.tolist()), tuple(found.tile_shape.tolist())
    counts = (-(-size // max(part, 1)) for size, part in zip(shape, tile_shape, strict=True))
    if math.prod(counts) != tiles:
        raise CorruptDataError("the chunk is damaged: its tiles do not cover its shape")
    dtype, kind, error = _parse_dtype(found.dtype.tobytes()), found.error_kind, float(found.error)
    header = Header(
        version, found.method, dtype, shape, tile_shape, kind, error, found.channel_axis
    )
    return header, found.layer_errors.tolist() or [None if kind == RELATIVE else error]


@compilable
def read_index(reader: Reader) -> Index:
    tiles = read_varint(reader, remaining(reader))
    most = min(MOST_LAYERS - 1, remaining(reader) // tiles) if tiles else 0
    layers = 1 + read_varint(reader, most)
    lengths, checked = np.empty(layers * tiles, np.int64), 0
    for piece in range(len(lengths)):
        lengths[piece] = length = read_varint(reader, _LARGEST)
        checked += 1 if length else 0
    return Index(tiles, layers, lengths, read_bytes(reader, CHECKSUM_BYTES * checked))


@compilable
def read_description(reader: Reader, tiles: int, layers: int) -> Description:
    method = read_varint(reader, _LARGEST)
    dtype = read_bytes(reader, read_varint(reader, _LONGEST_DTYPE))
    shape = np.empty(read_varint(reader, _MOST_AXES), np.int64)
    for axis in range(len(shape)):
        shape[axis] = read_varint(reader, _LARGEST)
    tile_shape = shape.copy()
    for axis in range(len(shape) if tiles > 1 else 0):
        tile_shape[axis] = read_varint(reader, shape[axis])
        if tile_shape[axis] == 0:
            raise CorruptDataError("the chunk is damaged: its tiles are empty")
    channel_axis = read_varint(reader, max(len(shape) - 1, 0))
    error_kind = read_varint(reader, RELATIVE)
    error = 0.0 if error_kind == LOSSLESS else read_floats(reader, 1)[0]
    errors = read_floats(reader, layers if layers > 1 else 0)
    if remaining(reader):
        raise CorruptDataError("the chunk is damaged: its header is longer than its fields")
    return Description(method, dtype, shape, tile_shape, error_kind, error, channel_axis, errors)


def _parse_dtype(name: bytes) -> np.dtype[Any]:
    if re.fullmatch(rb"[<>|][biufcMm]\d\d?(\[\w+\])?", name):
        with contextlib.suppress(TypeError, ValueError):
            if is_supported(dtype := np.dtype(name.decode())):
                return dtype
    raise CorruptDataError(f"the chunk is damaged: {name!r} is not a dtype that it could hold")
