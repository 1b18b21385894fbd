"""Choose a part of a dataset, and record in the copy what was left out on purpose."""

import contextlib
import json
import posixpath
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .forms import Reference, attribute_name, member_types, type_signature
from .model import Group, Tree, Variable, homes_of, lineage, nodes_of, variables_of
from .quantization import container_of, without_quantization
from .refusals import hint

LEFT_OUT = "sciencecodec_left_out"  # An attribute of the root: a JSON list of paths.

_MOST_LINKS = 16  # That HDF5 follows in a row.
_NAMING_COMPANIONS = (
    *("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms"),
    *("mesh", "geometry", "quantization"),
)


def choose(trees: Sequence[Tree], variables: Sequence[str], drop: Sequence[str]) -> list[str]:
    """Return all that `--variables` and `--drop` leave out, as paths and `path:attribute`."""
    members = list(dict.fromkeys(path for tree in trees for path in _members(tree)))
    attributes = [
        attribute_name(n, name) for tree in trees for n in nodes_of(tree) for name in n.attrs
    ]
    left_out = _matches("--drop", drop, members, attributes)
    if variables:
        chosen = _matches("--variables", variables, members, [])
        kept = {path for tree in trees for path in _with_companions(tree, chosen)}
        left_out += [path for path in members if path not in kept]
    dropped = set(left_out)
    return [path for path in dict.fromkeys(left_out) if not dropped & set(lineage(path))]


def _members(tree: Tree) -> Iterator[str]:
    for group in tree:
        yield from [group.path] * bool(group.path)
        yield from (each.path for each in group.variables)
        yield from (posixpath.join(group.path, name) for name in group.links)


def _matches(flag: str, entries: Sequence[str], members: list[str], others: list[str]) -> list[str]:
    """Return the paths that a flag's entries name, or raise if one names nothing.

    A bare name matches in every group. An entry is a list, unless it is itself a name.
    """

    def find(name: str) -> list[str]:
        found = [at for at in members if name in (at, f"/{at}", posixpath.basename(at))]
        # An attribute's own name may hold a slash.
        return found + [at for at in others if name in (at, f"/{at}", _last_part(at))]

    found = []
    for entry in entries:
        for name in [entry] if find(entry) else split_names(entry):
            if not (paths := find(name)):
                raise ValueError(
                    f"{flag} names {name!r}, which the source lacks{hint(name, members)}"
                )
            found += paths
    return found


def split_names(entry: str) -> list[str]:
    """Return the names in a flag's comma-separated list."""
    return list(filter(None, map(str.strip, entry.split(","))))


def _last_part(attribute: str) -> str:
    owner, _, name = attribute.partition(":")
    return f"{posixpath.basename(owner)}:{name}"


def _links(tree: Tree) -> dict[str, str]:
    """Return the target of each link within the file, by the link's path."""
    return {
        posixpath.join(group.path, name): link.target_from(group.path)
        for group in tree
        for name, link in group.links.items()
        if link.kind != "external"
    }


def _on_the_way(path: str, links: dict[str, str]) -> Iterator[str]:
    """Yield each path that the link at `path` leads through, and last the one that it leads to."""
    for _ in range(_MOST_LINKS):
        if not (link := next((at for at in (path, *lineage(path)) if at in links), None)):
            return
        yield link
        yield (path := (links[link] + path.removeprefix(link)).lstrip("/"))


def check_links(tree: Tree, left_out: Sequence[str]) -> None:
    """Raise if a link that is kept leads to something that is left out."""
    links, gone = _links(tree), set(left_out)
    for path in links:
        way = list(_on_the_way(path, links))
        lost = [at for at in way if gone & {at, *lineage(at)}]
        if lost and path not in lost:
            raise ValueError(
                f"link {path!r} leads to {lost[0]!r}, which is left out: keep that, or drop both"
            )


def _with_companions(tree: Tree, chosen: list[str]) -> set[str]:
    """Return the chosen paths, and all that they need.

    That is what the chosen groups hold and links lead to, the variables that locate those, and the
    groups that hold them all.
    """
    groups, by_path = {g.path: g for g in tree}, {each.path: each for each in variables_of(tree)}
    members, links = list(_members(tree)), _links(tree)

    def within(tops: set[str]) -> list[str]:
        return [path for path in members if {path, *lineage(path)} & tops]

    waiting, kept = within(set(chosen)), set()
    while waiting:
        if (path := waiting.pop()) not in kept:
            kept.add(path)
            waiting += lineage(path)
            if way := list(_on_the_way(path, links)):
                waiting += within({way[-1]}) + [at for at in way if at in links]
            waiting += _companions(by_path[path], groups, by_path) if path in by_path else ()
    return kept


def _companions(
    variable: Variable, groups: dict[str, Group], known: Container[str]
) -> Iterator[str]:
    """Yield the paths of a variable's coordinates, bounds and the like, and its type's group.

    `known` are the paths of all variables.
    """
    for home, dim in zip(homes_of(groups, variable), variable.dims, strict=True):
        yield posixpath.join(home.path, dim)
    if (kind := variable.stored_type) and kind.name:
        yield posixpath.dirname(kind.name)
    lists = (str(variable.attrs.get(key, "")) for key in _NAMING_COMPANIONS)
    for name in filter(None, re.split(r"[\s,:]+", " ".join(lists))):
        places = (posixpath.join("/", at, name) for at in lineage(variable.path))
        paths = (posixpath.normpath(place)[1:] for place in places)
        yield next((path for path in paths if path in known), "")


def leave_out(tree: Tree, paths: Iterable[str]) -> None:
    """Remove these members and attributes, and the named types that only they used."""
    gone, used_before = set(paths), _used_types(tree)

    def is_kept(path: str) -> bool:
        return not gone & {path, *lineage(path)}

    known = {each.path for each in variables_of(tree)}
    for variable in variables_of(tree):
        if (container := container_of(variable, known)) and not is_kept(container):
            variable.attrs = without_quantization(variable.attrs)
    tree[1:] = [group for group in tree[1:] if is_kept(group.path)]
    for group in tree:
        group.variables = [each for each in group.variables if is_kept(each.path)]
        for links in (group.links, group.followed):
            for name in [name for name in links if not is_kept(posixpath.join(group.path, name))]:
                del links[name]
    for node in nodes_of(tree):
        node.attrs = {k: v for k, v in node.attrs.items() if attribute_name(node, k) not in gone}
        _detach_scales(node, is_kept)
    used = _used_types(tree)
    for group in tree:
        signed = ((each, type_signature(each.type.dtype)) for each in group.types)
        group.types = [each for each, sign in signed if sign in used or sign not in used_before]


def _used_types(tree: Tree) -> list[Any]:
    dtypes = [each.stored_type.dtype for each in variables_of(tree) if each.stored_type]
    dtypes += [f.type.dtype for n in nodes_of(tree) for k, f in n.forms.items() if k in n.attrs]
    for dtype in dtypes:  # It grows by their members.
        dtypes += member_types(dtype)
    return list(map(type_signature, dtypes))


def _detach_scales(node: Any, is_kept: Any) -> None:
    """Remove from the attributes of HDF5's dimension scales the references to what is gone."""

    def keeps(references: Any) -> Any:
        return [not isinstance(each, Reference) or is_kept(each.path or "") for each in references]

    for name in node.attrs.keys() & node.forms.keys() & {"REFERENCE_LIST", "DIMENSION_LIST"}:
        cells = node.forms[name].cells
        if np.ndim(cells) != 1 or not cells.dtype.hasobject:
            continue
        if cells.dtype.names:
            cells = cells[keeps(cells[cells.dtype.names[0]])]
        else:
            cells = cells.copy()
            for axis, attached in enumerate(cells):
                cells[axis] = np.ravel(attached)[np.array(keeps(np.ravel(attached)), bool)]
        node.attrs[name] = cells
        node.forms[name] = node.forms[name]._replace(cells=cells, value=cells)
        if not cells.size:
            del node.attrs[name]


def left_out_of(tree: Tree) -> list[str]:
    """Return the paths that a copy's root says were left out of it on purpose."""
    with contextlib.suppress(TypeError, ValueError):
        return list(map(str, json.loads(tree[0].attrs.get(LEFT_OUT, "[]"))))
    return []


def note_left_out(tree: Tree, left_out: list[str]) -> None:
    """Note in the root what this copy leaves out, in place of what an earlier one did."""
    if left_out:
        tree[0].attrs = tree[0].attrs | {LEFT_OUT: json.dumps(left_out)}
