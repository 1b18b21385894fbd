"""Raw bits, lowest first. Both directions move whole words, so buffers need 8 spare bytes."""

from typing import TypeAlias

import numpy as np

from ..jit import Array, inline
from ..jit.lanes import load_word, store_word

MOST_BITS = 56  # What one word still holds after up to 7 bits of an unfinished byte.

# The bits of the unfinished byte, and the number of bits written.
BitWriter: TypeAlias = tuple[np.uint64, int]


@inline
def start_bits() -> BitWriter:
    return np.uint64(0), np.int64(0)  # type: ignore[return-value]


@inline
def write_bits(stream: Array, writer: BitWriter, value: np.uint64, count: int) -> BitWriter:
    """Append the low `count` bits of `value`."""
    pending, position = writer
    used = position & 7
    pending |= (value & np.uint64((1 << count) - 1)) << np.uint64(used)
    store_word(stream, position >> 3, pending)
    return pending >> np.uint64((used + count) & ~7), position + count


@inline
def bytes_written(writer: BitWriter) -> int:
    return (writer[1] + 7) >> 3


@inline
def read_bits(stream: Array, position: int, count: int) -> np.uint64:
    """The `count` bits from bit `position` on. A position past the end reads the last word."""
    word: np.uint64 = load_word(stream, min(position >> 3, len(stream) - 8))
    return (word >> np.uint64(position & 7)) & np.uint64((1 << count) - 1)


# For codes whose lengths depend on their bits: a word of them, how many are valid, and the next
# byte. The load for a later word then need not wait for the code before it.
BitWindow: TypeAlias = tuple[int, int, int]


@inline
def open_window() -> BitWindow:
    return np.int64(0), np.int64(0), np.int64(0)  # type: ignore[return-value]


@inline
def refill(stream: Array, window: BitWindow) -> BitWindow:
    """Makes at least `MOST_BITS` valid."""
    bits, count, at = window
    word = int(np.int64(load_word(stream, min(at, len(stream) - 8))))
    return bits | word << count, count | MOST_BITS, at + (63 - count >> 3)


@inline
def consume(window: BitWindow, count: int) -> BitWindow:
    return int(np.int64(np.uint64(window[0]) >> np.uint64(count))), window[1] - count, window[2]


@inline
def bytes_read(window: BitWindow) -> int:
    return window[2] - (window[1] >> 3)
