"""Constant margins at the far end of each axis, such as zarr and HDF5 add to edge chunks."""

import numpy as np

from ..jit import Array, compilable, kernel
from ..jit.lanes import keep_loops
from ..tiling import Shape

_FEW_LINES = 16


def is_being_filled(chunk: Array) -> bool:
    """Whether a chunk ends in so many constant slices that more are likely to be appended.

    One is enough along the first of three axes or more. Other axes often end in a masked level, or
    at the array's edge.
    """
    if not chunk.size:
        return False
    bits = chunk.view(f"u{chunk.itemsize}")
    last = bits[(-1,) * chunk.ndim]
    for axis, length in enumerate(chunk.shape):
        first = length - 1 if axis == 0 and chunk.ndim > 2 else (length + 1) // 2
        first = min(first, _FEW_LINES) if axis >= chunk.ndim - 2 else first
        middle = tuple(
            first if other == axis else size // 2 for other, size in enumerate(chunk.shape)
        )
        if 0 < first < length and bits[middle] == last:
            slices = bits.swapaxes(0, axis)
            if all((slices[each] == last).all() for each in {first, length - 1}):
                return True
    return False


@kernel
def content_box(bits: Array, shape: Shape) -> Shape:
    """The smallest box at the origin outside which all cells of the flat tile equal the last."""
    keep_loops()
    outers = planes = rows = columns = 0
    for outer in range(shape[0] - 1, -1, -1):
        for plane in range(shape[1] - 1, -1, -1):
            for row in range(shape[2] - 1, -1, -1):
                inside = outer < outers and plane < planes and row < rows
                if inside and columns == shape[3]:
                    break
                start, end = ((outer * shape[1] + plane) * shape[2] + row) * shape[3], shape[3]
                known = columns if inside else 0
                while end > known and bits[np.uint64(start + end - 1)] == bits[-1]:
                    end -= 1
                if end > known:
                    outers, planes = max(outers, outer + 1), max(planes, plane + 1)
                    rows, columns = max(rows, row + 1), max(columns, end)
    return outers, planes, rows, columns


@compilable
def restore_margins(content: Array, box: Array, shape: Shape, bits: Array) -> None:
    """Copy the flat `content` into its box in the flat tile."""
    _place_rows(content.view(np.uint8), box, shape, bits.itemsize, bits.view(np.uint8))


@kernel
def _place_rows(content: Array, box: Array, shape: Shape, itemsize: int, tile: Array) -> None:
    width, at = box[3] * itemsize, 0
    for outer in range(box[0]):
        for plane in range(box[1]):
            for row in range(box[2]):
                start = ((outer * shape[1] + plane) * shape[2] + row) * shape[3] * itemsize
                for index in range(width):
                    tile[np.uint64(start + index)] = content[np.uint64(at + index)]
                at += width
