"""Code values losslessly, under the mapping that suits them."""

import numpy as np

from ...coders.stream import Writer, smaller
from ...jit import Array, compilable, kernel
from ...jit.lanes import bit_length, keep_loops
from ...transforms import celsius, histogram, repeats
from ...transforms.even_grid import Grid
from ...transforms.hidden_grid import find_grid
from ...transforms.histogram import Ranked
from ...values.dtypes import FLOAT, bits_of, read_only
from ...values.options import ALWAYS
from ...values.patterns import as_keys
from ...values.sampling import sample_places
from ...values.tile import Tile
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


@compilable
def encode_exactly(writer: Writer, tile: Tile) -> Array:
    """Code a tile losslessly: by a fitted predictor, or as labels or differences if smaller.

    Returns `tile.checked`, or the decoded bit patterns if some may need a patch, which is never so
    under a bound.
    """
    fitted = Writer()
    decoded = _encode_fitted(fitted, tile)
    unfitted = try_unfitted(tile, fitted.nbytes)
    writer.extend(unfitted if unfitted.nbytes else fitted)
    return tile.checked if unfitted.nbytes else decoded


@compilable
def _encode_fitted(writer: Writer, tile: Tile) -> Array:
    """Code the values as keys for a fitted predictor."""
    if tile.bits.itemsize == 1 or tile.bound.kind != FLOAT:
        writer.write_varint(mappings.INTEGERS)
        write_keys(writer, as_keys(tile.bits, tile.bound.kind), tile.outline)
    elif tile.bits.itemsize == 2:
        _encode_off_grid(writer, tile, floats.ranked_floats(tile))
    else:
        if tile.bits.itemsize == 4 and not tile.bound.lossy:
            zero = celsius.find_zero(tile.sample)
            if zero >= 0:
                return _encode_in_kelvin(writer, tile, zero)
        _encode_wide_floats(writer, tile)
    return tile.checked


@compilable
def _encode_in_kelvin(writer: Writer, tile: Tile, zero: int) -> Array:
    """Code Celsius values as the kelvin that they came from; return the decoded bit patterns."""
    kelvin, sample = celsius.in_kelvin(tile.values, zero), celsius.in_kelvin(tile.sample, zero)
    writer.write_varint(mappings.IN_KELVIN, zero)
    _encode_wide_floats(writer, tile.holding(read_only(bits_of(kelvin)), bits_of(sample)))
    celsius.shift_back(kelvin, zero)
    return bits_of(kelvin)


@compilable
def _encode_wide_floats(writer: Writer, tile: Tile) -> None:
    """Code float32 or float64 values on a hidden grid if one pays, or else off it."""
    grid = find_grid(tile)
    if not len(grid.steps) or not _write_on_grid(writer, tile, grid):
        _encode_off_grid(writer, tile, floats.ranked_floats(tile))


@compilable
def _write_on_grid(writer: Writer, tile: Tile, grid: Grid) -> bool:
    """Code values that were unpacked from a grid, if that saves more than its patches cost.

    Returns whether it wrote anything. Ranks or bit patterns may still take the grid's place.
    """
    step = float(np.exp(np.log(grid.steps).sum() / len(grid.steps))) / grid.divisor
    saved = bits_below(step, tile)
    if not saved > 0.5:
        return False
    mapping, placed = mappings.GRID, grids.place_exactly(tile, grid)
    if tile.bits.itemsize == 8 and len(placed.missed) > _FEW_PATCHES:
        products = grids.place_as_products(tile, placed)
        if len(products.missed) < len(placed.missed):
            mapping, placed = mappings.PRODUCT_GRID, products
    cells, levels = tile.present, (tile.ends[1] - tile.ends[0]) / step
    patched = len(placed.missed) / cells
    if not saved > patched * _BITS_PER_PATCH:
        return False
    is_enough = patched < grids.NEARLY_EXACT or levels > _MANY_LEVELS * cells
    may_rank = tile.options.ranking == ALWAYS or not is_enough
    ranked = floats.ranked_floats(tile) if may_rank else histogram.unranked()
    if len(ranked.levels):
        _encode_off_grid(writer, tile, ranked)
        return True
    best = Writer()
    best.write_varint(mapping)
    grids.write_placed(best, tile.outline, placed)
    if len(placed.missed) and _patch_bits(placed.changes) > _DEAR_PATCHES * 8 * best.nbytes:
        rival = Writer()
        _encode_off_grid(rival, tile, floats.ranked_floats(tile))
        best = smaller(best, rival)
    writer.extend(best)
    return True


@kernel
def _patch_bits(changes: Array) -> float:
    """Estimate the bits taken by those patches that mend more than a rounding."""
    keep_loops()
    bits = seen = 0
    for index in range(0, len(changes), 1 + len(changes) // _SAMPLED_PATCHES):
        length = bit_length(abs(changes[index]))
        bits, seen = bits + (length + _BITS_PER_PATCH if length > _ROUNDING_BITS else 0), seen + 1
    return len(changes) * bits / seen


@compilable
def _encode_off_grid(writer: Writer, tile: Tile, ranked: Ranked) -> None:
    """Code floats by their bit patterns, or by the ranks of those if they are `ranked`."""
    levels = len(ranked.levels)
    if levels > _MANY_LEVELS * len(tile.bits) and tile.options.ranking != ALWAYS:
        distances = repeats.find_distances(ranked.ranks, levels, tile.missing)
        if repeats.are_regular(distances, sample_places(len(distances), 2048)):
            writer.write_varint(mappings.WITHOUT_REPEATS)
            write_keys(writer, distances, tile.outline)
            floats.write_floats(
                writer, tile.without(repeats.skipped_cells(distances, tile.missing))
            )
            return
    if levels:
        floats.write_ranked_floats(writer, ranked, tile.outline)
    else:
        floats.write_floats(writer, tile)
