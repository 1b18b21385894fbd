"""Copy files and stores to zarr, netCDF or HDF5, compressed or plain."""

import posixpath
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ..datasets import selection
from ..datasets.concat import are_equal, warn_of_unjoined
from ..datasets.conventions import same_attributes
from ..datasets.locations import Watch, is_store
from ..datasets.model import Tree, Variable, lineage, variables_of
from ..datasets.notices import Notice, listed, warn
from ..datasets.receipts import Receipt, add_receipt, take_receipt
from ..datasets.reporting.report import Report
from ..formats.sources import join, open_each
from ..plan.requests import WriteOptions
from ..writing.destinations import objects_at, refuse_overlap
from .creation import HDF5, ZARR, Attempt, StoreJob, create_file, create_store, format_named_by
from .originals import refuse_original
from .verify import verify


@dataclass(frozen=True)
class Conversion(WriteOptions):
    """The options of a write, with how to read and join its sources and which parts to take."""

    concat_dim: str | None = None
    variables: Sequence[str] = ()
    drop: Sequence[str] = ()
    engine: str | None = None


class MismatchError(ValueError):
    """A result does not hold its sources within its bounds."""


def convert(
    sources: Sequence[str],
    destination: str,
    how: Conversion,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool | None = None,
    verifies: bool = False,
    receipt: Receipt | None = None,
    watch: Watch | None = None,
) -> Report:
    """Write the sources to one destination. If it `verifies`, only a true copy moves into place.

    A `receipt` is recorded in it, and comes with a `watch` of the sources that began before it.
    """
    kind = format_named_by(destination)
    check_flags(kind, how, resume)
    refuse_overlap(sources, destination)
    check = partial(check_result, sources, how, progress) if verifies else None
    attempt = Attempt(watch or Watch(sources), overwrite, resume, progress, keeps=True, check=check)
    with open_each(sources, how.concat_dim, kind != HDF5, how.engine) as trees:
        for tree in trees.values():
            take_receipt(tree)  # It would be untrue of the copy.
        left_out = _select(list(trees.values()), how)
        tree = join(trees, how.concat_dim, how.engine)
        refuse_original(sources, tree, destination)
        selection.note_left_out(tree, left_out)
        if receipt:
            add_receipt(tree, receipt)
        warn_of_unjoined(tree)
        _settle_links(tree, kind, sources)
        try:
            if kind != ZARR:
                return create_file(tree, destination, kind, how, attempt)
            how = replace(how, zarr_format=how.zarr_format or 3)
            return create_store(tree, StoreJob(objects_at(destination), destination), how, attempt)
        except (OSError, ValueError):
            attempt.watch.check()  # That would be the real cause.
            raise


def _select(trees: list[Tree], how: Conversion) -> list[str]:
    """Remove from the trees what `--variables` and `--drop` leave out, and return its paths."""
    left_out = selection.choose(trees, how.variables, how.drop)
    for tree in trees if left_out else ():
        selection.check_links(tree, left_out)
        selection.leave_out(tree, left_out)
    return left_out


def _settle_links(tree: Tree, kind: str, sources: Sequence[str]) -> None:
    """Restore the links that became copies if the format has links, or else warn of them."""
    links = [posixpath.join(group.path, name) for group in tree for name in group.followed]
    if kind == HDF5:
        _restore_links(tree)
    elif links and not is_store(sources[0]):
        warn(f"{kind} has no links, so {listed(links)} become copies of what they lead to")


def _restore_links(tree: Tree) -> None:
    """Restore each link within the file whose copy still equals its target."""
    found = {}  # All are found first, since one may lead through another.
    for group in tree:
        for name, link in group.followed.items():
            path, target = posixpath.join(group.path, name), link.target_from(group.path)
            if link.kind != "external" and _is_copy(tree, path, target):
                found[path] = group, link
    if found:
        selection.leave_out(tree, found)
    for path, (group, link) in found.items():
        group.links[posixpath.basename(path)] = link


def _is_copy(tree: Tree, path: str, target: str) -> bool:
    copies, originals = (
        {
            v.path.removeprefix(top): v
            for v in variables_of(tree)
            if top in (v.path, *lineage(v.path))
        }
        for top in (path, target)
    )
    exists = bool(originals) or any(group.path == target for group in tree)
    if not exists or copies.keys() != originals.keys():
        return False
    return all(_are_alike(copies[key], each) for key, each in originals.items())


def _are_alike(copy: Variable, original: Variable) -> bool:
    if not same_attributes(copy.attrs, original.attrs, copy.attrs | original.attrs):
        return False
    return are_equal(replace(copy, dims=original.dims), original)


def check_flags(kind: str, how: Conversion, resume: bool) -> None:
    """Raise if a flag that is only for zarr is given for another format."""
    if kind != ZARR and (how.shards or how.zarr_format or resume):
        raise ValueError(f"--shards, --zarr-format and --resume are for zarr, not for {kind}")


def check_result(
    sources: Sequence[str], how: Conversion, progress: bool | None, location: str
) -> None:
    """Raise if `verify` fails on the result at `location`, and warn of what it only reports."""
    with warnings.catch_warnings(action="ignore", category=Notice):  # The write has given them.
        verdict = verify(
            sources,
            location,
            how.concat_dim,
            how.variables,
            how.drop,
            progress=progress,
            engine=how.engine,
        )
    if problems := verdict.problems:
        more = f" (and {len(problems) - 1} more problems)" * (len(problems) > 1)
        raise MismatchError(f"the result fails --verify, and is not in place: {problems[0]}{more}")
    differing = verdict.differing_metadata + [
        f"{path}:{name}"
        for path, finding in verdict.variables.items()
        for name in finding.differing_metadata
    ]
    if differing:
        warn(f"the values pass --verify, but the copy's metadata differs in {listed(differing)}")
