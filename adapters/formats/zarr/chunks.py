"""Read a zarr array's chunks as bytes, in shards too: whole, or their starts by range requests."""

import math
from collections.abc import Iterator
from operator import floordiv
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import zarr
from zarr.abc.store import ByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.buffer import default_buffer_prototype

import sciencecodec
from sciencecodec.interface import PREFIX_BYTES, header_bytes, prefix_bytes

from ...datasets.regions import grid_shape
from ...datasets.zarr_keys import key_of
from ...internals import sync

_FIRST_REQUEST = 256  # Bytes. They hold most headers, other than those with many layers.
_ABSENT = 2**64 - 1
_CRC_BYTES = 4  # After a shard's index.

Place = tuple[int, ...]


class _Extent(NamedTuple):
    """Where a chunk's bytes lie in a store."""

    key: str
    offset: int
    length: float  # Infinite if the chunk is a whole object.


class StoredChunks:
    """Reads the chunks of an array to which our codec alone was applied."""

    def __init__(self, array: "zarr.Array[Any]") -> None:
        self._array = array

    def headers(self) -> Iterator[bytes]:
        """Yield the start of each stored chunk, as far as the end of its header at least."""
        for place in np.ndindex(*grid_shape(self._array.shape, self._array.chunks)):
            if (span := self._locate(place)) and (start := self._header(*span)):
                yield start

    def whole(self, corner: tuple[int, ...]) -> bytes | None:
        """Return the chunk that starts at the cell `corner`, or `None` if it was never written."""
        place = tuple(map(floordiv, corner, self._array.chunks))
        if (span := self._locate(place)) is None:
            return None
        key, offset, length = span
        is_part = length < math.inf
        return self._get(key, RangeByteRequest(offset, offset + int(length)) if is_part else None)

    def prefix(self, place: Place, abs_error: float) -> bytes | None:
        """Return the layers that give `abs_error`, or `None` if the chunk was never written."""
        span = self._locate(place)
        if span is None or (start := self._header(*span)) is None:
            return None
        return self._extended(*span, start, prefix_bytes(start, abs_error))

    def _header(self, key: str, offset: int, most: float) -> bytes | None:
        start = self._get(key, RangeByteRequest(offset, offset + int(min(_FIRST_REQUEST, most))))
        if start is None or len(start) < PREFIX_BYTES:
            return start
        return self._extended(key, offset, most, start, header_bytes(start))

    def _extended(self, key: str, offset: int, most: float, start: bytes, length: int) -> bytes:
        if len(start) >= (length := int(min(length, most))):
            return start
        return start + (
            self._get(key, RangeByteRequest(offset + len(start), offset + length)) or b""
        )

    def _locate(self, place: Place) -> _Extent | None:
        """Return where a chunk lies, or `None` if its shard lacks it or is absent."""
        array = self._array
        counts = tuple(map(floordiv, array.shards or array.chunks, array.chunks))
        outer = tuple(map(floordiv, place, counts))
        key = f"{array.path}/{key_of(array, outer)}".lstrip("/")
        if not array.shards:
            return _Extent(key, 0, math.inf)
        if (index := self._shard_index(key, counts)) is None:
            return None
        offset, length = index[tuple(np.mod(place, counts))].tolist()
        return None if offset == _ABSENT else _Extent(key, offset, length)

    def _shard_index(self, key: str, counts: Place) -> Any:
        sharding: Any = self._array.metadata.codecs[0]  # type: ignore[union-attr]
        about = sharding.to_dict()["configuration"]
        checked = any(codec["name"] == "crc32c" for codec in about["index_codecs"])
        size = 16 * math.prod(counts)
        length = size + _CRC_BYTES * checked
        at_end = about["index_location"] == "end"
        data = self._get(key, SuffixByteRequest(length) if at_end else RangeByteRequest(0, length))
        if data is None:
            return None
        if len(data) != length or (checked and data[size:] != _checksum(data[:size])):
            raise sciencecodec.CorruptDataError(f"the index of shard {key} is damaged")
        return np.frombuffer(data[:size], "<u8").reshape(*counts, 2)

    def _get(self, key: str, part: ByteRequest | None) -> bytes | None:
        buffer = sync(self._array.store.get(key, default_buffer_prototype(), part))
        return None if buffer is None else buffer.to_bytes()


def join_shard(array: "zarr.Array[Any]", chunks: list[tuple[tuple[int, ...], bytes]]) -> bytes:
    """Return a shard in zarr's default layout, from its chunks and the cells where they start."""
    counts = np.floor_divide(array.shards or array.chunks, array.chunks)
    index, offset = np.full((*counts, 2), _ABSENT, "<u8"), 0
    for corner, data in chunks:
        index[tuple(np.floor_divide(corner, array.chunks) % counts)] = offset, len(data)
        offset += len(data)
    return b"".join([*(data for _, data in chunks), index.tobytes(), _checksum(index.tobytes())])


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CRC_BYTES, "little")
