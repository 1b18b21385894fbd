"""Cells that copy an earlier cell, as the nodes shared by a mesh's elements do.

Each has the distance back to its latest copy, and the others have 0. On a regular mesh those
distances recur, and so cost less than the values would.
"""

import numpy as np

from ..jit import Array, compilable, kernel


def find_distances(ranks: Array, levels: int, missing: Array) -> Array:
    """From each cell's rank among the values that occur."""
    distances = np.empty(len(ranks), np.int32)
    _measure(ranks, missing, np.full(levels, -1, np.int32), distances)
    return distances


@kernel
def _measure(ranks: Array, missing: Array, latest: Array, distances: Array) -> None:
    for index in range(len(ranks)):
        distances[index] = 0
        if not (len(missing) and missing[index]):
            earlier, latest[ranks[index]] = latest[ranks[index]], index
            distances[index] = index - earlier if earlier >= 0 else 0


def are_regular(distances: Array, places: Array) -> bool:
    """Whether most repeats at the sampled `places` lie at distances that others share."""
    sample = distances.take(places)
    counts = np.unique(sample[sample > 1], return_counts=True)[1]
    return bool(counts[counts > 3].sum() > 0.6 * np.count_nonzero(sample))


@compilable
def skipped_cells(distances: Array, missing: Array) -> Array:
    """Those that repeat, and those that are missing."""
    skipped = (distances > 0).view(np.uint8)
    return skipped | missing if len(missing) else skipped


@kernel
def copy_repeats(distances: Array, bits: Array) -> None:
    """A distance that leads out of the tile, as a missing cell's may, copies nothing."""
    for index in range(len(bits)):
        if 0 < distances[index] <= index:
            bits[index] = bits[np.uint64(index - distances[index])]
