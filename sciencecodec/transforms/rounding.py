"""Round values within a bound or to a detector's levels, so that lossless coding has less to keep.

The result depends on the value and the bound alone, and rounding it again changes nothing.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..bounds import Bound
from ..elements import bits_of
from ..jit import Array
from ..noise import NoiseModel, levels_around
from .lattice import lattice_step


def round_within(values: Array, bound: Bound) -> Array:
    """Values near the dtype's ends may come out wrong: the bound's check has the last word."""
    patterns = 1 << 8 * values.itemsize
    if len(values) > 2 * patterns:
        every_value = np.arange(patterns, dtype=bits_of(values).dtype).view(values.dtype)
        return round_within(every_value, bound).take(bits_of(values))
    with np.errstate(all="ignore"):
        if bound.noise:
            rounded = _round_to_levels(values, bound.noise)
        elif values.dtype.kind == "f":
            rounded = _round_floats(values, bound)
        else:
            rounded = _round_integers(values, bound)
        low, high = bound.limits
        if low <= high:
            np.clip(rounded, low, high, out=rounded, where=(values >= low) & (values <= high))
    return rounded


def binary_bound(bound: Bound, dtype: np.dtype[Any]) -> Bound:
    """Tightened so that floats round to multiples of a power of two, whose low bits are zero."""
    if not bound.absolute or dtype.kind not in "fc":
        return bound
    return replace(bound, absolute=math.ldexp(0.5, math.frexp(bound.absolute)[1]))


def round_low_bits(values: Array, bound: Bound) -> Array:
    """For a method that codes bits exactly: a copy with as few of them as the bound allows."""
    return round_within(values, binary_bound(bound, values.dtype)) if bound.lossy else values.copy()


def _relative_step(relative: float) -> int:
    """The power of two that, times 2 ** floor(log2(magnitude)), is a step within the bound."""
    return math.frexp(relative * (1 - 2.0**-8))[1]


def _round_floats(values: Array, bound: Bound) -> Array:
    wide = values.astype(np.float64)
    step: float | Array = lattice_step(bound.absolute)
    if bound.relative:
        step = np.ldexp(1.0, np.frexp(wide)[1] - 1 + max(_relative_step(bound.relative), -60))
    elif bound.absolute < float(np.finfo(values.dtype).smallest_subnormal):
        return values.copy()
    rounded: Array = (np.rint(wide / step) * step + 0.0).astype(values.dtype)
    return np.where(np.isfinite(rounded), rounded, values)


def _round_integers(values: Array, bound: Bound) -> Array:
    info = np.iinfo(values.dtype)
    negative = values < 0
    magnitude = bits_of(np.abs(values)).astype(np.uint64)
    step: np.uint64 | Array = np.uint64(min(2 * int(bound.absolute) + 1, 2**63 - 1))
    if bound.relative:
        # Converting to float64 can round up into the next octave, unless low bits are cleared.
        octave = np.frexp((magnitude & ~(magnitude >> np.uint64(1))).astype(np.float64))[1] - 1
        shift = np.maximum(octave + _relative_step(bound.relative), 0)
        step = np.uint64(1) << shift.astype(np.uint64)
    below = magnitude // step * step
    largest = np.uint64(info.max) + negative
    above = below + np.minimum(step, largest - below)
    rounded = np.where(magnitude - below > step >> np.uint64(1), above, below)
    return np.where(negative, -rounded, rounded).astype(values.dtype)


def _round_to_levels(values: Array, model: NoiseModel) -> Array:
    """The levels are first made values of the dtype, so that each of them stays where it is."""
    wide, is_float = values.astype(np.float64), values.dtype.kind == "f"
    info: Any = np.finfo(values.dtype) if is_float else np.iinfo(values.dtype)
    below, above = (
        np.clip(level if is_float else np.rint(level), info.min, info.max).astype(values.dtype)
        for level in levels_around(model, wide)
    )
    # Zero is a level too, so that it stays zero and no sign flips.
    below, above = (
        np.where(wide >= 0, below.clip(0), below),
        np.where(wide <= 0, np.minimum(above, 0), above),
    )
    nearest = np.where(abs(wide - below) <= abs(above - wide), below, above)
    return np.where(np.isfinite(wide) & (is_float or abs(wide) < 2.0**52), nearest, values)


def largest_move(model: NoiseModel, values: Any, dtype: np.dtype[Any]) -> Any:
    """A bound on how far `_round_to_levels` moves each value, and any value in a lower bin."""
    with np.errstate(all="ignore"):
        wide = np.asarray(values, np.float64)
        below, above = levels_around(model, wide)
        below, above = levels_around(model, above + (above - below) / 2)
        if dtype.kind != "f":
            return (above - below) / 2 + 0.5
        info = np.finfo(dtype)
        rounding = float(info.eps) * (abs(wide) + abs(above)) + float(info.smallest_subnormal)
        return np.minimum((above - below) / 2 + rounding, np.finfo(float).max)
