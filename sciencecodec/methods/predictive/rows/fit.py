"""Sample a field in rows, choose between steps and levels, and fit each stretch's weights."""

import numpy as np

from ....coders.packing import WIDTH_BITS
from ....jit import Array, inline, stage
from ....jit.lanes import (
    LANES,
    Lanes,
    convert,
    flags_to_bits,
    keep_loops,
    lane_numbers,
    load,
    select,
    store,
)
from ..cells import Source, as_keys
from ..least_squares import WIDTH, Budget, Outlook, Problem, outlook_of, put_fit
from .plan import NEIGHBOURS, STRETCHES, Plan, distance_of

_SHORTEST_FIT = 128  # Cells in a stretch.
_TRIAL_CELLS = 176  # Too few for a second round of fitting.
_LEAST_WASTE = 0.85  # Bits a value that packing adds to errors with a normal distribution.
_GOLDEN = 0x9E3779B9


@stage
def fit_stretches(
    source: Source, plan: Plan, budget: Budget, problem: Problem, stored: Array
) -> tuple[int, bool, Outlook]:
    """Returns the length stored, whether levels do best, and how the longest stretch fares."""
    keep_loops()
    longest = 1
    for stretch in range(2, STRETCHES):
        if _length(plan, stretch) > _length(plan, longest):
            longest = stretch
    by_step = _fit(source, plan, longest, False, _TRIAL_CELLS, budget, problem, stored)
    by_level = _fit(source, plan, longest, True, _TRIAL_CELLS, budget, problem, stored)
    length, use_levels, main = 0, by_level[1].coded_bits < by_step[1].coded_bits, by_step[1]
    for stretch in range(1, STRETCHES):
        share = _length(plan, stretch) / len(source.cells)
        wanted = min(budget.cells, int(budget.cells * share**0.7) + 96)
        added, outlook = _fit(
            source, plan, stretch, use_levels, wanted, budget, problem, stored[length:]
        )
        length, main = length + added, outlook if stretch == longest else main
    return length, use_levels, main


@inline
def _length(plan: Plan, stretch: int) -> int:
    return int(plan.ends[stretch] - plan.ends[stretch - 1])


@stage
def _fit(
    source: Source,
    plan: Plan,
    stretch: int,
    by_level: bool,
    wanted: int,
    budget: Budget,
    problem: Problem,
    stored: Array,
) -> tuple[int, Outlook]:
    """Also returns the length stored."""
    keep_loops()
    length, count, visits = _length(plan, stretch), 0, 0
    steps = min(wanted, length) // LANES if length >= _SHORTEST_FIT else 0
    while count < steps * LANES and visits < 4 * steps:
        visits += 1
        at = plan.ends[stretch - 1] + ((visits * _GOLDEN & 0xFFFFFFFF) * (length - LANES) >> 32)
        if _sample(source, plan, stretch, by_level, at, problem.sample[count * WIDTH :]):
            count += LANES
    if count < 4 * NEIGHBOURS:
        stored[0] = 0
        return 1, Outlook(1.0, np.inf, 0.0)
    busy = count / (visits * LANES)
    added = put_fit(problem, count, NEIGHBOURS, length * busy, budget, stored)
    coded, packed, correlation = outlook_of(problem, count, NEIGHBOURS, stored[0])
    packed = max(packed + WIDTH_BITS / LANES / busy, coded + _LEAST_WASTE)
    return added, Outlook(coded, packed, correlation)


@inline
def _sample(
    source: Source, plan: Plan, stretch: int, by_level: bool, at: int, sample: Array
) -> bool:
    """Take the step of cells from `at` on, unless it is flat, which says nothing about weights."""
    keep_loops()
    above = at - plan.distances[stretch, 0]
    north = _keys(source, above)
    flags = _has(source.missing, at) & _has(source.missing, at - 1) & _has(source.missing, above)
    if not flags_to_bits(flags & (_keys(source, at) != north)):
        return False
    for index in range(NEIGHBOURS + 1):
        place = at - distance_of(plan, stretch, index) if index < NEIGHBOURS else at
        known, base = flags & _has(source.missing, place), north
        if not by_level:
            west = max(place - 1, 0)
            known, base = known & _has(source.missing, west), _keys(source, west)
        difference = select(known, _keys(source, place) - base, 0)
        store(sample, index * LANES, convert(difference, np.float32))
    return True


@inline
def _has(missing: Array, at: int) -> Lanes:
    return load(missing, at) == 0 if len(missing) else lane_numbers() >= 0


@inline
def _keys(source: Source, at: int) -> Lanes:
    return as_keys(load(source.cells, at), lane_numbers() < 0, source.reach)[0]
