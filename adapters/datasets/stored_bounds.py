"""From a bound in physical units to the settings of a codec that sees stored values."""

import math
from collections.abc import Collection
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import dask
import numpy as np

from sciencecodec import NoiseModel, Settings
from sciencecodec.bounds import Bound, resolve_bound, share_of_range, valid_extremes
from sciencecodec.elements import as_numbers
from sciencecodec.settings import BOUNDS

from . import conventions
from .chunking import plan_chunks
from .conventions import Packing
from .model import Tree, Variable, variables_of
from .requests import requested_settings

ABS_ERROR = "sciencecodec_abs_error"
REL_ERROR = "sciencecodec_rel_error"
BITS_PER_VALUE = "sciencecodec_bits_per_value"
NOISE = "sciencecodec_noise"  # The five numbers of a `NoiseModel`.
BOUND_ATTRIBUTES = (ABS_ERROR, REL_ERROR, BITS_PER_VALUE, NOISE)

_NO_BOUND: dict[str, Any] = dict.fromkeys(BOUNDS)


class Coding(NamedTuple):
    settings: Settings  # For stored values.
    record: dict[str, Any]  # The attribute that states the bound, in physical units, if any.


def choose_codings(
    tree: Tree, keywords: dict[str, Any], skipped: Collection[str] = (), portable: bool = False
) -> dict[str, Coding]:
    """By path, for the variables to code. Reads those whose bound depends on their range."""
    requests = requested_settings(tree, keywords)
    if portable and any(request.bits_per_value for request in requests.values()):
        raise ValueError("portable files cannot meet a bits_per_value: give an error bound")
    variables = [variable for variable in variables_of(tree) if variable.path in requests]
    variables = [variable for variable in variables if variable.path not in skipped]
    requests = {each.path: _with_sentinels(each, requests[each.path]) for each in variables}
    surveys = {each.path: _survey(each, requests[each.path]) for each in variables}
    (extremes,) = dask.compute(surveys)
    return {
        each.path: _coding(each, requests[each.path], extremes[each.path]) for each in variables
    }


def written_once(codings: dict[str, Coding]) -> dict[str, Coding]:
    """Our own writers refuse to rewrite a chunk where it would matter, and so make the promise."""
    return {
        path: Coding(
            replace(settings, write_once=True) if settings.needs_write_once else settings, record
        )
        for path, (settings, record) in codings.items()
    }


def with_record(attrs: dict[str, Any], coding: Coding | None) -> dict[str, Any]:
    """A lossless copy of lossy values keeps their record."""
    if coding is None or not coding.record:
        return attrs
    kept = {name: value for name, value in attrs.items() if name not in BOUND_ATTRIBUTES}
    return kept | coding.record


def with_codec_bound(variable: Variable, settings: Settings | None) -> dict[str, Any]:
    """The attributes, with the codec's own bound if they record none."""
    if not settings or any(name in variable.attrs for name in BOUND_ATTRIBUTES):
        return variable.attrs
    packing = conventions.packing_of(variable)
    absolute = (settings.abs_error or 0) * abs(packing.scale if packing else 1)
    record = {
        ABS_ERROR: absolute,
        REL_ERROR: settings.rel_error,
        BITS_PER_VALUE: settings.bits_per_value,
    }
    if settings.noise:
        return variable.attrs | _noise_record(_rescaled(settings.noise, packing, False))
    return variable.attrs | {name: error for name, error in record.items() if error}


def _with_sentinels(variable: Variable, request: Settings) -> Settings:
    fills = [*conventions.fill_values(variable), *(request.fill_value or ())]
    if not request.lossy:
        return replace(request, fill_value=fills)
    valid = conventions.valid_range(variable)
    if request.valid_range:
        valid = conventions.range_as_stored(request.valid_range, conventions.packing_of(variable))
    return replace(request, fill_value=[*fills, *variable.sentinels], valid_range=valid)


def _survey(variable: Variable, request: Settings) -> list[Any]:
    """Tasks that find each block's extremes, if the bound depends on them."""
    packing = (
        conventions.packing_of(variable)
        if request.lossy and not (request.bits_per_value or request.noise)
        else None
    )
    by_value = packing and (variable.dtype.kind == "f" or (request.rel_error and packing.offset))
    if not (request.range_error or by_value):
        return []
    blocks = variable.in_blocks(plan_chunks(variable).blocks).to_delayed().ravel()
    bound = resolve_bound(request, variable.dtype)
    return [dask.delayed(_extremes)(block, bound) for block in blocks]


def _extremes(block: Any, bound: Bound) -> tuple[Any, Any] | None:
    return valid_extremes(as_numbers(np.asarray(block)), bound)


def _coding(variable: Variable, request: Settings, extremes: list[Any]) -> Coding:
    lossless = Coding(replace(request, valid_range=None, **_NO_BOUND), {})
    packing = conventions.packing_of(variable)
    scale = abs(packing.scale) if packing else 1.0
    if not request.lossy or conventions.is_unsigned(variable) or not 0 < scale < math.inf:
        return lossless
    if request.bits_per_value:
        return Coding(request, {BITS_PER_VALUE: request.bits_per_value})
    if request.noise:
        stored = replace(request, noise=_rescaled(request.noise, packing, True))
        return Coding(stored, _noise_record(request.noise))
    spread, low, high = share_of_range(request.range_error or 0.0, extremes)
    absolute, relative = request.abs_error or spread * scale, request.rel_error or 0.0
    record = {REL_ERROR: relative} if relative else {ABS_ERROR: absolute}
    if extremes and _is_recorded(variable, record, request.range_error or 0.0):
        # The range has moved by the first rounding, so a second one would use another lattice.
        return lossless

    if packing:
        if not extremes:
            low, high = np.iinfo(variable.dtype).min, np.iinfo(variable.dtype).max
        absolute, relative = _packed_bound(absolute, relative, packing, low, high)
    if variable.dtype.kind not in "fc":
        absolute = math.floor(absolute)
    if not (absolute > 0 or relative > 0):
        return lossless
    bound: dict[str, Any] = _NO_BOUND | (
        {"rel_error": relative} if relative else {"abs_error": absolute}
    )
    return Coding(replace(request, **bound), record)


def recorded_noise(variable: Variable) -> NoiseModel | None:
    numbers = conventions.numbers_in(variable, NOISE)
    return NoiseModel(*numbers) if numbers else None


def _noise_record(model: NoiseModel) -> dict[str, Any]:
    return {NOISE: list(astuple(model))}


def _rescaled(model: NoiseModel, packing: Packing | None, to_stored: bool) -> NoiseModel:
    if not packing:
        return model
    if packing.scale < 0:
        raise ValueError("noise cannot apply to a variable whose scale_factor is negative")
    scale, offset = float(packing.scale), float(packing.offset)
    if to_stored:
        scale, offset = 1 / scale, -offset / scale
    return replace(
        model,
        additive=model.additive * scale**2,
        poisson=model.poisson * scale,
        background=model.background * scale + offset,
    )


def _is_recorded(variable: Variable, record: dict[str, float], share: float) -> bool:
    ((name, error),) = record.items()
    earlier = conventions.numbers_in(variable, name)
    return bool(earlier) and abs(earlier[0] - error) <= 2.001 * share * earlier[0]


def _packed_bound(
    absolute: float, relative: float, packing: Packing, low: float, high: float
) -> tuple[float, float]:
    """Leaves room for the two roundings that unpack a value, before and after."""
    if relative and not packing.offset:
        return 0.0, max(relative - 8 * packing.rounding, 0.0)
    ends = [end * packing.scale + packing.offset for end in (low, high)]
    if relative:
        absolute = relative * min(map(abs, ends)) if ends[0] * ends[1] > 0 else 0.0
    largest = abs(packing.offset) + abs(packing.scale) * max(abs(low), abs(high)) + absolute
    return (absolute - 5 * packing.rounding * largest) / abs(packing.scale), 0.0
