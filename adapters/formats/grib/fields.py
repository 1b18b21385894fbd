"""Describe GRIB fields, and sort them into variables, and those with the same axes into cubes.

A field is of one quantity, and has a place in time, in height and in an ensemble.
"""

import base64
import re
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .framing import FieldFrame
from .messages import Message

COUNTED_AXES = ("number", "directionNumber", "frequencyNumber")

# Fields that differ in one of these are of different quantities.
_IDENTITY = (
    *("edition", "centre", "paramId", "typeOfLevel", "stepType", "uvRelativeToGrid"),
    *("discipline", "parameterCategory", "parameterNumber"),
    *("table2Version", "indicatorOfParameter", "derivedForecast", "percentileValue"),
    *("probabilityType", "scaledValueOfLowerLimit", "scaleFactorOfLowerLimit"),
    *("scaledValueOfUpperLimit", "scaleFactorOfUpperLimit", "constituentType", "aerosolType"),
    *("scaledValueOfFirstSize", "scaledValueOfFirstWavelength", "scaledValueOfCentralWaveNumber"),
    *("channel", "tileIndex", "tileAttribute"),
)
_DESCRIPTION = (
    *("shortName", "name", "units", "cfName", "cfVarName", "centreDescription", "subCentre"),
    *("dataType", "generatingProcessIdentifier", "totalNumber", "packingType", "bitsPerValue"),
    "pv",
)
_SURFACES = ("indicatorOfTypeOfLevel", "typeOfFirstFixedSurface", "typeOfSecondFixedSurface")
_NO_SURFACE = 255
# By the code of `stepUnits`. Months and years have no one length.
_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1, 14: 900, 15: 1800}

_PARAMETER_CODES = {
    1: ("table2Version", "indicatorOfParameter"),
    2: ("discipline", "parameterCategory", "parameterNumber"),
}


class GribField(NamedTuple):
    """One field's metadata, without its values."""

    frame: FieldFrame
    grid: Any  # The same for fields on the same grid.
    identity: tuple[Any, ...]  # The same for fields of the same quantity.
    keys: dict[str, Any]
    level_type: str
    place: dict[str, Any]  # By axis. Times are in seconds, and a level is its top and its bottom.
    start: int  # The step at which its period begins, if it is a sum, a mean or the like.
    heading: str  # In base64.


Series = list[GribField]  # Those of one variable. No two are in the same place.


def describe_field(file: BinaryIO, frame: FieldFrame, message: Message) -> GribField:
    """Return the metadata of the field in an open message."""
    keys = message.get_all((*_IDENTITY, *_DESCRIPTION))
    surfaces = [message.get(key, int) for key in _SURFACES]
    codes = [str(code) for code in surfaces if code not in (None, _NO_SURFACE)]
    time = _time_of(message, "dataDate", "dataTime")
    start, end = _steps_of(message, time)
    top = message.get("topLevel", float) or message.get("level", float) or 0.0
    bottom = message.get("bottomLevel", float)
    place: dict[str, Any] = {"time": time + (message.get("second", int) or 0), "step": end}
    place |= {key: count for key in COUNTED_AXES if (count := message.get(key, int)) is not None}
    place["level"] = top, top if bottom is None else bottom
    return GribField(
        frame,
        (frame.edition, message.get("md5GridSection"), message.get("gridDefinition", int)),
        (*(str(keys.get(key)) for key in _IDENTITY), *surfaces, *place),
        keys,
        keys.get("typeOfLevel") or "_".join(["level", *codes]),
        place,
        start,
        base64.b64encode(frame.read_heading(file)).decode(),
    )


def _time_of(message: Message, date_key: str, time_key: str) -> int:
    """Return the seconds since 1970."""
    date, time = message.get(date_key, int) or 0, message.get(time_key, int) or 0
    try:
        day = np.datetime64(f"{date // 10000:04}-{date // 100 % 100:02}-{date % 100:02}", "s")
    except ValueError:
        raise ValueError(f"its {date_key}, {date}, is no date") from None
    return int(day.astype(np.int64) + time // 100 * 3600 + time % 100 * 60)


def _steps_of(message: Message, time: int) -> tuple[int, int]:
    """Return the seconds from the reference time to the start and the end of the field's period."""
    start, end = message.get("startStep", int), message.get("endStep", int)
    unit = _SECONDS.get(message.get("stepUnits", int))
    if unit and end is not None:
        return (end if start is None else start) * unit, end * unit
    if message.get("validityDate") is None:
        return 0, 0
    step = _time_of(message, "validityDate", "validityTime") - time
    return step, step


class Cube(NamedTuple):
    """The variables that share a type of level, and the same values along every axis."""

    level_type: str
    axes: dict[str, list[Any]]
    variables: list[Series]


def sort_into_cubes(fields: list[GribField]) -> tuple[list[Cube], list[GribField]]:
    """Return cubes that hold each of a grid's fields once, and the fields that repeat a place."""
    seen, repeats = Counter[Any](), []
    variables: dict[Any, Series] = defaultdict(list)
    for field in fields:
        key = field.identity, *field.place.values()
        variables[field.identity, seen[key]].append(field)
        repeats += [field] * bool(seen[key])
        seen[key] += 1
    cubes: dict[Any, Cube] = {}
    for series in variables.values():
        kind = series[0].level_type
        axes = {axis: sorted({each.place[axis] for each in series}) for axis in series[0].place}
        if kind.startswith("isobaric"):  # From the ground up, as in cfgrib.
            axes["level"].reverse()
        cubes.setdefault((kind, repr(axes)), Cube(kind, axes, [])).variables.append(series)
    return list(cubes.values()), repeats


def group_names(cubes: list[Cube]) -> list[str]:
    """Name each cube for its type of level, and for its one level if that tells it apart."""
    names: list[str] = []
    for cube in cubes:
        name, levels = cube.level_type, cube.axes["level"]
        rivals = (other.axes["level"] for other in cubes if other.level_type == name)
        if len(levels) == 1 and any(other != levels for other in rivals):
            name += "".join(f"_{end:g}" for end in dict.fromkeys(levels[0]))
        names.append(unused(name, names))
    return names


def variable_name(field: GribField, taken: Collection[str]) -> str:
    """Return cfgrib's name for the field, or else one made of its parameter's numbers."""
    keys, codes = field.keys, _PARAMETER_CODES[field.frame.edition]
    name = keys.get("cfVarName") or keys.get("shortName")
    name = re.sub(r"\W", "_", name or "_".join(["param", *(str(keys.get(c)) for c in codes)]))
    if name in taken and keys.get("stepType", "instant") != "instant":
        name += f"_{keys['stepType']}"
    return unused(name, taken)


def unused(name: str, taken: Collection[str]) -> str:
    """Return `name`, or if that is taken the first free one of `name_v2`, `name_v3` and so on."""
    names = (name, *(f"{name}_v{count + 2}" for count in range(len(taken))))
    return next(each for each in names if each not in taken)
