"""What the encoder decides about a field from a glance at it: its plateau, way and budget."""

from functools import lru_cache

from ...jit import Array, kernel
from ...jit.lanes import keep_loops
from ...tiling import Shape
from .least_squares import Budget
from .rows import Fit
from .strips.neighbours import MOST_NEIGHBOURS

_WIDE_KEYS = 1 << 18
_MANY_ROWS = 8  # In rows, the first has no neighbour but the one to its west.
_NOISY_BITS, _NOISY_CORRELATION = 9.0, 0.72
_PLATEAU_SHARE = 0.02
_PLATEAU_CONTRAST = 4  # How many times commoner than the values beside it a plateau is.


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


def may_suit_rows(effort: str, shape: Shape, sample: Array, plateau: int | None) -> bool:
    """Strips mostly save a fraction of a bit a value, which is little beside wide keys' noise."""
    if effort != "default":
        return effort == "fast"
    is_wide = int(sample[-1]) - int(sample[0]) > _WIDE_KEYS
    return is_wide and plateau is None and shape[0] * shape[1] * shape[2] >= _MANY_ROWS


def is_noisy(fit: Fit) -> bool:
    """Whether errors are so large, and so unlike their neighbours', that strips gain little."""
    return fit.coded_bits > _NOISY_BITS and abs(fit.correlation) < _NOISY_CORRELATION


@lru_cache(maxsize=64)
def choose_budget(cells: int, effort: str) -> Budget:
    if effort == "fast":
        return Budget(8, min(max(cells // 256, 384), 2048), 1, 0.0)
    if effort == "max":
        return Budget(MOST_NEIGHBOURS, min(max(cells // 4, 4096), 65536), 3, 0.0)
    return Budget(13, min(max(cells // 256, 384), 3072), 1, 0.004)
