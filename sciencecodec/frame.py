"""The container: a header that describes the array, then one checksummed segment a tile.

The first eight bytes and the place of the header's checksum are the same in every version, so
that any release can tell damage, truncation and a later version apart.
"""

import contextlib
import math
import re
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
from .elements import is_supported
from .errors import CorruptDataError
from .jit import Array, compilable

MAGIC = b"\x93SC"
VERSION = 1
PREFIX_BYTES = 8  # The magic, the version, three bytes of header length, and a check of those four.
CHECKSUM_BYTES = 4
PREFIX_CHECK = 0xA5
_MOST_AXES = 64
_LONGEST_DTYPE = 32
_LARGEST = (1 << 62) - 1

LOSSLESS, ABSOLUTE, RELATIVE = range(3)


@dataclass(frozen=True)
class Header:
    method: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    tile_shape: tuple[int, ...]
    error_kind: int
    error: float


class Fields(NamedTuple):
    """A header as compiled code can hold it."""

    method: int
    dtype: Array
    shape: Array
    tile_shape: Array
    error_kind: int
    error: float
    lengths: Array
    checksums: Array


def _checksum(data: bytes | Array) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(CHECKSUM_BYTES, "little")


def write_frame(header: Header, segments: list[bytes]) -> bytes:
    fields = Writer()
    fields.write_varint(header.method, len(header.dtype.str))
    fields.write_bytes(header.dtype.str.encode())
    fields.write_varint(len(header.shape), *header.shape, header.error_kind)
    if header.error_kind != LOSSLESS:
        fields.write_floats(header.error)
    fields.write_varint(len(segments), *(header.tile_shape if len(segments) > 1 else ()))
    fields.write_varint(*map(len, segments))
    fields.write_bytes(b"".join(map(_checksum, segments)))

    prefix = bytes([VERSION]) + fields.nbytes.to_bytes(3, "little")
    start = MAGIC + prefix + bytes([reduce(xor, prefix, PREFIX_CHECK)]) + fields.getvalue()
    return b"".join([start, _checksum(start), *segments])


def read_frame(data: Array) -> tuple[Header, list[tuple[Array, bytes]]]:
    """The checked header, and each segment beside the checksum that it should have."""
    end = _check_header(data)
    fields = read_fields(data[PREFIX_BYTES:end])
    shape, tile_shape = tuple(fields.shape.tolist()), tuple(fields.tile_shape.tolist())
    dtype = _parse_dtype(fields.dtype.tobytes())
    header = Header(fields.method, dtype, shape, tile_shape, fields.error_kind, float(fields.error))
    lengths = fields.lengths.tolist()
    tiles = math.prod(
        -(-size // max(part, 1)) for size, part in zip(shape, tile_shape, strict=True)
    )
    if tiles != len(lengths):
        raise CorruptDataError("the chunk is damaged: its tiles do not cover its shape")

    at = end + CHECKSUM_BYTES
    if len(data) < (size := at + sum(lengths)):
        raise CorruptDataError(f"the chunk is truncated: {len(data)} of its {size} bytes are here")
    if len(data) > size:
        raise CorruptDataError(f"the chunk is damaged: {len(data) - size} bytes follow its end")
    segments = []
    for length, checksum in zip(lengths, fields.checksums.reshape(-1, CHECKSUM_BYTES), strict=True):
        segments.append((data[at : at + length], checksum.tobytes()))
        at += length
    return header, segments


def check_segment(segment: Array, checksum: bytes) -> None:
    if _checksum(segment) != checksum:
        raise CorruptDataError("the chunk is damaged: its data do not match their checksum")


def _check_header(data: Array) -> int:
    """Returns where the header's fields end."""
    prefix = data[:PREFIX_BYTES].tobytes()
    if not MAGIC.startswith(prefix[: len(MAGIC)]):
        raise CorruptDataError("these bytes are not a sciencecodec chunk, or its start is damaged")
    if len(prefix) == PREFIX_BYTES and reduce(xor, prefix[len(MAGIC) :]) != PREFIX_CHECK:
        raise CorruptDataError("the chunk is damaged: its version or header length is wrong")
    end = PREFIX_BYTES + int.from_bytes(prefix[len(MAGIC) + 1 : -1], "little")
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
    error_kind = read_varint(reader, RELATIVE)
    error = 0.0 if error_kind == LOSSLESS else read_floats(reader, 1)[0]
    lengths = np.empty(read_varint(reader, remaining(reader)), np.int64)
    tile_shape = shape.copy()
    for axis in range(len(shape) if len(lengths) > 1 else 0):
        tile_shape[axis] = read_varint(reader, shape[axis])
        if tile_shape[axis] == 0:
            raise CorruptDataError("the chunk is damaged: its tiles are empty")
    for tile in range(len(lengths)):
        lengths[tile] = read_varint(reader, _LARGEST)
    checksums = read_bytes(reader, CHECKSUM_BYTES * len(lengths))
    if remaining(reader):
        raise CorruptDataError("the chunk is damaged: its header is longer than its fields")
    return Fields(method, dtype, shape, tile_shape, error_kind, error, lengths, checksums)


def _parse_dtype(name: bytes) -> np.dtype[Any]:
    if re.fullmatch(rb"[<>|][biufcMm]\d\d?(\[\w+\])?", name):
        with contextlib.suppress(TypeError, ValueError):
            if is_supported(dtype := np.dtype(name.decode())):
                return dtype
    raise CorruptDataError(f"the chunk is damaged: {name!r} is not a dtype that it could hold")
