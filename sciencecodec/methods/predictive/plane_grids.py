"""Keys on another grid in each plane, brought to one scale so that planes predict each other."""

import numpy as np

from ...jit import Array, compilable, kernel
from ...transforms.lattice import Grid

# With a gain of at least 2 and cells of at most 22 bits, float32 finds each key again exactly.
_SMALLEST_GAIN = 2
_LARGEST_CELL = 1 << 22


def through_one_point(grid: Grid, point: float) -> Grid:
    """The same grids, each with its key 0 as near `point` as it gets."""
    shifts = np.rint((point - grid.offsets) / grid.steps)
    if len(grid.steps) == 1 or not np.abs(shifts).max() < 2.0**30:
        return grid
    return grid._replace(offsets=grid.offsets + shifts * grid.steps)


@compilable
def gains_of(steps: Array) -> Array:
    gains: Array = (_SMALLEST_GAIN * (steps / steps.min())).astype(np.float32)
    return gains


def to_common_scale(keys: Array, grid: Grid) -> Array | None:
    """The keys times their planes' gains, if the steps differ and the products are small enough."""
    if keys.itemsize != 4 or not 1 < grid.steps.max() / grid.steps.min() < _LARGEST_CELL:
        return None
    gains, by_plane = gains_of(grid.steps), keys.reshape(len(grid.steps), -1)
    if (np.maximum(by_plane.max(axis=1), -by_plane.min(axis=1)) * gains).max() >= _LARGEST_CELL:
        return None
    cells = keys.copy()
    _rescale(cells, gains, False)
    return cells


@compilable
def from_common_scale(cells: Array, gains: Array) -> None:
    _rescale(cells, gains, True)


@kernel
def _rescale(cells: Array, gains: Array, inverse: bool) -> None:
    size, limit = len(cells) // len(gains), np.float32(2**30)
    for plane in range(len(gains)):
        factor = np.float32(1) / gains[plane] if inverse else gains[plane]
        for index in range(np.uint64(plane * size), np.uint64((plane + 1) * size)):
            scaled = np.rint(np.float32(cells[index]) * factor)
            cells[index] = np.int32(scaled if abs(scaled) < limit else limit)
