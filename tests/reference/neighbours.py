"""The neighbours and classes of fields in strips."""

import itertools

import numpy as np

from .notation import require
from .prediction import read_weight_sets

# Each is (planes back, rows south, columns east).
# fmt: off
IN_ONE_PLANE = [
    (0, 0, -1), (0, -1, 0), (0, -1, -1), (0, -1, 1), (0, -2, 0), (0, -1, -2), (0, -1, 2),
    (0, -2, 1), (0, -2, -1), (0, -2, -2), (0, -2, 2), (0, 0, -3), (0, -3, 0), (0, -1, -3),
    (0, -3, 1), (0, -3, -1), (0, -2, 3), (0, -2, -3), (0, -3, 2), (0, -3, -2), (0, -4, 0),
    (0, -3, -3), (0, -3, 3), (0, -4, 1), (0, -4, -1), (0, -4, 2), (0, -4, -2), (0, -4, 3),
    (0, -4, -3),
]
ACROSS_PLANES = [
    (0, 0, -1), (0, -1, 0), (0, -1, -1), (1, 0, 0), (1, 0, -1), (1, -1, 0), (1, -1, -1),
    (0, -1, 1), (1, -1, 1), (1, 0, 1), (1, 1, 0), (0, -2, 0), (1, 0, -2), (1, -2, 0), (2, 0, 0),
    (2, 0, -1), (2, -1, 0), (0, -1, -2), (1, -1, -2), (0, -2, -1), (1, -2, -1), (0, -1, 2),
    (1, -1, 2), (2, -1, -1), (1, 1, 1), (0, -2, 1), (1, -2, 1), (1, 1, -1), (2, -1, 1),
]
# fmt: on
CLASSES = 24


def neighbours(planes):
    return IN_ONE_PLANE if planes == 1 else ACROSS_PLANES


def kinds(planes, rows):
    """The `first` and `end` of each kind of row."""
    later = [(2, min(3, rows)), (3, rows)]
    if planes > 1:
        later = [(max(2, rows - 1), rows), (2, rows - 1)]
    return [(0, 1), (1, min(2, rows)), *later]


def kind_of_each_row(planes, rows):
    result = np.zeros(rows, int)
    for kind, (first, end) in enumerate(kinds(planes, rows)):
        result[first:end] = kind
    return result


def read_class_weights(reader, planes, rows):
    weights = np.zeros((CLASSES, len(neighbours(planes))), np.float32)
    classes = itertools.product((False, True), range(3), kinds(planes, rows))
    sets = read_weight_sets(reader, CLASSES)
    for w, given, (outer, plane, (first, end)) in zip(weights, sets, classes, strict=True):
        available = [
            n
            for n, (back, south, _) in enumerate(neighbours(planes))
            if back <= plane
            and first + south >= 0
            and end + south <= rows
            and not (outer and back == south == 0)
        ]
        require(len(given) <= len(available), "each weight has a neighbour")
        w[available[: len(given)]] = given
        w[0] += 1
    return weights
