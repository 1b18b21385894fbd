"""Create an HDF5 file's groups, types, datasets, links and attributes, with no values yet."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5ds, h5f, h5g, h5p, h5s, h5t, h5z

import sciencecodec

from ...codecs.hdf5.parameters import FILTER_ID, Parameters
from ...datasets.conventions import exact_fill, usual_unwritten
from ...datasets.forms import (
    Attributed,
    AttributeForm,
    StoredType,
    attribute_name,
    char_form,
    form_of,
    is_text,
    known_form,
    make_form,
    to_bytes,
    usual_form,
)
from ...datasets.model import Group, Link, Tree, Variable, homes_of, nodes_of, variables_of
from .cells import holds_references, make_type, write_attribute
from .dimensions import NO_VARIABLE, NOT_A_COORDINATE
from .layouts import DEFLATE_LEVEL, DatasetLayout

_ORDERED = h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED
# More attributes than the first number move out of the header, into indexes of 2 kB or more.
_ATTRIBUTES_IN_HEADER = 32, 24


def type_of(variable: Variable) -> StoredType:
    """Return the type in which to store a variable: its source's, or else the usual one."""
    if kind := variable.stored_type:
        return kind
    if is_text(variable.dtype) and variable.dtype.kind != "S":
        return StoredType(h5py.string_dtype())
    if variable.dtype.kind == "S":  # Characters as netCDF has them, and strings as h5py does.
        padding = h5t.STR_NULLTERM if variable.dtype.itemsize == 1 else h5t.STR_NULLPAD
        return StoredType(variable.dtype, padding)
    return StoredType(variable.dtype if variable.dtype.names else variable.dtype.newbyteorder("="))


def create_structure(tree: Tree, path: str, layouts: dict[str, DatasetLayout]) -> dict[str, str]:
    """Create the file. Returns the name that each variable has in it. The caller holds the lock."""
    creation, access = h5p.create(h5p.FILE_CREATE), h5p.create(h5p.FILE_ACCESS)
    _set_group_properties(creation, tree[0], tree)
    creation.set_userblock(len(tree[0].user_block))
    access.set_libver_bounds(h5f.LIBVER_V18, h5f.LIBVER_LATEST)  # As old as netCDF-4's own.
    access.set_fclose_degree(h5f.CLOSE_STRONG)
    with h5py.File(h5f.create(to_bytes(path), h5f.ACC_TRUNC, creation, access)) as file:
        names = _Builder(file, tree, layouts).build()
    with open(path, "r+b") as raw:
        raw.write(tree[0].user_block)
    return names


def _set_group_properties(properties: Any, group: Group, tree: Tree) -> None:
    if group.order is not None or not tree[0].is_plain:
        properties.set_link_creation_order(_ORDERED)
    properties.set_attr_creation_order(_ORDERED)
    properties.set_obj_track_times(False)


@contextmanager
def naming(kind: str, name: str) -> Iterator[None]:
    """Turn an error of h5py's into a `ValueError` that names the object being written."""
    try:
        yield
    except (KeyError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"cannot write {kind} {name!r}: {error}") from None


class _Builder:
    """Creates a tree's objects in an open file, in an order that lets them refer to each other."""

    def __init__(self, file: Any, tree: Tree, layouts: dict[str, DatasetLayout]) -> None:
        self._file, self._tree, self._layouts = file, tree, layouts
        self._groups = {group.path: group for group in tree}
        real = ((g.path, dim) for g in tree for dim in g.dims if dim not in g.made_up)
        self._numbers = {key: number for number, key in enumerate(real)}  # Of the dimensions.
        self._types: dict[str, Any] = {}
        self._names = {each.path: self._name_of(each) for each in variables_of(tree)}

    def build(self) -> dict[str, str]:
        for group in self._tree[1:]:
            properties = h5p.create(h5p.GROUP_CREATE)
            _set_group_properties(properties, group, self._tree)
            h5g.create(self._file.id, to_bytes(group.path), gcpl=properties)
        for named in (named for group in self._tree for named in group.types):
            self._types[named.path] = make_type(named.type)
            self._types[named.path].commit(self._file.id, to_bytes(named.path))
        for group in self._tree:
            self._add_dimensions(group)
            for variable in group.variables:
                with naming("variable", variable.path):
                    self._add_variable(variable)
        for group in self._tree:
            for name, link in group.links.items():
                with naming("link", at := posixpath.join(group.path, name)):
                    self._add_link(to_bytes(at), link)
        for node in nodes_of(self._tree):
            self._add_attributes(node, late=True)
        self._attach_scales()
        for group in self._tree:
            self._reorder(group)
        return self._names

    def _node(self, path: str) -> Any:
        return self._file[to_bytes(self._names.get(path, path) or "/")]

    def _dimension_keys(self, variable: Variable) -> list[tuple[str, str]]:
        homes = homes_of(self._groups, variable)
        return [(home.path, dim) for home, dim in zip(homes, variable.dims, strict=True)]

    def _is_scale(self, variable: Variable) -> bool:
        own = posixpath.dirname(variable.path), variable.name
        return own in self._numbers and self._dimension_keys(variable)[:1] == [own]

    def _name_of(self, variable: Variable) -> str:
        group, name = posixpath.split(variable.path)
        clashes = (group, name) in self._numbers and not self._is_scale(variable)
        return posixpath.join(group, NOT_A_COORDINATE + name) if clashes else variable.path

    def _type(self, kind: StoredType) -> Any:
        return self._types[kind.name] if kind.name in self._types else make_type(kind)

    def _add_dimensions(self, group: Group) -> None:
        """Give a dataset, with no values, to each dimension that has no coordinate variable."""
        coordinates = {each.name for each in group.variables if self._is_scale(each)}
        for dim, size in group.dims.items():
            if dim not in coordinates and dim not in group.made_up:
                grows = dim in group.unlimited or not size
                properties = _dataset_properties(DatasetLayout(chunks=(1,) if grows else None))
                space = h5s.create_simple((size,), (h5s.UNLIMITED if grows else size,))
                with naming("dimension", dim):
                    name = to_bytes(posixpath.join(group.path, dim))
                    scale = h5d.create(self._file.id, name, h5t.IEEE_F32BE, space, properties)
                self._make_scale(scale, (group.path, dim), f"{NO_VARIABLE}{size:10d}")

    def _make_scale(self, dataset_id: Any, key: tuple[str, str], title: str) -> None:
        h5ds.set_scale(dataset_id, to_bytes(title))
        number = np.array(self._numbers[key], np.int32)
        self._note(dataset_id, "_Netcdf4Dimid", make_form(StoredType(number.dtype), number))

    def _note(self, node_id: Any, name: str, form: AttributeForm) -> None:
        """Add one of netCDF's own attributes, to a file that follows its conventions."""
        if not self._tree[0].is_plain:
            write_attribute(node_id, name, form, make_type(form.type))

    def _add_variable(self, variable: Variable) -> None:
        layout, kind = self._layouts[variable.path], type_of(variable)
        properties, type_id = _dataset_properties(layout), self._type(kind)
        if (fill := self._fill_of(variable, kind)) is not None:
            properties.set_fill_value(fill)
        limits = tuple(h5s.UNLIMITED if size is None else size for size in layout.maxshape)
        space = h5s.create_simple(variable.shape, limits or None)
        if variable.storage and variable.storage.is_null:
            space = h5s.create(h5s.NULL)
        name = to_bytes(self._names[variable.path])
        dataset_id = h5d.create(self._file.id, name, type_id, space, properties)
        keys = self._dimension_keys(variable)
        if keys and all(key in self._numbers for key in keys):
            numbers = np.array([self._numbers[key] for key in keys], np.int32)
            self._note(dataset_id, "_Netcdf4Coordinates", usual_form(numbers))
        if self._is_scale(variable):
            self._make_scale(dataset_id, keys[0], str(variable.attrs.get("NAME", variable.name)))
        self._add_attributes(variable, late=False)

    def _fill_of(self, variable: Variable, kind: StoredType) -> Any:
        """Return the value for cells that are never written, as h5py's properties take it."""
        dtype = kind.dtype
        if variable.storage:
            fill = variable.storage.fill
        else:
            fill = exact_fill(variable) if self._tree[0].is_plain else usual_unwritten(variable)
        if fill is not None and is_text(dtype):  # h5py passes any text as one of variable length.
            encoding = getattr(h5py.check_string_dtype(dtype), "encoding", "ascii")
            return np.array(to_bytes(np.asarray(fill).item()), h5py.string_dtype(encoding))
        return None if fill is None else np.array(fill, dtype)

    def _add_attributes(self, node: Attributed, late: bool) -> None:
        """Write a node's attributes, if this is their turn: early or `late`.

        A variable's go early, into its new header, unless they refer to what may not exist yet.
        """
        forms = {name: form_of(node, name) for name in node.attrs}
        refers = any(holds_references(form.type.dtype) for form in forms.values())
        if late != (refers or not isinstance(node, Variable)):
            return
        if isinstance(node, Variable):
            forms |= _typed_fill(node)
            forms = {k: v for k, v in forms.items() if k != "NAME" or not self._is_scale(node)}
        node_id = self._node(node.path).id
        if not node.path:
            versions = f"sciencecodec={sciencecodec.__version__},hdf5={h5py.version.hdf5_version}"
            self._note(node_id, "_NCProperties", char_form(f"version=2,{versions}".encode()))
        for name, form in forms.items():
            with naming("attribute", attribute_name(node, name)):
                write_attribute(node_id, name, form, self._type(form.type))

    def _add_link(self, path: bytes, link: Link) -> None:
        links, target = self._file.id.links, to_bytes(link.target)
        if link.kind == "hard":
            links.create_hard(path, self._file.id, target or b"/")
        elif link.kind == "soft":
            links.create_soft(path, target)
        else:
            links.create_external(path, to_bytes(link.file), target)

    def _attach_scales(self) -> None:
        scales = {key: self._file[to_bytes(posixpath.join(*key))].id for key in self._numbers}
        for variable in variables_of(self._tree):
            if not self._is_scale(variable):
                dataset = self._node(variable.path)
                for axis, key in enumerate(self._dimension_keys(variable)):
                    if key in scales:
                        h5ds.attach_scale(dataset.id, scales[key], axis)

    def _reorder(self, group: Group) -> None:
        """Put the members in their source's order. A link that is renamed counts as the newest."""
        node = self._node(group.path).id
        for name in map(to_bytes, group.order or ()):
            if node.links.exists(name):
                node.links.move(name, node, spare := b"\1" + name)
                node.links.move(spare, node, name)


def _typed_fill(variable: Variable) -> dict[str, AttributeForm]:
    """Return `_FillValue` in the variable's type, unless its file had it in another."""
    if "_FillValue" not in variable.attrs or known_form(variable, "_FillValue"):
        return {}
    kind, value = type_of(variable), variable.attrs["_FillValue"]
    if kind.dtype.kind == "O" and isinstance(value, str):
        return {"_FillValue": make_form(kind, np.array([to_bytes(value)], kind.dtype))}
    if (fill := exact_fill(variable)) is None or kind.dtype.kind == "S":
        return {}
    return {"_FillValue": make_form(kind, fill.astype(kind.dtype).reshape(1))}


def _dataset_properties(layout: DatasetLayout) -> Any:
    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_attr_creation_order(_ORDERED)
    properties.set_attr_phase_change(*_ATTRIBUTES_IN_HEADER)
    properties.set_obj_track_times(False)
    if layout.is_compact:
        properties.set_layout(h5d.COMPACT)
    if layout.chunks:
        properties.set_chunk(layout.chunks)
    if layout.codec:
        properties.set_filter(FILTER_ID, h5z.FLAG_MANDATORY, Parameters(layout.codec).to_words())
    if layout.deflates:
        properties.set_shuffle()
        properties.set_deflate(DEFLATE_LEVEL)
    if layout.has_checksum:
        properties.set_fletcher32()
    return properties
