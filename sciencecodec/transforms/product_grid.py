"""Grids whose values are `(offset + key) * step`, as GRIB's are in float64.

ecCodes returns `(R + X * 2^E) * 10^-D`. The sum is exact and the product rounds, so a grid that
multiplies first misses many of the values by a last place. With `step = 2^E * 10^-D`, this one
rounds in the same way.
"""

import numpy as np

from ..jit import Array, as_floats, compilable, inline, kernel
from ..jit.lanes import keep_loops, widen_loops
from .lattice import NO_CLIP, Grid

_MOST_DIGITS = 40
_TENS = np.full(_MOST_DIGITS, 10.0)
# Powers of ten: the nearest floats, and those that ecCodes gets digit by digit.
_POWERS = (
    *(float(f"1e{digits}") for digits in range(-_MOST_DIGITS, _MOST_DIGITS + 1)),
    *np.divide.accumulate([1, *_TENS]),
    *np.multiply.accumulate(_TENS),
)
_MANTISSAS = np.unique([*np.frexp(_POWERS)[0], 1])  # A step may be just under a power of two.
_NEAR = 1e-7  # How far a fitted step may be from the true one, as a share of it.
_PROBES = 64
_REFERENCE_BITS = 24  # GRIB's reference value `R` is a float32.


def refit(values: Array, missing: Array, keys: Array, grid: Grid) -> Grid | None:
    """A product grid for float64 values that have these keys on `grid`, if it is GRIB's kind."""
    if keys.itemsize != 4:
        return None
    mantissas, exponents = np.frexp(grid.steps / grid.divisor)
    near = np.abs(_MANTISSAS / mantissas[:, None] - 1) < _NEAR
    if not near.any():
        return None
    with np.errstate(over="ignore"):
        candidates = np.ldexp(_MANTISSAS * near, exponents[:, None])
        product = Grid(grid.offsets / grid.steps, grid.steps / grid.divisor, 1.0, NO_CLIP)
    probes = np.empty((2, _PROBES))
    _fit_runs(values, missing, keys, candidates, probes, product.offsets, product.steps)
    return product


@kernel
def _fit_runs(
    values: Array,
    missing: Array,
    keys: Array,
    candidates: Array,
    probes: Array,
    offsets: Array,
    steps: Array,
) -> None:
    """For each run of cells, take the best of its `candidates` for a step that are not 0."""
    keep_loops()
    size = len(values) // len(steps)
    for run in range(len(steps)):
        count, most = _take_probes(values, missing, keys, run * size, size, probes), -1
        for step in candidates[run]:
            if step and count:
                offset, hits = _best_offset(probes[0, :count], probes[1, :count], step)
                if hits > most:
                    offsets[run], steps[run], most = offset, step, hits


@inline
def _take_probes(
    values: Array, missing: Array, keys: Array, start: int, size: int, probes: Array
) -> int:
    """Fill `probes` with spread values over their keys, each unlike the last. Returns how many."""
    count, at, gap = 0, start, size // _PROBES + 1
    while at < start + size:
        if (len(missing) and missing[at]) or (count and values[at] == probes[0, count - 1]):
            at += 1
            continue
        probes[0, count], probes[1, count] = values[at], keys[at]
        count += 1
        at = start + size if count == _PROBES else at + min(gap, (start + size - at) // _PROBES + 1)
    return count


@inline
def _best_offset(values: Array, keys: Array, step: float) -> tuple[float, int]:
    """The shortest offset that gives back the most values, and how many those are."""
    finest = 0
    for index in range(len(values)):
        if abs(values[index]) < abs(values[finest]):
            finest = index
    rough, best, most = values[finest] / step, 0.0, -1
    for bits in range(_REFERENCE_BITS, 54):
        splitter = rough * (2.0 ** (53 - bits) + 1)  # Veltkamp's way to round to so many bits.
        offset, hits = splitter - (splitter - rough) - keys[finest], 0
        for index in range(len(values)):
            hits += (offset + keys[index]) * step == values[index]
        if hits > most:
            best, most = offset, hits
        if most == len(values):
            break
    return best, most


@compilable
def from_keys(keys: Array, grid: Grid, bits: Array) -> None:
    _restore(keys, grid.offsets, grid.steps, as_floats(bits))


@kernel
def _restore(keys: Array, offsets: Array, steps: Array, values: Array) -> None:
    widen_loops()
    size = len(values) // len(offsets)
    for run in range(len(offsets)):
        offset, step = offsets[run], steps[run]
        for index in range(np.uint64(run * size), np.uint64((run + 1) * size)):
            values[index] = (offset + keys[index]) * step
