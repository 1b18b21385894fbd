"""Write a tree to zarr: draft the metadata in memory, store the chunks, and publish it last."""

import posixpath
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.abc.store import Store

from ...datasets.chunking import blocks_for
from ...datasets.error_bound import without_record
from ...datasets.model import Group, Region, Tree, Variable, part_of, subgroups_of, variables_of
from ...datasets.notices import quiet_zarr
from ...datasets.quantization import without_quantization
from ...datasets.regions import shifted, whole_region
from ...datasets.zarr_keys import CHUNK_KEY, DIGEST_FOLDER, ZATTRS
from ...internals import sync
from ...plan import Plan
from ...plan.stored import Amendment
from ...writing import executor
from ...writing.copies import Copier
from ...writing.executor import Work
from ...writing.objects import UNFINISHED_ENDING, Objects
from ...writing.ranges import ACTUAL_RANGE, has_actual_range, update_actual_ranges
from .arrays import (
    BlockWriter,
    InspectedObject,
    attach,
    codecs_of,
    grid_of,
    has_plain_chunks,
    inspect_objects,
    padding_of,
    unit_of,
)
from .attributes import DETAILS, Details, as_json, details_in, with_details
from .digest import DigestRecorder, ObjectSum
from .documents import Documents, Draft
from .encodings import codec_keys
from .nodes import describe_array, describe_group, restore_variable

Cell = tuple[int, ...]

_LEFT_BY_A_WRITE = re.compile(
    f"{CHUNK_KEY}|{re.escape(ZATTRS)}|{re.escape(DIGEST_FOLDER)}/.*|.*{UNFINISHED_ENDING}"
)


class Style(NamedTuple):
    """Which zarr format a write uses, and what it keeps beside the values."""

    zarr_format: Any
    is_exact: bool = True  # Whether the details of netCDF's types are kept, for the way back.
    has_digests: bool = True


class _ArrayTarget(NamedTuple):
    """A variable, and the writer of the array that takes its values."""

    variable: Variable
    writer: BlockWriter
    is_new: bool

    @property
    def cells(self) -> Region:
        return shifted(whole_region(self.variable.shape), self.writer.start)

    @property
    def box(self) -> Region:
        """The objects that it writes to, as a region of the array's grid."""
        axes = zip(self.cells, unit_of(self.writer.array), strict=True)
        return tuple(
            slice(s.start // n, -(-s.stop // n) if s.stop > s.start else s.start // n)
            for s, n in axes
        )


class StoreWriter:
    """One write to a store. Its metadata is in `draft` until the caller publishes it."""

    def __init__(
        self,
        plan: Plan,
        objects: Objects,
        style: Style,
        documents: Documents | None = None,
        starts: Mapping[str, Cell] | None = None,
    ) -> None:
        """Draft the nodes of the plan's tree over the store's `documents`.

        `starts` has, for each array that exists, the cell at which the variable's values go.
        """
        self._plan, self._starts = plan, starts or {}
        self.draft = Draft(documents or {})
        style = style._replace(has_digests=not objects.is_transactional)
        with quiet_zarr():
            arrays = _create_nodes(self.draft.store, plan, style, self._starts)
        self._arrays = [(each, arrays[each.path]) for each in variables_of(plan.tree)]
        self.move_to(objects)

    def move_to(self, objects: Objects) -> None:
        """Write to `objects` from now on."""
        self._targets = []
        for variable, drafted in self._arrays:
            own, start = objects.at(variable.path), self._starts.get(variable.path)
            array = attach(drafted, own)
            writer = BlockWriter(array, own, start or (0,) * array.ndim)
            self._targets.append(_ArrayTarget(variable, writer, start is None))

    def clear_new_arrays(self) -> None:
        """Delete the chunks that a write which died has left under the names of new arrays."""
        folders = [each.writer.objects for each in self._targets if each.is_new]
        folders = [each for each in folders if each.takes_notes and each.names()]
        for folder in folders:
            if not all(map(_LEFT_BY_A_WRITE.fullmatch, folder.paths())):
                raise FileExistsError(f"{folder} holds other things than chunks, and is left alone")
        for folder in folders:
            folder.clear()

    def write(
        self,
        progress: bool | None,
        scratch: str | None = None,
        resumes: bool = False,
        skipped: Collection[str] = (),
        check: Any = None,
    ) -> None:
        """Store the values, other than those of the `skipped` paths, and their digests.

        If it `resumes`, it keeps each object that is there and whole. `check` is called after each
        block, and may raise.
        """
        targets = [
            each for each in self._targets if each.is_new or each.variable.path not in skipped
        ]
        for target in targets if resumes else ():
            target.writer.objects.at(DIGEST_FOLDER).clear()
        recorders = [DigestRecorder(each.writer.objects, each.box, each.is_new) for each in targets]
        if resumes:
            _keep_whole_objects(targets, recorders, progress)
        numbers = [n for n, each in enumerate(targets) if each.variable.path not in skipped]
        works = [self._work(targets[number]) for number in numbers]
        # A store in this process's memory cannot be written from another.
        is_local = executor.shares_memory() or all(
            each.writer.objects.is_shared for each in targets
        )

        def receive(number: int, result: Any) -> None:
            sums = result if is_local else works[number].function(*result)
            recorders[numbers[number]].add(sums)
            if check:
                check()

        sent = works if is_local else [work._replace(function=_as_they_are) for work in works]
        executor.run(sent, receive, "Writing", progress, scratch)
        for recorder in recorders:
            recorder.close()
        self._draft_ranges(skipped)

    def defer(self, paths: Collection[str]) -> Any:
        """Return a Dask object that stores the values at these paths, and their digests."""
        targets = [each for each in self._targets if each.variable.path in paths]
        boxes = [(each.writer.objects, each.box) for each in targets]
        works = list(map(self._work, targets))
        return executor.deferred(works, partial(_open_digests, boxes), _close_digests)

    def _work(self, target: _ArrayTarget) -> Work:
        variable, writer, is_new = target
        array, unit = writer.array, unit_of(writer.array)
        planned = self._plan.variables[variable.path]
        blocks = planned.chunking.blocks if is_new else blocks_for(variable, unit)
        codec = codecs_of(array)[0] if has_plain_chunks(array) else None
        if codec and planned.copies_chunks:
            writer.copier = Copier.of(variable, array.chunks, padding_of(array), codec)
        reads = writer.copier is None or writer.copier.needs_values
        shift = tuple(at % part for at, part in zip(writer.start, unit, strict=True))
        wanted = writer.has_work if writer.kept is not None and writer.kept.any() else None
        return Work(variable, blocks, writer, reads, shift, wanted)

    def _draft_ranges(self, skipped: Collection[str]) -> None:
        """Make each `actual_range` true of the stored values, or remove it if they come later."""
        for target in self._targets:
            array, path = target.writer.array, target.variable.path
            stored = restore_variable(path, array, {})
            if not (self._plan.variables[path].outdates_range and has_actual_range(stored)):
                continue
            if path in skipped:
                del stored.attrs[ACTUAL_RANGE]
            else:
                stored = replace(part_of(stored, target.cells), source_chunks=stored.source_chunks)
                update_actual_ranges([stored], widen=target.variable.shape != array.shape)
            set_actual_range(self.draft.store, path, stored.attrs.get(ACTUAL_RANGE))


def set_actual_range(store: Store, path: str, value: Any) -> None:
    """Give a drafted array an `actual_range`, or with `None` remove it."""
    with quiet_zarr():
        array = zarr.open_array(store, path=path, mode="r+")
        document = array.attrs.asdict()
        details = details_in(document)
        if value is None:
            document.pop(ACTUAL_RANGE, None)
        else:
            document[ACTUAL_RANGE] = as_json(value)
            if ACTUAL_RANGE in details.get("types", {}):
                details["types"][ACTUAL_RANGE] = value.dtype.name
        document.pop(DETAILS, None)
        array.attrs.put(with_details(document, details))


def amend_attributes(store: Store, path: str, amendment: Amendment) -> None:
    """Change the attributes of a drafted array."""
    with quiet_zarr():
        array = zarr.open_array(store, path=path, mode="r+")
        attrs = array.attrs.asdict()
        if amendment.drops_quantization:
            attrs = without_quantization(attrs)
        if amendment.error is not None:
            attrs = without_record(attrs) | amendment.error.to_attrs()
        array.attrs.put(attrs)


def _as_they_are(region: Region, values: Any) -> tuple[Region, Any]:
    return region, values


def _open_digests(boxes: list[tuple[Objects, Region]]) -> list[DigestRecorder]:
    return [DigestRecorder(objects, box, is_new=False) for objects, box in boxes]


def _close_digests(
    recorders: list[DigestRecorder], results: list[tuple[int, list[ObjectSum]]]
) -> None:
    for number, sums in results:
        recorders[number].add(sums)
    for recorder in recorders:
        recorder.close()


def _keep_whole_objects(
    targets: list[_ArrayTarget], recorders: list[DigestRecorder], progress: Any
) -> None:
    """Flag the objects that an earlier attempt stored, and that still decode."""

    def receive(number: int, found: list[InspectedObject]) -> None:
        sums = [each.sum for each in found if each.sum and not each.damage]
        for each in sums:
            targets[number].writer.kept[each.place] = True
        recorders[number].add(sums)

    works = []
    for variable, writer, _ in targets:
        writer.kept = np.zeros(grid_of(writer.array), bool)
        check = partial(inspect_objects, writer.array, True)
        works.append(Work(variable, blocks_for(variable, unit_of(writer.array)), check, False))
    is_shared = all(writer.objects.is_shared for _, writer, _ in targets)
    (executor.run if is_shared else executor.run_here)(works, receive, "Checking", progress)


def _create_nodes(
    store: Store, plan: Plan, style: Style, starts: Mapping[str, Cell]
) -> dict[str, "zarr.Array[Any]"]:
    """Create the groups and arrays that a store lacks, and lengthen the arrays that must grow."""
    arrays, tree = {}, plan.tree
    for group in tree:
        new = {
            each.name: describe_array(each, style.zarr_format, style.is_exact)
            for each in group.variables
            if each.path not in starts
        }
        asides = {name: aside for name, (_, aside) in new.items()}
        _draft_group(store, group, tree, asides, style)
        for variable in group.variables:
            if (start := starts.get(variable.path)) is None:
                keywords = new[variable.name][0] | {"zarr_format": style.zarr_format}
                arrays[variable.path] = _create_array(store, variable, plan, keywords)
                continue
            array = arrays[variable.path] = zarr.open_array(store, path=variable.path, mode="r+")
            ends = map(sum, zip(start, variable.shape, strict=True))
            if (shape := tuple(map(max, array.shape, ends))) != array.shape:
                # Nothing lies outside, and zarr would go through every chunk to find that out.
                sync(array.async_array.resize(shape, delete_outside_chunks=False))
    return arrays


def _draft_group(
    store: Store, group: Group, tree: Tree, new: dict[str, Details], style: Style
) -> None:
    """Create a group, or add to one. `new` are its new arrays, with the details it holds."""
    options: Any = {"zarr_format": style.zarr_format, "use_consolidated": False}
    node = zarr.open_group(store, path=group.path, mode="a", **options)
    held = node.attrs.asdict()
    earlier, (document, details) = details_in(held), describe_group(group, style.is_exact)
    held.pop(DETAILS, None)
    for key in ("types", "forms"):
        kept = {name: each for name, each in earlier.get(key, {}).items() if name not in document}
        details[key] = kept | details[key]
    if style.is_exact or "order" in earlier:
        nodes: list[Group | Variable] = [*group.variables, *subgroups_of(tree, group.path)]
        members = [posixpath.basename(each.path) for each in nodes]
        details["order"] = list(dict.fromkeys([*earlier.get("order", ()), *members]))
    if style.has_digests:
        details["digests"] = list(dict.fromkeys([*earlier.get("digests", ()), *new]))
    asides = earlier.get("variables", {}) | new
    details["variables"] = {name: aside for name, aside in asides.items() if aside}
    if (document := with_details(held | document, earlier | details)) != node.attrs.asdict():
        node.attrs.put(document)


def _create_array(store: Store, variable: Variable, plan: Plan, keywords: Any) -> "zarr.Array[Any]":
    chunking, coding = plan.variables[variable.path].chunking, plan.variables[variable.path].coding
    dtype: Any = variable.dtype
    try:
        return zarr.create_array(
            store,
            name=variable.path,
            shape=variable.shape,
            dtype=str if dtype.kind in "OT" else np.dtype(dtype.str) if dtype.metadata else dtype,
            chunks=chunking.chunks,
            shards=chunking.shards,
            **keywords,
            **codec_keys(variable, coding and coding.codec, keywords["zarr_format"], plan.portable),
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"zarr cannot hold variable {variable.path!r}: {error}") from None
