"""One write of xarray datasets to a zarr store, through xarray's own writer."""

import posixpath
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store

from ..datasets.chunking import Plan, Sizes, check_sizes, plan_chunks
from ..datasets.copies import plan_copy
from ..datasets.model import Variable, variables_of
from ..datasets.records import record_in, with_record
from ..datasets.stored_bounds import Coding, choose_codings, written_once
from ..datasets.tasks import run_tasks
from ..zarr_store.metadata import read_documents, replace_documents
from ..zarr_store.versions import move_to_format_2
from ..zarr_store.writer import check_format, check_names, codec_keys, writing_tasks
from . import packing, stored_form
from .origins import find_origins
from .stored_form import Datasets
from .zarr_bounds import check_bounds, recorded_bounds, warn_of_moves
from .zarr_updates import existing_arrays, fit_to_store

_STORAGE_KEYS = (
    *("chunks", "shards", "serializer", "compressor", "compressors", "filters", "fill_value"),
    *("chunk_key_encoding", "preferred_chunks"),
)


class Options(NamedTuple):
    settings: dict[str, Any]
    portable: bool
    zarr_format: int | None
    chunks: Sizes | None
    shards: Sizes | None
    deferred: bool = False  # The values are written later, when the store may have changed.


def storage_keys(
    stored: Variable, plan: Plan, coding: Coding | None, zarr_format: int, portable: bool
) -> dict[str, Any]:
    keys: dict[str, Any] = {"chunks": plan.chunks} if stored.dims else {}
    if plan.shards:
        keys["shards"] = plan.shards
    if coding:
        keys |= codec_keys(stored, coding.settings, zarr_format, portable)
    fills = (stored.attrs.get(name) for name in ("_FillValue", "missing_value"))
    fill = next((np.ravel(fill)[0] for fill in fills if fill is not None), None)
    # In format 3 xarray keeps the fill value from zarr, and unwritten integers would read as 0.
    if zarr_format == 3 and fill is not None and stored.dtype.kind in "iu":
        keys["fill_value"] = fill
    return keys


def format_for(asked: int | None, found: int | None) -> int:
    if found and asked not in (None, found):
        raise ValueError(f"the store has zarr format {found}, not {asked}")
    return found or asked or int(zarr.config.get("default_zarr_format"))


@dataclass
class Job:
    datasets: Datasets
    mode: Any
    group: str
    append_dim: Hashable | None
    region: Any = None
    consolidated: bool | None = None
    # The variables whose stored chunks may pass through, each with its blocks.
    _copies: list[tuple[Variable, tuple[int, ...]]] = field(default_factory=list, init=False)

    def prepare(self, store: Store, options: Options) -> int:
        """Give each variable its encoding and its blocks. Returns the store's format.

        Once all checks have passed, the arrays whose new values need format 2 are moved to it.
        """
        settings, portable, zarr_format, chunks, shards, _ = options
        existing, found_format = existing_arrays(
            store, self.group, self.datasets, self.mode, self.append_dim
        )
        zarr_format = format_for(zarr_format, found_format)
        check_format(zarr_format, bool(shards))
        if existing and self.append_dim is not None:
            new, opened = self.datasets[""], next(iter(existing.values())).dataset
            new.attrs = opened.attrs | new.attrs  # xarray would drop those that are not repeated.
        packing.settle_encodings(self.datasets, skipped=existing)
        blocks = fit_to_store(
            self.datasets, existing, self.append_dim, self.region, self.mode, options.deferred
        )
        tree = stored_form.stored_tree(self.datasets)
        arrays = {path: each.stored for path, each in existing.items() if self._writes(each.stored)}
        outdated = check_bounds(tree, arrays, settings)
        check_names(tree)
        check_sizes(tree, "chunks", chunks)
        check_sizes(tree, "shards", shards)
        codings = written_once(choose_codings(tree, settings, existing, portable))
        variables = stored_form.variables_by_path(self.datasets)
        origins = {} if portable else find_origins(self.datasets, skipped=existing)
        for stored in variables_of(tree):
            if stored.path not in existing:
                variable, coding = variables[stored.path], codings.get(stored.path)
                copy = replace(stored, origin=origins.get(stored.path))
                if plan := plan_copy(copy, coding, chunks, shards):
                    self._copies.append((copy, plan.blocks))
                plan = plan or plan_chunks(stored, chunks, shards)
                kept = {k: v for k, v in variable.encoding.items() if k not in _STORAGE_KEYS}
                variable.encoding = kept | storage_keys(stored, plan, coding, zarr_format, portable)
                variable.attrs = with_record(variable.attrs, coding.record if coding else {})
                blocks[stored.path] = plan.blocks
        stored_form.cut_into_blocks(self.datasets, blocks)
        for copy, _ in self._copies:
            variables[copy.path].data = _nothing_to_write(variables[copy.path])
        if portable:
            exact = [each for path, each in arrays.items() if not record_in(variables[path].attrs)]
            codings |= choose_codings(tree, recorded_bounds(exact), set(codings), portable)
            for path, coding in codings.items():
                if coding.settings.lossy and variables[path].chunks:
                    packing.round_values(variables[path], coding.settings)
        warn_of_moves(outdated)
        for stored in outdated:
            move_to_format_2(store, stored.data.path)
        return zarr_format

    def _writes(self, stored: Variable) -> bool:
        return self.mode != "a-" or self.append_dim is None or self.append_dim in stored.dims

    def start(self, store: Store, zarr_format: int) -> Any:
        """Write the metadata and the small variables; return the rest of the work."""
        work, copying = self._start_xarray(store, zarr_format), []
        for copy, blocks in self._copies:
            path = posixpath.join(self.group, copy.path)
            array = zarr.open_array(store, path=path, mode="r+")
            copying += writing_tasks(copy, array, blocks, is_copied=True)
        return dask.delayed(_ignore)(work, *copying) if copying else work

    def _start_xarray(self, store: Store, zarr_format: int) -> Any:
        options: dict[str, Any] = {
            "mode": self.mode,
            "region": self.region,
            "zarr_format": zarr_format,
            "write_empty_chunks": True,
            "compute": False,
            "safe_chunks": False,  # Blocks hold whole objects, other than at a region's ends.
        }
        if len(self.datasets) > 1:
            tree = xr.DataTree.from_dict({f"/{path}": each for path, each in self.datasets.items()})
            return tree.to_zarr(store, consolidated=self.consolidated is not False, **options)
        options |= {"group": self.group or None, "append_dim": self.append_dim}
        return self.datasets[""].to_zarr(store, consolidated=self.consolidated, **options)

    def run(self, store: Store, zarr_format: int, progress: bool | None) -> None:
        """Until every chunk is written, readers see the store's metadata as it was before."""
        if self.mode == "r+":
            run_tasks([self.start(store, zarr_format)], _ignore, "Writing", progress)
            return
        nodes = [*self.datasets, *stored_form.variables_by_path(self.datasets)]
        paths = {"", *(posixpath.join(self.group, node).strip("/") for node in nodes)}
        before = read_documents(store, paths)
        if self.mode == "w":
            before |= dict.fromkeys(key for key in before if key.startswith(self.group))
        try:
            work = self.start(store, zarr_format)
        finally:
            after = read_documents(store, paths)
            replace_documents(store, after, before)
        run_tasks([work], _ignore, "Writing", progress)
        replace_documents(store, before, after)


def _nothing_to_write(variable: xr.Variable) -> Any:
    """Return data for which xarray creates an array and no chunks: Dask skips an empty block."""
    empty = np.empty((0,) * variable.ndim, variable.dtype)
    return dask.array.from_delayed(dask.delayed(empty), variable.shape, meta=empty)


def _ignore(*_results: Any) -> None:
    pass
