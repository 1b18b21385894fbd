"""xarray objects to zarr."""

import contextlib
import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore

from ..datasets.chunking import Sizes
from ..datasets.destination import holds_store, refuse_overlap, staged
from ..datasets.report import Report
from ..zarr_store.metadata import open_store, quiet_zarr
from ..zarr_store.reader import read_zarr, report_on_zarr
from . import stored_form
from .stored_form import Data
from .zarr_job import Job, Options, format_for


def to_zarr(
    data: Data,
    store: "str | os.PathLike[str] | Store",
    *,
    mode: str | None = None,
    group: str | None = None,
    append_dim: Hashable | None = None,
    region: Mapping[str, Any] | str | None = None,
    zarr_format: int | None = None,
    chunks: Sizes | None = None,
    shards: Sizes | None = None,
    portable: bool = False,
    compute: bool = True,
    consolidated: bool | None = None,
    storage_options: dict[str, Any] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Any:
    """Compress a Dataset, DataArray or DataTree to zarr, a few chunks at a time.

    Arguments that xarray's `to_zarr` has mean the same here; the others are those of `encoding`.
    Variables that are in the store already keep their chunks and settings.

    Args:
        portable: Round within the bound and use Blosc, so that readers need nothing of ours.
        progress: Whether to show a bar. By default it shows in a terminal or a notebook.

    Returns:
        A report on what the store holds, which prints as a table. With `compute=False`, a Dask
        object that writes the values.
    """
    mode = mode or ("a" if append_dim is not None else "r+" if region is not None else "w-")
    datasets, group = stored_form.datasets_of(data), (group or "").strip("/")
    if isinstance(data, xr.DataTree) and (group or append_dim is not None):
        raise ValueError(
            "a DataTree takes neither group nor append_dim: write its datasets instead"
        )
    if not isinstance(store, str | os.PathLike | Store):
        raise TypeError(f"store must be a path, a URL or a zarr Store, not {type(store).__name__}")
    if type(store) is LocalStore and not store.read_only:
        store = store.root
    job = Job(datasets, mode, group, append_dim, region, consolidated)
    options = Options(settings, portable, zarr_format, chunks, shards, not compute)
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_zarr())
        if not isinstance(store, Store):
            location = os.fspath(store)
            target = f"{location.rstrip('/')}/{group}" if group else location
            replaces = mode == "w" and holds_store(target, storage_options)
            if replaces and group and compute:
                return _replace_group(job, location, options, storage_options, progress)
            if replaces or (mode in ("w", "w-") and not group):
                refuse_overlap(stored_form.sources_of(data), target)
                if compute:
                    stage = staged(location, mode == "w", storage_options=storage_options)
                    location = stack.enter_context(stage)
            store = open_store(location, storage_options)
        zarr_format = job.prepare(store, options)
        if not compute:
            return job.start(store, zarr_format)
        job.run(store, zarr_format, progress)
        return report_on_zarr(read_zarr(store, group))


def _replace_group(
    job: Job,
    location: str,
    options: Options,
    storage_options: dict[str, Any] | None,
    progress: bool | None,
) -> Report:
    """The new group is built beside the old, which may be its source, as a store of its own."""
    root, target = open_store(location, storage_options), f"{location.rstrip('/')}/{job.group}"
    found = zarr.open_group(root, mode="r+", path=job.group, use_consolidated=False)
    options = options._replace(
        zarr_format=format_for(options.zarr_format, found.metadata.zarr_format)
    )
    with staged(target, True, storage_options=storage_options) as stage:
        alone, store = (
            replace(job, group="", consolidated=False),
            open_store(stage, storage_options),
        )
        alone.run(store, alone.prepare(store, options), progress)
    if job.consolidated is not False:
        zarr.consolidate_metadata(root)
    return report_on_zarr(read_zarr(root, job.group))
