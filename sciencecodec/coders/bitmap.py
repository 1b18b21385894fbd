"""A flag for each cell of a tile, coded from its neighbours in the row, rows and plane before.

A bitmap that repeats along its leading axes, as a land mask does through time, is stored once.
Where all the neighbours of a run of cells agree, one decision covers the run. Neighbours are taken
at fixed distances in the flat array, so they wrap around the ends of rows, as longitude does.
"""

import numpy as np

from ..jit import Array, compilable, inline, kernel
from ..jit.lanes import bit_length, keep_loops, load_word, store_word
from ..tiling import Shape
from .binary import code_bit, finish_coder, new_models, start_coder, written
from .stream import Reader, Writer, read_block, read_varint

_WORD = 8
_LONGEST_RUN = 64
_SLACK = _LONGEST_RUN + _WORD  # Cells after the last, which whole words may reach.
_ALL_SET = np.uint64(0x0101010101010101)

_PATTERN_BITS = 11
_RUN_MODELS = 1 << _PATTERN_BITS  # They follow the models of single cells.
_BROKEN_RUN_MODEL = _RUN_MODELS + 4 * (_LONGEST_RUN.bit_length() + 1)
_MODELS = _BROKEN_RUN_MODEL + 1


def write_bitmap(writer: Writer, flags: Array, shape: Shape) -> None:
    repeats = 0
    while repeats < 3:
        slabs = flags.reshape(shape[repeats], -1)
        if len(slabs) > 1 and not ((slabs[-1] == slabs[0]).all() and (slabs == slabs[0]).all()):
            break
        flags = slabs[0]
        repeats += 1
    north, behind = _distances(shape, repeats)
    start = behind + north + _WORD
    padded = np.zeros(start + len(flags) + _SLACK, np.uint8)
    padded[start:-_SLACK] = flags.view(np.uint8)
    stream = np.empty(len(flags) // 2 + 1024, np.uint8)
    length = _code_flags(padded, start, north, behind, stream, new_models(_MODELS), False)
    writer.write_varint(repeats)
    writer.write_block(written(stream, length))


@compilable
def read_bitmap(reader: Reader, shape: Shape) -> Array:
    repeats = read_varint(reader, 3)
    north, behind = _distances(shape, repeats)
    start, period = behind + north + _WORD, 1
    for axis in range(repeats, 4):
        period *= shape[axis]
    padded = np.zeros(start + shape[0] * shape[1] * shape[2] * shape[3] + _SLACK, np.uint8)
    coded = padded[: start + period + _SLACK]
    _code_flags(coded, start, north, behind, read_block(reader), new_models(_MODELS), True)
    flags = padded[start:-_SLACK]
    if period < len(flags):
        _repeat(flags, period)
    return flags


@compilable
def _distances(shape: Shape, repeats: int) -> tuple[int, int]:
    """How far back the row above and the previous plane lie."""
    if repeats == 3 or shape[2] == 1 or shape[3] == 1:
        return _LONGEST_RUN, max(shape[3], 2 * _LONGEST_RUN)  # A single row.
    return shape[3], shape[2] * shape[3]


@kernel
def _repeat(flags: Array, period: int) -> None:
    while period < len(flags):
        source, target = flags[:period], flags[period : 2 * period]
        for index in range(len(target)):
            target[index] = source[index]
        period *= 2


@inline
def _calm_cells(flags: Array, at: int, north: int, behind: int, expected: np.uint64) -> int:
    """For how many cells from `at` all the neighbours are as `expected`, up to the longest run."""
    keep_loops()
    for done in range(0, _LONGEST_RUN, _WORD):
        differs = _differences(flags, at + done - north, expected)
        if behind:
            differs |= _differences(flags, at + done - behind, expected)
        if differs:
            return done + _first_byte_set(differs)
    return _LONGEST_RUN


@inline
def _differences(flags: Array, at: int, expected: np.uint64) -> np.uint64:
    before, after = load_word(flags, at - 1) ^ expected, load_word(flags, at + 1) ^ expected
    differs: np.uint64 = before | after | (load_word(flags, at) ^ expected)
    return differs


@inline
def _first_byte_set(word: np.uint64) -> int:
    place: int = (bit_length(word & (~word + np.uint64(1))) - 1) >> 3
    return place


@inline
def _breaks_run(flags: Array, at: int, length: int, expected: np.uint64) -> bool:
    keep_loops()
    for done in range(0, length, _WORD):
        differs = load_word(flags, at + done) ^ expected
        if differs:
            return done + _first_byte_set(differs) < length
    return False


@inline
def _pattern(flags: Array, at: int, north: int, behind: int) -> int:
    """The neighbours as bits. `behind` is 0 in the first plane."""
    pattern = _flag(flags, at - 1) | _flag(flags, at - 2) << 1 | _flag(flags, at - north - 1) << 2
    pattern |= _flag(flags, at - north) << 3 | _flag(flags, at - north + 1) << 4
    if not behind:
        pattern |= _flag(flags, at - 2 * north) << 5 | _flag(flags, at - 2 * north + 1) << 6
        return pattern | (_flag(flags, at - north + 2) << 7 if north > 2 else 0)
    at -= behind
    pattern |= _flag(flags, at) << 5 | _flag(flags, at - 1) << 6 | _flag(flags, at + 1) << 7
    return pattern | _flag(flags, at - north) << 8 | _flag(flags, at + north) << 9 | 1 << 10


@inline
def _flag(flags: Array, at: int) -> int:
    return np.int64(flags[np.uint64(at)])  # type: ignore[return-value]


@kernel
def _code_flags(
    flags: Array, start: int, north: int, plane: int, stream: Array, models: Array, decoding: bool
) -> int:
    keep_loops()
    coder = start_coder(stream, decoding)
    at, end = start, len(flags) - _SLACK
    broken = False  # Inside a run that is known to hold a cell unlike its neighbours.
    while at < end:
        behind = plane if at - start >= plane else 0
        west = _flag(flags, at - 1)
        expected, run = _ALL_SET * np.uint64(west), 0
        if not broken:
            run = min(_calm_cells(flags, at, north, behind, expected), north - 1, end - at)
        if run > 1:
            context = _RUN_MODELS + 4 * bit_length(run) + 2 * (behind != 0) + west
            bit = not decoding and _breaks_run(flags, at, run, expected)
        else:
            context = _BROKEN_RUN_MODEL if broken else _pattern(flags, at, north, behind)
            bit = _flag(flags, at) != west
        coder, differs = code_bit(coder, stream, models, context, bit, decoding)
        if run <= 1:
            flags[np.uint64(at)] = west ^ differs
            broken &= not differs
            at += 1
        elif differs:
            broken = True
        else:
            for done in range(0, run if decoding else 0, _WORD):
                store_word(flags, at + done, expected)
            at += run
    return finish_coder(coder, stream, decoding)
