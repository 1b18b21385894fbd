"""Floats within an absolute bound, as keys on its lattice."""

from ...coders.stream import Writer
from ...jit import Array
from ...tile import Tile
from ...transforms import lattice
from ...transforms.hidden_grid import find_grid
from ...transforms.patches import NO_PLACES, write_patches
from . import grids, mappings
from .grids import bits_below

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
    reach = lattice.reach_around(step, tile.sample, tile.bound.limits, tile.bound.sentinels)
    if reach and tile.settings.needs_write_once and (centred := grids.centred_lattice(tile, step)):
        writer.write_varint(mappings.GRID)
        grids.write_placed(writer, tile, placed := grids.place(tile, centred))
        return placed.decoded
    if reach and (coded := grids.code_on_lattice(tile, reach)):
        writer.write_varint(mappings.LATTICE)
        writer.extend(coded)
        return None
    writer.write_varint(mappings.GRID)
    if reach and (keys := lattice.near_keys(tile.values, tile.missing, reach)) is not None:
        grids.write_on_grid(writer, tile, lattice.uniform_grid(step), keys)
        write_patches(writer, NO_PLACES, NO_PLACES)
        return None
    clip = lattice.clip_range(tile.bound.limits, tile.bound.absolute, 0.0)
    placed = grids.place(tile, lattice.uniform_grid(step, clip=clip))
    grids.write_placed(writer, tile, placed)
    return placed.decoded
