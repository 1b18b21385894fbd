"""Code a field of int32 cells: choose its axes, fit a predictor, and entropy code what is left."""

import numpy as np

from ...coders.numbers import put_numbers, read_numbers, room_for_numbers
from ...coders.rans import MOST_WORDS_PER_SYMBOL, encode_symbols
from ...coders.rans_tables import (
    HIGHEST_PRECISION,
    LOWEST_PRECISION,
    STORED_PER_TABLE,
    build_decoding_slots,
    build_encoding_table,
    count_symbols,
    describe_tables,
    expand_tables,
)
from ...coders.stream import (
    Reader,
    Sink,
    Writer,
    filled,
    open_sink,
    put_varint,
    read_block,
    read_varint,
)
from ...coders.tokens import TOKENS
from ...errors import CorruptDataError
from ...jit import Array, compilable, copy_cast, routine
from ...jit.lanes import LANES
from ...tile import Tile
from ...tiling import Shape
from .choices import choose_budget, choose_order, choose_plateau
from .contexts import (
    CONTEXTS,
    PLAIN_CONTEXTS,
    TableRanges,
    choose_ranges,
    share_tables,
    table_count,
)
from .fit import Budget, fit_weights
from .layout import SMALL_CELLS, Layout, active_lanes, aligned, history_size, plan_layout
from .neighbours import (
    CLASSES,
    MOST_NEIGHBOURS,
    STORED_PER_CLASS,
    expand_weights,
    neighbour_offsets,
)
from .sweep import (
    IDLE_SYMBOL,
    Predictor,
    fill_history,
    find_residuals,
    new_predictor,
    restore_cells,
)

NO_GAINS = np.empty(0, np.float32)

# Finer tables crowd the decoder's cache. They pay in a large field with a very common symbol.
_LARGE_FIELD = 1 << 19
_SKEWED = 4
_STORED_ORDER = 0b11_10_01_00
_SIDE_NUMBERS = CLASSES * STORED_PER_CLASS + CONTEXTS * STORED_PER_TABLE


def write_field(
    writer: Writer, cells: Array, tile: Tile, sample: Array, gains: Array = NO_GAINS
) -> None:
    """Code the flat `cells`, other than those that the tile is missing. `sample` is sorted."""
    plateau = None if len(gains) else choose_plateau(sample)
    small = not len(gains) and max(-int(sample[0]), int(sample[-1])) < SMALL_CELLS
    budget = choose_budget(len(cells), tile.settings.effort)
    stored_plateau = 0 if plateau is None else 1 + plateau % 2**32
    side, words = _encode_field(
        cells, tile.shape, tile.missing, gains, stored_plateau, small, budget
    )
    writer.write_bytes(side)
    writer.write_block(words)


@routine
def _encode_field(
    cells: Array,
    shape: Shape,
    missing: Array,
    gains: Array,
    plateau: int,
    small: bool,
    budget: Budget,
) -> tuple[Array, Array]:
    order = choose_order(cells, shape, missing) if not len(gains) else _STORED_ORDER
    layout = plan_layout(shape, _axes_of(order), small)
    active = active_lanes(missing, layout)
    # One allocation, which malloc keeps for the next tile. The words later take history's place.
    most = len(active) * LANES
    room = max(history_size(layout), (MOST_WORDS_PER_SYMBOL * len(active) // 2 + 3) * LANES)
    scratch = aligned(np.empty(room + most + most // 2 + LANES, np.int32))
    history, folded = scratch[:room], scratch[room : room + most].view(np.uint32)
    symbols = scratch[room + most :].view(np.uint16)
    while not fill_history(cells, history, active, layout):
        layout = plan_layout(shape, _axes_of(order), False)

    sink = open_sink(room_for_numbers(_SIDE_NUMBERS))
    stored_weights = fit_weights(history, active, layout, neighbour_offsets(layout), budget)
    put_varint(sink, order)
    put_varint(sink, int(layout.small))
    put_varint(sink, plateau)
    put_numbers(sink, stored_weights)
    predictor = _predictor(layout, stored_weights, gains, plateau)

    # The first row belongs to the idle symbol.
    counts = np.zeros((1 + (CONTEXTS if plateau else PLAIN_CONTEXTS)) * TOKENS, np.int32)
    lengths = find_residuals(history, active, layout, predictor, symbols, folded)
    symbols, folded = symbols[: lengths[0]], folded[: lengths[1]]
    words = history.view(np.uint16)
    count_symbols(symbols, words, counts)
    is_skewed = len(symbols) >= _LARGE_FIELD and _SKEWED * counts[TOKENS:].max() > len(symbols)
    precision = HIGHEST_PRECISION if is_skewed else LOWEST_PRECISION
    table = _put_tables(sink, counts, precision)
    count = encode_symbols(symbols, folded, table, precision, layout.used_lanes, words)
    result = np.empty(count, np.uint16)
    copy_cast(words[:count], result)
    return filled(sink), result


@compilable
def _put_tables(sink: Sink, counts: Array, precision: int) -> Array:
    """Store tables that suit the counts, which become the encoder's look-up."""
    table_of_context = np.zeros(len(counts) // TOKENS - 1, np.int64)
    ranges = choose_ranges(counts[TOKENS:], table_of_context)
    counts_by_table = np.zeros((table_count(ranges), TOKENS), np.int32)
    share_tables(counts[TOKENS:], ranges, table_of_context, counts_by_table)
    stored = np.empty(table_count(ranges) * STORED_PER_TABLE, np.int64)
    stored = stored[: describe_tables(counts_by_table, stored)]
    put_varint(sink, precision - LOWEST_PRECISION)
    put_varint(sink, ranges.first_plain)
    put_varint(sink, ranges.plain_count - 1)
    if ranges.near_count:
        put_varint(sink, ranges.first_near - PLAIN_CONTEXTS)
        put_varint(sink, ranges.near_count - 1)
    put_numbers(sink, stored)

    entries = counts.view(np.uint32)
    frequencies = _frequencies(stored, ranges, precision)
    build_encoding_table(frequencies, table_of_context, entries[TOKENS:])
    entries[IDLE_SYMBOL] = 1 << precision << 13
    return entries


@compilable
def _axes_of(order: int) -> Shape:
    return order & 3, order >> 2 & 3, order >> 4 & 3, order >> 6


@routine
def read_field(reader: Reader, shape: Shape, missing: Array, gains: Array, cells: Array) -> None:
    """Fill the flat `cells`. Those that are `missing` get any value."""
    order = _axes_of(read_varint(reader, 0xFF))
    if 1 << order[0] | 1 << order[1] | 1 << order[2] | 1 << order[3] != 0xF:
        raise CorruptDataError("the chunk is damaged: its axis order is not a permutation")
    layout = plan_layout(shape, order, read_varint(reader, 1) == 1)
    if layout.waves * layout.pitch > 16 * len(cells) + (1 << 16):
        raise CorruptDataError("the chunk is damaged: its axis order does not suit its shape")
    if len(gains) and len(gains) != layout.planes:
        raise CorruptDataError("the chunk is damaged: its grids do not match its planes")
    plateau = read_varint(reader, 1 << 32)
    stored_weights = read_numbers(reader, CLASSES * STORED_PER_CLASS)
    predictor = _predictor(layout, stored_weights, gains, plateau)
    slots, ranges, precision = _read_tables(reader, plateau != 0)

    block = read_block(reader)
    words = block[: len(block) // 2 * 2].view(np.uint16)
    history, active = (
        aligned(np.empty(history_size(layout), np.int32)),
        active_lanes(missing, layout),
    )
    if not restore_cells(
        cells, history, active, layout, predictor, words, slots, ranges, precision
    ):
        raise CorruptDataError("the chunk is damaged: its residuals do not decode")


@compilable
def _read_tables(reader: Reader, has_plateau: bool) -> tuple[Array, TableRanges, int]:
    precision = LOWEST_PRECISION + read_varint(reader, HIGHEST_PRECISION - LOWEST_PRECISION)
    first_plain = read_varint(reader, PLAIN_CONTEXTS - 1)
    plain_count = 1 + read_varint(reader, PLAIN_CONTEXTS - 1)
    first_near, near_count = PLAIN_CONTEXTS, 0
    if has_plateau:
        first_near += read_varint(reader, CONTEXTS - PLAIN_CONTEXTS - 1)
        near_count = 1 + read_varint(reader, CONTEXTS - PLAIN_CONTEXTS - 1)
    ranges = TableRanges(first_plain, plain_count, first_near, near_count)
    stored = read_numbers(reader, table_count(ranges) * STORED_PER_TABLE)
    slots = np.empty((table_count(ranges) << precision) + LANES, np.uint32)
    build_decoding_slots(_frequencies(stored, ranges, precision), slots)
    return slots, ranges, precision


@compilable
def _frequencies(stored: Array, ranges: TableRanges, precision: int) -> Array:
    frequencies = np.zeros((table_count(ranges), TOKENS), np.int32)
    if not expand_tables(stored, precision, frequencies):
        raise CorruptDataError("the chunk is damaged: its tables are invalid")
    return frequencies


@compilable
def _predictor(layout: Layout, stored_weights: Array, gains: Array, plateau: int) -> Predictor:
    """`plateau` is as stored: 0 for none, or else one more than its 32 bits."""
    weights = np.zeros((CLASSES, MOST_NEIGHBOURS), np.float32)
    used = expand_weights(stored_weights, layout, weights)
    if not used:
        raise CorruptDataError("the chunk is damaged: its weights are invalid")
    offsets = neighbour_offsets(layout)[:used]
    return new_predictor(layout, offsets, weights, gains, plateau != 0, plateau - 1)
