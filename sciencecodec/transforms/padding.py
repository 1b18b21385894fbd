"""Constant margins at the far end of each axis, such as zarr and HDF5 add to edge chunks."""

import numpy as np

from ..jit import Array, compilable, kernel
from ..tiling import Shape


def content_box(bits: Array) -> Shape:
    """The shape of the smallest box at the origin outside which all cells equal the last."""
    last = bits[-1, -1, -1, -1]
    box = list(bits.shape)
    for axis, size in enumerate(bits.shape):
        slabs = bits.swapaxes(0, axis)
        if size > 1 and slabs[-1, 0, 0, 0] == last and (slabs[-1] == last).all():
            others = tuple(other for other in range(4) if other != axis)
            used = np.flatnonzero((bits != last).any(axis=others))
            box[axis] = int(used[-1]) + 1 if len(used) else 0
            bits = bits[tuple(map(slice, box))]
            if not bits.size:
                break
    return box[0], box[1], box[2], box[3]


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
