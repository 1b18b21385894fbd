"""A lattice for a relative bound: magnitudes 2 ** (key / levels), for a whole number of levels.

Like the linear lattice it depends on the bound alone, so a decoded value encodes to itself.
Signs and zeros are not part of the keys.
"""

import math
from fractions import Fraction

import numpy as np

from ..jit import Array, as_floats, compilable, kernel
from .lattice import clipped

# 2 ** x for x in [0, 1), as a Taylor series: libm's last bit differs between machines.
_LOG_2 = Fraction(0.6931471805599453)
_SERIES = tuple(float(_LOG_2**power / math.factorial(power)) for power in range(17, -1, -1))
_POWERS_OF_TWO = np.ldexp(1.0, np.arange(-1074, 1024))
_FINEST_ERROR = 1e-11  # Below this, float64 logarithms are too coarse to find the nearest level.
MOST_LEVELS = 1 << 40


def levels_for(error: float, dtype: np.dtype[np.floating]) -> int:
    """Levels an octave that keep `error` after rounding to `dtype`, or 0 if there are none."""
    if not error:
        return 0
    last_place = float(np.finfo(dtype).eps)
    if error < max(8 * last_place, _FINEST_ERROR):
        return 0
    return math.ceil(math.log(2) / (2 * math.log1p(error - 3 * max(last_place, 1e-13))))


def to_keys(values: Array, skipped: Array, levels: int) -> Array:
    with np.errstate(invalid="ignore"):
        scaled = np.abs(values, dtype=np.float64)
    np.putmask(scaled, skipped, 1.0)
    np.log2(scaled, out=scaled)
    scaled *= levels
    return np.rint(scaled, out=scaled).astype(np.int64)


@compilable
def from_keys(
    keys: Array, negative: Array, zero: Array, levels: int, clip: Array, bits: Array
) -> None:
    _restore(keys, negative, zero, levels, clip, as_floats(bits))


@kernel
def _restore(
    keys: Array, negative: Array, zero: Array, levels: int, clip: Array, values: Array
) -> None:
    limits = (clip[0], clip[1], clip[2], clip[3])
    for index in range(len(values)):
        exponent = min(max(keys[index] / levels, -1074.0), 1024.0)
        octave = min(int(exponent + 1074), len(_POWERS_OF_TWO) - 1)
        fraction, magnitude = exponent - (octave - 1074), 0.0
        for coefficient in _SERIES:
            magnitude = magnitude * fraction + coefficient
        magnitude = 0.0 if zero[index] else magnitude * _POWERS_OF_TWO[np.uint64(octave)]
        values[index] = clipped(-magnitude if negative[index] else magnitude, limits)
