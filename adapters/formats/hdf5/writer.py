"""Write a tree to netCDF-4 or plain HDF5. Tasks compress, and one process touches the file."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import h5py
import numcodecs
import numpy as np

from ...codecs.hdf5.filter import UNREAD_DATASETS, register_filter
from ...datasets.forms import form_of, to_bytes
from ...datasets.model import Region, Tree, Variable, subgroups_of, variables_of
from ...datasets.refusals import Refusal, refuse
from ...datasets.regions import (
    corner_of,
    grid_shape,
    padded,
    place_of,
    shifted,
    split_region,
    within,
)
from ...plan import Plan
from ...writing import executor
from ...writing.checksums import checksum
from ...writing.copies import Copier
from ...writing.disk import start_flushing
from ...writing.executor import Work
from ...writing.ranges import ACTUAL_RANGE, update_actual_ranges
from .cells import make_type, write_attribute, write_cells
from .chunks import codec_of, open_hdf5
from .digest import DatasetDigest, checksum_of_values, write_digest, write_members
from .layouts import DatasetLayout, deflated, layouts_of
from .locking import LIBRARY_LOCK, closing_under_lock
from .structure import create_structure, naming, type_of
from .values import DatasetValues

_FAILED_CALL = re.compile(r"file write failed.*errno = (\d+)|errno = (27|28|122)\b", re.S)


class _Piece(NamedTuple):
    """What a task hands back for one box of a variable."""

    part: Region
    content: Any  # A stored chunk's bytes, or the values for HDF5 to store.
    checksum: int


def check_types(tree: Tree) -> None:
    """Raise if the tree has dates or durations, which a plain HDF5 file cannot hold."""
    times = (each for each in variables_of(tree) if each.dtype.kind in "Mm")
    refuse("HDF5", [Refusal.of_type("variable", each.path, each.dtype) for each in times], tree)


class FileWriter:
    """Writes a new file, and then any further steps along its unlimited dimensions."""

    def __init__(self, path: str, progress: bool | None) -> None:
        self._path, self._progress = path, progress
        self._names: dict[str, str] = {}
        self._layouts: dict[str, DatasetLayout] = {}
        self._units: dict[str, tuple[int, ...]] = {}  # Of the digests.
        self._sums: dict[str, Any] = {}

    def create(self, plan: Plan) -> None:
        """Create the file, and write the plan's tree to it."""
        register_filter()
        self._layouts = layouts_of(plan)
        with _explained(self._path), LIBRARY_LOCK:
            known = set(UNREAD_DATASETS)
            self._names = create_structure(plan.tree, self._path, self._layouts)
            UNREAD_DATASETS.intersection_update(known)  # Our own chunks do not pass the filter.
        self._write(variables_of(plan.tree), plan, {})

    def append(self, plan: Plan, starts: dict[str, int]) -> None:
        """Write the variables that have a dimension in `starts`, from there on."""
        growing = [each for each in variables_of(plan.tree) if starts.keys() & set(each.dims)]
        self._write(growing, plan, starts)

    def _write(self, variables: list[Variable], plan: Plan, starts: dict[str, int]) -> None:
        with self._opened() as file:
            with LIBRARY_LOCK:
                targets = [self._target(file, each, starts) for each in variables]
                works = [self._work(target, plan) for target in targets]

            def store(number: int, pieces: list[_Piece]) -> None:
                with LIBRARY_LOCK, naming("variable", variables[number].path):
                    for piece in pieces:
                        self._store(targets[number], piece)
                if variables[number].nbytes > 1 << 20:
                    with open(self._path, "rb") as raw:
                        start_flushing(raw.fileno())

            label = "Compressing" if plan.compresses else "Writing"
            executor.run(works, store, label, self._progress, os.path.dirname(self._path))
            with LIBRARY_LOCK:
                self._write_digests(file, plan.tree, targets)
        self._write_ranges(variables, plan)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with _explained(self._path):
            with LIBRARY_LOCK:
                file = h5py.File(self._path, "r+", rdcc_nbytes=0)
            try:
                yield file
            except BaseException:
                # An error in closing it now would hide the cause.
                with LIBRARY_LOCK, suppress(OSError, RuntimeError):
                    file.close()
                raise
            with LIBRARY_LOCK:
                file.close()

    def _target(self, file: Any, variable: Variable, starts: dict[str, int]) -> "_DatasetTarget":
        dataset, layout = file[to_bytes(self._names[variable.path])], self._layouts[variable.path]
        start = tuple(starts.get(dim, 0) for dim in variable.dims)
        if any(start):
            dataset.resize(tuple(map(sum, zip(start, variable.shape, strict=True))))
        is_direct = bool(layout.codec or layout.deflates)
        kind = type_of(variable)
        is_direct &= variable.is_numeric and not kind.encoded
        if layout.chunks and not layout.codec and None in layout.maxshape:
            is_direct &= len(layout.chunks) > 1  # Its chunks may be longer than an append.
        return _DatasetTarget(variable, dataset, start, is_direct)

    def _work(self, target: "_DatasetTarget", plan: Plan) -> Work:
        variable, dataset, _, is_direct = target
        layout, chunking = self._layouts[variable.path], plan.variables[variable.path].chunking
        unit = self._units.setdefault(
            variable.path, (layout.chunks or ()) if is_direct else chunking.chunks
        )
        grid = grid_shape(dataset.shape or (), unit)
        held = self._sums.get(variable.path, np.zeros([0] * len(grid), np.uint32))
        self._sums[variable.path] = padded(held, grid, np.uint32(0)).reshape(grid)
        if not is_direct:
            is_null = variable.storage and variable.storage.is_null
            return Work(variable, chunking.blocks, partial(_checked_cells, unit, not is_null))
        fill, codec = np.array(dataset.fillvalue, dataset.dtype), codec_of(dataset)
        if codec and plan.variables[variable.path].copies_chunks and fill.dtype.isnative:
            copier = Copier.of(variable, unit, fill, codec)
            return Work(variable, chunking.blocks, partial(_checked, copier), copier.needs_values)
        encoder = partial(_encoded_chunks, layout._replace(codec=codec), fill)
        return Work(variable, chunking.blocks, partial(_checked, encoder))

    def _store(self, target: "_DatasetTarget", piece: _Piece) -> None:
        variable, dataset, start, is_direct = target
        part = shifted(piece.part, start)
        if is_direct:
            dataset.id.write_direct_chunk(corner_of(part), piece.content)
        else:
            write_cells(dataset, part, piece.content, type_of(variable))
        self._sums[variable.path][place_of(part, self._units[variable.path])] = piece.checksum

    def _write_digests(self, file: Any, tree: Tree, targets: "list[_DatasetTarget]") -> None:
        for variable, dataset, _, is_direct in targets:
            if dataset.shape is not None:
                unit, sums = self._units[variable.path], self._sums[variable.path].ravel()
                digest = DatasetDigest.of(is_direct, dataset.shape, unit, sums)
                write_digest(file, self._names[variable.path], digest)
        for group in tree:
            paths = [self._names[each.path] for each in group.variables]
            paths += [each.path for each in subgroups_of(tree, group.path)]
            write_members(file, group.path, list(map(posixpath.basename, paths)))

    def _write_ranges(self, variables: list[Variable], plan: Plan) -> None:
        stale = [each for each in variables if plan.variables[each.path].outdates_range]
        if not stale:
            return
        stored = []
        with closing_under_lock(open_hdf5(self._path)) as reader:
            for variable in stale:
                with LIBRARY_LOCK:
                    dataset = reader.acquire()[to_bytes(name := self._names[variable.path])]
                    data = DatasetValues(reader, name, dataset.shape, dataset.dtype, {})
                    stored.append(replace(variable, data=data, source_chunks=dataset.chunks))
            update_actual_ranges(stored)
        with self._opened() as file, LIBRARY_LOCK:
            for variable in stored:
                dataset = file[to_bytes(self._names[variable.path])]
                if ACTUAL_RANGE in dataset.attrs:
                    del dataset.attrs[ACTUAL_RANGE]
                if ACTUAL_RANGE in variable.attrs:
                    form = form_of(variable, ACTUAL_RANGE)
                    write_attribute(dataset.id, ACTUAL_RANGE, form, make_type(form.type))


class _DatasetTarget(NamedTuple):
    """A variable, and the dataset and the cell in it at which its values go."""

    variable: Variable
    dataset: Any
    start: tuple[int, ...]
    is_direct: bool  # Whether tasks make its stored chunks, or HDF5 does.


def _encoded_chunks(
    layout: DatasetLayout, fill: Any, region: Region, values: Any
) -> Iterator[tuple[Region, bytes]]:
    """Yield a block's chunks as HDF5's filters would store them. `fill` has the stored dtype."""
    for part in split_region(region, layout.chunks or ()):
        cells = padded(values[within(part, region)], layout.chunks or (), fill)
        if layout.codec:
            yield part, layout.codec.encode(cells)
        else:
            yield part, bytes(numcodecs.Fletcher32().encode(deflated(cells)))


def _checked(encode: Any, region: Region, values: Any) -> list[_Piece]:
    return [_Piece(part, data, checksum(data)) for part, data in encode(region, values)]


def _checked_cells(
    unit: tuple[int, ...], has_cells: bool, region: Region, values: Any
) -> list[_Piece]:
    boxes = ((part, values[within(part, region)]) for part in split_region(region, unit))
    return [_Piece(part, cells, checksum_of_values(cells)) for part, cells in boxes if has_cells]


@contextmanager
def _explained(path: str) -> Iterator[None]:
    """Turn HDF5's report of a failed system call, such as on a full disk, into a plain one."""
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        if not (found := _FAILED_CALL.search(str(error))):
            raise
        number = int(found[1] or found[2])
        raise OSError(number, os.strerror(number), path) from None
