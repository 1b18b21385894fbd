"""xarray objects to zarr."""

import contextlib
import os
import posixpath
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr
from zarr.abc.store import Store

from ..datasets.chunking import Sizes, check_sizes, plan_chunks
from ..datasets.destination import refuse_overlap, staged
from ..datasets.stored_bounds import choose_codings
from ..zarr_store.metadata import open_store, quiet_zarr
from ..zarr_store.reader import read_zarr, report_on_zarr
from ..zarr_store.writer import check_format
from . import stored_form
from .stored_form import CF_KEYS, Data
from .zarr_job import Job, Options, storage_keys


def encoding(
    data: Data,
    *,
    zarr_format: int = 3,
    chunks: Sizes | None = None,
    shards: Sizes | None = None,
    **settings: Any,
) -> dict[Hashable, Any]:
    """The `encoding` argument for xarray's own `to_zarr`.

    Args:
        data: The Dataset, DataArray or DataTree that will be written.
        zarr_format: 2 or 3, as passed to `to_zarr`.
        chunks: Stored chunk lengths by dimension. The others are planned, and divide Dask's.
        shards: Shard lengths by dimension.
        settings: Those of `sciencecodec.Settings`, each one value or a mapping by variable name.
    """
    check_format(zarr_format, bool(shards))
    datasets = stored_form.datasets_of(data)
    stored_form.settle_encodings(datasets)
    tree = stored_form.stored_tree(datasets)
    check_sizes(tree, "chunks", chunks)
    check_sizes(tree, "shards", shards)
    codings, variables = choose_codings(tree, settings), stored_form.variables_by_path(datasets)
    by_group: dict[Hashable, Any] = {}
    for group in tree:
        by_name = by_group[posixpath.normpath(posixpath.join(_root_of(data), group.path))] = {}
        for name, stored in zip(datasets[group.path].variables, group.variables, strict=True):
            variable = variables[stored.path]
            plan = plan_chunks(stored, chunks, shards, regroup=not variable.chunks)
            by_name[name] = {k: v for k, v in variable.encoding.items() if k in CF_KEYS}
            by_name[name] |= storage_keys(
                stored, plan, codings.get(stored.path), zarr_format, False
            )
    return by_group if isinstance(data, xr.DataTree) else by_group["/"]


def _root_of(data: Data) -> str:
    return data.path if isinstance(data, xr.DataTree) else "/"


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
    job = Job(datasets, mode, group, append_dim, region, consolidated)
    if not isinstance(store, str | os.PathLike | Store):
        raise TypeError(f"store must be a path, a URL or a zarr Store, not {type(store).__name__}")
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_zarr())
        if not isinstance(store, Store):
            location = os.fspath(store)
            if mode in ("w", "w-") and not group:
                refuse_overlap(stored_form.sources_of(data), location)
                if compute:
                    stage = staged(location, mode == "w", storage_options=storage_options)
                    location = stack.enter_context(stage)
            store = open_store(location, storage_options)
        zarr_format = job.prepare(
            store, Options(settings, portable, zarr_format, chunks, shards, not compute)
        )
        if not compute:
            return job.start(store, zarr_format)
        job.run(store, zarr_format, progress)
        return report_on_zarr(read_zarr(store, group))
