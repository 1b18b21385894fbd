"""Floats within an absolute bound, as marks: the lattice's points with their lowest bit set.

The lattice usually has every eighth mark, through zero. It may start from another phase, to sit
amid a flat background, and it takes all marks in a tile that the wavelet method once decoded.
Pins restore the marks that it lacks.
"""

from typing import NamedTuple

import numpy as np

from ...coders.rice import code_scattered, read_scattered
from ...coders.stream import Reader, Writer, read_varint
from ...elements import bits_of, read_only
from ...errors import CorruptDataError
from ...jit import Array, as_floats, compilable
from ...tile import Tile
from ...tiling import Shape
from ...transforms import lattice, pins
from ...transforms.census import Census, take_census
from ...transforms.lattice import NO_CLIP, Grid
from ...transforms.marks import MARKS_PER_STEP, Marks, limit_for, set_marks
from ...transforms.masks import NOTHING_MISSING
from ...transforms.patches import gaps_between, read_patches, write_patches
from . import grids, mappings
from .field import NO_GAINS, read_field

_SETS_MARKS, _SCATTERED_PINS = 1, 2
_FEW_MARKS = 1 / 16  # Chance makes fewer.
_MANY_PINS = 1 / 5  # Beyond this share, a lattice of all the marks is cheaper.
_MOSTLY = 1 / 2
_MOST_SIGN_PINS = 1 / 256
# A mark lies a last place further from zero than its point, so ties must round towards zero.
_NARROW_NUDGE, _WIDE_NUDGE = 1 - 2.0**-21, 1 + 2.0**-50


class _Plan(NamedTuple):
    stride: int  # In marks.
    phase: int = 0
    sets_marks: bool = True  # If not, the points stay bare, and the marks among them are pinned.


_USUAL = _Plan(MARKS_PER_STEP)


def encode_marked(writer: Writer, tile: Tile, marks: Marks) -> Array | None:
    census = take_census(tile, marks)
    plan = _choose_plan(tile, census)
    if plan == _USUAL and _write_in_reach(writer, tile, census):
        return None
    return _write_placed(writer, tile, census, plan)


def _choose_plan(tile: Tile, census: Census) -> _Plan:
    if census.bare > _MOSTLY:
        return _USUAL._replace(sets_marks=False)
    plan = _USUAL
    if census.off_phase > _MANY_PINS:
        plan = _Plan(1)
    elif census.marked > _FEW_MARKS:
        # A plateau on the lattice may be one that format 1 decoded, so it keeps its point.
        plan = _Plan(1) if census.phase and census.plateau else _Plan(MARKS_PER_STEP, census.phase)
    elif not (census.bare or census.plateau):
        plan = _Plan(MARKS_PER_STEP, centring_phase(tile, census.marks))
    if plan.phase and _sign_pins(tile.sample, plan.phase, census.marks) > _MOST_SIGN_PINS:
        plan = _Plan(1) if census.marked > _MANY_PINS else _USUAL
    return plan if plan == _USUAL or _has_room(tile, census.marks) else _USUAL


def centring_phase(tile: Tile, marks: Marks) -> int:
    """The phase that puts a point amid a flat background, or 0 if there is none.

    A tile that is growing gets none, since its phase would bind values that it may not suit.
    """
    step, sample = marks.spacing * MARKS_PER_STEP, tile.sample
    lower, upper = float(sample[len(sample) // 4]), float(sample[3 * len(sample) // 4])
    # Asked for by name, the method rounds all tiles alike, and so keeps order among them.
    if tile.settings.effort == "fast" or tile.settings.method == "predictive":
        return 0
    if tile.is_growing or not 0 < upper - lower < step:
        return 0
    return round(lattice.centring_offset(sample, step) / marks.spacing)


def _sign_pins(sample: Array, phase: int, marks: Marks) -> float:
    """The share of values that a lattice which avoids zero would give another sign."""
    middle = (phase - MARKS_PER_STEP / 2) * marks.spacing
    return np.count_nonzero((sample >= min(middle, 0)) & (sample <= max(middle, 0))) / len(sample)


def _has_room(tile: Tile, marks: Marks) -> bool:
    with np.errstate(invalid="ignore"):
        beyond = abs(tile.values) >= marks.limit - marks.spacing * MARKS_PER_STEP
    return not (beyond > tile.missing.view(np.bool_) if len(tile.missing) else beyond).any()


def _write_in_reach(writer: Writer, tile: Tile, census: Census) -> bool:
    """The short way, on which only a value that is a mark could miss the bound."""
    spacing, bound = census.marks.spacing, tile.bound
    reach = lattice.reach_around(
        spacing * MARKS_PER_STEP, tile.sample, bound.limits, bound.sentinels
    )
    if not reach:
        return False
    reach = reach[0], reach[1] * _NARROW_NUDGE, reach[2], reach[3]
    if not (coded := grids.code_in_reach(tile, reach)):
        return False
    places = pins.find_pins(tile, np.empty(0, tile.values.dtype), census)
    wanted = read_only(tile.values[places])
    keys = lattice.near_keys(wanted, NOTHING_MISSING, reach)
    assert keys is not None
    changes = pins.pin_changes(wanted, keys * reach[0], spacing)
    is_max = tile.settings.effort == "max"
    scattered = None if is_max else code_scattered(gaps_between(places), changes)
    _write_start(writer, _SETS_MARKS + _SCATTERED_PINS * bool(scattered), spacing, NO_CLIP)
    writer.extend(coded)
    if scattered:
        writer.extend(scattered)
    else:
        write_patches(writer, places, changes)
    return True


def _write_start(writer: Writer, flags: int, spacing: float, clip: Array) -> None:
    writer.write_varint(mappings.MARKED, flags)
    lattice.write_step(writer, spacing)
    lattice.write_clip(writer, clip)


def _write_placed(writer: Writer, tile: Tile, census: Census, plan: _Plan) -> Array:
    spacing, limit, _ = census.marks
    clip = lattice.clip_range(tile.bound.limits, tile.bound.absolute, 0.0)
    grid = Grid(np.array([plan.phase * spacing]), np.array([plan.stride * spacing]), 1.0, NO_CLIP)
    keys = lattice.to_keys(tile.values, tile.missing, grid._replace(steps=grid.steps * _WIDE_NUDGE))
    decoded = np.empty_like(tile.values)
    lattice.from_keys(keys, grid, bits_of(decoded))
    unmarked = None if plan.sets_marks else decoded.copy()
    set_marks(decoded, limit, clip)
    places = pins.find_pins(tile, decoded, census)
    changes = pins.pin_changes(tile.values[places], decoded[places], spacing)
    pins.set_pins(places, changes, spacing, bits_of(decoded))
    if unmarked is not None:
        set_marks(unmarked, 0.0, clip)
        differs = decoded != unmarked
        places = np.flatnonzero(differs & (tile.missing == 0) if len(tile.missing) else differs)
        changes = pins.pin_changes(decoded[places], unmarked[places], spacing)
        decoded = unmarked  # No pin can give a clipped value, so this may differ.
        pins.set_pins(places, changes, spacing, bits_of(decoded))
    _write_start(writer, _SETS_MARKS * plan.sets_marks, spacing, clip)
    writer.write_varint(mappings.GRID)
    grids.write_placed(writer, tile, grids.Placed(grid, keys))
    write_patches(writer, places, changes)
    return decoded


@compilable
def read_marked(reader: Reader, shape: Shape, missing: Array, bits: Array) -> None:
    flags, spacing = read_varint(reader, _SETS_MARKS + _SCATTERED_PINS), lattice.read_step(reader)
    sets_marks = flags & _SETS_MARKS
    clip, mapping = lattice.read_clip(reader), read_varint(reader, mappings.LATTICE)
    is_done = False
    if mapping == mappings.LATTICE and bits.itemsize == 4:
        step, cells = lattice.read_step(reader), bits.view(np.uint8).view(np.int32)
        is_plain = clip[1] == -np.inf and clip[2] == np.inf and step == spacing * MARKS_PER_STEP
        is_done = is_plain and sets_marks == 1  # The field's own pass can set the marks.
        read_field(reader, shape, missing, cells, -step if is_done else step, NO_GAINS.copy())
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
