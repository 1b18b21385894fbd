"""The passes over a tile, sixteen cells a step: prediction, residuals, and their inverse.

Cells are int32 and wrap. A prediction is a float32 sum of weighted differences from the cell two
to the west. That keeps the sum precise however large the cells are, and lets most of it overlap
with decoding the cell before.

With `gains`, the cells of each plane are rounded multiples of that plane's gain, and residuals
count those multiples. Planes on different grids can then predict each other.
"""

from typing import NamedTuple

import numpy as np

from ...coders.rans import decode_symbol, ended_well, start_decoding
from ...coders.tokens import SPECIAL_TOKEN, TOKENS, fold, token_of, unfold
from ...jit import Array, compilable, inline, kernel
from ...lanes import (
    LANES,
    Lanes,
    bits_to_flags,
    convert,
    flags_to_bits,
    from_lane_before,
    keep_loops,
    lane_numbers,
    load,
    maximum,
    minimum,
    select,
    splat,
    store,
)
from .contexts import TableRanges, context_of, error_scale, scale_weights, table_of
from .layout import ROWS_BACK, Layout, aligned, open_row, put_cell, west_edge
from .neighbours import GROUP, MOST_NEIGHBOURS, ROW_CLASSES, ROW_KINDS, row_class

_LONGEST_STEP = 2.0**30  # Predictions are clipped to what converts to int32.
_ROUNDER = 1.5 * 2**23  # Adding and subtracting this rounds a float32, on any CPU.
_SECOND_SET = MOST_NEIGHBOURS * LANES  # Where the first column's weights start in `lane_weights`.
IDLE_SYMBOL = 0  # What a lane with no cell emits. Real symbols start at `TOKENS`.


class Predictor(NamedTuple):
    offsets: Array  # Of the neighbours in use.
    weights: Array  # By class and neighbour.
    gains: Array  # By plane, or empty.
    has_plateau: bool
    plateau: int
    lane_weights: Array  # Scratch: each lane's weights, for inner and then for first columns.
    errors: Array  # Scratch: the size of recent errors, in a ring of waves.


@compilable
def new_predictor(
    layout: Layout, offsets: Array, weights: Array, gains: Array, has_plateau: bool, plateau: int
) -> Predictor:
    ring = ROWS_BACK + (layout.rows if layout.planes > 1 else 0)
    errors = aligned(np.zeros(ring * layout.pitch + LANES, np.float32))
    lane_weights = aligned(np.zeros(2 * _SECOND_SET + LANES, np.float32))
    return Predictor(offsets, weights, gains, has_plateau, plateau, lane_weights, errors)


class _Wave(NamedTuple):
    """What stays the same along a wave."""

    here: int  # The wave's start in history.
    north: int  # Offsets to the row above and to the previous plane.
    behind: int
    classes: Lanes
    has_north: Lanes
    has_plane: Lanes


@inline
def _next_wave(layout: Layout, number: int, classes: Lanes) -> _Wave:
    """Move each lane down a row: it takes over the row of the lane to its west."""
    plane, row = divmod(number, layout.rows)
    classes = select(west_edge(layout), row_class(layout, plane, row), from_lane_before(classes))
    here = layout.origin + number * layout.pitch
    behind = -layout.rows * layout.pitch if layout.planes > 1 else -layout.pitch
    has_north, has_plane = classes & (ROW_KINDS - 1) != 0, classes >= ROW_KINDS
    return _Wave(here, -layout.pitch, behind, classes, has_north, has_plane)


@inline
def _first_wests(history: Array, wave: _Wave, layout: Layout) -> tuple[Lanes, Lanes]:
    """The two cells west of column 0. At an edge, the cell north or behind stands in for both."""
    here = wave.here
    behind = select(wave.has_plane, load(history, here + wave.behind), 0)
    stand_in = select(wave.has_north, load(history, here + wave.north), behind)
    west = select(west_edge(layout), stand_in, load(history, here - LANES))
    return west, select(west_edge(layout), stand_in, load(history, here - 2 * LANES))


@inline
def _next_far_west(column: int, west: Lanes, value: Lanes, layout: Layout) -> Lanes:
    return select(west_edge(layout), value, west) if column == 0 else west


@inline
def _filler(history: Array, wave: _Wave, column: int, west: Lanes, layout: Layout) -> Lanes:
    """A value for a cell that is masked, or beyond the end of its row, that suits its neighbours.

    The fitted weights extrapolate, and would run away across a continent. This averages west
    and north, and adds what the previous plane gained over the same average.
    """
    at = wave.here + column * LANES
    behind_west = load(history, at + wave.behind - LANES)
    change = load(history, at + wave.behind) - behind_west
    change -= (load(history, at + wave.behind + wave.north) - behind_west) >> 1
    step = ((load(history, at + wave.north) - west) >> 1) + select(wave.has_plane, change, 0)
    inside = lane_numbers() * layout.strip < layout.columns - column
    return select(wave.has_north & inside, west + step, west)


@kernel
def complete_history(history: Array, active: Array, layout: Layout) -> None:
    """Add the fillers and halos, so that the encoder sees the history that the decoder will."""
    keep_loops()
    classes = splat(np.int32(0))
    for number in range(layout.waves):
        wave = _next_wave(layout, number, classes)
        open_row(history, wave.here, wave.here + wave.north, layout)
        classes = wave.classes
        west, _ = _first_wests(history, wave, layout)
        for column in range(layout.strip):
            value = load(history, wave.here + column * LANES)
            coded = np.int64(active[np.uint64(number * layout.strip + column)])
            if coded != (1 << LANES) - 1:
                filler = _filler(history, wave, column, west, layout)
                value = select(bits_to_flags(coded), value, filler)
            put_cell(history, wave.here, wave.here + wave.north, column, value, layout)
            west = value


@inline
def _hand_over_weights(
    predictor: Predictor, layout: Layout, number: int, classes: Lanes, previous: Lanes
) -> None:
    keep_loops()
    if number and not flags_to_bits(classes != previous):
        return
    plane, row = divmod(number, layout.rows)
    newest, edge = row_class(layout, plane, row), west_edge(layout)
    for neighbour in range(len(predictor.offsets)):
        at = neighbour * LANES
        handed = from_lane_before(load(predictor.lane_weights, at))
        inner = select(edge, predictor.weights[newest, neighbour], handed)
        store(predictor.lane_weights, at, inner)
        first = select(edge, predictor.weights[ROW_CLASSES + newest, neighbour], inner)
        store(predictor.lane_weights, _SECOND_SET + at, first)


@inline
def _hand_over_gain(predictor: Predictor, layout: Layout, number: int, gain: Lanes) -> Lanes:
    if not len(predictor.gains):
        return gain
    newest = predictor.gains[min(number // layout.rows, layout.planes - 1)]
    return select(west_edge(layout), newest, from_lane_before(gain))


@inline
def _open_errors(errors: Array, layout: Layout, number: int) -> tuple[int, int, int, int, int, int]:
    """Where this wave, two above it and three in the previous plane lie in the ring."""
    keep_loops()
    here = number * layout.pitch % len(errors) + layout.halo * LANES
    north = _ring_back(errors, here, layout.pitch)
    far_north = _ring_back(errors, north, layout.pitch)
    open_row(errors, here, north, layout)
    for at in range(here - layout.halo * LANES, here, LANES):
        store(errors, at, select(west_edge(layout), load(errors, north), load(errors, at)))
    if layout.planes == 1:
        return here, north, far_north, north, north, north
    south = _ring_back(errors, here, max(layout.rows - 1, 1) * layout.pitch)
    behind = _ring_back(errors, south, layout.pitch)
    return here, north, far_north, behind, _ring_back(errors, behind, layout.pitch), south


@inline
def _ring_back(ring: Array, at: int, distance: int) -> int:
    return at - distance + (len(ring) if at < distance else 0)


@inline
def _rounded(value: Lanes) -> Lanes:
    return (value + _ROUNDER) - _ROUNDER


@inline
def _clipped(value: Lanes) -> Lanes:
    return minimum(maximum(value, -_LONGEST_STEP), _LONGEST_STEP)


@inline
def _term(
    history: Array, at: int, base: Lanes, predictor: Predictor, index: int, shift: int
) -> Lanes:
    difference = load(history, at + predictor.offsets[np.uint64(index)]) - base
    return convert(difference, np.float32) * load(predictor.lane_weights, shift + index * LANES)


@inline
def _predict(
    history: Array,
    at: int,
    column: int,
    wests: tuple[Lanes, Lanes],
    predictor: Predictor,
    gain: Lanes,
) -> tuple[Lanes, Lanes]:
    """The prediction, as the nearest whole number and what is left over."""
    keep_loops()
    west, base = wests
    shift = 0 if column else _SECOND_SET
    even = odd = splat(np.float32(0))
    for index in range(1, len(predictor.offsets), GROUP):
        even += _term(history, at, base, predictor, index, shift) + _term(
            history, at, base, predictor, index + 2, shift
        )
        odd += _term(history, at, base, predictor, index + 1, shift) + _term(
            history, at, base, predictor, index + 3, shift
        )
    step = (even + odd) + convert(west - base, np.float32) * load(predictor.lane_weights, shift)
    if len(predictor.gains):
        step = (step + convert(base, np.float32)) * (1 / gain)
        base = splat(np.int32(0))
    step = _clipped(step)
    whole = _rounded(step)
    return base + convert(whole, np.int32), step - whole


@inline
def _contacts(history: Array, at: int, wave: _Wave, west: Lanes, predictor: Predictor) -> Lanes:
    """How many neighbours lie on the plateau."""
    if not predictor.has_plateau:
        return splat(np.int32(0))
    plateau = predictor.plateau
    north = convert(load(history, at + wave.north) == plateau, np.int32)
    north += convert(load(history, at + wave.north + LANES) == plateau, np.int32)
    north_west = wave.has_north & (load(history, at + wave.north - LANES) == plateau)
    behind = wave.has_plane & (load(history, at + wave.behind) == plateau)
    double = convert(behind | (north_west & ~wave.has_plane), np.int32) << 1
    return select(wave.has_north, north, 0) + double + convert(west == plateau, np.int32)


@inline
def _error_size(residual: Lanes, fraction: Lanes) -> Lanes:
    return abs(convert(residual, np.float32) - fraction)


@kernel
def find_residuals(
    history: Array,
    active: Array,
    layout: Layout,
    predictor: Predictor,
    symbols: Array,
    folded: Array,
) -> int:
    """Write the symbol and folded residual of each step that has a cell; return their count."""
    keep_loops()
    count, errors = 0, predictor.errors
    classes, gain = splat(np.int32(0)), splat(np.float32(1))
    for number in range(layout.waves):
        wave = _next_wave(layout, number, classes)
        _hand_over_weights(predictor, layout, number, wave.classes, classes)
        classes, gain = wave.classes, _hand_over_gain(predictor, layout, number, gain)
        rows = _open_errors(errors, layout, number)
        shares = scale_weights(wave.has_north, wave.has_plane)
        west, far_west = _first_wests(history, wave, layout)
        error = load(errors, rows[0] - LANES)
        for column in range(layout.strip):
            at = wave.here + column * LANES
            value = load(history, at)
            error = scale = error_scale(errors, rows, column, error, shares)
            coded = np.int64(active[np.uint64(number * layout.strip + column)])
            if coded:
                flags = bits_to_flags(coded)
                whole, fraction = _predict(history, at, column, (west, far_west), predictor, gain)
                context = context_of(scale, fraction, _contacts(history, at, wave, west, predictor))
                multiple = value
                if len(predictor.gains):
                    multiple = convert(_rounded(convert(value, np.float32) / gain), np.int32)
                residual = multiple - whole
                towards = fold(select(fraction < 0, 0 - residual, residual))
                token = convert(token_of(towards), np.int32)
                if predictor.has_plateau:
                    token = select(value == predictor.plateau, SPECIAL_TOKEN, token)
                symbol = select(flags, (context + 1) * TOKENS + token, IDLE_SYMBOL)
                store(symbols, count, convert(symbol, np.uint16))
                store(folded, count, towards)
                count += LANES
                error = select(flags, _error_size(residual, fraction), scale)
            put_cell(errors, rows[0], rows[1], column, error, layout)
            west, far_west = value, _next_far_west(column, west, value, layout)
    return count


@kernel
def restore_cells(
    history: Array,
    active: Array,
    layout: Layout,
    predictor: Predictor,
    words: Array,
    slots: Array,
    ranges: TableRanges,
    precision: int,
) -> bool:
    """The inverse of the two passes above and of the entropy coder; false if the words are bad."""
    keep_loops()
    rans, errors = start_decoding(words, layout.used_lanes), predictor.errors
    classes, gain = splat(np.int32(0)), splat(np.float32(1))
    for number in range(layout.waves):
        wave = _next_wave(layout, number, classes)
        open_row(history, wave.here, wave.here + wave.north, layout)
        _hand_over_weights(predictor, layout, number, wave.classes, classes)
        classes, gain = wave.classes, _hand_over_gain(predictor, layout, number, gain)
        rows = _open_errors(errors, layout, number)
        shares = scale_weights(wave.has_north, wave.has_plane)
        west, far_west = _first_wests(history, wave, layout)
        error = load(errors, rows[0] - LANES)
        for column in range(layout.strip):
            at = wave.here + column * LANES
            value = west
            error = scale = error_scale(errors, rows, column, error, shares)
            coded = np.int64(active[np.uint64(number * layout.strip + column)])
            flags = bits_to_flags(coded)
            if coded:
                whole, fraction = _predict(history, at, column, (west, far_west), predictor, gain)
                context = context_of(scale, fraction, _contacts(history, at, wave, west, predictor))
                table = table_of(context, ranges)
                rans, token, towards = decode_symbol(words, rans, slots, table, precision, flags)
                residual = select(fraction < 0, 0 - unfold(towards), unfold(towards))
                if predictor.has_plateau:
                    residual = select(token == SPECIAL_TOKEN, predictor.plateau - whole, residual)
                value = whole + residual
                if len(predictor.gains):
                    value = convert(_rounded(_clipped(convert(value, np.float32) * gain)), np.int32)
                error = select(flags, _error_size(residual, fraction), scale)
            if coded != (1 << LANES) - 1:
                value = select(flags, value, _filler(history, wave, column, west, layout))
            put_cell(history, wave.here, wave.here + wave.north, column, value, layout)
            put_cell(errors, rows[0], rows[1], column, error, layout)
            west, far_west = value, _next_far_west(column, west, value, layout)
    return ended_well(words, rans)
