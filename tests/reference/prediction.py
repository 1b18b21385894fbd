"""Rounding and weights, which rows and strips share."""

import numpy as np

from .branches import took
from .lists import read_list
from .notation import clamp, require

ROUNDER = np.float32(12582912)


def floats(integers):
    return integers.astype(np.float32)


def rounded(x):
    return (x + ROUNDER) - ROUNDER


def limit(x):
    took("prediction: limited", (abs(x) > 2**30).any())
    return clamp(x, -(2**30), 2**30)


def split(prediction):
    """Returns `whole` and `fraction`."""
    return rounded(prediction).astype(np.int32), prediction - rounded(prediction)


def read_weight_sets(reader, sets):
    numbers = iter(read_list(reader))
    result = []
    for _ in range(sets):
        count = next(numbers)
        bits = next(numbers) if count else 0
        result.append(np.array([next(numbers) / 2**bits for _ in range(count)], np.float32))
    require(next(numbers, None) is None, "the list holds only the sets of weights")
    return result


def one_less(weights):
    """`1 - w[0] - w[1] - ...`, from left to right."""
    rest = np.float32(1)
    for weight in weights:
        rest -= weight
    return rest
