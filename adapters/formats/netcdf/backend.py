"""xarray's `engine="sciencecodec"`.

xarray imports this module whenever it looks for an engine. That registers the filter, so a plain
`xr.open_dataset` reads our files too.
"""

import os
import posixpath
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import (
    BackendArray,
    BackendEntrypoint,
    NetCDF4DataStore,
    StoreBackendEntrypoint,
)
from xarray.core import indexing

from ...codecs.hdf5.filter import register_filter
from ...internals import tree_of_groups
from ..hdf5.chunks import ChunkValues, dataset_of, has_only_our_filter, open_hdf5
from ..hdf5.locking import LIBRARY_LOCK

register_filter()

_DECODERS = (
    *("mask_and_scale", "decode_times", "concat_characters", "decode_coords", "use_cftime"),
    "decode_timedelta",
)


class _LazyValues(BackendArray):
    """Lets xarray index one of our lazy arrays."""

    def __init__(self, values: Any, file: str, name: str) -> None:
        self.source = file, name  # By which our writers find its record.
        self.values, self.shape, self.dtype = values, values.shape, values.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.values.__getitem__)


class _ShortValues:
    """A lazy array of a variable that ends before an inner dimension does, padded with its fill.

    netCDF-C would misplace its values.
    """

    def __init__(self, file: Any, path: str, shape: tuple[int, ...], dtype: Any) -> None:
        self._file, self._path, self.shape, self.dtype = file, path, shape, dtype

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        picks = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        with LIBRARY_LOCK, self._file.acquire_context() as root:
            dataset = dataset_of(root, self._path)
            values = np.full([len(span) for span in spans], dataset.fillvalue, self.dtype)
            held = dataset[tuple(slice(span.start, span.stop, span.step) for span in spans)]
        values[tuple(map(slice, held.shape))] = held
        return values.reshape([len(pick) for pick in picks if isinstance(pick, range)])


class _Store(NetCDF4DataStore):
    """An xarray store in which h5py reads our chunks, and netCDF4 all the rest."""

    hdf5: Any = None

    def open_store_variable(self, name: str, var: Any) -> Any:
        variable = super().open_store_variable(name, var)
        if not isinstance(var.chunking(), list):
            return variable
        path = posixpath.join(self.ds.path, name).strip("/")
        self.hdf5 = self.hdf5 or open_hdf5(self._filename)
        with LIBRARY_LOCK, self.hdf5.acquire_context() as root:
            dataset = dataset_of(root, path)
            if has_only_our_filter(dataset):
                values: Any = ChunkValues(self.hdf5, path, variable.shape)
            elif dataset.shape[1:] != variable.shape[1:] and dataset.dtype.kind in "iuf":
                values = _ShortValues(self.hdf5, path, variable.shape, variable.dtype)
            else:
                return variable
        variable.encoding.pop("zstd", None)  # By which our writers know netCDF4's own reads.
        lazy = indexing.LazilyIndexedArray(_LazyValues(values, self._filename, name))
        return xr.Variable(variable.dims, lazy, variable.attrs, variable.encoding)

    def close(self, **options: Any) -> None:
        if self.hdf5:
            with LIBRARY_LOCK:
                self.hdf5.close()
        super().close(**options)  # type: ignore[no-untyped-call]


class Engine(BackendEntrypoint):
    """The xarray backend that opens our netCDF files, and decodes their chunks in parallel."""

    description = (
        "Open netCDF files compressed by sciencecodec, and decode their chunks in parallel"
    )
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "group", *_DECODERS)
    supports_groups = True

    def open_dataset(
        self, filename_or_obj: Any, *, group: str | None = None, **options: Any
    ) -> Any:
        """Open one group of a local file, by default its root."""
        store = _open_store(filename_or_obj, group)
        try:
            return StoreBackendEntrypoint().open_dataset(store, **options)
        except BaseException:
            store.close()
            raise

    def open_groups_as_dict(
        self, filename_or_obj: Any, *, group: str | None = None, **options: Any
    ) -> dict[str, xr.Dataset]:
        """Open a group and all below it, by their paths from that group."""
        with _open_store(filename_or_obj, group) as store:
            root, paths = store.ds.path, list(_group_paths(store.ds))
        return {
            posixpath.normpath(f"/{posixpath.relpath(path, root)}"): self.open_dataset(
                filename_or_obj, group=path, **options
            )
            for path in paths
        }

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:
        """Open a group and all below it as a tree."""
        groups = self.open_groups_as_dict(filename_or_obj, **options)
        return tree_of_groups(groups)


def _open_store(location: Any, group: str | None) -> Any:
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"the sciencecodec engine opens paths, not {type(location).__name__}")
    path = os.path.abspath(os.path.expanduser(location))
    return _Store.open(path, group=group)  # type: ignore[no-untyped-call]


def _group_paths(group: Any) -> Iterator[str]:
    yield group.path
    for child in group.groups.values():
        yield from _group_paths(child)
