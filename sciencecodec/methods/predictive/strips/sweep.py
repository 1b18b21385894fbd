"""The passes over a tile, sixteen cells a step: prediction, residuals, and their inverse.

Cells are int32 and wrap. A prediction is a float32 sum of weighted differences from the cell two
to the west. That keeps the sum precise however large the cells are, and lets most of it overlap
with decoding the cell before. Small cells need no differences, and are weighted as they are.

With `gains`, the cells of each plane are rounded multiples of that plane's gain, and residuals
count those multiples. Planes on different grids can then predict each other.
"""

from typing import NamedTuple

import numpy as np

from ....coders.rans import decode_symbol, ended_well, look_up, start_decoding
from ....coders.tokens import DIRECT_TOKENS, SPECIAL_TOKEN, TOKENS, fold, token_of, unfold
from ....jit import Array, aligned, compilable, inline, stage
from ....jit.lanes import (
    LANES,
    RUN,
    Lanes,
    bits_as_float,
    bits_to_flags,
    convert,
    extract_first,
    flags_to_bits,
    from_lane_before,
    gather,
    gather_runs,
    keep_loops,
    lane_numbers,
    load,
    load_rest,
    maximum,
    minimum,
    prefetch,
    scatter_runs,
    select,
    splat,
    store,
    store_rest,
    trailing_zeros,
)
from ....transforms.lattice import Reach
from ..arithmetic import clipped, error_size, rounded
from ..cells import as_cells, as_keys
from ..contexts import (
    IDLE_SYMBOL,
    TableRanges,
    error_scale,
    near_context,
    near_table,
    plain_context,
    plain_table,
    scale_weights,
)
from .layout import (
    ROWS_BACK,
    SMALL_CELLS,
    Layout,
    clear_margin,
    fill_west_edge,
    from_history,
    next_starts,
    open_row,
    put_cell,
    to_history,
    west_edge,
)
from .neighbours import GROUP, MOST_NEIGHBOURS, ROW_CLASSES, ROW_KINDS, row_class

_ROWS_AHEAD = 3
# In `lane_weights`: what the other weights leave of 1, and where the first column's weights start.
_BASE_WEIGHT = MOST_NEIGHBOURS * LANES
_SECOND_SET = _BASE_WEIGHT + LANES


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

    plane: int  # Where the first lane is.
    row: int
    here: int  # The wave's start in history.
    north: int  # Offsets to the row above and to the previous plane.
    behind: int
    starts: Lanes  # Each lane's first cell in the tile.
    classes: Lanes
    has_north: Lanes
    has_plane: Lanes


@inline
def _before_first_wave(layout: Layout) -> _Wave:
    behind = -layout.rows * layout.pitch if layout.planes > 1 else -layout.pitch
    zero, plane, here = splat(np.int32(0)), int(np.int64(0)), layout.origin - layout.pitch
    return _Wave(plane, plane - 1, here, -layout.pitch, behind, zero, zero, zero > 0, zero > 0)


@inline
def _next_wave(layout: Layout, last: _Wave) -> _Wave:
    """Move each lane down a row: it takes over the row of the lane to its west."""
    plane, row = (last.plane, last.row + 1) if last.row + 1 < layout.rows else (last.plane + 1, 0)
    newest = row_class(layout, plane, row)
    classes = select(west_edge(layout), newest, from_lane_before(last.classes))
    has_north, has_plane = classes & (ROW_KINDS - 1) != 0, classes >= ROW_KINDS
    here, starts = last.here + layout.pitch, next_starts(layout, plane, row, last.starts)
    return _Wave(plane, row, here, last.north, last.behind, starts, classes, has_north, has_plane)


@inline
def _fetch_ahead(cells: Array, wave: _Wave, column: int, layout: Layout) -> None:
    """The lanes work in sixteen rows, a pattern that the CPU does not foresee by itself."""
    row = extract_first(wave.starts) + _ROWS_AHEAD * layout.row_stride
    prefetch(cells, row + column * LANES * layout.column_stride)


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
def _filler(
    history: Array, wave: _Wave, column: int, west: Lanes, flags: Lanes, layout: Layout
) -> Lanes:
    """A value for a cell that is masked, or beyond the end of its row, that suits its neighbours.

    The fitted weights extrapolate, and would run away across a continent. This averages west
    and north, and adds what the previous plane gained over the same average.
    """
    at = wave.here + column * LANES
    inside = lane_numbers() * layout.strip < layout.columns - column
    if not flags_to_bits(inside & ~flags):
        return west
    behind = from_history(load(history, at + wave.behind), layout)
    behind_west = from_history(load(history, at + wave.behind - LANES), layout)
    behind_north = from_history(load(history, at + wave.behind + wave.north), layout)
    north, start = from_history(load(history, at + wave.north), layout), from_history(west, layout)
    change = behind - behind_west - ((behind_north - behind_west) >> 1)
    value = start + ((north - start) >> 1) + select(wave.has_plane, change, 0)
    return select(wave.has_north & inside, to_history(_kept_small(value, layout), layout), west)


@inline
def _kept_small(value: Lanes, layout: Layout) -> Lanes:
    return minimum(maximum(value, -SMALL_CELLS), SMALL_CELLS) if layout.small else value


@inline
def _moves_in_runs(layout: Layout) -> bool:
    return layout.column_stride == 1 and min(layout.columns, layout.strip) >= RUN


@inline
def _take_wave(cells: Array, wave: _Wave, layout: Layout, taken: Array) -> None:
    """Put the wave's columns in `taken`. Idle lanes get any cell."""
    keep_loops()
    starts = select((wave.starts > 0) & (wave.starts < len(cells)), wave.starts, 0)
    if layout.column_stride != 1 or flags_to_bits(starts > len(cells) - layout.strip - RUN):
        for column in range(layout.strip):
            places = minimum(starts + column * layout.column_stride, len(cells) - 1)
            store(taken, column * LANES, gather(cells, places))
        return
    for column in range(0, layout.strip, RUN):
        run, at = gather_runs(cells, starts + column), column * LANES
        store(taken, at, run[0])
        store(taken, at + LANES, run[1])
        store(taken, at + 2 * LANES, run[2])
        store(taken, at + 3 * LANES, run[3])


@inline
def _put_wave(cells: Array, wave: _Wave, layout: Layout, given: Array) -> None:
    """The inverse of `_take_wave`. Idle lanes spoil the tile's first run."""
    keep_loops()
    rows = wave.plane * layout.rows + wave.row - lane_numbers() * layout.skew
    in_tile = (rows >= 0) & (rows < layout.planes * layout.rows)
    widths = select(
        in_tile, minimum(layout.columns - lane_numbers() * layout.strip, layout.strip), 0
    )
    in_runs = _moves_in_runs(layout)
    for column in range(0, layout.strip if in_runs else 0, RUN):
        first = min(column, layout.strip - RUN)
        at = first * LANES
        run = (
            load(given, at),
            load(given, at + LANES),
            load(given, at + 2 * LANES),
            load(given, at + 3 * LANES),
        )
        scatter_runs(cells, select(widths >= first + RUN, wave.starts + first, 0), run)
    lanes = flags_to_bits((widths > 0) & (widths < layout.strip) if in_runs else widths > 0)
    store(given, layout.strip * LANES, wave.starts)
    while lanes:
        lane = trailing_zeros(lanes)
        lanes &= lanes - 1
        start = given[layout.strip * LANES + lane]
        width = min(layout.columns - lane * layout.strip, layout.strip)
        for column in range(width // RUN * RUN if in_runs else 0, width):
            place = np.uint64(start + column * layout.column_stride)
            cells[place] = given[np.uint64(column * LANES + lane)]


@stage
def fill_history(
    cells: Array, reach: Reach, history: Array, active: Array, layout: Layout, taken: Array
) -> bool:
    """Lay out the cells, with fillers and halos, to make the history that the decoder will see.

    Returns whether the cells are in reach, and as small as the layout says.
    """
    keep_loops()
    clear_margin(history, layout)
    wave, magnitudes = _before_first_wave(layout), splat(np.int32(0))
    for number in range(layout.waves):
        wave = _next_wave(layout, wave)
        open_row(history, wave.here, wave.here + wave.north, layout)
        west, _ = _first_wests(history, wave, layout)
        _take_wave(cells, wave, layout, taken)
        for column in range(layout.strip):
            coded = np.int64(active[np.uint64(number * layout.strip + column)])
            flags = bits_to_flags(coded)
            _fetch_ahead(cells, wave, column, layout)
            value, missed = as_keys(load(taken, column * LANES), flags, reach)
            if missed:
                return False
            value = select(flags, value, 0)
            magnitudes |= value ^ (value >> 31)
            value = to_history(value, layout)
            if coded != (1 << LANES) - 1:
                value = select(flags, value, _filler(history, wave, column, west, flags, layout))
            put_cell(history, wave.here, wave.here + wave.north, column, value, layout)
            west = value
    return not (layout.small and flags_to_bits(magnitudes >= SMALL_CELLS))


@inline
def _hand_over_weights(predictor: Predictor, layout: Layout, wave: _Wave) -> None:
    keep_loops()
    newest, edge = extract_first(wave.classes), west_edge(layout)
    inner_rest = first_rest = splat(np.float32(1))
    for neighbour in range(len(predictor.offsets)):
        at = neighbour * LANES
        handed = from_lane_before(load(predictor.lane_weights, at))
        inner = select(edge, predictor.weights[newest, neighbour], handed)
        store(predictor.lane_weights, at, inner)
        first = select(edge, predictor.weights[ROW_CLASSES + newest, neighbour], inner)
        store(predictor.lane_weights, _SECOND_SET + at, first)
        inner_rest, first_rest = inner_rest - inner, first_rest - first
    store(predictor.lane_weights, _BASE_WEIGHT, inner_rest)
    store(predictor.lane_weights, _SECOND_SET + _BASE_WEIGHT, first_rest)


@inline
def _hand_over_gain(predictor: Predictor, layout: Layout, wave: _Wave, gain: Lanes) -> Lanes:
    if not len(predictor.gains):
        return gain
    newest = predictor.gains[min(wave.plane, layout.planes - 1)]
    return select(west_edge(layout), newest, from_lane_before(gain))


@inline
def _open_errors(errors: Array, layout: Layout, at: int) -> tuple[int, int, int, int, int, int]:
    """Where this wave, two above it and three in the previous plane lie in the ring."""
    keep_loops()
    here = at + layout.halo * LANES
    north = _ring_back(errors, here, layout.pitch)
    far_north = _ring_back(errors, north, layout.pitch)
    open_row(errors, here, north, layout)
    fill_west_edge(errors, here, load(errors, north), layout)
    if layout.planes == 1:
        return here, north, far_north, north, north, north
    south = _ring_back(errors, here, max(layout.rows - 1, 1) * layout.pitch)
    behind = _ring_back(errors, south, layout.pitch)
    return here, north, far_north, behind, _ring_back(errors, behind, layout.pitch), south


@inline
def _ring_back(ring: Array, at: int, distance: int) -> int:
    return at - distance + (len(ring) if at < distance else 0)


@inline
def _term(
    history: Array, at: int, base: Lanes, predictor: Predictor, index: int, shift: int
) -> Lanes:
    difference = load(history, at + predictor.offsets[np.uint64(index)]) - base
    return convert(difference, np.float32) * load(predictor.lane_weights, shift + index * LANES)


@inline
def _small_term(history: Array, at: int, predictor: Predictor, index: int, shift: int) -> Lanes:
    cell = bits_as_float(load(history, at + predictor.offsets[np.uint64(index)]))
    return cell * load(predictor.lane_weights, shift + index * LANES)


@inline
def _predict_small(
    history: Array, at: int, column: int, wests: tuple[Lanes, Lanes], predictor: Predictor
) -> tuple[Lanes, Lanes]:
    keep_loops()
    shift = 0 if column else _SECOND_SET
    total = splat(np.float32(0))
    for index in range(1, len(predictor.offsets), GROUP):
        first = _small_term(history, at, predictor, index, shift)
        first += _small_term(history, at, predictor, index + 1, shift)
        second = _small_term(history, at, predictor, index + 2, shift)
        second += _small_term(history, at, predictor, index + 3, shift)
        total += first + second
    total += bits_as_float(wests[1]) * load(predictor.lane_weights, shift + _BASE_WEIGHT)
    total += bits_as_float(wests[0]) * load(predictor.lane_weights, shift)
    whole = rounded(total)
    return convert(whole, np.int32), total - whole


@inline
def _predict(
    history: Array,
    at: int,
    column: int,
    wests: tuple[Lanes, Lanes],
    predictor: Predictor,
    gain: Lanes,
    layout: Layout,
) -> tuple[Lanes, Lanes]:
    """The prediction, as the nearest whole number and what is left over."""
    keep_loops()
    if layout.small:
        return _predict_small(history, at, column, wests, predictor)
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
    step = clipped(step)
    whole = rounded(step)
    return base + convert(whole, np.int32), step - whole


@inline
def _contacts(
    history: Array, at: int, wave: _Wave, west: Lanes, predictor: Predictor, layout: Layout
) -> Lanes:
    """How many neighbours lie on the plateau."""
    plateau = to_history(splat(np.int32(predictor.plateau)), layout)
    north = convert(load(history, at + wave.north) == plateau, np.int32)
    north += convert(load(history, at + wave.north + LANES) == plateau, np.int32)
    north_west = wave.has_north & (load(history, at + wave.north - LANES) == plateau)
    behind = wave.has_plane & (load(history, at + wave.behind) == plateau)
    double = convert(behind | (north_west & ~wave.has_plane), np.int32) << 1
    return select(wave.has_north, north, 0) + double + convert(west == plateau, np.int32)


@stage
def find_residuals(
    history: Array,
    active: Array,
    layout: Layout,
    predictor: Predictor,
    symbols: Array,
    folded: Array,
) -> tuple[int, int]:
    """Write what `encode_symbols` takes, for each step that has a cell; return both lengths."""
    keep_loops()
    count, kept, errors = 0, 0, predictor.errors
    wave, gain, ring_at = _before_first_wave(layout), splat(np.float32(1)), 0
    shares = gain, gain, gain
    for number in range(layout.waves):
        wave, last = _next_wave(layout, wave), wave
        if number == 0 or flags_to_bits(wave.classes != last.classes):
            _hand_over_weights(predictor, layout, wave)
            shares = scale_weights(wave.has_north, wave.has_plane)
        gain = _hand_over_gain(predictor, layout, wave, gain)
        rows = _open_errors(errors, layout, ring_at)
        ring_at = _ring_back(errors, ring_at, len(errors) - layout.pitch)
        west, far_west = _first_wests(history, wave, layout)
        error, far_error = load(errors, rows[0] - LANES), load(errors, rows[0] - 2 * LANES)
        for column in range(layout.strip):
            at = wave.here + column * LANES
            value = load(history, at)
            prefetch(history, at + 8 * LANES)
            scale = error_scale(errors, rows, column, (error, far_error), shares)
            error, far_error = scale, error
            coded = np.int64(active[np.uint64(number * layout.strip + column)])
            if coded:
                flags = bits_to_flags(coded)
                whole, fraction = _predict(
                    history, at, column, (west, far_west), predictor, gain, layout
                )
                context = plain_context(scale, fraction)
                multiple = from_history(value, layout)
                if len(predictor.gains):
                    multiple = convert(rounded(convert(value, np.float32) / gain), np.int32)
                residual = multiple - whole
                towards = fold(select(fraction < 0, 0 - residual, residual))
                token = convert(towards, np.int32)
                is_large = flags & (towards >= DIRECT_TOKENS)
                if predictor.has_plateau:
                    contacts = _contacts(history, at, wave, west, predictor, layout)
                    context = select(contacts > 0, near_context(scale, contacts), context)
                    token = select(multiple == predictor.plateau, SPECIAL_TOKEN, token)
                    is_large &= multiple != predictor.plateau
                if flags_to_bits(is_large):
                    token = select(is_large, convert(token_of(towards), np.int32), token)
                    store(folded, kept, towards)
                    kept += LANES
                symbol = select(flags, (context + 1) * TOKENS + token, IDLE_SYMBOL)
                store(symbols, count, convert(symbol, np.uint16))
                count += LANES
                error = select(flags, error_size(residual, fraction), scale)
            put_cell(errors, rows[0], rows[1], column, error, layout)
            west, far_west = value, _next_far_west(column, west, value, layout)
            far_error = _next_far_west(column, far_error, error, layout)
    return count, kept


@stage
def restore_cells(
    cells: Array,
    step: float,
    history: Array,
    active: Array,
    layout: Layout,
    predictor: Predictor,
    words: Array,
    slots: Array,
    ranges: TableRanges,
    precision: int,
    given: Array,
) -> bool:
    """The inverse of the two passes above and of the entropy coder; false if the words are bad."""
    keep_loops()
    clear_margin(history, layout)
    first_cells = splat(np.int32(0))
    rans, errors = start_decoding(words, layout.used_lanes, 0), predictor.errors
    wave, gain, ring_at = _before_first_wave(layout), splat(np.float32(1)), 0
    shares = gain, gain, gain
    for number in range(layout.waves):
        wave, last = _next_wave(layout, wave), wave
        open_row(history, wave.here, wave.here + wave.north, layout)
        if number == 0 or flags_to_bits(wave.classes != last.classes):
            _hand_over_weights(predictor, layout, wave)
            shares = scale_weights(wave.has_north, wave.has_plane)
        gain = _hand_over_gain(predictor, layout, wave, gain)
        rows = _open_errors(errors, layout, ring_at)
        ring_at = _ring_back(errors, ring_at, len(errors) - layout.pitch)
        west, far_west = _first_wests(history, wave, layout)
        error, far_error = load(errors, rows[0] - LANES), load(errors, rows[0] - 2 * LANES)
        for column in range(layout.strip):
            at = wave.here + column * LANES
            value = west
            _fetch_ahead(cells, wave, column, layout)
            prefetch(history, at + wave.behind + 2 * layout.pitch)
            scale = error_scale(errors, rows, column, (error, far_error), shares)
            error, far_error = scale, error
            coded = np.int64(active[np.uint64(number * layout.strip + column)])
            flags = bits_to_flags(coded)
            if coded:
                whole, fraction = _predict(
                    history, at, column, (west, far_west), predictor, gain, layout
                )
                table = plain_table(plain_context(scale, fraction), ranges)
                if predictor.has_plateau:
                    contacts = _contacts(history, at, wave, west, predictor, layout)
                    table = select(
                        contacts > 0, near_table(near_context(scale, contacts), ranges), table
                    )
                entry = look_up(rans[0], slots, table, precision)
                rans, token, towards = decode_symbol(words, rans, entry, precision, flags)
                residual = select(fraction < 0, 0 - unfold(towards), unfold(towards))
                if predictor.has_plateau:
                    residual = select(token == SPECIAL_TOKEN, predictor.plateau - whole, residual)
                value = whole + residual
                if len(predictor.gains):
                    value = convert(rounded(clipped(convert(value, np.float32) * gain)), np.int32)
                error = select(flags, error_size(residual, fraction), scale)
                store(given, column * LANES, as_cells(value, step))
                value = to_history(value, layout)
            if coded != (1 << LANES) - 1:
                value = select(flags, value, _filler(history, wave, column, west, flags, layout))
            put_cell(history, wave.here, wave.here + wave.north, column, value, layout)
            put_cell(errors, rows[0], rows[1], column, error, layout)
            west, far_west = value, _next_far_west(column, west, value, layout)
            far_error = _next_far_west(column, far_error, error, layout)
        _put_wave(cells, wave, layout, given)
        if number == 0:
            first_cells = gather(given, (lane_numbers() & RUN - 1) * LANES)
    if _moves_in_runs(layout):
        store_rest(cells, 0, select(lane_numbers() < RUN, first_cells, load_rest(cells, 0)))
    return ended_well(words, rans)
