"""Pick the chunks or values that stand for a variable. The same input gives the same sample."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .model import Region
from .regions import box_at, grid_shape


def spread_chunks(shape: tuple[int, ...], chunks: tuple[int, ...]) -> Iterator[Region]:
    """Yield every chunk once, from the middle one on, so that any first few cover all axes evenly.

    Each axis advances by an irrational share of its length (a Kronecker sequence). A fixed stride
    could land in the same season every time.
    """
    counts = grid_shape(shape, chunks)
    by_length = sorted(range(len(counts)), key=lambda axis: -counts[axis])
    steps = np.empty(len(counts))
    steps[by_length] = list(itertools.islice(_irrationals(), len(counts)))
    seen: set[tuple[int, ...]] = set()
    for number in itertools.count():
        if len(seen) == math.prod(counts):
            return
        place = tuple(((0.5 + number * steps) % 1 * counts).astype(int).tolist())
        if place not in seen:
            seen.add(place)
            yield box_at(place, chunks, shape)


def _irrationals() -> Iterator[float]:
    """Yield a step for each axis: the golden ratio, then the roots of the other primes.

    With these, no two axes move together.
    """
    yield (math.sqrt(5) - 1) / 2
    for number in itertools.count(2):
        if number != 5 and all(number % factor for factor in range(2, number)):
            yield math.sqrt(number) % 1


def thin_at_random(values: Any, most: int) -> Any:
    """Return up to `most` of a flat array's values, drawn at random with a fixed seed.

    Unlike a stride, this cannot keep to a few columns, whatever the array's width.
    """
    if values.size <= most:
        return values
    return values[np.random.default_rng(0).integers(values.size, size=most)]
