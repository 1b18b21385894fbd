"""Fields in strips: each lane has its own columns, and runs a line behind the lane before it.

`values` and `errors` are the page's `H` and `E`. Each maps a wave `w` and a step `c` to a vector
with an entry for each lane.
"""

from collections import defaultdict

import numpy as np

from .branches import took
from .neighbours import kind_of_each_row, neighbours, read_class_weights
from .notation import clamp, require, signed
from .prediction import floats, limit, one_less, rounded, split
from .rans import LANE, LANES, Lanes, Words
from .residuals import PLATEAU_TOKEN, Tables, error_of


def read_strips(reader, block, missing, gains):
    packed_order = reader.varint()
    order = [packed_order >> 2 * place & 3 for place in range(4)]
    require(sorted(order) == [0, 1, 2, 3], "the order names each axis")
    longer = [axis for axis in order if missing.shape[axis] > 1]
    took("strips: reordered axes", longer != sorted(longer))
    shape = missing.transpose(order).shape

    def in_planes(cells):
        return cells.transpose(order).reshape(-1, *shape[2:])

    strips = Strips(reader, block, in_planes(missing), None if gains is None else in_planes(gains))
    return strips.decode().reshape(shape).transpose(np.argsort(order)).ravel()


class Strips:
    def __init__(self, reader, block, missing, gains):
        self.missing, self.gains = missing, gains
        self.planes, self.rows, self.columns = missing.shape
        self.small = reader.choice([False, True])
        plateau = reader.varint()
        self.plateau = signed(plateau - 1, 32) if plateau else None
        self.weights = read_class_weights(reader, self.planes, self.rows)
        self.far_weights = np.array([one_less(weights) for weights in self.weights])
        self.tables = Tables(reader, has_plateau=self.plateau is not None)
        self.kinds = kind_of_each_row(self.planes, self.rows)

        self.lines = self.planes * self.rows
        self.strip = max((self.columns + 15) // 16, 3)
        self.skew = 0 if self.lines == 1 or (self.lines < 48 and self.strip >= 128) else 1
        if self.skew == 0:
            self.strip = max(self.strip, min(self.columns, 128))
        self.used = (self.columns + self.strip - 1) // self.strip
        self.halo = 3 if self.planes == 1 else 2
        self.plane_back = 1 if self.planes == 1 else self.rows  # The page's `B`.
        self.west_edge = (LANE == 0) | (self.skew == 0)
        self.east_edge = (LANE == LANES - 1) | (self.skew == 0)

        self.lanes = Lanes(Words(block), self.used)
        self.values = defaultdict(lambda: np.zeros(LANES, np.int32))
        self.errors = defaultdict(lambda: np.zeros(LANES, np.float32))
        self.field = np.zeros(missing.shape, np.int32)
        self.record_branches()

    def record_branches(self):
        size = "small" if self.small else "large" if self.gains is None else "gains"
        planes = "one plane" if self.planes == 1 else "planes"
        took(f"strips: {size}, {planes}")
        took(f"strips: {size}, missing cells", self.missing.any())
        took(f"strips: {size}, plateau", self.plateau is not None)
        took(f"strips: {planes}, {['one row', 'two rows', 'more rows'][min(self.rows, 3) - 1]}")
        took(f"strips: {planes}, skew {self.skew}")
        took("strips: lines without skew", self.skew == 0 and self.lines > 1)
        took(f"strips: {'every lane' if self.used == LANES else 'unused lanes'}")

    def decode(self):
        for w in range(self.lines + self.skew * (self.used - 1)):
            self.line = w - self.skew * LANE
            self.plane, self.row = np.divmod(np.maximum(self.line, 0), self.rows)
            self.has_north, self.has_plane = self.row > 0, self.plane > 0
            self.start_wave(w)
            for c in range(self.strip):
                self.step(w, c)
                self.share_with_halos(w, c)
        self.lanes.finish()
        return self.field

    def start_wave(self, w):
        values, errors = self.values, self.errors
        behind = np.where(self.has_plane, values[w - self.plane_back, 0], 0)
        edge_value = np.where(self.has_north, values[w - 1, 0], behind)
        for memory, at_edge in (values, edge_value), (errors, errors[w - 1, 0]):
            for k in range(1, self.halo + 1):
                lane_before = memory[w - 1, self.strip - k][LANE - 1]
                memory[w, -k] = np.where(self.west_edge, at_edge, lane_before)

    def share_with_halos(self, w, c):
        for memory in self.values, self.errors:
            if c < self.halo:
                own, lane_after = memory[w - 1, self.strip - 1], memory[w, c][(LANE + 1) % LANES]
                memory[w - 1, self.strip + c] = np.where(self.east_edge, own, lane_after)
            if c == 0:
                for k in range(1, self.halo + 1):
                    memory[w, -k] = np.where(self.west_edge, memory[w, 0], memory[w, -k])

    def step(self, w, c):
        column = LANE * self.strip + c
        inside = (self.line >= 0) & (self.line < self.lines) & (column < self.columns)
        place = tuple(np.where(inside, index, 0) for index in (self.plane, self.row, column))
        active = inside & ~self.missing[place]
        gain = None if self.gains is None else self.gains[place]

        scale = self.scale(w, c)
        whole, fraction = self.predict(w, c, gain)
        table = self.tables.plain(scale, fraction)
        if self.plateau is not None:
            contacts = self.contacts(w, c)
            table = np.where(contacts > 0, self.tables.near(scale, contacts), table)
        token, residual = self.tables.read_step(self.lanes, table, fraction, active)
        if (token == PLATEAU_TOKEN).any():
            took("strips: the plateau's token")
            residual = np.where(token == PLATEAU_TOKEN, self.plateau - whole, residual)
        value = whole + residual
        if gain is not None:
            value = rounded(limit(floats(value) * gain)).astype(np.int32)

        self.field[tuple(index[active] for index in place)] = value[active]
        self.values[w, c] = np.where(active, value, self.idle_value(w, c, column, active))
        self.errors[w, c] = error_of(residual, fraction, scale, active)

    def scale(self, w, c):
        e, b = self.errors, w - max(self.rows, 2)
        has_north, has_plane = floats(self.has_north), floats(self.has_plane)
        above = (
            3 * e[w - 1, c]
            + 2 * (e[w - 1, c - 1] + e[w - 1, c + 1])
            + (e[w - 2, c] + e[w - 1, c + 2])
        )
        before = 3 * e[b, c] + (e[b, c - 1] + e[b, c + 1]) + (e[b - 1, c] + e[b + 1, c])
        unit = 1 / (4 + 9 * has_north + 7 * has_plane)
        scale = (has_north * unit) * above + (has_plane * unit) * before + unit * e[w, c - 2]
        return np.maximum(scale + (3 * unit) * e[w, c - 1], 1 / 64)

    def predict(self, w, c, gain):
        """Returns `whole` and `fraction`."""
        outer = self.west_edge & (c == 0)
        classes = 12 * outer + 4 * np.minimum(self.plane, 2) + self.kinds[self.row]
        weights = self.weights[classes].T
        around = np.array(
            [
                self.values[w - back * self.rows + south, c + east]
                for back, south, east in neighbours(self.planes)
            ]
        )
        far = self.values[w, c - 2]
        if self.small:
            t = floats(around) * weights
            x = 0
            for n in range(1, 26, 4):
                x = x + ((t[n] + t[n + 1]) + (t[n + 2] + t[n + 3]))
            return split(x + floats(far) * self.far_weights[classes] + t[0])
        t = floats(around - far) * weights
        even = odd = 0
        for n in range(1, 26, 4):
            even, odd = even + (t[n] + t[n + 2]), odd + (t[n + 1] + t[n + 3])
        x = even + odd + t[0]
        if gain is not None:
            return split(limit((x + floats(far)) * (1 / gain)))
        whole, fraction = split(limit(x))
        return whole + far, fraction

    def contacts(self, w, c):
        def on(wave, step):
            return (self.values[wave, step] == self.plateau).astype(int)

        behind = on(w - self.plane_back, c)
        return (
            on(w, c - 1)
            + self.has_north * (on(w - 1, c) + on(w - 1, c + 1))
            + 2 * np.where(self.has_plane, behind, self.has_north * on(w - 1, c - 1))
        )

    def idle_value(self, w, c, column, active):
        h, b = self.values, w - self.plane_back
        west = h[w, c - 1]
        trend = h[b, c] - h[b, c - 1] - (h[b - 1, c] - h[b, c - 1] >> 1)
        guess = west + (h[w - 1, c] - west >> 1) + self.has_plane * trend
        guessed = self.has_north & (column < self.columns)
        if self.small:
            took("strips: an idle value clamped", (abs(guess[guessed & ~active]) > 2**17).any())
            guess = clamp(guess, -(2**17), 2**17)
        return np.where(guessed, guess, west)
