"""Encode, store and check one array's objects, which are its chunks or its shards."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from ...codecs.configuration import Configuration
from ...codecs.filters import rounding_of
from ...codecs.zarr2 import NumcodecsCodec
from ...codecs.zarr3 import ZarrCodec
from ...datasets.model import Region
from ...datasets.regions import (
    corner_of,
    grid_shape,
    overlap,
    padded,
    place_of,
    shifted,
    touched_boxes,
    within,
)
from ...datasets.zarr_keys import key_of
from ...writing.copies import Copier
from ...writing.objects import Objects
from .chunks import join_shard
from .digest import ObjectSum

# Whatever zarr's global settings say. A chunk that is absent is then lost or was never written.
_CONFIG: Any = {"order": "C", "write_empty_chunks": True}


class InspectedObject(NamedTuple):
    """What was found of one chunk or shard."""

    box: Region  # Its cells.
    sum: ObjectSum | None  # `None` if it is not stored.
    damage: str | None


def _all_codecs(holder: Any) -> list[Any]:
    get = holder.get if isinstance(holder, dict) else lambda key: getattr(holder, key)
    keys = "filters", "serializer", "compressors"
    return [codec for key in keys for codec in np.ravel(np.array(get(key), object))]


def find_codec(holder: Any) -> ZarrCodec | NumcodecsCodec | None:
    """Return our codec in a zarr array, or in xarray's encoding of one."""
    return next((c for c in _all_codecs(holder) if isinstance(c, ZarrCodec | NumcodecsCodec)), None)


def codecs_of(holder: Any) -> tuple[Configuration | None, tuple[Configuration, ...]]:
    """Return the configurations of our codec and lossy filters, in an array or an encoding."""
    codec = find_codec(holder)
    filters = tuple(filter(None, map(rounding_of, _all_codecs(holder))))
    return codec.configuration if codec else None, filters


def has_our_codec_alone(array: "zarr.Array[Any]") -> bool:
    """Whether an array has our codec, and no other filter or compressor."""
    codecs = [*array.filters, *filter(None, [array.serializer]), *array.compressors]
    return len(codecs) == 1 and isinstance(codecs[0], ZarrCodec | NumcodecsCodec)


def has_plain_chunks(array: "zarr.Array[Any]") -> bool:
    """Whether its chunks are what our codec makes of C-ordered values, as in any container."""
    is_c_order = getattr(array.metadata, "order", "C") == "C"
    return bool(array.ndim) and has_our_codec_alone(array) and is_c_order


def padding_of(array: "zarr.Array[Any]") -> Any:
    """Return the value with which zarr pads the chunks at an array's edges."""
    fill = np.zeros((), array.dtype) if array.fill_value is None else array.fill_value
    return np.array(fill, array.dtype)


def unit_of(array: "zarr.Array[Any]") -> tuple[int, ...]:
    """Return the shape of a stored object: a shard if the array has them, or else a chunk."""
    return tuple(max(size, 1) for size in array.shards or array.chunks)


def grid_of(array: "zarr.Array[Any]") -> tuple[int, ...]:
    """Return the number of stored objects along each axis."""
    return grid_shape(array.shape, unit_of(array))


def objects_of(array: "zarr.Array[Any]") -> Objects:
    """Return the objects under an array's own prefix."""
    return Objects(array.store, array.path)


def has_object(array: "zarr.Array[Any]", place: tuple[int, ...]) -> bool:
    """Whether the store holds the chunk or shard at an index of the array's grid."""
    return objects_of(array).exists(key_of(array, place))


def attach(array: "zarr.Array[Any]", objects: Objects) -> "zarr.Array[Any]":
    """Return the array that has this one's metadata, and its chunks in `objects`."""
    path = StorePath(objects.store, objects.prefix)
    metadata: Any = array.metadata
    attached = zarr.Array(zarr.AsyncArray(metadata, path, _CONFIG))
    # In format 2, zarr does not tell our codec how large a chunk is.
    if isinstance(codec := find_codec(attached), NumcodecsCodec):
        # A filter before it may widen the values.
        itemsize = attached.dtype.itemsize if has_our_codec_alone(attached) else 16
        codec.size_limit = int(np.prod(attached.chunks)) * itemsize
    return attached


def _in_memory(array: "zarr.Array[Any]", key: str, data: bytes | None) -> tuple[Any, Any]:
    """Return a copy of the array that holds one object at most, and its store's content."""
    held = {} if data is None else {key: default_buffer_prototype().buffer.from_bytes(data)}
    return attach(array, Objects(MemoryStore(held))), held


def damage_in(array: "zarr.Array[Any]", box: Region, data: bytes) -> str | None:
    """Return why the bytes are not a whole object for the cells in `box`, or `None` if they are."""
    if not data:
        return "is empty"
    try:
        _in_memory(array, key_of(array, place_of(box, unit_of(array))), data)[0][box]
    except Exception as error:  # Each compressor has its own way to say so.
        return f"is damaged: {error}"
    return None


def inspect_objects(
    array: "zarr.Array[Any]", decodes: bool, region: Region, _values: Any = None
) -> list[InspectedObject]:
    """Read each object in `region`, and return its checksum and any damage.

    Damage is looked for only if it `decodes`.
    """
    found = []
    for box in touched_boxes(region, unit_of(array), array.shape):
        data = objects_of(array).get(key_of(array, place := place_of(box, unit_of(array))))
        damage = damage_in(array, box, data) if decodes and data is not None else None
        found.append(
            InspectedObject(box, None if data is None else ObjectSum.of(place, data), damage)
        )
    return found


class BlockWriter:
    """Stores a variable's blocks one object at a time, so that a task needs little memory."""

    def __init__(self, array: "zarr.Array[Any]", objects: Objects, start: tuple[int, ...]) -> None:
        """Write to an array's own `objects`. `start` is the cell at which the variable goes."""
        self.array, self.objects, self.start = array, objects, start
        self.copier: Copier | None = None
        self.kept: Any = None  # Flags for the objects that an earlier attempt finished.
        self._process = None if objects.is_shared else os.getpid()
        is_direct = not array.shards and array.dtype.kind in "iuf" and array.dtype.isnative
        self._codec = codecs_of(array)[0] if is_direct and has_plain_chunks(array) else None

    def __getstate__(self) -> dict[str, Any]:
        if self._process:
            raise TypeError(f"Dask's workers cannot write to a {type(self.objects.store).__name__}")
        return self.__dict__

    def parts(self, region: Region) -> Iterator[tuple[Region, Region]]:
        """Yield the box of each object to store for a block, and the block's part of that box."""
        cells, unit = shifted(region, self.start), unit_of(self.array)
        for box in touched_boxes(cells, unit, self.array.shape):
            if self.kept is None or not self.kept[place_of(box, unit)]:
                yield box, overlap(box, cells)

    def has_work(self, region: Region) -> bool:
        """Whether a block has any object that is still to be stored."""
        return next(self.parts(region), None) is not None

    def __call__(self, region: Region, values: Any) -> list[ObjectSum]:
        """Encode and store a block's objects, and return their checksums."""
        sums = []
        for box, part in self.parts(region):
            own = None if values is None else values[within(part, shifted(region, self.start))]
            key = key_of(self.array, place := place_of(box, unit_of(self.array)))
            self.objects.put(key, data := self._encode(key, box, part, own))
            sums.append(ObjectSum.of(place, data))
        return sums

    def _encode(self, key: str, box: Region, part: Region, values: Any) -> bytes:
        array = self.array
        if self.copier:
            chunks = [(corner_of(each), data) for each, data in self.copier(part, values)]
            return join_shard(array, chunks) if array.shards else chunks[0][1]
        if self._codec and part == box:
            # zarr would pad the chunk on its event loop, which all threads share.
            fill = padding_of(array)
            return self._codec.keeping(fill).encode(padded(values, array.chunks, fill))
        scratch, held = _in_memory(array, key, None if part == box else self.objects.get(key))
        if codec := find_codec(scratch):  # Our writers refuse to rewrite a write-once chunk.
            object.__setattr__(codec, "is_stored", False)
        scratch[part] = values
        return bytes(held[key].to_bytes())
