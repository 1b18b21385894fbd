"""Refuse to replace a file that looks like an original, and not like an earlier result."""

import contextlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..datasets.chunking import plan_chunks
from ..datasets.conventions import is_index
from ..datasets.locations import is_remote, local_path
from ..datasets.model import Tree, Variable, variables_of
from ..datasets.units import units_of
from ..datasets.zarr_keys import DIGEST_FOLDER
from ..formats.hdf5.source import has_digest
from ..formats.sources import kind_of, open_source

_ONE_MORE = "looks like one more source"


def refuse_original(sources: Sequence[str], tree: Tree, destination: str) -> None:
    """Raise if the destination looks like a source of `tree`, or like its original.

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
    pairs = [(new[name], old[name]) for name in new.keys() & old.keys()]
    is_ours = any(each.error for each in old.values()) or _is_our_work(path, held)
    is_in_series = _pattern(path) == _pattern(sources[-1])
    if 2 * len(pairs) <= len(new):
        return _ONE_MORE if is_in_series and not is_ours else None
    has_same_places = all(_has_same_places(*pair) for pair in pairs)
    if has_same_places and not is_ours and any(each.error for each, _ in pairs):
        return "looks like the original of this lossy source"
    own, last = Path(path), Path(sources[-1])
    is_beside = (own.parent, own.suffix) == (last.parent, last.suffix)
    if is_ours:
        is_next = is_beside and len(sources) > 1 and any(_are_apart(*pair) for pair in pairs)
        return _ONE_MORE if is_next or (is_in_series and not has_same_places) else None
    is_alike = is_beside or own.name == last.name or len(sources) > 1
    if is_in_series or (is_alike and not (has_same_places and all(map(_ends_alike, pairs)))):
        return _ONE_MORE
    return None


def _pattern(path: str) -> str:
    """Return what the paths of a numbered series of files have in common."""
    return re.sub(r"[0-9]+", "0", os.path.basename(path)) + os.path.dirname(path)


def _is_our_work(path: str, held: Tree) -> bool:
    if kind_of(path) == "hdf5":
        return has_digest(path) or any(each.origin for each in variables_of(held))
    return any(
        each.origin or os.path.isdir(f"{path}/{each.path}/{DIGEST_FOLDER}")
        for each in variables_of(held)
    )


def _has_same_places(new: Variable, old: Variable) -> bool:
    """Whether two variables have one shape and, if they are coordinates, the same values."""
    if new.shape != old.shape or not is_index(new):
        return new.shape == old.shape
    return units_of(new) == units_of(old) and np.array_equal(new.read(), old.read())


def _are_apart(new: Variable, old: Variable) -> bool:
    """Whether these are coordinates that have no value in common."""
    if not (is_index(new) and is_index(old)):
        return False
    return units_of(new) != units_of(old) or not np.isin(new.read(), old.read()).any()


def _ends_alike(pair: tuple[Variable, Variable]) -> bool:
    """Whether two variables of one shape agree in their last chunk. Runs often start alike."""
    axes = zip(pair[0].shape, plan_chunks(pair[0]).chunks, strict=True)
    box = tuple(slice(max(size - part, 0), size) for size, part in axes)
    new, old = (each.read(box) for each in pair)
    return np.array_equal(new, old, equal_nan=new.dtype.kind in "fc" and old.dtype.kind in "fc")
