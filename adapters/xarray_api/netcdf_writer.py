"""xarray objects to netCDF-4."""

import os
import posixpath
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import xarray as xr
from xarray import conventions as xarray_cf
from xarray.backends.common import ensure_dtype_not_object
from xarray.coding.strings import CharacterArrayCoder

from ..datasets.chunking import Sizes
from ..datasets.destination import is_remote, refuse_overlap, staged
from ..datasets.layout import apply_settings
from ..datasets.model import Group, Tree, Variable, define_dims, variables_of
from ..datasets.report import Report
from ..netcdf.writer import write_netcdf
from ..sources import report_on
from ..zarr_store.attributes import from_json
from . import stored_form
from .origins import find_origins
from .packing import settle_encodings
from .stored_form import Data, Datasets


def to_netcdf(
    data: Data,
    path: str | os.PathLike[str],
    *,
    mode: str = "w-",
    unlimited_dims: Hashable | Iterable[Hashable] | None = None,
    chunks: Sizes | None = None,
    portable: bool = False,
    progress: bool | None = None,
    **settings: Any,
) -> Report:
    """Compress a Dataset, DataArray or DataTree to netCDF-4, a few chunks at a time.

    Args:
        mode: "w-" refuses to replace a file, and "w" replaces it once the new one is whole.
        unlimited_dims: By default those that were unlimited in the data's source.
        chunks: Stored chunk lengths by dimension. The others are planned.
        portable: Round within the bound and use zlib, so that readers need nothing of ours.
        progress: Whether to show a bar. By default it shows in a terminal or a notebook.
        settings: Those of `sciencecodec.Settings`, each one value or a mapping by variable name.

    Returns:
        A report on what the file holds, which prints as a table.
    """
    location = os.fspath(path)
    if mode not in ("w", "w-"):
        raise ValueError(f"mode must be 'w-' or 'w', not {mode!r}")
    if is_remote(location):
        raise ValueError(f"netCDF can only be written to a local file, unlike {location}")
    refuse_overlap(stored_form.sources_of(data), location)
    datasets = stored_form.datasets_of(data)
    with staged(location, mode == "w") as stage:
        settle_encodings(datasets)
        tree = encoded_tree(datasets, unlimited_dims)
        origins = find_origins(datasets)
        for variable in variables_of(tree):
            variable.origin = origins.get(variable.path)
        layout = apply_settings(tree, settings, portable, chunks)
        write_netcdf(tree, stage, layout, progress)
        return report_on(stage)


def encoded_tree(datasets: Datasets, unlimited: Hashable | Iterable[Hashable] | None) -> Tree:
    """With times and strings encoded too, as xarray does for netCDF."""
    names: Any = [unlimited] if isinstance(unlimited, str) else unlimited
    asked = None if names is None else set(map(str, names))
    tree = [_encoded_group(path, dataset) for path, dataset in datasets.items()]
    define_dims(tree)
    for group in tree:
        wanted = (
            datasets[group.path].encoding.get("unlimited_dims") or () if asked is None else asked
        )
        group.unlimited = [dim for dim in group.dims if dim in wanted]
    for dim in (asked or set()) - {dim for group in tree for dim in group.dims}:
        raise ValueError(f"unlimited_dims names {dim!r}, which is not a dimension")
    return tree


def _encoded_group(path: str, dataset: xr.Dataset) -> Group:
    variables, attrs = xarray_cf.encode_dataset_coordinates(dataset)
    sources = {}
    for name, variable in variables.items():
        if not isinstance(name, str) or "/" in name or not name:
            raise ValueError(f"netCDF cannot hold a variable named {name!r}")
        sources[name] = stored_form.unencoded(posixpath.join(path, name), variable)
        if stored_form.is_plain_numbers(variable):
            variables[name] = stored_form.in_planned_blocks(variable)
    variables, attrs = xarray_cf.cf_encoder(variables, attrs)
    encoded = [_encoded_variable(sources[name], variables[name]) for name in sources]
    return Group(path, from_json(attrs)[0], variables=encoded)


def _encoded_variable(source: Variable, variable: xr.Variable) -> Variable:
    if variable.dtype.kind == "O" and variable.size:
        variable = ensure_dtype_not_object(variable.compute(), name=source.path)
    if variable.dtype.kind == "S":
        variable = CharacterArrayCoder().encode(variable, source.path)
    dims = tuple(map(str, variable.dims))
    chunks = source.source_chunks if dims == source.dims else None
    attrs = from_json(variable.attrs)[0]
    return replace(source, dims=dims, data=variable.data, attrs=attrs, source_chunks=chunks)
