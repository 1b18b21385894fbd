"""Work out a stored variable's error, from its attributes, its codec and who wrote it.

Other programs copy attributes and codecs to new values. So a record is believed only if we wrote
the array, or if it just repeats the bound that somebody gave to the array's own codec.
"""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sciencecodec
from sciencecodec import NoiseModel

from ..codecs.configuration import Configuration
from .conventions import Packing, packing_of, scale_of
from .error_bound import ErrorBound, without_record
from .model import Variable

_IN_UNITS = ("abs_error", "abs_floor", "rms_error")
_UNPACKING_SLACK = 1e-6  # For the rounding in unpacking floats.


def codec_error(variable: Variable, codec: Configuration, portable: bool = False) -> ErrorBound:
    """Return the error that a codec's settings, which are in stored units, give to originals."""
    packing, scale, settings = packing_of(variable), scale_of(variable), codec.settings
    errors: Any = {name: (getattr(settings, name) or 0) * scale for name in _IN_UNITS}
    noise = settings.noise and rescaled_noise(settings.noise, packing, False)
    physical = replace(settings, noise=noise, **errors)
    return ErrorBound.of(physical, variable.dtype, portable, codec.is_bare)


def take_record(
    variable: Variable,
    codec: Configuration | None = None,
    is_our_work: Callable[[], object] = bool,
    filters: tuple[Configuration, ...] = (),
) -> None:
    """Set a variable's `error` and `codec`, and take the record out of its attributes.

    `filters` are the lossy ones before the codec.
    """
    stated, own = ErrorBound.from_attrs(variable.attrs, variable.dtype), ErrorBound()
    variable.attrs, variable.codec = without_record(variable.attrs), codec
    for each in filters:
        own = own.then(codec_error(variable, each, portable=True))
    own = own.then(codec_error(variable, codec)) if codec else own
    if codec and codec.record:
        own = ErrorBound.from_attrs(json.loads(codec.record), variable.dtype)
        stated = own if stated.is_known else own.unknown()
    if any(each and each.is_inherited for each in (codec, *filters)):
        variable.error = (stated if stated.keywords else own).unconfirmed()
    elif not stated or stated == own:
        variable.error = own
    # The bound of packed values is rounded down to their steps.
    elif (
        not stated.is_known
        or (own and packing_of(variable) and stated.covers(own))
        or is_our_work()
    ):
        variable.error = stated
    else:
        variable.error = replace(stated.then(own), certainty="unconfirmed")


def with_largest_error(variable: Variable) -> ErrorBound:
    """Return a variable's error, with any that an aim left, which is read from the chunks."""
    error, origin = variable.error, variable.origin
    if error.certainty != "in headers":
        return error
    if not (origin and origin.settings.aim):
        return error.unknown()
    largest, packing = max(map(_stated_error, origin.headers()), default=0.0), packing_of(variable)
    slack = _UNPACKING_SLACK if variable.dtype.kind == "f" else 0.0
    return error.with_largest(largest * (abs(packing.scale) * (1 + slack) if packing else 1))


def _stated_error(header: bytes) -> float:
    try:
        return sciencecodec.inspect(header).abs_error or 0.0
    except sciencecodec.CorruptDataError:
        return math.inf  # Reading the chunk will name the damage.


def rescaled_noise(model: NoiseModel, packing: Packing | None, to_stored: bool) -> NoiseModel:
    """Convert a noise model from physical units to stored ones, or back if not `to_stored`."""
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
