"""Check our HDF5 reader against the library's own lists and filters, for `verify`.

The reader walks groups, interprets netCDF's conventions, and decodes chunks itself. Here the
library lists every link and attribute, and reads every value, so that what the reader has missed or
misread comes to light.
"""

import posixpath
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ...datasets.conventions import BOOKKEEPING
from ...datasets.error_bound import without_record
from ...datasets.forms import content_of, is_text, to_bytes
from ...datasets.model import Tree, Variable, nodes_of, variables_of
from .chunks import ChunkValues
from .dimensions import NO_VARIABLE, SCALE, SCALE_ATTRIBUTES, Lengthened
from .locking import LIBRARY_LOCK
from .values import DatasetValues


def read_through_library(tree: Tree) -> None:
    """Have HDF5's filters decode the variables whose chunks the reader would decode itself."""
    for variable in variables_of(tree):
        holder = variable.data if isinstance(variable.data, Lengthened) else variable
        if isinstance(data := holder.data, ChunkValues):
            holder.data = DatasetValues(data.file, data.path, data.shape, data.dtype, {})


def unaccounted(path: str, tree: Tree) -> list[str]:
    """Return the links and attributes of the file that `tree` lacks, or holds otherwise."""
    nodes: dict[str, Any] = {_name_in_file(node): node for node in nodes_of(tree)}
    links = {posixpath.join(group.path, name) for group in tree for name in group.links}
    with LIBRARY_LOCK, h5py.File(path) as file:
        names = [b""]
        file.id.links.visit(names.append)
        missed: list[str] = []
        for name in names:
            if (at := name.decode(errors="surrogateescape")) in nodes:
                missed += _attributes_missed(file[name or b"/"], nodes[at], at)
            elif at not in links and not _is_only_a_dimension(file.get(name)):
                missed.append(at)
    return missed


def _name_in_file(node: Any) -> str:
    return str(node.storage.name if isinstance(node, Variable) and node.storage else node.path)


def _text(item: Any, name: str) -> bytes:
    value = item.attrs.get(name, b"")
    return to_bytes(value) if isinstance(value, str | bytes) else b""


def _is_only_a_dimension(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and _text(item, "NAME").startswith(NO_VARIABLE.encode())


def _attributes_missed(item: Any, node: Any, path: str) -> Iterator[str]:
    implied = (
        *BOOKKEEPING,
        "DIMENSION_LIST",
        *SCALE_ATTRIBUTES * (_text(item, "CLASS") == SCALE.encode()),
    )
    for index in range(h5py.h5a.get_num_attrs(item.id)):
        attribute = h5py.h5a.open(item.id, index=index)
        name = attribute.name.decode(errors="surrogateescape")
        is_record = name in node.forms and not without_record({name: None})
        if name not in node.attrs and not is_record:
            yield from [f"{path}:{name}"] * (name not in implied)
        elif not _agrees(attribute, node.forms[name].cells):
            yield f"{path}:{name}"


def _agrees(attribute: Any, cells: Any) -> bool:
    """Whether the reader's cells have the attribute's shape, and a simple one's bytes."""
    if cells is None or attribute.shape != cells.shape:
        return cells is None and attribute.shape is None
    kind = attribute.get_type()
    if not (cells.dtype.kind in "iuf" or is_text(cells.dtype)) or not cells.size:
        return True
    stored = np.zeros(cells.shape, kind.dtype)
    attribute.read(stored, kind if cells.dtype.kind == "S" else None)
    return bool(content_of(stored) == content_of(cells))
