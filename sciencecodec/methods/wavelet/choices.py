"""Decisions made from a sample of the coefficients: the transforms across planes, and the step."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...jit import Array, kernel
from ...jit.lanes import (
    LANES,
    convert,
    flags_to_bits,
    float_bits,
    keep_loops,
    load,
    maximum,
    minimum,
    splat,
    total,
)
from .across import MOST_SLICES, Across, by_reflections, by_wavelet, most_levels, transform_across
from .fitting import fit_directions
from .layout import Layout

SMALLEST_STEP, USUAL_STEP, LARGEST_STEP = 6, 9.0, 127  # In marks.
FLOOR = 0.3  # In steps. Smaller coefficients are never coded, however they are combined.

_FAINT = 0.15  # In steps. Coefficients between this and the floor cause corrections.
_SAMPLED_SHARE, _MOST_SAMPLED = 1 / 4, 1 << 17
_MOST_DENSITY = 8
_GOLDEN = (5**0.5 - 1) / 2
_BITS_PER_ENTRY = 5
_FEW_LEVELS = 2


class Choice(NamedTuple):
    across: tuple[Across, Across]  # Along the planes, and then along the outer axis.
    step: int
    bits: float  # A guess, for a cell.


def choose(work: Array, layout: Layout, thorough: bool) -> Choice:
    """For the coefficients of each plane, in the first tile."""
    places, weights = _sampled_runs(layout, 4 if thorough else 1)
    planes = layout.outer * layout.planes
    cells = work[layout.first : layout.first + layout.size]
    chosen = np.empty(len(places), np.int64)
    chosen = chosen[: _keep_busy(cells, layout.area, places, _FAINT * USUAL_STEP, chosen)]
    sample, weights = cells.reshape(planes, -1, LANES).take(places[chosen], axis=1), weights[chosen]
    across = []
    for sheets, slices in ((layout.outer, layout.planes), (1, layout.outer)):
        sample = sample.reshape(sheets, slices, sample.size // (sheets * slices))
        best, sample = _choose_across(sample, weights)
        across.append(best)
    size = planes * layout.rows * layout.columns
    octaves, ramp, faint = (each / size for each in _measure(sample.reshape(-1), weights))
    # Both were fitted to real fields. The best step grows as the rate falls.
    step = min(round(8.6 + 0.42 / max(octaves + 5 * ramp, 1e-3)), 70)
    return Choice((across[0], across[1]), step, 0.2 * octaves + 6.5 * (ramp + faint))


def _choose_across(sample: Array, weights: Array) -> tuple[Across, Array]:
    """Returns the best transform, and the sample after it."""
    _, slices, stride = sample.shape
    best = by_wavelet(0), sample
    if slices == 1 or not stride:
        return best
    levels, least = most_levels(slices), _rough_bits(sample, weights)
    trials = [by_wavelet(count) for count in (_FEW_LEVELS, levels) if levels > _FEW_LEVELS]
    if slices <= MOST_SLICES:
        trials.append(by_reflections(fit_directions(sample, weights, USUAL_STEP), slices))
    for across in trials:
        trial = sample.copy()
        transform_across(trial.reshape(-1), slices, stride, across, _FAINT * USUAL_STEP)
        if (bits := _rough_bits(trial, weights) + _BITS_PER_ENTRY * len(across.entries)) < least:
            best, least = (across, trial), bits
    return best


def _rough_bits(sample: Array, weights: Array) -> float:
    octaves, ramp, _ = _measure(sample.reshape(-1), weights)
    return octaves + 5 * ramp


@lru_cache(maxsize=16)
def _sampled_runs(layout: Layout, effort: int) -> tuple[Array, Array]:
    """The numbers of some runs in a plane, and how many runs each stands for.

    They thin out away from the top left corner, as the large coefficients do.
    """
    runs = layout.pitch // LANES
    cells = effort * min(_SAMPLED_SHARE * layout.size, _MOST_SAMPLED)
    most = cells / (layout.size // layout.area * LANES)
    for density in range(effort * _MOST_DENSITY, 0, -1):
        rows, columns = _strata(layout.rows, density), _strata(-(-layout.columns // LANES), density)
        if (len(rows) - 1) * (len(columns) - 1) <= most:
            break
    heights, widths = np.diff(rows)[:, None], np.diff(columns)
    jitter = np.arange(heights.size * widths.size).reshape(-1, widths.size) * _GOLDEN
    row = rows[:-1, None] + (jitter % 1 * heights).astype(np.int64)
    column = columns[:-1] + (jitter**2 % 1 * widths).astype(np.int64)
    return (row * runs + column).reshape(-1), (heights * widths).reshape(-1).astype(np.float32)


def _strata(length: int, density: int) -> Array:
    edges = [0]
    while edges[-1] < length:
        edges.append(min(edges[-1] + 1 + edges[-1] // density, length))
    return np.array(edges)


@kernel
def _keep_busy(cells: Array, area: int, runs: Array, floor: float, chosen: Array) -> int:
    """List those of the `runs` whose norm across the planes is anywhere above the floor."""
    keep_loops()
    count = 0
    for number in range(len(runs)):
        energy = splat(np.float32(0))
        for at in range(runs[number] * LANES, len(cells), area):
            energy += load(cells, at) * load(cells, at)
        chosen[count] = number
        count += flags_to_bits(energy > floor * floor) != 0
    return count


@kernel
def _measure(sample: Array, weights: Array) -> tuple[float, float, float]:
    """Sum, in usual steps: the octaves above about 1, the part from the floor to there, and the
    faint part below the floor. A float's bit pattern serves as its logarithm.
    """
    keep_loops()
    octaves = ramp = faint = splat(np.float32(0))
    run = 0
    for at in range(0, len(sample), LANES):
        size, weight = abs(load(sample, at)) * (1 / USUAL_STEP), weights[np.uint64(run)]
        above = float_bits(maximum(size * (1 / 1.1), 1))
        octaves += (convert(above, np.float32) * 2.0**-23 - 127) * weight
        ramp += (minimum(maximum(size, FLOOR), 1.1) - FLOOR) * weight
        faint += (minimum(maximum(size, _FAINT), FLOOR) - _FAINT) * weight
        run = run + 1 if run + 1 < len(weights) else 0
    return float(total(octaves)), float(total(ramp)), float(total(faint))
