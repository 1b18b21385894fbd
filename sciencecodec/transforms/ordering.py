"""Round values before they are coded, so that their order survives.

An accumulation never falls, and is equal from one dry step to the next. The wavelet keeps neither,
and nor does a lattice if some tiles are stored exactly, or some values are marks by chance. So
every value is first moved to its lattice point, which no method then moves.
"""

import numpy as np

from ..jit import Array, as_floats, compilable, kernel, places_of, take
from ..jit.lanes import LANES, count_true, keep_loops, load_rest, select, store_rest
from ..values.bounds import Bound
from ..values.dtypes import bits_of
from ..values.misses import find_misses
from .marks import MARKS_PER_STEP, TIES_TO_ZERO, Marks, classify, clip_to_marks, set_marks
from .masks import special_cells
from .rounding import round_within

_MOST_BARE_BY_CHANCE = 1 / 16  # Of the values. Any more may be those that format 1 decoded.
_LULL = 1 / 32  # Of the bound. A total has such steps; a height that rises with the level does not.


@kernel
def may_lose_order(values: Array, stride: int, sentinels: Array, error: float) -> bool:
    """Whether values rise and never fall along the first axis, and all but stand still somewhere.

    Zeros at the end may be the padding of an edge chunk, and do not count.
    """
    keep_loops()
    rises, is_close, end = False, False, len(values)
    while end and values[end - 1] == 0:
        end -= 1
    for index in range(stride, end):
        before, after = values[index - stride], values[index]
        is_missing = not abs(after - before) < np.inf
        for sentinel in sentinels:
            is_missing |= (before == sentinel) | (after == sentinel)
        if not is_missing:
            if after < before:
                return False
            rises |= after > before
            is_close |= after - before < _LULL * error
    return rises and is_close


@compilable
def round_in_order(bits: Array, bound: Bound, marks: Marks) -> Array:
    """Return each value's lattice point, which is a mark if there are `marks`.

    A mark midway between two points stays: it may stand for a value near an end of the valid range,
    which lay on either side of it.
    """
    if bits.itemsize > 2 and marks.spacing:
        rounded = _lattice_marks(as_floats(bits), bound, marks)
        _keep_marks(as_floats(bits), marks, True, rounded)
        return _without_misses(bits, bits_of(rounded), bound)
    return _without_misses(bits, round_within(bits, bound), bound)


@compilable
def round_around_marks(bits: Array, stride: int, bound: Bound, marks: Marks) -> Array:
    """Round floats in order along the first axis, but move no mark: it may have been decoded.

    A neighbour whose lattice point would pass a mark takes that mark, which is nearer to it.
    """
    values = as_floats(bits)
    rounded = _lattice_marks(values, bound, marks)
    if _keep_marks(values, marks, False, rounded) > _MOST_BARE_BY_CHANCE * len(values):
        return bits.copy()
    _follow_marks(values, stride, rounded)
    return _without_misses(bits, bits_of(rounded), bound)


@compilable
def with_exact_range(bound: Bound) -> Bound:
    """Return the bound with every cell exact at an end of its pinned range, and not just one."""
    ends = take(bound.pinned, places_of(bound.pinned != 0))  # Zero stays anyway.
    return bound.within(np.concatenate((bound.sentinels, ends)), bound.valid)


@compilable
def _lattice_marks(values: Array, bound: Bound, marks: Marks) -> Array:
    rounded = np.empty(len(values), values.dtype)
    _round_to_lattice(values, marks.spacing * MARKS_PER_STEP, rounded)
    set_marks(rounded, marks.limit, clip_to_marks(bound, marks))
    return rounded


@kernel
def _round_to_lattice(values: Array, step: float, rounded: Array) -> None:
    for index in range(len(values)):
        rounded[index] = np.rint(values[index] / (step * TIES_TO_ZERO)) * step + 0.0


@kernel
def _keep_marks(values: Array, marks: Marks, only_midway: bool, rounded: Array) -> int:
    """Put the values that are marks back in `rounded`, and return how many are bare points."""
    keep_loops()
    bare = 0
    for at in range(0, len(values), LANES):
        run = load_rest(values, at)
        _, is_mark, is_bare, phases = classify(run, marks)
        if only_midway:
            is_mark &= phases == MARKS_PER_STEP // 2
        store_rest(rounded, at, select(is_mark, run, load_rest(rounded, at)))
        bare += count_true(is_bare)
    return bare


@kernel
def _follow_marks(values: Array, stride: int, rounded: Array) -> None:
    keep_loops()
    for index in range(stride, len(values)):
        if rounded[index] < rounded[index - stride] <= values[index]:
            rounded[index] = rounded[index - stride]
    for index in range(len(values) - stride - 1, -1, -1):
        if values[index] <= rounded[index + stride] < rounded[index]:
            rounded[index] = rounded[index + stride]


@compilable
def _without_misses(bits: Array, rounded: Array, bound: Bound) -> Array:
    """Put back the originals of the cells that are missing, or whose rounding breaks the bound."""
    missing = special_cells(bits, bound.kind, with_exact_range(bound).sentinels).flags
    _copy_at(find_misses(bits, rounded, missing, bound), bits, rounded)
    _copy_at(places_of(missing != 0), bits, rounded)
    return rounded


@kernel
def _copy_at(places: Array, source: Array, target: Array) -> None:
    keep_loops()
    for place in places:
        target[place] = source[place]
