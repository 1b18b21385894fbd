"""What the encoder decides about a field from a glance at it: axis order, plateau and budget."""

import math

import numpy as np

from ...jit import Array
from ...sampling import corner_places, sample_places
from .fit import Budget
from .neighbours import MOST_NEIGHBOURS

_WIDE_ROW = 32  # Shorter rows leave many lanes idle.
_TALL_PLANE = 8  # Planes with fewer rows are mostly edge.
_GLANCE = 1024
_PLATEAU_SHARE = 0.02
_PLATEAU_CONTRAST = 4  # How many times commoner than the values beside it a plateau is.


def choose_order(
    cells: Array, shape: tuple[int, int, int, int], missing: Array
) -> tuple[int, int, int, int]:
    """Keep the stored order, but move short axes outwards and the best previous plane inwards."""
    axes = [0, 1, 2, 3]
    column = _last_long_axis(axes, shape, _WIDE_ROW)
    row = _last_long_axis(axes, shape, _TALL_PLANE)
    outer, inner = sorted(axes, key=lambda axis: shape[axis] > 1)
    if shape[outer] > 1:
        outer, inner = sorted(axes, key=lambda axis: -_misfit(cells, shape, missing, axis, column))
    return outer, inner, row, column


def _last_long_axis(axes: list[int], shape: tuple[int, ...], enough: int) -> int:
    """Take the last of `axes` that is long enough, or else the longest."""
    chosen = max(axes, key=lambda axis: (min(shape[axis], enough), axis))
    axes.remove(chosen)
    return chosen


def _misfit(cells: Array, shape: tuple[int, ...], missing: Array, axis: int, column: int) -> float:
    """Bits to predict a cell's step along its row from the same step one place back on `axis`."""
    here, beside, behind, diagonal = cells.take(corner_places(shape, missing, (column, axis)))
    errors = np.abs((here - beside - behind + diagonal).astype(np.float32))
    return float(np.log2(errors + 1).sum()) / len(errors) if len(errors) else math.inf


def choose_plateau(cells: Array, missing: Array) -> int | None:
    """The commonest value, if it stands out from a smooth distribution."""
    places = sample_places(len(cells), _GLANCE)
    sample = np.sort(cells[places[missing[places] == 0] if len(missing) else places])
    if not len(sample):
        return None
    run = max(int(_PLATEAU_SHARE * len(sample)), 4)
    candidates = sample[run:][sample[run:] == sample[:-run]]
    if not len(candidates):
        return None
    values, counts = np.unique(candidates, return_counts=True)
    value = int(values[counts.argmax()])
    below, start, end, above = sample.searchsorted(np.arange(value - 1, value + 3))
    return value if end - start > _PLATEAU_CONTRAST * max(start - below, above - end) else None


def choose_budget(cells: int, effort: str) -> Budget:
    if effort == "fast":
        return Budget(9, min(max(cells // 128, 256), 2048), 1, 0.004)
    if effort == "max":
        return Budget(MOST_NEIGHBOURS, min(max(cells // 4, 4096), 65536), 3, 0.0)
    return Budget(25, min(max(cells // 48, 512), 8192), 1, 0.001)
