"""Find the ranges of variables, to keep `actual_range` true."""

from functools import partial
from typing import Any

import numpy as np

from ..datasets import conventions
from ..datasets.chunking import plan_chunks
from ..datasets.model import Region, Variable
from .executor import Work, results_of

ACTUAL_RANGE = "actual_range"

Ends = tuple[Any, Any] | None


def has_actual_range(variable: Variable) -> bool:
    """Whether a variable of real numbers states their range."""
    return len(conventions.numbers_in(variable, ACTUAL_RANGE)) == 2 and variable.dtype.kind in "iuf"


def _widest(first: Ends, second: Ends) -> Ends:
    """Return the range that holds both. `None` is an empty one."""
    if first and second:
        return min(first[0], second[0]), max(first[1], second[1])
    return first or second


def _valid_ends(variable: Variable, _region: Region, values: Any) -> Ends:
    """Return the extremes of the stored values that are neither missing nor invalid."""
    with np.errstate(invalid="ignore"):
        is_valid = ~conventions.is_missing(variable, values) & np.isfinite(values)
        values = conventions.with_true_sign(variable, values)
        is_valid &= conventions.is_within(values, conventions.valid_range(variable))
    chosen = values[is_valid]
    return (chosen.min(), chosen.max()) if chosen.size else None


def update_actual_ranges(variables: list[Variable], widen: bool = False) -> None:
    """Read the variables and set each `actual_range`. With `widen`, it holds the old range too."""
    works = [
        Work(each, plan_chunks(each).blocks, partial(_valid_ends, each.described()))
        for each in variables
    ]
    for variable, ends in zip(variables, results_of(works, _widest, None), strict=True):
        old = np.array(conventions.numbers_in(variable, ACTUAL_RANGE))
        if ends and old.dtype.kind == "f" and conventions.packing_of(variable):
            stored = np.array(ends).astype(variable.dtype)
            ends = conventions.unpack(variable, stored, conventions.unpacked_dtype(variable))
        new = np.array([*([] if ends is None else ends), *(old if widen else [])])
        variable.attrs = dict(variable.attrs)
        if not new.size:
            del variable.attrs[ACTUAL_RANGE]
            continue
        new = np.array([new.min(), new.max()])[:: -1 if old[0] > old[1] else 1]
        with np.errstate(all="ignore"):
            fits = np.array_equal(new.astype(old.dtype), new)
        variable.attrs[ACTUAL_RANGE] = new.astype(old.dtype) if fits else new
