"""One tile to its bytes and back: everything around the method.

A segment is raw, constant or coded. A coded one holds the box left by cropping constant
margins, the masks, the method's own bytes, and the patches that enforce the bound. The segment of
an embedded method may be cut short inside the method's bytes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .bounds import Bound, find_misses, largest_error
from .coders.stream import Cut, Reader, Writer, open_reader, read_bytes, read_varint, remaining
from .elements import bits_of, read_only
from .errors import CorruptDataError
from .futile import may_gain_nothing
from .jit import Array, compilable, copy_cast
from .methods import Decoder, Method
from .settings import Settings
from .tile import Tile
from .tiling import LARGEST_TILE, Shape, four_axes, tile_axes
from .transforms.masks import (
    MOST_LAYERS,
    apply_masks,
    find_masks,
    leaves_cells,
    read_masks,
    write_masks,
)
from .transforms.padding import content_box, is_being_filled, restore_margins
from .transforms.patches import NO_PLACES, apply_patches, read_patches, write_patches

RAW, CONSTANT, CODED, CROPPED = range(4)

_FEWEST_BYTES = 128  # Below this, a method's tables and states outweigh any saving.
# By effort, the largest share of a tile that is worth copying out of it.
_WORTH_CROPPING = {"fast": 0.7, "default": 0.97, "max": 0.97}
_MANY_MISSES = 1 / 64  # Beyond this share of patches, lossless coding may well be smaller.


def raw_segment(numbers: Array) -> Writer:
    return _plain_segment(RAW, numbers.reshape(-1))


def _plain_segment(kind: int, values: Array) -> Writer:
    writer = Writer()
    writer.write_varint(kind)
    writer.write_bytes(values.view(np.uint8))
    return writer


def encode_segment(
    numbers: Array, is_complex: bool, bound: Bound, settings: Settings, method: Method
) -> Writer:
    shape = method.axes(numbers.shape)
    values = read_only(numbers.reshape(-1))
    box = content_box(bits_of(values), shape)
    margin = values[-1:]
    if 0 in box:
        return _plain_segment(CONSTANT, margin)
    if numbers.nbytes < _FEWEST_BYTES:
        return raw_segment(numbers)

    writer, is_growing = Writer(), False
    can_crop = not method.planar and not (is_complex and box[3] != shape[3])
    if not can_crop or math.prod(box) > _WORTH_CROPPING[settings.effort] * len(values):
        writer.write_varint(CODED)
    else:
        writer.write_varint(CROPPED, *(size - 1 for size in box))
        writer.write_bytes(margin)
        values = read_only(values.reshape(shape)[tuple(map(slice, box))].ravel())
        shape, is_growing = tile_axes(box), is_being_filled(numbers)
    masks, sample = find_masks(values, bound.sentinels)
    write_masks(writer, masks, shape)
    missing = masks.missing
    if is_complex and len(missing) and (missing[0::2] != missing[1::2]).any():
        bound = bound.lossless()  # A fill value or NaN is kept whole, with its other part.
    tile = Tile(values, shape, missing, bound, settings, sample, is_growing)
    writer.extend(_encode_box(tile, method))
    # An embedded tile that grew still has layers, unlike a raw one.
    return writer if writer.nbytes <= numbers.nbytes or writer.cuts else raw_segment(numbers)


def _encode_box(tile: Tile, method: Method) -> Writer:
    """The method's bytes, and patches for its misses."""
    writer, bits = Writer(), bits_of(tile.values)
    decoded = method.encode(writer, tile) if len(tile.sample) else None
    misses, changes, error = NO_PLACES, NO_PLACES, 0.0
    if decoded is not None:
        misses = find_misses(tile.values, decoded, tile.missing, tile.bound)
        changes = bits[misses] - bits_of(decoded)[misses]
        if writer.cuts:
            decoded[misses] = tile.values[misses]
            error = largest_error(tile.values, decoded, tile.missing)
    write_patches(writer, misses, changes)
    if writer.cuts:
        writer.cuts.append(Cut(writer.nbytes, error))
    many_misses = len(misses) > _MANY_MISSES * len(bits)
    if tile.bound.lossy and (many_misses or may_gain_nothing(tile, writer.nbytes)):
        lossless = _encode_box(replace(tile, bound=tile.bound.lossless()), method)
        return min(lossless, writer, key=lambda candidate: candidate.nbytes)
    return writer


class Decoding(NamedTuple):
    is_float: bool
    exact: bool  # False for a prefix or a coarse level, to which the method's patches do not apply.


@compilable
def decode_segment(data: Array, shape: Shape, how: Decoding, decode: Decoder, bits: Array) -> None:
    """Fill `bits`, the flat tile seen as unsigned integers."""
    reader = open_reader(data)
    kind = read_varint(reader, CROPPED)
    if kind == RAW:
        copy_cast(read_bytes(reader, bits.nbytes), bits.view(np.uint8))
    elif kind == CONSTANT:
        bits.fill(_read_value(reader, bits))
    elif len(bits) > 2 * LARGEST_TILE:
        raise CorruptDataError("the chunk is damaged: a tile is too large")
    elif kind == CODED:
        _decode_box(reader, shape, how, decode, bits)
    else:
        box = np.empty(4, np.int64)
        for axis in range(4):
            box[axis] = 1 + read_varint(reader, shape[axis] - 1)
        bits.fill(_read_value(reader, bits))
        content = np.empty(box[0] * box[1] * box[2] * box[3], bits.dtype)
        _decode_box(reader, four_axes(box), how, decode, content)
        restore_margins(content, box, shape, bits)
    if how.exact and remaining(reader):
        raise CorruptDataError("the chunk is damaged: a tile has bytes left over")


@compilable
def _read_value(reader: Reader, bits: Array) -> Array:
    value: Array = read_bytes(reader, bits.itemsize).copy().view(bits.dtype)[0]
    return value


@compilable
def _decode_box(reader: Reader, shape: Shape, how: Decoding, decode: Decoder, bits: Array) -> None:
    layers = read_varint(reader, MOST_LAYERS)
    if layers:
        masks = read_masks(reader, layers, shape, bits)
        if leaves_cells(masks.missing):
            decode(reader, shape, masks.missing, how.is_float, bits)
        apply_masks(masks, bits)
    else:
        decode(reader, shape, np.empty(0, np.uint8), how.is_float, bits)
    if how.exact:
        apply_patches(read_patches(reader, len(bits)), bits)
