"""Write a tree as a new file or store. Every front end comes through here."""

import hashlib
import posixpath
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, overload

import zarr

import sciencecodec

from ..datasets.locations import Watch, is_remote
from ..datasets.model import Tree, lineage, variables_of
from ..datasets.notices import quiet_zarr, warn
from ..datasets.reporting.report import Report
from ..formats.hdf5.layouts import container_for
from ..formats.hdf5.writer import FileWriter, check_types
from ..formats.netcdf.limits import fit_to_netcdf
from ..formats.sources import report_on
from ..formats.zarr.documents import (
    Documents,
    Draft,
    documents_around,
    format_of,
    publish,
    withdraw_copies,
)
from ..formats.zarr.limits import check_format, fit_to_zarr
from ..formats.zarr.reader import read_zarr, report_on_zarr
from ..formats.zarr.writer import StoreWriter, Style
from ..plan import Container, plan_write
from ..plan.requests import Request, WriteOptions, make_request
from ..writing.destinations import stage_for
from ..writing.local_stage import LocalStage
from ..writing.objects import Objects
from ..writing.staging import staged

ZARR, NETCDF, HDF5 = "zarr", "netCDF", "HDF5"

_SUFFIXES = {ZARR: (".zarr",), NETCDF: (".nc", ".nc4"), HDF5: (".h5", ".hdf5", ".he5")}


class Attempt(NamedTuple):
    """The options for how a write goes about its work. None of them changes what is written."""

    watch: Watch  # Of the sources.
    overwrite: bool = False
    resume: bool = False
    progress: bool | None = None
    keeps: bool = False  # Whether a store's chunks outlive an error, to be resumed.
    values: str = ""  # Stands for the values that come from no source.
    check: Callable[[str], None] | None = None  # Raises if the work at a location is unfit to keep.


def format_named_by(destination: str) -> str:
    """Return the format that a destination's suffix names, or raise if it names none."""
    name = destination.rstrip("/").lower()
    kind = next((kind for kind, endings in _SUFFIXES.items() if name.endswith(endings)), None)
    if kind is None:
        raise ValueError(
            f"the destination must end in .zarr or .nc, or for HDF5 in .h5, unlike {destination}"
        )
    check_local(kind, destination)
    return kind


def suffixes_of(kind: str) -> tuple[str, ...]:
    """Return the suffixes that name a format."""
    return _SUFFIXES[kind]


def check_local(kind: str, destination: str) -> None:
    """Raise if a destination is remote, and its format is not zarr."""
    if kind != ZARR and is_remote(destination):
        raise ValueError(f"{kind} can only be written to a local file, unlike {destination}")


def fit_to_format(tree: Tree, kind: str, options: WriteOptions) -> Request:
    """Fit a tree to a format, and return what the options ask of it, before anything is written.

    It raises for every mistake, and warns of what will change.
    """
    {ZARR: fit_to_zarr, NETCDF: fit_to_netcdf, HDF5: check_types}[kind](tree)
    request = make_request(tree, options)
    if tree[0].user_block and kind != HDF5:
        warn(f"{kind} has no place for the source's user block, which only .h5 keeps")
        tree[0].user_block = b""
    return request


def _job(request: Request, attempt: Attempt) -> dict[str, Any]:
    """Return the hashes that identify a write, so that only the same one resumes its work."""

    def digest(*facts: Any) -> str:
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    # Those whose chunks may pass through are planned anew.
    layout = [(v.path, v.shape, v.dtype, bool(v.origin)) for v in variables_of(request.tree)]
    return {
        "source": digest(*attempt.watch.fingerprints.values()),
        "settings": digest(request.options),
        "data's shape": digest(layout),
        "release of sciencecodec": digest(sciencecodec.__version__, request.chunkings),
        "values": attempt.values,
    }


def create_file(
    tree: Tree, path: str, kind: str, options: WriteOptions, attempt: Attempt
) -> Report:
    """Write a tree as a new netCDF-4 or HDF5 file, which moves into place once it is whole."""
    request = fit_to_format(tree, kind, options)
    spared: dict[str, str] = {}
    stage = LocalStage(path)
    with staged(stage, attempt.overwrite, _job(request, attempt)):
        if not stage.is_placed:
            plan = plan_write(request, container_for(tree))
            FileWriter(stage.location, attempt.progress).create(plan)
            attempt.watch.check()
            spared = dict(plan.spared)
        written = str(stage.target) if stage.is_placed else stage.location
        if attempt.check:
            attempt.check(written)
        return replace(report_on(written), spared=spared)


def choose_format(documents: Documents, asked: int | None, is_sharded: bool) -> int:
    """Return the format of the store that has these documents, or else that of a new one."""
    if (found := format_of(documents)) and asked not in (None, found):
        raise ValueError(f"the store has zarr format {found}, not {asked}")
    chosen = found or asked or int(zarr.config.get("default_zarr_format"))
    check_format(chosen, is_sharded)
    return chosen


class StoreJob(NamedTuple):
    """Where a write to zarr goes, a group of a store or its root, and how it is published."""

    root: Objects
    destination: str  # As the user gave it.
    group: str = ""
    is_exact: bool = True  # Whether to keep the details of netCDF's types, for the way back.
    consolidates: bool = True

    @property
    def target(self) -> Objects:
        """The objects of the group that is written."""
        return self.root.at(self.group)

    def report(self, spared: Mapping[str, str]) -> Report:
        """Return the report on what the target now holds."""
        return replace(report_on_zarr(read_zarr(self.target)), spared=spared)

    def style(self, options: WriteOptions, own: Documents) -> Style:
        """Return the style of the write, in the zarr format of any store that is there.

        `own` are the documents of the target that are to stay.
        """
        around = documents_around(self.root, self.group)
        chosen = choose_format(around | own, options.zarr_format, bool(options.shards))
        if chosen == 2 and self.root.is_transactional:
            raise ValueError(f"an {type(self.root.store).__name__} takes only zarr format 3")
        return Style(chosen, self.is_exact)

    def publish(self, changes: Documents, zarr_format: Any) -> None:
        """Publish documents of the target, with any that the groups around it lack."""
        changes = {posixpath.join(self.group, key): data for key, data in changes.items()}
        draft = Draft(documents_around(self.root, self.group))
        with quiet_zarr():
            for path in reversed(list(lineage(self.group))):
                zarr.open_group(
                    draft.store, path=path, zarr_format=zarr_format, use_consolidated=False
                )
        publish(self.root, draft.changes() | changes, self.consolidates, self.group)


@overload
def create_store(tree: Tree, job: StoreJob, options: WriteOptions, attempt: Attempt) -> Report: ...
@overload
def create_store(
    tree: Tree,
    job: StoreJob,
    options: WriteOptions,
    attempt: Attempt,
    deferred: Collection[str] | None,
) -> Any: ...
def create_store(
    tree: Tree,
    job: StoreJob,
    options: WriteOptions,
    attempt: Attempt,
    deferred: Collection[str] | None = None,
) -> Any:
    """Write a new store or group, or one that replaces another once it is whole.

    Returns a report, or the Dask object that writes the values at the `deferred` paths.
    """
    style = job.style(options, {})
    options = replace(options, zarr_format=style.zarr_format)
    request = fit_to_format(tree, ZARR, options)
    stage = stage_for(job.target, job.destination)
    identity = _job(request, attempt) | {"choice of compute": deferred is None}
    with staged(stage, attempt.overwrite, identity, attempt.resume, attempt.keeps):
        plan = plan_write(request, Container(is_template=deferred is not None))
        writer = StoreWriter(plan, stage.objects, style)
        if not stage.is_placed:
            writer.write(attempt.progress, stage.scratch, stage.is_resumed, deferred or ())
            attempt.watch.check()
            stage.mark_written()
            publish(stage.objects, writer.draft.documents(), job.consolidates and not job.group)
            if job.group and withdraw_copies(job.root, job.group):
                job = job._replace(consolidates=True)
            if attempt.check:
                stage.check_work(attempt.check)
            stage.place()
        elif attempt.check:
            attempt.check(job.destination)
        if job.group:
            job.publish({}, style.zarr_format)
        writer.move_to(job.target)
        return job.report(plan.spared) if deferred is None else writer.defer(deferred)
