"""Floats within an absolute bound, as keys on its lattice."""

import numpy as np

from ...coders.stream import Writer
from ...elements import bits_of
from ...jit import Array
from ...tile import Tile
from ...transforms import lattice
from ...transforms.hidden_grid import find_grid
from ...transforms.marks import marks_for
from . import grids, mappings
from .grids import bits_below
from .marked import encode_marked

_FINE_LATTICE = 1 << 14  # Steps in a tile's range from which the data's own grid may be coarser.


def is_coarse(step: float, tile: Tile) -> bool:
    largest = max(-float(tile.sample[0]), float(tile.sample[-1]), 1e-30)
    return step > largest * 2.0**-20 or bits_below(step, tile) > 1


def encode_absolute(writer: Writer, tile: Tile) -> Array | None:
    step = lattice.lattice_step(tile.bound.absolute)
    if float(tile.sample[-1]) - float(tile.sample[0]) > _FINE_LATTICE * step:
        own = find_grid(tile)
        if own is not None and own.steps.min() / own.divisor > step:
            placed = grids.place_exactly(tile, own)
            if len(placed.missed) < grids.NEARLY_EXACT * len(tile.values):
                writer.write_varint(mappings.GRID)
                grids.write_placed(writer, tile, placed)
                return None
    if tile.bound.marked and (marks := marks_for(tile.bound.absolute, tile.values.itemsize)):
        return encode_marked(writer, tile, marks)
    reach = lattice.reach_around(step, tile.sample, tile.bound.limits, tile.bound.sentinels)
    grid = grids.centred_lattice(tile, step) if reach and tile.settings.needs_write_once else None
    if reach and not grid and (coded := grids.code_in_reach(tile, reach)):
        writer.extend(coded)
        return None
    clip = lattice.clip_range(tile.bound.limits, tile.bound.absolute, 0.0)
    grid = grid or lattice.uniform_grid(step, clip=clip)
    keys, decoded = lattice.to_keys(tile.values, tile.missing, grid), np.empty_like(tile.values)
    lattice.from_keys(keys, grid, bits_of(decoded))
    writer.write_varint(mappings.GRID)
    grids.write_placed(writer, tile, grids.Placed(grid, keys))
    return decoded
