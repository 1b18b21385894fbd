"""xarray objects to netCDF-4."""

import os
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Unpack

from sciencecodec import DatasetSettings, Settings

from ..datasets.chunking import Sizes
from ..datasets.reporting.report import Report
from ..formats.xarray import stored_form
from ..formats.xarray.opened import watch_sources
from ..formats.xarray.origins import traced_datasets
from ..formats.xarray.packing import settle_encodings
from ..formats.xarray.stored_form import Data
from ..formats.xarray.times import settle_time_units
from ..formats.xarray.tokens import token_of
from ..formats.xarray.trees import netcdf_tree
from ..jobs.creation import NETCDF, Attempt, check_local, create_file
from ..plan.requests import WriteOptions
from ..writing.destinations import refuse_overlap


@Settings.listed_in
def to_netcdf(
    data: Data,
    path: str | os.PathLike[str],
    *,
    mode: str = "w-",
    unlimited_dims: Hashable | Iterable[Hashable] | None = None,
    chunks: Sizes | None = None,
    portable: bool = False,
    progress: bool | None = None,
    **settings: Unpack[DatasetSettings],
) -> Report:
    """Compress a Dataset, DataArray or DataTree to netCDF-4, a few chunks at a time.

    Each setting is one value, or a mapping by variable name in which "*" stands for the others.

    Args:
        data: What to write.
        path: A local path.
        mode: "w-" refuses to replace a file, and "w" replaces it once the new one is whole.
        unlimited_dims: By default those that were unlimited in the data's source.
        chunks: Stored chunk lengths by dimension. The others are planned.
        portable: Round within the bound and use zlib, so that readers need nothing of ours.
        progress: Whether to show a bar. By default it shows in a terminal or a notebook.

    Returns:
        A report on what the file holds, which prints as a table.

    Example:
        >>> import numpy as np
        >>> import xarray as xr
        >>> from sciencecodec.adapters import to_netcdf
        >>> values = np.linspace(270, 300, 6000, dtype="f4").reshape(60, 100)
        >>> ds = xr.Dataset({"T": (("y", "x"), values)})
        >>> report = to_netcdf(ds, "out.nc", abs_error={"T": 0.01})
        >>> report.variables["T"].abs_error
        0.01
    """
    if TYPE_CHECKING:  # It shows jedi the settings.
        Settings(**settings)
    location = os.fspath(path)
    if mode not in ("w", "w-"):
        raise ValueError(f"mode must be 'w-' or 'w', not {mode!r}")
    check_local(NETCDF, location)
    refuse_overlap(stored_form.sources_of(data), location)
    datasets = traced_datasets(data)
    watch = watch_sources(datasets)
    settle_time_units(datasets, settings)
    settle_encodings(datasets)
    tree = netcdf_tree(datasets, unlimited_dims)
    options = WriteOptions(dict(settings), portable, chunks=chunks)
    attempt = Attempt(watch, mode == "w", progress=progress, values=token_of(tree))
    return create_file(tree, location, NETCDF, options, attempt)
