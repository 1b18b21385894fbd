"""The transform across levels or times: a wavelet, or a Karhunen-Loève transform (KLT).

It follows the wavelet within planes, so most runs are then empty in every plane, and are skipped.
The KLT is a list of Householder reflections, as in `transforms.klt`.
"""

from typing import NamedTuple

import numpy as np

from ...coders.numbers import read_numbers, write_numbers
from ...coders.stream import Reader, Writer, read_varint
from ...errors import CorruptDataError
from ...jit import Array, compilable, inline, kernel
from ...jit.lanes import LANES, flags_to_bits, keep_loops, load, splat, store
from .filters import ANALYSIS, REACH, SYNTHESIS, even_window, filter_window, mirrored
from .layout import halved

MOST_SLICES = 64  # That a KLT may span.
MOST_REFLECTIONS = 16


class Across(NamedTuple):
    levels: int
    directions: Array  # Whole numbers, one reflection a row. Row `j` starts with `j` zeros.


@compilable
def most_levels(slices: int) -> int:
    levels = 0
    while halved(slices, levels) > 1:
        levels += 1
    return levels


@compilable
def transform_across(cells: Array, slices: int, stride: int, across: Across, floor: float) -> None:
    """In place, on sheets of `slices` that lie `stride` apart.

    Analysis skips the runs whose norm across the slices is at most `floor`. With a negative one,
    this is the synthesis.
    """
    if across.levels or len(across.directions):
        block = np.empty((2 * slices + 2 * REACH + 1) * LANES, np.float32)
        normals = np.empty(across.directions.shape, np.float32)
        _transform(cells, (slices, stride, across.levels), across.directions, floor, normals, block)


@kernel
def _transform(
    cells: Array,
    sizes: tuple[int, int, int],
    directions: Array,
    floor: float,
    normals: Array,
    block: Array,
) -> None:
    keep_loops()
    (slices, stride, levels), inverse = sizes, floor < 0
    for number in range(len(directions)):
        find_normal(directions[number], number, normals[number])
    for sheet in range(0, len(cells), slices * stride):
        for start in range(sheet, sheet + stride, LANES):
            energy = splat(np.float32(0))
            for number in range(slices):
                run = load(cells, start + number * stride)
                store(block, number * LANES, run)
                energy += run * run
            if not flags_to_bits(energy > (0.0 if inverse else floor * floor)):
                continue
            for turn in range(levels):
                length = halved(slices, levels - 1 - turn if inverse else turn)
                _filter_level(block, length, slices + REACH, inverse)
            for turn in range(len(normals)):
                number = len(normals) - 1 - turn if inverse else turn
                _reflect(block, normals[number], number)
            for number in range(slices):
                store(cells, start + number * stride, load(block, number * LANES))


@inline
def find_normal(direction: Array, number: int, normal: Array) -> None:
    """The normal, of length sqrt(2), of the mirror that turns `direction` onto axis `number`."""
    squares = 0.0
    for entry in direction:
        squares += float(entry) * float(entry)
    length, own = np.sqrt(squares), float(direction[number])
    scale = np.sqrt(length * (length + abs(own))) if squares else 1.0
    for index in range(len(direction)):
        normal[index] = direction[index] / scale
    normal[number] = (own - length if own < 0 else own + length) / scale


@inline
def _reflect(block: Array, normal: Array, first: int) -> None:
    along = splat(np.float32(0))
    for index in range(first, len(normal)):
        along += normal[np.uint64(index)] * load(block, index * LANES)
    for index in range(first, len(normal)):
        store(block, index * LANES, load(block, index * LANES) - normal[np.uint64(index)] * along)


@inline
def _filter_level(block: Array, length: int, copy: int, inverse: bool) -> None:
    """One level on the block's first runs, by way of an extended copy that starts at run `copy`."""
    smooth = halved(length, 1)
    for place in range(-REACH + 1, length + REACH):
        source = mirrored(place, length)
        source = (source >> 1) + (source & 1) * smooth if inverse else source
        store(block, (copy + place) * LANES, load(block, source * LANES))
    for pair in range(smooth):
        at = (copy + 2 * pair) * LANES
        if inverse:
            window = even_window(5 * LANES, 4 * LANES, -2 * LANES)
            second, first = filter_window(block, window, at, SYNTHESIS)
        else:
            window = even_window(-4 * LANES, -3 * LANES, 2 * LANES)
            first, second = filter_window(block, window, at, ANALYSIS)
        store(block, (2 * pair if inverse else pair) * LANES, first)
        if 2 * pair + 1 < length:
            store(block, (2 * pair + 1 if inverse else smooth + pair) * LANES, second)


def write_across(writer: Writer, across: Across) -> None:
    writer.write_varint(across.levels)
    if not across.levels:
        writer.write_varint(len(across.directions))
    if len(across.directions):
        rows = [row[number:] for number, row in enumerate(across.directions)]
        write_numbers(writer, np.concatenate(rows))


@compilable
def read_across(reader: Reader, slices: int) -> Across:
    levels = read_varint(reader, most_levels(slices))
    most = min(slices - 1, MOST_REFLECTIONS) if slices <= MOST_SLICES else 0
    count = 0 if levels else read_varint(reader, most)
    directions = np.zeros((count, slices), np.int64)
    if count:
        entries = read_numbers(reader, count * slices)
        if len(entries) != count * slices - count * (count - 1) // 2:
            raise CorruptDataError("the chunk is damaged: its directions do not match its slices")
        _unpack(entries, directions)
    return Across(levels, directions)


@kernel
def _unpack(entries: Array, directions: Array) -> None:
    keep_loops()
    at = 0
    for number in range(len(directions)):
        for index in range(number, directions.shape[1]):
            directions[number, index] = entries[at]
            at += 1
