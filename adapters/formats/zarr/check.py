"""Check a zarr store against its digests, or as far as can be without them."""

import posixpath
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import zarr

from ...datasets.chunking import blocks_for
from ...datasets.model import Region, Tree, Variable, lineage, variables_of
from ...datasets.regions import box_at, describe_chunk, place_of
from ...datasets.reporting.findings import Check, Checks
from ...datasets.zarr_keys import DIGEST_FOLDER, key_of
from ...writing import executor
from ...writing.executor import Work
from ...writing.objects import Objects
from .arrays import (
    InspectedObject,
    damage_in,
    find_codec,
    grid_of,
    inspect_objects,
    objects_of,
    unit_of,
)
from .attributes import details_in
from .digest import ArrayDigest, ObjectSum
from .nodes import restore_variable
from .reader import open_views

_CHECKED_BY = ("crc32", "adler32", "fletcher32", "zlib", "gzip", "bz2", "lzma", "checksum=true")


def check_store(objects: Objects, tree: Tree, progress: bool | None) -> Checks:
    """Check a store's metadata, and every object of the arrays in its `tree`."""
    variables, checks = variables_of(tree), check_metadata(objects)
    expected = _expectations(objects)
    checkers = [_ArrayChecker(each, expected.get(each.path)) for each in variables]
    works = [
        Work(
            each.variable,
            blocks_for(each.variable, unit_of(each.array)),
            partial(inspect_objects, each.array, not each.digest.is_complete),
            reads=False,
        )
        for each in checkers
    ]
    run = executor.run if objects.is_shared else executor.run_here
    run(works, lambda number, found: checkers[number].add(found), "Checking", progress)
    for checker in checkers:
        check = checker.conclude()
        check.problems += checks.get(checker.variable.path, Check()).problems
        checks[checker.variable.path] = check
    return checks


def check_metadata(objects: Objects) -> Checks:
    """Find the nodes that are lost, and those that consolidated metadata describes wrongly."""
    own, *others = open_views(objects)
    checks = Checks()
    listed = [*_expectations(objects), *(path for view in others for path in view)]
    for path in sorted(set(listed) - own.keys()):
        checks[path] = Check(problems=["its metadata is lost"])
    for path, node in (pair for view in others for pair in view.items()):
        if isinstance(node, zarr.Array) and path in own and _summary(node) != _summary(own[path]):
            checks[path] = Check(problems=["its metadata differs from the consolidated copy"])
    return checks


def _summary(array: Any) -> str:
    return repr(sorted(array.metadata.to_dict().items()))


def _expectations(objects: Objects) -> dict[str, str]:
    """Return what groups note of each member: a "digest", that it was written "whole", or ""."""
    nodes = {path: node for view in open_views(objects) for path, node in view.items()}
    expected: dict[str, str] = {}
    for path, node in nodes.items():
        details = details_in(node.attrs.asdict()) if isinstance(node, zarr.Group) else {}
        for key, word in (("order", "whole"), ("digests", "digest")):
            expected |= {posixpath.join(path, name): word for name in details.get(key, ())}
    for path, word in expected.items():
        if word == "whole" and isinstance(nodes.get(path), zarr.Array) and _has_grown(path, nodes):
            expected[path] = ""  # Another program need not store a chunk of missing values.
    return expected


def _has_grown(path: str, nodes: dict[str, Any]) -> bool:
    """Whether an array's shape differs from the lengths that its groups note."""
    lengths: dict[str, int] = {}
    for group in sorted(nodes.keys() & set(lineage(path))):
        lengths |= details_in(nodes[group].attrs.asdict()).get("dims", {})
    variable = restore_variable(path, nodes[path], {})
    axes = zip(variable.dims, variable.shape, strict=True)
    return any(lengths.get(dim, size) != size for dim, size in axes)


def lost_objects(objects: Objects, tree: Tree) -> Iterator[tuple[str, str]]:
    """Yield a path and a problem for each object that was stored, but is gone."""
    expected = _expectations(objects) if objects.can_list else {}
    for variable in variables_of(tree) if objects.can_list else ():
        array, own = variable.array, objects_of(variable.array)
        digest = ArrayDigest(own, grid_of(array))
        if not digest.exists and expected.get(variable.path):
            digest.is_stored[...] = True
        present = set(own.paths()) if digest.is_stored.any() else set()
        for place in map(tuple, np.argwhere(digest.is_stored).tolist()):
            if key_of(array, place) not in present:
                yield variable.path, _loss(variable, place)


def refuse_lost_objects(objects: Objects, tree: Tree) -> None:
    """Raise if an object is lost: zarr would read it as missing values."""
    for path, problem in lost_objects(objects, tree):
        raise OSError(f"variable {path!r} in {objects}: {problem}")


def lost_error(variable: Variable, place: tuple[int, ...]) -> OSError:
    """Return the error for a lost object, at an index of its array's grid."""
    return OSError(f"variable {variable.path!r}: {_loss(variable, place)}")


def _loss(variable: Variable, place: tuple[int, ...]) -> str:
    box = box_at(place, unit_of(variable.array), variable.shape)
    return f"{_describe(variable.array, box)} is lost"


def _describe(array: Any, box: Region) -> str:
    return describe_chunk(box, unit_of(array), "shard" if array.shards else "chunk")


class _ArrayChecker:
    """Compares one array's objects with its digest, and gathers the problems."""

    def __init__(self, variable: Variable, expected: str | None) -> None:
        self.variable, self.array, self._expected = variable, variable.array, expected
        self._objects = objects_of(self.array)
        self.digest = ArrayDigest(self._objects, grid_of(self.array))
        self._check, self._faults = Check(), list[tuple[tuple[int, ...], str]]()
        self._absent = self._uncovered = self._unsure = 0

    def add(self, found: list[InspectedObject]) -> None:
        for box, stored, damage in found:
            place = place_of(box, unit_of(self.array))
            self._check.chunks += stored is not None
            if fault := self._fault(box, place, stored, damage):
                self._faults.append((place, f"{_describe(self.array, box)} {fault}"))

    def _fault(
        self, box: Region, place: Any, stored: ObjectSum | None, damage: str | None
    ) -> str | None:
        digest = self.digest
        if stored is None:
            self._absent += 1
            self._unsure += bool(digest.is_unsure[place])
            is_known = digest.is_stored[place] or (self._expected == "whole" and not digest.exists)
            return "is lost" if is_known else None
        if digest.agrees(stored):
            return None
        if digest.is_complete:
            damage = damage_in(self.array, box, self._objects.get(key_of(self.array, place)) or b"")
        if damage:
            return damage
        if digest.is_unsure[place]:
            self._unsure += 1
        elif digest.is_stored[place] or digest.is_complete:
            if other := digest.place_of(stored):
                return f"is swapped: it holds what belongs at {other}"
            verb = "rewritten" if digest.is_stored[place] else "written"
            return f"was {verb} by another program" + ", or is damaged" * (not self._has_checksum())
        else:
            self._uncovered += 1
        return None

    def _has_checksum(self) -> bool:
        codecs = repr([*self.array.filters, *self.array.compressors]).lower()
        return bool(find_codec(self.array)) or any(word in codecs for word in _CHECKED_BY)

    def conclude(self) -> Check:
        check, digest = self._check, self.digest
        check.problems = [fault for _, fault in sorted(self._faults)]
        check.problems += [
            f"its digest is damaged, in {DIGEST_FOLDER}/{name}" for name in digest.damaged
        ]
        check.has_digest = digest.is_complete
        if self._expected == "digest" and not digest.is_complete and self._objects.can_list:
            check.problems.append(f"its digest, in {DIGEST_FOLDER}, is lost")
        if self._unsure and not digest.damaged:
            check.limits.append(f"a write was interrupted in {self._unsure} chunks: run it again")
        if self._uncovered:
            check.limits.append("no digest: a swapped or rewritten chunk cannot be found")
            if not self._has_checksum():
                check.limits.append("no checksums: damage may go unnoticed")
        if self._absent and not digest.is_complete and self._expected != "whole":
            check.limits.append(f"{self._absent} absent chunks may be lost, or never written")
        return check
