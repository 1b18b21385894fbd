"""Which runs of a tile are live, arithmetic coded from the runs above, behind and to the west.

A row's flags go in words. One decision covers a word, or a group in it, with no live run nearby.
"""

from typing import NamedTuple

import numpy as np

from ...coders.binary import Coder, code_bit, finish_coder, new_models, start_coder, written
from ...coders.stream import Reader, Writer, read_block
from ...jit import Array, compilable, inline, kernel
from ...jit.lanes import LANES, keep_loops, trailing_zeros
from ...tiling import Shape
from .layout import Layout, plan_layout

_WORD, _GROUP = 56, 8  # Flags.
_FLAG_MODELS = 1 << 7
_ANY_IN_WORD, _ANY_IN_GROUP = _FLAG_MODELS, _FLAG_MODELS + 1
_MODELS = _FLAG_MODELS + 2


class _Nearby(NamedTuple):
    """Words of flags."""

    above: int
    far_above: int
    behind: int


def write_flags(writer: Writer, places: Array, layout: Layout) -> None:
    """`places` are where the live runs start in the tile, in order."""
    stream = np.empty(layout.size // LANES // 2 + 1024, np.uint8)
    length, _ = _code_flags(
        places, layout[:4], _new_words(layout), stream, new_models(_MODELS), False
    )
    writer.write_block(written(stream, length))


@compilable
def read_flags(reader: Reader, layout: Layout) -> Array:
    stream, places = read_block(reader), np.empty(layout.size // LANES, np.int32)
    shape = layout.outer, layout.planes, layout.rows, layout.columns
    _, count = _code_flags(places, shape, _new_words(layout), stream, new_models(_MODELS), True)
    return places[:count]


@compilable
def _new_words(layout: Layout) -> Array:
    return np.empty(layout.size // layout.pitch * (layout.pitch // LANES // _WORD + 1), np.int64)


@kernel
def _code_flags(
    places: Array, shape: Shape, words: Array, stream: Array, models: Array, decoding: bool
) -> tuple[int, int]:
    """Returns the stream's length, and the number of places."""
    keep_loops()
    coder, layout = start_coder(stream, decoding), plan_layout(shape)
    runs = (layout.columns + LANES - 1) // LANES
    in_row, count, at = (runs + _WORD - 1) // _WORD, 0, 0
    for plane in range(layout.outer * layout.planes):
        back = layout.rows * in_row * (1 if plane % layout.planes else layout.planes)
        for row in range(layout.rows):
            for first in range(0, runs, _WORD):
                nearby = _Nearby(
                    words[np.uint64(at - in_row)] if row > 0 else 0,
                    words[np.uint64(at - 2 * in_row)] if row > 1 else 0,
                    words[np.uint64(at - back)] if plane else 0,
                )
                start = plane * layout.area + row * layout.pitch + first * LANES
                width, word = min(runs - first, _WORD), np.int64(0)
                while (
                    not decoding and count < len(places) and places[count] < start + width * LANES
                ):
                    word |= 1 << (places[count] - start) // LANES
                    count += 1
                coder, word = _code_word(coder, stream, models, word, width, nearby, decoding)
                words[np.uint64(at)] = word
                at += 1
                while decoding and word:
                    places[np.uint64(count)] = start + trailing_zeros(word) * LANES
                    count, word = count + 1, word & word - 1
    return finish_coder(coder, stream, decoding), count


@inline
def _code_word(
    coder: Coder,
    stream: Array,
    models: Array,
    word: int,
    width: int,
    nearby: _Nearby,
    decoding: bool,
) -> tuple[Coder, int]:
    """Each turn of the loop makes one decision: on the word, a group or a flag."""
    above, far_above, behind = nearby
    busy, found, at = above | above << 1 | above >> 1 | behind, np.int64(0), 0
    span = _WORD if not busy else _GROUP if not busy & (1 << _GROUP) - 1 else 1
    while at < width:
        context = (above << 1 >> at & 7) | (found << 2 >> at & 3) << 3
        context |= (far_above >> at & 1) << 5 | (behind >> at & 1) << 6
        context = context if span == 1 else _ANY_IN_WORD if span == _WORD else _ANY_IN_GROUP
        bit = word >> at & (1 << span) - 1 != 0
        coder, bit = code_bit(coder, stream, models, context, bit, decoding)
        if span > 1 and bit:
            span = _GROUP if span == _WORD and width > _GROUP else 1
            continue
        found |= np.int64(bit) << at
        at += span
        is_quiet = not (at & _GROUP - 1 | busy >> at & (1 << _GROUP) - 1 | bit)
        span = _GROUP if is_quiet else 1
    return coder, found
