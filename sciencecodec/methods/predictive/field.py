"""Code a field of int32 cells: choose its axes, fit a predictor, and entropy code what is left."""

import numpy as np

from ...coders.numbers import read_numbers, write_numbers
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
from ...coders.stream import Reader, Writer, read_block, read_varint
from ...coders.tokens import TOKENS
from ...errors import CorruptDataError
from ...jit import Array, compilable
from ...lanes import LANES
from ...tile import Tile
from ...tiling import Shape
from .choices import choose_budget, choose_order, choose_plateau
from .contexts import CONTEXTS, PLAIN_CONTEXTS, TableRanges, share_tables, table_count
from .fit import fit_weights
from .layout import Layout, active_lanes, exchange_cells, new_history, plan_layout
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
    complete_history,
    find_residuals,
    new_predictor,
    restore_cells,
)

NO_GAINS = np.empty(0, np.float32)

_LARGE_FIELD = 1 << 16  # Cells that repay the time to build finer tables.


def write_field(writer: Writer, cells: Array, tile: Tile, gains: Array = NO_GAINS) -> None:
    """Code the flat `cells`, other than those that the tile is missing."""
    shape, missing = tile.shape, tile.missing
    order = (0, 1, 2, 3) if len(gains) else choose_order(cells, shape, missing)
    plateau = None if len(gains) else choose_plateau(cells, missing)
    layout = plan_layout(shape, order)
    history, active = new_history(layout), active_lanes(missing, layout)
    exchange_cells(cells, history, layout, True)
    complete_history(history, active, layout)

    budget = choose_budget(len(cells), tile.settings.effort)
    stored_weights = fit_weights(history, active, layout, neighbour_offsets(layout), budget)
    writer.write_varint(sum(axis << 2 * place for place, axis in enumerate(order)))
    writer.write_varint(0 if plateau is None else 1 + plateau % 2**32)
    write_numbers(writer, stored_weights)
    predictor = _predictor(layout, stored_weights, gains, plateau is not None, plateau or 0)

    symbols = np.empty(len(active) * LANES, np.uint16)
    folded = np.empty(len(symbols), np.uint32)
    symbols = symbols[: find_residuals(history, active, layout, predictor, symbols, folded)]
    del history
    table, precision = _write_tables(writer, symbols, plateau is not None)
    words = np.empty(MOST_WORDS_PER_SYMBOL * len(symbols) + 3 * LANES, np.uint16)
    count = encode_symbols(symbols, folded, table, precision, layout.used_lanes, words)
    writer.write_block(words[:count].copy())


def _write_tables(writer: Writer, symbols: Array, has_plateau: bool) -> tuple[Array, int]:
    """Store tables that suit the symbols; return the encoder's look-up and its precision."""
    # The first row belongs to the idle symbol.
    counts = np.zeros((1 + (CONTEXTS if has_plateau else PLAIN_CONTEXTS), TOKENS), np.int32)
    count_symbols(symbols, counts.reshape(-1))
    ranges, table_of_context, counts_by_table = share_tables(counts[1:])
    precision = HIGHEST_PRECISION if len(symbols) >= _LARGE_FIELD else LOWEST_PRECISION
    stored = np.empty(table_count(ranges) * STORED_PER_TABLE, np.int64)
    stored = stored[: describe_tables(counts_by_table, stored)]
    writer.write_varint(precision - LOWEST_PRECISION, ranges.first_plain, ranges.plain_count - 1)
    if has_plateau:
        writer.write_varint(ranges.first_near - PLAIN_CONTEXTS, ranges.near_count - 1)
    write_numbers(writer, stored)

    entries = np.empty(counts.shape, np.uint32)
    build_encoding_table(_frequencies(stored, ranges, precision), table_of_context, entries[1:])
    entries[0, IDLE_SYMBOL] = 1 << precision << 13
    return entries.reshape(-1), precision


@compilable
def read_field(reader: Reader, shape: Shape, missing: Array, gains: Array, cells: Array) -> None:
    """Fill the flat `cells`. Those that are `missing` get any value."""
    code = read_varint(reader, 0xFF)
    order = (code & 3, code >> 2 & 3, code >> 4 & 3, code >> 6)
    if 1 << order[0] | 1 << order[1] | 1 << order[2] | 1 << order[3] != 0xF:
        raise CorruptDataError("the chunk is damaged: its axis order is not a permutation")
    layout = plan_layout(shape, order)
    if layout.waves * layout.pitch > 16 * len(cells) + (1 << 16):
        raise CorruptDataError("the chunk is damaged: its axis order does not suit its shape")
    if len(gains) and len(gains) != layout.planes:
        raise CorruptDataError("the chunk is damaged: its grids do not match its planes")
    plateau = read_varint(reader, 1 << 32)
    stored_weights = read_numbers(reader, CLASSES * STORED_PER_CLASS)
    predictor = _predictor(layout, stored_weights, gains, plateau != 0, plateau - 1)
    slots, ranges, precision = _read_tables(reader, plateau != 0)

    block = read_block(reader)
    words = block[: len(block) // 2 * 2].view(np.uint16)
    history, active = new_history(layout), active_lanes(missing, layout)
    if not restore_cells(history, active, layout, predictor, words, slots, ranges, precision):
        raise CorruptDataError("the chunk is damaged: its residuals do not decode")
    exchange_cells(cells, history, layout, False)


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
def _predictor(
    layout: Layout, stored_weights: Array, gains: Array, has_plateau: bool, plateau: int
) -> Predictor:
    weights = np.zeros((CLASSES, MOST_NEIGHBOURS), np.float32)
    used = expand_weights(stored_weights, layout, weights)
    if not used:
        raise CorruptDataError("the chunk is damaged: its weights are invalid")
    offsets = neighbour_offsets(layout)[:used]
    return new_predictor(layout, offsets, weights, gains, has_plateau, plateau)
