"""Restore HDF5 links from the copies that another format holds in their place."""

import posixpath
from dataclasses import replace

from ...datasets.concat import are_equal
from ...datasets.conventions import same_attributes
from ...datasets.model import Tree, Variable, lineage, variables_of
from ...datasets.selection import leave_out


def restore_links(tree: Tree) -> None:
    """Restore each link within the file whose copy still equals its target."""
    found = {}  # All are found first, since one may lead through another.
    for group in tree:
        for name, link in group.followed.items():
            path, target = posixpath.join(group.path, name), link.target_from(group.path)
            if link.kind != "external" and _is_copy(tree, path, target):
                found[path] = group, link
    if found:
        leave_out(tree, found)
    for path, (group, link) in found.items():
        group.links[posixpath.basename(path)] = link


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
    return all(_are_alike(copies[key], each) for key, each in originals.items())


def _are_alike(copy: Variable, original: Variable) -> bool:
    if not same_attributes(copy.attrs, original.attrs, copy.attrs | original.attrs):
        return False
    return are_equal(replace(copy, dims=original.dims), original)
