"""Open any source by what it holds: netCDF, zarr, `.npy`, TIFF, or several of them joined."""

import glob
import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import fsspec

from .datasets.concat import concatenate
from .datasets.destination import is_remote, local_path
from .datasets.model import Tree, variables_of
from .datasets.records import ABS_ERROR, BITS_PER_VALUE
from .datasets.report import Report, describe_variable
from .netcdf.reader import read_netcdf, report_on_netcdf
from .npy import read_npy
from .tiff import TIFF_MAGIC, read_tiff
from .zarr_store.reader import read_zarr, report_on_zarr

_NPY_MAGIC = b"\x93NUMPY"
_ABOUT_A_FILE = ("size", "mtime", "ETag", "etag", "LastModified", "updated", "created")


def expand(patterns: Sequence[str]) -> list[str]:
    """Paths that workers can follow too. A pattern that no shell expanded is expanded here."""
    locations = []
    for pattern in patterns:
        if is_remote(pattern):
            locations.append(pattern)
        elif local_path(pattern).exists():
            locations.append(str(local_path(pattern)))
        elif matches := sorted(glob.glob(str(local_path(pattern)))):
            locations += matches
        else:
            raise FileNotFoundError(f"{pattern} does not exist")
    return locations


def is_store(location: str) -> bool:
    return is_remote(location) or os.path.isdir(location)


@contextmanager
def open_sources(locations: Sequence[str], concat_dim: str | None = None) -> Iterator[Tree]:
    if len(locations) > 1 and not concat_dim:
        raise ValueError(
            f"there are {len(locations)} sources: say how to join them, with --concat-dim"
        )
    if len(set(locations)) < len(locations):
        raise ValueError("a source is named twice")
    with ExitStack() as stack:
        trees = {location: _open(location, stack) for location in locations}
        for location, tree in trees.items():
            _record_budget_errors(tree, location)
        yield concatenate(trees, concat_dim) if concat_dim else trees[locations[0]]


def _record_budget_errors(tree: Tree, location: str) -> None:
    """They are in the chunks' headers, which a copy does not keep."""
    budgeted = [each for each in variables_of(tree) if BITS_PER_VALUE in each.attrs]
    rows = report_on(location).variables if budgeted else {}
    for variable in budgeted:
        if (error := rows[variable.path].abs_error) is not None:
            variable.attrs = variable.attrs | {ABS_ERROR: error}


def _open(location: str, stack: ExitStack) -> Tree:
    if is_store(location):
        return read_zarr(location)
    if _starts_with(location, _NPY_MAGIC):
        return read_npy(location)
    if _starts_with(location, *TIFF_MAGIC):
        return stack.enter_context(read_tiff(location))
    return stack.enter_context(read_netcdf(location))


def _starts_with(path: str, *magics: bytes) -> bool:
    with open(path, "rb") as file:
        return file.read(8).startswith(magics)


def report_on(location: str) -> Report:
    with ExitStack() as stack:
        tree = _open(location, stack)
        if is_store(location):
            return report_on_zarr(tree)
        if _starts_with(location, *TIFF_MAGIC):
            share = os.path.getsize(location) / max(sum(v.nbytes for v in tree[0].variables), 1)
            rows = (
                describe_variable(v, "tiff", round(share * v.nbytes)) for v in tree[0].variables
            )
            return Report(dict(zip((v.path for v in tree[0].variables), rows, strict=True)))
        if _starts_with(location, _NPY_MAGIC):
            (variable,) = tree[0].variables
            return Report({variable.path: describe_variable(variable, "none", variable.nbytes)})
        return report_on_netcdf(tree, location)


def fingerprint(locations: Sequence[str]) -> str:
    """Changes if any file of the sources is replaced or written to."""
    digest = hashlib.sha256()
    for location in locations:
        files, root = fsspec.url_to_fs(location)
        found: dict[str, Any] = files.find(root, detail=True)
        for path, about in sorted(found.items()):
            keys = (key for key in _ABOUT_A_FILE if key != "created" or "mtime" not in about)
            digest.update(repr([path, *(about.get(key) for key in keys)]).encode())
    return digest.hexdigest()
