"""Bitmaps: flags coded one at a time, or in runs where their surroundings are uniform."""

import math

import numpy as np

from .binary_coder import BinaryCoder
from .branches import took
from .notation import require


def read_bitmap(reader, axes):
    repeated = reader.varint()
    require(repeated <= 3, "a bitmap repeats along up to three axes")
    took(f"bitmap: repeats along {repeated}")
    _, _, n2, n3 = axes
    if repeated == 3 or n2 == 1 or n3 == 1:
        took("bitmap: without rows")
        north, plane = 64, max(n3, 128)
    else:
        took("bitmap: rows of two", n3 == 2)
        north, plane = n3, n2 * n3
    period = Period(reader.block(), north, plane).decode(math.prod(axes[repeated:]))
    return np.tile(np.array(period, bool), math.prod(axes[:repeated]))


class Period:
    """The page's `F`, `N` and `P` are `flags`, `north` and `plane`."""

    def __init__(self, block, north, plane):
        self.decide = BinaryCoder(block).decide
        self.north, self.plane = north, plane
        self.flags = []

    def decode(self, size):
        while len(self.flags) < size:
            first = len(self.flags) < self.plane
            where = "the first plane" if first else "a later plane"
            west = self.back(1)
            behind = "none" if first else self.back(self.plane)
            run = self.run_length(min(62, self.north - 1, size - len(self.flags)), west, behind)
            if run <= 1:
                took(f"bitmap: a cell in {where}")
                self.flags.append(west ^ self.decide("cell", self.near(), self.far(first)))
            elif not self.decide("run", run.bit_length(), behind, west):
                took(f"bitmap: a run in {where}")
                self.flags += [west] * run
            else:
                took(f"bitmap: a break in {where}")
                self.flags += [west] * find_break(self.decide, run) + [not west]
        return self.flags

    def back(self, distance):
        """`F[i - distance]`."""
        return distance <= len(self.flags) and self.flags[-distance]

    def three_equal(self, distance, flag):
        return self.back(distance + 1) == self.back(distance) == self.back(distance - 1) == flag

    def run_length(self, most, west, behind):
        run = 0
        while (
            run < most
            and self.three_equal(self.north - run, west)
            and (behind == "none" or self.three_equal(self.plane - run, behind))
        ):
            run += 1
        return run

    def near(self):
        return tuple(map(self.back, (1, 2, self.north + 1, self.north, self.north - 1)))

    def far(self, first):
        north, plane, back = self.north, self.plane, self.back
        if first:
            return "first", back(2 * north), back(2 * north - 1), north > 2 and back(north - 2)
        return "later", *map(back, (plane, plane + 1, plane - 1, plane + north, plane - north))


def find_break(decide, run):
    low, high = 0, run
    while high - low > 1:
        middle = (low + high) // 2
        if decide("break", (high - low - 1).bit_length(), low == 0, high == run):
            low = middle
        else:
            high = middle
    return low
