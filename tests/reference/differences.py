"""Differences: each cell chooses a stencil or a trail, and adds a residual to its prediction."""

import collections
import itertools

import numpy as np

from .binary_coder import BinaryCoder
from .branches import took
from .lists import Bits, read_list
from .notation import require, signed

LISTED = "x y z t xy xz yz xyz X Y Z Xy Xz xx yy zz xxx xxy xxyy xxxxx yyyy xxxyyy"
STENCILS = LISTED.split()
FOLLOW, JUMP = 22, 23


def read_differences(reader, missing):
    _, n1, n2, n3 = missing.shape
    strides = [n1 * n2 * n3, n2 * n3, n3, 1]
    trails = list(zip(read_list(reader), read_list(reader), strict=True))
    cells = Cells(reader.block(), reader.block(), n3)
    keys, source, step, course = collections.defaultdict(int), 0, 0, 0
    for i, is_missing in enumerate(missing.ravel()):
        source += step
        if is_missing:
            took("differences: a missing cell")
            keys[i] = keys[i - 1]
            cells.skip(i)
            continue
        choice, residual = cells.read(i)
        require(choice <= JUMP, "there is no choice above 23")
        if choice == JUMP:
            distance, course = trails.pop(0)
            source, step = i - distance, strides[(course >> 1) % 4] * (-1) ** (course % 2)
        if choice >= FOLLOW:
            took(f"differences: a {'negated' if course & 8 else 'plain'} trail")
            prediction = keys[source] if 0 <= source < i else 0
            prediction = ~prediction if course & 8 else prediction
        else:
            took("differences: a stencil")
            prediction = extrapolate(keys, i, STENCILS[choice], strides)
        keys[i] = signed(prediction + residual, 64)
    require(not trails, "every distance is used")
    return np.array([keys[i] for i in range(missing.size)], np.int64)


def extrapolate(keys, i, letters, strides):
    steps = [strides["tzyx".index(each.lower())] * (1 + each.isupper()) for each in letters]
    return sum(
        (-1) ** (size + 1) * keys[i - sum(subset)]
        for size in range(1, len(steps) + 1)
        for subset in itertools.combinations(steps, size)
    )


class Cells:
    """The page's `C` and `B` are `choices` and `lengths`."""

    def __init__(self, modelled, raw, row):
        self.coder, self.raw, self.row = BinaryCoder(modelled), Bits(raw).take, row
        self.choices, self.lengths, self.latest = (collections.defaultdict(int) for _ in range(3))
        self.recent = 0

    def skip(self, i):
        self.choices[i], self.lengths[i] = self.choices[i - 1], self.lengths[i - 1]

    def read(self, i):
        self.choices[i] = choice = self.read_choice(i)
        states = {
            j: 0 if self.choices[j] != choice else 1 if self.lengths[j] else 2
            for j in (i - 2, i - 1, i - self.row)
        }
        if self.coder.decide("zero", choice, states[i - 2], states[i - 1], states[i - self.row]):
            took("differences: no residual")
            return choice, 0
        zeros = self.coder.symbol(6, "zeros") if self.coder.decide("round", self.recent) else 0
        took("differences: counted zeros", zeros > 0)
        self.recent = (2 * self.recent + (zeros > 0)) % 8
        alike = [self.lengths[j] for j in (i - 1, i - self.row) if states[j] == 1]
        expected = -(-sum(alike) // len(alike)) if alike else self.latest[choice]
        self.lengths[i] = self.latest[choice] = 1 + self.coder.symbol(6, "length", expected)
        folded = (1 << self.lengths[i] - 1) + self.raw(self.lengths[i] - 1)
        n = -(folded + 1) // 2 if folded % 2 else folded // 2
        return choice, (2 * n + (1 if n < 0 else -1)) << zeros if zeros else n

    def read_choice(self, i):
        west, north = self.choices[i - 1], self.choices[i - self.row]
        near = west, north, self.lengths[i - 1] == 0, self.lengths[i - self.row] == 0
        if self.coder.decide("west", near):
            took("differences: the west's choice")
            return west
        if north != west and self.coder.decide("north", near):
            took("differences: the north's choice")
            return north
        took("differences: another choice")
        return self.coder.symbol(5, "choice", west)
