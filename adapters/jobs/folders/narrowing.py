"""Narrow the flags to one source: they may name variables and dimensions that only others have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ...datasets import selection
from ...datasets.model import Tree, variables_of
from ...plan.requests import EVERY_OTHER
from ..convert import Conversion


class Name(NamedTuple):
    """A variable, dimension or the like, and the flag that names it."""

    flag: str
    text: str


def names_in(how: Conversion) -> set[Name]:
    """Return all that the flags name. Each must be found in at least one source."""
    settings = how.settings or {}
    by_name = {key: given for key, given in settings.items() if isinstance(given, Mapping)}
    lists = by_name | {"chunks": how.chunks or (), "shards": how.shards or ()}
    names = {Name(key, name) for key, given in lists.items() for name in given}
    for key, entries in ("variables", how.variables), ("drop", how.drop):
        names |= {Name(key, part) for entry in entries for part in selection.split_names(entry)}
    return {each for each in names if each.text != EVERY_OTHER or each.flag not in by_name}


def narrowed(how: Conversion, tree: Tree) -> Conversion:
    """Return the conversion without the names that this source lacks. It may change the tree."""
    variables, drop = (_held(tree, entries) for entries in (how.variables, how.drop))
    selection.leave_out(tree, selection.choose([tree], variables, drop))
    kept = variables_of(tree)
    known = {name for each in kept for name in (each.name, each.path, f"/{each.path}".strip())}
    known |= {f"/{each.path}" for each in kept} | {EVERY_OTHER}
    dims = {dim for each in kept for dim in each.dims}
    settings = {
        key: _only(given, known) if isinstance(given, Mapping) else given
        for key, given in (how.settings or {}).items()
    }
    return replace(
        how,
        settings={key: given for key, given in settings.items() if given != {}},
        chunks=_only(how.chunks or {}, dims),
        shards=_only(how.shards or {}, dims),
        variables=variables,
        drop=drop,
    )


def _only(given: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in names}


def _held(tree: Tree, entries: Any) -> tuple[str, ...]:
    """Return those of the entries' names that the tree has.

    An entry is a list, unless it is itself a name.
    """

    def holds(entry: str) -> bool:
        try:
            return bool(selection.choose([tree], (), [entry]))
        except ValueError:
            return False

    lists = (
        [entry] if holds(entry) else filter(holds, selection.split_names(entry))
        for entry in entries
    )
    return tuple(name for names in lists for name in names)
