"""Stored variables to netCDF-4. Tasks compress, and this process alone touches the file."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import dask
import h5py
import netCDF4
import numpy as np

from sciencecodec import Settings
from sciencecodec.api import compress_with

from ..datasets.copies import copied_blocks
from ..datasets.disk import start_flushing
from ..datasets.layout import Layout
from ..datasets.model import Region, Tree, Variable, variables_of
from ..datasets.regions import padded, split_region, within
from ..datasets.tasks import blocks_of, run_tasks
from .chunks import LIBRARY_LOCK, dataset_of, filter_settings
from .filter import add_filter

_DEFLATE_LEVEL = 4


def write_netcdf(tree: Tree, path: str, layout: Layout, progress: bool | None) -> None:
    variables = variables_of(tree)
    coded = [each for each in variables if each.path in layout.codings and each.dims]
    with _opened(netCDF4.Dataset, path, "w") as file:
        with LIBRARY_LOCK:
            _define(file, tree, layout)
        plain = [each for each in variables if not (each.path in layout.codings and each.dims)]
        write_values(file, plain, layout, {}, progress if not coded else False)
    if coded:
        with _opened(h5py.File, path, "r+") as file:
            _write_chunks(file, path, coded, layout, progress)


def append_netcdf(tree: Tree, path: str, layout: Layout, starts: dict[str, int]) -> None:
    """Write the variables that have the dimensions in `starts`, from there on."""
    growing = [each for each in variables_of(tree) if set(starts) & set(each.dims)]
    with _opened(netCDF4.Dataset, path, "a") as file:
        write_values(file, growing, layout, starts, False)


@contextmanager
def _opened(opener: Any, path: str, mode: str) -> Iterator[Any]:
    """Both libraries report a full disk as a RuntimeError, often only on closing."""
    try:
        with LIBRARY_LOCK:
            file = opener(path, mode)
        try:
            yield file
        finally:
            with LIBRARY_LOCK:
                file.close()
    except RuntimeError as error:
        if not str(error).startswith(("NetCDF", "Can't", "Unable")):
            raise
        raise OSError(f"cannot write {path}; is the disk full? ({error})") from None


def netcdf_dtype(variable: Variable) -> Any:
    dtype = variable.dtype.newbyteorder("=") if variable.dtype.kind != "T" else variable.dtype
    if dtype.kind in "OUT" or (dtype.kind == "S" and dtype.itemsize > 1):
        return str
    if dtype.kind in "cMmV" or dtype == np.float16:
        raise ValueError(
            f"netCDF cannot hold {variable.path!r}, which is {dtype}: write zarr instead"
        )
    return np.dtype(np.int8) if dtype.kind == "b" else dtype


def _define(file: Any, tree: Tree, layout: Layout) -> None:
    for group in tree:
        node = file.createGroup(group.path) if group.path else file
        _set_attributes(node, group.attrs)
        for dim, size in group.dims.items():
            node.createDimension(dim, None if dim in group.unlimited else size)
        for variable in group.variables:
            _define_variable(node, variable, layout)


def _define_variable(node: Any, variable: Variable, layout: Layout) -> None:
    dtype, attrs = netcdf_dtype(variable), dict(variable.attrs)
    coding = layout.codings.get(variable.path) if variable.dims else None
    options: dict[str, Any] = {"fill_value": attrs.pop("_FillValue", None)}
    growing = any(_dimension(node, dim).isunlimited() for dim in variable.dims)
    if coding or (growing and len(variable.dims) > 1):
        # Only an unlimited dimension may be shorter than a chunk.
        sizes = zip(layout.plans[variable.path].chunks, variable.dims, strict=True)
        limits = ((size, _dimension(node, dim)) for size, dim in sizes)
        options["chunksizes"] = [n if dim.isunlimited() else min(n, len(dim)) for n, dim in limits]
    if coding and layout.portable:
        options |= {"compression": "zlib", "complevel": _DEFLATE_LEVEL, "shuffle": True}
    try:
        target = node.createVariable(variable.name, dtype, variable.dims, **options)
    except (OverflowError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"netCDF cannot hold variable {variable.path!r}: {error}") from None
    if coding and not layout.portable:
        add_filter(target, **coding.settings.to_dict())
    _set_attributes(target, attrs | ({"dtype": "bool"} if variable.dtype.kind == "b" else {}))


def _dimension(node: Any, name: str) -> Any:
    return node.dimensions[name] if name in node.dimensions else _dimension(node.parent, name)


def _set_attributes(node: Any, attrs: dict[str, Any]) -> None:
    for name, value in attrs.items():
        try:
            node.setncattr(name, _attribute_value(value))
        except (AttributeError, RuntimeError, TypeError, ValueError) as error:
            raise ValueError(f"netCDF cannot hold attribute {name!r}: {error}") from None


def _attribute_value(value: Any) -> Any:
    """What netCDF has no type for, such as a mapping, becomes JSON text."""
    if isinstance(value, str | bytes):
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
        return list(value)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind in "biuf" and array.ndim < 2:
        return array.astype(np.int8) if array.dtype.kind == "b" else array
    if array.dtype.kind == "U" and isinstance(value, np.ndarray) and array.ndim == 1:
        return array.tolist()
    return json.dumps(value, default=lambda item: getattr(item, "tolist", item.__str__)())


def write_values(
    file: Any,
    variables: list[Variable],
    layout: Layout,
    starts: dict[str, int],
    progress: bool | None,
) -> None:
    """Through the netCDF library, which runs any filter itself."""
    blocks = [(v, block) for v in variables for block in blocks_of(v, layout.plans[v.path].blocks)]

    def store(number: int, values: Any) -> None:
        variable, (region, _) = blocks[number]
        dtype = netcdf_dtype(variable)
        if dtype is str and values.dtype.kind == "S":
            values = np.char.decode(values, "utf-8")
        values = values.astype(object if dtype is str else dtype, copy=False)
        shifts = zip(region, (starts.get(dim, 0) for dim in variable.dims), strict=True)
        key = tuple(slice(span.start + shift, span.stop + shift) for span, shift in shifts)
        with LIBRARY_LOCK:
            target = file[variable.path]
            target.set_auto_maskandscale(False)
            target.set_auto_chartostring(False)
            target[key or ...] = values if key else values[()]

    tasks = [dask.delayed(np.asarray)(block.values) for _, block in blocks]
    run_tasks(tasks, store, "Writing", progress)


class _ChunkEncoder(NamedTuple):
    """Turns a block into the bytes that HDF5 would have stored."""

    chunks: tuple[int, ...]
    fill: Any  # In the stored dtype.
    settings: Settings | None  # `None` for shuffle and deflate.

    def encode(self, region: Region, values: Any) -> list[tuple[tuple[int, ...], bytes]]:
        parts, values = split_region(region, self.chunks), np.asarray(values)
        return [
            (tuple(span.start for span in part), self._encode(values[within(part, region)]))
            for part in parts
        ]

    def _encode(self, values: Any) -> bytes:
        values = padded(values, self.chunks, self.fill)
        if self.settings:
            return compress_with(values, self.settings)
        shuffled = values.reshape(-1, 1).view(np.uint8).T
        return zlib.compress(shuffled.tobytes(), _DEFLATE_LEVEL)


def _write_chunks(
    file: Any, path: str, variables: list[Variable], layout: Layout, progress: bool | None
) -> None:
    tasks: list[Any] = []
    datasets: list[Any] = []
    for variable in variables:
        with LIBRARY_LOCK:
            dataset = dataset_of(file, variable.path)
            if dataset.shape != variable.shape:
                dataset.resize(variable.shape)
            fill = dataset.dtype.type(dataset.fillvalue)
            encoder = _ChunkEncoder(dataset.chunks, fill, filter_settings(dataset))
        blocks = layout.plans[variable.path].blocks
        if variable.path in layout.copied and encoder.settings:
            copies = copied_blocks(variable, blocks, encoder.chunks, fill, encoder.settings)
            tasks += [block.values for block in copies]
        else:
            for region, values in blocks_of(variable, blocks):
                tasks.append(dask.delayed(partial(encoder.encode, region))(values))
        datasets += [dataset] * (len(tasks) - len(datasets))

    def store(number: int, chunks: list[tuple[tuple[int, ...], bytes]]) -> None:
        with LIBRARY_LOCK:
            for corner, data in chunks:
                datasets[number].id.write_direct_chunk(corner, data)
        start_flushing(path)

    run_tasks(tasks, store, "Compressing", progress)
