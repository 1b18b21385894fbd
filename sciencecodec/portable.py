"""Round values within a bound and leave them as an array, for a standard compressor to store."""

import numpy as np

from .bounds import find_misses, resolve_bound
from .elements import as_numbers, read_only
from .jit import Array
from .settings import Settings
from .transforms.rounding import binary_bound, round_within

_AT_ONCE = 1 << 16  # Values whose temporaries stay in cache.


def round_array(array: Array, settings: Settings) -> Array:
    """Floats move to multiples of a power of two, so that their low bits are zero."""
    bound = binary_bound(resolve_bound(settings, array.dtype), array.dtype)
    if not bound.lossy:
        return array
    numbers = as_numbers(array).reshape(-1)
    result = np.empty_like(numbers)
    for start in range(0, len(numbers), _AT_ONCE):
        values = read_only(numbers[start : start + _AT_ONCE])
        kept = ~np.isfinite(values) | np.isin(values, np.array(bound.sentinels, values.dtype))
        if array.dtype.kind == "c":
            kept = np.repeat(kept[0::2] | kept[1::2], 2)
        rounded = round_within(values, bound)
        kept[find_misses(values, rounded, kept.view(np.uint8), bound)] = True
        result[start : start + _AT_ONCE] = np.where(kept, values, rounded)
    return result.view(array.dtype.newbyteorder("=")).reshape(array.shape)
