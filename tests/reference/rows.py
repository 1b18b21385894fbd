"""Fields in rows: sixteen consecutive cells a step, predicted from cells well behind them."""

import itertools

import numpy as np

from .branches import took
from .lists import Bits
from .notation import require, signed
from .prediction import floats, limit, one_less, read_weight_sets, split
from .rans import LANE, LANES, Lanes, Words
from .residuals import Tables, error_of, unfold


class Coded:
    """Residuals from two sets of rANS lanes, which take turns."""

    def __init__(self, block, tables):
        words = Words(block)
        self.sets = [Lanes(words, LANES), Lanes(words, LANES)]
        self.turns = itertools.cycle(self.sets)
        self.tables = tables

    def read_step(self, scale, fraction, active):
        if not active.any():
            took("rows: a step takes no turn")
            return np.zeros(LANES, np.int32)
        table = self.tables.plain(scale, fraction)
        return self.tables.read_step(next(self.turns), table, fraction, active)[1]

    def finish(self):
        for lanes in self.sets:
            lanes.finish()


class Packed:
    """Residuals of one width for each step."""

    def __init__(self, block, steps):
        words = np.frombuffer(block, "<u4")
        self.strings = [Bits(words[lane::LANES].tobytes()) for lane in range(LANES)]
        self.widths = iter([self.strings[step % LANES].take(5) for step in range(steps)])
        start = (self.strings[0].position + 31) // 32 * 32
        for string in self.strings:
            string.position = start

    def read_step(self, scale, fraction, active):
        width = next(self.widths)
        took("rows: a width of 32", width == 31)
        width = 32 if width == 31 else width
        return unfold(np.array([string.take(width) for string in self.strings]))

    def finish(self):
        for string in self.strings:
            require(string.position <= 8 * len(string.data), "the words hold every residual")


def stretches(row, plane, size, nearest=33):
    """Yields each stretch's start, end and distances."""
    wanted = (
        (row, plane, plane + row, 2 * row) if size > plane else (row, 2 * row, 3 * row, row + 2)
    )
    start = 0
    for stretch, reach in enumerate((row, 2 * row, wanted[2], size)):
        distances = [
            distance if nearest <= distance < start else (row if stretch > 0 else nearest) + 3 * k
            for k, distance in enumerate(wanted)
        ]
        end = max(start, min((reach + 28) // 16 * 16, size))
        yield start, end, distances
        start = end


def read_weights(reader, by_level):
    weights = np.zeros((4, 8), np.float32)
    for w, given in zip(weights[1:], read_weight_sets(reader, 3), strict=True):
        w[: len(given)] = given
        if by_level:
            w[1] += one_less(w)
    return weights


def at(values, places):
    return np.where(places < 0, 0, values[np.maximum(places, 0)])


def predict(signal, i, d, w):
    def term(distance, k):
        return at(signal, i - distance) * w[k]

    north = term(d[0] + 1, 0) + term(d[0] - 1, 2) + term(d[0], 1)
    other = term(d[1] + 1, 3) + term(d[1] - 1, 5) + term(d[1], 4)
    return limit(north + other + (term(d[2], 6) + term(d[3], 7)))


def scale_of(errors, i, d):
    sides = at(errors, i - d[0] - 1) + at(errors, i - d[0] + 1)
    return (at(errors, i - d[0]) + at(errors, i - d[1]) + sides) * 0.25


def read_rows(reader, block, missing):
    _, _, n2, row = missing.shape
    size = missing.size
    require(row >= 35, "a row has at least 35 cells")
    by_level, packed = reader.choice([(False, False), (True, False), (False, True), (True, True)])
    middle = signed(reader.varint(), 32)
    weights = read_weights(reader, by_level)
    steps = (size + LANES - 1) // LANES
    residuals = Packed(block, steps) if packed else Coded(block, Tables(reader))

    way = "by level" if by_level else "by change"
    took(f"rows: {way}, {'packed' if packed else 'coded'}")
    took(f"rows: {way}, missing cells", missing.any())
    took("rows: packed, missing cells", packed and missing.any())
    took(f"rows: {'one row' if size == row else 'one plane' if size == n2 * row else 'planes'}")

    present = np.pad(~missing.ravel(), (0, -size % LANES))
    field = np.zeros(present.size, np.int32)
    signal, errors = np.zeros((2, present.size), np.float32)
    for stretch, (start, end, distances) in enumerate(stretches(row, n2 * row, size)):
        for first in range(start, end, LANES):
            i = first + LANE
            active = present[i]
            whole, fraction = split(predict(signal, i, distances, weights[stretch]))
            scale = scale_of(errors, i, distances)
            residual = residuals.read_step(scale, fraction, active)
            errors[i] = error_of(residual, fraction, scale, active)
            change = np.where(active, whole + residual, 0)
            if by_level and stretch > 0:
                field[i] = middle + change
            else:
                field[i] = (field[first - 1] if first else middle) + change.cumsum(dtype=np.int32)
            if not by_level:
                signal[i] = floats(change)
            elif stretch > 0:
                signal[i] = np.where(active, floats(field[i] - middle), at(signal, i - row))
            else:
                signal[i] = floats(field[i] - middle)
    residuals.finish()
    return field[:size]
