"""Round integers and float16 within a bound, so that lossless coding has fewer levels to keep.

The result depends on the value and the bound alone, and rounding it again changes nothing.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..bounds import Bound
from ..elements import bits_of
from ..jit import Array
from .lattice import lattice_step


def round_within(values: Array, bound: Bound) -> Array:
    """Values near the dtype's ends may come out wrong: the bound's check has the last word."""
    patterns = 1 << 8 * values.itemsize
    if len(values) > 2 * patterns:
        every_value = np.arange(patterns, dtype=bits_of(values).dtype).view(values.dtype)
        return round_within(every_value, bound).take(bits_of(values))
    with np.errstate(all="ignore"):
        rounded = (
            _round_floats(values, bound)
            if values.dtype.kind == "f"
            else _round_integers(values, bound)
        )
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
