"""The numbers that stand for "missing" though nobody declared them, and a range without them."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..jit import Array, compilable
from .bounds import Bound
from .dtypes import numbers_of

_NETCDF_FILL = 9.969209968386869e36
# ODIM's radar files use the fourth row, and GrADS, GEOS, wgrib2, CDO and Ferret the fifth.
_USUAL = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -8888, -9999, -9999.9, -9999.99),
    *(-32767, -32768, -99999, -999999, -9999999),
    *(999.9, 9999, 9999.9, 32767, 65535, 99999, 999999),
    *(-8888000, -9999000),
    *(-9.99e8, 1e15, 9.999e20, -9e33, -9.99e33, -1e34),
    *(sign * size for sign in (1, -1) for size in (1e20, 1e30, 1e35, 1e36, 1e37, _NETCDF_FILL)),
)
_ENDS_KEPT = 8  # Distinct values at each end of a range, among which sentinels are sought.
_MOST_SENTINELS_AT_AN_END = 3
_SENTINEL_GAP_IN_RANGES = 4  # How far a sentinel lies from the other values.
_SAMPLED_VALUES = 2048


def _usual_for(dtype: Any) -> Array:
    """Return, in float64 and in order, the usual sentinels as floats of a type hold them."""
    largest = [np.finfo(each).max for each in (dtype, np.float32)]
    wanted = np.array([*_USUAL, *largest, *(-each for each in largest)], np.float64)
    with np.errstate(all="ignore"):
        wanted = np.concatenate([wanted, wanted.astype(np.float32)])  # They may have been widened.
        held = wanted.astype(dtype).astype(np.float64)
        return np.unique(held[np.abs(held / wanted - 1) < 1e-6])


_OF_HALVES, _OF_SINGLES, _OF_DOUBLES = map(_usual_for, (np.float16, np.float32, np.float64))


@compilable
def usual_sentinels(itemsize: int) -> Array:
    """Return the usual sentinels among floats of so many bytes, as rising float64 values."""
    if itemsize == 2:
        return _OF_HALVES
    return _OF_SINGLES if itemsize == 4 else _OF_DOUBLES


def is_usual_sentinel(numbers: Array) -> Array:
    """Flag the floats that are exactly one of the usual sentinels."""
    flags = np.zeros(numbers.shape, np.bool_)
    if numbers.dtype.kind == "f" and numbers.size:
        usual = usual_sentinels(numbers.itemsize)
        low, high = np.fmin.reduce(numbers, None), np.fmax.reduce(numbers, None)
        for sentinel in usual[(usual >= low) & (usual <= high)]:
            flags |= numbers == numbers.dtype.type(sentinel)
    return flags


class ValueRange(NamedTuple):
    """The ends of some values, and the sentinels beyond them."""

    low: Any
    high: Any
    sentinels: tuple[Any, ...] = ()

    def share(self, share: float) -> float:
        """Return a share of the range, as an absolute error."""
        low, high = self.low, self.high
        error = share * (high - low) if high - low < np.inf else share * high - share * low
        return float(min(error, np.finfo(float).max))


def valid_numbers(numbers: Array, bound: Bound) -> Array:
    """Return, flat, the numbers that are finite, valid and not declared as sentinels."""
    low, high = numbers_of(bound.valid, bound.kind)
    with np.errstate(invalid="ignore"):
        usable = np.isfinite(numbers) & (numbers >= low) & (numbers <= high)
        for sentinel in numbers_of(bound.sentinels, bound.kind):
            usable &= numbers != sentinel
    return numbers.reshape(-1) if usable.all() else numbers[usable]


def outer_values(numbers: Array) -> Array:
    """Return the few lowest and highest distinct values of a flat array, in order."""
    if len(numbers) > _SAMPLED_VALUES:
        sample = np.unique(numbers[:: len(numbers) // _SAMPLED_VALUES | 1])
        inner = min(_ENDS_KEPT - 1, len(sample) // 2)
        beyond = numbers[(numbers < sample[inner]) | (numbers > sample[-1 - inner])]
        numbers = np.concatenate([sample, beyond])
    distinct = np.unique(numbers)
    return np.delete(distinct, slice(_ENDS_KEPT, -_ENDS_KEPT))


def range_of(parts: Iterable[Array]) -> ValueRange:
    """Return the range of several parts, from their `outer_values`.

    It leaves out usual sentinels, and up to three values at each end that lie far from all others.
    """
    values = outer_values(np.concatenate([*parts] or [np.empty(0)]))
    inside = np.flatnonzero(~is_usual_sentinel(values))
    if not len(inside):
        return ValueRange(0, 0, tuple(values.tolist()))
    first, last = inside[0], inside[-1]
    ends, kept = values.tolist(), (first, last)
    for below, above in product(range(_MOST_SENTINELS_AT_AN_END + 1), repeat=2):
        low, high = first + below, last - above
        if high - low + 1 < _ENDS_KEPT or high - low >= kept[1] - kept[0]:
            continue
        gap = _SENTINEL_GAP_IN_RANGES * (ends[high] - ends[low])
        is_apart = not below or ends[low] - ends[low - 1] > gap
        if is_apart and (not above or ends[high + 1] - ends[high] > gap):
            kept = low, high
    return ValueRange(ends[kept[0]], ends[kept[1]], (*ends[: kept[0]], *ends[kept[1] + 1 :]))
