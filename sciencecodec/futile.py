"""Tell from a sample when a bound may save nothing, so that lossless coding is tried as well.

Rounding pays by merging values. Where it merges none, it only moves them off their own grid.
"""

import numpy as np

from .jit import Array
from .tile import Tile

_FEW_PLACES = 16  # A step of so few last places leaves little to round away.
_NEARBY, _FEWEST_NEARBY = 8, 8  # In steps, and in pairs of values.
_CLOSE = 0.6  # In steps. Values that lie closer than this mostly merge.
_FEW_CLOSE = 1 / 32  # Of the nearby pairs. Unrounded data has twice that share or more.
_FAR_TOO_TIGHT = 1 << 18  # Steps in the range of a tile.


def may_gain_nothing(tile: Tile) -> bool:
    """Whether the values are hardly ever closer than the step that the bound allows."""
    bound, sample = tile.bound, tile.sample
    if not (bound.absolute or bound.relative) or len(sample) < 2:
        return False
    with np.errstate(all="ignore"):
        middle = max(abs(float(sample[len(sample) // 4])), abs(float(sample[-len(sample) // 4])))
        step = 2 * (bound.absolute or bound.relative * middle)
        if sample.dtype.kind == "f" and step < _FEW_PLACES * middle * np.finfo(sample.dtype).eps:
            return True
        # Planes may each have a grid of their own, which only neighbours in a plane share.
        pairs = tile.values.take(tile.corners[:2])
        return _are_apart(sample[:-1], sample[1:], tile) or _are_apart(pairs[0], pairs[-1], tile)


def _are_apart(first: Array, second: Array, tile: Tile) -> bool:
    wide = first.astype(np.float64)
    steps = abs(wide - second) / (2 * (tile.bound.absolute or tile.bound.relative * abs(wide)))
    nearby = np.count_nonzero(steps < _NEARBY)
    equal = np.count_nonzero(steps == 0)
    close = np.count_nonzero(steps < _CLOSE) - equal
    return bool(nearby >= _FEWEST_NEARBY and equal < len(steps) and close <= _FEW_CLOSE * (nearby - equal))
