"""float32 temperatures that were converted from kelvin, and so hold fewer digits than they seem to.

Back in kelvin, they have their own last place again, and perhaps the grid of a GRIB file.
"""

import numpy as np

from ..jit import Array, compilable, kernel
from ..jit.lanes import widen_loops

# What was subtracted, in float32 or in float64.
_ZEROS = np.array([np.float32(273.15), 273.15])

_COLDEST, _WARMEST = -150, 150
_FEWEST_DISTINCT = 32


def find_zero(sample: Array) -> int | None:
    """The place in `_ZEROS` of the one that explains a sorted sample, if either does."""
    if sample.dtype != np.float32 or not _COLDEST < sample[0] <= sample[-1] < _WARMEST:
        return None
    probe = sample[:: 1 + len(sample) // 64]
    if np.count_nonzero(probe[1:] != probe[:-1]) < _FEWEST_DISTINCT:
        return None
    back = ((probe + _ZEROS[:, None]).astype(np.float32) - _ZEROS[:, None]).astype(np.float32)
    fits = (back == probe).all(axis=1)
    return int(fits.argmax()) if fits.any() else None


def in_kelvin(values: Array, zero: int) -> Array:
    _shift(kelvin := values.copy(), _ZEROS[zero])
    return kelvin


@compilable
def shift_back(values: Array, zero: int) -> None:
    _shift(values, -_ZEROS[zero])


@kernel
def _shift(values: Array, by: float) -> None:
    widen_loops()
    for index in range(len(values)):
        values[index] = np.float64(values[index]) + by
