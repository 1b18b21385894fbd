"""Pins: the cells that are set to a mark, or a bare point, after a method has decoded them.

A pin is stored like a patch. Its change is twice the marks to move by, plus one for a bare point.
"""

import numpy as np

from ..errors import CorruptDataError
from ..jit import Array, as_floats, compilable, inline, kernel
from ..jit.lanes import LANES, flags_to_bits, keep_loops, load, load_rest, prefetch, trailing_zeros
from ..tile import Tile
from .census import Census, by_chance
from .marks import MARKS_PER_STEP, Marks, breaks_bound, classify, may_be_kept
from .patches import gaps_between

# Bare points up to both this number and this share are pinned even if chance explains them.
_CHEAP, _CHEAP_SHARE = 32, 1 / 256
_FETCHED_AHEAD = 12  # Pins.


def find_pins(tile: Tile, decoded: Array, census: Census) -> Array:
    """The places at which `decoded` moves a value that must stay, or breaks the bound.

    An empty `decoded` stands for the nearest marks on the lattice.
    """
    values, places = tile.values, np.empty(len(tile.values), np.int32)
    kept = census.marks[:], census.keeps_bare, census.plateau
    places = places[: _find_pins(values, decoded, tile.missing, kept, places)].astype(np.int64)
    if not len(places) or not len(bare := (places < 0).nonzero()[0]):
        return places
    places[bare] = ~places[bare]
    if census.bare or len(bare) <= min(_CHEAP, _CHEAP_SHARE * len(values)):
        return places
    return np.delete(places, bare[by_chance(tile, census, values[places[bare]], len(values))])


@kernel
def _find_pins(
    values: Array,
    decoded: Array,
    missing: Array,
    kept: tuple[tuple[float, float, float], bool, float],
    places: Array,
) -> int:
    """List them and return their number. A place is inverted if it is only a bare point."""
    keep_loops()
    marks, keeps_bare, plateau, count = Marks(*kept[0]), kept[1], kept[2], 0
    at = -LANES
    while True:
        at = at + LANES if len(decoded) else _next_suspect(values, at + LANES, marks.spacing)
        if at >= len(values):
            return count
        run = load_rest(values, at)
        found = load_rest(decoded, at) if len(decoded) else run
        suspect = may_be_kept(run, marks.spacing)
        if len(decoded):
            suspect = (suspect & (found != run)) | breaks_bound(run, found, marks.error)
        if not flags_to_bits(suspect):
            continue
        has_room, is_mark, is_bare, phases = classify(run, marks)
        wrong = is_mark & (phases != 0)
        if len(decoded):
            wrong = has_room & suspect & (is_mark | breaks_bound(run, found, marks.error))
        is_bare &= suspect
        bare = flags_to_bits(is_bare & ~wrong & (run != plateau)) if keeps_bare else 0
        chosen = flags_to_bits(wrong) | bare
        if chosen and len(missing):
            chosen &= flags_to_bits(load_rest(missing, at) == 0)
        while chosen:
            lane = trailing_zeros(chosen)
            places[np.uint64(count)] = at + lane ^ -(bare >> lane & 1)
            count, chosen = count + 1, chosen & chosen - 1


@inline
def _next_suspect(values: Array, at: int, spacing: float) -> int:
    """Skip the whole runs that hold neither a mark nor a bare point."""
    keep_loops()
    while at + LANES <= len(values) and not flags_to_bits(may_be_kept(load(values, at), spacing)):
        at += LANES
    return at


def pin_changes(wanted: Array, decoded: Array, spacing: float) -> Array:
    """What takes each decoded value to the mark nearest the wanted one, or to its bare point."""
    if not len(wanted):
        return np.empty(0, np.int64)
    numbers = np.rint(wanted.astype(np.float64) / spacing)
    moves = (numbers - np.rint(decoded.astype(np.float64) / spacing)).astype(np.int64)
    is_bare = (numbers * spacing == wanted) & (numbers.astype(np.int64) % MARKS_PER_STEP == 0)
    changes: Array = 2 * moves + is_bare
    return changes


def set_pins(places: Array, changes: Array, spacing: float, bits: Array) -> None:
    """Change the decoded values as `apply_pins` will."""
    if len(places):
        _move_pins(gaps_between(places), changes, spacing, as_floats(bits), bits)


@compilable
def apply_pins(stored: tuple[Array, Array], spacing: float, bits: Array) -> None:
    gaps, changes = stored
    if len(gaps) and not _move_pins(gaps, changes, spacing, as_floats(bits), bits):
        raise CorruptDataError("the chunk is damaged: a pin lies outside its tile")


@kernel
def _move_pins(gaps: Array, changes: Array, spacing: float, values: Array, bits: Array) -> bool:
    keep_loops()
    place = ahead = -1
    for index in range(min(_FETCHED_AHEAD, len(gaps))):
        ahead += gaps[index] + 1
    for index in range(len(changes)):
        ahead += gaps[min(index + _FETCHED_AHEAD, len(gaps) - 1)] + 1
        prefetch(values, ahead)
        if not 0 <= gaps[index] < len(values) - 1 - place:
            return False
        place += gaps[index] + 1
        number = np.rint(values[place] / spacing) + (changes[index] >> 1)
        values[place] = number * spacing
        bits[place] |= np.uint8(number != 0 and not changes[index] & 1)
    return len(changes) == len(gaps)
