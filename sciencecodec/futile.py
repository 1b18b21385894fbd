"""Tell from a sample when a bound may save nothing, so that lossless coding is tried as well.

Rounding pays by merging values. Where it merges few, it mainly moves them off their own grid.
"""

import numpy as np

from .jit import Array
from .tile import Tile
from .transforms.hidden_grid import find_grid

# By itemsize, the bits a value beyond which repeats or a hidden grid may well do better.
_VERY_TIGHT = {1: 3, 2: 5.5, 4: 9, 8: 12}
_WORTH_A_SEARCH = 5  # Bits a value, from which a search for a grid adds little time.
_FEW_PLACES = 16  # A step of so few last places leaves little to round away.
_CLOSE, _NEARBY = 0.5, 8  # In steps. Values that lie close mostly merge.
_FEW_CLOSE = 1 / 64  # Of the nearby pairs. Unrounded data has four times that share or more.
_MANY_NEARBY, _MANY_LEVELS = 128, 4


def may_gain_nothing(tile: Tile, nbytes: int) -> bool:
    """Whether a tile that took `nbytes` under its bound might take fewer without it."""
    bound, sample = tile.bound, tile.sample
    if not (bound.absolute or bound.relative) or not len(sample):
        return False
    # A flat background costs little either way.
    rest = sample[(sample != sample[len(sample) // 2]) & (sample != 0)]
    if not len(rest):
        return False
    cells = (len(tile.values) - np.count_nonzero(tile.missing)) * len(rest) / len(sample)
    if 8 * nbytes > _VERY_TIGHT[sample.itemsize] * cells:
        return True
    typical = max(abs(float(rest[len(rest) // 4])), abs(float(rest[-len(rest) // 4])))
    step, is_float = 2 * bound.absolute or bound.relative * typical, sample.dtype.kind == "f"
    if step < (_FEW_PLACES * typical * float(np.finfo(sample.dtype).eps) if is_float else 2):
        return True
    searches = is_float and sample.itemsize > 2 and 8 * nbytes > _WORTH_A_SEARCH * cells
    if searches and (grid := find_grid(tile)) and grid.steps.max() / grid.divisor > _CLOSE * step:
        return True
    # Planes may each have levels of their own, which only neighbours in a plane share.
    pairs = tile.values.take(tile.corners[:2])
    return _are_apart(sample[:-1], sample[1:], tile) or _are_apart(pairs[0], pairs[-1], tile)


def _are_apart(first: Array, second: Array, tile: Tile) -> bool:
    """Whether pairs of values show levels that are seldom close enough to merge."""
    with np.errstate(all="ignore"):
        wide = first.astype(np.float64)
        steps = abs(wide - second) / (2 * tile.bound.absolute or tile.bound.relative * abs(wide))
    differing = steps[first != second]
    nearby = np.count_nonzero(differing < _NEARBY)
    if not len(differing) or np.count_nonzero(differing < _CLOSE) > _FEW_CLOSE * nearby:
        return False
    return nearby >= _MANY_NEARBY or len(set(first[first == second].tolist())) >= _MANY_LEVELS
