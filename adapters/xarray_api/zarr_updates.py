"""Appends and regions: fit xarray's variables to the arrays that a store already has."""

import posixpath
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..datasets import conventions
from ..datasets.model import Tree, Variable, variables_of
from ..datasets.notices import listed
from ..datasets.quantization import is_our_container, remove_variables
from ..datasets.units import lend_time_units
from ..formats.xarray import packing, stored_form
from ..formats.xarray.stored_form import Datasets
from ..formats.xarray.times import as_counts, is_time
from ..formats.xarray.trees import zarr_tree
from ..jobs.comparison import not_held
from ..jobs.updates import Update
from .conforming import conform, counts_time

_LAST_STEPS = 8  # Of a store's coordinate, which show whether it runs one way.


def check_arguments(mode: str, append_dim: str | None, region: Any) -> None:
    """Refuse a mode, `append_dim` and region that do not go together, as xarray does."""
    if mode not in ("w", "w-", "a", "a-", "r+"):
        raise ValueError(f"mode must be 'w', 'w-', 'a', 'a-' or 'r+', not {mode!r}")
    if append_dim is not None and mode not in ("a", "a-"):
        raise ValueError("cannot set append_dim unless mode='a' or mode=None")
    if region is not None and mode not in ("a", "a-", "r+"):
        raise ValueError("cannot set region unless mode='a', mode='a-', mode='r+' or mode=None")
    if region is not None and not (isinstance(region, Mapping) or region == "auto"):
        raise TypeError(f"region must be 'auto' or a mapping by dimension, not {region!r}")
    if append_dim is not None and isinstance(region, Mapping) and append_dim in region:
        raise ValueError(f"{append_dim!r} cannot be in both append_dim and region")


def fit_to_store(
    datasets: Datasets, held: Tree, mode: str, append_dim: str | None, region: Any
) -> Update:
    """Return the write of `datasets` into a store that `held` describes, or raise if it cannot be.

    An append starts at the store's end.
    """
    lend_time_units(held)
    everything = {each.path: each for each in variables_of(held)}
    tree = _encoded(datasets, everything)
    if region is not None or append_dim is not None or mode == "r+":  # Its arrays have their own.
        ours = (each for each in variables_of(tree) if is_our_container(each.attrs))
        remove_variables(tree, {each.path for each in ours if not each.dims})
    stored = {
        each.path: everything[each.path] for each in variables_of(tree) if each.path in everything
    }
    starts = {}
    for group in tree:
        own = [each for each in everything.values() if posixpath.dirname(each.path) == group.path]
        sizes = {dim: size for each in own for dim, size in zip(each.dims, each.shape, strict=True)}
        variables = [
            conform(each, stored[each.path], append_dim) if each.path in stored else each
            for each in group.variables
        ]
        spans = _spans(region, variables, own, sizes)
        if append_dim is not None:
            _check_append(variables, own, append_dim, sizes, spans)
        group.variables = [
            each for each in variables if _is_written(each, stored, mode, append_dim, region)
        ]
        for variable in group.variables:
            _check_shape(variable, variable.path in stored, sizes, spans, append_dim, mode)
        if append_dim is not None:
            group.variables = _without_static(group.variables, stored, {append_dim, *spans})
        for variable in group.variables:
            if variable.path in stored:
                firsts = {dim: span.start for dim, span in spans.items()}
                firsts |= {append_dim: sizes[append_dim]} if append_dim else {}
                starts[variable.path] = tuple(firsts.get(dim, 0) for dim in variable.dims)
        _merge_attributes(group, held, mode)
    return Update(tree, {path: stored[path] for path in starts}, starts, append_dim, held=held)


def _encoded(datasets: Datasets, stored: dict[str, Variable]) -> Tree:
    """Encode numbers in their arrays' packing, and times as exact counts, for `conform`."""
    packed = {}
    for group, dataset in datasets.items():
        changed = {}
        for name, variable in dataset.variables.items():
            if (held := stored.get(path := posixpath.join(group, str(name)))) is None:
                continue
            if set(variable.dims) != set(held.dims) or variable.ndim != len(held.dims):
                raise ValueError(
                    f"{path!r} has the dimensions {held.dims} in the store, not {variable.dims}"
                )
            if variable.dims != held.dims:
                variable = changed[name] = variable.transpose(*held.dims)
            if is_time(variable) and held.dtype.kind not in "Mm":
                changed[name] = as_counts(variable)
            elif stored_form.is_plain_numbers(variable) and not counts_time(held):
                packing.adopt_packing(path, variable, _packing_of(held))
                packed[path] = variable
            else:
                variable.encoding = {}
        datasets[group] = _with_variables(dataset, changed)
    packing.settle_encodings(datasets, skipped=stored)
    for path in packing.misfits(packed):
        raise ValueError(
            f"the new values of {path!r} do not fit the dtype and packing that it has in the store "
            f"({stored[path].dtype}), so writing them would change them"
        )
    lend_time_units(tree := zarr_tree(datasets))
    return tree


def _with_variables(dataset: xr.Dataset, changed: dict[Any, xr.Variable]) -> xr.Dataset:
    """Return a dataset with some of its variables replaced, and no indexes rebuilt."""
    if not changed:
        return dataset
    variables = dict(dataset.variables) | changed
    coordinates = xr.Coordinates({name: variables[name] for name in dataset.coords}, indexes={})
    result = xr.Dataset(
        {name: variables[name] for name in dataset.data_vars}, coordinates, dataset.attrs
    )
    result.encoding = dataset.encoding
    return result


def _packing_of(held: Variable) -> dict[str, Any]:
    """Return the encoding that xarray gives to an array that it opens."""
    encoding: dict[str, Any] = {"dtype": held.dtype}
    if (fill := conventions.exact_fill(held)) is not None:
        encoding["_FillValue"] = fill[()]
    for name in ("missing_value", *conventions.PACKING_ATTRIBUTES):
        if numbers := [each.item() for each in conventions.numbers_in(held, name) if each == each]:
            encoding[name] = numbers if numbers[1:] else numbers[0]
    return encoding | {name: held.attrs[name] for name in held.attrs.keys() & {"_Unsigned"}}


def _index(variables: list[Variable], dim: str) -> Variable | None:
    return next((each for each in variables if each.name == dim and each.dims == (dim,)), None)


def _spans(
    region: Any, new: list[Variable], held: list[Variable], sizes: dict[str, int]
) -> dict[str, slice]:
    """Return where a region lies along each of its dimensions."""
    lengths = {dim: size for each in new for dim, size in zip(each.dims, each.shape, strict=True)}
    spans = {}
    for dim, span in (dict.fromkeys(lengths, "auto") if region == "auto" else region or {}).items():
        if dim not in lengths.keys() & sizes.keys():
            raise ValueError(
                f"region names {dim!r}, which the data or the store lacks as a dimension"
            )
        if isinstance(span, str) and span == "auto":
            index = _index(new, dim)
            span = _locate(index, _index(held, dim)) if index else slice(0, lengths[dim])
        if not isinstance(span, slice):
            raise TypeError(f"the region along {dim!r} must be a slice or 'auto', not {span!r}")
        if span.step not in (None, 1):
            raise ValueError(f"the region along {dim!r} must have a step of 1, not {span.step}")
        spans[dim] = slice(*span.indices(sizes[dim])[:2])
    if spans and (outside := [each.name for each in new if not spans.keys() & set(each.dims)]):
        raise ValueError(
            f"every variable must have one of the region's dimensions {list(spans)}: leave the "
            f"others out with .drop_vars({outside!r})"
        )
    return spans


def _locate(index: Variable, held: Variable | None) -> slice:
    """Return where a new index coordinate lies in the store's."""
    wanted, values = index.read(), held.read() if held else np.empty(0)
    if not wanted.size:
        return slice(0, 0)
    is_found = _are_near(values, wanted[0], values)
    for start in np.flatnonzero(is_found).tolist():
        part = values[start : start + len(wanted)]
        if part.shape == wanted.shape and _are_near(part, wanted, values).all():
            return slice(start, start + len(wanted))
    if all(_are_near(values, each, values).any() for each in wanted):
        raise ValueError(
            f"the new coordinate {index.name!r} is not a contiguous part of the store's"
        )
    raise KeyError(f"not all values of the new coordinate {index.name!r} are in the store's")


def _are_near(first: Any, second: Any, axis: Any) -> Any:
    """Compare coordinates on an axis. Files of one grid can differ in their last digits."""
    if first.dtype.kind != "f" or np.asarray(second).dtype.kind != "f":
        return np.asarray(first == second)
    gaps = np.diff(np.unique(axis[np.isfinite(axis)]).astype(float))
    slack = 2e-7 * abs(first) + 1e-6 * gaps.sum()
    slack = np.minimum(slack, gaps.min() / 100) if gaps.size else slack
    return (abs(first - second) <= slack) | (first == second) | (np.isnan(first) & np.isnan(second))


def _check_append(
    new: list[Variable], held: list[Variable], dim: str, sizes: dict[str, int], spans: Any
) -> None:
    """Refuse an append that would leave a store unreadable, or values at wrong coordinates."""
    if dim not in sizes:
        raise ValueError(f"append_dim={dim!r} is not one of the store's dimensions {list(sizes)}")
    given, needed = ({each.name for each in side if dim in each.dims} for side in (new, held))
    if odd := sorted(map(repr, given ^ needed)):
        raise ValueError(
            f"every variable along {dim!r} has to grow, but only one of the store and the new data "
            f"has {', '.join(odd)}"
        )
    for other in sizes.keys() - {dim, *spans}:
        if (own := _index(new, other)) and (theirs := _index(held, other)):
            places = theirs.read()
            if own.shape != theirs.shape or not _are_near(places, own.read(), places).all():
                raise ValueError(f"the new data's coordinate {other!r} is not the one in the store")


def _without_static(
    variables: list[Variable], stored: dict[str, Variable], dims: set[str]
) -> list[Variable]:
    """Leave out the stored variables that lack an append's `dims`, or raise if they differ."""
    static = {v.path: v for v in variables if v.path in stored and not dims & set(v.dims)}
    if differing := not_held([(each, stored[path]) for path, each in static.items()]):
        raise ValueError(
            f"the new data's {listed(differing)} differ from the store's, and do not grow with it: "
            "write another store, or keep the stored ones with mode='a-'"
        )
    return [each for each in variables if each.path not in static]


def refuse_repeats(update: Update) -> None:
    """Raise if an append's coordinate repeats the store's, as when a job is run twice."""
    for new in variables_of(update.tree):
        if conventions.is_index(new) and new.name == update.append_dim and new.nbytes:
            held, values = update.stored[new.path], new.read()
            size = held.shape[0]
            if size > _LAST_STEPS:  # Most appends go straight on, which needs no more of the store.
                last = held.read((slice(size - _LAST_STEPS, size),))
                run = np.concatenate([held.read((slice(0, 1),)), last, values])
                if (run[1:] > run[:-1]).all() or (run[1:] < run[:-1]).all():
                    continue
            if count := len(set(values.tolist()) & set(held.read().tolist())):
                raise ValueError(
                    f"the store has {count} of the new values of {new.path!r} already: leave those "
                    "steps out, or replace them with region='auto'"
                )


def _is_written(
    variable: Variable, stored: dict[str, Variable], mode: str, append_dim: str | None, region: Any
) -> bool:
    """Whether to write a variable.

    As in xarray, a region leaves the indexes alone, and mode "a-" all that does not grow.
    """
    if append_dim in variable.dims or variable.path not in stored:
        return region is None or not conventions.is_index(variable) or append_dim in variable.dims
    if conventions.is_index(variable):
        return region is None and append_dim is None
    return mode != "a-" or append_dim is None


def _check_shape(
    variable: Variable,
    exists: bool,
    sizes: dict[str, int],
    spans: dict[str, slice],
    append_dim: str | None,
    mode: str,
) -> None:
    """Refuse a variable for which the store, or the region of it, has no room."""
    if not exists and mode == "r+":
        raise ValueError(f"the store has no {variable.path!r}: pass mode='a' to add variables")
    wanted = sizes | {dim: max(span.stop - span.start, 0) for dim, span in spans.items() if exists}
    for dim, size in zip(variable.dims, variable.shape, strict=True):
        if dim != append_dim and wanted.get(dim, size) != size:
            raise ValueError(
                f"{variable.path!r} has the length {size} along {dim!r}, where the store has room "
                f"for {wanted[dim]}: use append_dim to add to it, or region to write a part"
            )


def _merge_attributes(group: Any, held: Tree, mode: str) -> None:
    """Set the attributes to write to a group: none in mode "r+", and both sides' coordinates."""
    earlier = next(
        (each.attrs.get("coordinates", "") for each in held if each.path == group.path), ""
    )
    if mode == "r+":
        group.attrs = {}
    elif "coordinates" in group.attrs:
        names = f"{earlier} {group.attrs['coordinates']}".split()
        group.attrs["coordinates"] = " ".join(dict.fromkeys(names))


def starting_at(update: Update, start: int) -> Update:
    """Return an append that puts its steps at `start`."""
    starts = {}
    for path, cell in update.starts.items():
        axes = zip(update.stored[path].dims, cell, strict=True)
        starts[path] = tuple(start if dim == update.append_dim else at for dim, at in axes)
    return update._replace(starts=starts)
