"""Cut a large array into tiles, so that time is linear and scratch memory bounded."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from types import EllipsisType
from typing import TypeAlias

import numpy as np

from .jit import Array, compilable

# The most values in a tile that a method codes. Part of the format: decoders refuse more.
LARGEST_TILE = 1 << 21

Shape: TypeAlias = tuple[int, int, int, int]


def plan_tiles(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Equal tiles that stay thick on every axis, and longest on the last ones."""
    if math.prod(shape) <= LARGEST_TILE:
        return shape
    preference = [1] * len(shape) + [4, 16]
    parts, tile = [1] * len(shape), list(shape)
    while math.prod(tile) > LARGEST_TILE:
        axis = max(range(len(shape)), key=lambda a: (tile[a] - 1) / preference[a + 2])
        parts[axis] += 1 + parts[axis] // 8
        tile[axis] = -(-shape[axis] // parts[axis])
    return tuple(tile)


def tile_regions(
    shape: tuple[int, ...], tile_shape: tuple[int, ...]
) -> Iterator[tuple[slice | EllipsisType, ...]]:
    """Each tile's index into the array, in C order."""
    if 0 in shape:
        return
    if shape == tile_shape:
        yield (...,)
        return
    cuts = (
        [slice(start, start + part) for start in range(0, size, part)]
        for size, part in zip(shape, tile_shape, strict=True)
    )
    for region in itertools.product(*cuts):
        yield (*region, ...)


@lru_cache(maxsize=64)
def tile_axes(shape: tuple[int, ...]) -> Shape:
    return four_axes(np.array(shape, np.int64))


@compilable
def four_axes(shape: Array) -> Shape:
    """Drop axes of length one, then merge the leading ones or add more, to leave four."""
    result = np.ones(4, np.int64)
    place = 3
    for axis in range(len(shape) - 1, -1, -1):
        if shape[axis] > 1:
            result[place] *= shape[axis]
            place = max(place - 1, 0)
    return int(result[0]), int(result[1]), int(result[2]), int(result[3])
