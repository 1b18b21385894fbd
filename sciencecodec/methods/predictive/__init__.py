"""The predictive method: map values to integer keys, predict each from its neighbours, code the rest.

This module picks the mapping. `keys` turns keys into int32 fields, and `field` codes those.
"""

import math
from dataclasses import replace

import numpy as np

from ...bounds import find_misses
from ...coders.bitmap import read_bitmap, write_bitmap
from ...coders.stream import Reader, Writer, read_block, read_varint
from ...elements import bits_of, read_only
from ...errors import CorruptDataError
from ...jit import Array, compilable
from ...sampling import corner_places
from ...tile import Tile
from ...tiling import Shape
from ...transforms import extended, histogram, lattice, logarithmic
from ...transforms.hidden_grid import find_grid
from ...transforms.rounding import round_within
from .field import read_field, write_field
from .keys import packed_keys, read_keys, write_keys, write_packed
from .plane_grids import from_common_scale, gains_of, through_one_point, to_common_scale

_INTEGERS, _EXTENDED, _GRID, _WIDE_GRID, _SCALED_GRID, _LOGARITHMIC = range(6)

_FINE_LATTICE = 1 << 14  # Steps in a tile's range from which the data's own grid may be coarser.
_NEARLY_EXACT = 0.03  # The share of patches up to which a grid beats histogram packing.
_BITS_PER_PATCH = 6


def encode(writer: Writer, tile: Tile) -> Array | None:
    has_grids = tile.values.dtype.kind == "f" and tile.values.itemsize > 2
    if has_grids and tile.bound.absolute and _bits_saved(tile, 2 * tile.bound.absolute) > 1:
        return _encode_absolute(writer, tile)
    if has_grids and (levels := logarithmic.levels_for(tile.bound.relative, tile.values.dtype)):
        return _encode_relative(writer, tile, levels)
    if has_grids or not tile.bound.lossy:
        return _encode_exact(writer, tile)
    rounded = round_within(tile.values, tile.bound)
    if rounded.dtype.kind == "f":
        np.putmask(rounded, ~np.isfinite(rounded), tile.values)
    _encode_exact(writer, replace(tile, values=read_only(rounded)))
    return rounded


def _bits_saved(tile: Tile, step: float) -> float:
    """How many bits of a typical value lie below `step`. Zeros have none to save."""
    sample = tile.sample[:: 1 + len(tile.sample) // 128]
    exponents = np.frexp(sample[sample != 0])[1]
    if not 1e-290 < step:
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
            grid, keys, decoded = _on_grid(tile, own)
            if (bits_of(decoded) == bits_of(tile.values))[_present(tile)].all():
                _write_on_grid(writer, tile, grid, keys)
                return None
    clip = lattice.clip_range(tile.bound.limits, tile.bound.absolute, 0.0)
    grid, keys, decoded = _on_grid(tile, lattice.uniform_grid(step, clip=clip))
    _write_on_grid(writer, tile, grid, keys)
    return decoded


def _present(tile: Tile) -> Array | slice:
    return tile.missing == 0 if len(tile.missing) else slice(None)
