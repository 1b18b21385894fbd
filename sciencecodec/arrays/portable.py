"""Round values within a bound and leave them as an array, for a standard compressor to store."""

import numpy as np

from ..jit import Array, load_numba
from ..settings import Settings
from ..values.dtypes import as_numbers, bits_of, read_only
from ..values.sentinels import is_usual_sentinel
from .bit_rounding import round_bits
from .resolving import resolve_bound

_AT_ONCE = 1 << 16  # Values whose temporaries stay in cache.


def round_array(array: Array, settings: Settings) -> Array:
    """Return the array rounded within the bound, or to `keep_bits`.

    Floats move to multiples of a power of two, so that their low bits are zero.
    """
    if settings.keep_bits is not None:
        return round_bits(array, settings).astype(array.dtype.newbyteorder("="), copy=False)
    bound = resolve_bound(settings, array.dtype)
    if not bound.lossy:
        return array
    load_numba()
    from ..transforms.rounding import binary_bound, round_within
    from ..values.misses import find_misses

    bound, numbers = binary_bound(bound), as_numbers(array).reshape(-1)
    result = np.empty_like(bits_of(numbers))
    for start in range(0, len(numbers), _AT_ONCE):
        values = read_only(numbers[start : start + _AT_ONCE])
        kept = ~np.isfinite(values) | np.isin(values, bound.sentinels.view(values.dtype))
        kept |= is_usual_sentinel(values)
        if array.dtype.kind == "c":
            kept = np.repeat(kept[0::2] | kept[1::2], 2)
        with np.errstate(all="ignore"):
            rounded = round_within(bits := bits_of(values), bound)
            kept[find_misses(bits, rounded, kept.view(np.uint8), bound)] = True
        result[start : start + _AT_ONCE] = np.where(kept, bits, rounded)
    return result.view(array.dtype.newbyteorder("=")).reshape(array.shape)
