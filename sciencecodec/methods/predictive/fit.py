"""Fit each class's weights by weighted least squares on a sample of its cells.

The coded size grows with the logarithm of the error, not with its square. So a first fit, on
part of the sample, weighs each cell by how calm its surroundings are, and the second by how well
the first predicted it. The Cholesky factor gives the error of every shorter list of neighbours
for free, and the list ends where another weight would cost more bits than it saves.
"""

import math
from typing import NamedTuple

import numpy as np

from ...jit import Array, compilable, inline, stage
from ...jit.lanes import (
    LANES,
    convert,
    gather,
    keep_loops,
    lane_numbers,
    load,
    select,
    splat,
    square_root,
    store,
    total,
)
from .layout import Layout, from_history
from .neighbours import (
    CLASSES,
    FINEST_WEIGHT_BITS,
    LARGEST_WEIGHT,
    MOST_NEIGHBOURS,
    PLANE_KINDS,
    ROW_CLASSES,
    ROW_KINDS,
    STORED_PER_CLASS,
    class_rows,
    has_neighbour,
)

_BLOCK = 4  # The normal equations are summed in squares of this size, which fill the registers.
_WIDTH = 32  # Room for every neighbour and the target, in whole blocks.
_BATCH = 128  # Cells weighted at a time, few enough to stay in the fastest cache.
_FEWEST_CELLS = 8
_CALMEST = 0.3  # Rounding alone leaves errors of this size, so no cell counts as calmer.
_BITS_PER_WEIGHT = 10
_FEWEST_TO_REFIT = 192


class Budget(NamedTuple):
    neighbours: int
    cells: int  # The sample of a class that fills the tile.
    refits: int
    least_gain: float  # Bits a value that a neighbour must save to be worth its time.


class _Scratch(NamedTuple):
    places: Array  # The sampled cells' addresses in history.
    bases: Array  # The addresses of the cells that their differences are taken from.
    columns: Array  # Offsets of the neighbours that this class has.
    sample: Array  # Groups of `LANES` cells: each neighbour's difference, then the target.
    roots: Array  # Square roots of the cells' weights in the fit.
    batch: Array
    normal: Array
    solution: Array


@compilable
def fit_weights(
    history: Array, active: Array, layout: Layout, offsets: Array, budget: Budget
) -> Array:
    """The list that `expand_weights` reads."""
    room = (budget.cells + _BATCH + 2 * LANES) // LANES * LANES
    scratch = _Scratch(
        np.zeros(room, np.int32),
        np.zeros(room, np.int32),
        np.empty(MOST_NEIGHBOURS, np.int64),
        np.empty(room * _WIDTH, np.float32),
        np.empty(room, np.float32),
        np.zeros(_BATCH * _WIDTH, np.float64),
        np.empty((_WIDTH, _WIDTH), np.float64),
        np.empty(_WIDTH, np.float64),
    )
    stored = np.empty(CLASSES * STORED_PER_CLASS, np.int64)
    return stored[: _fit_classes(history, active, layout, offsets, budget, scratch, stored)]


@stage
def _fit_classes(
    history: Array,
    active: Array,
    layout: Layout,
    offsets: Array,
    budget: Budget,
    scratch: _Scratch,
    stored: Array,
) -> int:
    keep_loops()
    length = 0
    for cell_class in range(CLASSES):
        stored[length] = 0
        length += 1
        cells, population = _pick_cells(history, active, layout, cell_class, budget.cells, scratch)
        width = 0
        for neighbour in range(budget.neighbours):
            if width < min(cells // 4, population // 12) and has_neighbour(
                layout, cell_class, neighbour
            ):
                scratch.columns[width] = offsets[neighbour]
                width += 1
        if cells < _FEWEST_CELLS or not width:
            continue
        _gather(history, layout, cells, width, scratch)
        # Every cell pays in time for the longest list, so the small classes face the same bar.
        price = _BITS_PER_WEIGHT + budget.least_gain * population
        used = bits = 0
        for turn in range(0 if cells >= _FEWEST_TO_REFIT else budget.refits, budget.refits + 1):
            part = cells if turn == budget.refits else min(cells, max(cells // 4, 8 * width))
            _weigh(part, width, used, scratch)
            _sum_normal_equations(part, width, scratch)
            _factor(scratch.normal, width)
            used = _worthwhile(scratch.normal, width, part, population, price)
            bits = _solve(scratch.normal, width, used, population, scratch.solution)
        if used:
            stored[length - 1], stored[length] = used, bits
            for index in range(used):
                stored[length + 1 + index] = scratch.solution[index] * (1 << bits)
            length += 1 + used
    return length


@inline
def _pick_cells(
    history: Array, active: Array, layout: Layout, cell_class: int, most: int, scratch: _Scratch
) -> tuple[int, float]:
    """Sample a class; also estimate how many such cells there are.

    Cells come a step at a time, because the lanes of a step share their cache lines. Masked cells
    and flat surroundings say nothing about the weights, and are passed over.
    """
    keep_loops()
    first_plane = cell_class % ROW_CLASSES // ROW_KINDS
    planes = (layout.planes if first_plane == PLANE_KINDS - 1 else 1 + first_plane) - first_plane
    first_row, end_row = class_rows(layout, cell_class % ROW_KINDS)
    if first_plane >= layout.planes or first_row >= end_row:
        return 0, 0.0
    at_edge = cell_class >= ROW_CLASSES
    lanes = 1 if at_edge and layout.skew else layout.used_lanes
    waves, columns = end_row - first_row + layout.skew * (lanes - 1), 1 if at_edge else layout.strip
    steps = planes * waves * columns
    size = planes * (end_row - first_row) * (lanes if at_edge else layout.columns)
    share = size / (layout.planes * layout.rows * layout.columns)
    wanted = min(most, int(most * share**0.7) + 64)

    stride = int(steps * 0.6180339887) | 1  # The golden ratio spreads the visits evenly.
    while math.gcd(stride, steps) != 1:
        stride += 2
    stride %= steps
    cells = visits = step = 0
    while cells < wanted and visits < min(steps, 2 * wanted):
        visits += 1
        step += stride - (steps if step + stride >= steps else 0)
        rest = np.int64(np.uint32(step) // np.uint32(columns))
        plane = np.int64(np.uint32(rest) // np.uint32(waves))
        column, wave = int(step - rest * columns), int(rest - plane * waves)
        number = (first_plane + plane) * layout.rows + first_row + wave
        coded = active[number * layout.strip + column]
        if not coded:
            continue
        first_lane = max(0, wave - (end_row - first_row) + 1)
        for lane in range(first_lane, min(lanes, wave + 1) if layout.skew else lanes):
            if not coded >> lane & 1 or (column == 0 and lane * layout.skew == 0) != at_edge:
                continue
            at = layout.origin + number * layout.pitch + column * LANES + lane
            behind = at - layout.rows * layout.pitch if first_plane else at
            north = at - layout.pitch if first_row else behind
            base = north if at_edge else at - 2 * LANES
            value = history[at]
            if value != history[base] or value != history[north] or value != history[behind]:
                scratch.places[cells], scratch.bases[cells] = at, base
                cells += 1
    return cells, cells * steps / visits


@inline
def _gather(history: Array, layout: Layout, cells: int, width: int, scratch: _Scratch) -> None:
    keep_loops()
    for first in range(0, cells, LANES):
        picked = lane_numbers() < cells - first
        at = select(picked, load(scratch.places, first), scratch.places[0])
        base = select(picked, load(scratch.bases, first), scratch.bases[0])
        reference = from_history(gather(history, base), layout)
        for index in range(width + 1):
            if index == width:  # The target is the step from the west, or else from the base.
                west = select(base == at - 2 * LANES, at - LANES, base)
                reference = from_history(gather(history, west), layout)
            places = at + (scratch.columns[index] if index < width else 0)
            difference = select(
                picked, from_history(gather(history, places), layout) - reference, 0
            )
            store(scratch.sample, first * _WIDTH + index * LANES, convert(difference, np.float32))


@inline
def _weigh(cells: int, width: int, used: int, scratch: _Scratch) -> None:
    """Weigh cells by their activity, and by their errors if a fit of `used` weights exists."""
    keep_loops()
    sample, shrinkage = scratch.sample, splat(np.float32(0))
    spare = width * LANES + LANES  # The two slots after the target.
    for first in range(0, cells, LANES):
        at = first * _WIDTH
        activity, error = splat(np.float32(0)), load(sample, at + width * LANES)
        for index in range(width):
            activity += abs(load(sample, at + index * LANES))
        for index in range(used):
            error -= load(sample, at + index * LANES) * scratch.solution[index]
        activity = activity * (1 / width) + _CALMEST
        shrinkage += select(abs(error) < activity, abs(error) / activity, 1)
        store(sample, at + spare, activity)
        store(sample, at + spare + LANES, error)
    typical = total(shrinkage) / cells
    for first in range(0, cells, LANES):
        activity = load(sample, first * _WIDTH + spare)
        error = load(sample, first * _WIDTH + spare + LANES)
        expected = activity * typical + _CALMEST
        variance = error * error + expected * expected if used else activity
        store(scratch.roots, first, square_root(1 / variance))


@inline
def _sum_normal_equations(cells: int, width: int, scratch: _Scratch) -> None:
    """Fill the lower triangle of `normal`, with the target as the last row."""
    keep_loops()
    batch, normal = scratch.batch, scratch.normal
    for row in range(width + 1):
        for column in range(_WIDTH):
            normal[row, column] = 0
    for start in range(0, cells, _BATCH):
        size = min(_BATCH, cells - start)
        for first in range(0, size, LANES):
            root = load(scratch.roots, start + first)
            for at in range(first * _WIDTH, first * _WIDTH + (width + 1) * LANES, LANES):
                weighted = convert(load(scratch.sample, start * _WIDTH + at), np.float64)
                store(batch, at, weighted * convert(root, np.float64))
        for row in range(0, width + 1, 2):
            for column in range(0, row + 2, _BLOCK):
                _sum_block(batch, size, row, column, normal)


@inline
def _sum_block(batch: Array, size: int, row: int, column: int, normal: Array) -> None:
    keep_loops()
    upper0 = upper1 = upper2 = upper3 = lower0 = lower1 = lower2 = lower3 = splat(0.0)
    for at in range(0, size * _WIDTH, LANES * _WIDTH):
        upper, lower = load(batch, at + row * LANES), load(batch, at + (row + 1) * LANES)
        other = load(batch, at + column * LANES)
        upper0, lower0 = upper0 + upper * other, lower0 + lower * other
        other = load(batch, at + (column + 1) * LANES)
        upper1, lower1 = upper1 + upper * other, lower1 + lower * other
        other = load(batch, at + (column + 2) * LANES)
        upper2, lower2 = upper2 + upper * other, lower2 + lower * other
        other = load(batch, at + (column + 3) * LANES)
        upper3, lower3 = upper3 + upper * other, lower3 + lower * other
    normal[row, column] += total(upper0)
    normal[row, column + 1] += total(upper1)
    normal[row, column + 2] += total(upper2)
    normal[row, column + 3] += total(upper3)
    normal[row + 1, column] += total(lower0)
    normal[row + 1, column + 1] += total(lower1)
    normal[row + 1, column + 2] += total(lower2)
    normal[row + 1, column + 3] += total(lower3)


@inline
def _factor(normal: Array, width: int) -> None:
    """Cholesky in place, with a slight ridge for neighbours that repeat each other."""
    keep_loops()
    for row in range(width + 1):
        ridge = normal[row, row] * 1e-11 + 1e-30
        for column in range(row + 1):
            rest = normal[row, column]
            for index in range(column):
                rest -= normal[row, index] * normal[column, index]
            if column < row:
                normal[row, column] = rest / normal[column, column]
            else:
                normal[row, row] = np.sqrt(max(rest, 0.0) + ridge)


@inline
def _worthwhile(factor: Array, width: int, cells: int, population: float, price: float) -> int:
    """How many of the first neighbours give the fewest bits, weights included."""
    keep_loops()
    best, least = width, np.inf
    squares = factor[width, width] ** 2
    for used in range(width, -1, -1):
        # A fit looks better on its own sample than on the cells outside it.
        overfit = 1 + 2 * used / (cells - used) * max(0.0, 1 - cells / population)
        bits = population / 2 * np.log2(squares * overfit) + used * price
        if bits < least:
            best, least = used, bits
        squares += factor[width, used - 1] ** 2 if used else 0.0
    return best


@inline
def _solve(factor: Array, width: int, used: int, population: float, solution: Array) -> int:
    """Solve for fixed-point weights, each making up for the rounding of those after it.

    Returns their fractional bits: so many that one more would cost what it saves.
    """
    keep_loops()
    squares = diagonal = 1e-30
    for index in range(width + 1):
        if index < used:
            diagonal += factor[index, index] ** 2
        else:
            squares += factor[width, index] ** 2
    bits = int(np.log2(population * diagonal / (12 * max(used, 1) * squares)) / 2 + 1)
    bits = min(max(bits, 2), FINEST_WEIGHT_BITS)
    for row in range(used - 1, -1, -1):
        rest = factor[width, row]
        for index in range(row + 1, used):
            rest -= factor[index, row] * solution[index]
        weight = min(max(rest / factor[row, row], -LARGEST_WEIGHT), LARGEST_WEIGHT)
        solution[row] = np.rint(weight * (1 << bits)) / (1 << bits)
    return bits
