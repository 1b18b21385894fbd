"""The wavelet method's layer. Planes have their own shape here, with no padding."""

import itertools

import numpy as np

from .branches import took
from .lists import read_list
from .marks import apply_pins, limit_of, marks, read_step
from .notation import clamp, require
from .runs import read_runs

ODD = np.float32([0.852698679, 0.418092273, -0.110624404, -0.064538883, 0.037828456])
EVEN = np.float32([0.788485616, -0.377402856, -0.040689418, 0.023849465])


def read_layer(reader, axes, dtype):
    require(min(axes[2:]) >= 8, "a plane has at least eight rows and columns")
    took(f"wavelet: {dtype.kind}{dtype.itemsize}")
    spacing, folded = read_step(reader), reader.varint()
    low = -(folded // 2) if folded % 2 else folded // 2
    high, base = low + reader.varint(), low - 1 + reader.varint()
    require(max(-low, high) * spacing < limit_of(spacing, dtype), "marks lie below their limit")
    step, one = reader.varints(2)
    across_planes, across_outer = read_across(reader, axes[1]), read_across(reader, axes[0])

    levels = read_runs(reader, axes, "levels")
    cells = np.float32(levels) * np.where(
        abs(levels) == 1, np.float32(one * step / 64), np.float32(step)
    )
    cells = across_planes(across_outer(cells).swapaxes(0, 1)).swapaxes(0, 1)
    numbers = np.rint(merge_planes(cells)).astype(np.int64) + base
    numbers = clamp(np.where(abs(numbers) <= 2, 0, numbers), low, high)
    numbers = clamp(corrected(numbers, read_runs(reader, axes, "counts")), low, high)
    values = marks(numbers.ravel(), spacing, dtype)
    apply_pins(reader, values, spacing, "wavelet")
    return values.view(f"<u{dtype.itemsize}")


def halved(length, times):
    return -(-length // 2**times)


def merge(lines):
    """One level of synthesis, along the first axis."""
    n = len(lines)
    y = np.empty_like(lines)
    y[0::2], y[1::2] = lines[: halved(n, 1)], lines[halved(n, 1) :]

    def at(distance):
        places = (np.arange(n) + distance) % (2 * n - 2)
        return y[np.minimum(places, 2 * n - 2 - places)]

    s1, s2, s3, s4 = (at(-distance) + at(distance) for distance in range(1, 5))
    merged = EVEN[0] * y + EVEN[1] * s1 + (EVEN[2] * s2 + EVEN[3] * s3)
    merged[1::2] = (ODD[0] * y + ODD[1] * s1 + ODD[2] * s2 + (ODD[3] * s3 + ODD[4] * s4))[1::2]
    return merged


def merge_planes(cells):
    planes = cells.transpose(2, 3, 0, 1).copy()
    depth = next(level for level in itertools.count() if halved(min(planes.shape[:2]), level) < 3)
    for level in reversed(range(depth)):
        corner = planes[: halved(planes.shape[0], level), : halved(planes.shape[1], level)]
        corner[...] = merge(merge(corner).swapaxes(0, 1)).swapaxes(0, 1)
    return planes.transpose(2, 3, 0, 1)


def read_across(reader, n):
    """Returns the synthesis, as a function that works along the first axis."""
    levels = reader.varint()
    entries = [] if levels else read_list(reader)
    took(f"across: {'wavelet' if levels else 'reflections' if entries else 'none'}")

    def by_wavelet(cells):
        cells = cells.copy()
        for level in reversed(range(levels)):
            cells[: halved(n, level)] = merge(cells[: halved(n, level)])
        return cells

    def by_reflections(cells):
        matrix, result = matrix_of(entries, n), np.zeros_like(cells)
        for row, cell in zip(matrix, cells, strict=True):
            result += row[:, None, None, None] * cell
        return result

    return by_reflections if entries else by_wavelet


def matrix_of(entries, n):
    matrix, first = np.eye(n), 0
    while entries:
        u, entries = np.array(entries[: n - first], np.float64), entries[n - first :]
        length = np.sqrt(np.cumsum(u * u)[-1])
        scale = np.sqrt(length * (length + abs(u[0]))) if length else 1.0
        u[0] += -length if u[0] < 0 else length
        u /= scale
        along = np.cumsum(u[:, None] * matrix[first:], axis=0)[-1]
        matrix[first:] -= u[:, None] * along
        first += 1
    return matrix.astype(np.float32)


def corrected(numbers, counts):
    direction, move = np.sign(counts), 8 * abs(counts.astype(np.int64)) - 2
    to_zero = -direction * numbers
    stops = (to_zero > 0) & (move >= to_zero)
    took("corrections: stop at zero", (stops & (move - 8 <= to_zero)).any())
    took("corrections: pass zero", (stops & (move - 8 > to_zero)).any())
    return numbers + direction * np.where(stops, np.maximum(move - 8, to_zero), move)
