"""Tell from a sample which of a tile's values were decoded before, and so must not move.

Marks always count. Bare points count unless the data is on a grid of its own that meets the
lattice about so often by chance, as whole numbers do: pinning those would cost more than the tile.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Array, kernel
from ..jit.lanes import LANES, count_true, keep_loops, load_rest, select, store_rest
from .marks import MARKS_PER_STEP, Marks, classify

_BARE, _NEITHER = MARKS_PER_STEP, MARKS_PER_STEP + 1  # The kinds before these are marks, by phase.
_PLATEAU_SHARE = 0.02
_BEYOND_CHANCE = 0.9  # So large a share of bare points is kept, whatever explains it.
_GRID_GAPS = 3  # The smallest gap between values is a grid's step if it occurs so often.


class Census(NamedTuple):
    """Shares are of the sample's values that are not zero."""

    marks: Marks
    sample: Array
    marked: float = 0.0
    phase: int = 0  # The commonest among the marks.
    off_phase: float = 0.0
    bare: float = 0.0  # Those that are kept.
    keeps_bare: bool = True
    plateau: float = 0.0  # A common value that is a bare point by chance, and so is not kept.


def take_census(sample: Array, marks: Marks) -> Census:
    """`sample` is sorted."""
    census, kinds = Census(marks, sample), np.empty(len(sample), np.uint8)
    if not _sort_out(sample, marks[:], kinds):
        return census
    counts = np.bincount(kinds, minlength=_NEITHER).tolist()
    values, marked = np.count_nonzero(sample), sum(counts[:_BARE])
    phase = max(range(MARKS_PER_STEP), key=counts.__getitem__)
    census = Census(marks, sample, marked / values, phase, (marked - counts[phase]) / values)
    return _with_bare_points(census, sample[kinds == _BARE], values) if counts[_BARE] else census


def _with_bare_points(census: Census, points: Array, values: int) -> Census:
    plateau = float(points[len(points) // 2])
    level = int(np.count_nonzero(points == plateau))
    if level < max(_PLATEAU_SHARE * values, 4):
        plateau, level = 0.0, 0
    others, rest = len(points) - level, values - level
    if others >= _BEYOND_CHANCE * rest or (others and not could_be_chance(census, others, rest)):
        return census._replace(bare=len(points) / values)
    return census._replace(keeps_bare=others < _GRID_GAPS, plateau=plateau)


def could_be_chance(census: Census, points: int, values: int) -> bool:
    """Whether the data's own grid may well put so many of its values on bare points."""
    step, sample = census.marks.spacing * MARKS_PER_STEP, census.sample
    wide = sample.astype(np.float64)
    gaps = np.diff(wide[wide != np.rint(wide / step) * step])
    gaps = gaps[gaps > 0]
    last_place = float(np.spacing(max(abs(sample[0]), abs(sample[-1]))))
    if not len(gaps) or (grid := float(gaps.min())) < 4 * last_place:
        return False
    if np.count_nonzero(gaps <= grid + 2 * last_place) < _GRID_GAPS:
        return False
    grid = grid / 2 if grid == step else grid  # Every other value of that grid was left out.
    expected = 1.1 * values * grid / step
    return points <= expected + 3 * math.sqrt(expected)


@kernel
def _sort_out(sample: Array, numbers: tuple[float, float, float], kinds: Array) -> int:
    """Returns how many values are of some kind."""
    keep_loops()
    found = 0
    for at in range(0, len(sample), LANES):
        _, is_mark, is_bare, phases = classify(load_rest(sample, at), Marks(*numbers))
        store_rest(
            kinds, at, select(is_mark, phases, select(is_bare, _BARE, phases & 0 | _NEITHER))
        )
        found += count_true(is_mark | is_bare)
    return found
