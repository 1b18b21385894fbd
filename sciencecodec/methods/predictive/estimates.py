"""Cheap estimates of the bits that the unfitted mappings would spend on a sample of cells.

They run on every lossless tile. So those for values of up to 32 bits use NumPy alone, and ordinary
data compiles nothing for them.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from ...elements import bits_of
from ...jit import Array, inline, kernel
from ...jit.lanes import LANES, flags_to_bits, keep_loops, load, trailing_zeros
from ...sampling import sample_places
from ...tile import Tile
from ...tiling import Shape
from ...transforms import differences
from ...transforms.histogram import SCATTER

# The rows of `_neighbourhoods`. The cell's mirror images follow them.
_OWN, _WEST, _NORTH, _BEHIND, _NORTH_EAST, _NORTH_WEST, _BEHIND_WEST = range(7)

_MOSTLY = 0.45  # As a share of a sample.
_EDGE_BITS = 1.3  # For a label unlike the one to its west, and again for the one to its north.
_EDGE_BITS_OF_TWO = 0.9  # The same, if there is only one other label that it can be.
_NEW_LABEL_BITS = 1.0  # For a label that no neighbour bears, beyond those that spell it.
_LENGTH_BITS = 2.0  # For the length of a residual other than 0.
_CHOICE_BITS = 2.5  # For a prediction other than the usual one.
_QUIET_BITS = 0.02  # For a cell that the usual prediction gives exactly.

_PHRASE = 8  # Cells in a row, which are unlikely to recur by chance.
_MOST_PHRASES, _CELLS_PER_PHRASE, _FEWEST_RECURRING = 512, 256, 2
_SMALLEST_PHRASED = 1 << 15  # Cells.
_PHRASE_WEIGHTS = SCATTER ** np.arange(1, _PHRASE + 1, dtype=np.uint64)

_WATCHED = 0xFF  # A scan for distant copies watches one magnitude in so many, plus one.
_FOLD = 9  # Higher bits have a say in which, since low ones may all be 0.
_MAGNITUDE = (1 << 63) - 1


@lru_cache(maxsize=32)
def _neighbourhoods(shape: Shape, count: int) -> Array:
    """The places of some cells, over those of the earlier cells that they may copy."""
    own, strides = sample_places(math.prod(shape), count), differences.axis_strides(shape)
    north, behind = own - strides[2], own - strides[1]
    north = north if shape[2] > 1 else own - 2  # So that one row has edges between flat stretches.
    rows = [own, own - 1, north, behind, north + 1, north - 1, behind - 1]
    for length, stride in zip(shape, strides, strict=True):
        if length > 1:
            rows.append(own + (length - 1 - 2 * (own // stride % length)) * stride)
    rows += [own - strides[0]] * (shape[0] > 1)
    places = np.array(rows)
    # A cell that is not there, or not earlier, gives way to the west.
    places[1:] = np.where((places[1:] >= 0) & (places[1:] < own), places[1:], own - 1)
    return places


class Glance:
    """Samples of a tile's cells with their neighbours, and the estimates that come from them."""

    def __init__(self, tile: Tile) -> None:
        self._tile = tile
        self._is_float = tile.values.dtype.kind == "f"
        self._samples: dict[int, Array] = {}

    @cached_property
    def _rises(self) -> Array:
        rises: Array = self._tile.sample[1:] != self._tile.sample[:-1]
        return rises

    def _cells(self, count: int) -> Array:
        """Bit patterns at `_neighbourhoods`. Those of missing cells, which are free, are all 0."""
        if count not in self._samples:
            tile, places = self._tile, _neighbourhoods(self._tile.shape, count)
            self._samples[count] = cells = bits_of(tile.values).take(places)
            if len(tile.missing):
                cells *= tile.missing.take(places[_OWN]) == 0
        return self._samples[count]

    def is_mostly_copies(self, count: int) -> bool:
        """Whether, flat stretches and signs aside, half the cells copy a neighbour or mirror."""
        cells = self._cells(count) << 1 if self._is_float else self._cells(count)
        alike = cells[1:] == cells[_OWN]
        if (copies := np.count_nonzero(alike.any(axis=0))) < _MOSTLY * cells.shape[1] / 2:
            return False
        flat = np.count_nonzero(alike[:_BEHIND].all(axis=0))
        return bool(copies - flat >= _MOSTLY * (cells.shape[1] - flat))

    def has_recurring_phrases(self) -> bool:
        """Whether rows of several cells, each unlike the last, occur more than once."""
        size = len(self._tile.values)
        if size < _SMALLEST_PHRASED or np.count_nonzero(~self._rises) < _FEWEST_RECURRING:
            return False
        phrases = bits_of(self._tile.values).take(_phrase_places(size))
        hashes = np.sort((_PHRASE_WEIGHTS @ phrases)[(phrases[1:] != phrases[:-1]).all(axis=0)])
        return int(np.count_nonzero(hashes[1:] == hashes[:-1])) >= _FEWEST_RECURRING

    @cached_property
    def _spelling_bits(self) -> float:
        """A label that the sample has only once is likely to need its own entry in the table."""
        distinct = np.count_nonzero(self._rises) + 1
        rare = np.count_nonzero(self._rises[1:] & self._rises[:-1]) / distinct
        sample = self._tile.sample
        ends = sample.view(f"i{sample.itemsize}") if self._is_float else sample
        entry = abs(int(ends[-1]) - int(ends[0])).bit_length()
        return _NEW_LABEL_BITS + rare * entry + (1 - rare) * math.log2(distinct)

    def label_bits(self, count: int) -> Array:
        """For each of `count` cells, the bits that it takes as a label."""
        cells = self._cells(count)
        unlike = cells[_WEST:_BEHIND_WEST] != cells[_OWN]
        edge = _EDGE_BITS if np.count_nonzero(self._rises) > 1 else _EDGE_BITS_OF_TWO
        bits: Array = edge * unlike[0] + edge * unlike[1] + self._spelling_bits * unlike.all(axis=0)
        return bits

    def difference_bits(self, count: int) -> Array:
        """For each of `count` cells, the bits that it takes as a difference."""
        is_wide = self._tile.values.itemsize == 8
        lengths = self._wide_lengths(count) if is_wide else self._narrow_lengths(count)
        usual = lengths[lengths.sum(axis=1).argmin()]
        bits = np.minimum(usual, lengths.min(axis=0) + _CHOICE_BITS) + _LENGTH_BITS
        return np.where(usual, bits, _QUIET_BITS)

    def _wide_lengths(self, count: int) -> Array:
        tile, places = self._tile, sample_places(len(self._tile.values), count)
        lengths = differences.stencil_bits(tile.values.view(np.int64), places, tile.shape)
        return lengths * (tile.missing.take(places) == 0) if len(tile.missing) else lengths

    def _narrow_lengths(self, count: int) -> Array:
        """Under the simplest stencils, and from mirror images. Signs count for nothing."""
        cells = self._cells(count)
        cells = (cells << 1 if self._is_float else cells).astype(np.float64)
        corners = cells[_NORTH_WEST : _BEHIND_WEST + 1]
        corners[:] = cells[_WEST] + cells[_NORTH : _BEHIND + 1] - corners
        gaps = cells[1:] - cells[_OWN]
        lengths: Array = np.frexp(gaps if self._is_float else 2 * gaps)[1]
        return lengths


@lru_cache(maxsize=16)
def _phrase_places(size: int) -> Array:
    starts = sample_places(size - _PHRASE, min(size // _CELLS_PER_PHRASE, _MOST_PHRASES))
    return starts + np.arange(_PHRASE)[:, None]


def share_on_trails(tile: Tile) -> float:
    """The share of 64-bit cells that nearly copy a distant one, as the next cell then does too."""
    cells = tile.values.view(np.int64)
    latest = np.zeros(1 << (len(cells) // _WATCHED + 1).bit_length() + 1, np.int32)
    copies, watched = _scan(cells, differences.axis_strides(tile.shape), latest)
    return copies / (watched + 1)


@inline
def _outline(cell: int) -> int:
    """A magnitude without the last places, in which near copies differ."""
    return (cell & _MAGNITUDE) >> differences.LOOSE_BITS


@inline
def _starts_trail(cells: Array, at: int, earlier: int, strides: Array) -> bool:
    follows, wanted = False, _outline(cells[at + 1])
    for stride in strides:
        for source in (earlier - stride, earlier + stride):
            follows |= 0 <= source < at and _outline(cells[source]) == wanted
    return follows and _outline(cells[earlier]) == _outline(cells[at])


@kernel
def _scan(cells: Array, strides: Array, latest: Array) -> tuple[int, int]:
    """Cells are watched for their values, so that a cell and its copies are watched together."""
    keep_loops()
    copies = watched = 0
    for first in range(1, len(cells) - LANES, LANES):
        outlines = load(cells, first) >> differences.LOOSE_BITS
        flags = flags_to_bits((outlines ^ outlines >> _FOLD) & _WATCHED == 1)
        while flags:
            at = first + trailing_zeros(flags)
            flags &= flags - 1
            outline = _outline(cells[at])
            if outline != _outline(cells[at - 1]):
                slot = np.uint64(outline) * SCATTER >> np.uint64(40) & np.uint64(len(latest) - 1)
                copies += _starts_trail(cells, at, latest[slot], strides)
                watched, latest[slot] = watched + 1, at
    return copies, watched
