"""The passes over a field in rows, sixteen adjacent cells a step.

What is predicted is a cell's signal. In smooth data that is its step from the cell to its west, and
the decoder takes running totals; a missing cell repeats the one to its west. In noisy data it is
the cell's level above a middle value, except in the first row; a missing cell repeats the one to
its north. Recent signals and errors are kept as float32 in two rings.
"""

from typing import NamedTuple

import numpy as np

from ....coders import packing
from ....coders.rans import decode_symbol, ended_well, is_fresh, look_up, start_decoding
from ....coders.tokens import DIRECT_TOKENS, TOKENS, fold, token_of, unfold
from ....jit import Array, aligned, compilable, inline, stage
from ....jit.lanes import (
    LANES,
    Lanes,
    bits_to_flags,
    convert,
    fill_gaps,
    flags_to_bits,
    from_lane_before,
    keep_loops,
    lane_numbers,
    load,
    load_rest,
    prefetch,
    running_total,
    select,
    splat,
    spread_last,
    store,
    store_rest,
    zero_bits,
)
from ....transforms.lattice import Reach
from ..arithmetic import clipped, error_size, rounded
from ..cells import Source, as_cells, as_keys
from ..contexts import IDLE_SYMBOL, TableRanges, plain_context, plain_table
from .plan import Plan

_ALL_LANES = (1 << LANES) - 1
_MIRRORED = 2 * LANES  # A ring's first steps repeat after its end, so that no load has to wrap.
_APART = 30 * LANES  # A CPU confuses addresses that differ by a multiple of 4 kB.
_FETCHED_AHEAD = 16 * LANES


class Field(NamedTuple):
    cells: Array
    missing: Array
    reach: Reach
    by_level: bool
    middle: int
    signals: Array
    errors: Array  # Empty under bit packing.


@compilable
def new_field(source: Source, by_level: bool, middle: int, plan: Plan, packed: bool) -> Field:
    size = _ring_size(plan) + _MIRRORED
    rings = aligned(np.zeros((1 if packed else 2) * size + LANES + _APART, np.float32))
    cells, missing, reach = source
    return Field(cells, missing, reach, by_level, middle, rings[:size], rings[size + _APART :])


@stage
def _ring_size(plan: Plan) -> int:
    keep_loops()
    size, start = 8 * LANES, 0
    for stretch, end in enumerate(plan.ends):
        for distance in plan.distances[stretch]:
            while end > start and size < distance + 2 * LANES:
                size *= 2
        start = end
    return size


class _Stretch(NamedTuple):
    number: int
    end: int
    distances: tuple[int, int, int, int]


@inline
def _stretch(plan: Plan, number: int) -> _Stretch:
    row = plan.distances[number]
    return _Stretch(number, plan.ends[number], (row[0], row[1], row[2], row[3]))


@inline
def _stretch_at(plan: Plan, last: _Stretch, at: int) -> _Stretch:
    keep_loops()
    while at >= last.end and last.number + 1 < len(plan.ends):
        last = _stretch(plan, last.number + 1)
    return last


@inline
def _present(field: Field, at: int) -> int:
    """A bit for each lane that has a cell to code."""
    if at + LANES <= len(field.cells):
        return zero_bits(load(field.missing, at)) if len(field.missing) else _ALL_LANES
    inside = (1 << max(len(field.cells) - at, 0)) - 1
    if inside and len(field.missing):
        inside &= zero_bits(load_rest(field.missing, at))
    return inside


@inline
def _back(field: Field, at: int, distance: int) -> int:
    return at - distance & len(field.signals) - _MIRRORED - 1


@inline
def _keep(field: Field, ring: Array, at: int, lanes: Lanes) -> None:
    place = _back(field, at, 0)
    store(ring, place, lanes)
    if place < _MIRRORED:
        store(ring, place + len(ring) - _MIRRORED, lanes)


@inline
def _triple(field: Field, at: int, distance: int, weights: Array, first: int) -> Lanes:
    west = _back(field, at, distance + 1)
    sides = load(field.signals, west) * weights[first]
    sides += load(field.signals, west + 2) * weights[first + 2]
    return sides + load(field.signals, west + 1) * weights[first + 1]


@inline
def _predict(field: Field, plan: Plan, stretch: _Stretch, at: int) -> tuple[Lanes, Lanes]:
    """The signal, as the nearest whole number and what is left over."""
    back, weights = stretch.distances, plan.weights[np.uint64(stretch.number)]
    far = load(field.signals, _back(field, at, back[2])) * weights[6]
    far += load(field.signals, _back(field, at, back[3])) * weights[7]
    near = _triple(field, at, back[0], weights, 0) + _triple(field, at, back[1], weights, 3)
    signal = clipped(near + far)
    whole = rounded(signal)
    return convert(whole, np.int32), signal - whole


@inline
def _scale(field: Field, stretch: _Stretch, at: int) -> Lanes:
    """The mean of the errors at three cells to the north and one further back."""
    errors, north = field.errors, _back(field, at, stretch.distances[0] + 1)
    behind = load(errors, _back(field, at, stretch.distances[1]))
    sides = load(errors, north) + load(errors, north + 2)
    return ((load(errors, north + 1) + behind) + sides) * 0.25


@inline
def _is_step(field: Field, plan: Plan, at: int) -> bool:
    return not field.by_level or at < plan.ends[0]


@inline
def _remember(field: Field, plan: Plan, at: int, present: int, value: Lanes, signal: Lanes) -> None:
    kept = convert(value - field.middle if field.by_level else signal, np.float32)
    if field.by_level and present != _ALL_LANES and at >= plan.ends[0]:
        north = load(field.signals, _back(field, at, plan.distances[1, 0]))
        kept = select(bits_to_flags(present), kept, north)
    _keep(field, field.signals, at, kept)


@inline
def _take_signal(
    field: Field, plan: Plan, at: int, present: int, west: Lanes
) -> tuple[Lanes, Lanes, int]:
    """Read a step's cells. Also returns the next `west`, and bits for any cells out of reach."""
    prefetch(field.cells, at + _FETCHED_AHEAD)
    value, missed = as_keys(load_rest(field.cells, at), bits_to_flags(present), field.reach)
    if present != _ALL_LANES:
        value = fill_gaps(value, bits_to_flags(present), west)
    base = splat(np.int32(field.middle))
    if _is_step(field, plan, at):
        base = select(lane_numbers() == 0, west, from_lane_before(value))
    _remember(field, plan, at, present, value, value - base)
    return value - base, spread_last(value), missed


@inline
def _put_signal(
    field: Field, plan: Plan, at: int, present: int, west: Lanes, signal: Lanes
) -> Lanes:
    """The inverse of `_take_signal`."""
    signal = select(bits_to_flags(present), signal, 0)
    value = west + running_total(signal) if _is_step(field, plan, at) else signal + field.middle
    _remember(field, plan, at, present, value, signal)
    prefetch(field.cells, at + _FETCHED_AHEAD)
    store_rest(field.cells, at, as_cells(value, field.reach[0]))
    return spread_last(value)


@stage
def pack_residuals(field: Field, plan: Plan, widths: Array, words: Array) -> int:
    """Returns the number of words, or 0 if a cell is out of reach."""
    keep_loops()
    position, stretch = packing.first_position(len(widths)), _stretch(plan, 0)
    packing.start_packing(words, position)
    west = splat(np.int32(field.middle))
    for at in range(0, len(field.cells), LANES):
        stretch, present = _stretch_at(plan, stretch, at), _present(field, at)
        signal, west, missed = _take_signal(field, plan, at, present, west)
        if missed:
            return 0
        residual = select(bits_to_flags(present), signal - _predict(field, plan, stretch, at)[0], 0)
        position = packing.put_step(words, position, fold(residual), widths, at // LANES)
    packing.put_widths(words, widths)
    return packing.words_before(position)


@stage
def unpack_cells(field: Field, plan: Plan, widths: Array, words: Array) -> bool:
    """The inverse of `pack_residuals`; false if the words are too few or too many."""
    keep_loops()
    packing.get_widths(words, widths)
    position, stretch = packing.first_position(len(widths)), _stretch(plan, 0)
    west = splat(np.int32(field.middle))
    for at in range(0, len(field.cells), LANES):
        stretch = _stretch_at(plan, stretch, at)
        folded, position = packing.get_step(words, position, widths, at // LANES)
        signal = _predict(field, plan, stretch, at)[0] + unfold(folded)
        west = _put_signal(field, plan, at, _present(field, at), west, signal)
    return packing.words_before(position) == len(words)


@stage
def find_residuals(field: Field, plan: Plan, symbols: Array, folded: Array) -> tuple[int, int]:
    """Write what `encode_symbols` takes, for each step that has a cell.

    Returns both lengths, which are 0 if a cell is out of reach.
    """
    keep_loops()
    count = kept = 0
    stretch, west = _stretch(plan, 0), splat(np.int32(field.middle))
    for at in range(0, len(field.cells), LANES):
        stretch, present = _stretch_at(plan, stretch, at), _present(field, at)
        signal, west, missed = _take_signal(field, plan, at, present, west)
        if missed:
            return 0, 0
        flags, error = bits_to_flags(present), _scale(field, stretch, at)
        if present:
            whole, fraction = _predict(field, plan, stretch, at)
            residual = signal - whole
            towards = fold(select(fraction < 0, 0 - residual, residual))
            token = convert(towards, np.int32)
            if flags_to_bits(flags & (towards >= DIRECT_TOKENS)):
                token = convert(token_of(towards), np.int32)
                store(folded, kept, towards)
                kept += LANES
            symbol = (plain_context(error, fraction) + 1) * TOKENS + token
            store(symbols, count, convert(select(flags, symbol, IDLE_SYMBOL), np.uint16))
            count += LANES
            error = select(flags, error_size(residual, fraction), error)
        _keep(field, field.errors, at, error)
    return count, kept


class _Forecast(NamedTuple):
    present: int
    scale: Lanes
    whole: Lanes
    fraction: Lanes
    table: Lanes


@inline
def _forecast(
    field: Field, plan: Plan, stretch: _Stretch, at: int, ranges: TableRanges
) -> _Forecast:
    present, scale, zero = _present(field, at), _scale(field, stretch, at), splat(np.int32(0))
    if not present:
        return _Forecast(present, scale, zero, scale, convert(zero, np.uint32))
    whole, fraction = _predict(field, plan, stretch, at)
    table = plain_table(plain_context(scale, fraction), ranges)
    return _Forecast(present, scale, whole, fraction, table)


@stage
def restore_cells(
    field: Field, plan: Plan, words: Array, slots: Array, ranges: TableRanges, precision: int
) -> bool:
    """The inverse of `find_residuals` and of the entropy coder; false if the words are bad.

    Three steps are under way at once, so that none waits for the CPU's slow look-up: one is being
    finished, the next has its entry looked up, and the one after that is being predicted.
    """
    keep_loops()
    state, position = start_decoding(words, LANES, 0)
    resting, position = start_decoding(words, LANES, position)
    stretch, west = _stretch(plan, 0), splat(np.int32(field.middle))
    now = _forecast(field, plan, stretch, 0, ranges)
    following = _forecast(field, plan, stretch, LANES, ranges)
    entry = look_up(state, slots, now.table, precision)
    for at in range(0, len(field.cells), LANES):
        found = entry
        if following.present:
            entry = look_up(resting if now.present else state, slots, following.table, precision)
        signal, error = now.whole, now.scale
        if now.present:
            flags = bits_to_flags(now.present)
            rans, _, towards = decode_symbol(words, (state, position), found, precision, flags)
            state, resting, position = resting, rans[0], rans[1]
            residual = select(now.fraction < 0, 0 - unfold(towards), unfold(towards))
            signal += residual
            error = select(flags, error_size(residual, now.fraction), error)
        west = _put_signal(field, plan, at, now.present, west, signal)
        _keep(field, field.errors, at, error)
        stretch = _stretch_at(plan, stretch, at + 2 * LANES)
        now, following = following, _forecast(field, plan, stretch, at + 2 * LANES, ranges)
    return ended_well(words, (state, position)) and is_fresh((resting, position))
