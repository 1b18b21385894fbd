"""Fields in quick rows: integer signals, predicted in fixed point from earlier rows."""

import numpy as np

from .branches import took
from .lists import read_list
from .notation import require, signed
from .rows import at, stretches
from .tuples import read_tuples


def read_quick_rows(reader, missing):
    _, _, n2, row = missing.shape
    size = missing.size
    require(row >= 17, "a row has at least 17 cells")
    by_level, width = reader.choice([(False, 16), (True, 16), (False, 32), (True, 32)])
    middle = signed(reader.varint(), 32)
    weights = np.reshape([0] * 9 + read_list(reader), (4, 9)).tolist()
    raw = reader.block()
    residuals = np.array(read_tuples(reader.block(), raw, size, width))

    way = "by level" if by_level else "by change"
    took(f"quick rows: {way} in {width} bits")
    took(f"quick rows: {way}, missing cells", missing.any())
    took(
        f"quick rows: {'one row' if size == row else 'one plane' if size == n2 * row else 'planes'}"
    )

    absent = np.pad(missing.ravel(), (0, -size % 16))
    signal, field = np.zeros((2, absent.size), np.int64)
    for stretch, (start, end, d) in enumerate(stretches(row, n2 * row, size, 17)):
        *w, shift = weights[stretch]
        distances = d[0] + 1, d[0], d[0] - 1, d[1] + 1, d[1], d[1] - 1, d[2], d[3]
        for first in range(start, end, 16):
            i = first + np.arange(16)
            terms = (at(signal, i - back) * each for back, each in zip(distances, w, strict=True))
            halves = signed(whole := sum(terms), width) >> shift % width
            took("quick rows: a sum wraps", (signed(whole, width) != whole).any())
            north, r = at(signal, i - d[0]), residuals[i]
            below = (halves >> 1) + (stretch > 0) * north
            found = np.where((halves + r) % 2, below + 1 + r // 2, below - r // 2)
            signal[i] = np.where(absent[i], by_level * north, signed(found, width))
            if by_level:
                field[i] = middle + signal[i]
            else:
                field[i] = (field[first - 1] if first else middle) + signed(
                    signal[i].cumsum(), width
                )
    return field[:size].astype(np.int32)
