"""Read the structure of an HDF5 file as stored: groups, datasets, types, links and attributes."""

import os
import posixpath
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from h5py import h5, h5a, h5d, h5l, h5o
from xarray.backends import CachingFileManager

from ...datasets.conventions import default_fills
from ...datasets.forms import AttributeForm, StoredType, attribute_name, to_bytes, values_of
from ...datasets.model import Group, LazyArray, Link, NamedType, Region, Storage, Tree, Variable
from ...datasets.records import take_record
from .cells import Paths, describe_type, read_attribute
from .chunks import ChunkValues, codec_of, is_worth_decoding, origin_of
from .digest import read_digest
from .values import DatasetValues


def read_structure(file: CachingFileManager[Any], follow_links: bool) -> Tree:
    """Return the file's tree, with no names for dimensions yet. The caller holds the lock.

    With `follow_links`, a link becomes a copy of its target, unless it dangles or makes a loop.
    """
    return list(_Walk(file, follow_links).groups("", file.acquire(), ()))


def as_name(name: bytes) -> str:
    """Decode an HDF5 name, with surrogates for any bytes that are not UTF-8."""
    return name.decode(errors="surrogateescape")


def object_paths(root: Any) -> Paths:
    """Return the first path of each object."""
    paths = {h5o.get_info(root.id).addr: ""}

    def note(name: bytes, info: Any) -> None:
        paths[info.addr] = as_name(name)

    h5o.visit(root.id, note, info=True)
    return paths


class _Walk:
    """Walks a file's groups, and turns each into a `Group` with its members."""

    def __init__(self, file: CachingFileManager[Any], follow_links: bool) -> None:
        self._file, self._follow_links = file, follow_links
        self._root = file.acquire()
        self._paths = {self._root.id.fileno: object_paths(self._root)}

    def groups(self, path: str, node: Any, ancestors: tuple[Any, ...]) -> Iterator[Group]:
        node, children = node["."], []  # A file's own handle lacks its root group's properties.
        forms = self._attributes(Group(path), node)
        group = Group(path, values_of(forms), forms=forms)
        is_ordered = bool(node.id.get_create_plist().get_link_creation_order())
        names: list[bytes] = []
        index = h5.INDEX_CRT_ORDER if is_ordered else h5.INDEX_NAME
        node.id.links.iterate(names.append, idx_type=index)
        group.order = list(map(as_name, names)) if is_ordered else None
        for name in names:
            at = posixpath.join(path, as_name(name))
            link, member = self._open(node, name, at)
            is_loop = isinstance(member, h5py.Group) and member in (*ancestors, node)
            if link and (member is None or is_loop or not self._follow_links):
                group.links[as_name(name)] = link
                continue
            if link and self._paths_near(node)[h5o.get_info(node.id).addr] == path:
                group.followed[as_name(name)] = link
            if isinstance(member, h5py.Group):
                children.append((at, member))
            elif isinstance(member, h5py.Dataset):
                group.variables.append(self._variable(at, member))
            else:
                named = NamedType(at, describe_type(member.id, {})._replace(name=at))
                named.forms = self._attributes(named, member)
                named.attrs = values_of(named.forms)
                group.types.append(named)
        yield group
        for at, child in children:
            yield from self.groups(at, child, (*ancestors, node))

    def _open(self, node: Any, name: bytes, path: str) -> tuple[Link | None, Any]:
        """Return the link, unless it is an object's first name, and the object, if it is there."""
        info = node.id.links.get_info(name)
        if info.type == h5l.TYPE_HARD:
            first = self._paths_near(node)[info.u]
            return (None if first == path else Link("hard", first)), node[name]
        target = node.id.links.get_val(name)
        if info.type == h5l.TYPE_SOFT:
            link = Link("soft", as_name(target))
        else:
            link = Link("external", as_name(target[1]), as_name(target[0]))
        try:
            return link, node[name] if self._follow_links else None
        except (KeyError, OSError, RuntimeError):
            return link, None

    def _paths_near(self, node: Any) -> Paths:
        if node.id.fileno not in self._paths:
            self._paths[node.id.fileno] = object_paths(node.file)
        return self._paths[node.id.fileno]

    def _attributes(self, owner: Any, node: Any) -> dict[str, AttributeForm]:
        is_ordered = node.id.get_create_plist().get_attr_creation_order()
        names: list[bytes] = []
        index = h5.INDEX_CRT_ORDER if is_ordered else h5.INDEX_NAME
        h5a.iterate(node.id, names.append, index_type=index)
        forms = {}
        for name in names:
            try:
                forms[as_name(name)] = read_attribute(node.id, name, self._paths_near(node))
            except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
                attribute = attribute_name(owner, as_name(name))
                raise ValueError(f"cannot read attribute {attribute!r}: {error}") from None
        return forms

    def _variable(self, path: str, dataset: Any) -> Variable:
        paths = self._paths_near(dataset)
        kind, shape = describe_type(dataset.id.get_type(), paths), dataset.shape or ()
        data = DatasetValues(self._file, path, shape, kind.dtype, paths)
        variable = Variable(path, (), data, {}, dataset.chunks)
        variable.forms = self._attributes(variable, dataset)
        variable.attrs = values_of(variable.forms)
        fill = _declared_fill(dataset, kind)
        variable.storage = Storage(kind, fill, dataset.maxshape or (), dataset.shape is None, path)
        if data.dtype.kind in "iuf":
            usual = () if "_FillValue" in variable.attrs else default_fills(data.dtype)
            variable.sentinels = (*usual, *([fill.item()] if fill else []))
        codec = codec_of(dataset) if variable.is_numeric and dataset.chunks else None
        take_record(variable, codec, partial(read_digest, dataset.file, dataset.name))
        if lacking := _lacking_source(dataset):
            variable.data = LazyArray(shape, data.dtype, partial(_fail_to_read, lacking))
        elif (
            variable.is_numeric
            and dataset.chunks
            and is_worth_decoding(dataset)
            and not kind.encoded
        ):
            variable.data = ChunkValues(self._file, path, shape)
            variable.origin = origin_of(dataset, variable.data)
        return variable


def _declared_fill(dataset: Any, kind: StoredType) -> Any:
    """Return the value that the file gives to cells never written, if it declares one."""
    properties = dataset.id.get_create_plist()
    if properties.fill_value_defined() != h5d.FILL_VALUE_USER_DEFINED:
        return None
    if kind.dtype.kind in "SO":
        return (
            np.array(dataset.fillvalue, kind.dtype) if h5py.check_string_dtype(kind.dtype) else None
        )
    if kind.dtype.hasobject or (kind.dtype.kind == "V" and not kind.dtype.names):
        return None
    fill = np.zeros(1, kind.dtype)
    try:
        properties.get_fill_value(fill)
    except (OSError, RuntimeError, TypeError):
        return None  # HDF5 has no conversion for it. Every cell is copied, so none depends on it.
    return fill.reshape(())


def _lacking_source(dataset: Any) -> str | None:
    """Return why a virtual or external dataset cannot be read, if its values' file is lost or cut.

    HDF5 would make some values up.
    """
    folder = os.path.dirname(dataset.file.filename)
    if dataset.id.get_create_plist().get_layout() == h5d.VIRTUAL:
        for _, name, path, _ in dataset.virtual_sources():
            places = [dataset.file.filename] if name == "." else [os.path.join(folder, name), name]
            places.append(os.path.join(folder, os.path.basename(name)))
            if "%b" not in name + path and not any(_holds(place, path) for place in places):
                return f"its values are in {path} of {name}, which cannot be found"
    left = dataset.nbytes if dataset.external else 0
    for name, offset, size in dataset.external or ():
        if left > 0 and os.path.isfile(name) and os.path.getsize(name) < offset + min(size, left):
            return f"its values are in {name}, which is truncated"
        left -= size
    return None


def _holds(file: str, path: str) -> bool:
    try:
        with h5py.File(file) as other:
            return to_bytes(path) in other.id
    except OSError:
        return False


def _fail_to_read(reason: str, _region: Region) -> Any:
    """Stand for values that cannot be read. Their fault matters only if they are to be copied."""
    raise OSError(reason)
