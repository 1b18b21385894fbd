"""Read stored chunks straight from HDF5, and decode them outside its lock."""

import math
import os
import posixpath
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import h5py
import netCDF4
import numpy as np
from xarray.backends import CachingFileManager

from sciencecodec import CorruptDataError
from sciencecodec.interface import decompress_into, header_bytes, tile_overlaps

from ...codecs.configuration import Configuration
from ...codecs.hdf5.filter import decode_chunk, register_filter
from ...codecs.hdf5.parameters import FILTER_ID, Parameters
from ...datasets.forms import to_bytes
from ...datasets.origin import Origin
from .locking import LIBRARY_LOCK

_DEFLATED = ([h5py.h5z.FILTER_DEFLATE], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE])
_WORTH_A_THREAD = 1 << 17  # Bytes in a chunk.


class FilterEntry(NamedTuple):
    """One filter in a dataset's pipeline."""

    number: int  # Its id.
    words: tuple[int, ...]  # Its parameters.
    name: str


class StoredChunk(NamedTuple):
    """A chunk as it lies in the file."""

    skipped: int  # A bit for each filter that was not applied to it.
    data: bytes


def open_hdf5(path: str) -> CachingFileManager[Any]:
    """Return a handle that opens the file on demand, also after it has gone to a worker."""
    return CachingFileManager(_open_with_filters, path, mode="r")


def _open_with_filters(path: str, mode: str) -> Any:
    _load_filters()
    # HDF5 2 would copy chunks of up to 8 MB through a cache, which does not outlive one read.
    return h5py.File(path, mode, rdcc_nbytes=1 << 20)


@cache
def _load_filters() -> None:
    """Register our filter, and the zstd, bzip2 and Blosc of netCDF4's wheel.

    This does not depend on the plugin path.
    """
    register_filter()
    if os.path.isdir(folder := os.path.join(os.path.dirname(netCDF4.__file__), "plugins")):
        h5py.h5pl.append(os.fsencode(folder))


def dataset_of(file: Any, path: str) -> Any:
    """Return the h5py dataset of the netCDF variable at `path`.

    netCDF renames a variable that shares its name with a dimension which it does not index.
    """
    group, name = posixpath.split(path)
    renamed = posixpath.join("/", group, f"_nc4_non_coord_{name}")
    return file[to_bytes(renamed if to_bytes(renamed) in file.id else path)]


def filters_of(dataset: Any) -> list[FilterEntry]:
    """Return a dataset's filters, in the order in which they are applied."""
    properties = dataset.id.get_create_plist()
    filters = map(properties.get_filter, range(properties.get_nfilters()))
    return [
        FilterEntry(number, words, name.decode(errors="replace"))
        for number, _, words, name in filters
    ]


def filter_ids(dataset: Any) -> list[int]:
    """Return the ids of a dataset's filters, in the order in which they are applied."""
    return [each.number for each in filters_of(dataset)]


def codec_of(dataset: Any) -> Configuration | None:
    """Return the configuration of our filter on a dataset, or `None` if it has no such filter."""
    ours = (each.words for each in filters_of(dataset) if each.number == FILTER_ID)
    return next((Parameters.from_words(words).configuration for words in ours), None)


def has_only_our_filter(dataset: Any) -> bool:
    """Whether a dataset's chunks are ours, with no other filter before or after."""
    return filter_ids(dataset) == [FILTER_ID]


def is_worth_decoding(dataset: Any) -> bool:
    """Whether `ChunkValues` can read a dataset, and gains by it."""
    numbers = filter_ids(dataset)
    is_large = math.prod(dataset.chunks) * dataset.dtype.itemsize >= _WORTH_A_THREAD
    return numbers == [FILTER_ID] or (numbers in _DEFLATED and is_large)


def stored_chunk(dataset: Any, corner: tuple[int, ...]) -> StoredChunk | None:
    """Return the chunk that starts at a cell, if it is stored. The caller holds the lock."""
    inside = all(at < size for at, size in zip(corner, dataset.shape, strict=True))
    try:
        return StoredChunk(*dataset.id.read_direct_chunk(corner)) if inside else None
    except (OSError, RuntimeError):
        # Asking first would search the whole index for every chunk.
        if dataset.id.get_chunk_info_by_coord(corner).byte_offset is None:
            return None
        raise


def origin_of(dataset: Any, values: Any) -> Origin | None:
    """Describe a dataset's chunks, if our filter alone made them. The caller holds the lock."""
    if not (has_only_our_filter(dataset) and (codec := codec_of(dataset))):
        return None
    place, fill = (dataset.file.filename, dataset.name), np.array(dataset.fillvalue, dataset.dtype)
    read, headers = partial(_read_chunk, *place), partial(_read_headers, *place)
    return Origin(codec.settings, dataset.chunks, fill, read, headers, values)


def _read_headers(file: str, path: str) -> list[bytes]:
    corners: list[tuple[int, ...]] = []
    with LIBRARY_LOCK, h5py.File(file) as root:
        root[path].id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        chunks = (root[path].id.read_direct_chunk(corner)[1] for corner in corners)
        return [data[: header_bytes(data)] for data in chunks]


def _read_chunk(file: str, path: str, corner: tuple[int, ...]) -> bytes | None:
    """Return a chunk's bytes, unless it is absent or skipped a filter.

    It leaves no file open: nobody could close it after a write that was deferred.
    """
    with LIBRARY_LOCK, h5py.File(file) as root:
        skipped, data = (path in root and stored_chunk(root[path], corner)) or (True, b"")
    return None if skipped else data


class ChunkValues:
    """A lazy array that decodes a dataset's chunks itself, in parallel and outside the lock.

    The dataset is under our filter, or under deflate. It takes forward slices and integers.
    """

    def __init__(self, file: CachingFileManager[Any], path: str, shape: tuple[int, ...]) -> None:
        """Read the dataset's layout. The caller holds the lock."""
        self.file, self.path, self.shape = file, path, shape
        with file.acquire_context() as root:
            dataset = dataset_of(root, path)
            self._chunks, self._stored = dataset.chunks, np.dtype(dataset.dtype.str)
            self._fill, self._filters = dataset.fillvalue, filter_ids(dataset)
        self.dtype = self._stored.newbyteorder("=")

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        picks = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        result = np.empty([len(span) for span in spans], self.dtype)
        overlaps = [
            tile_overlaps(span, size) for span, size in zip(spans, self._chunks, strict=True)
        ]

        def copy(number: int) -> None:
            place = np.unravel_index(number, [len(each) for each in overlaps])
            corner, source, target = zip(*map(list.__getitem__, overlaps, place), strict=True)
            self._read(corner, source, result[target])

        numbers = range(math.prod(map(len, overlaps)))
        # Any other thread is one of Dask's, which are parallel already.
        if len(numbers) > 1 and threading.current_thread() is threading.main_thread():
            with ThreadPoolExecutor() as pool:
                list(pool.map(copy, numbers))
        else:
            list(map(copy, numbers))
        return result.reshape([len(pick) for pick in picks if isinstance(pick, range)])

    def _read(self, corner: tuple[int, ...], source: Any, target: Any) -> None:
        """Fill `target` with a part of a chunk."""
        with LIBRARY_LOCK, self.file.acquire_context() as root:
            stored = stored_chunk(dataset_of(root, self.path), corner)
        if stored is None:
            target[...] = self._fill
            return
        skipped, data = stored
        nbytes = math.prod(self._chunks) * self._stored.itemsize
        is_whole = target.shape == self._chunks and target.flags.c_contiguous
        try:
            if is_whole and self._filters == [FILTER_ID] and self._stored.isnative and not skipped:
                decompress_into(data, target.reshape(-1).view(np.uint8))
                return
            for position, number in reversed(list(enumerate(self._filters))):
                if not skipped >> position & 1:
                    data = _undo_filter(number, data, nbytes, self._stored.itemsize)
        except (CorruptDataError, zlib.error) as error:
            raise CorruptDataError(f"variable {self.path!r}, at {corner}: {error}") from None
        target[...] = np.frombuffer(data, self._stored).reshape(self._chunks)[source]


def _undo_filter(number: int, data: Any, nbytes: int, itemsize: int) -> Any:
    if number == FILTER_ID:
        return decode_chunk(data, nbytes)
    if number == h5py.h5z.FILTER_DEFLATE:
        inflater = zlib.decompressobj()
        if len(data := inflater.decompress(data, nbytes + 1)) != nbytes or not inflater.eof:
            raise CorruptDataError(f"the chunk does not hold {nbytes} bytes")
        return data
    cells = np.empty((nbytes // itemsize, itemsize), np.uint8)
    for byte, plane in enumerate(np.frombuffer(data, np.uint8).reshape(itemsize, -1)):
        cells[:, byte] = plane
    return cells
