"""Floats as keys that follow their exponents: exactly, or within a relative bound."""

import numpy as np

from ...coders.bitmap import read_bitmap, write_bitmap
from ...coders.stream import Reader, Writer, read_varint, view_block
from ...elements import bits_of
from ...jit import Array, as_signed, compilable, signed_type
from ...sampling import rough_bits
from ...tile import Tile
from ...tiling import Shape
from ...transforms import extended, lattice, logarithmic
from . import mappings
from .keys import packed_keys, read_keys, write_direct, write_keys, write_packed

_CLOSE_PATTERNS = 1 << 29
# By effort and itemsize, the bits that extended integers must save. A wide pattern is two fields.
_WORTH_RAW_BITS = {("fast", 4): 0.5, ("fast", 8): -0.5, ("default", 4): 0.1}


def packed_floats(tile: Tile) -> tuple[Array, Array] | None:
    """The distinct values as whole keys, and each cell's rank, if so few occur that it pays."""

    def whole_keys() -> Array:
        bits = bits_of(tile.values)
        return extended.to_keys(bits, tile.missing, extended.WHOLE_KEYS, signed_type(bits))[0]

    return packed_keys(whole_keys, tile.sample.view(f"i{tile.sample.itemsize}"), tile)


def _serve_as_keys(tile: Tile) -> bool:
    """Whether float32 bit patterns will do as they are, which saves a pass each way.

    Within an octave they are as linear as keys. For speed it is enough that they share a sign.
    """
    if tile.values.itemsize != 4:
        return False
    bits, shared = tile.sample.view(np.int32), 31 if tile.settings.effort == "fast" else 23
    return bool(bits[0] >> shared == bits[-1] >> shared and np.bitwise_or.reduce(bits) & 1)


def _differ_in_last_places(tile: Tile) -> bool:
    """Whether float64 bit patterns lie so close that one field holds them, with no raw bits."""
    if tile.values.itemsize != 8:
        return False
    bits = tile.sample.view(np.int64)
    return 0 < abs(int(bits[-1]) - int(bits[0])) < _CLOSE_PATTERNS


def write_packed_floats(writer: Writer, tile: Tile, packed: tuple[Array, Array]) -> None:
    writer.write_varint(mappings.EXTENDED)
    extended.write_split(writer, extended.WHOLE_KEYS)
    writer.write_varint(0)
    write_packed(writer, *packed, tile)


def write_floats(writer: Writer, tile: Tile) -> None:
    """Write a mapping, and the values by their bit patterns or as extended integers."""
    bits = bits_of(tile.values)
    split = None if _serve_as_keys(tile) or _differ_in_last_places(tile) else _choose_split(tile)
    if split is None:
        writer.write_varint(mappings.INTEGERS)
        write = write_direct if bits.itemsize == 4 else write_keys
        write(writer, bits.view(signed_type(bits)), tile)
        return
    keys, raw = extended.to_keys(bits, tile.missing, split, np.int32)
    writer.write_varint(mappings.EXTENDED)
    extended.write_split(writer, split)
    writer.write_block(raw)
    write_direct(writer, keys, tile)


def _choose_split(tile: Tile) -> extended.Split | None:
    """Return nothing if the bit patterns, which are quicker, do about as well."""
    bits = bits_of(tile.values)
    split, cost = extended.choose_split(bits, tile.missing, tile.corners)
    margin = _WORTH_RAW_BITS.get((tile.settings.effort, bits.itemsize))
    if margin is None or split.zeros:
        return split
    patterns: Array = bits.view(signed_type(bits)).take(tile.corners)
    return None if rough_bits(patterns >> 2) < cost + margin else split


@compilable
def read_extended(reader: Reader, shape: Shape, missing: Array, bits: Array) -> None:
    split = extended.read_split(reader, bits.itemsize)
    raw = view_block(reader)
    keys = as_signed(bits)
    read_keys(reader, shape, missing, keys)
    extended.from_keys(keys, raw, missing, split, bits)


def write_logarithmic(writer: Writer, tile: Tile, levels: int) -> Array:
    """Returns the decoded values."""
    with np.errstate(invalid="ignore"):
        negative, zero = np.signbit(tile.values).view(np.uint8), (tile.values == 0).view(np.uint8)
    skipped = zero | tile.missing if len(tile.missing) else zero
    keys = logarithmic.to_keys(tile.values, skipped, levels)
    clip = lattice.clip_range(tile.bound.limits, 0.0, tile.bound.relative)
    writer.write_varint(levels - 1)
    lattice.write_clip(writer, clip)
    write_bitmap(writer, negative, tile.shape)
    write_bitmap(writer, zero, tile.shape)
    if not skipped.all():
        write_keys(writer, keys, tile.without(skipped))
    decoded = np.empty_like(tile.values)
    logarithmic.from_keys(keys, negative, zero, levels, clip, bits_of(decoded))
    return decoded


@compilable
def read_logarithmic(reader: Reader, shape: Shape, missing: Array, bits: Array) -> None:
    levels = 1 + read_varint(reader, logarithmic.MOST_LEVELS)
    clip = lattice.read_clip(reader)
    negative = read_bitmap(reader, shape)
    zero = read_bitmap(reader, shape)
    skipped = zero | missing if len(missing) else zero
    keys = np.zeros(len(bits), np.int64)
    if not skipped.all():
        read_keys(reader, shape, skipped, keys)
    logarithmic.from_keys(keys, negative, zero, levels, clip, bits)
