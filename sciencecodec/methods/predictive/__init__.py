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
from ...sampling import sample_places, sorted_sample
from ...tile import Tile
from ...tiling import Shape
from ...transforms import celsius, lattice, logarithmic, repeats
from ...transforms.hidden_grid import find_grid
from ...transforms.patches import NO_PLACES, write_patches
from ...transforms.rounding import round_within
from . import floats, grids
from .keys import read_keys, write_direct, write_keys

_INTEGERS, _EXTENDED, _GRID, _LOGARITHMIC, _LATTICE = range(5)
# These come before a mapping, in this order, if they apply.
_IN_KELVIN, _WITHOUT_REPEATS = 5, 6

_FINE_LATTICE = 1 << 14  # Steps in a tile's range from which the data's own grid may be coarser.
_NEARLY_EXACT = 0.03  # The share of patches up to which a grid beats histogram packing.
_MANY_LEVELS = 1 / 8  # As a share of the cells. So many make a histogram's table dear.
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
        if not bound.lossy and (zero := celsius.find_zero(tile.sample)) is not None:
            return _encode_in_kelvin(writer, tile, zero)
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
    if float(tile.sample[-1]) - float(tile.sample[0]) > _FINE_LATTICE * step:
        own = find_grid(tile)
        if own is not None and own.steps.min() / own.divisor > step:
            placed = grids.place_exactly(tile, own)
            if len(placed.missed) < _NEARLY_EXACT * len(tile.values):
                writer.write_varint(_GRID)
                grids.write_placed(writer, tile, placed)
                return None
    reach = lattice.reach_around(step, tile.sample, tile.bound.limits, tile.bound.sentinels)
    if reach and tile.settings.needs_write_once and (centred := grids.centred_lattice(tile, step)):
        writer.write_varint(_GRID)
        grids.write_placed(writer, tile, placed := grids.place(tile, centred))
        return placed.decoded
    if reach and (coded := grids.code_on_lattice(tile, reach)):
        writer.write_varint(_LATTICE)
        writer.extend(coded)
        return None
    writer.write_varint(_GRID)
    if reach and (keys := lattice.near_keys(tile.values, tile.missing, reach)) is not None:
        grids.write_on_grid(writer, tile, lattice.uniform_grid(step), keys)
        write_patches(writer, NO_PLACES, NO_PLACES)
        return None
    clip = lattice.clip_range(tile.bound.limits, tile.bound.absolute, 0.0)
    placed = grids.place(tile, lattice.uniform_grid(step, clip=clip))
    grids.write_placed(writer, tile, placed)
    return placed.decoded


def _encode_in_kelvin(writer: Writer, tile: Tile, zero: int) -> Array:
    kelvin, sample = celsius.in_kelvin(tile.values, zero), celsius.in_kelvin(tile.sample, zero)
    writer.write_varint(_IN_KELVIN, zero)
    _encode_floats_exactly(writer, replace(tile, values=read_only(kelvin), sample=sample))
    celsius.shift_back(kelvin, zero)
    return kelvin


def _encode_floats_exactly(writer: Writer, tile: Tile) -> None:
    grid = find_grid(tile) if tile.values.itemsize > 2 else None
    placed, is_enough = None, False
    if grid is not None:
        step = float(np.exp(np.log(grid.steps).mean())) / grid.divisor
        if (saved := _bits_below(step, tile)) > 0.5:
            placed = grids.place_exactly(tile, grid)
            cells = len(tile.values) - np.count_nonzero(tile.missing)
            patched = len(placed.missed) / cells
            levels = (float(tile.sample[-1]) - float(tile.sample[0])) / step
            is_enough = bool(patched < _NEARLY_EXACT or levels > _MANY_LEVELS * cells)
            placed = placed if saved > patched * _BITS_PER_PATCH else None
    packed = None
    if placed is None or not is_enough or tile.settings.pack_histogram:
        packed = floats.packed_floats(tile)
    if placed is not None and packed is None:
        writer.write_varint(_GRID)
        grids.write_placed(writer, tile, placed)
        return
    if (
        packed
        and len(packed[0]) > _MANY_LEVELS * len(tile.values)
        and not tile.settings.pack_histogram
    ):
        distances = repeats.find_distances(packed[1], len(packed[0]), tile.missing)
        if repeats.are_regular(distances, sample_places(len(distances), 2048)):
            writer.write_varint(_WITHOUT_REPEATS)
            write_keys(writer, distances, tile)
            tile, packed = tile.without(repeats.skipped_cells(distances, tile.missing)), None
    if packed is None and floats.serve_as_keys(tile):
        writer.write_varint(_INTEGERS)
        write_direct(writer, tile.values.view(np.int32), tile)
        return
    writer.write_varint(_EXTENDED)
    floats.write_extended(writer, tile, packed)


@compilable
def decode(reader: Reader, shape: Shape, missing: Array, is_float: bool, bits: Array) -> None:
    mapping, zero, distances = read_varint(reader, _WITHOUT_REPEATS), -1, np.empty(0, np.int32)
    if mapping == _IN_KELVIN and is_float and bits.itemsize == 4:
        zero, mapping = read_varint(reader, 1), read_varint(reader, _WITHOUT_REPEATS)
    if mapping == _WITHOUT_REPEATS:
        distances = np.empty(len(bits), np.int32)
        read_keys(reader, shape, missing, distances)
        missing, mapping = (
            repeats.skipped_cells(distances, missing),
            read_varint(reader, _LOGARITHMIC),
        )
    _decode_mapped(reader, mapping, shape, missing, is_float, bits)
    if len(distances):
        repeats.copy_repeats(distances, bits)
    if zero >= 0:
        celsius.shift_back(bits.view(np.uint8).view(np.float32), zero)


@compilable
def _decode_mapped(
    reader: Reader, mapping: int, shape: Shape, missing: Array, is_float: bool, bits: Array
) -> None:
    if mapping == _LATTICE and is_float and bits.itemsize == 4:
        grids.read_on_lattice(reader, shape, missing, bits)
    elif mapping == _INTEGERS:
        read_keys(reader, shape, missing, bits)
    elif mapping == _EXTENDED and is_float and bits.itemsize > 1:
        floats.read_extended(reader, shape, missing, bits)
    elif not is_float or bits.itemsize < 4 or mapping > _LOGARITHMIC:
        raise CorruptDataError("the chunk is damaged: its mapping does not suit its dtype")
    elif mapping == _GRID:
        grids.read_placed(reader, shape, missing, bits)
    else:
        floats.read_logarithmic(reader, shape, missing, bits)
