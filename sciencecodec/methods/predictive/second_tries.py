"""The net under lossless coding: where an estimate is far below a tile's size, code it again."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from ...coders.stream import Writer
from ...jit import Array
from ...tile import Tile
from .estimates import Glance, share_on_trails
from .unfitted import code_as_differences, code_as_labels


class _Margins(NamedTuple):
    """Shares of the size so far, by which an effort weighs a second try's time against its gain."""

    close: float  # An estimate for labels, or for differences of floats, must be below this.
    rough: float  # Likewise for differences of integers, whose estimate is apt to be low.
    kept: float  # A result must be below this, since it is slower to decode.


_MARGINS = {
    "fast": _Margins(0.3, 0.2, 0.5),
    "default": _Margins(0.9, 0.7, 0.95),
    "max": _Margins(0.95, 0.8, 1.0),
}
_SAMPLES = 64, 256, 1024, 4096
_CELLS_PER_SAMPLE = 24  # A sample grows only while it stays this sparse.
_TELLING_BITS = 32  # What a sample should cost, for each byte of a value.
_DOUBT = 1.5  # Standard errors.
_UNSEEN_BITS = 4  # A sample that met nothing dear may just have missed it.
_PRECISE = 0.04  # A standard error, as a share of the mean.
_WORTH_A_SCAN = 10  # Bits a value, under which 64-bit cells are not scanned for distant copies.
_WORTH_PHRASES = 6  # Likewise for a sample of phrases, whatever the width.
_TRAIL_BITS = 6  # For a cell on a trail.


def try_unfitted(tile: Tile, nbytes: int) -> Writer | None:
    """The tile under an unfitted mapping, if one promises and then takes well under `nbytes`."""
    margins, glance = _MARGINS[tile.settings.effort], Glance(tile)
    bits, best = 8 * nbytes / len(tile.values), None
    has_copies = glance.is_mostly_copies(_telling_count(tile, bits))
    may_rank = has_copies and tile.settings.pack_histogram is not False
    if may_rank and _is_below(glance.label_bits, tile, margins.close * bits):
        best = _if_smaller(code_as_labels(tile), margins.kept * nbytes)
    if best:
        bits = 8 * best.nbytes / len(tile.values)
    if _differences_promise(tile, glance, bits, has_copies):
        most = best.nbytes if best else margins.kept * nbytes
        best = _if_smaller(code_as_differences(tile), most) or best
    return best


def _if_smaller(coded: Writer | None, nbytes: float) -> Writer | None:
    return coded if coded and coded.nbytes < nbytes else None


def _differences_promise(tile: Tile, glance: Glance, bits: float, has_copies: bool) -> bool:
    """Whether differences are likely to take well under so many `bits` a value."""
    margins, is_wide = _MARGINS[tile.settings.effort], tile.values.itemsize == 8
    limit = bits * (margins.close if tile.values.dtype.kind == "f" else margins.rough)
    if tile.settings.effort != "fast":
        if bits > _WORTH_PHRASES and glance.has_recurring_phrases():
            return True
        if bits > _WORTH_A_SCAN and is_wide:
            share = share_on_trails(tile)
            limit = max(limit, (limit - share * _TRAIL_BITS) / (1 - share))
    return (is_wide or has_copies) and _is_below(glance.difference_bits, tile, limit)


def _sample_counts(tile: Tile) -> list[int]:
    """The sizes of the samples that a tile can afford, from the smallest."""
    most = min(len(tile.values) // _CELLS_PER_SAMPLE, _SAMPLES[-1])
    return [
        _SAMPLES[0],
        *(min(count, most) for last, count in pairwise(_SAMPLES) if 2 * last <= most),
    ]


def _telling_count(tile: Tile, bits: float) -> int:
    """The size of a sample that meets enough cells that cost something."""
    for count in _sample_counts(tile):
        if count * bits > _TELLING_BITS * tile.values.itemsize:
            break
    return count


def _is_below(estimate: Callable[[int], Array], tile: Tile, limit: float) -> bool:
    """Whether an estimate's mean is clearly below `limit`. Samples grow while it may be."""
    for count in _sample_counts(tile):
        bits = estimate(count)
        mean = float(bits.sum()) / len(bits)
        error = math.sqrt(max(float(bits @ bits) / len(bits) - mean**2, 0) / len(bits))
        error += _UNSEEN_BITS / len(bits)
        if mean - _DOUBT * error > limit or error < _PRECISE * mean:
            break
    return mean + error / 2 < limit
