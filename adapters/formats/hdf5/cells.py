"""Move cells of any type between HDF5 and NumPy, with no change to their bytes."""

import io
from collections.abc import Callable
from functools import cache
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5o, h5r, h5s, h5t

from ...datasets.forms import (
    NULL_TERMINATED,
    AttributeForm,
    Reference,
    StoredType,
    is_text,
    is_unreadable,
    make_form,
    member_types,
    to_bytes,
)
from ...datasets.model import Region
from ...datasets.regions import corner_of, shape_of

Paths = dict[int, str]  # Of a file's objects, by address.

_ARRAY_FIELD = "array cell"  # NumPy would turn a type that is an array into more axes.


def describe_type(type_id: Any, paths: Paths) -> StoredType:
    """Return an HDF5 type in NumPy's terms. One that NumPy lacks is so many raw bytes."""
    name = paths.get(h5o.get_info(type_id).addr, "") if type_id.committed() else ""
    try:
        dtype = type_id.dtype
    except (KeyError, TypeError, ValueError):
        holds_addresses = any(map(type_id.detect_class, (h5t.VLEN, h5t.REFERENCE)))
        dtype = np.dtype(f"V{type_id.get_size()}")
        dtype = np.dtype(object, metadata={"unreadable": True}) if holds_addresses else dtype
    if dtype.subdtype:
        dtype = np.dtype([(_ARRAY_FIELD, dtype)])
    if dtype.kind == "b" and name:  # A netCDF enum, which may hold a fill value as well.
        dtype = h5py.enum_dtype({"FALSE": 0, "TRUE": 1}, "i1")
    if type_id.get_class() == h5t.STRING:
        return StoredType(dtype, type_id.get_strpad(), name=name)
    is_plain = dtype.kind in "biufc" and type_id == h5t.py_create(dtype, logical=True)
    is_enum = type_id.get_class() == h5t.ENUM  # h5py would sort its members.
    encoded = b"" if is_plain or is_enum else type_id.copy().encode()
    return StoredType(dtype, NULL_TERMINATED, encoded, name)


def make_type(kind: StoredType) -> Any:
    """Return the HDF5 type that `describe_type` described, without its name."""
    if kind.encoded:
        return h5t.decode(kind.encoded)
    if members := h5py.check_enum_dtype(kind.dtype):
        type_id = h5t.enum_create(h5t.py_create(np.dtype(kind.dtype.str)))
        for member, number in members.items():
            type_id.enum_insert(to_bytes(member), int(number))
        return type_id
    type_id = h5t.py_create(kind.dtype, logical=True).copy()
    if type_id.get_class() == h5t.STRING:
        type_id.set_strpad(kind.padding)
    return type_id


def _memory_type(dtype: np.dtype[Any], type_id: Any) -> Any:
    """Return the type to transfer cells as. HDF5 converts nothing if that is the file's own."""
    if dtype.kind in "SV" and not dtype.hasobject and dtype.itemsize == type_id.get_size():
        return type_id
    if is_unreadable(dtype):
        raise TypeError("h5py cannot read its type")
    return h5t.py_create(dtype[0] if dtype.names == (_ARRAY_FIELD,) else dtype)


def _spaces(dataset: Any, region: Region) -> tuple[Any, Any]:
    if not region:
        return h5s.ALL, h5s.ALL
    space, shape = dataset.id.get_space(), shape_of(region)
    space.select_hyperslab(corner_of(region), shape)
    return h5s.create_simple(shape), space


@cache
def _mislabels_byte_order() -> bool:
    """Whether h5py reads ragged numbers of the other byte order as if they were native."""
    swapped = np.dtype(np.int16).newbyteorder()
    with h5py.File(io.BytesIO(), "w") as file:
        probe = file.create_dataset("probe", (2,), h5py.vlen_dtype(swapped))
        probe[0] = np.ones(2, swapped)
        return bool(probe[0][0] != 1)


def _mend_byte_order(cells: Any, dtype: np.dtype[Any]) -> None:
    """Give the ragged cells that h5py has read their true values, in place."""
    for name in dtype.names or () if dtype.hasobject else ():
        _mend_byte_order(cells[name], dtype[name].base)
    if not isinstance(base := h5py.check_vlen_dtype(dtype), np.dtype):
        return
    is_wrong = base.kind in "iufc" and not base.isnative and _mislabels_byte_order()
    for place in np.ndindex(cells.shape) if is_wrong or base.hasobject else ():
        if is_wrong:
            cells[place] = cells[place].byteswap()
        else:
            _mend_byte_order(cells[place], base)


def _fills_gaps(dataset: Any) -> bool:
    """Whether HDF5 gives a value even to the cells that were never written."""
    creation = dataset.id.get_create_plist()
    is_defined = creation.fill_value_defined() != h5d.FILL_VALUE_UNDEFINED
    return bool(is_defined and creation.get_fill_time() != h5d.FILL_TIME_NEVER)


def read_cells(dataset: Any, region: Region, dtype: np.dtype[Any], paths: Paths) -> Any:
    """Return a box of a dataset, with its strings as bytes and its references as paths."""
    allocate = np.empty if dtype.kind in "iuf" and _fills_gaps(dataset) else np.zeros
    cells = allocate(shape_of(region), dtype)
    if cells.size:
        memory_type = _memory_type(dtype, dataset.id.get_type())
        dataset.id.read(*_spaces(dataset, region), cells, memory_type)
    _mend_byte_order(cells, dtype)
    return _with_paths(cells, dataset.id, paths)


def write_cells(dataset: Any, region: Region, cells: Any, kind: StoredType) -> None:
    """Write values to a region of a dataset, with paths turned back into references."""
    cells = _for_file(cells, kind.dtype, dataset.id)
    memory_type = _memory_type(kind.dtype, dataset.id.get_type())
    dataset.id.write(*_spaces(dataset, region), cells, memory_type)


def read_attribute(node_id: Any, name: bytes, paths: Paths) -> AttributeForm:
    """Return an object's attribute exactly as it is stored, with its references as paths."""
    attribute = h5a.open(node_id, name)
    kind = describe_type(attribute.get_type(), paths)
    if attribute.shape is None:
        return make_form(kind, None)
    cells = np.zeros(attribute.shape, kind.dtype)
    if cells.size:
        attribute.read(cells, _memory_type(kind.dtype, attribute.get_type()))
    _mend_byte_order(cells, kind.dtype)
    return make_form(kind, _with_paths(cells, node_id, paths))


def write_attribute(node_id: Any, name: str, form: AttributeForm, type_id: Any) -> None:
    """Create an attribute on an object, with the HDF5 type `type_id`."""
    space = h5s.create(h5s.NULL) if form.cells is None else h5s.create_simple(form.cells.shape)
    attribute = h5a.create(node_id, to_bytes(name), type_id, space)
    if form.cells is not None and form.cells.size:
        cells = _for_file(form.cells, form.type.dtype, node_id)
        attribute.write(cells, _memory_type(form.type.dtype, type_id))


def holds_references(dtype: np.dtype[Any]) -> bool:
    """Whether a type has HDF5 references in it, at any depth."""
    return bool(h5py.check_ref_dtype(dtype)) or any(map(holds_references, member_types(dtype)))


def map_references(cells: Any, convert: Callable[[Any], Any]) -> Any:
    """Return a copy of the cells, with each reference in them converted."""
    result = cells.copy()
    for name in cells.dtype.names or ():
        if holds_references(cells.dtype[name].base):
            result[name] = map_references(cells[name], convert)
    if not cells.dtype.names:
        for place, cell in np.ndenumerate(cells):
            is_ragged = isinstance(cell, np.ndarray)
            result[place] = map_references(cell, convert) if is_ragged else convert(cell)
    return result


def _described(region: Any) -> bytes:
    """Encode the selection of a region reference, and nothing else.

    A file's own encoding also depends on the file's version.
    """
    space = h5s.create_simple(region.shape)
    space.select_copy(region)
    return bytes(space.encode())


def _with_paths(cells: Any, near: Any, paths: Paths) -> Any:
    def to_path(reference: Any) -> Reference:
        if not reference:
            return Reference(None)
        try:
            path = paths[h5o.get_info(h5r.dereference(reference, near)).addr]
        except (KeyError, OSError, RuntimeError):
            return Reference(None)  # Its object was deleted.
        is_region = isinstance(reference, h5py.RegionReference)
        return Reference(path, _described(h5r.get_region(reference, near)) if is_region else None)

    return map_references(cells, to_path) if holds_references(cells.dtype) else cells


def _for_file(cells: Any, dtype: np.dtype[Any], near: Any) -> Any:
    def from_path(reference: Reference) -> Any:
        if reference.path is None:
            return None
        if (name := to_bytes(f"/{reference.path}")) not in h5py.h5i.get_file_id(near):
            raise ValueError(f"it refers to {reference.path!r}, which is left out")
        if reference.region is None:
            return h5r.create(near, name, h5r.OBJECT)
        return h5r.create(near, name, h5r.DATASET_REGION, h5s.decode(reference.region))

    if dtype.kind == "O" and is_text(dtype):
        texts = [to_bytes(each) for each in np.ravel(cells)]
        if any(b"\0" in text for text in texts):
            raise ValueError("a string of variable length cannot hold a NUL")
        return np.array(texts, dtype).reshape(np.shape(cells))
    cells = np.asarray(cells, dtype, order="C")
    return map_references(cells, from_path) if holds_references(dtype) else cells
