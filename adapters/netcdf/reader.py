"""A netCDF file as stored variables."""

import ctypes
import os
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import netCDF4
import numpy as np
from xarray.backends import CachingFileManager

from ..datasets.conventions import default_fills
from ..datasets.model import Group, Tree, Variable, variables_of
from ..datasets.records import with_codec_bound
from ..datasets.report import Report, describe_variable
from .chunks import (
    LIBRARY_LOCK,
    CodedValues,
    dataset_of,
    filter_settings,
    filters_of,
    has_only_our_filter,
    open_hdf5,
    origin_of,
    stored_chunks,
)
from .filter import register_filter
from .libhdf5 import netcdf_library


@contextmanager
def read_netcdf(path: str) -> Iterator[Tree]:
    register_filter()
    file: CachingFileManager[Any] = CachingFileManager(netCDF4.Dataset, path, mode="r")
    hdf5 = open_hdf5(path)
    try:
        with LIBRARY_LOCK, file.acquire_context() as root:
            tree = list(_read_groups(file, root))
            if root.disk_format == "NETCDF3":
                _check_length(path, tree[0])
            for variable in variables_of(tree) if root.disk_format == "HDF5" else ():
                if variable.source_chunks:
                    _note_filter(variable, hdf5)
    except OSError as error:
        raise OSError(
            f"cannot read {path} as netCDF, zarr, .npy or TIFF: {error.strerror or error}"
        ) from None
    try:
        yield tree
    finally:
        with LIBRARY_LOCK:
            file.close()
            hdf5.close()


def _note_filter(variable: Variable, hdf5: CachingFileManager[Any]) -> None:
    """Record the bound of our filter, and read a variable that has no other straight from HDF5."""
    dataset = dataset_of(hdf5.acquire(), variable.path)
    variable.attrs = with_codec_bound(variable, filter_settings(dataset))
    if has_only_our_filter(dataset):
        variable.data = CodedValues(hdf5, variable.path, variable.shape)
        variable.origin = origin_of(dataset, variable.data)


def _check_length(path: str, root: Group) -> None:
    """The library reads zeros past the end of a netCDF-3 file that was cut short."""
    needed = sum(variable.nbytes for variable in root.variables)
    if (size := os.path.getsize(path)) < needed:
        raise ValueError(f"{path} is truncated: it has {size} bytes, and its values need {needed}")


def report_on_netcdf(tree: Tree, path: str) -> Report:
    if not h5py.is_hdf5(path):
        return Report({v.path: describe_variable(v, "none", v.nbytes) for v in variables_of(tree)})
    rows = {}
    with LIBRARY_LOCK, h5py.File(path) as file:
        for variable in variables_of(tree):
            dataset = dataset_of(file, variable.path)
            settings = filter_settings(dataset)
            codec = "+".join(name for _, _, name in filters_of(dataset)) or "none"
            headers = stored_chunks(dataset) if settings and settings.bits_per_value else None
            size = dataset.id.get_storage_size()
            rows[variable.path] = describe_variable(variable, codec, size, headers)
    return Report(rows)


def _attributes(node: Any) -> dict[str, Any]:
    return {name: node.getncattr(name) for name in node.ncattrs()}


def _read_groups(file: CachingFileManager[Any], group: Any) -> Iterator[Group]:
    path = group.path.strip("/")
    yield Group(
        path,
        _attributes(group),
        {name: len(dim) for name, dim in group.dimensions.items()},
        [name for name, dim in group.dimensions.items() if dim.isunlimited()],
        [_read_variable(file, posixpath.join(path, n), v) for n, v in group.variables.items()],
    )
    for child in group.groups.values():
        yield from _read_groups(file, child)


def _read_variable(file: CachingFileManager[Any], path: str, source: Any) -> Variable:
    if source.dtype is not str and not isinstance(source.datatype, np.dtype):
        kind = type(source.datatype).__name__
        raise ValueError(f"variable {path!r} has a user-defined {kind}, which cannot be copied")
    dtype = np.dtype(object if source.dtype is str else source.dtype).newbyteorder("=")
    attrs, layout = _attributes(source), source.chunking()
    return Variable(
        path,
        tuple(source.dimensions),
        _StoredValues(file, path, source.shape, dtype),
        attrs,
        tuple(layout) if isinstance(layout, list) else None,
        () if "_FillValue" in attrs else default_fills(dtype),
    )


class _StoredValues:
    def __init__(
        self, file: CachingFileManager[Any], path: str, shape: tuple[int, ...], dtype: np.dtype[Any]
    ) -> None:
        self.file, self.path, self.shape, self.dtype = file, path, shape, dtype

    def __getitem__(self, region: tuple[slice, ...]) -> Any:
        """The slices have a step of one."""
        spans = [range(size)[span] for span, size in zip(region, self.shape, strict=True)]
        with LIBRARY_LOCK, self.file.acquire_context() as root:
            source = root[self.path]
            try:
                if self.dtype.kind == "O":
                    return np.asarray(source[region or ...], self.dtype)
                return _read_into(
                    source, spans, np.empty([len(span) for span in spans], self.dtype)
                )
            except RuntimeError as error:
                raise OSError(f"cannot read variable {self.path!r}: {error}") from None


def _read_into(source: Any, spans: list[range], values: Any) -> Any:
    """netCDF4-python would copy each value once more, and a chunk cache once more again."""
    if isinstance(source.chunking(), list) and source.get_var_chunk_cache()[0]:
        source.set_var_chunk_cache(0)
    sizes = ctypes.c_size_t * len(spans)
    starts, counts = sizes(*(span.start for span in spans)), sizes(*values.shape)
    target = ctypes.c_void_p(values.ctypes.data)
    netcdf_library().call_netcdf(
        "nc_get_vara", source._grpid, source._varid, starts, counts, target
    )
    return values
