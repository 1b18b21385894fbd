"""Runs: the wavelet method's integers, of which most are zero."""

import itertools

import numpy as np

from .binary_coder import BinaryCoder
from .branches import took
from .notation import clamp
from .rans import LANE, LANES, Lanes, Words
from .residuals import Tables


def read_flags(reader, axes):
    n0, n1, rows, columns = axes
    decide, runs = BinaryCoder(reader.block()).decide, -(-columns // LANES)
    live = np.zeros((n0 * n1, rows, runs), bool)
    for plane, column, top in itertools.product(range(n0 * n1), range(runs), range(0, rows, 56)):
        word, none = slice(top, top + 56), np.zeros(len(live[0, top : top + 56]), bool)
        west = live[plane, word, column - 1] if column else none
        behind = live[plane - (1 if plane % n1 else n1), word, column] if plane else none
        took("runs: several words", top > 0)
        live[plane, word, column] = read_word(decide, west.tolist(), behind.tolist())
    return live


def read_word(decide, west, behind):
    flags = [False] * len(west)

    def at(word, row):
        return 0 <= row < len(word) and word[row]

    if not any(west + behind) and not decide("word"):
        return flags
    for first in range(0, len(flags), 8):
        group = slice(first, first + 8)
        if any([*west[group], *behind[group], at(flags, first - 1)]) or decide("group"):
            for row in range(len(flags))[group]:
                near = at(west, row - 1), west[row], at(west, row + 1), behind[row]
                flags[row] = decide("flag", *near, at(flags, row - 1), at(flags, row - 2))
    return flags


def read_runs(reader, axes, owner):
    n0, n1, rows, columns = axes
    if not reader.choice([False, True]):
        took(f"runs: no {owner}")
        return np.zeros(axes, np.int32)
    live = read_flags(reader, axes)
    lanes, tables = Lanes(Words(reader.block()), LANES), Tables(reader)
    pitch = (columns + 17) // 16 * 16
    area = rows * pitch
    cells = np.zeros(n0 * n1 * area, np.int32)

    def back(distance):
        return np.where(places >= distance, cells[np.maximum(places - distance, 0)], np.int32(0))

    def behind(distance):
        beside = abs(back(distance + 1)) + abs(back(distance - 1))
        return 2 * abs(back(distance)) + beside + abs(back(distance - pitch))

    for plane, row, run in zip(*np.nonzero(live), strict=True):
        places = plane * area + row * pitch + LANES * run + LANE
        north, beside = back(pitch), (back(pitch + 1), back(pitch - 1))
        size = 4 * abs(north) + 2 * (abs(beside[0]) + abs(beside[1]) + abs(back(2 * pitch)))
        size, weight = size + abs(back(pitch + 2)) + abs(back(pitch - 2)), 12
        if plane % n1:
            size, weight = size + behind(area), weight + 5
        if plane >= n1:
            size, weight = size + behind(n1 * area), weight + 5
        mean = size.astype(np.float32) * (np.float32(12) / np.float32(weight)) + 1
        level = np.maximum((mean.view(np.int32) >> 22) - 254, 0)
        context = np.minimum(level, (level + 8) // 2)
        table = clamp(context - tables.first_plain, 0, tables.plain_count - 1)
        active = LANES * run + LANE < columns
        cells[places] = tables.read_step(lanes, table, 2 * north + sum(beside), active)[1]
    lanes.finish()
    return cells.reshape(n0, n1, rows, pitch)[..., :columns]
