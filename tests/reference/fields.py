"""A field: an int32 for each cell, as a flat array."""

from .quick_rows import read_quick_rows
from .rows import read_rows
from .strips import read_strips


def read_field(reader, missing, gains=None):
    way = reader.choice(["strips", "rows", "quick rows"])
    if way == "quick rows":
        return read_quick_rows(reader, missing)
    block = reader.block()
    if way == "rows":
        return read_rows(reader, block, missing)
    return read_strips(reader, block, missing, gains)
