"""The choice between the two forms: a wavelet above a truncation floor, or no transform.

The wavelet mixes values whose last places differ, so its coefficients need every plane down to
the floor. A low floor therefore wastes planes on the large values, and a high one leaves the small
values unpredicted. With too wide a span of exponents no floor suits, and the plain form wins.
"""

import math
from typing import NamedTuple

import numpy as np

from ...coders.bitplanes import NO_TOP, Digits
from ...jit import Array
from ...sampling import sample_places
from ...transforms import wavelet
from ...transforms.infill import fill_in
from .digits import Extent, plane_value, top_plane

KEY_BITS = 24  # Of a tile's range above the floor. The wavelet's sums then stay within int32.

_SAMPLE = 1024
# Bits for a leading plane and a sign: of a coefficient, and of a value among neighbours like it.
_COEFFICIENT_BITS, _SMALL_COEFFICIENT_BITS, _VALUE_BITS = 3.0, 1.6, 1.8
_TIME_BITS = 0.01  # What a plane of the wavelet is charged for its time.


class Form(NamedTuple):
    floor: int
    across: bool  # The wavelet runs across planes too.

    def base(self, extent: Extent) -> int:
        """The key that is taken from all, so that they lie around zero."""
        return int((extent.low / 2 + extent.high / 2) / plane_value(self.floor))

    def steps(self, shape: tuple[int, ...], skipped: int = 0) -> Array:
        return wavelet.full_steps(shape, self.across, skipped)


def lowest_floor(extent: Extent) -> int:
    spread = top_plane(extent.high / 2 - extent.low / 2) + 2
    return max(extent.bottom, spread - KEY_BITS, top_plane(max(-extent.low, extent.high)) - 52)


def to_coefficients(cube: Array, missing: Array, extent: Extent, form: Form) -> Array:
    """Of the values' planes from the floor up."""
    keys = np.trunc(cube / plane_value(form.floor))
    keys -= form.base(extent)
    fill_in(keys, missing)
    coefficients = keys.astype(np.int32)
    wavelet.transform(coefficients, form.steps(cube.shape))
    return coefficients


def choose_form(cube: Array, digits: Digits, missing: Array, extent: Extent) -> Form | None:
    """By estimates of the size under each floor, from the planes of some leading ones."""
    finest, places = lowest_floor(extent), sample_places(cube.size, _SAMPLE)
    tops = digits.tops.take(places).astype(np.int32)
    tops = tops[tops != NO_TOP][:, np.newaxis]
    lasts = np.maximum(tops - extent.precision + 1, extent.bottom)
    raised = np.arange(min(KEY_BITS, top_plane(max(-extent.low, extent.high)) - finest + 1))
    unpredicted = tops - lasts + _VALUE_BITS
    below = np.where(tops < finest + raised, unpredicted, np.maximum(finest + raised - lasts, 0))
    below = below.sum(axis=0) - _TIME_BITS * len(places) * raised

    above = np.arange(33)[:, np.newaxis] - raised
    prices = np.where(above > 0, above - 1 + _COEFFICIENT_BITS, _SMALL_COEFFICIENT_BITS)
    prices[0] = 0.2
    best, least = None, float(unpredicted.sum()) if len(raised) else -math.inf
    for across in (False, True)[: (1 + (len(cube) > 1)) * bool(len(raised))]:
        coefficients = to_coefficients(cube, missing, extent, Form(finest, across))
        lengths = np.frexp(coefficients.reshape(-1).take(places))[1]
        sizes = below + np.bincount(lengths, minlength=len(prices)) @ prices
        if sizes.min() < least:
            best, least = Form(finest + int(sizes.argmin()), across), sizes.min()
    return best
