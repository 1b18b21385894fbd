"""Turn back into links the copies that another format holds in their place."""

import posixpath
from dataclasses import replace

from ...datasets.concat import are_equal
from ...datasets.model import Tree, lineage, variables_of
from ...datasets.selection import leave_out


def restore_links(tree: Tree) -> None:
    """Restore each link within the file whose copy still equals its target."""
    for group in list(tree):
        for name, link in list(group.followed.items()):
            path, start = posixpath.join(group.path, name), group.path * (link.kind == "soft")
            target = posixpath.normpath(posixpath.join("/", start, link.target))[1:]
            if link.kind != "external" and _is_copy(tree, path, target):
                leave_out(tree, [path])
                group.links[name] = link


def _is_copy(tree: Tree, path: str, target: str) -> bool:
    copies, originals = (
        {
            v.path.removeprefix(top): v
            for v in variables_of(tree)
            if top in (v.path, *lineage(v.path))
        }
        for top in (path, target)
    )
    exists = bool(originals) or any(group.path == target for group in tree)
    if not exists or copies.keys() != originals.keys():
        return False
    return all(
        are_equal(replace(copies[key], dims=each.dims), each) for key, each in originals.items()
    )
