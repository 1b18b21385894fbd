"""Marked values: a sparse set that depends on the bound alone, and that no encoder ever moves.

Mark number `k` is `k` times an eighth of the lattice's step, with its lowest bit set. Mark 0 is
zero. Whatever a method makes of a value is a mark, so a cell that was decoded once survives any
rewrite of its chunk: where a method would move a mark, a pin puts it back. Data that was ever
packed or rounded has its lowest bit clear, and other data seldom hits a mark by chance.

A bare point is a point of the lattice as format 1 decodes it, with no bit set. It is pinned too.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..jit import Array, as_floats, compilable, inline, kernel, real
from ..jit.lanes import (
    LANES,
    Lanes,
    bits_as_float,
    convert,
    float_bits,
    keep_loops,
    load_rest,
    minimum,
    nearest_whole,
    select,
    signed,
    splat,
    store_rest,
    unsigned,
)
from ..values.bounds import Bound
from ..values.dtypes import mantissa_bits
from .clips import NO_CLIP, clip_of, clip_range, clipped_lanes, is_open
from .lattice import PLAINEST_STEPS, lattice_step

MARKS_PER_STEP = 8
# A mark lies a last place further from zero than its point, so ties must round towards zero.
TIES_TO_ZERO = 1 + 2.0**-50  # It multiplies a step in float64.

# The octaves from the spacing up to the limit. Marks in float32 are then at least 64 last places
# apart: any closer, too many values would be marks by chance. In float64 their numbers fit int32.
_NARROW_OCTAVES, _WIDE_OCTAVES = 18, 29


class Marks(NamedTuple):
    """The marks for one bound and one width of float."""

    spacing: float
    limit: float  # Only smaller magnitudes are marks. Larger values keep to the bare lattice.
    error: float  # A difference that the dtype's own arithmetic finds to be less is in bound.


NO_MARKS = Marks(0.0, 0.0, 0.0)


@compilable
@lru_cache(maxsize=64)
def marks_for(error: float, itemsize: int) -> Marks:
    """Return the marks for an absolute error, or `NO_MARKS` for float16 or an extreme step."""
    step = lattice_step(error)
    if itemsize < 4 or not PLAINEST_STEPS[0] < step < PLAINEST_STEPS[1]:
        return NO_MARKS
    mantissa, exponent = math.frexp(error)
    places = mantissa_bits(itemsize) + 1
    below = math.ldexp(float(math.floor(math.ldexp(mantissa, places))), exponent - places)
    return Marks(step / MARKS_PER_STEP, limit_for(step / MARKS_PER_STEP, itemsize), below)


@compilable
def limit_for(spacing: float, itemsize: int) -> float:
    """Return the power of two below which floats of so many bytes can be marks."""
    octaves = _WIDE_OCTAVES if itemsize == 8 else _NARROW_OCTAVES
    exponent = (np.float64(spacing).view(np.int64) >> 52) + octaves
    return float(np.int64(exponent << 52).view(np.float64))


@compilable
def mark_near(value: float, stride: int, marks: Marks, bits: Array) -> float:
    """Return the nearest of every `stride`-th mark, in floats as wide as `bits`."""
    step, found = stride * marks.spacing, as_floats(np.empty(1, bits.dtype))
    found[0] = np.rint(value / (step * TIES_TO_ZERO)) * step + 0.0
    set_marks(found, marks.limit, NO_CLIP)
    return real(found, 0)


@compilable
def clip_to_marks(bound: Bound, marks: Marks) -> Array:
    """Return the clip to the outermost marks inside the valid range.

    An end itself is no mark, so a later encoder that did not know the range could move it again.
    """
    limits = as_floats(bound.limits).copy()
    for side in range(0 if len(bound.pinned) else 2):
        end, outwards = real(limits, side), 2 * side - 1
        if abs(end) < marks.limit:
            mark = mark_near(end, 1, marks, bound.valid)
            if outwards * (mark - end) > 0:
                mark = mark_near(mark - outwards * marks.spacing, 1, marks, bound.valid)
            limits[side] = mark
    return clip_range(limits, bound.absolute, 0.0) if limits[0] <= limits[1] else NO_CLIP


@inline
def nearest_mark(values: Lanes, spacing: float) -> Lanes:
    """Return the number of each value's nearest mark, in the values' own type."""
    return nearest_whole(values * (1 / spacing))


@inline
def _with_bit(points: Lanes) -> Lanes:
    return bits_as_float(float_bits(points) | 1)


@inline
def mark_at(numbers: Lanes, spacing: float) -> Lanes:
    """Return the marks that have these numbers."""
    return select(numbers == 0, 0, _with_bit(numbers * spacing))


@inline
def breaks_bound(values: Lanes, decoded: Lanes, error: float) -> Lanes:
    """Flag where `decoded` may be too far away, or is not zero and lacks the value's sign."""
    unlike = ((decoded > 0) & (values <= 0)) | ((decoded < 0) & (values >= 0))
    distance = abs(values - decoded)  # It is exact from zero.
    return unlike | ~((distance < error) | ((distance == error) & (decoded == 0)))


@inline
def may_be_kept(values: Lanes, spacing: float) -> Lanes:
    """Flag the values that may be marks or bare points. It is quick, and misses only zero."""
    points = nearest_mark(values, spacing) * spacing
    return (float_bits(values) | 1 == float_bits(points) | 1) & (points != 0)


@inline
def classify(values: Lanes, marks: Marks) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return flags for values that have a mark near, are marks, or are bare points; and phases.

    A phase is the nearest mark's number, modulo those in a step. Zero is neither kind of point.
    """
    numbers = nearest_mark(values, marks.spacing)
    points = numbers * marks.spacing
    has_room = abs(points) < marks.limit
    phases = convert(select(has_room, numbers, 0), np.int32) & (MARKS_PER_STEP - 1)
    counted = has_room & (numbers != 0)
    is_mark = counted & (values == _with_bit(points))
    return has_room, is_mark, counted & (values == points) & (phases == 0), phases


@inline
def _marked(points: Lanes, limit: Lanes) -> Lanes:
    has_room = (points != 0) & (abs(points) < limit)
    return select(has_room, _with_bit(points), points)


@inline
def marked_on_lattice(points: Lanes, step: float) -> Lanes:
    """Turn float32 points of the lattice with this step into marks.

    It is `set_marks` for lanes, with no clip.
    """
    limit = (float_bits(splat(np.float32(step / MARKS_PER_STEP))) >> 23) + _NARROW_OCTAVES << 23
    size = float_bits(abs(points))
    return bits_as_float(float_bits(points) | minimum(size, signed(unsigned(size - limit) >> 31)))


@kernel
def set_marks(values: Array, limit: float, clip: Array) -> None:
    """Turn bare points into marks, and then `clip` them as a `Grid` does."""
    keep_loops()
    limits = clip_of(clip)
    for at in range(0, len(values), LANES):
        run = _marked(load_rest(values, at), limit)
        if not is_open(limits):
            run = clipped_lanes(run, limits)
        store_rest(values, at, run)
