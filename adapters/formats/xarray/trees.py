"""Convert xarray's objects to a tree to write, encoded as xarray would for netCDF or for zarr."""

import posixpath
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array
import h5py
import numpy as np
import xarray as xr

from ... import internals
from ...datasets.conventions import exact_fill
from ...datasets.forms import StoredType
from ...datasets.model import Group, Storage, Tree, Variable, converted, define_dims
from ..zarr.attributes import details_in, from_json, restore_type
from . import stored_form
from .stored_form import Datasets


def netcdf_tree(datasets: Datasets, unlimited: Hashable | Iterable[Hashable] | None) -> Tree:
    """Return the datasets encoded for netCDF.

    `unlimited` names the unlimited dimensions. With `None`, each dataset's encoding does.
    """
    names: Any = [unlimited] if isinstance(unlimited, str) else unlimited
    asked = None if names is None else set(map(str, names))
    tree = _tree(datasets, for_netcdf=True)
    for group in tree:
        own = datasets[group.path].encoding.get("unlimited_dims") or ()
        group.unlimited = [dim for dim in group.dims if dim in (own if asked is None else asked)]
    for dim in (asked or set()) - {dim for group in tree for dim in group.dims}:
        raise ValueError(f"unlimited_dims names {dim!r}, which is not a dimension")
    return tree


def zarr_tree(datasets: Datasets) -> Tree:
    """Return the datasets encoded for zarr."""
    return _tree(datasets, for_netcdf=False)


def _tree(datasets: Datasets, for_netcdf: bool) -> Tree:
    tree = [_group(path, dataset, for_netcdf) for path, dataset in datasets.items()]
    define_dims(tree)
    return tree


def _group(path: str, dataset: xr.Dataset, for_netcdf: bool) -> Group:
    for name in dataset.variables:
        if not isinstance(name, str) or "/" in name or not name:
            kind = "netCDF" if for_netcdf else "zarr"
            raise ValueError(f"{kind} cannot hold a variable named {name!r}")
    given, attrs = internals.xarray_conventions().encode_dataset_coordinates(dataset)
    # As Dask arrays, numbers are encoded without being read.
    lazy = {
        name: stored_form.in_planned_blocks(each) if stored_form.is_plain_numbers(each) else each
        for name, each in given.items()
    }
    if for_netcdf:
        encoded = internals.xarray_conventions().cf_encoder(lazy, attrs)[0]
    else:
        encoded = {name: _encode(name, each, for_netcdf) for name, each in lazy.items()}
    group = Group(path)
    group.attrs, group.forms = from_json(attrs)
    for name, variable in given.items():
        at = posixpath.join(path, str(name))
        is_unchanged = internals.held_array(encoded[name]) is internals.held_array(lazy[name])
        group.variables.append(_variable(at, variable, encoded[name], is_unchanged, for_netcdf))
    return group


def _encode(name: Hashable, variable: xr.Variable, for_netcdf: bool) -> Any:
    if for_netcdf:
        return internals.xarray_conventions().encode_cf_variable(variable, name=name)
    if variable.dtype.kind == "O":
        variable = variable.compute()
    return internals.encode_for_zarr(variable, name)


def _variable(
    path: str, given: xr.Variable, encoded: xr.Variable, is_unchanged: bool, for_netcdf: bool
) -> Variable:
    if encoded.dtype.kind == "O" and encoded.size:
        encoded = internals.with_plain_dtype(encoded.compute(), path)
    if for_netcdf:
        encoded = internals.with_fixed_bytes(encoded)
    if encoded.dtype.kind == "S" and for_netcdf:
        encoded = internals.as_characters(encoded, path)
    source, data = stored_form.unencoded(path, given), encoded.data
    if stored_form.is_plain_numbers(given) and not given.chunks:
        # Tasks read their own blocks, whatever shape the plan gives those.
        data = given.values if internals.is_in_memory(given) else given
        if not is_unchanged:
            encode = partial(
                _encode_block,
                path,
                given.dims,
                _without_source(given.attrs),
                given.encoding,
                for_netcdf,
            )
            data = converted(data, encode, np.dtype(encoded.dtype.str))
    elif not isinstance(data, dask.array.Array):
        data = np.asarray(data, object if encoded.dtype.kind in "OT" else None)
    dims = tuple(map(str, encoded.dims))
    chunks = source.source_chunks if dims == source.dims else None
    variable = replace(source, dims=dims, data=data, source_chunks=chunks)
    digits = {
        key: given.encoding[key] for key in given.encoding.keys() & {"least_significant_digit"}
    }
    variable = stored_form.with_source(replace(variable, attrs=encoded.attrs | digits))
    variable.attrs, variable.forms = from_json(variable.attrs)
    if kind := _enum_of(given):
        variable.storage = Storage(kind, exact_fill(variable))
    return variable


def _without_source(attrs: dict[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if name != stored_form.SOURCE}


def _encode_block(
    path: str, dims: Any, attrs: Any, encoding: Any, for_netcdf: bool, values: Any
) -> Any:
    return _encode(path, xr.Variable(dims, values, attrs, encoding), for_netcdf).values


def _enum_of(variable: xr.Variable) -> StoredType | None:
    """Return the enumeration that xarray's netCDF reader, or our zarr writer, has noted."""
    dtype = np.dtype(variable.encoding.get("dtype", "O"))
    if members := (dtype.metadata or {}).get("enum"):
        name = str((dtype.metadata or {}).get("enum_name", ""))
        return StoredType(h5py.enum_dtype(dict(members), np.dtype(dtype.str)), name=name)
    about = details_in(variable.attrs).get("type", {})
    return restore_type(about) if "members" in about else None
