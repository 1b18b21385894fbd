"""Rechunk a source through a temporary file, where the wanted blocks run across its chunks.

Time series from a file of maps would read every map once for each block. Instead, each block of
the source is read once and its pieces are put where the wanted blocks lie whole. Where the pieces
would be tiny, that takes more than one pass.
"""

import contextlib
import math
import os
import tempfile
from typing import Any

import dask
import numpy as np

from ..datasets.chunking import BLOCK_BYTES, plan_chunks
from ..datasets.model import Region, Variable
from ..datasets.regions import (
    overlap,
    shape_of,
    touched_boxes,
    whole_region,
    within,
)

_TOLERATED = 3  # Times that the source may be read, before a temporary copy is quicker.
_MOST_PIECES = 256  # Of a block, in one pass.
_READ_AHEAD = 64 << 10  # Bytes that libraries read, at least, from values that are not in chunks.


def passes_between(variable: Variable, blocks: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the block shapes to go through, from the source's to `blocks`; or none if needless."""
    if variable.nbytes <= 2 * BLOCK_BYTES or variable.dtype.hasobject or variable.is_in_memory:
        return []
    shape, unit = variable.shape, _read_at_once(variable)
    first = tuple(map(min, plan_chunks(variable, source=unit).blocks, shape))
    last = tuple(map(min, blocks, shape))
    # Each edge between two blocks that falls inside a chunk has that chunk read once more.
    rereads = math.prod(
        1 + (math.ceil(size / block) - 1) * (1 - math.gcd(part, block) / part) * part / size
        for size, part, block in zip(shape, unit, last, strict=True)
    )
    if rereads < _TOLERATED or first == last:
        return []
    pieces = math.prod(max(old / new, 1) for old, new in zip(first, last, strict=True))
    count = max(math.ceil(math.log(pieces, _MOST_PIECES)), 1)
    between = [
        tuple(
            max(round(old * (new / old) ** (n / count)), 1)
            for old, new in zip(first, last, strict=True)
        )
        for n in range(1, count)
    ]
    return [first, *between, last]


def _read_at_once(variable: Variable) -> tuple[int, ...]:
    if variable.source_chunks:
        return tuple(map(min, variable.source_chunks, variable.shape))
    left, unit = _READ_AHEAD // variable.dtype.itemsize, list[int]()
    for size in reversed(variable.shape):
        unit.insert(0, max(min(size, left), 1))
        left //= size
    return tuple(unit)


def _offset(part: Region, whole: Region) -> int:
    """Return the cells before `part`, if the boxes of a grid over `whole` lie one after another."""
    lengths = shape_of(whole)
    offset, before = 0, 1
    for axis, (span, outer) in enumerate(zip(part, whole, strict=True)):
        offset += before * (span.start - outer.start) * math.prod(lengths[axis + 1 :])
        before *= span.stop - span.start
    return offset


class Spill:
    """A temporary file of values, written in blocks of one shape and read in those of another."""

    def __init__(
        self, like: Variable, written: tuple[int, ...], read: tuple[int, ...], folder: str | None
    ) -> None:
        self.shape, self.dtype, self._written, self._read = like.shape, like.dtype, written, read
        folder = folder or dask.config.get("temporary-directory", None)
        handle, self._path = tempfile.mkstemp(".regrouped", "sciencecodec-", folder)
        os.close(handle)

    def discard(self) -> None:
        """Delete the file, if it is still there."""
        with contextlib.suppress(FileNotFoundError):
            os.remove(self._path)

    def write(self, region: Region, values: Any) -> None:
        """Store one block's values, each piece within the block that will read it."""
        whole = whole_region(self.shape)
        with open(self._path, "r+b") as file:
            for block in touched_boxes(region, self._read, self.shape):
                piece = overlap(block, region)
                file.seek((_offset(block, whole) + _offset(piece, block)) * self.dtype.itemsize)
                cells = np.ascontiguousarray(values[within(piece, region)], self.dtype)
                file.write(cells.reshape(-1).view(np.uint8).data)

    def __getitem__(self, region: Region) -> Any:
        values = np.empty(shape_of(region), self.dtype)
        whole = whole_region(self.shape)
        with open(self._path, "rb") as file:
            for block in touched_boxes(region, self._read, self.shape):
                for written in touched_boxes(overlap(block, region), self._written, self.shape):
                    piece = overlap(written, block)
                    cells = np.empty(shape_of(piece), self.dtype)
                    file.seek((_offset(block, whole) + _offset(piece, block)) * cells.itemsize)
                    if file.readinto(cells.reshape(-1).view(np.uint8).data) != cells.nbytes:
                        raise OSError(f"the temporary file {self._path} was cut short")
                    wanted = overlap(piece, region)
                    values[within(wanted, region)] = cells[within(wanted, piece)]
        return values
