"""Choose round numbers as bounds that suit a variable's range.

Its ladder is the few powers of ten that are always tried, and each of those is a rung. Fields like
rain, whose small values an absolute bound wipes out, get relative ones too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .result import Trial

SUGGESTED_SHARE = 1e-3  # Of the range, where there is no target.
SUGGESTED_RELATIVE = 0.01  # For fields like rain.
RELATIVE_RUNGS = (0.001, SUGGESTED_RELATIVE, 0.1)

_RUNGS = range(-2, 3)  # Powers of ten around the suggested bound.
_ROUND_DIGITS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_OUTLIERS = 1e-4  # The share of the values, at each end, that does not count.
_SMALLEST_RANGE = 1e-290  # Below it, the tightest bounds would underflow.
_SMALL, _MANY = 0.01, 0.1  # A share of the range, and of the non-zero values that lie below it.
_MOST_ZEROED, _MOST_MEAN_CHANGE = 0.01, 0.001
_DUST = 1e-6  # Of the range. A model's rain can go down to 1e-30, which no floor should chase.


def usual_ends(values: Any) -> tuple[float, float]:
    """Return the ends of finite values, without outliers.

    Those would stretch the range until a small share of it wiped out the real values.
    """
    if not values.size:
        return 0.0, 0.0
    low, high = np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS], method="nearest").tolist()
    return (low, high) if high > low else (float(values.min()), float(values.max()))


def usual_range(values: Any) -> float:
    """Return the distance between the `usual_ends`, or 0 if it is too small for any bound."""
    low, high = usual_ends(values)
    return min(high - low, float(np.finfo(float).max)) if high - low > _SMALLEST_RANGE else 0.0


def power_below(value: float) -> float:
    """Return the largest power of ten that does not exceed `value`."""
    return float(f"1e{_exponent(value)}")


def suggested_bound(spread: float) -> float:
    """Return the absolute bound to suggest for a range, where there is no target."""
    return power_below(spread * SUGGESTED_SHARE)


def ladder(spread: float) -> list[float]:
    """Return the absolute bounds to try: rising powers of ten around the suggested one."""
    return [float(f"1e{_exponent(spread * SUGGESTED_SHARE) + rung}") for rung in _RUNGS]


def round_numbers(low: float, high: float) -> list[float]:
    """Return the round numbers within a range, in rising order."""
    exponents = range(_exponent(low), _exponent(high) + 1)
    bounds = (float(f"{digits}e{exponent}") for exponent in exponents for digits in _ROUND_DIGITS)
    return [bound for bound in bounds if low <= bound <= high]


def _exponent(number: float) -> int:
    return math.floor(math.log10(number))


class Tail(NamedTuple):
    """The small values of a field of one sign: whether they are many, and a floor for them."""

    is_heavy: bool
    floor: float  # For a relative bound.


def tail_of(values: Any, spread: float) -> Tail | None:
    """Describe the small ones among finite values, unless these change sign as a wind does."""
    low, high = usual_ends(values)
    magnitudes = np.abs(values[values != 0])
    if min(-low, high) > SUGGESTED_SHARE * spread or not magnitudes.size:
        return None
    # Just below, since a value that equals the floor may become zero.
    least = 0.99 * float(np.quantile(magnitudes, _MOST_ZEROED, method="lower"))
    floor = min(power_below(max(least, _DUST * spread)), suggested_bound(spread))
    return Tail(bool(np.mean(magnitudes <= _SMALL * spread) > _MANY), floor)


def dries(trial: Trial) -> bool:
    """Whether a bound zeroes many cells, or loses or adds a part of the total."""
    zeroed, change = trial.zeroed_share or 0, trial.mean_change or 0
    return zeroed > _MOST_ZEROED or abs(change) > _MOST_MEAN_CHANGE
