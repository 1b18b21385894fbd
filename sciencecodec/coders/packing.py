"""Bit packing: the sixteen numbers of a step share a width, and each lane fills words of its own.

It costs most of a bit a value more than entropy coding, and needs no tables. A stream is the
steps' widths, packed in the same way, and then their numbers. Positions count bits in one lane.
"""

import numpy as np

from ..jit import Array, inline
from ..jit.lanes import LANES, Lanes, bit_length, convert, keep_loops, load, splat, store, union

WIDTH_BITS = 5
_WORD_BITS = 32
_WHOLE_WORD = (1 << WIDTH_BITS) - 1  # This width stands for one more.


@inline
def first_position(steps: int) -> int:
    """Where the numbers start."""
    bits = (steps + LANES - 1) // LANES * WIDTH_BITS
    return (bits + _WORD_BITS - 1) // _WORD_BITS * _WORD_BITS


@inline
def words_before(position: int) -> int:
    return (position + _WORD_BITS - 1) // _WORD_BITS * LANES


@inline
def start_packing(words: Array, position: int) -> None:
    store(words, words_before(position), splat(np.uint32(0)))


@inline
def put_step(words: Array, position: int, numbers: Lanes, widths: Array, step: int) -> int:
    """Pack uint32 lanes, note their width, and return the next position."""
    width = min(bit_length(np.int64(union(numbers))), _WHOLE_WORD)
    widths[np.uint64(step)] = width
    _put(words, position, numbers)
    return position + width + (width == _WHOLE_WORD)


@inline
def get_step(words: Array, position: int, widths: Array, step: int) -> tuple[Lanes, int]:
    width = np.int64(widths[np.uint64(step)])
    width += width == _WHOLE_WORD
    return _get(words, position, width), position + width


@inline
def put_widths(words: Array, widths: Array) -> None:
    """`widths` has a whole number of vectors."""
    keep_loops()
    end = words_before(first_position(len(widths)))
    first_numbers = load(words, end)
    start_packing(words, 0)
    for at in range(0, len(widths), LANES):
        _put(words, at // LANES * WIDTH_BITS, convert(load(widths, at), np.uint32))
    store(words, end, first_numbers)


@inline
def get_widths(words: Array, widths: Array) -> None:
    keep_loops()
    for at in range(0, len(widths), LANES):
        store(widths, at, convert(_get(words, at // LANES * WIDTH_BITS, WIDTH_BITS), np.uint8))


@inline
def _put(words: Array, position: int, numbers: Lanes) -> None:
    at, used = (position >> 5) * LANES, position & _WORD_BITS - 1
    store(words, at, load(words, at) | numbers << used)
    store(words, at + LANES, numbers >> 1 >> (_WORD_BITS - 1 - used))


@inline
def _get(words: Array, position: int, width: int) -> Lanes:
    """`words` has at least `LANES` items."""
    at, used, last = (position >> 5) * LANES, position & _WORD_BITS - 1, len(words) - LANES
    low, high = load(words, min(at, last)), load(words, min(at + LANES, last))
    return (low >> used | high << 1 << (_WORD_BITS - 1 - used)) & (1 << width) - 1
