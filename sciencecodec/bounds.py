"""What a decoded value owes to its original, and the one check that enforces it.

A method only proposes decoded values. Those that fail the check are patched back to the
original, so the bound holds whatever the method does.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from .elements import bits_of, number_type, read_only
from .jit import Array, kernel
from .jit.lanes import widen_loops
from .noise import NoiseModel
from .settings import Settings

_NOT_A_TIME = np.iinfo(np.int64).min
_SHARE_OF_MODULUS = 0.7071  # Each part of a complex value may use up just under 1 / sqrt(2).


@dataclass(frozen=True)
class Bound:
    """Settings in terms of one dtype's numbers. Both errors are 0 for lossless coding."""

    absolute: float
    relative: float
    sentinels: tuple[Any, ...]  # Kept exactly, and no other value may decode to one.
    valid: tuple[Any, Any]  # No value may cross these two.
    limits: tuple[Any, Any]  # Where a method should clip: `valid`, or tighter.
    pinned: tuple[Any, ...] = ()  # Of each of these, one cell in a tile is kept exactly.
    noise: NoiseModel | None = None  # Values move to its nearest level, and so have no other bound.
    marked: bool = False  # An absolute error's results are marks, and marks must not move.

    @property
    def lossy(self) -> bool:
        return bool(self.absolute or self.relative or self.noise)

    def lossless(self) -> Self:
        return replace(self, absolute=0.0, relative=0.0, pinned=(), noise=None)


@lru_cache(maxsize=64)
def resolve_bound(settings: Settings, dtype: np.dtype[Any]) -> Bound:
    """The bound for `dtype`. With `range_error`, `narrow_to_range` has to complete it."""
    if settings.valid_range and dtype.kind == "c":
        raise ValueError("valid_range cannot apply to complex values, which have no order")
    if settings.noise and dtype.kind not in "iuf":
        raise ValueError(f"noise applies to integers and floats, not to {dtype}")
    numbers = number_type(dtype)
    sentinels = _representable(settings.fill_value or (), numbers)
    if dtype.kind in "Mm":
        sentinels.append(numbers.type(_NOT_A_TIME))
    low, high = settings.valid_range or (None, None)
    valid = _inward(low, numbers, +1), _inward(high, numbers, -1)
    if numbers.kind == "f":
        # float32(0.1) is inside a range that ends at 0.1 to NumPy, and outside it in float64.
        ends = _representable([end for end in (low, high) if end is not None], numbers)
        sentinels += [end for end in ends if not valid[0] <= end <= valid[1]]
    absolute, relative = settings.abs_error or 0.0, settings.rel_error or 0.0
    if dtype.kind == "b":
        absolute = relative = 0.0
    marked = dtype.kind == "f" and settings.format_version > 1 and not settings.needs_write_once
    absolute = _per_number(absolute, dtype)
    return Bound(absolute, relative, tuple(sentinels), valid, valid, (), settings.noise, marked)


def _per_number(absolute: float, dtype: np.dtype[Any]) -> float:
    return absolute * _SHARE_OF_MODULUS if dtype.kind == "c" else absolute


def _representable(values: Iterable[int | float], numbers: np.dtype[Any]) -> list[Any]:
    if numbers.kind == "f":
        with np.errstate(over="ignore", under="ignore"):
            return [number for number in map(numbers.type, values) if np.isfinite(number)]
    info = np.iinfo(numbers)
    return [numbers.type(int(v)) for v in values if v == int(v) and info.min <= v <= info.max]


def _inward(end: int | float | None, numbers: np.dtype[Any], direction: int) -> Any:
    """The first number at or after `end`, going in `direction`. Integers stay Python's own."""
    if numbers.kind != "f":
        info = np.iinfo(numbers)
        if end is None:
            return info.min if direction > 0 else info.max
        return max(math.ceil(end), info.min) if direction > 0 else min(math.floor(end), info.max)
    if end is None:
        return numbers.type(-direction * math.inf)
    with np.errstate(over="ignore", under="ignore"):
        nearest = numbers.type(end)
        outside = float(nearest) < end if direction > 0 else float(nearest) > end
        return np.nextafter(nearest, numbers.type(direction * math.inf)) if outside else nearest


def valid_extremes(numbers: Array, bound: Bound) -> tuple[Any, Any] | None:
    """The lowest and highest of the values that are finite, valid and not sentinels."""
    with np.errstate(invalid="ignore"):
        usable = np.isfinite(numbers) & (numbers >= bound.valid[0]) & (numbers <= bound.valid[1])
        for sentinel in bound.sentinels:
            usable &= numbers != sentinel
    chosen = numbers if usable.all() else numbers[usable]
    return (chosen.min().item(), chosen.max().item()) if chosen.size else None


def share_of_range(
    share: float, extremes: Iterable[tuple[Any, Any] | None]
) -> tuple[float, Any, Any]:
    """`range_error` as an absolute error, and the range's ends, from the parts' extremes."""
    found = [pair for pair in extremes if pair]
    if not found:
        return 0.0, 0, 0
    low, high = min(pair[0] for pair in found), max(pair[1] for pair in found)
    error = share * (high - low) if high - low < math.inf else share * high - share * low
    return min(error, float(np.finfo(float).max)), low, high


def narrow_to_range(bound: Bound, error: float, low: Any, high: Any, dtype: np.dtype[Any]) -> Bound:
    """Keep the range itself exact, so that compressing the result again finds the same bound."""
    if dtype.kind == "b" or not error:
        return bound
    return replace(
        bound, absolute=_per_number(error, dtype), limits=(low, high), pinned=(low, high)
    )


def find_misses(values: Array, decoded: Array, missing: Array, bound: Bound) -> Array:
    """The places, other than the `missing` ones, at which `decoded` breaks the bound."""
    missed: Array
    if not bound.lossy:
        missed = bits_of(values) != bits_of(decoded)
    elif bound.noise:
        low, high = bound.valid
        with np.errstate(invalid="ignore"):
            missed = ((values >= low) & (values <= high)) != ((decoded >= low) & (decoded <= high))
    elif values.dtype.kind == "f":
        missed = _float_misses(values, decoded, bound)
    else:
        missed = _integer_misses(values, decoded, bound)
    if bound.lossy and (bound.sentinels or bound.pinned):
        with np.errstate(invalid="ignore"):
            for sentinel in bound.sentinels:
                missed |= decoded == sentinel
            for value in bound.pinned:
                first = (values == value).argmax()
                missed[first] |= values[first] == value != decoded[first]
    if len(missing):
        np.greater(missed, missing.view(np.bool_), out=missed)
    return missed.nonzero()[0]


def _distance(values: Array, decoded: Array) -> Array:
    return bits_of(np.maximum(values, decoded) - np.minimum(values, decoded))


def _integer_misses(values: Array, decoded: Array, bound: Bound) -> Array:
    distance = _distance(values, decoded)
    if bound.absolute:
        missed = distance > min(int(bound.absolute), np.iinfo(distance.dtype).max)
    else:
        missed = distance > np.abs(values.astype(float)) * (bound.relative * (1 - 2.0**-50))
    low, high = bound.valid
    missed |= ((values >= low) & (values <= high)) != ((decoded >= low) & (decoded <= high))
    return np.asarray(missed)


def _float_misses(values: Array, decoded: Array, bound: Bound) -> Array:
    info = np.finfo(values.dtype)
    # The margin lets the relative bound hold however the reader rounds while checking it.
    relative = bound.relative * (1 - 2 * float(info.eps))
    smallest = max(2 * float(info.tiny), 2.0**-960)
    if values.itemsize == 2:
        with np.errstate(invalid="ignore"):
            values, decoded = read_only(values.astype(np.float32)), decoded.astype(np.float32)
    missed = np.empty(len(values), np.bool_)
    low, high = map(float, bound.valid)
    _flag_misses(values, decoded, bound.absolute, relative, smallest, low, high, missed)
    return missed


@kernel
def _flag_misses(
    values: Array,
    decoded: Array,
    absolute: float,
    relative: float,
    smallest: float,
    low: float,
    high: float,
    missed: Array,
) -> None:
    """Below `smallest`, floats are too sparse for a relative bound to survive a rewrite."""
    widen_loops()
    if not relative and low == -np.inf and high == np.inf:
        for index in range(len(values)):
            missed[index] = not abs(np.float64(decoded[index]) - values[index]) <= absolute
        return
    for index in range(len(values)):
        old, new = np.float64(values[index]), np.float64(decoded[index])
        allowed = absolute + (relative * abs(old) if abs(old) >= smallest else 0.0)
        crossed = ((old >= low) & (old <= high)) != ((new >= low) & (new <= high))
        missed[index] = crossed | (not abs(new - old) <= allowed)


def largest_error(values: Array, decoded: Array, missing: Array) -> float:
    """Over the cells that are not `missing`. A difference with NaN, or of infinities, is none."""
    if values.dtype.kind != "f":
        distance = _distance(values, decoded)
        largest = int((distance[missing == 0] if len(missing) else distance).max(initial=0))
        return math.nextafter(largest, math.inf) if float(largest) < largest else float(largest)
    with np.errstate(invalid="ignore"):
        return largest_difference(values.astype(float), decoded.astype(float), missing)


@kernel
def largest_difference(values: Array, decoded: Array, missing: Array) -> float:
    """For float64. Magnitudes sort as their bit patterns do, whose maximum vectorises."""
    widen_loops()
    largest = np.int64(0)
    for index in range(len(values)):
        error = abs(values[index] - decoded[index])
        counted = (error > 0) & (missing[index] == 0 if len(missing) else True)
        largest = max(largest, np.float64(error if counted else 0.0).view(np.int64))
    return float(np.int64(largest).view(np.float64))
