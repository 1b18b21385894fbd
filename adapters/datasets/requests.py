"""Settings for a whole dataset: each is one value, or a mapping by variable name."""

import difflib
from collections.abc import Mapping
from typing import Any

from sciencecodec import Settings
from sciencecodec.methods import method_by_name, takes
from sciencecodec.settings import BOUNDS

from .conventions import is_index, measurements
from .model import Tree, Variable, variables_of

EVERY_OTHER = "*"
_ABOUT_VALUES = (*BOUNDS, "fill_value", "valid_range")


def requested_settings(tree: Tree, keywords: dict[str, Any]) -> dict[str, Settings]:
    """Settings in physical units, by path, for the variables to code. The others pass through."""
    variables = variables_of(tree)
    shared: dict[str, Any] = {}
    named: dict[str, dict[str, Any]] = {}
    Settings.from_keywords({setting: _default(setting) for setting in keywords})
    for setting, given in keywords.items():
        by_name = given if isinstance(given, Mapping) else {EVERY_OTHER: given}
        # A path is more exact than a bare name, so it comes last and wins.
        for name in sorted(by_name, key=lambda name: "/" in str(name)):
            if name == EVERY_OTHER:
                shared[setting] = by_name[name]
            else:
                for variable in _find(variables, str(name), setting):
                    named.setdefault(variable.path, {})[setting] = by_name[name]
    Settings(**shared)

    measured = measurements(tree)
    settings = {}
    for variable in variables:
        own = named.get(variable.path, {})
        if own or (variable.is_numeric and variable.dims and not is_index(variable)):
            skipped: tuple[str, ...] = _ABOUT_VALUES if variable.path not in measured else ()
            skipped += BOUNDS if any(bound in own for bound in BOUNDS) else ()
            skipped += () if takes(shared.get("method", "auto"), variable.dtype) else ("method",)
            general = {key: value for key, value in shared.items() if key not in skipped}
            try:
                settings[variable.path] = Settings(**general | own)
                method_by_name(settings[variable.path].method, variable.dtype)
            except ValueError as error:
                raise ValueError(f"variable {variable.path!r}: {error}") from None
    return settings


def _default(setting: str) -> Any:
    return getattr(Settings, setting, None)


def _find(variables: list[Variable], name: str, setting: str) -> list[Variable]:
    found = [each for each in variables if name in (each.name, each.path, f"/{each.path}")]
    if not found:
        paths = [variable.path for variable in variables]
        close = difflib.get_close_matches(name.lower(), [path.lower() for path in paths], 1)
        hint = "".join(f" (did you mean {path!r}?)" for path in paths if [path.lower()] == close)
        raise ValueError(
            f"{setting} names {name!r}, which is not a variable{hint}; "
            f"the variables are {', '.join(paths)}"
        )
    for variable in found:
        if not variable.is_numeric:
            raise ValueError(f"{setting} names {name!r}, which holds {variable.dtype}, not numbers")
    return found
