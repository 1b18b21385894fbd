"""Trace xarray's variables to the arrays that they were opened from: their errors and chunks.

xarray carries attributes and encodings through arithmetic and joins. So a variable has the error of
its source only if its values are shown to be some of that source's. Otherwise the error of one that
shows any trace of a rounding is unknown.
"""

import contextlib
import operator
import os
import posixpath
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from numpy.lib.stride_tricks import sliding_window_view

from ...datasets import conventions
from ...datasets.chunking import plan_chunks
from ...datasets.conventions import DECODING_ATTRIBUTES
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
_UNREADABLE = (OSError, KeyError, RuntimeError, TypeError, ValueError)  # It may be anything by now.


class _Source(NamedTuple):
    """An array from which a variable may have been opened, and its file or zarr store."""

    variable: Variable
    location: Any


def traced_datasets(data: Data) -> Datasets:
    """Return the `datasets_of` the data. A variable's record makes way for a note of its source."""
    restore_containers(datasets := datasets_of(data))
    read_file = cache(_variables_in)
    for group, dataset in datasets.items():
        store = dataset.encoding.get("source") or datasets[""].encoding.get("source")
        for name, variable in dataset.variables.items():
            claimed = as_stored(posixpath.join(group, str(name)), variable)
            codec, filters = codecs_of(variable.encoding)
            take_record(claimed, codec, filters=filters)
            sources = []
            with contextlib.suppress(*_UNREADABLE), quiet_zarr():
                sources = _sources(claimed, variable, store, read_file)
            traced = _traced(claimed, variable, dataset, sources)
            if traced.error or traced.origin or claimed.error:
                variable.attrs = without_record(variable.attrs) | {SOURCE: traced}
    return datasets


def _sources(claimed: Variable, variable: xr.Variable, store: Any, read_file: Any) -> list[_Source]:
    """Return the arrays that a variable may come from, if we may have had a part in them."""
    opened, is_ours = opened_arrays(variable)[0], bool(claimed.error or claimed.codec)
    arrays = [each for each in opened if isinstance(each, zarr.Array)]
    if not arrays and is_ours and isinstance(store, str) and os.path.isdir(store):
        arrays = [zarr.open_array(store, path=claimed.path, mode="r")]
    arrays = [each for each in arrays if is_ours or any(codecs_of(each))]
    sources = [_Source(read_variable(each.path, each, {}), each.store) for each in arrays]
    files = [each for each in opened if isinstance(each, tuple)]
    for file, name in files or [(variable.encoding.get("source"), claimed.name)]:
        if isinstance(file, str) and os.path.isfile(file):
            named = [each for each in read_file(file, is_ours) if each.name == name]
            in_place = [each for each in named if each.path == claimed.path]
            sources += [_Source(each, file) for each in in_place or named]
    return sources


def _variables_in(file: str, is_ours: bool) -> list[Variable]:
    if not (is_ours or has_our_filter(file)):
        return []
    with read_hdf5(file) as tree:
        return variables_of(tree)


def _traced(
    claimed: Variable, variable: xr.Variable, dataset: xr.Dataset, sources: list[_Source]
) -> Variable:
    """Return a variable without values, with its error and any origin that it may have."""
    # A copy compares each chunk with the values before it lets that chunk pass.
    alike = (each.origin for each, _ in sources if each.shape == variable.shape)
    origin = next(filter(None, alike), None)
    error = next(filter(None, [claimed.error, *(each.error for each, _ in sources)]), None)
    if error is None:
        return replace(claimed, origin=origin)
    only_picks = opened_arrays(variable)[1] and len(sources) == 1
    is_raw = bool(variable.attrs.keys() & set(DECODING_ATTRIBUTES))
    for source, location in sources:
        is_alike = conventions.is_packed_alike(claimed, source)
        is_shown = only_picks and is_alike
        if not is_shown and (is_alike or not is_raw):
            with contextlib.suppress(*_UNREADABLE), _opened(source, location, is_raw) as group:
                is_shown = _is_part_of(variable, dataset, group[source.name])
        if is_shown:
            return replace(source.described(), error=with_largest_error(source), origin=origin)
    return replace(claimed, error=error.unknown(), codec=None, origin=origin)


@contextlib.contextmanager
def _opened(source: Variable, location: Any, is_raw: bool) -> Iterator[xr.Dataset]:
    """Yield a source's group as xarray opens it."""
    is_store = source.array is not None
    group, engine = posixpath.dirname(source.path), "zarr" if is_store else "sciencecodec"
    with quiet_zarr():
        opened = xr.open_dataset(location, engine=engine, group=group, mask_and_scale=not is_raw)
    with contextlib.nullcontext(opened) if is_store else opened:  # A store is its user's.
        yield opened


def _is_part_of(variable: xr.Variable, dataset: xr.Dataset, source: xr.DataArray) -> bool:
    """Whether a variable holds cells of the source: at their coordinates, or else in one box."""
    if not set(variable.dims) <= set(source.dims) and variable.ndim == source.ndim:
        variable = xr.Variable(source.dims, held_array(variable))  # Its dimensions were renamed.
    picks = {}
    for dim in source.indexes.keys() & set(source.dims) & set(dataset.coords):
        index, labels = source.indexes[dim], np.ravel(dataset[dim].values)
        if index.is_unique and 0 < len(labels) == variable.sizes.get(dim, 1):
            places = index.get_indexer(labels)
            if places.min() >= 0:
                is_run = (np.diff(places) == 1).all()
                picks[dim] = slice(places[0], places[-1] + 1) if is_run else places
    if picks and _is_box_of(variable, source.variable.isel(picks)):
        return True
    return _is_box_of(variable, source.variable)  # Coordinates may have been given anew.


def _is_box_of(variable: xr.Variable, source: xr.Variable) -> bool:
    dropped = [dim for dim in source.dims if dim not in variable.dims]
    if variable.size == source.size and all(source.sizes[dim] == 1 for dim in dropped):
        return _are_equal(variable.squeeze(), source.squeeze())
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
    blocks = plan_chunks(own).blocks
    first = tuple(slice(0, min(block, size)) for block, size in zip(blocks, own.shape, strict=True))
    for part in [part_of(own, first), own] if shape_of(first) != own.shape else [own]:
        if not results_of([Work(part, blocks, partial(_equals, source))], operator.and_, True)[0]:
            return False
    return own.shape == source.shape


def _equals(source: xr.Variable, region: Region, values: Any) -> bool:
    return bool(np.array_equal(source[region].values, values, equal_nan=True))
