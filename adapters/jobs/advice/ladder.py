"""Choose round numbers as bounds that suit a variable's range.

Its ladder is the few powers of ten that are always tried, and each of those is a rung.
"""

import math
from typing import Any

import numpy as np

SUGGESTED_SHARE = 1e-3  # Of the range, where there is no target.
TIGHTEST_SHARE, LOOSEST_SHARE = 1e-8, 0.1  # Between which a target is sought.
SUGGESTED_RELATIVE = 0.01  # For fields like rain.
RELATIVE_RUNGS = (0.001, SUGGESTED_RELATIVE, 0.1)

_TIGHTEST_RELATIVE, _LOOSEST_RELATIVE = 1e-7, 0.25
_RUNGS = range(-2, 3)  # Powers of ten around the suggested bound.
_ROUND_DIGITS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_OUTLIERS = 1e-4  # The share of the values, at each end, that does not count.
_SMALLEST_RANGE = 1e-290  # Below it, the tightest bounds would underflow.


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


def round_bounds(spread: float) -> list[float]:
    """Return the absolute bounds that a target may be met with, in rising order."""
    return _round_numbers(spread * TIGHTEST_SHARE, spread * LOOSEST_SHARE)


def round_relative_bounds() -> list[float]:
    """Return the relative bounds that a target may be met with, in rising order."""
    return _round_numbers(_TIGHTEST_RELATIVE, _LOOSEST_RELATIVE)


def _round_numbers(low: float, high: float) -> list[float]:
    exponents = range(_exponent(low), _exponent(high) + 1)
    bounds = (float(f"{digits}e{exponent}") for exponent in exponents for digits in _ROUND_DIGITS)
    return [bound for bound in bounds if low <= bound <= high]


def _exponent(number: float) -> int:
    return math.floor(math.log10(number))
