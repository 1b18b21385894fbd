"""Read stored chunks straight from HDF5, and decode them outside its lock."""

import math
import posixpath
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import h5py
import numpy as np
from xarray.backends import CachingFileManager
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from sciencecodec import CorruptDataError, Settings
from sciencecodec.regions import tile_overlaps

from ..datasets.origin import Origin
from .filter import decode_chunk
from .parameters import FILTER_ID, Parameters

# Neither netCDF nor HDF5 is safe under threads, and xarray may be reading through them too.
LIBRARY_LOCK: Any = NETCDF4_PYTHON_LOCK


def open_hdf5(path: str) -> CachingFileManager[Any]:
    return CachingFileManager(h5py.File, path, mode="r")


def dataset_of(file: Any, path: str) -> Any:
    """netCDF renames a variable that shares its name with a dimension which it does not index."""
    group, name = posixpath.split(path)
    renamed = posixpath.join("/", group, f"_nc4_non_coord_{name}")
    return file[renamed if renamed in file else path]


def filters_of(dataset: Any) -> list[tuple[int, tuple[int, ...], str]]:
    """Each filter's id, parameters and name."""
    properties = dataset.id.get_create_plist()
    filters = map(properties.get_filter, range(properties.get_nfilters()))
    return [(number, words, name.decode(errors="replace")) for number, _, words, name in filters]


def filter_settings(dataset: Any) -> Settings | None:
    ours = (words for number, words, _ in filters_of(dataset) if number == FILTER_ID)
    return next((Parameters.from_words(words).settings for words in ours), None)


def has_only_our_filter(dataset: Any) -> bool:
    return [number for number, _, _ in filters_of(dataset)] == [FILTER_ID]


def stored_chunks(dataset: Any) -> Iterator[bytes]:
    """The caller holds the lock."""
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    for corner in corners:
        yield dataset.id.read_direct_chunk(corner)[1]


def _stored_chunk(dataset: Any, corner: tuple[int, ...]) -> tuple[int, bytes] | None:
    """Return the mask of skipped filters, and the bytes. The caller holds the lock."""
    inside = all(at < size for at, size in zip(corner, dataset.shape, strict=True))
    try:
        return dataset.id.read_direct_chunk(corner) if inside else None
    except (OSError, RuntimeError):
        # Asking first would search the whole index for every chunk.
        if dataset.id.get_chunk_info_by_coord(corner).byte_offset is None:
            return None
        raise


def origin_of(dataset: Any, values: Any = None) -> Origin | None:
    """Describe a dataset's chunks, if our filter alone made them. The caller holds the lock."""
    if not (has_only_our_filter(dataset) and (settings := filter_settings(dataset))):
        return None
    read = partial(_read_chunk, dataset.file.filename, dataset.name)
    return Origin(settings, dataset.chunks, dataset.dtype.type(dataset.fillvalue), read, values)


def find_origin(file: str, path: str, shape: tuple[int, ...]) -> Origin | None:
    """Look in a file for a variable of this shape, at `path` from the root or from any group."""
    with LIBRARY_LOCK, h5py.File(file) as root:

        def match(name: str) -> Origin | None:
            is_found = f"/{name}".endswith(f"/{path}") and getattr(root[name], "shape", ()) == shape
            return origin_of(root[name]) if is_found else None

        return match(path) if path in root else root.visit(match)


def _read_chunk(file: str, path: str, corner: tuple[int, ...]) -> bytes | None:
    """Leaves no file open: nobody could close it after a write that was deferred."""
    with LIBRARY_LOCK, h5py.File(file) as root:
        skipped, data = (path in root and _stored_chunk(root[path], corner)) or (True, b"")
    return None if skipped else data


class CodedValues:
    """A variable that our filter compressed. It slices with forward slices and with integers."""

    def __init__(self, file: CachingFileManager[Any], path: str, shape: tuple[int, ...]) -> None:
        """The caller holds the lock."""
        self.file, self.path, self.shape = file, path, shape
        with file.acquire_context() as root:
            dataset = dataset_of(root, path)
            self._chunks, self._stored, self._fill = (
                dataset.chunks,
                dataset.dtype,
                dataset.fillvalue,
            )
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
            result[target] = self._chunk(corner)[source]

        numbers = range(math.prod(map(len, overlaps)))
        # Any other thread is one of Dask's, which are parallel already.
        if len(numbers) > 1 and threading.current_thread() is threading.main_thread():
            with ThreadPoolExecutor() as pool:
                list(pool.map(copy, numbers))
        else:
            list(map(copy, numbers))
        return result.reshape([len(pick) for pick in picks if isinstance(pick, range)])

    def has_chunk(self, corner: tuple[int, ...]) -> bool:
        return self._stored_chunk(corner) is not None

    def _stored_chunk(self, corner: tuple[int, ...]) -> tuple[int, bytes] | None:
        with LIBRARY_LOCK, self.file.acquire_context() as root:
            return _stored_chunk(dataset_of(root, self.path), corner)

    def _chunk(self, corner: tuple[int, ...]) -> Any:
        if (stored := self._stored_chunk(corner)) is None:
            return np.broadcast_to(self._fill, self._chunks)
        skipped, data = stored
        try:
            nbytes = math.prod(self._chunks) * self._stored.itemsize
            flat = np.frombuffer(data, np.uint8) if skipped else decode_chunk(data, nbytes)
        except CorruptDataError as error:
            raise CorruptDataError(f"variable {self.path!r}, at {corner}: {error}") from None
        return flat.view(self._stored).reshape(self._chunks)
