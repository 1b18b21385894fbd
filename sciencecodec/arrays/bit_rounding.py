"""Keep some bits of each float's mantissa, rounding to the nearest and ties to even.

The bits are those of numcodecs' BitRound, other than where that would lose something. NaN and fill
values stay as they are, and so does a value that would become infinite, become a fill value, or
cross the valid range.
"""

from typing import Any

import numpy as np

from ..jit import Array
from ..settings import Settings
from ..values.dtypes import as_numbers, bits_of, mantissa_bits, numbers_of
from ..values.sentinels import is_usual_sentinel
from .resolving import resolve_bound

_AT_ONCE = 1 << 16  # Values whose temporaries stay in cache.


def errors_of_rounding(keep_bits: int, dtype: np.dtype[Any]) -> tuple[float, float]:
    """Return the relative error of bit rounding, and its floor among subnormal numbers.

    Both are 0 if no bit is dropped.
    """
    if keep_bits >= mantissa_bits(dtype.itemsize):
        return 0.0, 0.0
    relative = 2.0 ** -(keep_bits + 1)
    return relative, relative * float(np.finfo(dtype).smallest_normal)


def round_bits(array: Array, settings: Settings) -> Array:
    """Round floats to `keep_bits` mantissa bits, and return them in the array's own dtype."""
    assert settings.keep_bits is not None
    dropped = mantissa_bits(array.itemsize) - settings.keep_bits
    if dropped <= 0:
        return array
    bound, numbers = resolve_bound(settings, array.dtype), as_numbers(array).reshape(-1)
    low, high = numbers_of(bound.valid, bound.kind)
    result = np.empty_like(numbers)
    for start in range(0, len(numbers), _AT_ONCE):
        old, new = numbers[start : start + _AT_ONCE], result[start : start + _AT_ONCE]
        bits = bits_of(old)
        bits_of(new)[:] = (
            bits + (bits >> dropped & 1) + ((1 << dropped - 1) - 1) >> dropped << dropped
        )
        with np.errstate(invalid="ignore"):
            kept = ~(np.isfinite(old) & np.isfinite(new)) | is_usual_sentinel(old)
            for sentinel in numbers_of(bound.sentinels, bound.kind):
                kept |= (old == sentinel) | (new == sentinel)
            if settings.valid_range:
                kept |= ((old >= low) & (old <= high)) != ((new >= low) & (new <= high))
        np.copyto(bits_of(new), bits, where=kept)
    result = result if array.dtype.isnative else result.byteswap()
    return result.view(array.dtype).reshape(array.shape)


def count_unrounded(values: Array, rounding: Settings) -> int:
    """Return how many of the values the rounding would change."""
    values = np.ascontiguousarray(values)
    before, after = (bits_of(as_numbers(each)) for each in (values, round_bits(values, rounding)))
    return int(np.count_nonzero(before != after))
