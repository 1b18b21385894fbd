"""The fast way through a field: sixteen adjacent cells a step, with no loop that is serial.

Neighbours lie in earlier rows and planes alone, at fixed distances in the flat field, so they wrap
around the ends of rows. A cell's step from the one to its west may be coded in place of its step
from the north. The decoder then takes running totals, which are vector work too.

A missing cell repeats the one to its west. The first rows and the first plane lack some neighbours,
and are stretches with weights of their own.
"""

from typing import NamedTuple

import numpy as np

from ...coders.numbers import put_numbers, read_numbers, room_for_numbers
from ...coders.rans import (
    MOST_WORDS_PER_SYMBOL,
    decode_symbol,
    ended_well,
    is_fresh,
    start_decoding,
)
from ...coders.stream import Reader, filled, open_sink, read_block
from ...coders.tokens import DIRECT_TOKENS, TOKENS, fold, token_of, unfold
from ...errors import CorruptDataError
from ...jit import Array, compilable, inline, routine, stage
from ...jit.lanes import (
    LANES,
    Lanes,
    convert,
    flags_to_bits,
    from_lane_before,
    keep_loops,
    lane_numbers,
    load,
    load_rest,
    running_total,
    select,
    splat,
    spread_last,
    store,
    store_rest,
)
from ...tiling import Shape
from .arithmetic import clipped, error_size, rounded
from .contexts import IDLE_SYMBOL, TableRanges, plain_context, plain_table
from .least_squares import (
    FINEST_WEIGHT_BITS,
    WIDTH,
    Budget,
    Problem,
    new_problem,
    put_fit,
    second_target_is_better,
    weight_at,
)
from .residuals import TABLE_NUMBERS, put_residuals, read_tables

# Planes back, rows south and columns east, most useful first. All are taken relative to the cell
# to the north.
# fmt: off
_IN_ONE_PLANE = (
    (0, -1, -1), (0, -1, 1), (0, -2, 0), (0, -2, -1),
    (0, -1, -2), (0, -2, 1), (0, -1, 2), (0, -2, -2),
    (0, -3, 0), (0, -3, -1), (0, -2, 2), (0, -3, 1),
)
_IN_MANY_PLANES = (
    (0, -1, -1), (1, 0, 0), (1, -1, 0), (0, -1, 1),
    (1, 0, -1), (1, -1, -1), (0, -2, 0), (0, -2, -1),
    (1, 0, 1), (1, -1, 1), (2, 0, 0), (2, 0, -1),
)
# fmt: on
_STENCILS = np.array((_IN_ONE_PLANE, _IN_MANY_PLANES), np.int8)
_NEIGHBOURS, _GROUP = len(_IN_ONE_PLANE), 4
_STRETCHES = 5
_NARROWEST = LANES + 2  # So that no neighbour lies in its cell's own step.
_SHORTEST_FIT = 128  # Cells in a stretch.
_STORED = _STRETCHES * (3 + _NEIGHBOURS)


class _Plan(NamedTuple):
    north: int  # How far back the row above lies, and the previous plane.
    behind: int
    ends: Array  # Of the stretches.
    distances: Array  # By stretch and neighbour, with those that the stretch has first.
    counts: Array  # Of those, and later of the ones in use.
    weights: Array
    from_west: Array


def suits_rows(shape: Shape) -> bool:
    return shape[3] >= _NARROWEST


@compilable
def _new_plan(shape: Shape) -> _Plan:
    many = shape[0] * shape[1] > 1
    plan = _Plan(
        shape[3],
        shape[2] * shape[3] if many else 3 * shape[3],
        np.empty(_STRETCHES, np.int64),
        np.empty((_STRETCHES, _NEIGHBOURS), np.int64),
        np.zeros(_STRETCHES, np.int64),
        np.zeros((_STRETCHES, _NEIGHBOURS), np.float32),
        np.ones(_STRETCHES, np.uint8),
    )
    _lay_out(plan, _STENCILS[1 if many else 0], shape[0] * shape[1] * shape[2] * shape[3])
    return plan


@stage
def _lay_out(plan: _Plan, stencil: Array, size: int) -> None:
    keep_loops()
    north, behind, start = plan.north, plan.behind, 0
    reaches = (north, 2 * north, behind + north * (behind != 3 * north), 2 * behind, size)
    for stretch in range(_STRETCHES):
        for index in range(_NEIGHBOURS):
            back, south, east = stencil[index, 0], stencil[index, 1], stencil[index, 2]
            distance = back * behind - south * north - east
            plan.distances[stretch, index] = north
            if LANES <= distance <= start:
                plan.distances[stretch, plan.counts[stretch]] = distance
                plan.counts[stretch] += 1
        start = max(start, min((reaches[stretch] + _NARROWEST) // LANES * LANES, size))
        plan.ends[stretch] = start


@inline
def _present(missing: Array, size: int, at: int) -> Lanes:
    inside = lane_numbers() < size - at
    return inside & (load_rest(missing, at) == 0) if len(missing) else inside


@inline
def _wests(cells: Array, at: int) -> Lanes:
    if at:
        return load_rest(cells, at - 1)
    return select(lane_numbers() == 0, 0, from_lane_before(load_rest(cells, 0)))


@routine
def encode_rows(
    cells: Array, shape: Shape, missing: Array, effort: tuple[int, int, int, float]
) -> tuple[Array, Array]:
    plan, budget, room = _new_plan(shape), Budget(*effort), len(cells) // LANES * LANES + 2 * LANES
    if len(missing):
        _repeat_wests(cells, missing)
    sink, stored = open_sink(room_for_numbers(_STORED + TABLE_NUMBERS)), np.empty(_STORED, np.int64)
    stored = stored[
        : _fit_stretches(cells, missing, plan, budget, new_problem(budget.cells), stored)
    ]
    put_numbers(sink, stored)
    _expand_weights(stored, plan)

    # One allocation, which malloc keeps for the next tile.
    scratch = np.empty((3 + MOST_WORDS_PER_SYMBOL) * room + 8 * LANES, np.uint16)
    folded, symbols = scratch[: 2 * room].view(np.uint32), scratch[2 * room : 3 * room]
    count, kept = _find_residuals(cells, missing, plan, _new_errors(plan), symbols, folded)
    words = put_residuals(
        sink, symbols[:count], folded[:kept], False, 2 * LANES, scratch[3 * room :]
    )
    return filled(sink), words.copy()


@routine
def decode_rows(data: Array, position: Array, shape: Shape, missing: Array, cells: Array) -> None:
    if shape[3] < _NARROWEST:
        raise CorruptDataError("the chunk is damaged: its rows are too short for their coding")
    reader, plan = Reader(data, position), _new_plan(shape)
    if not _expand_weights(read_numbers(reader, _STORED), plan):
        raise CorruptDataError("the chunk is damaged: its weights are invalid")
    slots, ranges, precision = read_tables(reader, False)
    block = read_block(reader)
    words = block[: len(block) // 2 * 2].view(np.uint16)
    if not _restore_cells(cells, missing, plan, _new_errors(plan), words, slots, ranges, precision):
        raise CorruptDataError("the chunk is damaged: its residuals do not decode")


@stage
def _repeat_wests(cells: Array, missing: Array) -> None:
    keep_loops()
    west = np.int32(0)
    for at in range(0, len(cells), LANES):
        absent = flags_to_bits(load_rest(missing, at) != 0)
        if absent == (1 << LANES) - 1:
            store(cells, at, splat(west))
            continue
        for index in range(at, min(at + LANES, len(cells)) if absent else at):
            cells[index] = west = west if missing[index] else cells[index]
        west = cells[min(at + LANES, len(cells)) - 1]


@stage
def _fit_stretches(
    cells: Array, missing: Array, plan: _Plan, budget: Budget, problem: Problem, stored: Array
) -> int:
    """For each stretch, store whether it steps from the west, and then its weights."""
    keep_loops()
    length = 0
    for stretch in range(_STRETCHES):
        start, end = plan.ends[stretch - 1] if stretch else 0, plan.ends[stretch]
        width = min(plan.counts[stretch], budget.neighbours)
        stored[length], stored[length + 1], added = 1, 0, 1
        if width and end - start >= _SHORTEST_FIT:
            share = (end - start) / len(cells)
            wanted = min(end - start, budget.cells, int(budget.cells * share**0.7) + 96) // LANES
            count, visited = _sample(cells, missing, plan, stretch, wanted, width, problem.sample)
            if count >= 4 * width:
                population = (end - start) * count / visited
                from_west = len(missing) > 0 or second_target_is_better(problem, count, width)
                _choose_target(problem.sample, count, width, from_west)
                stored[length] = from_west
                added = put_fit(problem, count, width, population, budget, stored[length + 1 :])
        length += 1 + added
    return length


@inline
def _sample(
    cells: Array, missing: Array, plan: _Plan, stretch: int, wanted: int, width: int, sample: Array
) -> tuple[int, int]:
    """Whole steps that are not flat. After the neighbours come the steps from north and west."""
    keep_loops()
    start, count, visits = plan.ends[stretch - 1], 0, 0
    span = plan.ends[stretch] - start - LANES + 1
    while count < wanted * LANES and visits < 3 * wanted:
        visits += 1
        at = start + ((visits * 0x9E3779B9 & 0xFFFFFFFF) * span >> 32)
        north, value, flags = (
            load(cells, at - plan.north),
            load(cells, at),
            _present(missing, len(cells), at),
        )
        if len(missing):
            flags &= (load(missing, at - 1) | load(missing, at - plan.north)) == 0
        if not flags_to_bits(flags & (value != north)):
            continue
        for index in range(width + 2):
            other, base = value, north if index <= width else load(cells, at - 1)
            if index < width:
                other = load(cells, at - plan.distances[stretch, index])
            store(
                sample,
                count * WIDTH + index * LANES,
                convert(select(flags, other - base, 0), np.float32),
            )
        count += LANES
    return count, visits * LANES


@inline
def _choose_target(sample: Array, count: int, width: int, from_west: bool) -> None:
    keep_loops()
    for at in range(width * LANES, count * WIDTH if from_west else 0, LANES * WIDTH):
        store(sample, at, load(sample, at + LANES))


@stage
def _expand_weights(stored: Array, plan: _Plan) -> bool:
    """False if the list is invalid."""
    keep_loops()
    at = 0
    for stretch in range(_STRETCHES):
        if at + 2 > len(stored) or not 0 <= stored[at + 1] <= plan.counts[stretch]:
            return False
        plan.from_west[stretch], used = stored[at] != 0 or stretch == 0, stored[at + 1]
        at += 2
        if used:
            if used >= len(stored) - at or not 0 <= stored[at] <= FINEST_WEIGHT_BITS:
                return False
            for index in range(used):
                plan.weights[stretch, index] = weight_at(stored, at + 1 + index, stored[at])
            at += 1 + used
        plan.counts[stretch] = used
    return at == len(stored)


@inline
def _predict(
    cells: Array, at: int, north: Lanes, distances: Array, weights: Array
) -> tuple[Lanes, Lanes]:
    """The step, as the nearest whole number and what is left over."""
    keep_loops()
    step = splat(np.float32(0))
    for index in range(0, len(distances), _GROUP):
        first = _term(cells, at, north, distances, weights, index)
        first += _term(cells, at, north, distances, weights, index + 1)
        second = _term(cells, at, north, distances, weights, index + 2)
        second += _term(cells, at, north, distances, weights, index + 3)
        step += first + second
    step = clipped(step)
    whole = rounded(step)
    return convert(whole, np.int32), step - whole


@inline
def _term(
    cells: Array, at: int, north: Lanes, distances: Array, weights: Array, index: int
) -> Lanes:
    difference = load(cells, at - distances[np.uint64(index)]) - north
    return convert(difference, np.float32) * weights[np.uint64(index)]


@inline
def _in_use(plan: _Plan, stretch: int) -> tuple[Array, Array]:
    count = (plan.counts[stretch] + _GROUP - 1) // _GROUP * _GROUP
    return plan.distances[stretch][:count], plan.weights[stretch]


@compilable
def _new_errors(plan: _Plan) -> Array:
    """A ring of the errors' sizes, whose first two steps repeat after its end."""
    size = 4 * LANES
    while size < min(max(plan.behind, 2 * plan.north), plan.ends[-1]) + 4 * LANES:
        size *= 2
    return np.zeros(size + 2 * LANES, np.float32)


@inline
def _context_distances(plan: _Plan, stretch: int) -> tuple[int, int, int]:
    """A stretch looks further along its own row in place of the rows that it lacks."""
    north = plan.north if stretch > 0 else 2 * LANES
    far_north = 2 * north if stretch > 1 else north + 3
    return north, far_north, plan.behind if stretch > 2 else north + 5


@inline
def _scale(errors: Array, at: int, distances: tuple[int, int, int]) -> Lanes:
    """A weighted mean of the errors at nine earlier cells."""
    last = len(errors) - 2 * LANES - 1
    north, far_north = at - distances[0] - 2 & last, at - distances[1] & last
    behind = at - distances[2] - 1 & last
    near = load(errors, north + 2) + load(errors, behind + 1)
    sides = load(errors, north + 1) + load(errors, north + 3)
    rest = (load(errors, behind) + load(errors, behind + 2)) + (
        load(errors, north) + load(errors, far_north)
    )
    return (near * 3 + ((sides + sides) + rest)) * (1 / 14)


@inline
def _keep_error(errors: Array, at: int, error: Lanes) -> None:
    size = len(errors) - 2 * LANES
    store(errors, at & size - 1, error)
    if at & size - 1 < 2 * LANES:
        store(errors, size + (at & size - 1), error)


@stage
def _find_residuals(
    cells: Array, missing: Array, plan: _Plan, errors: Array, symbols: Array, folded: Array
) -> tuple[int, int]:
    """Write what `encode_symbols` takes, for each step that has a cell; return both lengths."""
    keep_loops()
    count = kept = start = 0
    for stretch in range(_STRETCHES):
        (distances, weights), from_west = _in_use(plan, stretch), plan.from_west[stretch]
        around, end = _context_distances(plan, stretch), plan.ends[stretch]
        for at in range(start, end, LANES):
            flags, error = _present(missing, len(cells), at), _scale(errors, at, around)
            if flags_to_bits(flags):
                value = load_rest(cells, at)
                north = load(cells, at - plan.north) if stretch else value
                whole, fraction = _predict(cells, at, north, distances, weights)
                residual = value - (_wests(cells, at) if from_west else north) - whole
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
            _keep_error(errors, at, error)
        start = end
    return count, kept


@stage
def _restore_cells(
    cells: Array,
    missing: Array,
    plan: _Plan,
    errors: Array,
    words: Array,
    slots: Array,
    ranges: TableRanges,
    precision: int,
) -> bool:
    """The inverse of `_find_residuals` and of the entropy coder; false if the words are bad."""
    keep_loops()
    state, position = start_decoding(words, LANES, 0)
    resting, position = start_decoding(words, LANES, position)
    west, start = splat(np.int32(0)), 0
    for stretch in range(_STRETCHES):
        (distances, weights), from_west = _in_use(plan, stretch), plan.from_west[stretch]
        around, end = _context_distances(plan, stretch), plan.ends[stretch]
        for at in range(start, end, LANES):
            flags, error, value = (
                _present(missing, len(cells), at),
                _scale(errors, at, around),
                west,
            )
            if flags_to_bits(flags):
                north = load(cells, at - plan.north) if stretch else west
                whole, fraction = _predict(cells, at, north, distances, weights)
                table = plain_table(plain_context(error, fraction), ranges)
                rans, _, towards = decode_symbol(
                    words, (state, position), slots, table, precision, flags
                )
                state, resting, position = resting, rans[0], rans[1]
                residual = select(fraction < 0, 0 - unfold(towards), unfold(towards))
                step = select(flags, whole + residual, 0)
                value = west + running_total(step) if from_west else north + step
                west, error = (
                    spread_last(value),
                    select(flags, error_size(residual, fraction), error),
                )
            store_rest(cells, at, value)
            _keep_error(errors, at, error)
        start = end
    return ended_well(words, (state, position)) and is_fresh((resting, position))
