"""Open an HDF5 or netCDF-4 file as stored variables, and report on its sizes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py

from ...codecs.hdf5.parameters import FILTER_ID
from ...datasets.forms import to_bytes
from ...datasets.model import Tree, Variable, variables_of
from ...datasets.reporting.report import Report, describe_variable
from .chunks import filter_ids, filters_of, open_hdf5
from .digest import read_members
from .dimensions import name_dimensions
from .locking import LIBRARY_LOCK, closing_under_lock
from .reader import read_structure


@contextmanager
def read_hdf5(path: str, as_netcdf: bool = True) -> Iterator[Tree]:
    """Yield the file as netCDF would show it, with its links followed; or else as it is stored."""
    with closing_under_lock(open_hdf5(path)) as file:
        try:
            with LIBRARY_LOCK:
                tree = read_structure(file, follow_links=as_netcdf)
                with open(path, "rb") as raw:
                    tree[0].user_block = raw.read(file.acquire().userblock_size)
        except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
            fault = "it is truncated" if "truncated file" in str(error) else str(error).strip("'\"")
            raise OSError(f"cannot read {path}: {fault}") from None
        name_dimensions(tree, as_netcdf)
        yield tree


def dataset_for(file: Any, variable: Variable) -> Any:
    """Return the h5py dataset from which a variable was read."""
    assert variable.storage
    return file[to_bytes(variable.storage.name)]


def report_on_hdf5(tree: Tree, path: str) -> Report:
    """Return the codec, bound and sizes of each variable in the tree of the file at `path`."""
    rows = []
    with LIBRARY_LOCK, h5py.File(path) as file:
        for variable in variables_of(tree):
            dataset = dataset_for(file, variable)
            names = (each.name or str(each.number) for each in filters_of(dataset))
            codec = "+".join(name for name in names if name != "fletcher32") or "none"
            rows.append((variable, codec, dataset.id.get_storage_size()))
    return Report({row[0].path: describe_variable(*row) for row in rows})


def has_our_filter(path: str) -> bool:
    """Whether a file is HDF5, and any of its datasets has our filter."""

    def is_ours(_name: str, node: Any) -> bool | None:
        return (isinstance(node, h5py.Dataset) and FILTER_ID in filter_ids(node)) or None

    if not h5py.is_hdf5(path):
        return False
    with LIBRARY_LOCK, h5py.File(path) as file:
        return bool(file.visititems(is_ours))


def has_digest(path: str) -> bool:
    """Whether a file has the digest that our writer leaves."""
    with LIBRARY_LOCK, h5py.File(path) as file:
        return bool(read_members(file, ""))
