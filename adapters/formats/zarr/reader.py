"""Read a zarr store as stored variables, and report on its sizes."""

import contextlib
import posixpath
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import zarr
from zarr.storage import StorePath

from ...datasets.model import (
    Group,
    Tree,
    Variable,
    converted,
    define_dims,
    lineage,
    variables_of,
)
from ...datasets.notices import quiet_zarr
from ...datasets.origin import Origin
from ...datasets.records import take_record
from ...datasets.reporting.report import Report, describe_variable
from ...datasets.zarr_keys import DIGEST_FOLDER, ZARR_DOCUMENTS, ZMETADATA, key_of
from ...internals import sync
from ...writing.objects import Objects
from .arrays import attach, codecs_of, grid_of, has_plain_chunks, objects_of, padding_of
from .attributes import Details, details_in
from .chunks import StoredChunks
from .digest import generations_of
from .documents import Documents, Draft, load_documents
from .nodes import restore_group, restore_variable


def read_zarr(objects: Objects) -> Tree:
    """Return the group or the array at the prefix of `objects`.

    It has every member that either its own or the consolidated metadata shows. Its own counts,
    unless the members disagree because an append is being published.
    """
    with quiet_zarr():
        views = open_views(objects)
        if not views:
            raise FileNotFoundError(f"{objects} is not a zarr store, or not a finished one")
        for count in range(len(views) - 1):
            with contextlib.suppress(ValueError):
                return _read_tree(objects, views[count:])
        return _read_tree(objects, views[-1:])


@quiet_zarr()
def open_views(objects: Objects) -> list[dict[str, Any]]:
    """Return the nodes by path as their own metadata shows them, and then as consolidated."""
    views = []
    if objects.can_list:
        documents = load_documents(objects)
        own = {key: data for key, data in documents.items() if not key.endswith(ZMETADATA)}
        if root := _open(own, objects, False):
            views.append(_members(root, objects))
    else:
        documents = objects.get_many(ZARR_DOCUMENTS)
    root = _open({key: data for key, data in documents.items() if "/" not in key}, objects, None)
    if isinstance(root, zarr.Group) and root.metadata.consolidated_metadata:
        views.append(_members(root, objects))
    elif root is not None and not objects.can_list:
        views.append(_as_ancestors_show(objects) if isinstance(root, zarr.Group) else {"": root})
    return views


def _as_ancestors_show(objects: Objects) -> dict[str, Any]:
    """Return a group's nodes by path, from the consolidated metadata of a group around it."""
    for path in lineage(objects.prefix):
        outer = replace(objects, prefix=path)
        root = _open(outer.get_many(ZARR_DOCUMENTS), outer, None)
        if isinstance(root, zarr.Group) and root.metadata.consolidated_metadata:
            nodes = _members(root, outer, path)
            if objects.prefix in nodes:
                return _members(nodes[objects.prefix], objects)
    raise ValueError(f"{objects} cannot be listed, and has no consolidated metadata")


def _open(documents: Documents, objects: Objects, consolidated: bool | None) -> Any:
    path = StorePath(Draft(documents).store)
    with _explained(objects), contextlib.suppress(FileNotFoundError):
        with contextlib.suppress(zarr.errors.NodeTypeValidationError, FileNotFoundError):
            return zarr.open_array(path, mode="r")
        return zarr.open_group(path, mode="r", use_consolidated=consolidated)
    return None


@contextlib.contextmanager
def _explained(objects: Objects) -> Iterator[None]:
    try:
        yield
    except (AssertionError, KeyError, NotImplementedError, TypeError, ValueError) as error:
        raise ValueError(f"cannot read the metadata of {objects}: {error}") from None


def _members(root: Any, objects: Objects, path: str = "") -> dict[str, Any]:
    nodes = {path: root}
    with _explained(objects.at(path)):
        members = list(root.members()) if isinstance(root, zarr.Group) else []
    for name, member in members:
        nodes |= _members(member, objects, posixpath.join(path, name))
    return nodes


def _read_tree(objects: Objects, views: list[dict[str, Any]]) -> Tree:
    nodes = {path: node for view in reversed(views) for path, node in view.items()}
    if isinstance(nodes[""], zarr.Array):
        tree = [Group("", variables=[read_variable("data", attach(nodes[""], objects), {})])]
    else:
        tree = list(_read_groups("", nodes, objects))
    define_dims(tree)
    return tree


def _read_groups(path: str, nodes: dict[str, Any], objects: Objects) -> Iterator[Group]:
    details_in_group = details_in(document := nodes[path].attrs.asdict())
    order = {posixpath.join(path, n): at for at, n in enumerate(details_in_group.get("order", []))}
    members = [at for at in nodes if at and posixpath.dirname(at) == path]
    members.sort(key=lambda at: (order.get(at, len(order)), at))
    group = restore_group(path, document)
    for at in members:
        if isinstance(nodes[at], zarr.Array):
            aside = details_in_group.get("variables", {}).get(posixpath.basename(at), {})
            group.variables.append(read_variable(at, attach(nodes[at], objects.at(at)), aside))
    yield group
    for at in members:
        if isinstance(nodes[at], zarr.Group):
            yield from _read_groups(at, nodes, objects)


def read_variable(path: str, array: "zarr.Array[Any]", aside: Details) -> Variable:
    """Return an array as a variable, with its origin and the bound that its codecs imply."""
    try:
        variable = restore_variable(path, array, aside)
    except NotImplementedError:
        raise ValueError(
            f"variable {path!r} has chunks of uneven sizes, which are not read"
        ) from None
    codec, filters = codecs_of(array)
    take_record(variable, codec, partial(_was_made_by_us, array), filters)
    variable.array = array
    if codec and has_plain_chunks(array):  # They would mean the same in any other container.
        chunks, fill = StoredChunks(array), padding_of(array)
        variable.origin = Origin(
            codec.settings, array.chunks, fill, chunks.whole, chunks.headers, array
        )
    if variable.text_encoding:
        restore = partial(_recoded, variable.text_encoding)
        variable.data, variable.text_encoding = converted(array, restore, np.dtype(object)), None
    return variable


def _was_made_by_us(array: "zarr.Array[Any]") -> bool:
    objects = objects_of(array)
    can_tell = objects.can_list and not objects.is_transactional
    return can_tell and 0 in generations_of(objects, array.ndim)


def _recoded(encoding: str, texts: Any) -> Any:
    cells = [each.encode(encoding).decode(errors="surrogateescape") for each in texts.flat]
    return np.array(cells, object).reshape(texts.shape)


def report_on_zarr(tree: Tree) -> Report:
    """Return the codec, bound and sizes of each variable in a tree that was read from zarr."""
    rows = {}
    for variable in variables_of(tree):
        array = variable.array
        others = (type(codec).__name__.removesuffix("Codec").lower() for codec in array.compressors)
        names = "+".join(name for name in others if name != "crc32c") or "none"
        codec = "sciencecodec" if variable.codec else names
        rows[variable.path] = describe_variable(variable, codec, _stored_bytes(array))
    return Report(rows)


def _stored_bytes(array: "zarr.Array[Any]") -> int:
    objects = objects_of(array)
    if objects.can_list:
        sizes = objects.sizes()
        return sum(
            n for key, n in sizes if key.split("/")[0] not in (*ZARR_DOCUMENTS, DIGEST_FOLDER)
        )
    total = 0
    for place in np.ndindex(*grid_of(array)):
        with contextlib.suppress(FileNotFoundError):
            total += sync(array.store.getsize(objects.key(key_of(array, place))))
    return total
