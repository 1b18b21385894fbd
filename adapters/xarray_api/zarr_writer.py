"""xarray objects to zarr."""

import contextlib
import os
from collections.abc import Hashable, Mapping
from typing import Any, Literal, Unpack, overload

import xarray as xr
from zarr.abc.store import Store
from zarr.storage import StorePath

from sciencecodec import DatasetSettings, Settings

from ..datasets.chunking import Sizes
from ..datasets.notices import quiet_zarr
from ..datasets.reporting.report import Report
from ..formats.xarray import stored_form
from ..formats.xarray.opened import watch_sources
from ..formats.xarray.origins import traced_datasets
from ..formats.xarray.packing import settle_encodings
from ..formats.xarray.stored_form import Data, Datasets
from ..formats.xarray.times import settle_time_units
from ..formats.xarray.tokens import token_of
from ..formats.xarray.trees import zarr_tree
from ..formats.zarr.reader import read_zarr
from ..internals import sync
from ..jobs.creation import Attempt, StoreJob, create_store
from ..jobs.updates import Update, place_to_append, sole_writer, update_store
from ..plan.requests import WriteOptions
from ..writing.destinations import objects_at, refuse_overlap
from ..writing.executor import shares_memory
from ..writing.object_stage import holds_store
from ..writing.objects import Objects
from .zarr_updates import check_arguments, fit_to_store, refuse_repeats, starting_at


@overload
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
    compute: Literal[True] = True,
    consolidated: bool | None = None,
    storage_options: dict[str, Any] | None = None,
    resume: bool = False,
    progress: bool | None = None,
    **settings: Unpack[DatasetSettings],
) -> Report:
    raise NotImplementedError(Settings(**settings))  # It shows jedi the settings.


@overload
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
    compute: bool,
    consolidated: bool | None = None,
    storage_options: dict[str, Any] | None = None,
    resume: bool = False,
    progress: bool | None = None,
    **settings: Unpack[DatasetSettings],
) -> Any:
    raise NotImplementedError(Settings(**settings))  # It shows jedi the settings.


@quiet_zarr()
@Settings.listed_in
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
    resume: bool = False,
    progress: bool | None = None,
    **settings: Unpack[DatasetSettings],
) -> Any:
    """Compress a Dataset, DataArray or DataTree to zarr, a few chunks at a time.

    Each setting is one value, or a mapping by variable name in which "*" stands for the others.
    Variables that are in the store already keep their chunks and settings.

    Args:
        data: What to write.
        store: A path, a URL or a zarr Store.
        mode: As in xarray: "w-" refuses to replace a store, "w" replaces it, "a" and "a-" add to
            it, and "r+" changes only values. The default is "w-" unless an append or a region
            needs another.
        group: The path of a group in the store.
        append_dim: The dimension along which to append.
        region: Where in the store's arrays to write: "auto", or a slice or "auto" by dimension.
        zarr_format: 2 or 3. A new store has 3 by default.
        chunks: Stored chunk lengths by dimension. The others are planned.
        shards: Shard lengths by dimension.
        portable: Round within the bound and use Blosc, so that readers need nothing of ours.
        compute: Whether to write the values now.
        consolidated: Whether to consolidate the metadata, as is the default.
        storage_options: For fsspec.
        resume: Keep the chunks that an interrupted write of the same new store has finished.
        progress: Whether to show a bar. By default it shows in a terminal or a notebook.

    Returns:
        A report on what the store holds, which prints as a table. With `compute=False`, a Dask
        object that writes the values.

    Example:
        >>> import numpy as np
        >>> import xarray as xr
        >>> from sciencecodec.adapters import to_zarr
        >>> values = np.linspace(270, 300, 6000, dtype="f4").reshape(60, 100)
        >>> ds = xr.Dataset({"T": (("y", "x"), values)})
        >>> report = to_zarr(ds, "out.zarr", abs_error={"T": 0.01}, chunks={"y": 30})
        >>> report.variables["T"].chunks
        (30, 100)
    """
    mode = mode or ("a" if append_dim is not None else "r+" if region is not None else "w-")
    dim = None if append_dim is None else str(append_dim)
    check_arguments(mode, dim, region)
    datasets, group = traced_datasets(data), (group or "").strip("/")
    if isinstance(data, xr.DataTree) and (group or append_dim is not None):
        raise ValueError(
            "a DataTree takes neither group nor append_dim: write its datasets instead"
        )
    job = _job_for(store, storage_options, group, consolidated is not False)
    root, is_new = job.root, mode in ("w", "w-")
    if resume and not (is_new and compute and root.takes_notes):
        raise ValueError("resume finishes a new store: to finish any other write, run it again")
    if not (compute or root.is_shared or shares_memory()):
        raise ValueError(f"with compute=False, Dask's workers cannot write to {root}")
    if is_new and not (group and compute):  # A group may be built from the one that it replaces.
        refuse_overlap(stored_form.sources_of(data), job.destination)
    settle_time_units(datasets, settings)
    options = WriteOptions(dict(settings), portable, zarr_format, chunks, shards)
    watch = watch_sources(datasets, str(root))
    attempt = Attempt(watch, overwrite=mode == "w", resume=resume, progress=progress, keeps=resume)
    if is_new:
        return _create(datasets, job, options, attempt, compute)
    return update(datasets, job, options, attempt, mode, dim, region, compute)


def _job_for(
    store: Any, storage_options: dict[str, Any] | None, group: str, consolidates: bool
) -> StoreJob:
    """Return the job that writes a group, which messages name as the user gave it."""
    root = _root_of(store, storage_options)
    if isinstance(store, str | os.PathLike):
        destination = f"{os.fspath(store).rstrip('/')}/{group}".removesuffix("/")
    else:
        destination = str(root.at(group))
    return StoreJob(root, destination, group, is_exact=False, consolidates=consolidates)


def _create(
    datasets: Datasets, job: StoreJob, options: WriteOptions, attempt: Attempt, compute: bool
) -> Any:
    """Write a new store or group: through a stage if the store allows one, or else in place."""
    settle_encodings(datasets)
    tree, deferred = zarr_tree(datasets), None if compute else _deferred(datasets)
    if job.root.takes_notes:
        return create_store(tree, job, options, attempt._replace(values=token_of(tree)), deferred)
    whole = Update(tree, stored={}, starts={}, deferred=deferred)
    return update_store(whole, job, options, attempt, None, replaces=True)


def _root_of(store: Any, storage_options: dict[str, Any] | None) -> Objects:
    if isinstance(store, str | os.PathLike):
        return objects_at(os.fspath(store), storage_options)
    if not isinstance(store, Store):
        raise TypeError(f"store must be a path, a URL or a zarr Store, not {type(store).__name__}")
    if store.read_only:
        raise ValueError(f"the store {store} is read-only")
    return Objects(sync(StorePath.open(store, "")).store)


def _deferred(datasets: Datasets) -> set[str]:
    """Return the paths that `compute=False` leaves for later. Indexes and the like are not."""
    variables = stored_form.variables_by_path(datasets).items()
    return {path for path, each in variables if each.chunks or stored_form.is_plain_numbers(each)}


@quiet_zarr()
def update(
    datasets: Datasets,
    job: StoreJob,
    options: WriteOptions,
    attempt: Attempt,
    mode: str,
    append_dim: str | None = None,
    region: Any = None,
    compute: bool = True,
    may_repeat: bool = False,
) -> Any:
    """Write into a store that may exist. Only writers of regions work side by side."""
    deferred = None if compute else _deferred(datasets)
    if not holds_store(job.target) and (mode == "r+" or region is not None or append_dim):
        missing = f"{job.destination} is not a zarr store, or not a finished one"
        raise ValueError(missing) if append_dim else FileNotFoundError(missing)
    with contextlib.ExitStack() as stack:
        claim = None
        if append_dim is not None or (region is None and mode != "r+"):
            claim = stack.enter_context(sole_writer(job, waits=append_dim is None))
        held = read_zarr(job.target) if holds_store(job.target) else []
        work = fit_to_store(datasets, held, mode, append_dim, region)._replace(deferred=deferred)
        if append_dim and (start := place_to_append(claim, work)) is not None:
            work = starting_at(work, start)
        elif not may_repeat:
            refuse_repeats(work)
        return update_store(work, job, options, attempt, claim)
