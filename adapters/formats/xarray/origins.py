"""Trace xarray's variables to the arrays that they were opened from: their errors and chunks.

xarray carries attributes and encodings through arithmetic and joins. So a variable has the error of
its source only if its values are shown to be some of that source's. Otherwise the error of one that
shows any trace of a rounding is unknown.
"""

import contextlib
import operator
import os
import posixpath
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from numpy.lib.stride_tricks import sliding_window_view

from ...datasets import conventions
from ...datasets.chunking import plan_chunks
from ...datasets.error_bound import without_record
from ...datasets.model import Region, Variable, part_of, variables_of
from ...datasets.notices import quiet_zarr
from ...datasets.records import take_record, with_largest_error
from ...datasets.regions import shape_of
from ...internals import held_array, opened_arrays
from ...writing.executor import Work, results_of
from ..hdf5.source import has_our_filter, read_hdf5
from ..zarr.arrays import codecs_of
from ..zarr.reader import read_variable
from .opened import restore_containers
from .stored_form import SOURCE, Data, Datasets, as_stored, datasets_of, unencoded

_MOST_SEARCHED = 64 << 20  # Bytes of a source, for a slice that no coordinate places.
_PROBES, _MOST_PLACES = 32, 4
_UNDECODED = ("_Unsigned", *conventions.FILL_ATTRIBUTES, *conventions.PACKING_ATTRIBUTES)
_UNREADABLE = (OSError, KeyError, RuntimeError, TypeError, ValueError)  # It may be anything by now.


class _Source(NamedTuple):
    """An array from which a variable may have been opened."""

    variable: Variable
    location: Any  # Its file, or its zarr store.
    group: str


def traced_datasets(data: Data) -> Datasets:
    """Return the `datasets_of` the data. A variable's record makes way for a note of its source."""
    restore_containers(datasets := datasets_of(data))
    with contextlib.ExitStack() as stack, quiet_zarr():
        tracer = _Tracer(stack)
        for group, dataset in datasets.items():
            store = dataset.encoding.get("source") or datasets[""].encoding.get("source")
            for name, variable in dataset.variables.items():
                path = posixpath.join(group, str(name))
                if source := tracer.trace(path, variable, dataset, store):
                    variable.attrs = without_record(variable.attrs) | {SOURCE: source}
    return datasets


class _Tracer:
    """Opens each source once, and compares variables with it."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self._opened: dict[Any, Any] = {}

    def trace(
        self, path: str, variable: xr.Variable, dataset: xr.Dataset, store: Any
    ) -> Variable | None:
        """Return a variable as its source stored it, without values, if we had a part in that."""
        claimed, (codec, filters) = as_stored(path, variable), codecs_of(variable.encoding)
        take_record(claimed, codec, filters=filters)
        arrays, only_picks = opened_arrays(variable)
        sources: list[_Source] = []
        with contextlib.suppress(*_UNREADABLE):
            sources = self._sources(claimed, variable, arrays, store)
        error = claimed.error or next(
            (each.variable.error for each in sources if each.variable.error), None
        )
        for source in sources:
            stored = source.variable
            origin = stored.origin if stored.shape == variable.shape else None
            claimed.origin = claimed.origin or origin  # A copy compares each chunk that it passes.
            if not error:
                continue
            with contextlib.suppress(*_UNREADABLE):
                is_raw = bool(variable.attrs.keys() & set(_UNDECODED))
                is_alike = conventions.is_packed_alike(claimed, stored)
                is_picked = only_picks and len(sources) == 1 and is_alike
                if is_picked or (
                    (is_alike or not is_raw)
                    and _is_part_of(variable, dataset, self._view(source, is_raw))
                ):
                    return replace(
                        stored.described(), error=with_largest_error(stored), origin=origin
                    )
        if error:
            return replace(claimed, error=error.unknown(), codec=None)
        return claimed if claimed.origin else None

    def _sources(
        self, claimed: Variable, variable: xr.Variable, arrays: list[Any], store: Any
    ) -> list[_Source]:
        """Return the arrays that a variable may come from, if they may be ours."""
        found = [each for each in arrays if isinstance(each, zarr.Array)]
        is_ours = bool(claimed.error or claimed.codec)
        if not found and is_ours and isinstance(store, str) and os.path.isdir(store):
            found = [zarr.open_array(store, path=claimed.path, mode="r")]
        sources = [
            _Source(
                read_variable(each.basename, each, {}), each.store, posixpath.dirname(each.path)
            )
            for each in found
            if is_ours or any(codecs_of(each))
        ]
        files = [each for each in arrays if isinstance(each, tuple)]
        for file, name in files or [(variable.encoding.get("source"), claimed.name)]:
            if not (isinstance(file, str) and os.path.isfile(file)):
                continue
            if is_ours or self._once((file, "filter"), partial(has_our_filter, file)):
                held = self._once(file, partial(_variables_in, file))
                named = (each for each in held if each.name == name)
                sources += [_Source(each, file, posixpath.dirname(each.path)) for each in named]
        return sources

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._opened:
            self._opened[key] = make()
        return self._opened[key]

    def _view(self, source: _Source, is_raw: bool) -> xr.DataArray:
        """Return a source as xarray opens it."""
        is_file = isinstance(source.location, str)
        options: dict[str, Any] = {"group": source.group or None, "mask_and_scale": not is_raw}
        options["engine"] = "sciencecodec" if is_file else "zarr"

        def open_group() -> xr.Dataset:
            opened = xr.open_dataset(source.location, cache=False, **options)
            return self._stack.enter_context(opened) if is_file else opened

        key = source.location if is_file else id(source.location), *options.values()
        view: xr.DataArray = self._once(key, open_group)[source.variable.name]
        return view


def _variables_in(file: str) -> list[Variable]:
    with read_hdf5(file) as tree:
        return variables_of(tree)


def _is_part_of(variable: xr.Variable, dataset: xr.Dataset, source: xr.DataArray) -> bool:
    """Whether a variable holds cells of the source: at their coordinates, or else in one box."""
    if not set(variable.dims) <= set(source.dims) and variable.ndim == source.ndim:
        variable = xr.Variable(source.dims, held_array(variable))  # Its dimensions were renamed.
    picks = {}
    for dim, index in source.indexes.items():
        if (
            dim in dataset.coords
            and dim in source.dims
            and dataset[dim].size == variable.sizes.get(dim, 1)
        ):
            places = (
                index.get_indexer(np.atleast_1d(dataset[dim].values)) if index.is_unique else [-1]
            )
            if min(places, default=-1) >= 0:
                is_run = (np.diff(places) == 1).all()
                picks[dim] = slice(places[0], places[-1] + 1) if is_run else places
    # Coordinates may have been given anew.
    return any(
        _is_box_of(variable, source.variable.isel(each))
        for each in ([picks, {}] if picks else [{}])
    )


def _is_box_of(variable: xr.Variable, source: xr.Variable) -> bool:
    dropped = [dim for dim in source.dims if dim not in variable.dims]
    if all(source.sizes[dim] == 1 for dim in dropped):
        whole = source.squeeze(dropped)
        if dict(whole.sizes) == {dim: n for dim, n in variable.sizes.items() if dim in whole.dims}:
            return _are_equal(
                variable.squeeze([d for d in variable.dims if d not in whole.dims]), whole
            )
    if source.nbytes > _MOST_SEARCHED or not variable.size:
        return False
    values = variable.set_dims([*dropped, *variable.dims]).transpose(*source.dims).values
    windows = sliding_window_view(source.values, values.shape)
    fits = np.ones(windows.shape[: values.ndim], bool)
    for place in np.linspace(0, values.size - 1, _PROBES).astype(int):
        cell: Any = np.unravel_index(place, values.shape)
        fits &= (windows[(..., *cell)] == values[cell]) | (values[cell] != values[cell])
    corners = map(tuple, np.argwhere(fits)[:_MOST_PLACES])
    return any(np.array_equal(windows[corner], values, equal_nan=True) for corner in corners)


def _are_equal(variable: xr.Variable, source: xr.Variable) -> bool:
    """Compare two variables a block at a time. The first block settles most that differ."""
    own, source = unencoded("", variable), source.transpose(*variable.dims)
    blocks, compare = plan_chunks(own).blocks, partial(_equals, source)
    first = tuple(slice(0, min(block, size)) for block, size in zip(blocks, own.shape, strict=True))
    works = [Work(part_of(own, first), blocks, compare), Work(own, blocks, compare)]
    return all(
        results_of([work], operator.and_, True)[0] for work in works[shape_of(first) == own.shape :]
    )


def _equals(source: xr.Variable, region: Region, values: Any) -> bool:
    return bool(np.array_equal(source[region].values, values, equal_nan=True))
