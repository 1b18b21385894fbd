"""Resolve the settings for one dtype: the method that codes it, and the bound in its numbers."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from ..jit import Array
from ..methods import AFTER_COLOURS, PREDICTIVE, Method, method_named
from ..settings import Settings
from ..values.bounds import Bound, new_bound, patterns_of
from ..values.dtypes import as_numbers, number_type
from ..values.sentinels import ValueRange, outer_values, range_of, valid_numbers
from ..values.tiling import plan_tiles, tile_regions

_KINDS = {"f": "floats", "c": "complex numbers", "i": "integers"}
_NOT_A_TIME = np.iinfo(np.int64).min


@lru_cache(maxsize=64)
def choose_method(settings: Settings, dtype: np.dtype[Any]) -> Method:
    """Return the method that codes `dtype`, or raise a `ValueError` that says what would."""
    method = method_named(settings.method)
    if settings.keep_bits is not None and dtype.kind != "f":
        raise ValueError(
            f"keep_bits applies to floats, not to {dtype}: give abs_error or rel_error"
        )
    asked, advice = f"method={method.name!r}", "use method='predictive'"
    if method is PREDICTIVE and settings.names_a_color_transform:
        method, asked = AFTER_COLOURS, "a color_transform"
        advice = "without one, method='predictive' weighs the channels by itself"
    if not method.takes(dtype):
        kinds = " and ".join(word for kind, word in _KINDS.items() if kind in method.kinds)
        width = f" of up to {8 * method.widest} bits" * (method.widest < 8)
        raise ValueError(f"{asked} takes {kinds}{width}, not {dtype}: {advice}")
    return method


@lru_cache(maxsize=64)
def resolve_bound(settings: Settings, dtype: np.dtype[Any]) -> Bound:
    """Return the bound for `dtype`. With `range_error`, `narrow_to_range` has to complete it."""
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
    elif valid[0] > valid[1]:  # No integer is valid, and one end may be beyond the dtype.
        valid = 1, 0
    errors = settings.abs_error or 0.0, settings.rel_error or 0.0, settings.abs_floor or 0.0
    patterns = (
        patterns_of(sentinels, numbers),
        patterns_of(valid, numbers),
        patterns_of((), numbers),
    )
    return new_bound(
        ord(dtype.kind), errors, patterns, not settings.needs_write_once, settings.noise
    )


def _representable(values: Iterable[int | float], numbers: np.dtype[Any]) -> list[Any]:
    """Convert values to a dtype, and drop those for which it has no finite or whole number."""
    if numbers.kind == "f":
        with np.errstate(over="ignore", under="ignore"):
            return [number for number in map(numbers.type, values) if np.isfinite(number)]
    info = np.iinfo(numbers)
    return [numbers.type(int(v)) for v in values if v == int(v) and info.min <= v <= info.max]


def _inward(end: int | float | None, numbers: np.dtype[Any], direction: int) -> Any:
    """Return the first number at or after `end`, going in `direction`.

    Integers stay Python's own.
    """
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


def valid_values(array: Array, settings: Settings) -> Array:
    """Return, flat, an array's numbers that are finite, valid and not declared as fill values."""
    return valid_numbers(as_numbers(array), resolve_bound(settings, array.dtype))


def value_range(array: Array, settings: Settings) -> ValueRange:
    """Return the range of an array's valid numbers, without sentinels. It copies a tile at most."""
    tiles = (array[region] for region in tile_regions(array.shape, plan_tiles(array.shape)))
    return range_of(outer_values(valid_values(tile, settings)) for tile in tiles)
