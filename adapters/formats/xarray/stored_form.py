"""Describe xarray's objects as the variables that would be stored, without reading them."""

import posixpath
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from ...datasets import conventions
from ...datasets.chunking import plan_chunks
from ...datasets.model import Group, Tree, Variable, as_blocks
from ...internals import held_array, hold_array, is_in_memory, xarray_conventions

Data: TypeAlias = xr.Dataset | xr.DataArray | xr.DataTree
Datasets: TypeAlias = dict[str, xr.Dataset]  # By the group's path.

# The attribute in which a traced variable carries its source, until it becomes a stored one.
SOURCE = "_sciencecodec_source"
_UNNAMED = "__xarray_dataarray_variable__"


def datasets_of(data: Data) -> Datasets:
    """Return each group as a shallow copy, whose attributes and encodings may be changed.

    The units of a pint quantity become an attribute.
    """
    datasets = _copies_of(data)
    for variable in variables_by_path(datasets).values():
        if hasattr(quantity := held_array(variable), "magnitude") and hasattr(quantity, "units"):
            variable.attrs = variable.attrs | {"units": format(quantity.units, "D")}
            hold_array(variable, quantity.magnitude)
    return datasets


def _copies_of(data: Data) -> Datasets:
    if isinstance(data, xr.DataTree):
        nodes = data.subtree_with_keys
        return {
            "" if node is data else path: node.to_dataset(inherit=node is data).copy()
            for path, node in nodes
        }
    if isinstance(data, xr.DataArray):
        usable = data.name is not None and data.name not in (*data.coords, *data.dims)
        dataset = data.to_dataset(name=data.name if usable else _UNNAMED).copy()
        if not usable and data.name is not None:
            dataset.attrs["__xarray_dataarray_name__"] = data.name
        return {"": dataset}
    if isinstance(data, xr.Dataset):
        return {"": data.copy()}
    raise TypeError(f"expected a Dataset, DataArray or DataTree, not {type(data).__name__}")


def variables_by_path(datasets: Datasets) -> dict[str, xr.Variable]:
    """Return the variables of every group, coordinates included, by path."""
    return {
        posixpath.join(path, str(name)): variable
        for path, dataset in datasets.items()
        for name, variable in dataset.variables.items()
    }


def is_plain_numbers(variable: xr.Variable) -> bool:
    """Whether it is an array of numbers that we can write block by block.

    Times and indexes are xarray's to handle.
    """
    numeric = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biufc"
    return numeric and bool(variable.ndim) and not isinstance(variable, xr.IndexVariable)


def unencoded(path: str, variable: xr.Variable) -> Variable:
    """Wrap an xarray variable as a `Variable`, with its source's chunks and no CF encoding."""
    dims, encoding = tuple(map(str, variable.dims)), variable.encoding
    described = Variable(path, dims, variable, variable.attrs)
    if "source" in encoding and "_FillValue" not in (*encoding, *variable.attrs):
        described.sentinels = conventions.default_fills(encoding.get("dtype", variable.dtype))
    if variable.chunks:
        chunks = tuple(max(sizes) for sizes in variable.chunks)
        return replace(described, data=variable.data, source_chunks=chunks)
    preferred = encoding.get("preferred_chunks", {})
    sizes = [preferred.get(dim) for dim in variable.dims]
    known = all(isinstance(size, int) for size in sizes) and not is_in_memory(variable)
    return replace(described, source_chunks=tuple(sizes) if known else None)


def in_planned_blocks(variable: xr.Variable) -> xr.Variable:
    """Return the variable with a Dask array, without reading it."""
    if variable.chunks:
        return variable
    data = as_blocks(variable.to_base_variable(), plan_chunks(unencoded("", variable)).blocks)
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding)


def sources_of(data: Data) -> set[str]:
    """Return the files and stores from which values have yet to be read."""
    pairs = ((each, v) for each in _copies_of(data).values() for v in each.variables.values())
    return {source for pair in pairs for source in sources_of_variable(*pair)}


def sources_of_variable(dataset: xr.Dataset, variable: xr.Variable) -> set[str]:
    """Return the files and stores from which a variable's values have yet to be read."""
    sources = variable.encoding.get("source"), dataset.encoding.get("source")
    return {source for source in sources if isinstance(source, str) and not is_in_memory(variable)}


def stored_tree(datasets: Datasets) -> Tree:
    """Return the datasets as a tree of `stored_variable`s, from which to choose settings."""
    tree = []
    for path, dataset in datasets.items():
        group = Group(path, dict(dataset.attrs))
        coordinates = " ".join(map(str, dataset.coords))
        group.attrs["coordinates"] = f"{group.attrs.get('coordinates', '')} {coordinates}"
        for name, variable in dataset.variables.items():
            stored = stored_variable(posixpath.join(path, str(name)), variable)
            links = {key: variable.encoding.get(key) for key in ("bounds", "grid_mapping")}
            stored.attrs = stored.attrs | {key: link for key, link in links.items() if link}
            group.variables.append(stored)
        tree.append(group)
    return tree


def stored_variable(path: str, variable: xr.Variable) -> Variable:
    """Return a variable as it would be stored.

    Numbers are packed and filled, lazily. Times and strings stay as they are.
    """
    source = unencoded(path, variable)
    if not isinstance(variable.dtype, np.dtype):
        return replace(source, data=np.broadcast_to(np.array(None), variable.shape))
    if not is_plain_numbers(variable):
        return with_source(source)
    encoded = xarray_conventions().encode_cf_variable(in_planned_blocks(variable), name=path)
    return with_source(replace(source, data=encoded.data, attrs=encoded.attrs))


def as_stored(path: str, variable: xr.Variable) -> Variable:
    """Return a variable without values, in the dtype and the packing that its encoding gives."""
    dtype = variable.encoding.get(
        "dtype", variable.dtype if isinstance(variable.dtype, np.dtype) else "O"
    )
    packing = {
        key: variable.encoding[key]
        for key in conventions.PACKING_ATTRIBUTES
        if key in variable.encoding
    }
    return Variable(path, (), np.empty(0, dtype), variable.attrs | packing)


def with_source(variable: Variable) -> Variable:
    """Return a stored variable with the error and the origin that were traced for it."""
    attrs = dict(variable.attrs)
    if not (source := attrs.pop(SOURCE, None)):
        return variable
    traced = replace(variable, attrs=attrs, origin=source.origin)
    if conventions.is_packed_alike(variable, source):
        return replace(traced, error=source.error, codec=source.codec)
    return replace(traced, error=source.error.off_grid())
