"""The segment, which gives the bit patterns of a tile's cells as a flat array."""

import math

import numpy as np

from .bitmaps import read_bitmap
from .branches import took
from .lists import apply_patches, read_patches
from .mappings import read_method
from .notation import require


def four_axes(shape):
    lengths = [1, 1, 1, 1] + [length for length in shape if length != 1]
    return (math.prod(lengths[:-3]), *lengths[-3:])


def read_segment(reader, shape, dtype):
    axes, size = four_axes(shape), math.prod(shape)
    kind = reader.choice(["raw", "constant", "coded", "cropped"])
    took(f"segment: {kind}")
    if kind == "raw":
        return reader.cells(size, dtype)
    if kind == "constant":
        return reader.cells(1, dtype).repeat(size)
    if kind == "coded":
        return read_box(reader, axes, dtype)
    lengths = [length + 1 for length in reader.varints(4)]
    cells = reader.cells(1, dtype).repeat(size)
    box = read_box(reader, four_axes(lengths), dtype)
    cells.reshape(axes)[tuple(map(slice, lengths))] = box.reshape(lengths)
    return cells


def read_box(reader, axes, dtype):
    count = reader.varint()
    require(count <= 4, "a box has up to four masks")
    took(f"box: {['no masks', 'one mask', 'several masks'][min(count, 2)]}")
    fills = reader.cells(count, dtype)
    bitmaps = [read_bitmap(reader, axes) for _ in fills]
    mask_patches = read_patches(reader) if count else []
    missing = np.zeros(math.prod(axes), bool)
    for bitmap in bitmaps:
        missing |= bitmap

    if missing.all():
        took("box: every cell missing")
        cells = np.zeros(missing.size, fills.dtype)
    else:
        cells = read_method(reader, missing.reshape(axes), dtype)
    for fill, bitmap in zip(fills, bitmaps, strict=True):
        cells[bitmap] = fill
    apply_patches(cells, mask_patches, "masks")
    apply_patches(cells, read_patches(reader), "box")
    return cells
