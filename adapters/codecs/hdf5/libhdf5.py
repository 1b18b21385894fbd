"""Call the HDF5 libraries in this process through ctypes. netCDF4 and h5py may each bring one."""

import ctypes
from ctypes import (
    POINTER,
    c_char_p,
    c_int,
    c_int64,
    c_size_t,
    c_ssize_t,
    c_uint,
    c_uint64,
    c_void_p,
)
from functools import cache
from typing import Any

import h5py
import numpy as np

from ...internals import netcdf_extension
from .linking import linked_library
from .parameters import FILTER_ID, MOST_WORDS

Id = c_int64
Words = POINTER(c_uint)
SetLocal = ctypes.CFUNCTYPE(c_int, Id, Id, Id)
Filter = ctypes.CFUNCTYPE(
    c_size_t, c_uint, c_size_t, Words, c_size_t, POINTER(c_size_t), POINTER(c_void_p)
)

DECODING = 0x100  # H5Z_FLAG_REVERSE
_MANDATORY = 0
_INTEGER, _FLOAT, _ENUM = 0, 1, 8  # Classes of type.
_LITTLE_ENDIAN, _BIG_ENDIAN = 0, 1
_EXPONENT_BIASES = {2: 15, 4: 127, 8: 1023}  # Of IEEE 754's floats, by their size.
_EVERY_FILE, _DATASETS = 0x1F, 0x02
_MOST_AXES = 32

_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "H5allocate_memory": (c_void_p, c_size_t, ctypes.c_bool),
    "H5free_memory": (c_int, c_void_p),
    "H5Dflush": (c_int, Id),
    "H5Fget_obj_count": (c_ssize_t, Id, c_uint),
    "H5Fget_obj_ids": (c_ssize_t, Id, c_uint, c_size_t, c_void_p),
    "H5Pfill_value_defined": (c_int, Id, c_void_p),
    "H5Pget_chunk": (c_int, Id, c_int, c_void_p),
    "H5Pget_fill_value": (c_int, Id, Id, c_void_p),
    "H5Pget_filter2": (c_int, Id, c_uint, c_void_p, c_void_p, Words, c_size_t, c_void_p, c_void_p),
    "H5Pmodify_filter": (c_int, Id, c_int, c_uint, c_size_t, Words),
    "H5Tget_class": (c_int, Id),
    "H5Tget_ebias": (c_size_t, Id),
    "H5Tget_precision": (c_size_t, Id),
    "H5Tget_order": (c_int, Id),
    "H5Tget_sign": (c_int, Id),
    "H5Tget_size": (c_size_t, Id),
    "H5Zregister": (c_int, c_void_p),
}


class _FilterClass(ctypes.Structure):
    """HDF5's `H5Z_class2_t`."""

    _fields_ = (
        ("version", c_int),
        ("id", c_int),
        ("encoder_present", c_uint),
        ("decoder_present", c_uint),
        ("name", c_char_p),
        ("can_apply", c_void_p),
        ("set_local", SetLocal),
        ("filter", Filter),
    )


def as_words(words: tuple[int, ...]) -> tuple[Any, Any]:
    """Return a filter's parameters as C takes them: a count and an array."""
    return c_size_t(len(words)), (c_uint * len(words))(*words)


class Hdf5Library:
    """The HDF5 library that an extension module uses, and its netCDF library if it has one."""

    def __init__(self, extension: str) -> None:
        self._extension, self.calls = extension, linked_library(extension, "H5Zregister")
        self.failed_to_write = False
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(self.calls, name)
            function.restype, function.argtypes = result, arguments

    def call_netcdf(self, name: str, *arguments: Any) -> None:
        """Call a function of the netCDF library. Raises as netCDF4-python does."""
        netcdf = linked_library(self._extension, "nc_strerror")
        if status := getattr(netcdf, name)(*arguments):
            netcdf.nc_strerror.restype = c_char_p
            raise RuntimeError(netcdf.nc_strerror(status).decode())

    def register(self, name: bytes, set_local: Any, run: Any) -> None:
        """Register our filter's id with these two callbacks."""
        entry = _FilterClass(1, FILTER_ID, 1, 1, name, None, SetLocal(set_local), Filter(run))
        # HDF5 keeps these pointers after Python has begun to free everything.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(entry))
        if self.calls.H5Zregister(ctypes.byref(entry)) < 0:
            raise OSError("HDF5 refused to register the sciencecodec filter")

    def first_filter(self, properties: int) -> tuple[int, list[int]]:
        """Return the id and the parameters of the first filter in a dataset's properties."""
        count, words = as_words((0,) * MOST_WORDS)
        number = self.calls.H5Pget_filter2(
            properties, 0, None, ctypes.byref(count), words, 0, None, None
        )
        return number, words[: count.value]

    def set_parameters(self, properties: int, words: tuple[int, ...]) -> None:
        """Set our filter's parameters, and make it mandatory.

        If an optional filter fails, HDF5 stores the raw chunk.
        """
        if self.calls.H5Pmodify_filter(properties, FILTER_ID, _MANDATORY, *as_words(words)) < 0:
            raise OSError("HDF5 refused the filter's parameters")

    def chunk_shape(self, properties: int) -> tuple[int, ...]:
        """Return the shape of the chunks in a dataset's properties."""
        sizes = (c_uint64 * _MOST_AXES)()
        return tuple(sizes[: self.calls.H5Pget_chunk(properties, _MOST_AXES, sizes)])

    def dtype(self, kind: int) -> np.dtype[Any]:
        """Return an HDF5 type's dtype. Raises unless it is an integer, a float or an enum."""
        family, size = self.calls.H5Tget_class(kind), self.calls.H5Tget_size(kind)
        if family not in (_INTEGER, _FLOAT, _ENUM) or size not in (1, 2, 4, 8):
            raise TypeError("the filter takes only integers and floats")
        if family == _FLOAT:
            letter = "f" if self.takes_bound(kind) else "u"  # Other floats are just their bits.
        else:
            letter = "i" if self.calls.H5Tget_sign(kind) else "u"
        order = ">" if self.calls.H5Tget_order(kind) == _BIG_ENDIAN else "<"
        return np.dtype(f"{order}{letter}{size}")

    def takes_bound(self, kind: int) -> bool:
        """Whether a type holds the numbers that its dtype does, unlike an enum or bfloat16."""
        family, size = self.calls.H5Tget_class(kind), self.calls.H5Tget_size(kind)
        if family == _FLOAT and self.calls.H5Tget_ebias(kind) != _EXPONENT_BIASES.get(size):
            return False
        has_order = size == 1 or self.calls.H5Tget_order(kind) in (_LITTLE_ENDIAN, _BIG_ENDIAN)
        return bool(family != _ENUM and has_order and self.calls.H5Tget_precision(kind) == 8 * size)

    def fill_value(self, properties: int, kind: int) -> Any:
        """Return the fill value in a dataset's properties, or zero if there is none."""
        fill, state = np.zeros(1, self.dtype(kind)), c_int(0)
        self.calls.H5Pfill_value_defined(properties, ctypes.byref(state))
        if state.value > 0:
            self.calls.H5Pget_fill_value(properties, kind, fill.ctypes.data)
        return fill[0]

    def replace_buffer(self, buffer: Any, size: Any, data: Any) -> int:
        """Hand HDF5 a copy of `data` in place of a filter's input buffer. Returns its length."""
        content = np.frombuffer(data, np.uint8)
        address = self.calls.H5allocate_memory(len(content), False)
        if not address:
            raise MemoryError(f"HDF5 could not allocate {len(content)} bytes")
        ctypes.memmove(address, content.ctypes.data, len(content))
        self.calls.H5free_memory(buffer[0])
        buffer[0], size[0] = address, len(content)
        return len(content)

    def prepare_for_exit(self) -> None:
        """Flush every open dataset while Python still runs.

        HDF5 flushes open files after Python has gone, when the filter can no longer run.
        """
        count = max(self.calls.H5Fget_obj_count(_EVERY_FILE, _DATASETS), 0)
        datasets = (Id * count)()
        if count:
            count = self.calls.H5Fget_obj_ids(_EVERY_FILE, _DATASETS, count, datasets)
        for dataset in datasets[:count]:
            self.calls.H5Dflush(dataset)
        if self.failed_to_write:
            # It will try those chunks again, so leave it a C function that returns 0 for failure.
            # H5open does so, and nothing else, in a library that is open.
            self.register(b"sciencecodec", 0, ctypes.cast(self.calls.H5open, c_void_p).value)


@cache
def netcdf_library() -> Hdf5Library:
    """Return the HDF5 library that netCDF4 uses."""
    return Hdf5Library(netcdf_extension())


@cache
def h5py_library() -> Hdf5Library:
    """Return the HDF5 library that h5py uses."""
    return Hdf5Library(h5py.h5z.__file__)
