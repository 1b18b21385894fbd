"""Refuse to replace a file that looks like an original, and not like an earlier result."""

import contextlib
import os
import re
from collections.abc import Sequence

import numpy as np

from ..datasets.conventions import is_index
from ..datasets.locations import is_remote, local_path
from ..datasets.model import Tree, Variable, variables_of
from ..datasets.records import record_in
from ..datasets.regions import whole_region
from ..datasets.units import units_of
from ..formats.hdf5.source import has_digest
from ..sources import kind_of, open_source


def refuse_original(sources: Sequence[str], tree: Tree, destination: str) -> None:
    """Raise if the destination has the variables of `tree`, but what only it holds would be lost.

    That happens when the destination is forgotten after `*.nc`, or the two are swapped.
    """
    if is_remote(destination) or not local_path(destination).exists():
        return
    path, reason = str(local_path(destination)), None
    with contextlib.suppress(OSError, ValueError), open_source(path, as_netcdf=True) as held:
        reason = _why_original(sources, tree, path, held)
    if reason:
        raise FileExistsError(
            f"{destination} {reason}, so it is left alone, even with --overwrite: add another "
            "destination, or delete it first"
        )


def _why_original(sources: Sequence[str], tree: Tree, path: str, held: Tree) -> str | None:
    new, old = ({each.path: each for each in variables_of(side)} for side in (tree, held))
    if not (shared := new.keys() & old.keys()) or 2 * len(shared) <= len(new):
        return None
    is_lossy = [any(record_in(side[name].attrs) for name in shared) for side in (new, old)]
    is_ours = is_lossy[1] or _is_our_work(path, held)
    is_same_data = all(_has_same_places(new[name], old[name]) for name in shared)
    if is_lossy[0] and not is_ours and is_same_data:
        return "looks like the original of this lossy source"
    is_in_series = _pattern(path) == _pattern(sources[-1])
    is_alike = os.path.split(path)[0] == os.path.split(sources[-1])[0] and (
        os.path.splitext(path)[1] == os.path.splitext(sources[-1])[1]
    )
    if is_in_series and not (is_ours and is_same_data):
        return "looks like one more source"
    if (is_alike or len(sources) > 1) and not (is_ours or is_same_data):
        return "looks like one more source"
    return None


def _pattern(path: str) -> str:
    return re.sub(r"[0-9]+", "0", os.path.basename(path)) + os.path.dirname(path)


def _is_our_work(path: str, held: Tree) -> bool:
    if kind_of(path) == "hdf5":
        return has_digest(path) or any(each.origin for each in variables_of(held))
    return any(
        each.origin or os.path.isdir(f"{path}/{each.path}/.digest") for each in variables_of(held)
    )


def _has_same_places(new: Variable, old: Variable) -> bool:
    if new.shape != old.shape or not is_index(new):
        return new.shape == old.shape
    values = (each.read(whole_region(each.shape)) for each in (new, old))
    return units_of(new) == units_of(old) and np.array_equal(*values)
