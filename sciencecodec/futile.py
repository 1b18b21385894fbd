"""Tell from a sample when a bound may save nothing, so that lossless coding is tried as well.

Rounding pays by merging values. Where it merges few, it mainly moves them off their own grid.
"""

import math

import numpy as np

from .jit import Array, kernel
from .jit.lanes import keep_loops
from .tile import Tile
from .transforms.hidden_grid import find_grid

# By itemsize, the bits a value beyond which repeats or a hidden grid may well do better.
_VERY_TIGHT = {1: 3, 2: 5.5, 4: 9, 8: 12}
_WORTH_A_SEARCH = 5  # Bits a value, from which a search for a grid adds little time.
_FEW_PLACES = 16  # A step of so few last places leaves little to round away.
_BEAT_BITS = 0.6  # Over the bits a value: what a lattice loses to a grid of about its own step.
_RELATIVE_GAP = 0.02  # Of the step. A relative lattice is far finer than a grid near zero.
_PACKED_GAPS, _BITS_PER_LEVEL = (1.5, 32), 4  # Keys this sparse are packed, at this cost.
_NEARBY, _MANY_NEARBY, _MANY_LEVELS = 8, 128, 4
_MOSTLY = 3 / 4


def may_gain_nothing(tile: Tile, nbytes: int) -> bool:
    """Whether a tile that took `nbytes` under its bound might take fewer without it."""
    bound, sample = tile.bound, tile.sample
    if not (bound.absolute or bound.relative) or not len(sample):
        return False
    # A flat background costs little either way.
    rest = sample[(sample != sample[len(sample) // 2]) & (sample != 0)].astype(np.float64)
    if not len(rest):
        return False
    cells = (len(tile.values) - np.count_nonzero(tile.missing)) * len(rest) / len(sample)
    bits = 8 * nbytes / cells
    typical = max(abs(rest.item(len(rest) // 4)), abs(rest.item(-len(rest) // 4)))
    step, is_float = 2 * bound.absolute or bound.relative * typical, sample.dtype.kind == "f"
    finest = _FEW_PLACES * typical * float(np.finfo(sample.dtype).eps) if is_float else 2
    if step < finest or (bits > _VERY_TIGHT[sample.itemsize] and len(rest) > _MANY_NEARBY):
        return True

    # Planes may each have levels of their own, which only neighbours in a plane share.
    pairs = tile.values.take(tile.corners[:2]).astype(np.float64)
    steps = 2 * bound.absolute, bound.relative
    gap = max(_level_gap(rest[:-1], rest[1:], *steps), _level_gap(pairs[0], pairs[-1], *steps))
    searches = is_float and sample.itemsize > 2 and bits > _WORTH_A_SEARCH
    if searches and (grid := find_grid(tile)):
        gap = max(gap, float(grid.steps.max()) / grid.divisor / step)
    if bound.relative:
        return gap > _RELATIVE_GAP
    if gap and _is_regular(pairs, gap):
        return True
    is_packed = is_float and _PACKED_GAPS[0] < gap < _PACKED_GAPS[1]
    if is_packed and (levels := _count_levels(rest)) < len(rest) / 2:
        return _BITS_PER_LEVEL * 2 * levels > 0.01 * 8 * nbytes
    return gap > 0 and -math.log2(gap) < _BEAT_BITS / min(max(bits, 0.5), 4)


def _is_regular(pairs: Array, gap: float) -> bool:
    """Whether neighbours mostly differ alike: on a ramp, or in categories that never merge."""
    with np.errstate(over="ignore"):
        changes = np.sort(pairs[-1] - pairs[0])
    if not len(changes) or not ((usual := changes[len(changes) // 2]) or gap > 1):
        return False
    return bool(np.count_nonzero(changes == usual) > _MOSTLY * len(changes))


def _count_levels(sample: Array) -> int:
    return 1 + int(np.count_nonzero(sample[1:] != sample[:-1]))


@kernel
def _level_gap(first: Array, second: Array, absolute: float, relative: float) -> float:
    """The least gap within the pairs, in steps, or 0 if they give no sign of lying on levels."""
    keep_loops()
    least, nearby, levels, last = np.inf, 0, 0, np.nan
    for index in range(len(first)):
        gap = abs(first[index] - second[index]) / (absolute + relative * abs(first[index]))
        if first[index] == second[index]:
            levels, last = levels + (first[index] != last), first[index]
        elif gap < np.inf:
            least, nearby = min(least, gap), nearby + (gap < _NEARBY)
    return least if least < np.inf and (nearby >= _MANY_NEARBY or levels >= _MANY_LEVELS) else 0.0
