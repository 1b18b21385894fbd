"""Pick a slice of a variable that is worth showing and cheap to read."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...datasets import conventions
from ...datasets.model import Region, Tree, Variable, variables_of
from ...datasets.sampling import spread_chunks

_SHORTEST_AXIS = 5  # A shorter one counts colours or corners, and makes no picture.
_LONGEST_SIDE, _LONGEST_LINE = 1536, 1 << 14
_MOST_READ = 1 << 25  # Values in the chunks that a slice cuts through.
_CANDIDATES = 8


class Slice(NamedTuple):
    """A line or a plane of a variable, to draw."""

    region: Region
    axes: tuple[int, ...]  # The one or two that it runs along.

    def of(self, variable: Variable, stored: Any) -> Any:
        """Return the slice's stored values as physical ones, with NaN where missing or infinite."""
        stored = np.asarray(stored)
        stored = stored.reshape([stored.shape[axis] for axis in self.axes] or [1])
        if stored.dtype.kind in "mM":
            return np.where(np.isnat(stored), np.nan, stored.astype(np.int64))
        values = conventions.unpack(variable, stored, np.result_type(float, stored.dtype))
        return np.where(np.isfinite(values), values, np.nan)

    def describe(self, variable: Variable) -> str:
        """Return the slice's indices in words, for a caption."""
        spans = [
            f"{dim} {span.start}" + (f" to {span.stop - 1}" if axis in self.axes else "")
            for axis, (dim, span) in enumerate(zip(variable.dims, self.region, strict=True))
        ]
        across = f", with {variable.dims[self.axes[-1]]} across" if len(self.axes) > 1 else ""
        return f"indices {', '.join(spans)}{across}" if spans else "the only value"


def pick_slice(variable: Variable, chunks: tuple[int, ...]) -> tuple[Slice, Any]:
    """Return a slice and its values: the middle one, unless another has much more to show."""
    shape = variable.shape
    long = [axis for axis, size in enumerate(shape) if size >= _SHORTEST_AXIS]
    axes = tuple(long[-2:] or ([int(np.argmax(shape))] if shape else []))
    window = _window(shape, axes, [chunks, variable.source_chunks or (1,) * len(shape)])
    best_score = (-1, -1)  # How many values differ from the one before, and how many are valid.
    for region in itertools.islice(spread_chunks(shape, window), _CANDIDATES):
        # A window at the edge moves back, to keep its size.
        spans = zip(region, window, strict=True)
        place = Slice(tuple(slice(span.stop - size, span.stop) for span, size in spans), axes)
        values = place.of(variable, variable.data[place.region])
        valid = values[~np.isnan(values)]
        varied = int(np.count_nonzero(valid[1:] != valid[:-1]))
        if (varied, valid.size) > best_score:
            best_score, best = (varied, valid.size), (place, values)
        if varied > values.size / 4:
            break
    return best


def _window(
    shape: tuple[int, ...], axes: tuple[int, ...], layouts: list[tuple[int, ...]]
) -> tuple[int, ...]:
    longest = _LONGEST_SIDE if len(axes) > 1 else _LONGEST_LINE
    window = [min(size, longest) if axis in axes else 1 for axis, size in enumerate(shape)]
    for chunks in layouts:
        while cuttable := [axis for axis in axes if window[axis] > chunks[axis]]:
            covered = (-(-size // part) * part for size, part in zip(window, chunks, strict=True))
            if math.prod(covered) <= _MOST_READ:
                break
            axis = max(cuttable, key=window.__getitem__)
            window[axis] = max(window[axis] // 2, chunks[axis])
    return tuple(window)


def rows_rise(tree: Tree, variable: Variable, place: Slice) -> bool:
    """Whether the first row belongs at the bottom, as on a map whose latitudes rise."""
    if len(place.axes) < 2:
        return False
    for other in variables_of(tree):
        if other.dims == (variable.dims[place.axes[0]],) == (other.name,):
            first = np.asarray(other.data[(slice(0, min(other.shape[0], 2)),)])
            return first.dtype.kind in "iufM" and first.size > 1 and bool(first[1] > first[0])
    return False
