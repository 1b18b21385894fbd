"""Tell from a sample which of a tile's values were decoded before, and so must not move.

Marks always count. Bare points count unless the data is on a grid of its own that meets the
lattice there, and about so often, by chance. Whole numbers do, and pinning those would cost more
than the tile. So values that format 1 decoded can move among new ones on such a grid.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Array, kernel
from ..jit.lanes import LANES, count_true, keep_loops, load_rest, select, store_rest
from ..sampling import sorted_sample
from ..tile import Tile
from .marks import MARKS_PER_STEP, Marks, classify

_BARE, _NEITHER = MARKS_PER_STEP, MARKS_PER_STEP + 1  # The kinds before these are marks, by phase.
_PLATEAU_SHARE = 0.02
_BEYOND_CHANCE = 0.9  # So large a share of bare points is kept, whatever explains it.
_MANY_POINTS = 1 / 16  # A smaller share is judged later, when all of them have been found.
_MANY_MARKS = 1 / 2  # Beyond this share, the sample shows too little of the new values.
_GRID_GAPS = 3  # The smallest gap between values is a grid's step if it occurs so often.
_FEW_STRAYS = 1 / 16  # Of some values, the share that may be off a grid on which they lie.


class Census(NamedTuple):
    """Shares are of the sample's values that are not zero."""

    marks: Marks
    marked: float = 0.0
    phase: int = 0  # The commonest among the marks.
    off_phase: float = 0.0
    bare: float = 0.0  # Those that are known to be kept.
    keeps_bare: bool = True  # If not, chance explains them all.
    plateau: float = 0.0  # A common value that is a bare point by chance, and so is not kept.


def take_census(tile: Tile, marks: Marks) -> Census:
    sample, kinds = tile.sample, np.empty(len(tile.sample), np.uint8)
    if not _sort_out(sample, marks[:], kinds):
        return Census(marks)
    counts = np.bincount(kinds, minlength=_NEITHER).tolist()
    values, marked = int(np.count_nonzero(sample)), sum(counts[:_BARE])
    phase = max(range(MARKS_PER_STEP), key=counts.__getitem__)
    census = Census(marks, marked / values, phase, (marked - counts[phase]) / values)
    if not counts[_BARE]:
        return census
    return _with_bare_points(tile, census, sample[kinds == _BARE], values)


def _with_bare_points(tile: Tile, census: Census, points: Array, values: int) -> Census:
    plateau = float(points[len(points) // 2])
    others = points[points != plateau]
    if len(points) - len(others) < max(_PLATEAU_SHARE * values, 4):
        plateau, others = 0.0, points
    rest = values - (len(points) - len(others))
    are_many = len(others) > _MANY_POINTS * rest
    if not (are_many or plateau):
        return census
    if len(others) >= _BEYOND_CHANCE * rest or not by_chance(tile, census, others, rest).all():
        return census._replace(bare=len(points) / values)
    return census._replace(keeps_bare=not are_many, plateau=plateau)


def by_chance(tile: Tile, census: Census, points: Array, values: int) -> Array:
    """Flag those bare `points`, found among so many values, that the data's own grid explains."""
    step, none = census.marks.spacing * MARKS_PER_STEP, np.zeros(len(points), np.bool_)
    if not len(points) or len(new := _new_values(tile, census)) <= _GRID_GAPS:
        return none
    blur = 2 * float(np.spacing(max(abs(new[0]), abs(new[-1]))))
    new = new.astype(np.float64)
    gaps = np.diff(new)
    gaps = gaps[gaps > 0]
    if not len(gaps) or (grid := float(gaps.min())) < 2 * blur:
        return none
    if np.count_nonzero(gaps <= grid + blur) < _GRID_GAPS:
        return none
    grid = grid / 2 if grid == step else grid  # Every other value of that grid was left out.
    expected = 1.1 * values * grid / step
    if len(points) > expected + 3 * math.sqrt(expected):
        return none
    if _are_stray(gaps, grid, blur).mean() > _FEW_STRAYS:  # Each plane may have its own grid.
        return ~none
    strays = _are_stray(points - new.take(new.searchsorted(points), mode="clip"), grid, blur)
    return none if strays.mean() > _FEW_STRAYS else ~strays


def _new_values(tile: Tile, census: Census) -> Array:
    """Return a sorted sample of the values within the limit that no method could have given."""
    values = tile.values.copy() if census.marked > _MANY_MARKS else tile.sample
    kinds = np.empty(len(values), np.uint8)
    _sort_out(values, census.marks[:], kinds)
    with np.errstate(invalid="ignore"):
        is_new = (kinds == _NEITHER) & (values != 0) & (abs(values) < census.marks.limit)
    if values is tile.sample:
        return np.compress(is_new, values)
    values = values[is_new & (tile.missing == 0) if len(tile.missing) else is_new]
    return sorted_sample(values, tile.missing[:0])


def _are_stray(distances: Array, grid: float, blur: float) -> Array:
    """Flag the distances that are no multiple of a grid's step, itself known to within `blur`."""
    steps = np.rint(distances / grid)
    strays: Array = abs(distances - steps * grid) > (abs(steps) + 1) * blur
    return strays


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
