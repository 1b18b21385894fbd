"""A field: an int32 for each cell, as a flat array."""

from .rows import read_rows
from .strips import read_strips


def read_field(reader, missing, gains=None):
    way = reader.choice(["strips", "rows"])
    block = reader.block()
    if way == "rows":
        return read_rows(reader, block, missing)
    return read_strips(reader, block, missing, gains)
