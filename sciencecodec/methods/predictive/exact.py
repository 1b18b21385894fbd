"""Values bit for bit, under the mapping that suits them."""

from dataclasses import replace

import numpy as np

from ...coders.stream import Writer
from ...elements import read_only
from ...jit import Array
from ...sampling import sample_places
from ...tile import Tile
from ...transforms import celsius, repeats
from ...transforms.hidden_grid import find_grid
from . import floats, grids, mappings
from .grids import bits_below
from .keys import write_direct, write_keys

_MANY_LEVELS = 1 / 8  # As a share of the cells. So many make a histogram's table dear.
_BITS_PER_PATCH = 6


def encode_exactly(writer: Writer, tile: Tile) -> Array | None:
    """Returns the decoded values if some may need a patch, which is never so under a bound."""
    dtype = tile.values.dtype
    if dtype.kind != "f":
        writer.write_varint(mappings.INTEGERS)
        write_keys(writer, tile.values.astype(np.int64 if dtype.itemsize == 8 else np.int32), tile)
    elif not tile.bound.lossy and (zero := celsius.find_zero(tile.sample)) is not None:
        return _encode_in_kelvin(writer, tile, zero)
    else:
        _encode_floats_exactly(writer, tile)
    return None


def _encode_in_kelvin(writer: Writer, tile: Tile, zero: int) -> Array:
    kelvin, sample = celsius.in_kelvin(tile.values, zero), celsius.in_kelvin(tile.sample, zero)
    writer.write_varint(mappings.IN_KELVIN, zero)
    _encode_floats_exactly(writer, replace(tile, values=read_only(kelvin), sample=sample))
    celsius.shift_back(kelvin, zero)
    return kelvin


def _encode_floats_exactly(writer: Writer, tile: Tile) -> None:
    grid = find_grid(tile) if tile.values.itemsize > 2 else None
    placed, is_enough = None, False
    if grid is not None:
        step = float(np.exp(np.log(grid.steps).mean())) / grid.divisor
        if (saved := bits_below(step, tile)) > 0.5:
            placed = grids.place_exactly(tile, grid)
            cells = len(tile.values) - np.count_nonzero(tile.missing)
            patched = len(placed.missed) / cells
            levels = (float(tile.sample[-1]) - float(tile.sample[0])) / step
            is_enough = bool(patched < grids.NEARLY_EXACT or levels > _MANY_LEVELS * cells)
            placed = placed if saved > patched * _BITS_PER_PATCH else None
    packed = None
    if placed is None or not is_enough or tile.settings.pack_histogram:
        packed = floats.packed_floats(tile)
    if placed is not None and packed is None:
        writer.write_varint(mappings.GRID)
        grids.write_placed(writer, tile, placed)
        return
    if (
        packed
        and len(packed[0]) > _MANY_LEVELS * len(tile.values)
        and not tile.settings.pack_histogram
    ):
        distances = repeats.find_distances(packed[1], len(packed[0]), tile.missing)
        if repeats.are_regular(distances, sample_places(len(distances), 2048)):
            writer.write_varint(mappings.WITHOUT_REPEATS)
            write_keys(writer, distances, tile)
            tile, packed = tile.without(repeats.skipped_cells(distances, tile.missing)), None
    if packed is None and floats.serve_as_keys(tile):
        writer.write_varint(mappings.INTEGERS)
        write_direct(writer, tile.values.view(np.int32), tile)
        return
    writer.write_varint(mappings.EXTENDED)
    floats.write_extended(writer, tile, packed)
