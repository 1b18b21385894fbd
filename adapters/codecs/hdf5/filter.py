"""The codec as an HDF5 filter inside this process, for netCDF4-python, h5py and h5netcdf."""

import atexit
import ctypes
import logging
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

import sciencecodec
from sciencecodec import CodecSettings, Settings
from sciencecodec.interface import choose_method

from ..configuration import Configuration
from .libhdf5 import DECODING, Hdf5Library, h5py_library, netcdf_library
from .parameters import FILTER_ID, Parameters

# HDF5 lets a filter say only that it failed.
_LOG = logging.getLogger("sciencecodec")
# The parameters of the write-once datasets that this process has made, and not yet read from. A
# chunk of any other may hold values that were decoded from it.
UNREAD_DATASETS: set[tuple[int, ...]] = set()


@cache
def register_filter() -> None:
    """Let netCDF4-python, h5py and h5netcdf use the filter. Call it before opening a file."""
    for library in (netcdf_library(), h5py_library()):
        library.register(b"sciencecodec", partial(_set_local, library), partial(_run, library))
        atexit.register(library.prepare_for_exit)


@Settings.listed_in
def filter_options(**settings: Unpack[CodecSettings]) -> dict[str, Any]:
    """Return keywords that compress h5py's `create_dataset` or h5netcdf's `create_variable`.

    The filter sees one chunk at a time, so it takes every setting but `range_error`.

    Example:
        >>> import h5py
        >>> import numpy as np
        >>> from sciencecodec.adapters import filter_options
        >>> values = np.linspace(270, 300, 6000, dtype="f4")
        >>> with h5py.File("own.h5", "w") as file:
        ...     dataset = file.create_dataset("T", data=values, **filter_options(abs_error=0.01))
    """
    if TYPE_CHECKING:  # It shows jedi the settings.
        Settings(range_error=None, **settings)
    register_filter()
    words = Parameters(Configuration(Settings.from_keywords(settings))).to_words()
    # With a chunk cache, an encode would fail only as the dataset closes, which crashes HDF5.
    return {"compression": FILTER_ID, "compression_opts": words, "rdcc_nbytes": 1}


def _set_local(library: Hdf5Library, properties: int, kind: int, _space: int) -> int:
    """Add what HDF5 knows of a new dataset to the filter's parameters."""
    try:
        first, words = library.first_filter(properties)
        if first != FILTER_ID:
            raise ValueError("the filter must come first: turn off shuffle, zlib and fletcher32")
        own, _, earlier_shape = Parameters.from_words(words)
        own = own.inherited() if earlier_shape else own
        if own.rounds and not library.takes_bound(kind):
            raise ValueError(
                "an error bound cannot apply to an enumeration, or to numbers of an unusual type"
            )
        choose_method(own.settings, dtype := library.dtype(kind))
        own = own.keeping(library.fill_value(properties, kind))
        stored = Parameters(own, dtype.str, library.chunk_shape(properties)).to_words()
        library.set_parameters(properties, stored)
        if own.settings.needs_write_once:
            UNREAD_DATASETS.add(stored)
    except BaseException as error:
        _LOG.error("sciencecodec cannot filter this dataset: %s", error)
        return -1
    return 0


def _run(
    library: Hdf5Library, flags: int, count: int, words: Any, nbytes: int, size: Any, buffer: Any
) -> int:
    """Code the chunk in HDF5's buffer, either way. Return its new length, or 0 for a failure."""
    try:
        data = np.frombuffer(ctypes.string_at(buffer[0], nbytes), np.uint8)
        stored = tuple(words[:count])
        if flags & DECODING:
            UNREAD_DATASETS.discard(stored)
            result: Any = decode_chunk(data, words[1] if count > 1 else 0)
        else:
            own, dtype, shape = Parameters.from_words(stored)
            result = own.encode(data.view(dtype).reshape(shape), stored not in UNREAD_DATASETS)
        return library.replace_buffer(buffer, size, result)
    except BaseException as error:
        library.failed_to_write |= not flags & DECODING
        _LOG.error(
            "sciencecodec cannot %s a chunk: %s", "read" if flags & DECODING else "write", error
        )
        return 0


def decode_chunk(data: Any, nbytes: int) -> Any:
    """Decode a chunk to just `nbytes` flat bytes. HDF5 would read past the end of fewer."""
    flat = sciencecodec.decompress(data, size_limit=nbytes).reshape(-1).view(np.uint8)
    if len(flat) != nbytes:
        raise sciencecodec.CorruptDataError(f"the chunk holds {len(flat)} bytes, not {nbytes}")
    return flat
