"""Every supported dtype as plain integers or floats in the machine's byte order."""

from functools import cache
from typing import Any

import numpy as np

from .jit import Array, compilable

SUPPORTED = "floats of 16, 32 or 64 bits, complex numbers, integers, bool and datetimes"
_UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}


def is_supported(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biuMm" or (dtype.kind, dtype.itemsize) in (
        ("f", 2),
        ("f", 4),
        ("f", 8),
        ("c", 8),
        ("c", 16),
    )


@cache
def number_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The dtype of the numbers that hold a value: a complex value has two."""
    if dtype.kind == "c":
        return np.dtype(f"f{dtype.itemsize // 2}")
    return np.dtype(
        {"b": "u", "M": "i", "m": "i"}.get(dtype.kind, dtype.kind) + str(dtype.itemsize)
    )


def as_numbers(array: Array) -> Array:
    """A C-ordered array of `number_type`, which shares the input's memory where it can.

    Complex values gain a last axis of length two.
    """
    if array.dtype is number_type(array.dtype) and array.flags.c_contiguous and array.flags.aligned:
        return array
    if not array.dtype.isnative:
        array = array.byteswap().view(array.dtype.newbyteorder())
    numbers = np.ascontiguousarray(array).reshape(-1).view(number_type(array.dtype))
    if not numbers.flags.aligned:
        numbers = numbers.copy()
    return numbers.reshape(array.shape + (2,) * (array.dtype.kind == "c"))


@compilable
def mantissa_bits(itemsize: int) -> int:
    return 10 if itemsize == 2 else 23 if itemsize == 4 else 52


def bits_of(numbers: Array) -> Array:
    return numbers.view(_UNSIGNED[numbers.itemsize])


def read_only(array: Array) -> Array:
    """A view that cannot be written. Kernels compile once for these and once for the others."""
    view = array.view()
    view.setflags(write=False)
    return view
