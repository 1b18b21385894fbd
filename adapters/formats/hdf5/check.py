"""Check an HDF5 or netCDF-4 file against its digest, or as far as can be without one."""

import posixpath
from functools import partial
from typing import Any, NamedTuple

import h5py
import numpy as np

from ...codecs.hdf5.parameters import FILTER_ID
from ...datasets.chunking import blocks_for, plan_chunks
from ...datasets.forms import to_bytes
from ...datasets.model import Region, Tree, Variable, variables_of
from ...datasets.regions import (
    corner_of,
    describe_chunk,
    grid_shape,
    place_of,
    split_region,
    whole_region,
)
from ...datasets.reporting.findings import Check, Checks
from ...writing import executor
from ...writing.checksums import checksum
from ...writing.executor import Work
from .chunks import filter_ids, open_hdf5, stored_chunk
from .digest import DatasetDigest, checksum_of_values, read_digest, read_members
from .locking import LIBRARY_LOCK, closing_under_lock
from .source import dataset_for

_WITH_CHECKSUMS = {FILTER_ID, h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_FLETCHER32}


class _InspectedBox(NamedTuple):
    """What was found in one box of a dataset."""

    box: Region
    checksum: int | None  # `None` if it is not stored.
    damage: str | None


def check_file(path: str, tree: Tree, progress: bool | None) -> Checks:
    """Check every dataset in a file, and that no group has lost a member.

    `tree` is the file as it is stored, less the datasets that only stand for dimensions.
    """
    checks = Checks()
    with closing_under_lock(open_hdf5(path)) as file:
        with LIBRARY_LOCK:
            root = file.acquire()
            for group in tree:
                for name in read_members(root, group.path):
                    if to_bytes(at := posixpath.join(group.path, name)) not in root.id:
                        checks[at] = Check(problems=["it is lost"])
            checkers = [_DatasetChecker(file, each) for each in variables_of(tree)]
        works = [checker.work() for checker in checkers]
        executor.run(works, lambda number, found: checkers[number].add(found), "Checking", progress)
        checks |= {checker.variable.path: checker.conclude() for checker in checkers}
        return checks


def is_stored(file: Any, variable: Variable, box: Region) -> bool:
    """Whether a box is stored: false only if it starts in a chunk that a chunked dataset lacks."""
    with LIBRARY_LOCK:
        dataset = dataset_for(file.acquire(), variable)
        try:
            return not dataset.chunks or stored_chunk(dataset, corner_of(box)) is not None
        except (OSError, RuntimeError, ValueError):
            return True


def _inspect(
    file: Any, variable: Variable, unit: tuple[int, ...], of_chunks: bool, region: Region, _: Any
) -> list[_InspectedBox]:
    """Return the checksum of each box in a block, taken of its stored chunk or of its values."""
    found: list[_InspectedBox] = []
    for box in split_region(region, unit):
        try:
            if of_chunks:
                with LIBRARY_LOCK:
                    stored = stored_chunk(dataset_for(file.acquire(), variable), corner_of(box))
                own = None if stored is None else checksum(stored.data)
            else:
                own = checksum_of_values(variable.read(box))
                own = own if is_stored(file, variable, box) else None
            found.append(_InspectedBox(box, own, None))
        except (OSError, RuntimeError, ValueError) as error:
            found.append(_InspectedBox(box, 0, f"is damaged: {error.__cause__ or error}"))
    return found


class _DatasetChecker:
    """Gathers the checksums of one dataset's boxes, and compares them with its digest."""

    def __init__(self, file: Any, variable: Variable) -> None:
        """Read the dataset's digest. The caller holds the lock."""
        self.variable, self._file, self._check = variable, file, Check()
        dataset = dataset_for(file.acquire(), variable)
        self._digest = read_digest(file.acquire(), dataset.name)
        if self._digest and self._digest.shape != variable.shape:
            shapes = f"from {self._digest.shape} to {variable.shape}"
            self._check.problems.append(f"another program has changed its shape {shapes}")
            self._digest = None
        self._unit = (
            self._digest.unit if self._digest else dataset.chunks or plan_chunks(variable).chunks
        )
        self._has_checksum = bool(_WITH_CHECKSUMS & set(filter_ids(dataset)))
        self._has_checksum |= dataset.id.get_create_plist().get_layout() == h5py.h5d.COMPACT
        grid = grid_shape(variable.shape, self._unit)
        self._sums, self._faults = np.zeros(grid, np.uint32), dict[tuple[int, ...], str]()
        self._absent = 0

    def work(self) -> Work:
        of_chunks = bool(self._digest and self._digest.of_chunks)
        inspect = partial(_inspect, self._file, self.variable, self._unit, of_chunks)
        return Work(self.variable, blocks_for(self.variable, self._unit), inspect, reads=False)

    def add(self, found: list[_InspectedBox]) -> None:
        for box, stored, damage in found:
            self._sums[place := place_of(box, self._unit)] = stored or 0
            self._check.chunks += stored is not None
            self._absent += stored is None
            if fault := damage or (self._digest and stored is None and "is lost"):
                self._faults[place] = f"{describe_chunk(box, self._unit)} {fault}"

    def conclude(self) -> Check:
        check = self._check
        if self._digest:
            self._compare(self._digest)
        else:
            check.limits.append("no digest: a swapped or rewritten chunk cannot be found")
            check.limits += ["no checksums: damage may go unnoticed"] * (not self._has_checksum)
            check.limits += [f"{self._absent} absent chunks may be lost, or never written"] * bool(
                self._absent
            )
        check.has_digest = bool(self._digest)
        check.problems += [fault for _, fault in sorted(self._faults.items())]
        return check

    def _compare(self, held: DatasetDigest) -> None:
        found = DatasetDigest.of(held.of_chunks, held.shape, held.unit, self._sums.ravel()).sums
        if found == held.sums:
            return
        boxes = list(split_region(whole_region(held.shape), held.unit))
        for number in np.flatnonzero(np.not_equal(found, held.sums)):
            run = boxes[number * held.run : (number + 1) * held.run]
            if any(place_of(box, held.unit) in self._faults for box in run):
                continue
            box, fault = self._explain(run, found[number] in held.sums)
            self._faults[place_of(box, held.unit)] = f"{describe_chunk(box, held.unit)} {fault}"

    def _explain(self, run: list[Region], belongs_elsewhere: bool) -> tuple[Region, str]:
        for box in run:
            try:
                self.variable.read(box)
            except (OSError, ValueError) as error:
                return box, f"is damaged: {error.__cause__}"
        others = f"or one of the {len(run) - 1} after it " * (len(run) > 1)
        if belongs_elsewhere:
            return run[0], f"{others}is swapped: it holds what belongs elsewhere"
        damaged = ", or is damaged" * (not self._has_checksum)
        return run[0], f"{others}was rewritten by another program{damaged}"
