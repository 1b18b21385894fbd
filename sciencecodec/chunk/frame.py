"""Read and write the container: a header, then the tiles' segments in layers.

Each layer has a checksummed piece of each segment. Most methods have one layer.

The first eight bytes and the place of the header's checksum are the same in every version, so
that any release can tell damage, truncation and a later version apart.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from ..coders.stream import (
    Reader,
    Writer,
    open_reader,
    read_bytes,
    read_floats,
    read_varint,
    remaining,
)
from ..errors import CorruptDataError
from ..jit import Array, compilable, item
from ..values.bounds import Bound
from ..values.dtypes import is_supported, read_only

MAGIC = b"\x93SC"
MAGIC_NUMBER, MAGIC_BYTES = int.from_bytes(MAGIC, "little"), len(MAGIC)
LATEST_VERSION = 2  # Every chunk is written in it. All earlier ones are read.
PREFIX_BYTES = 8  # The magic, the version, three bytes of header length, and a check of those four.
CHECKSUM_BYTES = 4
PREFIX_CHECK = 0xA5
MOST_LAYERS = 64
MOST_AXES = 64
LONGEST_DTYPE = 32
_LARGEST = (1 << 62) - 1

LOSSLESS, ABSOLUTE, RELATIVE, FLOORED = range(4)  # The last is relative, with an absolute floor.


class Header(NamedTuple):
    """The header fields that describe a chunk's array, method and bound."""

    version: int
    method: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]  # With any channel axis first.
    tile_shape: tuple[int, ...]
    error_kind: int
    error: float
    channel_axis: int = 0  # Where the first axis belongs in the array.
    floor: float = 0.0

    @property
    def order(self) -> list[int]:
        """Each array axis's place in `shape`, to move the channel axis back."""
        others = list(range(1, len(self.shape)))
        return [*others[: self.channel_axis], 0, *others[self.channel_axis :]][: len(self.shape)]

    @property
    def array_shape(self) -> tuple[int, ...]:
        """The array's shape, with any channel axis back in its place."""
        return tuple(self.shape[place] for place in self.order)

    def describe(self) -> "Description":
        """Return these fields in the form that compiled code takes."""
        name = np.frombuffer(self.dtype.str.encode(), np.uint8)
        shape, tile_shape = np.array(self.shape, np.int64), np.array(self.tile_shape, np.int64)
        errors = self.error_kind, self.error, self.floor
        return Description(
            self.method, name, shape, tile_shape, *errors, self.channel_axis, np.empty(0)
        )


class Index(NamedTuple):
    """The first part of a header: the counts, lengths and checksums of the pieces.

    It differs from chunk to chunk of an array.
    """

    tiles: int
    layers: int
    lengths: Array  # Of the pieces, by layer and then by tile.
    checksums: Array  # Of the pieces that are not empty.


class Description(NamedTuple):
    """The second part of a header: the array, method and bound, in types for compiled code."""

    method: int
    dtype: Array
    shape: Array
    tile_shape: Array
    error_kind: int
    error: float
    floor: float
    channel_axis: int
    layer_errors: Array  # Empty if there is one layer.


class Layer(NamedTuple):
    """A prefix of a chunk that decodes by itself.

    Attributes:
        nbytes: Its length, from the start of the chunk.
        max_error: The largest absolute error in what it decodes to. `None` for the only layer
            under a relative bound.
    """

    nbytes: int
    max_error: float | None


class Frame:
    """A chunk's parsed and validated header, which locates the pieces that follow it."""

    def __init__(self, data: Array) -> None:
        """Parse the header at the start of `data`, which need hold no more than that."""
        fields = _checked_fields(data)
        reader = open_reader(data[PREFIX_BYTES : PREFIX_BYTES + len(fields)])
        self.tiles, layers, lengths, checksums = read_index(reader)
        description, version = fields[reader.position[0] :], data.item(len(MAGIC))
        self.header, errors = _described(description, version, self.tiles, layers)
        self._checksums, sizes = checksums.tobytes(), lengths.tolist()
        start = PREFIX_BYTES + len(fields) + CHECKSUM_BYTES
        self.starts = list(itertools.accumulate(sizes, initial=start))
        self._numbers = list(itertools.accumulate(map(bool, sizes), initial=0))
        ends = self.starts[self.tiles :: self.tiles] if self.tiles else self.starts
        self.layers = tuple(map(Layer, ends, errors))

    def check_length(self, length: int, layers: int) -> None:
        """Raise unless `length` bytes hold the first `layers` and end within the chunk."""
        if length < (size := self.layers[layers - 1].nbytes):
            raise CorruptDataError(f"the chunk is truncated: {length} of its {size} bytes are here")
        if (excess := length - self.layers[-1].nbytes) > 0:
            raise CorruptDataError(f"the chunk is damaged: {excess} bytes follow its end")

    def segment(self, data: Array, tile: int, layers: int) -> Array:
        """Return a tile's pieces in the first `layers`, joined, after checking their checksums."""
        pieces = []
        for index in range(tile, layers * self.tiles, self.tiles):
            if len(piece := data[self.starts[index] : self.starts[index + 1]]):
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
    """Return a chunk's bytes, given its header and each layer's piece of each tile.

    `errors` has the largest error that each layer leaves. It is stored only if there are several.
    """
    return write_layers(header.describe(), layers, errors).getvalue()


def restated(data: bytes, more_error: float = 0.0, **changes: Any) -> bytes:
    """Return the chunk with `changes` to its header, and `more_error` added to its layer errors."""
    chunk = Frame(np.frombuffer(data, np.uint8))
    pieces = [data[start:end] for start, end in itertools.pairwise(chunk.starts)]
    layers = [pieces[chunk.tiles * number :][: chunk.tiles] for number in range(len(chunk.layers))]
    errors = [(layer.max_error or 0.0) + more_error for layer in chunk.layers]
    return write_frame(chunk.header._replace(**changes), layers, errors)


def write_layers(fields: Description, layers: list[list[bytes]], errors: Sequence[float]) -> Writer:
    """Write a chunk as `write_frame` does, but from a `Description` and into a new `Writer`."""
    pieces = list(itertools.chain(*layers))
    lengths = np.array(list(map(len, pieces)), np.int64)
    checksums = np.frombuffer(b"".join(map(_checksum, filter(None, pieces))), np.uint8)
    index = Index(len(layers[0]), len(layers), lengths, checksums)
    fields = fields._replace(layer_errors=np.array(errors if len(layers) > 1 else (), np.float64))
    chunk = write_header(index, fields.method, fields)
    for piece in pieces:
        chunk.write_bytes(np.frombuffer(piece, np.uint8))
    return chunk


@compilable
def describe(
    method: int, dtype: Array, shape: Array, tile_shape: Array, channel_axis: int, bound: Bound
) -> Description:
    """Return the header fields for an array that `method` codes under `bound`."""
    kind, error, floor = ABSOLUTE if bound.lossy else LOSSLESS, bound.stated, bound.floor
    if bound.relative:
        kind, error = FLOORED if floor else RELATIVE, bound.relative
    layers = np.empty(0)
    return Description(method, dtype, shape, tile_shape, kind, error, floor, channel_axis, layers)


@compilable
def with_unknown_error(fields: Description) -> Description:
    """Return the fields for values that are stored exactly, but had lost an unknown amount."""
    return Description(
        fields.method, fields.dtype, fields.shape, fields.tile_shape, ABSOLUTE, math.inf, 0.0,
        fields.channel_axis, fields.layer_errors,
    )  # fmt: skip


@compilable
def write_header(index: Index, method: int, fields: Description) -> Writer:
    """Return a chunk's header, from the magic to its checksum. `method` overrides `fields`."""
    body = Writer()
    body.write_varint(index.tiles, index.layers - 1)
    _write_each(body, index.lengths)
    body.write_bytes(index.checksums)
    body.write_varint(method, len(fields.dtype))
    body.write_bytes(fields.dtype)
    body.write_varint(len(fields.shape))
    _write_each(body, fields.shape)
    if index.tiles > 1:
        _write_each(body, fields.tile_shape)
    body.write_varint(fields.channel_axis, fields.error_kind)
    if fields.error_kind != LOSSLESS:
        body.write_floats(fields.error)
    if fields.error_kind == FLOORED:
        body.write_floats(fields.floor)
    body.write_bytes(fields.layer_errors)

    header, prefix = Writer(), LATEST_VERSION | body.nbytes << 8
    header.write_fixed(MAGIC_NUMBER, MAGIC_BYTES)
    header.write_fixed(prefix | prefix_check(prefix) << 32, PREFIX_BYTES - MAGIC_BYTES)
    header.extend(body)
    header.write_fixed(header.checksum(), CHECKSUM_BYTES)
    return header


@compilable
def _write_each(writer: Writer, numbers: Array) -> None:
    for index in range(len(numbers)):
        writer.write_varint(item(numbers, index))


@compilable
def prefix_check(prefix: int) -> int:
    """Return the byte that checks the version and the header's length, which make up `prefix`."""
    return (prefix ^ prefix >> 8 ^ prefix >> 16 ^ prefix >> 24 ^ PREFIX_CHECK) & 0xFF


def header_bytes(start: bytes) -> int:
    """Return the length of a header with its checksum, from a chunk's first `PREFIX_BYTES`."""
    fields = int.from_bytes(start[len(MAGIC) + 1 : PREFIX_BYTES - 1], "little")
    return PREFIX_BYTES + fields + CHECKSUM_BYTES


def _checked_fields(data: Array) -> bytes:
    """Return the bytes of the header's fields. Raise on damage, truncation or a later version."""
    prefix = data[:PREFIX_BYTES].tobytes()
    if not MAGIC.startswith(prefix[: len(MAGIC)]):
        raise CorruptDataError("these bytes are not a sciencecodec chunk, or its start is damaged")
    checked = int.from_bytes(prefix[len(MAGIC) : -1], "little")
    if len(prefix) == PREFIX_BYTES and prefix[-1] != prefix_check(checked):
        raise CorruptDataError("the chunk is damaged: its version or header length is wrong")
    end = header_bytes(prefix) - CHECKSUM_BYTES
    if len(data) < end + CHECKSUM_BYTES:
        raise CorruptDataError(f"the chunk is truncated: its {len(data)} bytes end in its header")
    header = data[: end + CHECKSUM_BYTES].tobytes()
    if _checksum(header[:end]) != header[end:]:
        raise CorruptDataError("the chunk is damaged: its header does not match its checksum")
    if not 1 <= (version := prefix[len(MAGIC)]) <= LATEST_VERSION:
        raise CorruptDataError(
            f"the chunk has format version {version}, and this release reads up to version "
            f"{LATEST_VERSION}: install a later sciencecodec"
        )
    return header[PREFIX_BYTES:end]


@lru_cache(maxsize=64)
def _described(
    fields: bytes, version: int, tiles: int, layers: int
) -> tuple[Header, list[float | None]]:
    """Return the validated header and each layer's error.

    It is cached, since the chunks of an array share these fields.
    """
    found = read_description(open_reader(np.frombuffer(fields, np.uint8)), tiles, layers)
    shape, tile_shape = tuple(found.shape.tolist()), tuple(found.tile_shape.tolist())
    counts = (-(-size // max(part, 1)) for size, part in zip(shape, tile_shape, strict=True))
    if math.prod(counts) != tiles:
        raise CorruptDataError("the chunk is damaged: its tiles do not cover its shape")
    dtype, kind, error = parse_dtype(found.dtype.tobytes()), found.error_kind, float(found.error)
    header = Header(
        version,
        found.method,
        dtype,
        shape,
        tile_shape,
        kind,
        error,
        found.channel_axis,
        float(found.floor),
    )
    return header, found.layer_errors.tolist() or [None if kind >= RELATIVE else error]


@compilable
def read_index(reader: Reader) -> Index:
    """Read the first part of a header: the counts, lengths and checksums of the pieces."""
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
    """Read the second part of a header, which must use up the reader's bytes."""
    method = read_varint(reader, _LARGEST)
    dtype = read_bytes(reader, read_varint(reader, LONGEST_DTYPE))
    shape = np.empty(read_varint(reader, MOST_AXES), np.int64)
    for axis in range(len(shape)):
        shape[axis] = read_varint(reader, _LARGEST)
    tile_shape = shape.copy()
    for axis in range(len(shape) if tiles > 1 else 0):
        tile_shape[axis] = read_varint(reader, shape[axis])
        if tile_shape[axis] == 0:
            raise CorruptDataError("the chunk is damaged: its tiles are empty")
    channel_axis = read_varint(reader, max(len(shape) - 1, 0))
    error_kind = read_varint(reader, FLOORED)
    error = 0.0 if error_kind == LOSSLESS else read_floats(reader, 1)[0]
    floor = read_floats(reader, 1)[0] if error_kind == FLOORED else 0.0
    errors = read_floats(reader, layers if layers > 1 else 0)
    if remaining(reader):
        raise CorruptDataError("the chunk is damaged: its header is longer than its fields")
    return Description(
        method, dtype, shape, tile_shape, error_kind, error, floor, channel_axis, errors
    )


@lru_cache(maxsize=64)
def parse_dtype(name: bytes) -> np.dtype[Any]:
    """Return the dtype that a header names, or raise if a chunk cannot hold it."""
    if re.fullmatch(rb"[<>|][biufcMm]\d\d?(\[\w+\])?", name):
        with contextlib.suppress(TypeError, ValueError):
            if is_supported(dtype := np.dtype(name.decode())):
                return dtype
    raise CorruptDataError(f"the chunk is damaged: {name!r} is not a dtype that it could hold")
