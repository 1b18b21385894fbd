"""Read a GRIB file as stored variables. Each field has a place, in groups where need be."""

import posixpath
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
from cfgrib.dataset import COORD_ATTRS

from ...datasets.model import Group, LazyArray, Region, Tree, Variable, define_dims
from ...datasets.notices import warn
from .fields import (
    COUNTED_AXES,
    Cube,
    GribField,
    Series,
    describe_field,
    group_names,
    sort_into_cubes,
    variable_name,
)
from .framing import find_frames
from .grids import COEFFICIENTS, GribGrid, describe_grid
from .messages import open_message

_HOUR = 3600
_ALWAYS_DIMENSIONS = ("time", "step")  # So that the files of a series can be joined along them.
_CF_KEYS = {"long_name": "name", "units": "units", "standard_name": "cfName"}
_MOST_NAMED = 5


def read_grib(path: str) -> Tree:
    """Return a file's tree, with a group for each grid and cube if there are several.

    The values are decoded only when they are read.
    """
    grids, fields = _scan(path)
    tree, repeats = [Group("")], []
    for number, (key, grid) in enumerate(grids.items(), 1):
        if len(grids) > 1:
            tree.append(Group(f"grid_{number}"))
        home = tree[-1]
        _add(home, grid.positions)
        cubes, repeated = sort_into_cubes(fields[key])
        repeats += repeated
        for cube, name in zip(cubes, group_names(cubes), strict=True):
            if len(cubes) > 1:
                tree.append(Group(posixpath.join(home.path, name)))
            _add(tree[-1], _variables_of(path, cube, grid))
    everything = [field for each in fields.values() for field in each]
    tree[0].attrs = {"Conventions": "CF-1.8"}
    if centre := _shared_keys(everything).get("centreDescription"):
        tree[0].attrs["institution"] = centre
    define_dims(tree)
    _warn_of_surprises(path, list(grids.values()), repeats)
    return tree


def _scan(path: str) -> tuple[dict[Any, GribGrid], dict[Any, list[GribField]]]:
    """Return the file's grids, and the fields on each."""
    grids, fields = {}, defaultdict(list)
    with open(path, "rb") as file:
        for frame in find_frames(file, path):
            with open_message(file, frame) as message:
                field = describe_field(file, frame, message)
                if field.grid not in grids:
                    grids[field.grid] = describe_grid(message)
            fields[field.grid].append(field)
    return grids, fields


def _warn_of_surprises(path: str, grids: list[GribGrid], repeats: list[GribField]) -> None:
    if numbers := sorted({field.frame.message for field in repeats}):
        named = ", ".join(map(str, numbers[:_MOST_NAMED])) + ", ..." * (len(numbers) > _MOST_NAMED)
        warn(
            f"{path} has fields with the parameter, time and level of an earlier one, which are "
            f"kept in variables of their own: see message {named}"
        )
    if any(grid.dims == COEFFICIENTS for grid in grids):
        warn(f"{path} has spectral fields: a bound holds for their coefficients, not on a map")


def _add(group: Group, variables: list[Variable]) -> None:
    group.variables += (
        replace(each, path=posixpath.join(group.path, each.path), attrs=dict(each.attrs))
        for each in variables
    )


def _variables_of(path: str, cube: Cube, grid: GribGrid) -> list[Variable]:
    axes = {
        axis: places
        for axis, places in cube.axes.items()
        if len(places) > 1 or axis in _ALWAYS_DIMENSIONS
    }
    dims = tuple(cube.level_type if axis == "level" else axis for axis in axes)
    variables = _coordinates(cube, dims)
    others = [each.path for each in (*variables, *grid.positions) if each.path not in dims]
    variables += grid.axes
    taken = {*grid.dims, *others, *(each.path for each in variables)}
    for series in cube.variables:
        taken.add(name := variable_name(series[0], taken))
        frames = _arranged(series, axes, [each.frame for each in series], None, object)
        read = partial(_read_fields, path, frames, grid.shape, grid.alternates)
        values = LazyArray((*frames.shape, *grid.shape), np.dtype(np.float64), read)
        attrs = _attributes(series) | grid.attrs | {"coordinates": " ".join(others)}
        one_field = (*(1 for _ in dims), *grid.shape)
        variables.append(Variable(name, (*dims, *grid.dims), values, attrs, one_field))
        variables += _companions(name, series, axes, dims)
    return variables


def _read_fields(
    path: str, frames: Any, grid: tuple[int, ...], alternates: bool, region: Region
) -> Any:
    """Decode the fields that a region touches. It is NaN where the file has none.

    `frames` has a `FieldFrame` or `None` for each place along the leading axes.
    """
    values = np.full(np.broadcast_to(0, (*frames.shape, *grid))[region].shape, np.nan)
    for place, frame in np.ndenumerate(frames[region[: frames.ndim]]):
        if frame:
            with open(path, "rb") as file, open_message(file, frame) as message:
                field = message.values().reshape(grid)
            if alternates:
                field[1::2] = field[1::2, ::-1]
            values[place] = field[region[frames.ndim :]]
    return values


def _coordinates(cube: Cube, dims: tuple[str, ...]) -> list[Variable]:
    def coordinate(name: str, axis: str, values: Any) -> Variable:
        attrs = dict(COORD_ATTRS.get(axis, {"long_name": axis}))
        if name != axis:
            attrs = {"long_name": "second surface of the layer", "units": attrs.get("units", "1")}
        own = (axis,) if axis in dims else ()
        return Variable(name, own, np.array(values if own else values[0]), attrs)

    time, step = (np.array(cube.axes[axis], np.int64) for axis in _ALWAYS_DIMENSIONS)
    tops, bottoms = zip(*cube.axes["level"], strict=True)
    level, valid = cube.level_type, np.add.outer(time, step)
    return [
        coordinate("time", "time", time),
        coordinate("step", "step", step / _HOUR),
        Variable("valid_time", _ALWAYS_DIMENSIONS, valid, dict(COORD_ATTRS["valid_time"])),
        *(coordinate(axis, axis, cube.axes[axis]) for axis in COUNTED_AXES if axis in cube.axes),
        coordinate(level, level, tops),
        *[coordinate(f"{level}_bottom", level, bottoms)] * (tops != bottoms),
    ]


def _companions(
    name: str, series: Series, axes: dict[str, list[Any]], dims: tuple[str, ...]
) -> list[Variable]:
    """Return the variables that tell of each field: its header, and where its period starts."""
    headings = _arranged(series, axes, [each.heading for each in series], "", h5py.string_dtype())
    about = {"long_name": f"GRIB sections that describe each field of {name}, in base64"}
    companions = [Variable(f"{name}_header", dims, headings, about)]
    if series[0].keys.get("stepType", "instant") != "instant":
        starts = _arranged(series, axes, [each.start / _HOUR for each in series], np.nan, float)
        about = COORD_ATTRS["step"] | {"long_name": f"step at which the period of {name} starts"}
        companions.append(Variable(f"{name}_start_step", dims, starts, about))
    return companions


def _arranged(
    series: Series, axes: dict[str, list[Any]], items: list[Any], absent: Any, dtype: Any
) -> Any:
    """Return an array over the axes, with each field's item in the field's place."""
    indexes = {axis: {at: index for index, at in enumerate(axes[axis])} for axis in axes}
    array = np.full([len(places) for places in axes.values()], absent, dtype)
    for field, item in zip(series, items, strict=True):
        array[tuple(indexes[axis][field.place[axis]] for axis in axes)] = item
    return array


def _attributes(series: Series) -> dict[str, Any]:
    keys = _shared_keys(series)
    attrs = {name: keys[key] for name, key in _CF_KEYS.items() if key in keys}
    return attrs | {"_FillValue": np.float64("nan")} | {f"GRIB_{k}": v for k, v in keys.items()}


def _shared_keys(fields: list[GribField]) -> dict[str, Any]:
    return {
        key: value
        for key, value in fields[0].keys.items()
        if all(np.array_equal(other.keys.get(key, ()), value) for other in fields[1:])
    }
