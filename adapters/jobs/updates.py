"""Write a tree into a store that exists: an append, a region, or more variables."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..datasets.conventions import is_index
from ..datasets.model import Region, Tree, Variable, variables_of
from ..datasets.notices import listed, warn
from ..datasets.regions import overlap, place_of, shifted, touched_boxes, whole_region
from ..datasets.zarr_keys import key_of
from ..formats.zarr.arrays import grid_of, has_object, objects_of, unit_of
from ..formats.zarr.check import lost_error
from ..formats.zarr.digest import ArrayDigest
from ..formats.zarr.documents import Documents, Draft, load_documents, own_part, withdraw_copies
from ..formats.zarr.writer import StoreWriter, Style, amend_attributes, set_actual_range
from ..plan import Container, Plan, plan_write
from ..plan.requests import WriteOptions
from ..writing.claims import Claim, claimed
from ..writing.object_stage import holds_store, withdraw
from ..writing.ranges import has_actual_range
from .creation import ZARR, Attempt, StoreJob, fit_to_format

Cell = tuple[int, ...]


class Update(NamedTuple):
    """New values for a store that exists, and where in its arrays they go."""

    tree: Tree  # The new values, each in the dtype and the units of its array, if it has one.
    stored: dict[str, Variable]  # Those arrays, by path.
    starts: dict[str, Cell]  # The cell at which each variable's values go in its array.
    append_dim: str | None = None
    deferred: Collection[str] | None = None  # With `compute=False`, the paths to write later.
    held: Tree | None = None  # All that the store holds.


@contextmanager
def sole_writer(job: StoreJob, waits: bool) -> Iterator[Claim | None]:
    """Keep other writers out of the group, and finish what one that died had begun to publish."""
    if not job.root.takes_notes:
        yield None
        return
    with claimed(job.target, waits) as claim:
        if "documents" in claim.note:
            claim.write({"span": claim.note["span"]} if _roll_forward(job, claim.note) else {})
        yield claim


def _roll_forward(job: StoreJob, note: dict[str, Any]) -> bool:
    """Publish the noted documents, unless another program has changed the store since."""
    present = load_documents(job.target)
    changes = {key: new.encode() for key, (_, new) in note["documents"].items()}
    for key, (old, _) in note["documents"].items():
        if own_part(present.get(key)) not in (old, own_part(changes[key])):
            return False
    job.publish(changes, note["format"])
    return True


def place_to_append(claim: Claim | None, update: Update) -> int | None:
    """Return where an interrupted append put these same steps, to write them there once more.

    They are the same if their coordinate is, or if there is none and they are as many.
    """
    new, stored, dim = update.tree, update.stored, update.append_dim
    noted_dim, start, end = (claim.note.get("span") if claim else None) or ("", 0, 0)
    pairs = [(v, stored[v.path]) for v in variables_of(new) if dim in v.dims and v.path in stored]
    if noted_dim != dim or not pairs:
        return None
    for variable, held in pairs:
        axis = held.dims.index(dim)
        if (variable.shape[axis], held.shape[axis]) != (end - start, end):
            return None
        if is_index(held) and not np.array_equal(variable.read(), held.read((slice(start, end),))):
            return None
    return int(start)


def update_store(
    update: Update,
    job: StoreJob,
    options: WriteOptions,
    attempt: Attempt,
    claim: Claim | None,
    replaces: bool = False,
) -> Any:
    """Write an update in place. Returns a report, or the Dask object for the deferred values.

    It `replaces` the target where no stage can hide a new one: in a ZipStore or icechunk.
    """
    documents = {} if replaces else load_documents(job.target)
    style = job.style(options, documents)
    request = fit_to_format(update.tree, ZARR, options)
    container = Container(is_template=update.deferred is not None)
    plan = plan_write(request, container, update.stored, update.held)
    _refuse_rewrites(update, claim)
    if documents and not job.root.store.supports_deletes:
        raise ValueError(f"a {type(job.root.store).__name__} cannot change what it holds")
    if replaces:
        _make_room(job, attempt.overwrite)
    with ExitStack() as stack:
        if _check_shared_objects(update) and not claim and update.deferred is None:
            stack.enter_context(sole_writer(job, waits=True))
            documents = load_documents(job.target)  # An append may have ended in the meantime.
        documents |= _publish_first(update, plan, job, documents, style)
        writer = StoreWriter(plan, job.target, style, documents, update.starts)
        writer.clear_new_arrays()
        if job.root.is_transactional:  # It takes no chunk before its array.
            job.publish(writer.draft.changes(), style.zarr_format)
        scratch = job.root.local("..") if job.root.local("") else None
        writer.write(attempt.progress, scratch, False, update.deferred or (), claim and claim.check)
        attempt.watch.check()
        if changes := writer.draft.changes():
            if claim:
                noted = {k: (own_part(documents.get(k)), v.decode()) for k, v in changes.items()}
                claim.write(
                    {"documents": noted, "format": style.zarr_format, "span": _span(update)}
                )
            job.publish(changes, style.zarr_format)
    return job.report(plan.spared) if update.deferred is None else writer.defer(update.deferred)


def _refuse_rewrites(update: Update, claim: Claim | None) -> None:
    """Raise if the update would code any chunk of a write-once array a second time."""
    for variable in variables_of(update.tree):
        if held := update.stored.get(variable.path):
            cells = shifted(whole_region(variable.shape), update.starts[variable.path])
            is_redone = bool(claim and claim.note.get("span")) and update.append_dim in held.dims
            refuse_rewrite(held, cells, update.deferred is not None, is_redone)


def is_write_once(stored: Variable) -> bool:
    """Whether an array's error would grow if part of a chunk were rewritten."""
    return bool(stored.codec and stored.codec.rounds and stored.codec.settings.needs_write_once)


def refuse_rewrite(
    stored: Variable, cells: Region, deferred: bool = False, redone: bool = False
) -> None:
    """Raise if a write to `cells` would code part of a write-once array's values a second time.

    A `deferred` write must share no object with another. One that is `redone` replaces its own.
    """
    if not is_write_once(stored) or any(span.start >= span.stop for span in cells):
        return
    unit, objects = unit_of(stored.array), objects_of(stored.array)
    axes = list(zip(cells, unit, stored.shape, strict=True))
    if deferred and any(s.start % n or (s.stop % n and s.stop != size) for s, n, size in axes):
        raise ValueError(
            f"{stored.path!r} is write_once, so with compute=False a write must cover whole "
            f"chunks, which have the shape {unit}"
        )
    # Objects beyond the array's end are those of an append that died.
    from_edges = tuple(slice(span.start // part * part, span.stop) for span, part, _ in axes)
    for box in touched_boxes(overlap(from_edges, whole_region(stored.shape)), unit, stored.shape):
        key = key_of(stored.array, place_of(box, unit))
        if not (redone and overlap(box, cells) == box) and objects.exists(key):
            raise ValueError(
                f"{stored.path!r} is write_once, and its chunk {stored.path}/{key} is stored "
                f"already: write only new chunks, which have the shape {unit}"
            )


def _make_room(job: StoreJob, overwrite: bool) -> None:
    target = job.target
    if holds_store(target):
        if not overwrite:
            raise FileExistsError(f"{job.destination} exists: pass mode='w' to replace it")
        if not target.store.supports_deletes:
            raise ValueError(f"a {type(target.store).__name__} cannot replace what it holds")
        withdraw_copies(job.root, job.group)
        withdraw(target)


def _span(update: Update) -> list[Any] | None:
    """Return an append's dimension, start and end, as a claim's note holds them."""
    for variable in variables_of(update.tree):
        if update.append_dim in variable.dims and variable.path in update.starts:
            axis = variable.dims.index(update.append_dim)
            start = update.starts[variable.path][axis]
            return [update.append_dim, start, start + variable.shape[axis]]
    return None


def _check_shared_objects(update: Update) -> bool:
    """Return whether another write may change one of the same objects.

    Raises if an object is lost of which this write changes only a part.
    """
    is_shared = False
    for variable in variables_of(update.tree):
        if not (held := update.stored.get(variable.path)):
            continue
        cells = shifted(whole_region(variable.shape), update.starts[held.path])
        unit = unit_of(held.array)
        for axis, (span, size) in enumerate(zip(cells, held.shape, strict=True)):
            # An append would fill up the last object.
            is_shared |= span.start > 0 and span.stop == size and size % unit[axis] > 0
            edges = [
                at
                for at in (span.start, span.stop)
                if at % unit[axis] and (at < size or at == span.start)
            ]
            for at in edges:
                face = overlap(
                    (*cells[:axis], slice(at - 1, at), *cells[axis + 1 :]), whole_region(held.shape)
                )
                is_shared = True
                _refuse_lost(
                    held, [place_of(box, unit) for box in touched_boxes(face, unit, held.shape)]
                )
    return is_shared


def _refuse_lost(held: Variable, places: list[Cell]) -> None:
    if absent := [place for place in places if not has_object(held.array, place)]:
        box = tuple(map(slice, np.min(absent, axis=0), np.max(absent, axis=0) + 1))
        digest = ArrayDigest(objects_of(held.array), grid_of(held.array), box)
        # A writer of another region may have stored it in the meantime.
        for place in absent:
            if digest.is_stored[place] and not has_object(held.array, place):
                raise lost_error(held, place)


def _publish_first(
    update: Update, plan: Plan, job: StoreJob, documents: Documents, style: Style
) -> Documents:
    """Publish the changes to attributes that must hold before a new chunk does."""
    draft = Draft(documents)
    for variable in variables_of(update.tree):
        held = update.stored.get(variable.path)
        is_part = held and update.append_dim not in held.dims and variable.shape != held.shape
        if held and is_part and has_actual_range(held):
            set_actual_range(draft.store, held.path, None)
    for path, amendment in plan.amendments.items():
        amend_attributes(draft.store, path, amendment)
    if untrue := [path for path, each in plan.amendments.items() if each.drops_quantization]:
        warn(
            f"the quantization metadata of {listed(untrue)} is removed from the store: the new "
            "values are not rounded as it says"
        )
    errors = plan.amendments.items()
    if unknown := [path for path, each in errors if each.error and not each.error.is_known]:
        warn(
            f"the store now records the error of {listed(unknown)} as unknown: the new values come "
            "from lossy ones, which were changed or joined"
        )
    if changes := draft.changes():
        job.publish(changes, style.zarr_format)
    return changes
