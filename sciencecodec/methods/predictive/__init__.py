"""The predictive method: map values to integer keys, predict each key, and code what is left.

This module picks the mapping. `keys` turns keys into int32 fields, and `field` codes those.
"""

import math
from dataclasses import replace

import numpy as np

from ...coders.stream import Reader, Writer, read_varint
from ...elements import read_only
from ...errors import CorruptDataError
from ...jit import Array, compilable
from ...sampling import sorted_sample
from ...tile import Tile
from ...tiling import Shape
from ...transforms import lattice, logarithmic
from ...transforms.hidden_grid import find_grid
from ...transforms.patches import NO_PLACES, write_patches
from ...transforms.rounding import round_within
from . import floats, grids
from .keys import read_keys, write_keys

_INTEGERS, _EXTENDED, _GRID, _LOGARITHMIC = range(4)

_FINE_LATTICE = 1 << 14  # Steps in a tile's range from which the data's own grid may be coarser.
_NEARLY_EXACT = 0.03  # The share of patches up to which a grid beats histogram packing.
_BITS_PER_PATCH = 6


def encode(writer: Writer, tile: Tile) -> Array | None:
    bound, dtype = tile.bound, tile.values.dtype
    has_lattices = dtype.kind == "f" and dtype.itemsize > 2
    if has_lattices and bound.absolute and _is_coarse(2 * bound.absolute, tile):
        return _encode_absolute(writer, tile)
    if has_lattices and (levels := logarithmic.levels_for(bound.relative, dtype)):
        writer.write_varint(_LOGARITHMIC)
        return floats.write_logarithmic(writer, tile, levels)
    rounded = None
    if bound.noise or (bound.lossy and not has_lattices):
        rounded = round_within(tile.values, bound)
        tile = replace(tile, values=read_only(rounded), sample=sorted_sample(rounded, tile.missing))
    if dtype.kind == "f":
        _encode_floats_exactly(writer, tile)
    else:
        writer.write_varint(_INTEGERS)
        write_keys(writer, tile.values.astype(np.int64 if dtype.itemsize == 8 else np.int32), tile)
    return rounded


def _is_coarse(step: float, tile: Tile) -> bool:
    largest = max(-float(tile.sample[0]), float(tile.sample[-1]), 1e-30)
    return step > largest * 2.0**-20 or _bits_below(step, tile) > 1


def _bits_below(step: float, tile: Tile) -> float:
    """How many bits of a typical value lie below `step`. Zeros have none to save."""
    sample = tile.sample[:: 1 + len(tile.sample) // 128]
    exponents = np.frexp(sample[sample != 0])[1]
    if not step > 1e-290:
        return -math.inf
    if not len(exponents):
        return math.inf
    last_place = float(exponents.sum()) / len(exponents) - np.finfo(sample.dtype).nmant - 1
    return math.log2(step) - last_place


def _encode_absolute(writer: Writer, tile: Tile) -> Array | None:
    step = lattice.lattice_step(tile.bound.absolute)
    writer.write_varint(_GRID)
    if float(tile.sample[-1]) - float(tile.sample[0]) > _FINE_LATTICE * step:
        own = find_grid(tile)
        if own is not None and own.steps.min() / own.divisor > step:
            placed = grids.place_exactly(tile, own)
            if len(placed.missed) < _NEARLY_EXACT * len(tile.values):
                grids.write_placed(writer, tile, placed)
                return None
    near = lattice.near_keys(tile.values, tile.missing, step)
    if near and tile.bound.only_limits_error(*near[1:]):
        grids.write_on_grid(writer, tile, lattice.uniform_grid(step), near[0])
        write_patches(writer, NO_PLACES, NO_PLACES)
        return None
    clip = lattice.clip_range(tile.bound.limits, tile.bound.absolute, 0.0)
    placed = grids.place(tile, lattice.uniform_grid(step, clip=clip))
    grids.write_placed(writer, tile, placed)
    return placed.decoded


def _encode_floats_exactly(writer: Writer, tile: Tile) -> None:
    grid = find_grid(tile) if tile.values.itemsize > 2 else None
    placed, patched, gain = None, 1.0, 0.0
    if grid is not None:
        saved = _bits_below(float(np.exp(np.log(grid.steps).mean())) / grid.divisor, tile)
        if saved > 0.5:
            placed = grids.place_exactly(tile, grid)
            patched = len(placed.missed) / (len(tile.values) - np.count_nonzero(tile.missing))
            gain = saved - patched * _BITS_PER_PATCH
    wants_grid = gain > 0 and patched < _NEARLY_EXACT and not tile.settings.pack_histogram
    packed = None if wants_grid else floats.packed_floats(tile)
    if placed is not None and packed is None and gain > 0:
        writer.write_varint(_GRID)
        grids.write_placed(writer, tile, placed)
    else:
        writer.write_varint(_EXTENDED)
        floats.write_extended(writer, tile, packed)


@compilable
def decode(reader: Reader, shape: Shape, missing: Array, is_float: bool, bits: Array) -> None:
    mapping = read_varint(reader, _LOGARITHMIC)
    if mapping == _INTEGERS:
        read_keys(reader, shape, missing, bits)
    elif mapping == _EXTENDED and is_float and bits.itemsize > 1:
        floats.read_extended(reader, shape, missing, bits)
    elif not is_float or bits.itemsize < 4:
        raise CorruptDataError("the chunk is damaged: its mapping does not suit its dtype")
    elif mapping == _GRID:
        grids.read_placed(reader, shape, missing, bits)
    else:
        floats.read_logarithmic(reader, shape, missing, bits)
