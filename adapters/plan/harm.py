"""Judge from a sample what a bound would do to a variable, beyond moving each value a little."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from sciencecodec import Settings
from sciencecodec.interface import (
    BOUNDS,
    FLOOR,
    FULL_SCALES,
    SATURATED_SHARE,
    compress_with,
    errors_of_rounding,
    round_array,
)

from ..datasets.conventions import packing_of
from ..datasets.model import Variable
from .sample import Sample

NO_BOUND: dict[str, Any] = dict.fromkeys((*BOUNDS, FLOOR))
FLATTENS, CATEGORIES, SAVES_NOTHING = (
    "the bound would flatten it",
    "categories",
    "rounding saves nothing",
)

_OUTLIERS = 0.01  # The share of the values, at each end, that does not count.
_FEWEST_STEPS = 3  # A bound flattens values that span no more of its steps.
_MOST_CATEGORIES, _FEWEST_CELLS_IN_CATEGORY = 64, 4
_FEWEST_CELLS_IN_TRIAL = 1024
_FEW_MERGED = 0.1  # The share of the distinct values below which rounding may save nothing.
_LEAST_SAVING = 0.02  # Of the lossless size.
_FEWEST_SATURATED = 4
_SAYS_ACCUMULATED = re.compile(r"(?i)accum|time: sum|_amount$|^integral_.*wrt_time")
_DESCRIBING = ("standard_name", "long_name", "description", "cell_methods", "GRIB_stepType")


def evident_harm(
    variable: Variable, settings: Settings, sample: Sample, portable: bool
) -> str | None:
    """Return why a bound for all must leave a variable lossless, if it must."""
    values = sample.values
    if settings.noise:  # It is meant for counts, and follows their own noise.
        return None
    if sample.range.low == sample.range.high:
        return SAVES_NOTHING
    levels = np.unique(values)
    is_whole = not packing_of(variable) and bool((levels % 1 == 0).all())
    if is_whole and 1 < len(levels) <= min(
        _MOST_CATEGORIES, len(values) / _FEWEST_CELLS_IN_CATEGORY
    ):
        return CATEGORIES
    if flattens(settings, sample):
        return FLATTENS
    if portable or settings.aim or settings.keep_bits is not None or len(levels) < 2:
        return None
    return SAVES_NOTHING if _saves_nothing(settings, sample.box, levels) else None


def error_at(settings: Settings, value: float, dtype: np.dtype[Any]) -> float:
    """Return about how far a value may move. It is 0 for a budget or a noise model."""
    relative = settings.rel_error or 0.0
    if settings.keep_bits is not None:
        relative = errors_of_rounding(settings.keep_bits, dtype)[0]
    absolute = settings.abs_error or settings.abs_floor or math.sqrt(3) * (settings.rms_error or 0)
    return max(absolute, relative * abs(value))


def flattens(settings: Settings, sample: Sample) -> bool:
    """Whether a bound would leave the values, other than outliers, only a few of its steps."""
    values, (low, high, _) = sample.values, sample.range
    if low == high:
        return False
    if len(values):  # A background, such as dry cells, would hide the values that matter.
        rest = values[values != values[len(values) // 2]]
        values = rest if len(rest) < len(values) / 2 else values
    middle = (low + high) / 2
    if len(values) and values[0] < values[-1]:
        shares = [_OUTLIERS, 0.5, 1 - _OUTLIERS]
        low, middle, high = np.quantile(values, shares, method="nearest").tolist()
    return bool(high - low < _FEWEST_STEPS * 2 * error_at(settings, middle, values.dtype))


def _saves_nothing(settings: Settings, box: Any, levels: Any) -> bool:
    """Whether rounding merges hardly any values, and a trial shows that it gains no bytes."""
    errors = np.maximum(
        error_at(settings, 0, levels.dtype), (settings.rel_error or 0) * abs(levels[1:])
    )
    is_merged = np.diff(levels.astype(float)) < errors
    if box.size < _FEWEST_CELLS_IN_TRIAL or is_merged.mean() > _FEW_MERGED:
        return False
    lossless = replace(settings, **NO_BOUND)
    return len(compress_with(box, settings)) > (1 - _LEAST_SAVING) * len(
        compress_with(box, lossless)
    )


def accumulates(variable: Variable, sample: Sample) -> bool:
    """Whether a variable never falls along time. If the sample cannot tell, its metadata does."""
    if sample.accumulates is not None:
        return sample.accumulates
    return any(_SAYS_ACCUMULATED.search(str(variable.attrs.get(name))) for name in _DESCRIBING)


def with_limits(variable: Variable, settings: Settings, sample: Sample) -> Settings:
    """Return the settings with any limit at which the values saturate, in their valid range."""
    ends = list(settings.valid_range or (None, None))
    if variable.dtype.kind == "c" or settings.noise or not (settings.lossy and len(sample.values)):
        return settings
    for side, outwards in enumerate((-1, 1)):
        if ends[side] is None:
            ends[side] = _limit(variable, settings, sample, side)
            if ends[side] and settings.keep_bits is not None:  # Most have few bits, and stay.
                limit = np.array([ends[side]], variable.dtype)
                is_passed = (
                    outwards * (round_array(limit, replace(settings, valid_range=None)) - limit) > 0
                )
                ends[side] = ends[side] if is_passed else None
    return settings if ends == [None, None] else replace(settings, valid_range=ends)


def _limit(variable: Variable, settings: Settings, sample: Sample, side: int) -> Any:
    end, outwards = sample.range[:2][side], 2 * side - 1
    if not end:  # No rounding passes zero.
        return None
    least = max(SATURATED_SHARE * len(sample.values), _FEWEST_SATURATED)
    if variable.error:  # Any rounding leaves many cells on its last level.
        earlier = variable.codec.settings.valid_range if variable.codec else None
        if earlier and earlier[side] is not None:
            return earlier[side]
    elif np.count_nonzero(sample.values == end) >= least:
        return end
    for scale in () if packing_of(variable) else FULL_SCALES:
        if 0 <= scale - outwards * end < error_at(settings, scale, variable.dtype):
            return outwards * scale
    return None
