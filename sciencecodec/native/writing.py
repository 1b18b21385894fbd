"""The library's writing entry: check a request, and code an array as `arrays.encoder` does."""

import ctypes
import math
from typing import Any

import numpy as np

from ..chunk import frame
from ..chunk.writing import write_chunk
from ..jit import Array, compilable, count, places_of, take
from ..methods import PREDICTIVE, WAVELET, wavelet
from ..values import options
from ..values.bounds import new_bound
from ..values.dtypes import COMPLEX, FLOAT, UNSIGNED, number_kind
from ..values.patterns import as_reals, float_pattern, magnitude_mask
from ..values.tiling import usual_tiles
from . import records  # noqa: F401, as importing it is its use.
from .abi import INVALID, WRONG_SIZE, Request
from .arguments import bytes_at, bytes_in, parse_dtype, swap_bytes

_REQUEST, _REQUEST_BYTES = np.dtype(Request), ctypes.sizeof(Request)
_PREDICTIVE, _WAVELET = PREDICTIVE.number, WAVELET.number


def write(address: int, source: int, axes: int, target: int, room: int, lengths: int) -> int:
    """Compress an array into `target`, and return the chunk's size or a negated status.

    `address` is that of a `Request`, and `lengths` that of the shape.
    """
    request = bytes_at(address, _REQUEST_BYTES).view(_REQUEST)[0]
    kind, itemsize, is_big = parse_dtype(bytes_at(request["dtype"], request.dtype_bytes))
    if not itemsize or not 0 <= axes <= frame.MOST_AXES or not _is_sound(request, kind):
        return -INVALID
    shape = bytes_at(lengths, 8 * axes).view(np.int64)
    size, width = bytes_in(shape, itemsize), itemsize >> int(kind == COMPLEX)
    if size < 0:
        return -INVALID
    data, chunk = bytes_at(source, size), bytes_at(target, room)
    if is_big:
        data = data.copy()
        swap_bytes(data, width)
    if width == 1:
        return _write_numbers(data, shape, kind, request, chunk)
    if width == 2:
        return _write_numbers(data.view(np.uint16), shape, kind, request, chunk)
    if width == 4:
        return _write_numbers(data.view(np.uint32), shape, kind, request, chunk)
    return _write_numbers(data.view(np.uint64), shape, kind, request, chunk)


@compilable
def _is_sound(request: Any, kind: int) -> bool:
    absolute, relative = request.abs_error, request.rel_error
    if not (0 <= absolute < math.inf and 0 <= relative < 1) or (absolute > 0 and relative > 0):
        return False
    if request.abs_floor and not (0 < request.abs_floor < math.inf and relative):
        return False
    if request.method == options.WAVELET and (kind != FLOAT or relative > 0):
        return False
    has_choices = 0 <= request.effort <= options.MAX and 0 <= request.method <= options.WAVELET
    has_choices &= 0 <= request.ranking <= options.ALWAYS and request.fill_count >= 0
    return bool(has_choices and 0 <= request.rounding <= options.IN_ORDER)


@compilable
def _write_numbers(bits: Array, shape: Array, kind: int, request: Any, chunk: Array) -> int:
    numbers = number_kind(kind)
    fills = _patterns_at(request.fills, request.fill_count, bits)
    fills = take(fills, places_of(np.abs(as_reals(fills, numbers)) < math.inf))
    valid = _patterns_at(request.valid, 2, bits) if request.valid else _everything(numbers, bits)
    ends = as_reals(valid, numbers)
    if count(ends != ends):
        return -INVALID
    patterns = fills, valid, _patterns_at(request.pinned, 2 if request.pinned else 0, bits)
    write_once = request.write_once != 0
    errors = request.abs_error, request.rel_error, request.abs_floor
    bound = new_bound(kind, errors, patterns, not write_once, None)
    chosen = options.new_options(
        request.effort, request.method, request.rounding, request.ranking, write_once, None
    )
    method = _WAVELET if request.method == options.WAVELET else _PREDICTIVE
    name = bytes_at(request["dtype"], request.dtype_bytes)
    fields = frame.describe(method, name, shape, usual_tiles(shape), 0, bound)
    if request.hides_error:
        fields = frame.with_unknown_error(fields)
    # The wavelet's encoder hands on to the predictive one all that it does not take.
    written: Any = write_chunk(bits, fields, bound, chosen, wavelet.encode, request.rivals != 0)
    if written.nbytes > len(chunk):
        return -WRONG_SIZE
    written.copy_to(chunk)
    return int(written.nbytes)


@compilable
def _patterns_at(address: int, length: int, like: Array) -> Array:
    return bytes_at(address, length * like.itemsize).copy().view(like.dtype)


@compilable
def _everything(kind: int, like: Array) -> Array:
    """Return the range in which all numbers are valid."""
    ends, width = np.zeros(2, like.dtype), 8 * like.itemsize
    if kind == FLOAT:
        ends[0], ends[1] = float_pattern(-math.inf, width), float_pattern(math.inf, width)
    else:
        ends[1] = magnitude_mask(UNSIGNED if kind == UNSIGNED else FLOAT, like.itemsize)
        ends[0] = ~ends[1]
    return ends
