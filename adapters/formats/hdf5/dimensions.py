"""Work out netCDF-4's dimensions from the dimension scales that stand for them in HDF5."""

import itertools
import posixpath
from collections.abc import Iterator
from typing import Any

import h5py
import netCDF4
import numpy as np

from ...datasets.conventions import BOOKKEEPING
from ...datasets.model import (
    Group,
    Region,
    Tree,
    Variable,
    nearest_with,
    nodes_of,
    subgroups_of,
    variables_of,
)
from ...datasets.regions import index_ranges

SCALE = "DIMENSION_SCALE"
NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable."
# Before the name of a variable that shares it with a dimension which it does not index.
NOT_A_COORDINATE = "_nc4_non_coord_"
SCALE_ATTRIBUTES = ("CLASS", "NAME", "REFERENCE_LIST")

_Scales = list[Variable | None]  # By axis.


def name_dimensions(tree: Tree, as_netcdf: bool) -> None:
    """Name the dimensions of an HDF5 file's tree, and define them in its groups.

    `as_netcdf`, it then holds what netCDF would show: no dataset or attribute that only describes
    a dimension, and no variable that is shorter than one.
    """
    groups, variables = {group.path: group for group in tree}, variables_of(tree)
    scales = {each.path: each for each in variables if _is_scale(each)}
    by_number = {_number(each): each for each in reversed(scales.values())}
    found = {each.path: _scales_of(each, scales, by_number) for each in variables}
    _define(groups, variables, found, scales)
    _make_up(tree, tree[0], found, itertools.count(len(scales)))
    for variable in variables:
        for axis, scale in enumerate(found[variable.path]):
            home = groups[posixpath.dirname(scale.path)] if scale else None
            if home and nearest_with(groups, variable.path, variable.dims[axis]) is not home:
                variable.borrowed[axis] = home.path
    is_marked = any(name in BOOKKEEPING for node in nodes_of(tree) for name in node.attrs)
    tree[0].is_plain = not (as_netcdf and (is_marked or any(map(is_no_variable, variables))))
    for group in tree:
        if as_netcdf:
            _strip(group, groups, found)
        else:
            group.made_up = list(group.dims)


def _is_scale(variable: Variable) -> bool:
    has_dims = len(variable.shape) == 1 or "_Netcdf4Coordinates" in variable.attrs
    return str(variable.attrs.get("CLASS")) == SCALE and has_dims and bool(variable.shape)


def is_no_variable(variable: Variable) -> bool:
    """Whether a dataset only stands for a netCDF dimension, and is no variable."""
    return _is_scale(variable) and str(variable.attrs.get("NAME")).startswith(NO_VARIABLE)


def _is_unlimited(variable: Variable, axis: int = 0) -> bool:
    maxshape = variable.storage and variable.storage.maxshape
    return bool(maxshape and maxshape[axis] is None)


def _number(scale: Variable) -> float:
    number = scale.attrs.get("_Netcdf4Dimid")
    return int(number) if isinstance(number, np.integer) else np.inf


def _attached(variable: Variable) -> list[list[str]]:
    """Return the paths of the scales that are attached to each axis."""
    form = variable.forms.get("DIMENSION_LIST")
    if not form or np.shape(form.cells) != (len(variable.shape),):
        return []
    return [[getattr(each, "path", "") for each in np.ravel(cell)] for cell in form.cells]


def _scales_of(
    variable: Variable, scales: dict[str, Variable], by_number: dict[float, Variable]
) -> _Scales:
    rank, numbers = len(variable.shape), np.ravel(variable.attrs.get("_Netcdf4Coordinates", ()))
    if variable.path in scales and rank == 1:
        return [variable]
    found: _Scales = [None] * rank
    if attached := _attached(variable):
        found = [scales.get(paths[0]) if paths else None for paths in attached]
    elif len(numbers) == rank:
        found = [by_number.get(number) for number in numbers]
    return [
        scale if scale and (scale.shape[0] == size or _is_unlimited(scale)) else None
        for scale, size in zip(found, variable.shape, strict=True)
    ]


def _define(
    groups: dict[str, Group],
    variables: list[Variable],
    found: dict[str, _Scales],
    scales: dict[str, Variable],
) -> None:
    """Define each scale's dimension in its group.

    An unlimited dimension is as long as the longest of its variables.
    """
    lengths: dict[str, int] = {}
    for variable in variables:
        for scale, size in zip(found[variable.path], variable.shape, strict=True):
            if scale and not is_no_variable(variable):
                lengths[scale.path] = max(lengths.get(scale.path, 0), size)
    for scale in sorted(scales.values(), key=_number):
        group = groups[posixpath.dirname(scale.path)]
        group.dims[scale.name] = lengths.get(scale.path, scale.shape[0])
        group.unlimited += [scale.name] * _is_unlimited(scale)


def _make_up(tree: Tree, group: Group, found: dict[str, _Scales], numbers: Iterator[int]) -> None:
    """Name the axes that have no scale as netCDF does: by their length, deepest groups first."""
    for child in subgroups_of(tree, group.path):
        _make_up(tree, child, found, numbers)
    taken = {dim for each in tree for dim in each.dims}
    for variable in group.variables:
        dims: list[str] = []
        for axis, scale in enumerate(found[variable.path]):
            kind = variable.shape[axis], _is_unlimited(variable, axis)
            alike = (
                dim
                for dim in group.made_up
                if dim not in dims and (group.dims[dim], dim in group.unlimited) == kind
            )
            if not (dim := scale.name if scale else next(alike, "")):
                dim = next(name for n in numbers if (name := f"phony_dim_{n}") not in taken)
                group.dims[dim] = variable.shape[axis]
                group.made_up.append(dim)
                group.unlimited += [dim] * kind[1]
            dims.append(dim)
        variable.dims = tuple(dims)


def _strip(group: Group, groups: dict[str, Group], found: dict[str, _Scales]) -> None:
    """Turn a group into netCDF's view of it, without what only describes dimensions."""
    group.attrs = {name: value for name, value in group.attrs.items() if name not in BOOKKEEPING}
    kept, group.order = [], group.order if groups[""].is_plain else None
    for variable in group.variables:
        scales, spent = found[variable.path], [*BOOKKEEPING]
        if _attached(variable) == [[scale.path] if scale else [] for scale in scales]:
            spent.append("DIMENSION_LIST")
        is_dimension = is_no_variable(variable)
        if _is_scale(variable):
            has_title = not is_dimension and str(variable.attrs.get("NAME")) != variable.name
            spent += [name for name in SCALE_ATTRIBUTES if not (name == "NAME" and has_title)]
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in spent}
        if is_dimension and not variable.attrs:
            continue
        shape = tuple(
            groups[posixpath.dirname(scale.path)].dims[scale.name] if scale else size
            for scale, size in zip(scales, variable.shape, strict=True)
        )
        if shape != variable.shape:
            variable.data, variable.origin = Lengthened(variable, shape), None
        if (name := variable.name.removeprefix(NOT_A_COORDINATE)) and not groups[""].is_plain:
            variable.path = posixpath.join(group.path, name)
        kept.append(variable)
    group.variables = kept


class Lengthened:
    """A lazy array that pads a variable with its fill value, to its unlimited dimensions' ends."""

    def __init__(self, variable: Variable, shape: tuple[int, ...]) -> None:
        self.data, self.shape, self.dtype = variable.data, shape, variable.dtype
        self._fill = variable.storage and variable.storage.fill
        if self._fill is None and self.dtype.kind in "iuf":
            self._fill = netCDF4.default_fillvals.get(self.dtype.str[1:])

    def __getitem__(self, region: Region) -> Any:
        spans = index_ranges(region, self.shape)
        values = np.zeros([len(span) for span in spans], self.dtype)
        if self._fill is not None:
            values[...] = self._fill
        elif self.dtype.kind == "O":
            base = h5py.check_vlen_dtype(self.dtype)
            values.fill(np.empty(0, base) if isinstance(base, np.dtype) else "")
        held = self.data[tuple(slice(span.start, span.stop) for span in spans)]
        values[tuple(map(slice, held.shape))] = held
        return values
