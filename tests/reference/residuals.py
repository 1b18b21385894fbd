"""Tables, contexts and residuals, which rows and strips share."""

import itertools

import numpy as np

from .branches import took
from .lists import read_list
from .notation import clamp, require
from .prediction import floats
from .rans import LANES

TOKENS = 129
PLATEAU_TOKEN = 128


def frequencies(roots, slots):
    squares = [root**2 for root in roots]
    rare = sum(squares) // slots
    shared = slots - sum(0 < square <= rare for square in squares)
    total = sum(square for square in squares if square > rare)
    took("tables: rare tokens", shared < slots)
    f = [
        max((square * shared + total // 2) // total, 1) if square > rare else min(square, 1)
        for square in squares
    ]
    top = f.index(max(f))
    token = 0
    while sum(f) - slots > f[top] // 4:
        took("tables: excess spread over the tokens")
        if f[token] > 1:
            f[token] -= 1
        token = (token + 1) % TOKENS
    f[top] += slots - sum(f)
    return f


def read_roots(numbers):
    count, last = next(numbers), next(numbers)
    roots = list(itertools.accumulate(itertools.islice(numbers, count)))
    return roots + [0] * (PLATEAU_TOKEN - count) + [last]


def level_of(scale):
    return clamp((scale.view(np.int32) >> 22) - 242, 0, 75)


def unfold(folded):
    return np.where(folded % 2, (folded + 1) // 2, -(folded // 2)).astype(np.int32)


def error_of(residual, fraction, scale, active):
    return np.where(active, abs(floats(residual) - fraction), scale)


class Tables:
    def __init__(self, reader, has_plateau=False):
        self.precision = reader.varint() + 11
        self.first_plain, self.plain_count = reader.varint(), reader.varint() + 1
        self.first_near, self.near_count = 0, 0
        if has_plateau:
            self.first_near, self.near_count = reader.varint(), reader.varint() + 1
        took(f"tables: precision {self.precision}")
        self.slots = 1 << self.precision
        numbers = iter(read_list(reader))
        count = self.plain_count + self.near_count
        self.f = np.array([frequencies(read_roots(numbers), self.slots) for _ in range(count)])
        self.ends = self.f.cumsum(axis=1)
        require(next(numbers, None) is None, "the list holds only the tables")

    def plain(self, scale, fraction):
        level = level_of(scale)
        sixths = np.floor(abs(fraction) * np.float32(5.99)).astype(np.int32)
        context = level + np.minimum(2 * level + sixths, 28)
        return clamp(context - self.first_plain, 0, self.plain_count - 1)

    def near(self, scale, contacts):
        context = 5 * (level_of(scale) // 2) + contacts - 1
        return self.plain_count + clamp(context - self.first_near, 0, self.near_count - 1)

    def read_step(self, lanes, table, fraction, active):
        """Returns each lane's token and residual, which are 0 where it is idle."""
        table, state = table[active], lanes.state[active]
        slot = state % self.slots
        found = (self.ends[table] <= slot[:, None]).sum(axis=1)
        f = self.f[table, found]
        start = self.ends[table, found] - f
        lanes.state[active] = f * (state >> self.precision) + slot - start
        lanes.refill()

        token = np.zeros(LANES, np.int64)
        token[active] = found
        count = np.where((token >= 16) & (token < PLATEAU_TOKEN), token // 4 - 2, 0)
        took("residuals: extra bits", count.any())
        took("residuals: over 16 extra bits", count.max() > 16)
        extra = lanes.raw_bits(count)
        unfolded = unfold(np.where(token < 16, token, (4 + token % 4) << count | extra))
        return token, np.where(fraction < 0, -unfolded, unfolded)
