"""Guess, from a sample, what the predictive method would make of a tile."""

import numpy as np

from ...jit import Array, inline, kernel
from ...jit.lanes import (
    LANES,
    Lanes,
    convert,
    count_true,
    float_bits,
    keep_loops,
    lane_numbers,
    load,
    nearest_whole,
    select,
    splat,
    total,
)
from ...sampling import sample_places
from ...tile import Tile

_CELLS_PER_RUN, _FEWEST_RUNS, _MOST_RUNS = 512, 128, 1024
_BITS_PER_OCTAVE = 1.16  # Fitted, to about 14% on real fields.


def lattice_bits(tile: Tile, step: float) -> float:
    """Bits a cell, from the better of the Lorenzo predictors within and across planes."""
    outer, planes, rows, columns = tile.shape
    area, size = rows * columns * (outer * planes > 1), len(tile.values)
    reach = area + columns + 1
    runs = min(max(size // _CELLS_PER_RUN, _FEWEST_RUNS), _MOST_RUNS)
    places = sample_places(size - reach - LANES + 1, runs)
    octaves = _mean_octaves(tile.values, tile.missing, places, (columns, area), step)
    return _BITS_PER_OCTAVE * octaves * (1 - np.count_nonzero(tile.missing) / size)


@inline
def _square(values: Array, at: int, columns: int, step: float) -> Lanes:
    """The mixed difference of the keys in a square of four."""
    difference = splat(np.float32(0))
    for corner in range(4):
        keys = nearest_whole(load(values, at + (corner & 1) + (corner >> 1) * columns) * (1 / step))
        difference += convert(keys, np.float32) * (1 if corner in (0, 3) else -1)
    return difference


@inline
def _octaves(residuals: Lanes, chosen: Lanes) -> Lanes:
    """A float's bit pattern serves as its logarithm."""
    bits = convert(float_bits(4 * abs(residuals) + 1), np.float32)
    return select(chosen, bits * 2.0**-23 - 127, 0)


@kernel
def _mean_octaves(
    values: Array, missing: Array, places: Array, distances: tuple[int, int], step: float
) -> float:
    keep_loops()
    columns, area = distances
    within = across = splat(np.float32(0))
    count = 0
    for at in places:
        chosen = lane_numbers() >= 0
        for corner in range(8 if len(missing) else 0):
            offset = (corner & 1) + (corner >> 1 & 1) * columns + (corner >> 2) * area
            chosen &= load(missing, at + offset) == 0
        flat = _square(values, at + area, columns, step)
        within += _octaves(flat, chosen)
        across += _octaves(flat - _square(values, at, columns, step) if area else flat, chosen)
        count += count_true(chosen)
    return float(min(total(within), total(across))) / max(count, 1)
