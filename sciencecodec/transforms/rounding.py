"""Round values within a bound or to a detector's levels, so that lossless coding has less to keep.

The result depends on the value and the bound alone, and rounding it again changes nothing.
"""

import math
from dataclasses import replace

import numpy as np

from ..jit import Array, compilable, inline, kernel, take
from ..jit.lanes import bit_length, item_bits
from ..values.bounds import Bound
from ..values.dtypes import FLOAT, UNSIGNED, bits_of, mantissa_bits, numbers_of, read_only
from ..values.noise import round_to_levels
from ..values.patterns import float_pattern, key_at, order_key, real_at, real_of
from .lattice import lattice_step

_OCTAVE = 0x7FF << 52  # The bits of a float64 that leave a power of two.


@compilable
def round_within(bits: Array, bound: Bound) -> Array:
    """Round values within the bound, and return their bit patterns.

    Near a dtype's ends they may be wrong, and need a check.
    """
    if bits.itemsize <= 2 and len(bits) > 2 << 8 * bits.itemsize:
        every_pattern = np.arange(1 << 8 * bits.itemsize).astype(bits.dtype)
        return take(_round_each(read_only(every_pattern), bound), bits)
    return _round_each(bits, bound)


@compilable
def _round_each(bits: Array, bound: Bound) -> Array:
    rounded = np.empty(len(bits), bits.dtype)
    # The power of two that, times 2 ** floor(log2(magnitude)), is a step within a relative bound.
    shift = int(np.int64(math.frexp(bound.relative * (1 - 2.0**-8))[1]))
    # A floor's step is a power of two as well, so that the lattices of all octaves nest.
    least = math.ldexp(1.0, math.frexp(min(bound.floor, 2.0**1000))[1]) if bound.floor else 0.0
    if bound.noise:
        rounded = bits_of(round_to_levels(numbers_of(bits, bound.kind), bound.noise))
    elif bound.kind != FLOAT:
        _round_integers(bits, bound.kind, bound.absolute, (shift, least), rounded)
    elif bits.itemsize > 1:
        share = math.ldexp(1.0, max(shift, -60)) if bound.relative else 0.0
        _round_floats(bits, lattice_step(bound.absolute) + least, share, rounded)
    _clip(bits, bound.kind, bound.limits, rounded)
    return rounded


def binary_bound(bound: Bound) -> Bound:
    """Tighten a bound so that floats round to multiples of a power of two, with zero low bits."""
    if not bound.absolute or bound.kind != FLOAT:
        return bound
    return replace(bound, absolute=math.ldexp(0.5, math.frexp(bound.absolute)[1]))


def round_low_bits(values: Array, bound: Bound) -> Array:
    """Return a copy with as few significant bits as the bound allows, for exact coding."""
    if not bound.lossy:
        return values.copy()
    bound = binary_bound(bound)
    rounded = round_within(bits_of(values), bound)
    if bound.kind == FLOAT and not bound.noise and not len(bound.pinned):
        for end in bound.valid[np.isfinite(numbers_of(bound.valid, FLOAT))]:
            rounded[rounded == end] = _shortened(end, bound)
    return rounded.view(values.dtype)


def _shortened(end: Array, bound: Bound) -> Array:
    """Return the valid float with the fewest bits that rounds as an `end` of the range does.

    One value with all its bits would cost every other value as many bit planes.
    """
    dropped = np.arange(mantissa_bits(end.itemsize) + 1, dtype=end.dtype)[::-1]
    either_side = end >> dropped << dropped, (end >> dropped) + 1 << dropped
    choices = read_only(np.stack(either_side, axis=1).reshape(-1))
    numbers, (low, high) = numbers_of(choices, FLOAT), numbers_of(bound.valid, FLOAT)
    suit = (round_within(choices, bound) == end) & (numbers >= low) & (numbers <= high)
    shortest: Array = choices[suit.argmax()] if suit.any() else end
    return shortest


@kernel
def _round_floats(bits: Array, absolute: float, share: float, rounded: Array) -> None:
    """Round floats to multiples of a step.

    The step is the larger of `absolute` and a `share` of the power of two below a value.
    """
    width = item_bits(bits)
    is_too_fine = not share and absolute < 2 * real_of(np.uint64(1), FLOAT, width)
    for index in range(len(bits)):
        value = real_at(bits, index, FLOAT)
        octave = np.int64(np.float64(value).view(np.int64) & _OCTAVE).view(np.float64)
        step = max(share * octave, absolute) if value else 1.0
        pattern = float_pattern(np.rint(value / step) * step + 0.0, width)
        is_finite = abs(real_of(pattern, FLOAT, width)) < np.inf
        rounded[index] = pattern if is_finite and not is_too_fine else bits[index]


@inline
def _nearest_multiple(size: np.uint64, step: np.uint64, largest: np.uint64) -> np.uint64:
    below = size // step * step
    return below + min(step, largest - below) if size - below > step >> np.uint64(1) else below


@kernel
def _round_integers(
    bits: Array, kind: int, absolute: float, relative: tuple[int, float], rounded: Array
) -> None:
    """Round integers to multiples of a step.

    With no `absolute` error, a step is a magnitude's octave, shifted, or else the least.
    """
    shift, least = relative[0], np.uint64(min(relative[1], 2.0**62))
    highest = ~np.uint64(0) >> np.uint64(64 - item_bits(bits) + (kind != UNSIGNED))
    step = np.uint64(2 * int(absolute) + 1 if absolute < 2.0**62 else (1 << 63) - 1)
    for index in range(len(bits)):
        key = key_at(bits, index, kind)
        negative = kind != UNSIGNED and key < 0
        size = np.uint64(0) - np.uint64(key) if negative else np.uint64(bits[index])
        if not absolute:
            step = max(np.uint64(1) << np.uint64(max(bit_length(size) - 1 + shift, 0)), least)
        size = _nearest_multiple(size, step, highest + np.uint64(negative))
        rounded[index] = np.uint64(0) - size if negative else size


@kernel
def _clip(bits: Array, kind: int, limits: Array, rounded: Array) -> None:
    """Keep inside the limits what was inside them."""
    low, high = key_at(limits, 0, kind), key_at(limits, 1, kind)
    for index in range(len(bits)):
        key = key_at(rounded, index, kind)
        key = min(max(key, low), high) if low <= key_at(bits, index, kind) <= high else key
        rounded[index] = order_key(np.uint64(key), kind, item_bits(bits))
