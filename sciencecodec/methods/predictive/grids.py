"""Floats as keys on a grid: the lattice of a bound, or a grid found in the data.

Where each plane has a grid of its own, the keys are brought to one scale so that planes predict
each other.
"""

import math
from typing import NamedTuple

import numpy as np

from ...bounds import find_misses
from ...coders.stream import Reader, Writer, read_varint
from ...elements import bits_of, read_only
from ...errors import CorruptDataError
from ...jit import Array, compilable, kernel
from ...tile import Tile
from ...tiling import Shape
from ...transforms import lattice, product_grid
from ...transforms.lattice import Grid, Reach
from ...transforms.masks import NOTHING_MISSING
from ...transforms.patches import NO_PLACES, apply_patches, read_patches, write_patches
from . import mappings
from .field import NO_GAINS, read_field, write_field
from .keys import are_plain, read_keys, write_keys

NEARLY_EXACT = 0.03  # The share of patches up to which a grid beats histogram packing.

_FARTHEST_EXACT_KEY = 2.0**53  # Where misses are patched, any key that float64 holds will do.
_NARROW, _WIDE, _SCALED = range(3)

# With a gain of at least 2 and cells of at most 22 bits, float32 finds each key again exactly.
_SMALLEST_GAIN, _LARGEST_GAIN = 2, 2.0**64
_LARGEST_CELL = 1 << 22


class Placed(NamedTuple):
    grid: Grid
    keys: Array
    missed: Array = NO_PLACES  # The places to patch.
    changes: Array = NO_PLACES


def bits_below(step: float, tile: Tile) -> float:
    """How many bits of a typical value lie below `step`. Zeros have none to save."""
    sample = tile.sample[:: 1 + len(tile.sample) // 128]
    exponents = np.frexp(sample[sample != 0])[1]
    if not step > 1e-290:
        return -math.inf
    if not len(exponents):
        return math.inf
    last_place = float(exponents.sum()) / len(exponents) - np.finfo(sample.dtype).nmant - 1
    return math.log2(step) - last_place


def code_in_reach(tile: Tile, reach: Reach) -> Writer | None:
    """A mapping and its keys on a lattice through zero, unless some key is out of reach."""
    writer = Writer()
    if coded := _code_on_lattice(tile, reach):
        writer.write_varint(mappings.LATTICE)
        writer.extend(coded)
        return writer
    if (keys := lattice.near_keys(tile.values, tile.missing, reach)) is None:
        return None
    writer.write_varint(mappings.GRID)
    write_placed(writer, tile, Placed(lattice.uniform_grid(reach[0]), keys))
    return writer


def _code_on_lattice(tile: Tile, reach: Reach) -> Writer | None:
    """The short way for float32, unless some key is out of reach or the keys want packing."""
    if tile.values.itemsize != 4:
        return None
    sample = lattice.near_keys(read_only(tile.sample), NOTHING_MISSING, reach)
    if sample is None or not are_plain(sample, tile):
        return None
    writer = Writer()
    lattice.write_step(writer, reach[0])
    return (
        writer
        if write_field(writer, tile.values.view(np.int32), tile, sample, reach=reach)
        else None
    )


@compilable
def read_on_lattice(reader: Reader, shape: Shape, missing: Array, bits: Array) -> None:
    step = lattice.read_step(reader)
    read_field(reader, shape, missing, bits.view(np.uint8).view(np.int32), step, NO_GAINS.copy())


def centred_lattice(tile: Tile, step: float) -> Grid | None:
    """One that depends on the data, so only for `write_once`. It keeps to the tile's range."""
    if not (offset := lattice.centring_offset(tile.sample, step)):
        return None
    present = tile.values[tile.missing == 0] if len(tile.missing) else tile.values
    if not present.all():  # Zeros stay zero.
        return None
    clip = lattice.clip_range((present.min(), present.max()), tile.bound.absolute, 0.0)
    return Grid(np.array([offset]), np.array([step]), 1.0, clip)


def place_exactly(tile: Tile, grid: Grid) -> Placed:
    grid = _through_one_point(grid, float(tile.sample[len(tile.sample) // 2]))
    keys = lattice.to_keys(tile.values, tile.missing, grid, _FARTHEST_EXACT_KEY)
    return Placed(grid, keys, *lattice.find_strays(tile.values, tile.missing, keys, grid))


def place_as_products(tile: Tile, placed: Placed) -> Placed | None:
    """The same int32 keys on a product grid, if that misses fewer of the float64 values."""
    grid = product_grid.refit(tile.values, tile.missing, placed.keys, placed.grid)
    if grid is None:
        return None
    decoded = np.empty_like(tile.values)
    product_grid.from_keys(placed.keys, grid, bits_of(decoded))
    missed = find_misses(tile.values, decoded, tile.missing, tile.bound.lossless())
    if len(missed) >= len(placed.missed):
        return None
    return Placed(
        grid, placed.keys, missed, bits_of(tile.values)[missed] - bits_of(decoded)[missed]
    )


def write_placed(writer: Writer, tile: Tile, placed: Placed) -> None:
    lattice.write_grid(writer, grid := placed.grid)
    cells = None if tile.settings.effort == "fast" else _to_common_scale(placed.keys, grid)
    if cells is not None:
        writer.write_varint(_SCALED)
        write_field(writer, cells, tile, cells[:0], _gains_of(grid.steps))
    else:
        writer.write_varint(_NARROW if placed.keys.itemsize == 4 else _WIDE)
        write_keys(writer, placed.keys, tile)
    write_patches(writer, placed.missed, placed.changes)


@compilable
def read_placed(reader: Reader, shape: Shape, missing: Array, bits: Array) -> None:
    grid = lattice.read_grid(reader, shape[0] * shape[1])
    form = read_varint(reader, _SCALED)
    if form == _WIDE:
        wide_keys = np.empty(len(bits), np.int64)
        read_keys(reader, shape, missing, wide_keys)
        lattice.from_keys(wide_keys, grid, bits)
    else:
        lattice.from_keys(_read_narrow_keys(reader, shape, missing, grid, form, bits), grid, bits)
    apply_patches(read_patches(reader, len(bits)), bits)


@compilable
def read_on_product_grid(reader: Reader, shape: Shape, missing: Array, bits: Array) -> None:
    grid = lattice.read_grid(reader, shape[0] * shape[1])
    form = read_varint(reader, _SCALED)
    if form == _WIDE:
        raise CorruptDataError("the chunk is damaged: its keys are too wide for their grid")
    product_grid.from_keys(_read_narrow_keys(reader, shape, missing, grid, form, bits), grid, bits)
    apply_patches(read_patches(reader, len(bits)), bits)


@compilable
def _read_narrow_keys(
    reader: Reader, shape: Shape, missing: Array, grid: Grid, form: int, bits: Array
) -> Array:
    """Return them in the memory of `bits` if that has 32, which saves a trip through the cache."""
    keys = (
        bits.view(np.uint8).view(np.int32) if bits.itemsize == 4 else np.empty(len(bits), np.int32)
    )
    if form == _SCALED:
        if not grid.steps.max() / _LARGEST_GAIN < grid.steps.min():
            raise CorruptDataError("the chunk is damaged: its grids have no common scale")
        gains = _gains_of(grid.steps)
        read_field(reader, shape, missing, keys, 0.0, gains)
        _rescale(keys, gains, True)
    else:
        read_keys(reader, shape, missing, keys)
    return keys


def _through_one_point(grid: Grid, point: float) -> Grid:
    """The same grids, each with its key 0 as near `point` as it gets."""
    if len(grid.steps) == 1:
        return grid
    shifts = np.rint((point - grid.offsets) / grid.steps)
    if not np.abs(shifts).max() < 2.0**30:
        return grid
    return grid._replace(offsets=grid.offsets + shifts * grid.steps)


@compilable
def _gains_of(steps: Array) -> Array:
    gains: Array = (_SMALLEST_GAIN * (steps / steps.min())).astype(np.float32)
    return gains


def _to_common_scale(keys: Array, grid: Grid) -> Array | None:
    """The keys times their planes' gains, if the steps differ and the products are small enough."""
    if len(grid.steps) == 1 or keys.itemsize != 4:
        return None
    if not 1 < grid.steps.max() / grid.steps.min() < _LARGEST_CELL:
        return None
    gains, by_plane = _gains_of(grid.steps), keys.reshape(len(grid.steps), -1)
    if (np.maximum(by_plane.max(axis=1), -by_plane.min(axis=1)) * gains).max() >= _LARGEST_CELL:
        return None
    cells = keys.copy()
    _rescale(cells, gains, False)
    return cells


@kernel
def _rescale(cells: Array, gains: Array, inverse: bool) -> None:
    size, limit = len(cells) // len(gains), np.float32(2**30)
    for plane in range(len(gains)):
        factor = np.float32(1) / gains[plane] if inverse else gains[plane]
        for index in range(np.uint64(plane * size), np.uint64((plane + 1) * size)):
            scaled = np.rint(np.float32(cells[index]) * factor)
            cells[index] = np.int32(scaled if abs(scaled) < limit else limit)
