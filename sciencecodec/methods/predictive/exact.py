"""Values bit for bit, under the mapping that suits them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...coders.stream import Writer, smaller
from ...elements import read_only
from ...jit import Array
from ...sampling import sample_places
from ...tile import Tile
from ...transforms import celsius, repeats
from ...transforms.hidden_grid import find_grid
from . import floats, grids, mappings
from .grids import bits_below
from .keys import write_keys
from .second_tries import try_unfitted

_MANY_LEVELS = 1 / 8  # As a share of the cells. So many make a histogram's table dear.
_BITS_PER_PATCH = 6
_DEAR_PATCHES = 0.2  # As a share of the bytes. With more, the values are also coded off the grid.
_SAMPLED_PATCHES = 256
_ROUNDING_BITS = 8  # A change of no more bits mends a rounding.
_FEW_PATCHES = 16


class _Gridded(NamedTuple):
    mapping: int
    placed: grids.Placed
    is_enough: bool  # Whether histogram packing need not be considered.


def encode_exactly(writer: Writer, tile: Tile) -> Array | None:
    """Returns the decoded values if some may need a patch, which is never so under a bound."""
    best = Writer()
    decoded = _encode_fitted(best, tile)
    if tile.settings.format_version > 1 and (unfitted := try_unfitted(tile, best.nbytes)):
        best, decoded = unfitted, None
    writer.extend(best)
    return decoded


def _encode_fitted(writer: Writer, tile: Tile) -> Array | None:
    """Code the values as keys for a fitted predictor."""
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
    gridded = _on_own_grid(tile)
    packed = None
    if gridded is None or not gridded.is_enough or tile.settings.pack_histogram:
        packed = floats.packed_floats(tile)
    if gridded is None or packed:
        _encode_off_grid(writer, tile, packed)
        return
    best = Writer()
    best.write_varint(gridded.mapping)
    grids.write_placed(best, tile, gridded.placed)
    if _patch_bits(gridded.placed) > _DEAR_PATCHES * 8 * best.nbytes:
        _encode_off_grid(rival := Writer(), tile, floats.packed_floats(tile))
        best = smaller(best, rival)
    writer.extend(best)


def _on_own_grid(tile: Tile) -> _Gridded | None:
    """The values on the grid that they were unpacked from, if it saves more than patches cost."""
    grid = find_grid(tile) if tile.values.itemsize > 2 else None
    if grid is None:
        return None
    step = float(np.exp(np.log(grid.steps).mean())) / grid.divisor
    if not (saved := bits_below(step, tile)) > 0.5:
        return None
    mapping, placed = mappings.GRID, grids.place_exactly(tile, grid)
    may_multiply = tile.settings.format_version > 1 and tile.values.itemsize == 8
    may_multiply &= len(placed.missed) > _FEW_PATCHES
    if may_multiply and (products := grids.place_as_products(tile, placed)):
        mapping, placed = mappings.PRODUCT_GRID, products
    cells = len(tile.values) - np.count_nonzero(tile.missing)
    patched = len(placed.missed) / cells
    levels = (float(tile.sample[-1]) - float(tile.sample[0])) / step
    is_enough = bool(patched < grids.NEARLY_EXACT or levels > _MANY_LEVELS * cells)
    return _Gridded(mapping, placed, is_enough) if saved > patched * _BITS_PER_PATCH else None


def _patch_bits(placed: grids.Placed) -> float:
    """About how many bits the patches take that mend more than a rounding."""
    if not len(placed.missed):
        return 0.0
    changes = placed.changes[:: 1 + len(placed.missed) // _SAMPLED_PATCHES]
    lengths = np.frexp(changes.view(f"i{changes.itemsize}"))[1]
    costs = np.where(lengths > _ROUNDING_BITS, lengths + _BITS_PER_PATCH, 0)
    return len(placed.missed) * float(costs.mean())


def _encode_off_grid(writer: Writer, tile: Tile, packed: tuple[Array, Array] | None) -> None:
    """Code floats by their bit patterns, or by the ranks of those if they are `packed`."""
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
    if packed:
        floats.write_packed_floats(writer, tile, packed)
    else:
        floats.write_floats(writer, tile)
