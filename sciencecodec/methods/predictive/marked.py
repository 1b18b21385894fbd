"""Code floats within an absolute bound as marks: lattice points with their lowest bit set.

The lattice usually has every eighth mark, through zero. It may start from another phase, to sit
amid a flat background, and it takes all marks in a tile that the wavelet method once decoded.
Pins restore the marks that it lacks.
"""

from typing import NamedTuple

import numpy as np

from ...coders.rice import code_scattered, read_scattered
from ...coders.stream import Reader, Writer, read_varint
from ...errors import CorruptDataError
from ...jit import Array, as_floats, compilable, count, places_of, real, take
from ...transforms import clips, even_grid, lattice, pins
from ...transforms.census import Census, take_census
from ...transforms.clips import NO_CLIP
from ...transforms.even_grid import Grid
from ...transforms.marks import (
    MARKS_PER_STEP,
    TIES_TO_ZERO,
    Marks,
    clip_to_marks,
    limit_for,
    set_marks,
)
from ...transforms.masks import NOTHING_MISSING
from ...transforms.patches import gaps_between, read_patches, write_patches
from ...values.dtypes import bits_of, read_only, signed_of
from ...values.options import BARE, FAST, MAX, PREDICTIVE
from ...values.sampling import present_among
from ...values.tile import Tile
from ...values.tiling import Shape
from . import grids, mappings
from .field import NO_GAINS, read_field

_SETS_MARKS, _SCATTERED_PINS = 1, 2
_FEW_MARKS = 1 / 16  # Chance makes fewer.
_MANY_PINS = 1 / 5  # Beyond this share, a lattice of all the marks is cheaper.
_MOSTLY = 1 / 2
_MOST_SIGN_PINS = 1 / 256
_NARROW_TIES_TO_ZERO = 1 - 2.0**-21  # It multiplies a step's inverse in float32.


class _Placement(NamedTuple):
    """Which of the marks make up a tile's lattice."""

    stride: int  # In marks.
    phase: int
    sets_marks: bool  # If not, the points stay bare, and the marks among them are pinned.


_USUAL, _ALL_MARKS = _Placement(MARKS_PER_STEP, 0, True), _Placement(1, 0, True)
_BARE_POINTS = _Placement(MARKS_PER_STEP, 0, False)


@compilable
def encode_marked(writer: Writer, tile: Tile, marks: Marks) -> Array:
    """Code a tile as marks, keeping those that it already holds, so that a rewrite adds no error.

    Returns the decoded bit patterns, or `tile.checked` if no value can miss the bound.
    """
    if tile.options.rounding == BARE:
        # Every bare point stays, whatever chance might explain. A tie needs no pin, and the final
        # check patches any other error.
        census = Census(Marks(marks.spacing, marks.limit, np.inf), 0.0, 0, 0.0, 1.0, True, 0.0)
        return _write_placed(writer, tile, census, _BARE_POINTS)
    census = take_census(tile, marks)
    placement = _choose_placement(tile, census)
    if placement == _USUAL and _write_in_reach(writer, tile, census):
        return tile.checked
    return _write_placed(writer, tile, census, placement)


@compilable
def _choose_placement(tile: Tile, census: Census) -> _Placement:
    """Choose the lattice's stride and phase, so that few of the tile's marks need pins."""
    if census.bare > _MOSTLY:
        return _BARE_POINTS
    placement = _USUAL
    if census.off_phase > _MANY_PINS:
        placement = _ALL_MARKS
    elif census.marked > _FEW_MARKS:
        # A plateau on the lattice may be one that format 1 decoded, so it keeps its point.
        keeps_point = census.phase != 0 and census.plateau != 0
        placement = _ALL_MARKS if keeps_point else _Placement(MARKS_PER_STEP, census.phase, True)
    elif not census.bare and not census.plateau:
        placement = _Placement(MARKS_PER_STEP, centring_phase(tile, census.marks), True)
    if placement.phase and _sign_pins(tile.sample, placement.phase, census.marks) > _MOST_SIGN_PINS:
        placement = _ALL_MARKS if census.marked > _MANY_PINS else _USUAL
    return placement if placement == _USUAL or _has_room(tile, census.marks) else _USUAL


@compilable
def centring_phase(tile: Tile, marks: Marks) -> int:
    """Return the phase that puts a lattice point amid a flat background, or 0 if there is none.

    A tile that is growing gets none, since its phase would bind values that it may not suit.
    """
    step, sample = marks.spacing * MARKS_PER_STEP, tile.sample
    lower, upper = real(sample, len(sample) // 4), real(sample, 3 * len(sample) // 4)
    # Asked for by name, the method rounds all tiles alike, and so keeps order among them.
    if tile.options.effort == FAST or tile.options.method == PREDICTIVE:
        return 0
    if tile.is_growing or not 0 < upper - lower < step:
        return 0
    return round(lattice.centring_offset(sample, step) / marks.spacing)


@compilable
def _sign_pins(sample: Array, phase: int, marks: Marks) -> float:
    """Return the share of values whose sign would change on a lattice that avoids zero."""
    middle = (phase - MARKS_PER_STEP / 2) * marks.spacing
    return count((sample >= min(middle, 0.0)) & (sample <= max(middle, 0.0))) / len(sample)


@compilable
def _has_room(tile: Tile, marks: Marks) -> bool:
    """Whether every value that is present lies over a step inside the limit of the marks."""
    beyond = np.abs(tile.values) >= marks.limit - marks.spacing * MARKS_PER_STEP
    return not count(beyond > tile.missing.view(np.bool_) if len(tile.missing) else beyond)


@compilable
def _write_in_reach(writer: Writer, tile: Tile, census: Census) -> bool:
    """Code a tile on the usual lattice without decoding it, or return false if out of reach.

    On this fast path, only a value that is a mark could miss the bound.
    """
    spacing = census.marks.spacing
    step, scale, low, high = lattice.reach_around(spacing * MARKS_PER_STEP, tile.ends, tile.bound)
    reach = lattice.Reach(step, scale * _NARROW_TIES_TO_ZERO, low, high)
    coded = grids.code_in_reach(tile, reach) if step else Writer()
    if not coded.nbytes:
        return False
    places = pins.find_pins(tile, tile.sample[:0], census)
    wanted = read_only(take(tile.values, places))
    changes = pins.pin_changes(
        wanted, lattice.near_keys(wanted, NOTHING_MISSING, reach) * step, spacing
    )
    is_max = tile.options.effort == MAX
    scattered = Writer() if is_max else code_scattered(gaps_between(places), changes)
    _write_start(
        writer, _SETS_MARKS + _SCATTERED_PINS * int(scattered.nbytes > 0), spacing, NO_CLIP
    )
    writer.extend(coded)
    if scattered.nbytes:
        writer.extend(scattered)
    else:
        write_patches(writer, places, changes)
    return True


@compilable
def _write_start(writer: Writer, flags: int, spacing: float, clip: Array) -> None:
    writer.write_varint(mappings.MARKED, flags)
    lattice.write_step(writer, spacing)
    clips.write_clip(writer, clip)


@compilable
def _write_placed(writer: Writer, tile: Tile, census: Census, placement: _Placement) -> Array:
    """Code a tile on any placement's lattice, with pins; return the decoded bit patterns."""
    spacing, limit, _ = census.marks
    clip, nudge = clip_to_marks(tile.bound, census.marks), TIES_TO_ZERO
    if tile.options.rounding == BARE:
        limit, nudge = 0.0, 1.0
        clip = clips.clip_range(as_floats(tile.bound.limits), tile.bound.absolute, 0.0)
    grid = Grid(
        np.full(1, placement.phase * spacing), np.full(1, placement.stride * spacing), 1.0, NO_CLIP
    )
    nudged = Grid(grid.offsets, grid.steps * nudge, 1.0, NO_CLIP)
    keys = even_grid.to_keys(tile.values, tile.missing, nudged, lattice.FARTHEST_KEY)
    decoded = as_floats(even_grid.points_of(keys, grid, tile.bits))
    unmarked = decoded if placement.sets_marks else decoded.copy()
    set_marks(decoded, limit, clip)
    places = pins.find_pins(tile, decoded, census)
    changes = pins.set_pins(places, tile.values, spacing, decoded)
    if not placement.sets_marks:
        set_marks(unmarked, 0.0, clip)
        places = present_among(places_of(decoded != unmarked), tile.missing)
        changes = pins.set_pins(places, decoded, spacing, unmarked)
    _write_start(writer, _SETS_MARKS * int(placement.sets_marks), spacing, clip)
    writer.write_varint(mappings.GRID)
    grids.write_placed(writer, tile.outline, grids.without_patches(grid, keys))
    write_patches(writer, places, changes)
    return bits_of(unmarked)  # No pin can give a clipped value, so it may differ from `decoded`.


@compilable
def read_marked(reader: Reader, shape: Shape, missing: Array, bits: Array) -> None:
    """Decode the marked mapping into `bits`: the inner lattice or grid, the marks, the pins."""
    flags, spacing = read_varint(reader, _SETS_MARKS + _SCATTERED_PINS), lattice.read_step(reader)
    sets_marks = flags & _SETS_MARKS
    clip, mapping = clips.read_clip(reader), read_varint(reader, mappings.LATTICE)
    is_done = False
    if bits.itemsize == 4 and mapping == mappings.LATTICE:
        step, cells = lattice.read_step(reader), signed_of(bits)
        is_plain = clips.is_open(clips.clip_of(clip)) and step == spacing * MARKS_PER_STEP
        is_done = is_plain and sets_marks == 1  # The field's own pass can set the marks.
        read_field(reader, shape, missing, cells, -step if is_done else step, NO_GAINS)
    elif mapping == mappings.GRID:
        grids.read_placed(reader, shape, missing, bits)
    else:
        raise CorruptDataError("the chunk is damaged: its marks lie on no lattice")
    if not is_done:
        set_marks(as_floats(bits), sets_marks * limit_for(spacing, bits.itemsize), clip)
    read = (
        read_scattered(reader, len(bits))
        if flags & _SCATTERED_PINS
        else read_patches(reader, len(bits))
    )
    pins.apply_pins(read, spacing, bits)
