"""Convert each variable's bound, in physical units, to settings for its stored values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sciencecodec import Settings
from sciencecodec.interface import FLOOR, ValueRange

from ..codecs.configuration import Configuration
from ..datasets import conventions
from ..datasets.conventions import Packing
from ..datasets.error_bound import ErrorBound
from ..datasets.model import Variable
from ..datasets.notices import listed, warn
from ..datasets.records import rescaled_noise
from . import harm
from .harm import NO_BOUND
from .requests import Request
from .sample import Sample, find_ranges, take_samples


class Coding(NamedTuple):
    """How one variable will be coded, and what that does to its values."""

    codec: Configuration
    rounding: ErrorBound  # What this write does.
    error: ErrorBound  # The same, on top of what the values had lost before.

    @property
    def settings(self) -> Settings:
        return self.codec.settings

    def moves(self, variable: Variable) -> bool:
        """Whether it may move any of a variable's values."""
        is_kept = variable.error.is_known and self.rounding.keeps(variable.error)
        return self.settings.lossy and not is_kept


def choose_codings(
    request: Request, variables: Mapping[str, Variable], is_template: bool, warns: bool = True
) -> tuple[dict[str, Coding], dict[str, str]]:
    """Return by path the codings of some variables, and why a bound for all spares others.

    The values of a template may only stand in for those that are to come.
    """
    portable, paths = request.options.portable, [p for p in request.settings if p in variables]
    asked = {path: with_sentinels(variables[path], request.settings[path]) for path in paths}
    lossy = [variables[path] for path in paths if asked[path].lossy]
    lossy = [each for each in lossy if each.nbytes and not _is_always_exact(each)]
    samples = take_samples([v for v in lossy if v.dtype.kind in "iufc" and v.dims], asked)
    for path, sample in samples.items():
        asked[path] = _keeping(asked[path], sample.range)
    ranged = [each for each in lossy if _needs_range(each, asked[each.path])]
    whole = {path: sample.range for path, sample in samples.items() if sample.is_whole}
    ranges = {each.path: whole[each.path] for each in ranged if each.path in whole}
    ranges |= find_ranges([each for each in ranged if each.path not in whole], asked)
    codings, spared = {}, {path: why for path, why in request.spared.items() if path in variables}
    for path in paths:
        variable, found = variables[path], ranges.get(path)
        settings = _keeping(asked[path], found) if found else asked[path]
        codings[path] = coding = coding_for(variable, settings, found, portable)
        if path not in samples:
            continue
        if path in request.named_bounds:
            if warns and harm.flattens(coding.settings, samples[path]):
                warn(f"its bound flattens {path!r} to a few values: give it a smaller one, or 0")
        elif why := _why_spared(variable, coding, samples[path], portable, is_template):
            codings[path], spared[path] = coding_for(variable, replace(settings, **NO_BOUND)), why
            continue
        if not portable and _needs_order(variable, coding, samples[path]):
            largest = settings.abs_error or settings.rms_error  # An aim differs between chunks.
            settings = replace(settings, keep_order=True, abs_error=largest, rms_error=None)
            coding = coding_for(variable, settings, found)
        limited = harm.with_limits(variable, coding.settings, samples[path])
        codings[path] = coding._replace(codec=replace(coding.codec, settings=limited))
    return codings, spared


def warn_of_spared(spared: Mapping[str, str]) -> None:
    """Warn of the variables that a bound for all would have damaged, where there is no report."""
    for why in (harm.FLATTENS, harm.CATEGORIES, harm.SAVES_NOTHING):
        if paths := [path for path in spared if spared[path] == why]:
            warn(f"the bound for all spared {listed(paths)} ({why}): to round one, name it")


def _why_spared(
    variable: Variable, coding: Coding, sample: Sample, portable: bool, is_template: bool
) -> str | None:
    if not coding.settings.lossy:
        return None if variable.error else harm.SAVES_NOTHING
    (low, high, _), error = sample.range, harm.error_at(coding.settings, 0, variable.dtype)
    is_blank = is_template and low == high and not 0 < abs(low) < error
    if is_blank or not coding.moves(variable):
        return None
    return harm.evident_harm(variable, coding.settings, sample, portable)


def _needs_order(variable: Variable, coding: Coding, sample: Sample) -> bool:
    """Whether to round in order, which would move values that were rounded in another way."""
    settings = coding.settings
    if settings.bits_per_value or settings.keep_bits is not None or not settings.lossy:
        return False
    if settings.method not in ("auto", "predictive"):
        return False
    if variable.error.grid == "ordered":
        return True
    return not coding.rounding.keeps(variable.error) and harm.accumulates(variable, sample)


def with_sentinels(variable: Variable, request: Settings) -> Settings:
    """Return the request with the variable's own fill values and valid range, in stored units.

    Of a valid range that can be read in two ways, it takes neither.
    """
    fills = [*conventions.fill_values(variable), *(request.fill_value or ())]
    if not request.lossy:
        return replace(request, fill_value=fills)
    readings = conventions.valid_ranges(variable)
    valid = readings[0] if len(readings) == 1 else None
    if request.valid_range:
        valid = conventions.range_as_stored(request.valid_range, conventions.packing_of(variable))
    return replace(request, fill_value=[*fills, *variable.sentinels], valid_range=valid)


def _keeping(settings: Settings, found: ValueRange) -> Settings:
    return replace(settings, fill_value=(*(settings.fill_value or ()), *found.sentinels))


def _is_always_exact(variable: Variable) -> bool:
    is_exact = conventions.has_other_sign(variable) or conventions.holds_booleans(variable)
    return is_exact or not 0 < conventions.scale_of(variable) < math.inf


def _has_two_ranges(variable: Variable, request: Settings) -> bool:
    return not request.valid_range and len(conventions.valid_ranges(variable)) > 1


def _needs_range(variable: Variable, request: Settings) -> bool:
    packing = conventions.packing_of(variable)
    if request.range_error or _has_two_ranges(variable, request):
        return True
    if not packing or request.bits_per_value or request.noise:
        return False
    return variable.dtype.kind not in "iu" or bool(request.rel_error and packing.offset)


def _within_both(variable: Variable, request: Settings, found: ValueRange | None) -> Settings:
    """Keep the ends, of two readings of a valid range, that the values come near.

    A codec keeps one end on each side, so a variable that comes near more is stored losslessly.
    """
    low, high = found[:2] if found else _ends_of_type(variable.dtype)
    packing = conventions.packing_of(variable)
    assert packing
    largest = max(abs(low), abs(high)) + abs(packing.offset / packing.scale)
    relative = request.rel_error or 0.0
    reach = (request.abs_error or request.abs_floor or 0) / abs(packing.scale) + relative * largest
    reach += (request.range_error or 0) * (high - low)
    reach = math.inf if request.aim or request.noise else reach
    lows, highs = (
        {float(end) for end in side if end is not None and low - reach <= end <= high + reach}
        for side in zip(*conventions.valid_ranges(variable), strict=True)
    )
    valid = min(lows, default=None), max(highs, default=None)
    if max(len(lows), len(highs)) > 1 or (lows and highs and min(lows) > max(highs)):
        return replace(request, **NO_BOUND)
    return replace(request, valid_range=valid if lows or highs else None)


def coding_for(
    variable: Variable, request: Settings, found: ValueRange | None = None, portable: bool = False
) -> Coding:
    """Return one variable's coding, which is lossless if its bound cannot apply. It reads nothing.

    The request has been through `with_sentinels`, and `found` is the range of the stored values.
    """
    packing, earlier = conventions.packing_of(variable), variable.error
    exact = replace(request, valid_range=None, keep_order=False, **NO_BOUND)
    if request.lossy and not _is_always_exact(variable) and _has_two_ranges(variable, request):
        request = _within_both(variable, request, found)
    if not request.lossy or _is_always_exact(variable):
        return Coding(Configuration(exact), ErrorBound(), earlier)
    spread = found.share(request.range_error or 0.0) if found else 0.0
    absolute = request.abs_error or spread * conventions.scale_of(variable)
    physical = replace(request, abs_error=absolute, range_error=None)
    rounding = ErrorBound.of(physical, variable.dtype, portable)
    # The bare points of format 1 are safe from later writes only in an array that rounds as it did.
    is_bare = (rounding.grid, earlier.grid) == ("marked", "lattice") and rounding.keeps(earlier)
    rounding = replace(rounding, grid="lattice") if is_bare else rounding
    is_met = rounding.repeats(earlier, request.range_error or 0.0) and not rounding.keeps(earlier)
    if request.bits_per_value or request.noise or request.keep_bits is not None:
        noise = request.noise and rescaled_noise(request.noise, packing, True)
        settings = replace(request, noise=noise)
    else:
        settings = replace(request, **NO_BOUND | _stored_bound(variable, request, absolute, found))
    if is_met or not (rounding and settings.lossy):
        # Chunks that met an RMS error may be of a write-once method, and are to pass.
        exact = replace(exact, write_once=request.write_once or bool(request.rms_error))
        return Coding(Configuration(exact), ErrorBound(), earlier)
    # Our own writers can make this promise, as they refuse to rewrite a chunk where it matters.
    settings = replace(settings, write_once=settings.write_once or settings.needs_write_once)
    return Coding(Configuration(settings, is_bare=is_bare), rounding, earlier.then(rounding))


def _stored_bound(
    variable: Variable, request: Settings, absolute: float, found: ValueRange | None
) -> dict[str, Any]:
    """Return the keywords of a bound in stored units, or none if it leaves no room to round.

    `absolute` is the physical error, also of a `range_error`. `found` is the stored range.
    """
    packing, relative = conventions.packing_of(variable), request.rel_error or 0.0
    # An RMS error or a floor takes the same way to stored units as an absolute error.
    absolute, floor = absolute or request.rms_error or 0.0, request.abs_floor or 0.0
    if packing:
        low, high = found[:2] if found else _ends_of_type(variable.dtype)
        absolute, relative = _packed_bound(absolute, relative, packing, low, high)
        floor = max(_packed_bound(floor, 0.0, packing, low, high)[0], 0.0)
    if not relative:
        absolute = max(absolute, floor)
    if variable.dtype.kind not in "fc" and not request.rms_error:
        absolute = math.floor(absolute)
    if not (absolute > 0 or relative > 0):
        return {}
    name = "rms_error" if request.rms_error else "abs_error"
    return {"rel_error": relative, FLOOR: floor} if relative else {name: absolute}


def _ends_of_type(dtype: np.dtype[Any]) -> tuple[int, int]:
    """Return the ends of an integer type. Other types are surveyed before a bound is used."""
    return (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 0)


def _packed_bound(
    absolute: float, relative: float, packing: Packing, low: float, high: float
) -> tuple[float, float]:
    """Convert an absolute and a relative bound to packed units, for values from `low` to `high`.

    It leaves room for the two roundings that unpack a value, before and after.
    """
    if relative and not packing.offset:
        return 0.0, max(relative - 8 * packing.rounding, 0.0)
    ends = [end * packing.scale + packing.offset for end in (low, high)]
    if relative:
        absolute = relative * min(map(abs, ends)) if ends[0] * ends[1] > 0 else 0.0
    largest = abs(packing.offset) + abs(packing.scale) * max(abs(low), abs(high)) + absolute
    return (absolute - 5 * packing.rounding * largest) / abs(packing.scale), 0.0
