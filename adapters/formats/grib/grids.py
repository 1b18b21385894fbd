"""Describe a GRIB grid: its shape, and the coordinates of its points.

A grid that is regular on a map of a sphere gets CF's grid mapping and axes. They take a few
kilobytes, where a latitude and a longitude for each point can take more than the fields do. The
formulas are those of Snyder's "Map Projections: A Working Manual".
"""

import math
from typing import Any, NamedTuple

import numpy as np
from cfgrib.dataset import COORD_ATTRS, GRID_TYPE_MAP

from ...datasets.model import Variable
from .messages import Message

COEFFICIENTS = ("coefficient",)  # The dimensions of a spectral field.

_MAPPING = "crs"
_KEYS = ("gridType", "gridDefinitionDescription", "numberOfGridUsed", "uuidOfHGrid")


class GribGrid(NamedTuple):
    """A grid's dimensions, with the variables and attributes that locate its points."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    alternates: bool  # Whether every second row is stored backwards.
    attrs: dict[str, Any]  # For each variable on it.
    axes: list[Variable]  # And any grid mapping. They are small enough to repeat in each group.
    positions: list[Variable]  # Of every point, where no axes can tell them.


def describe_grid(message: Message) -> GribGrid:
    """Return a message's grid, with axes if it is regular, or else each point's position."""
    kind = message.get("gridType") or ""
    keys = message.get_all((*_KEYS, *GRID_TYPE_MAP.get(kind, ())))
    attrs = {f"GRIB_{key}": value for key, value in keys.items()}
    if kind.endswith(("sh", "bf")):
        return GribGrid(COEFFICIENTS, (message.get("numberOfValues", int),), False, attrs, [], [])
    count = message.get("numberOfDataPoints", int) or message.get("numberOfPoints", int)
    rows, columns = message.get("Nj") or message.get("Ny"), message.get("Ni") or message.get("Nx")
    if not count:
        raise ValueError("ecCodes does not know its grid")
    if not (rows and columns and rows * columns == count):
        positions = _positions(message, ("values",), (count,))
        return GribGrid(("values",), (count,), False, attrs, [], positions)

    order = slice(None, None, -1 if message.get("jPointsAreConsecutive") else 1)
    shape, dims = (rows, columns)[order], tuple(["y", "x"][order])
    alternates = bool(message.get("alternativeRowScanning"))
    if axes := _projection(message, rows, columns):
        attrs["grid_mapping"] = _MAPPING
    else:
        positions = _positions(message, dims, shape)
        if not (positions and kind in ("regular_ll", "regular_gg")):
            return GribGrid(dims, shape, False, attrs, [], positions)
        lines = (each.data.transpose((0, 1)[order]) for each in positions)
        ends = zip(positions, (next(lines)[:, 0].copy(), next(lines)[0].copy()), strict=True)
        axes = [Variable(each.path, (each.path,), line, each.attrs) for each, line in ends]
    dims = tuple(axis.name for axis in axes[:2])[order]
    return GribGrid(dims, shape, alternates, attrs, axes, [])


def _positions(message: Message, dims: tuple[str, ...], shape: tuple[int, ...]) -> list[Variable]:
    """Return latitude and longitude, or nothing if the grid is defined in another file."""
    found = {name: message.get(f"{name}s", float) for name in ("latitude", "longitude")}
    if any(values is None for values in found.values()):
        return []
    return [
        Variable(name, dims, np.reshape(values, shape), dict(COORD_ATTRS[name]))
        for name, values in found.items()
    ]


class _Projected(NamedTuple):
    """A grid mapping's attributes, and where it puts a point of a sphere of radius 1."""

    mapping: dict[str, Any]
    x: float
    y: float


def _projection(message: Message, rows: int, columns: int) -> list[Variable] | None:
    """Return the axes of rows and columns and the grid mapping, if the grid is of a known kind."""
    kind, radius = message.get("gridType"), message.get("radius", float)
    if kind == "rotated_ll" and not message.get("angleOfRotationInDegrees"):
        return _rotated(message, rows, columns)
    project = {"lambert": _lambert, "polar_stereographic": _polar, "mercator": _mercator}.get(kind)
    if not project or not radius or message.get("earthIsOblate"):
        return None
    if kind == "mercator" and message.get("orientationOfTheGridInDegrees"):
        return None
    mapping, x, y = project(message, *map(math.radians, _corner(message, "First")))
    across = message.get("DxInMetres", float) or message.get("DiInMetres", float)
    along = message.get("DyInMetres", float) or message.get("DjInMetres", float)
    across *= -1 if message.get("iScansNegatively") else 1
    along *= 1 if message.get("jScansPositively") else -1
    mapping |= {"false_easting": 0.0, "false_northing": 0.0, "earth_radius": radius}
    return [
        _axis("y", radius * y + along * np.arange(rows), "m", "projection_y_coordinate"),
        _axis("x", radius * x + across * np.arange(columns), "m", "projection_x_coordinate"),
        Variable(_MAPPING, (), np.zeros((), np.int32), mapping),
    ]


def _axis(name: str, values: Any, units: str, standard_name: str) -> Variable:
    return Variable(name, (name,), values, {"units": units, "standard_name": standard_name})


def _corner(message: Message, which: str) -> list[float]:
    names = "latitude", "longitude"
    return [message.get(f"{name}Of{which}GridPointInDegrees", float) for name in names]


def _east_of(meridian: float, longitude: float) -> float:
    """Return the angle, in radians, from a meridian that is given in degrees."""
    return math.remainder(longitude - math.radians(meridian), math.tau)


def _stretch(latitude: float) -> float:
    return math.tan(math.pi / 4 + latitude / 2)


def _lambert(message: Message, latitude: float, longitude: float) -> _Projected:
    keys = "Latin1InDegrees", "Latin2InDegrees", "LoVInDegrees"
    *parallels, meridian = (message.get(key, float) for key in keys)
    first, second = map(math.radians, parallels)
    cone = math.sin(first)
    if first != second:
        cone = math.log(math.cos(first) / math.cos(second), _stretch(second) / _stretch(first))
    origin = math.cos(first) / cone
    distance = origin * (_stretch(first) / _stretch(latitude)) ** cone
    angle = cone * _east_of(meridian, longitude)
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": np.array(parallels),
        "longitude_of_central_meridian": meridian,
        "latitude_of_projection_origin": parallels[0],
    }
    return _Projected(mapping, distance * math.sin(angle), origin - distance * math.cos(angle))


def _polar(message: Message, latitude: float, longitude: float) -> _Projected:
    pole = -1 if message.get("southPoleOnProjectionPlane") else 1
    parallel = abs(message.get("LaDInDegrees", float))
    meridian = message.get("orientationOfTheGridInDegrees", float)
    distance = (1 + math.sin(math.radians(parallel))) * _stretch(-pole * latitude)
    angle = _east_of(meridian, longitude)
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "standard_parallel": pole * parallel,
        "straight_vertical_longitude_from_pole": meridian,
        "latitude_of_projection_origin": pole * 90.0,
    }
    return _Projected(mapping, distance * math.sin(angle), -pole * distance * math.cos(angle))


def _mercator(message: Message, latitude: float, longitude: float) -> _Projected:
    parallel = message.get("LaDInDegrees", float)
    mapping = {
        "grid_mapping_name": "mercator",
        "standard_parallel": parallel,
        "longitude_of_projection_origin": math.degrees(longitude),
    }
    return _Projected(mapping, 0.0, math.cos(math.radians(parallel)) * math.log(_stretch(latitude)))


def _rotated(message: Message, rows: int, columns: int) -> list[Variable]:
    (south, west), (north, east) = _corner(message, "First"), _corner(message, "Last")
    if message.get("iScansNegatively"):
        east -= 360 * (east > west)
    else:
        west -= 360 * (west > east)
    pole = [message.get(f"{n}OfSouthernPoleInDegrees", float) for n in ("latitude", "longitude")]
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": -pole[0],
        "grid_north_pole_longitude": math.remainder(pole[1] + 180, 360),
    }
    return [
        _axis("rlat", np.linspace(south, north, rows), "degrees", "grid_latitude"),
        _axis("rlon", np.linspace(west, east, columns), "degrees", "grid_longitude"),
        Variable(_MAPPING, (), np.zeros((), np.int32), mapping),
    ]
