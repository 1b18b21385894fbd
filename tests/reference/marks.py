"""Marks and pins, which the marked lattice and the wavelet method share."""

import math

import numpy as np

from .branches import took
from .lists import Bits, read_patches


def read_step(reader):
    mantissa, exponent = reader.varints(2)
    return math.ldexp(128 + mantissa, exponent - 104)


def limit_of(spacing, dtype):
    return 2.0 ** (math.frexp(spacing)[1] - 1 + (29 if dtype.itemsize == 8 else 18))


def with_bit(values):
    return (values.view(f"<u{values.itemsize}") | (values != 0)).view(values.dtype)


def marks(numbers, spacing, dtype):
    return with_bit((np.asarray(numbers, np.float64) * spacing + 0.0).astype(dtype))


def read_scattered(reader):
    took("pins: scattered")
    count, k = reader.varints(2)
    raw = Bits(reader.block()).take
    for _ in range(count):
        zeros = next(zeros for zeros in range(27) if raw(1))
        yield zeros << k | raw(k), raw(5) - 16


def apply_pins(reader, values, spacing, owner, scattered=False):
    place = -1
    for gap, change in read_scattered(reader) if scattered else read_patches(reader):
        took(f"pins: {owner}, {'bare' if change % 2 else 'marked'}")
        place += gap + 1
        number = np.rint(np.float64(values[place]) / spacing) + (change >> 1)
        values[place] = (
            number * spacing if change % 2 else marks([number], spacing, values.dtype)[0]
        )
