"""Code a field of int32 cells in one of two ways: in `strips`, or for speed in `rows`."""

import numpy as np

from ...coders.stream import Reader, Writer, read_varint
from ...jit import Array, compilable, item
from ...transforms.lattice import Reach
from ...values.dtypes import read_only
from ...values.options import FAST
from ...values.tile import Outline
from ...values.tiling import Shape
from .cells import Source
from .choices import choose_fit_effort, choose_plateau, is_noisy, may_suit_rows
from .rows import code_rows, fit_rows, read_rows, suits_rows
from .rows.first import decode_first_rows
from .strips import decode_strips, encode_strips
from .strips.layout import SMALL_CELLS

NO_GAINS = np.empty(0, np.float32)

_STRIPS, _FIRST_ROWS, _ROWS = range(3)


@compilable
def write_field(
    writer: Writer, cells: Array, outline: Outline, sample: Array, gains: Array, reach: Reach
) -> bool:
    """Code the flat `cells` as a field, in strips or in rows.

    `sample` holds some of their keys, sorted, unless there are gains. Returns false, having written
    nothing, if a cell is out of `reach`.
    """
    shape, missing, options = outline
    effort, cells = options.effort, read_only(cells)
    fitting, fast = choose_fit_effort(len(cells), effort), effort == FAST
    plateau = 0 if len(gains) or fast else choose_plateau(sample)
    has_rows = not len(gains) and suits_rows(shape)
    if has_rows and may_suit_rows(effort, shape, sample, plateau):
        source = Source(cells, missing, reach)
        fit = fit_rows(source, shape, fitting)
        if fast or is_noisy(fit):
            coded = code_rows(source, shape, item(sample, len(sample) // 2), fit)
            if coded.nbytes:
                writer.write_varint(_ROWS)
                writer.extend(coded)
            return coded.nbytes > 0
    small = not len(gains) and max(-item(sample, 0), item(sample, -1)) < SMALL_CELLS
    side, words = encode_strips(cells, shape, missing, reach, gains, plateau, small, fitting)
    if len(side):
        writer.write_varint(_STRIPS)
        writer.write_block(words)
        writer.write_bytes(side)
    return len(side) > 0


@compilable
def read_field(
    reader: Reader, shape: Shape, missing: Array, cells: Array, step: float, gains: Array
) -> None:
    """Decode a field into the flat `cells`: as keys, or as float32 multiples of a nonzero `step`.

    Missing cells get any value.
    """
    way = read_varint(reader, _ROWS)
    if way == _ROWS:
        read_rows(reader, shape, missing, step, cells)
    elif way == _FIRST_ROWS:
        decode_first_rows(reader.data, reader.position, shape, missing, step, cells)
    else:
        decode_strips(reader.data, reader.position, shape, missing, step, gains, cells)
