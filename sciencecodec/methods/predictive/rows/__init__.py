"""The fast way through a field: in rows as they are stored, with no loop that is serial.

Residuals are entropy coded or, where that would save little, bit packed.
"""

import numpy as np

from ....coders.numbers import put_numbers, read_numbers, room_for_numbers
from ....coders.rans import MOST_WORDS_PER_SYMBOL
from ....coders.stream import (
    BLOCK_SLACK,
    Reader,
    filled,
    open_sink,
    put_varint,
    read_varint,
    view_block,
)
from ....errors import CorruptDataError
from ....jit import Array, aligned, borrowed, compilable, routine
from ....jit.lanes import LANES
from ....tiling import Shape
from ....transforms.lattice import Reach
from ..cells import Source
from ..least_squares import Budget, new_problem
from ..residuals import TABLE_NUMBERS, put_residuals, read_tables
from .fit import fit_stretches
from .plan import NARROWEST, STORED_WEIGHTS, expand_weights, new_plan
from .sweep import find_residuals, new_field, pack_residuals, restore_cells, unpack_cells

_BY_LEVEL, _PACKED = 1, 2
_MOST_WASTE = 0.16  # The share of the size that bit packing may add.
# Strips gain little where errors are so large, and the cell to the west says so little about them.
_NOISY_BITS, _NOISY_CORRELATION = 7.0, 0.72


def suits_rows(shape: Shape) -> bool:
    return shape[3] >= NARROWEST


@routine
def encode_rows(
    cells: Array,
    shape: Shape,
    missing: Array,
    reach: Reach,
    middle: int,
    effort: tuple[int, int, int, float],
    for_speed: bool,
) -> tuple[Array, Array]:
    """Returns the side information and the words.

    Returns nothing if a cell is out of `reach`, or if strips would do much better and it is not
    `for_speed`.
    """
    plan, budget, stored = new_plan(shape), Budget(*effort), np.empty(STORED_WEIGHTS, np.int64)
    source, problem = Source(cells, missing, reach), new_problem(budget.cells)
    length, by_level, outlook = fit_stretches(source, plan, budget, problem, stored)
    expand_weights(stored[:length], by_level, plan)
    packed = for_speed and outlook.packed_bits < (1 + _MOST_WASTE) * outlook.coded_bits
    sink = open_sink(room_for_numbers(STORED_WEIGHTS + TABLE_NUMBERS))
    is_noisy = outlook.coded_bits > _NOISY_BITS and abs(outlook.correlation) < _NOISY_CORRELATION
    if not (for_speed or is_noisy):
        return filled(sink), np.empty(0, np.uint16)
    put_varint(sink, _BY_LEVEL * by_level + _PACKED * packed)
    put_varint(sink, middle & 0xFFFFFFFF)
    put_numbers(sink, stored[:length])

    field, widths = new_field(source, by_level, middle, plan, packed), _new_widths(cells)
    room = len(widths) * LANES
    # One allocation, which malloc keeps for the next tile.
    size = room + len(widths) if packed else (3 + MOST_WORDS_PER_SYMBOL) * room // 2
    scratch = aligned(np.empty(size + 5 * LANES, np.uint32))
    if packed:
        count = pack_residuals(field, plan, widths, scratch)
        words = scratch[:count].view(np.uint16)
    else:
        folded, words = scratch[:room], scratch[room:].view(np.uint16)
        count, kept = find_residuals(field, plan, words[:room], folded)
        if count:
            words = put_residuals(
                sink, words[:count], folded[:kept], False, 2 * LANES, words[room:]
            )
    return filled(sink) if count else sink.data[:0], words


@routine
def decode_rows(
    data: Array, position: Array, shape: Shape, missing: Array, step: float, cells: Array
) -> None:
    if shape[3] < NARROWEST:
        raise CorruptDataError("the chunk is damaged: its rows are too short for their coding")
    reader, plan = Reader(borrowed(data), borrowed(position)), new_plan(shape)
    block, form = view_block(reader), read_varint(reader, _BY_LEVEL + _PACKED)
    by_level, packed = form & _BY_LEVEL != 0, form & _PACKED != 0
    source = Source(borrowed(cells), borrowed(missing), (step, 0.0, 0.0, 0.0))
    middle = read_varint(reader, 0xFFFFFFFF)
    if not expand_weights(read_numbers(reader, STORED_WEIGHTS), by_level, plan):
        raise CorruptDataError("the chunk is damaged: its weights are invalid")
    if packed:
        packs = block[: (len(block) - BLOCK_SLACK) // 4 * 4].view(np.uint32)
        field = new_field(source, by_level, middle, plan, packed)
        widths = _new_widths(source.cells)
        decoded = len(packs) >= LANES and unpack_cells(field, plan, widths, packs)
    else:
        slots, ranges, precision = read_tables(reader, False)
        words = block[: len(block) // 2 * 2].view(np.uint16)
        field = new_field(source, by_level, middle, plan, packed)
        decoded = restore_cells(field, plan, words, slots, ranges, precision)
    if not decoded:
        raise CorruptDataError("the chunk is damaged: its residuals do not decode")


@compilable
def _new_widths(cells: Array) -> Array:
    """A byte for each step, in whole vectors."""
    return np.zeros(-(-len(cells) // LANES**2) * LANES, np.uint8)
