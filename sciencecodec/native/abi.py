"""The structures and codes that the compiled entries share with their callers.

`library.c` mirrors them.
"""

import ctypes
from ctypes import c_double, c_int64, c_uint8

from ..chunk.frame import LONGEST_DTYPE, MOST_AXES

# As in `sciencecodec.h`. An entry returns the negative of one, or else a size.
OK, INVALID, NO_MEMORY, WRONG_SIZE, DAMAGED, TRUNCATED, LATER_VERSION, OTHER_METHOD = range(8)
OTHER_CPU, INTERNAL = 8, 9

INSPECT, DECOMPRESS, DECODE_TILE = range(3)  # The jobs of the reading entry.
MOST_GROWTH = 1024  # Bytes by which a chunk can exceed its values.


class Info(ctypes.Structure):
    """What a chunk's header says: `sciencecodec_info` in C."""

    _fields_ = (
        ("value_bytes", c_int64),
        ("chunk_bytes", c_int64),
        ("format_version", c_int64),
        ("method", c_int64),
        ("abs_error", c_double),
        ("rel_error", c_double),
        ("axes", c_int64),
        ("shape", c_int64 * MOST_AXES),
        ("dtype", c_uint8 * (LONGEST_DTYPE + 8)),
        ("abs_floor", c_double),
    )


class Request(ctypes.Structure):
    """The dtype, bound and options for the writing entry.

    Addresses are integers, and 0 for none.
    """

    _fields_ = (
        ("dtype", c_int64),
        ("dtype_bytes", c_int64),
        ("abs_error", c_double),
        ("rel_error", c_double),
        ("fills", c_int64),
        ("fill_count", c_int64),
        ("valid", c_int64),
        ("pinned", c_int64),
        ("effort", c_int64),
        ("method", c_int64),
        ("rounding", c_int64),
        ("ranking", c_int64),
        ("write_once", c_int64),
        ("rivals", c_int64),
        ("abs_floor", c_double),
        ("hides_error", c_int64),
    )
