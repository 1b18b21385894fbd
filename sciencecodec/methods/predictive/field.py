"""Code a field of int32 cells in one of two ways: in `strips`, or for speed in `rows`."""

import numpy as np

from ...coders.stream import Reader, Writer, read_varint
from ...elements import read_only
from ...jit import Array, compilable
from ...tile import Tile
from ...tiling import Shape
from ...transforms.lattice import Reach
from .cells import PLAIN_KEYS
from .choices import choose_budget, choose_plateau, may_suit_rows
from .rows import decode_rows, encode_rows, suits_rows
from .strips import decode_strips, encode_strips
from .strips.layout import SMALL_CELLS

NO_GAINS = np.empty(0, np.float32)

_STRIPS, _ROWS = range(2)


def write_field(
    writer: Writer,
    cells: Array,
    tile: Tile,
    sample: Array,
    gains: Array = NO_GAINS,
    reach: Reach = PLAIN_KEYS,
) -> bool:
    """Code the flat `cells`. `sample` holds some of their keys in order, unless there are gains.

    Returns false, having written nothing, if a cell is out of `reach`.
    """
    effort, shape, cells = tile.settings.effort, tile.shape, read_only(cells)
    budget, fast = choose_budget(len(cells), effort)[:], effort == "fast"
    plateau = None if len(gains) or fast else choose_plateau(sample)
    if not len(gains) and suits_rows(shape) and may_suit_rows(effort, shape, sample, plateau):
        middle = int(sample[len(sample) // 2])
        coded = encode_rows(cells, shape, tile.missing, reach, middle, budget, fast)
        if len(coded[0]) or fast:
            return _write_coded(writer, _ROWS, *coded)
    small = not len(gains) and max(-int(sample[0]), int(sample[-1])) < SMALL_CELLS
    stored_plateau = 0 if plateau is None else 1 + plateau % 2**32
    coded = encode_strips(cells, shape, tile.missing, reach, gains, stored_plateau, small, budget)
    return _write_coded(writer, _STRIPS, *coded)


def _write_coded(writer: Writer, way: int, side: Array, words: Array) -> bool:
    if len(side):
        writer.write_varint(way)
        writer.write_block(words)
        writer.write_bytes(side)
    return len(side) > 0


@compilable
def read_field(
    reader: Reader, shape: Shape, missing: Array, cells: Array, step: float, gains: Array
) -> None:
    """Fill the flat `cells`: with float32 multiples of any `step`. Missing ones get any value."""
    if read_varint(reader, _ROWS) == _ROWS:
        decode_rows(reader.data, reader.position, shape, missing, step, cells)
    else:
        decode_strips(reader.data, reader.position, shape, missing, step, gains, cells)
