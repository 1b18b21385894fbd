"""Sixteen interleaved rANS coders that share one stream of 16-bit words (Duda; Giesen).

Each lane has a 32-bit state of at least 2**16. A symbol, or up to 16 raw bits, moves at most one
word in or out. The encoder runs through its input backwards and its words are then reversed, so
that the decoder reads forwards.
"""

from typing import TypeAlias

import numpy as np

from ..jit import Array, inline, kernel
from ..lanes import (
    LANES,
    Lanes,
    convert,
    count_true,
    flags_to_bits,
    gather,
    lane_numbers,
    load,
    load_spread,
    minimum,
    reverse,
    select,
    splat,
    store_packed,
)
from .tokens import extra_bit_count, join_token

_WORD_BITS = 16
_LOWEST_STATE = 1 << _WORD_BITS
MOST_WORDS_PER_SYMBOL = 3

# The lanes' states, and the position in the words.
Rans: TypeAlias = tuple[Lanes, int]


@inline
def _spill(words: Array, rans: Rans, full: Lanes) -> Rans:
    state, position = rans
    store_packed(words, position, reverse(state), reverse(full))
    return select(full, state >> _WORD_BITS, state), position + count_true(full)


@inline
def _refill(words: Array, rans: Rans, low: Lanes) -> Rans:
    state, position = rans
    fresh = load_spread(words, min(position, len(words) - LANES), low)
    return select(low, (state << _WORD_BITS) | fresh, state), position + count_true(low)


@inline
def _put_bits(words: Array, rans: Rans, value: Lanes, count: Lanes) -> Rans:
    state, position = _spill(words, rans, rans[0] >> _WORD_BITS >= _LOWEST_STATE >> count)
    return (state << count) | (value & ((1 << count) - 1)), position


@inline
def _get_bits(words: Array, rans: Rans, count: Lanes) -> tuple[Rans, Lanes]:
    state, position = rans
    rest = state >> count
    return _refill(words, (rest, position), rest < _LOWEST_STATE), state & ((1 << count) - 1)


@inline
def _put_token(words: Array, rans: Rans, start: Lanes, frequency: Lanes, precision: int) -> Rans:
    state, position = _spill(words, rans, rans[0] >> (32 - precision) >= frequency)
    # The quotient is below 2**22, so a float32 division is at most one off.
    halved = convert(convert(state >> 1, np.int32), np.float32)
    ratio = halved * (2 / convert(convert(frequency, np.int32), np.float32))
    quotient = convert(ratio, np.uint32)
    remainder = convert(state - quotient * frequency, np.int32)
    quotient = select(remainder < 0, quotient - 1, quotient)
    quotient = select(remainder >= convert(frequency, np.int32), quotient + 1, quotient)
    return state + start + quotient * ((1 << precision) - frequency), position


@kernel
def encode_symbols(
    symbols: Array, folded: Array, table: Array, precision: int, used_lanes: int, words: Array
) -> int:
    """Code `symbols`, which index `table`, with the extra bits of `folded`; count the words."""
    rans = splat(np.uint32(_LOWEST_STATE)), 0
    for at in range(len(symbols) - LANES, -1, -LANES):
        entry = gather(table, convert(load(symbols, at), np.uint32))
        count = entry >> 26
        if flags_to_bits(count != 0):
            extra = load(folded, at)
            low_count = minimum(count, _WORD_BITS)
            if flags_to_bits(count > _WORD_BITS):
                rans = _put_bits(words, rans, extra >> _WORD_BITS, count - low_count)
            rans = _put_bits(words, rans, extra, low_count)
        rans = _put_token(words, rans, entry & 0x1FFF, (entry >> 13) & 0x1FFF, precision)
    for _ in range(2):
        rans = _spill(words, rans, lane_numbers() < used_lanes)
    length = rans[1]
    for index in range(length // 2):
        front, back = np.uint64(index), np.uint64(length - 1 - index)
        words[front], words[back] = words[back], words[front]
    return length


@inline
def start_decoding(words: Array, used_lanes: int) -> Rans:
    """`words` needs `LANES` spare words at its end."""
    used = lane_numbers() < used_lanes
    rans = select(used, 0, splat(np.uint32(_LOWEST_STATE))), 0
    for _ in range(2):
        rans = _refill(words, rans, used)
    return rans


@inline
def decode_symbol(
    words: Array, rans: Rans, slots: Array, table: Lanes, precision: int, active: Lanes
) -> tuple[Rans, Lanes, Lanes]:
    """The token and the folded residual of each active lane, under its own `table`."""
    state, position = rans
    entry = gather(slots, (table << precision) | (state & ((1 << precision) - 1)))
    rest = state >> precision
    state = select(active, (entry >> 20) * rest + (rest + ((entry >> 8) & 0xFFF)), state)
    rans = _refill(words, (state, position), state < _LOWEST_STATE)
    token = select(active, entry & 0xFF, 0)
    count = extra_bit_count(token)
    if not flags_to_bits(count != 0):
        return rans, token, token
    low_count = minimum(count, _WORD_BITS)
    rans, extra = _get_bits(words, rans, low_count)
    if flags_to_bits(count > _WORD_BITS):
        rans, high = _get_bits(words, rans, count - low_count)
        extra |= high << _WORD_BITS
    return rans, token, join_token(token, count, extra)


@inline
def ended_well(words: Array, rans: Rans) -> bool:
    """Whether the decoder used every word and came back to the encoder's first state."""
    state, position = rans
    return bool(position == len(words) - LANES and not flags_to_bits(state != _LOWEST_STATE))
