"""Tell measurements from the variables that locate, weigh or label them."""

import posixpath
import re
from typing import Any

from .conventions import packing_of
from .model import Tree, Variable, variables_of

_NAMING_COORDINATES = (
    *("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures"),
    *("node_coordinates", "edge_coordinates", "face_coordinates"),
)
_MARKING_OTHER_ROLES = ("flag_values", "flag_masks", "flag_meanings", "axis", "cf_role", "calendar")
_COORDINATE_UNITS = re.compile(r"\bsince\b|^degrees?[_ ]?(north|east|N|E)$", re.IGNORECASE)
_COORDINATE_NAMES = ("latitude", "longitude", "time")


def spared(tree: Tree) -> dict[str, str]:
    """Return, by path, why each float or packed integer that is no measurement is none."""
    measured = measurements(tree)
    reals = (each for each in variables_of(tree) if _holds_reals(each))
    return {each.path: "coordinate" for each in reals if each.path not in measured}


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
