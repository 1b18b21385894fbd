"""Read a netCDF-3 file as stored variables."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import netCDF4
import numpy as np
from xarray.backends import CachingFileManager

from ...codecs.hdf5.libhdf5 import netcdf_library
from ...datasets.conventions import default_fills, exact_fill, without_bookkeeping
from ...datasets.forms import AttributeForm, StoredType, char_form, make_form, values_of
from ...datasets.model import Group, LazyArray, Region, Storage, Tree, Variable
from ...datasets.regions import index_ranges
from ...internals import netcdf_group_id, netcdf_variable_id
from ..hdf5.locking import LIBRARY_LOCK, closing_under_lock
from .classic_length import check_length

_GLOBAL = -1  # The library's number for the file, where it expects a variable's.


@contextmanager
def read_classic(path: str) -> Iterator[Tree]:
    """Yield a file's tree, whose values can be read until the `with` statement ends."""
    check_length(path)
    with closing_under_lock(CachingFileManager(_open, path, mode="r")) as file:
        try:
            with LIBRARY_LOCK, file.acquire_context() as root:
                group = _read_group(file, root)
        except (AttributeError, OSError, RuntimeError, UnicodeError) as error:
            raise OSError(f"cannot read {path} as netCDF: {error}") from None
        yield [group]


def _open(path: str, mode: Any) -> Any:
    """Open a file with netCDF4. Latin-1 passes on the bytes of a name that is not UTF-8."""
    return netCDF4.Dataset(os.fsencode(path).decode("latin-1"), mode, encoding="latin-1")


def _read_group(file: CachingFileManager[Any], root: Any) -> Group:
    forms = _attributes(root, _GLOBAL)
    return Group(
        "",
        values_of(forms),
        {name: len(dim) for name, dim in root.dimensions.items()},
        [name for name, dim in root.dimensions.items() if dim.isunlimited()],
        [_read_variable(file, source) for source in root.variables.values()],
        forms,
    )


def _attributes(node: Any, number: int) -> dict[str, AttributeForm]:
    forms = {}
    for name in without_bookkeeping(dict.fromkeys(node.ncattrs())):
        if isinstance(value := node.getncattr(name), str | bytes):
            forms[name] = char_form(_stored_text(netcdf_group_id(node), number, name.encode()))
        else:
            cells = np.ravel(value)
            forms[name] = make_form(StoredType(cells.dtype), cells if cells.size else None)
    return forms


def _stored_text(*attribute: Any) -> bytes:
    """Return a text attribute's exact bytes, from the C library.

    netCDF4-python would drop NULs, and replace what is not UTF-8.
    """
    length = ctypes.c_size_t()
    netcdf_library().call_netcdf("nc_inq_attlen", *attribute, ctypes.byref(length))
    text = ctypes.create_string_buffer(length.value + 1)
    netcdf_library().call_netcdf("nc_get_att_text", *attribute, text)
    return text.raw[: length.value]


def _read_variable(file: CachingFileManager[Any], source: Any) -> Variable:
    dtype = np.dtype(source.dtype).newbyteorder("=")
    forms = _attributes(source, netcdf_variable_id(source))
    data = LazyArray(source.shape, dtype, partial(_read_values, file, source.name, dtype))
    variable = Variable(source.name, tuple(source.dimensions), data, values_of(forms), forms=forms)
    if (fill := exact_fill(variable)) is None:
        fill = np.array(netCDF4.default_fillvals[dtype.str[1:]], dtype)
        variable.sentinels = (fill.item(),) if dtype.kind in "iu" else default_fills(dtype)
    variable.storage = Storage(fill=fill)
    return variable


def _read_values(file: CachingFileManager[Any], name: str, dtype: Any, region: Region) -> Any:
    """Read a region through netCDF-C: netCDF4-python would copy each value once more."""
    with LIBRARY_LOCK, file.acquire_context() as root:
        source = root.variables[name]
        spans = index_ranges(region, source.shape)
        values = np.empty([len(span) for span in spans], dtype)
        sizes = ctypes.c_size_t * len(spans)
        box = sizes(*(span.start for span in spans)), sizes(*values.shape)
        ids = netcdf_group_id(source), netcdf_variable_id(source)
        netcdf_library().call_netcdf("nc_get_vara", *ids, *box, ctypes.c_void_p(values.ctypes.data))
    return values
