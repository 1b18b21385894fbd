"""Open a source of any format, by its content or through an xarray engine; or several joined."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import h5py

from ..datasets.concat import concatenate
from ..datasets.locations import is_remote, is_store, local_path
from ..datasets.model import Tree, variables_of
from ..datasets.records import take_record, with_largest_error
from ..datasets.reporting.report import Report, describe_variable
from ..writing.destinations import objects_at
from .grib.framing import is_grib
from .hdf5.source import read_hdf5, report_on_hdf5
from .netcdf import classic_length
from .netcdf.classic_reader import read_classic
from .npy import read_npy
from .tiff import TIFF_MAGIC, read_tiff
from .zarr.check import refuse_lost_objects
from .zarr.reader import read_zarr, report_on_zarr

_MAGIC = {"npy": (b"\x93NUMPY",), "tiff": TIFF_MAGIC, "classic": classic_length.MAGIC}
# On its own, cfgrib skips messages, rounds to float32 and writes an index. So ours reads for it.
GRIB_ENGINE = "cfgrib"


class UnknownFormatError(OSError):
    """A file is of no format that we read."""


def expand(patterns: Sequence[str]) -> list[str]:
    """Expand patterns to URLs and resolved paths, which workers can follow too.

    A pattern's matches have day2 before day10.
    """
    return [each if is_remote(each) else str(local_path(each)) for each in matching(patterns)]


def matching(patterns: Sequence[str]) -> list[str]:
    """Return the URLs and absolute paths that the patterns name, with no link followed."""
    locations = []
    for pattern in patterns:
        path = os.path.expanduser(pattern.split("://", 1)[-1])
        if is_remote(pattern):
            locations.append(pattern)
        elif local_path(pattern).exists():
            locations.append(_absolute(path))
        elif matches := glob.glob(path):
            locations += map(_absolute, sorted(matches, key=by_numbers))
        else:
            raise FileNotFoundError(f"{pattern} does not exist")
    return locations


def _absolute(path: str) -> str:
    """Make a path absolute, and follow links only if it has "..".

    Only the system knows where ".." leads after a link.
    """
    return os.path.realpath(path) if os.pardir in path.split(os.sep) else os.path.abspath(path)


def expand_one(pattern: str) -> str:
    """Expand a pattern that must match exactly one source."""
    location, *others = expand([pattern])
    if others:
        raise ValueError(f"{pattern} matches more than one file")
    return location


def by_numbers(name: str) -> tuple[list[Any], str]:
    """Return a key for natural sorting, in which day2 comes before day10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def kind_of(location: str) -> str:
    """Return "zarr", "hdf5", "classic", "npy", "tiff" or "grib", by what the source holds."""
    if is_store(location):
        return "zarr"
    with open(location, "rb") as file:
        start = file.read(8)
    if kind := next((kind for kind, magics in _MAGIC.items() if start.startswith(magics)), None):
        return kind
    if h5py.is_hdf5(location):
        return "hdf5"
    if is_grib(location):
        return "grib"
    fault = "it is none of them" if len(start) == 8 else "it is empty or truncated"
    raise UnknownFormatError(
        f"cannot read {location} as netCDF, HDF5, zarr, GRIB, .npy or TIFF: {fault}"
    )


@contextmanager
def open_source(location: str, as_netcdf: bool = True, engine: str | None = None) -> Iterator[Tree]:
    """Yield a source's tree, whose values can be read until the `with` statement ends.

    Unless `as_netcdf`, an HDF5 file keeps its links, and the datasets of its dimensions.
    """
    kind = _reader_of(location, engine)
    with ExitStack() as stack:
        if kind == "grib":
            yield _read_grib(location)
        elif engine:
            from .engines import read_with_engine

            yield stack.enter_context(read_with_engine(location, engine))
        elif kind == "zarr":
            yield read_zarr(objects_at(location))
        elif kind == "npy":
            yield read_npy(location)
        elif kind == "hdf5":
            yield stack.enter_context(read_hdf5(location, as_netcdf))
        else:
            tree = stack.enter_context((read_tiff if kind == "tiff" else read_classic)(location))
            for variable in variables_of(tree):
                take_record(variable)
            yield tree


def _reader_of(location: str, engine: str | None) -> str:
    return "grib" if engine == GRIB_ENGINE else engine or kind_of(location)


def _read_grib(path: str) -> Tree:
    try:
        from .grib.reader import read_grib
    except (ImportError, RuntimeError) as error:  # The second, if ecCodes's library is missing.
        raise ImportError(
            f"reading {path} needs ecCodes and cfgrib: pip install 'sciencecodec[grib]' ({error})"
        ) from None
    return read_grib(path)


@contextmanager
def open_each(
    locations: Sequence[str],
    concat_dim: str | None,
    as_netcdf: bool = True,
    engine: str | None = None,
) -> Iterator[dict[str, Tree]]:
    """Yield the sources of one job by location, to be chosen from and then passed to `join`."""
    if len(locations) > 1 and not concat_dim:
        raise ValueError(
            f"there are {len(locations)} sources: say how to join them, with --concat-dim"
        )
    if len(set(locations)) < len(locations):
        raise ValueError("a source is named twice")
    with ExitStack() as stack:
        as_netcdf = as_netcdf or bool(concat_dim)
        trees = {
            each: stack.enter_context(open_source(each, as_netcdf, engine)) for each in locations
        }
        for variable in (each for tree in trees.values() for each in variables_of(tree)):
            variable.error = with_largest_error(variable)  # A copy may not keep the headers.
        yield trees


def join(trees: dict[str, Tree], concat_dim: str | None, engine: str | None = None) -> Tree:
    """Return the sources as one tree, once none of its chunks is known to be lost."""
    for location, tree in trees.items():
        if is_store(location) and not engine:
            refuse_lost_objects(objects_at(location), tree)
    return concatenate(trees, concat_dim) if concat_dim else next(iter(trees.values()))


@contextmanager
def open_sources(
    locations: Sequence[str], concat_dim: str | None = None, engine: str | None = None
) -> Iterator[Tree]:
    """Yield the sources as one tree, joined along `concat_dim` if there are several."""
    with open_each(locations, concat_dim, engine=engine) as trees:
        yield join(trees, concat_dim, engine)


def report_on(location: str, engine: str | None = None) -> Report:
    """Open a source, and return each variable's codec, bound and sizes."""
    with open_source(location, engine=engine) as tree:
        return report_on_tree(tree, location, engine)


def report_on_tree(tree: Tree, location: str, engine: str | None = None) -> Report:
    """Return the report on a source that is open as `tree`.

    A format that cannot tell each variable's stored size has the file's size shared among them.
    """
    kind = _reader_of(location, engine)
    if kind in ("zarr", "hdf5") and not engine:
        return report_on_zarr(tree) if kind == "zarr" else report_on_hdf5(tree, location)
    variables, codec, share = variables_of(tree), "none", 1.0
    if kind not in ("classic", "npy") and os.path.isfile(location):
        codec, share = kind, os.path.getsize(location) / max(sum(v.nbytes for v in variables), 1)
    return Report({v.path: describe_variable(v, codec, round(share * v.nbytes)) for v in variables})
