"""Boxes of cells, as tuples of slices."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .model import Region


def split_region(region: Region, parts: tuple[int, ...]) -> Iterator[Region]:
    cuts = (
        [slice(at, min(at + part, span.stop)) for at in range(span.start, span.stop, part)]
        for span, part in zip(region, parts, strict=True)
    )
    return itertools.product(*cuts)


def within(part: Region, region: Region) -> tuple[Any, ...]:
    """The index of `part` in an array that holds `region`."""
    pairs = zip(part, region, strict=True)
    return (*(slice(a.start - b.start, a.stop - b.start) for a, b in pairs), ...)


def padded(values: Any, shape: tuple[int, ...], fill: Any) -> Any:
    """A chunk at the edge of an array, at its full size. `fill` has the dtype to store."""
    if values.shape == shape:
        return np.ascontiguousarray(values, fill.dtype)
    chunk = np.full(shape, fill)
    chunk[tuple(map(slice, values.shape))] = values
    return chunk


def whole_region(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, size) for size in shape)
