"""What the encoder decides about a field from a glance at it: axis order, plateau and budget."""

import numpy as np

from ...jit import Array, inline, kernel, stage
from ...jit.lanes import bit_length, keep_loops
from ...tiling import Shape
from .least_squares import Budget
from .neighbours import MOST_NEIGHBOURS

_WIDE_ROW = 32  # Shorter rows leave many lanes idle.
_TALL_PLANE = 8  # Planes with fewer rows are mostly edge.
_GLANCE = 512
_PLATEAU_SHARE = 0.02
_PLATEAU_CONTRAST = 4  # How many times commoner than the values beside it a plateau is.


@stage
def choose_order(cells: Array, shape: Shape, missing: Array) -> int:
    """Keep the stored order, but move short axes outwards and the best previous plane inwards.

    Returns the axes from the outermost on, two bits each.
    """
    keep_loops()
    column = _last_long_axis(shape, 0, _WIDE_ROW)
    row = _last_long_axis(shape, 1 << column, _TALL_PLANE)
    inner = _last_long_axis(shape, 1 << column | 1 << row, 2)
    outer = 0 + 1 + 2 + 3 - column - row - inner
    if shape[outer] > 1:
        strides = (shape[1] * shape[2] * shape[3], shape[2] * shape[3], shape[3], 1)
        misfit = _misfit(cells, missing, strides[inner], strides[column])
        if _misfit(cells, missing, strides[outer], strides[column]) < misfit:
            outer, inner = inner, outer
    return outer | inner << 2 | row << 4 | column << 6


@inline
def _last_long_axis(shape: Shape, taken: int, enough: int) -> int:
    """The last axis that is long enough, or else the longest. `taken` has a bit for each axis."""
    chosen = longest = 0
    for axis in range(4):
        if not taken >> axis & 1 and min(shape[axis], enough) >= longest:
            chosen, longest = axis, min(shape[axis], enough)
    return chosen


@inline
def _misfit(cells: Array, missing: Array, back: int, west: int) -> float:
    """Bits to predict a cell's step along its row from the same step `back` cells earlier."""
    keep_loops()
    bits = count = 1
    for at in range(back + west, len(cells), len(cells) // _GLANCE | 1):
        if not len(missing) or not (
            missing[at] | missing[at - west] | missing[at - back] | missing[at - back - west]
        ):
            error = np.int32(
                cells[at] - cells[at - west] - cells[at - back] + cells[at - back - west]
            )
            bits += bit_length(np.int64(error) ** 2)
            count += 1
    return bits / count


def choose_plateau(sample: Array) -> int | None:
    """The commonest value in a sorted sample, if it stands out from a smooth distribution."""
    place = _plateau_place(sample)
    return None if place < 0 else int(sample[place])


@kernel
def _plateau_place(sample: Array) -> int:
    keep_loops()
    start = best = longest = 0
    for index in range(1, len(sample) + 1):
        if index == len(sample) or sample[index] != sample[start]:
            if index - start > longest:
                best, longest = start, index - start
            start = index
    below = above = 0
    for value in sample:
        below += value == sample[best] - 1
        above += value == sample[best] + 1
    least = max(_PLATEAU_SHARE * len(sample), 4, _PLATEAU_CONTRAST * max(below, above))
    return best if longest > least else -1


def choose_budget(cells: int, effort: str) -> Budget:
    if effort == "fast":
        return Budget(12, min(max(cells // 256, 384), 2048), 1, 0.006)
    if effort == "max":
        return Budget(MOST_NEIGHBOURS, min(max(cells // 4, 4096), 65536), 3, 0.0)
    return Budget(13, min(max(cells // 160, 512), 6144), 1, 0.004)
