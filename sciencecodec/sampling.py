"""Evenly spread samples, from which the encoder makes its choices."""

import math
from functools import lru_cache

import numpy as np

from .jit import Array, kernel

_GOLDEN = (5**0.5 - 1) / 2
_SMALLEST_SAMPLE, _SORTED_SAMPLE = 384, 1024
_FEWEST_CUBES, _MOST_CUBES = 128, 512


@lru_cache(maxsize=64)
def sample_places(size: int, count: int) -> Array:
    """Up to `count` distinct rising indices below `size`, that favour no distance between them."""
    places = np.arange(max(0, min(size, count)))
    if size > count:
        edges = np.arange(count + 1) * size // count
        places = edges[:-1] + (places**2 * _GOLDEN % 1 * np.diff(edges)).astype(np.int64)
    places.flags.writeable = False
    return places


def sorted_sample(values: Array, missing: Array) -> Array:
    """Some of the values that are not `missing`, in order. There is one if any is not."""
    places = sample_places(
        len(values), min(max(len(values) // 64, _SMALLEST_SAMPLE), _SORTED_SAMPLE)
    )
    if len(missing):
        places = places[missing.take(places) == 0]
        if len(places) < _SORTED_SAMPLE // 16:
            places = np.empty(_SORTED_SAMPLE, np.int64)
            places = places[: _present_places(missing, int(np.count_nonzero(missing)), places)]
    sample = values.take(places)
    sample.sort()
    return sample


@kernel
def _present_places(missing: Array, masked: int, places: Array) -> int:
    count, every = 0, (len(missing) - masked) // len(places) + 1
    wait = 0
    for index in range(len(missing)):
        if not missing[index]:
            if not wait:
                places[count], wait = index, every
                count += 1
            wait -= 1
    return count


@lru_cache(maxsize=16)
def _cube_places(shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    back = np.zeros(1, np.int64)
    for axis in axes:
        back = np.concatenate((back, back + math.prod(shape[axis + 1 :])))
    reach, size = int(back[-1]), math.prod(shape)
    cubes = min(max(size // 512, _FEWEST_CUBES), _MOST_CUBES)
    places: Array = sample_places(size - reach, cubes) + (reach - back)[:, None]
    return places


def corner_places(shape: tuple[int, ...], missing: Array, axes: tuple[int, ...] = ()) -> Array:
    """Small whole cubes along `axes`, by default the last three. Each column is one cube."""
    axes = axes or tuple(axis for axis in range(len(shape) - 1, -1, -1) if shape[axis] > 1)[:3]
    places = _cube_places(shape, axes)
    return places[:, ~missing.take(places).any(axis=0)] if len(missing) else places


def rough_bits(corners: Array) -> float:
    """Bits a value under the best Lorenzo predictor, for integers at `corner_places`."""
    if corners.shape[1] == 0:
        return math.inf
    return _least_bits(corners.astype(np.int64, order="C")) / int(corners.shape[1])


@kernel
def _least_bits(corners: Array) -> float:
    """Differences along each axis in turn leave a row for each set of axes."""
    step, least = 1, np.inf
    while step < len(corners):
        for row in range(len(corners)):
            for cube in range(corners.shape[1] if row & step else 0):
                corners[row, cube] -= corners[row - step, cube]
        step *= 2
    for row in range(1, len(corners)):
        logarithms = np.int64(0)  # A float's bit pattern rises as its logarithm does.
        for cube in range(corners.shape[1]):
            logarithms += np.float32(abs(np.float32(corners[row, cube])) + 1).view(np.int32)
        least = min(least, float(logarithms) / 2**23 - 127 * corners.shape[1])
    return least
