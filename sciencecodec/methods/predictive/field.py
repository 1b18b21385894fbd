"""Code a field of int32 cells in one of two ways: in `strips`, or for speed in `rows`."""

import numpy as np

from ...coders.stream import Reader, Writer, read_varint
from ...jit import Array, compilable
from ...tile import Tile
from ...tiling import Shape
from .choices import choose_budget, choose_plateau
from .layout import SMALL_CELLS
from .rows import decode_rows, encode_rows, suits_rows
from .strips import decode_strips, encode_strips

NO_GAINS = np.empty(0, np.float32)

_STRIPS, _ROWS = range(2)


def write_field(
    writer: Writer, cells: Array, tile: Tile, sample: Array, gains: Array = NO_GAINS
) -> None:
    """Code the flat `cells`, whose missing ones may be changed. `sample` is sorted."""
    budget = choose_budget(len(cells), tile.settings.effort)[:]
    if tile.settings.effort == "fast" and suits_rows(tile.shape) and not len(gains):
        writer.write_varint(_ROWS)
        side, words = encode_rows(cells, tile.shape, tile.missing, budget)
    else:
        plateau = None if len(gains) else choose_plateau(sample)
        small = not len(gains) and max(-int(sample[0]), int(sample[-1])) < SMALL_CELLS
        stored_plateau = 0 if plateau is None else 1 + plateau % 2**32
        writer.write_varint(_STRIPS)
        side, words = encode_strips(
            cells, tile.shape, tile.missing, gains, stored_plateau, small, budget
        )
    writer.write_bytes(side)
    writer.write_block(words)


@compilable
def read_field(reader: Reader, shape: Shape, missing: Array, gains: Array, cells: Array) -> None:
    """Fill the flat `cells`. Those that are `missing` get any value."""
    if read_varint(reader, _ROWS) == _ROWS:
        decode_rows(reader.data, reader.position, shape, missing, cells)
    else:
        decode_strips(reader.data, reader.position, shape, missing, gains, cells)
