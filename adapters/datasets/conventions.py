"""What the CF conventions say about a stored variable."""

import posixpath
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from .model import Tree, Variable, variables_of

FILL_ATTRIBUTES = ("_FillValue", "missing_value")
PACKING_ATTRIBUTES = ("scale_factor", "add_offset")
VALID_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")

_NAMING_COORDINATES = (
    *("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures"),
    *("node_coordinates", "edge_coordinates", "face_coordinates"),
)
_MARKING_OTHER_ROLES = ("flag_values", "flag_masks", "flag_meanings", "axis", "cf_role", "calendar")
_COORDINATE_UNITS = re.compile(r"\bsince\b|^degrees?[_ ]?(north|east|N|E)$", re.IGNORECASE)
_COORDINATE_NAMES = ("latitude", "longitude", "time")


class Packing(NamedTuple):
    """Physical value = stored value * scale + offset."""

    scale: float
    offset: float
    rounding: float  # The relative error of one operation, in the dtype that readers unpack to.


def numbers_in(variable: Variable, name: str) -> list[Any]:
    """An attribute's values, or none if it is absent or not numeric."""
    values = np.ravel(variable.attrs.get(name, ()))
    return list(values) if values.dtype.kind in "iufc" else []


def packing_of(variable: Variable) -> Packing | None:
    scale, offset = (numbers_in(variable, name)[:1] for name in PACKING_ATTRIBUTES)
    single = variable.dtype == np.float32 or any(n.dtype == np.float32 for n in scale + offset)
    packing = Packing(float(*scale or [1]), float(*offset or [0]), 2.0 ** (-24 if single else -53))
    return None if packing[:2] == (1, 0) else packing


def is_unsigned(variable: Variable) -> bool:
    """Whether signed integers stand for unsigned ones, as they do in netCDF-3."""
    return variable.dtype.kind == "i" and str(variable.attrs.get("_Unsigned")).lower() == "true"


def fill_values(variable: Variable) -> list[Any]:
    return [value for name in FILL_ATTRIBUTES for value in numbers_in(variable, name)]


def default_fills(dtype: Any) -> tuple[Any, ...]:
    """What netCDF leaves in cells that were never written, if readers take it for missing."""
    is_masked = isinstance(dtype, np.dtype) and dtype.kind in "iuf" and dtype.itemsize > 1
    default = netCDF4.default_fillvals.get(dtype.str[1:]) if is_masked else None
    return () if default is None else (default,)


def valid_range(variable: Variable) -> tuple[Any, Any] | None:
    """In stored units, with `None` for an open end."""
    both, low, high = (numbers_in(variable, name) for name in VALID_ATTRIBUTES)
    ends = both if len(both) == 2 else [next(iter(low), None), next(iter(high), None)]
    ends = [None if end is None or not np.isfinite(end) else end for end in ends]
    given = [end for end in ends if end is not None]
    if not given or given != sorted(given) or variable.dtype.kind == "c":
        return None
    # Floats beside packed integers are physical values.
    if variable.dtype.kind != "f" and given[0].dtype.kind == "f":
        return range_as_stored((ends[0], ends[1]), packing_of(variable))
    return ends[0], ends[1]


def range_as_stored(ends: tuple[Any, Any], packing: Packing | None) -> tuple[Any, Any]:
    if not packing or not packing.scale:
        return ends
    low, high = (
        None if end is None else (float(end) - packing.offset) / packing.scale for end in ends
    )
    return (low, high) if packing.scale > 0 else (high, low)


def is_index(variable: Variable) -> bool:
    return variable.dims == (variable.name,)


def measurements(tree: Tree, with_counts: bool = False) -> set[str]:
    """The paths of the floats and packed integers that are not coordinates, times or flags.

    `with_counts`, so are images of plain integers, such as a detector gives.
    """
    variables = variables_of(tree)
    everywhere = [group.attrs for group in tree] + [variable.attrs for variable in variables]
    coordinates = _names_in(everywhere, _NAMING_COORDINATES)
    # Surface pressure is a formula term too, but a measured one.
    terms = _names_in(everywhere, ("formula_terms",))
    return {
        variable.path
        for variable in variables
        if (_holds_reals(variable) or (with_counts and _holds_counts(variable)))
        and not (variable.name in coordinates or variable.name in variable.dims)
        and not (variable.name in terms and len(variable.dims) < 2)
        and not _has_other_role(variable)
    }


def _names_in(everywhere: list[dict[str, Any]], keys: tuple[str, ...]) -> set[str]:
    lists = (str(attrs[key]) for attrs in everywhere for key in keys if key in attrs)
    return {posixpath.basename(name) for names in lists for name in re.split(r"[\s,]+", names)}


def _holds_reals(variable: Variable) -> bool:
    kind = variable.dtype.kind
    return bool(variable.dims) and (kind in "fc" or (kind in "iu" and bool(packing_of(variable))))


def _holds_counts(variable: Variable) -> bool:
    return variable.dtype.kind in "iu" and len(variable.dims) > 1


def _has_other_role(variable: Variable) -> bool:
    attrs = variable.attrs
    return bool(
        any(name in attrs for name in _MARKING_OTHER_ROLES)
        or _COORDINATE_UNITS.search(str(attrs.get("units", "")))
        or str(attrs.get("standard_name")) in _COORDINATE_NAMES
        or str(attrs.get("dtype")).startswith("timedelta")
        or variable.name.endswith(("_bnds", "_bounds"))
    )


def unpacked_attributes(variable: Variable, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The attributes for the variable's physical values in `dtype`, with NaN where missing."""
    dropped = ("dtype", "_Unsigned", *FILL_ATTRIBUTES, *PACKING_ATTRIBUTES)
    attrs = {name: value for name, value in variable.attrs.items() if name not in dropped}
    if (packing := packing_of(variable)) is None:
        return attrs
    attrs = {name: value for name, value in attrs.items() if name not in VALID_ATTRIBUTES}
    ends = valid_range(variable) or (None, None)
    for name, end in zip(
        VALID_ATTRIBUTES[1:], ends[:: 1 if packing.scale > 0 else -1], strict=True
    ):
        if end is not None:
            attrs[name] = dtype.type(float(end) * packing.scale + packing.offset)
    return attrs


def unpacked_dtype(variable: Variable) -> np.dtype[Any]:
    """What readers unpack to, and never so narrow that two stored integers would merge."""
    factors = [number.dtype for name in PACKING_ATTRIBUTES for number in numbers_in(variable, name)]
    dtype: np.dtype[Any] = np.result_type(np.float32, variable.dtype, *factors)
    return dtype


def is_missing(variable: Variable, values: Any) -> Any:
    """Where stored values are NaN or a fill value."""
    missing = values != values
    with np.errstate(all="ignore"):
        for fill in (*fill_values(variable), *variable.sentinels):
            missing |= values == (values.dtype.type(fill) if values.dtype.kind == "f" else fill)
    return missing


def unpack(variable: Variable, values: Any, dtype: np.dtype[Any]) -> Any:
    """Physical values, with NaN where they are missing."""
    unsigned = values.view(values.dtype.str.replace("i", "u")) if is_unsigned(variable) else values
    with np.errstate(all="ignore"):
        physical = np.array(unsigned, dtype)
        if packing := packing_of(variable):
            physical *= dtype.type(packing.scale)
            physical += dtype.type(packing.offset)
    np.putmask(physical, is_missing(variable, values), np.nan)
    return physical


def same_attributes(first: dict[str, Any], second: dict[str, Any], names: Iterable[str]) -> bool:
    return all(_same_value(first.get(name), second.get(name)) for name in names)


def _same_value(first: Any, second: Any) -> bool:
    if isinstance(first, dict | list) and first.__class__ is second.__class__:
        return bool(repr(first) == repr(second))
    arrays = np.ravel(first), np.ravel(second)
    numeric = all(array.dtype.kind in "biufc" for array in arrays)
    return bool(np.array_equal(*arrays, equal_nan=numeric))
