"""The passes over a tile in strips: from history to residuals, and from coded words to cells."""

import numpy as np

from ....coders.rans import decode_symbol, ended_well, look_up, start_decoding
from ....coders.tokens import DIRECT_TOKENS, SPECIAL_TOKEN, TOKENS, fold, token_of, unfold
from ....jit import Array, inline, stage
from ....jit.lanes import (
    LANES,
    RUN,
    Lanes,
    bits_as_float,
    bits_to_flags,
    convert,
    flags_to_bits,
    float_bits,
    gather,
    keep_loops,
    lane_numbers,
    load,
    load_rest,
    prefetch,
    select,
    splat,
    store,
    store_rest,
)
from ..arithmetic import clipped, error_size, rounded
from ..cells import as_cells
from ..contexts import (
    IDLE_SYMBOL,
    TableRanges,
    error_scale,
    near_context,
    near_table,
    plain_context,
    plain_table,
    scale_weights,
    sum_far_errors,
)
from .layout import (
    Layout,
    clear_margin,
    fill_west_edge,
    from_history,
    may_look_ahead,
    open_row,
    put_cell,
    to_history,
)
from .prediction import (
    Predictor,
    count_contacts,
    hand_over_gain,
    hand_over_weights,
    predict,
    sum_far_terms,
)
from .waves import (
    Wave,
    before_first_wave,
    fetch_ahead,
    filler,
    first_wests,
    moves_in_runs,
    next_far_west,
    next_wave,
    put_wave,
)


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
def _predict_wave(
    history: Array,
    active: Array,
    wave: Wave,
    gain: Lanes,
    predictor: Predictor,
    layout: Layout,
    held: Array,
) -> None:
    """Hold each column's prediction. This is apart because a CPU overlaps only short steps."""
    keep_loops()
    west, far_west = first_wests(history, wave, layout)
    for column in range(layout.strip):
        at = wave.here + column * LANES
        prefetch(history, at + 8 * LANES)
        if active[np.uint64(column)]:
            far_terms = sum_far_terms(history, at, column, far_west, predictor, layout)
            whole, fraction = predict(far_terms, column, (west, far_west), predictor, gain, layout)
            store(held, 2 * column * LANES, whole)
            store(held, (2 * column + 1) * LANES, float_bits(fraction))
        value = load(history, at)
        west, far_west = value, next_far_west(column, west, value, layout)


@stage
def find_residuals(
    history: Array,
    active: Array,
    layout: Layout,
    predictor: Predictor,
    symbols: Array,
    folded: Array,
    held: Array,
) -> tuple[int, int]:
    """Write what `encode_symbols` takes, for each step that has a cell; return both lengths."""
    keep_loops()
    count, kept, errors = 0, 0, predictor.errors
    wave, gain, ring_at = before_first_wave(layout), splat(np.float32(1)), 0
    shares = gain, gain, gain
    for number in range(layout.waves):
        wave, last = next_wave(layout, wave), wave
        if number == 0 or flags_to_bits(wave.classes != last.classes):
            hand_over_weights(predictor, layout, wave)
            shares = scale_weights(wave.has_north, wave.has_plane)
        gain = hand_over_gain(predictor, layout, wave, gain)
        rows = _open_errors(errors, layout, ring_at)
        ring_at = _ring_back(errors, ring_at, len(errors) - layout.pitch)
        _predict_wave(history, active[number * layout.strip :], wave, gain, predictor, layout, held)
        west = first_wests(history, wave, layout)[0]
        error, far_error = load(errors, rows[0] - LANES), load(errors, rows[0] - 2 * LANES)
        for column in range(layout.strip):
            at = wave.here + column * LANES
            value = load(history, at)
            far_errors = sum_far_errors(errors, rows, column, shares)
            scale = error_scale(far_errors, (error, far_error), shares[0])
            error, far_error = scale, error
            coded = np.int64(active[np.uint64(number * layout.strip + column)])
            if coded:
                flags = bits_to_flags(coded)
                whole = load(held, 2 * column * LANES)
                fraction = bits_as_float(load(held, (2 * column + 1) * LANES))
                context = plain_context(scale, fraction)
                multiple = from_history(value, layout)
                if len(predictor.gains):
                    multiple = convert(rounded(convert(value, np.float32) / gain), np.int32)
                residual = multiple - whole
                towards = fold(select(fraction < 0, 0 - residual, residual))
                token = convert(towards, np.int32)
                is_large = flags & (towards >= DIRECT_TOKENS)
                if predictor.has_plateau:
                    contacts = count_contacts(history, at, wave, west, predictor, layout)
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
            west, far_error = value, next_far_west(column, far_error, error, layout)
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
    """The inverse of `find_residuals` and of the entropy coder; false if the words are bad.

    The next column's far terms are summed while the CPU waits for this column's look-up.
    """
    keep_loops()
    clear_margin(history, layout)
    first_cells, zero = splat(np.int32(0)), splat(np.float32(0))
    rans, errors = start_decoding(words, layout.used_lanes, 0), predictor.errors
    wave, gain, ring_at = before_first_wave(layout), splat(np.float32(1)), 0
    shares = gain, gain, gain
    for number in range(layout.waves):
        wave, last = next_wave(layout, wave), wave
        open_row(history, wave.here, wave.here + wave.north, layout)
        if number == 0 or flags_to_bits(wave.classes != last.classes):
            hand_over_weights(predictor, layout, wave)
            shares = scale_weights(wave.has_north, wave.has_plane)
        gain = hand_over_gain(predictor, layout, wave, gain)
        rows = _open_errors(errors, layout, ring_at)
        ring_at = _ring_back(errors, ring_at, len(errors) - layout.pitch)
        west, far_west = first_wests(history, wave, layout)
        error, far_error = load(errors, rows[0] - LANES), load(errors, rows[0] - 2 * LANES)
        far_terms, far_errors, ahead = zero, zero, False
        for column in range(layout.strip):
            at, place = wave.here + column * LANES, number * layout.strip + column
            value, whole, fraction, entry = west, west, zero, rans[0]
            fetch_ahead(cells, wave, column, layout)
            prefetch(history, at + wave.behind + 2 * layout.pitch)
            coded = np.int64(active[np.uint64(place)])
            if not ahead:
                far_errors = sum_far_errors(errors, rows, column, shares)
                if coded:
                    far_terms = sum_far_terms(history, at, column, far_west, predictor, layout)
            scale = error_scale(far_errors, (error, far_error), shares[0])
            error, far_error = scale, error
            if coded:
                whole, fraction = predict(
                    far_terms, column, (west, far_west), predictor, gain, layout
                )
                table = plain_table(plain_context(scale, fraction), ranges)
                if predictor.has_plateau:
                    contacts = count_contacts(history, at, wave, west, predictor, layout)
                    near = near_table(near_context(scale, contacts), ranges)
                    table = select(contacts > 0, near, table)
                entry = look_up(rans[0], slots, table, precision)
            ahead = may_look_ahead(column, layout)
            if ahead:
                far_errors = sum_far_errors(errors, rows, column + 1, shares)
                if active[np.uint64(place + 1)]:
                    far_terms = sum_far_terms(
                        history, at + LANES, column + 1, west, predictor, layout
                    )
            flags = bits_to_flags(coded)
            if coded:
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
                value = select(flags, value, filler(history, wave, column, west, flags, layout))
            put_cell(history, wave.here, wave.here + wave.north, column, value, layout)
            put_cell(errors, rows[0], rows[1], column, error, layout)
            west, far_west = value, next_far_west(column, west, value, layout)
            far_error = next_far_west(column, far_error, error, layout)
        put_wave(cells, wave, layout, given)
        if number == 0:
            first_cells = gather(given, (lane_numbers() & RUN - 1) * LANES)
    if moves_in_runs(layout):
        store_rest(cells, 0, select(lane_numbers() < RUN, first_cells, load_rest(cells, 0)))
    return ended_well(words, rans)
