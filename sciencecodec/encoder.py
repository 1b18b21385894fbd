"""An array to a chunk, with one method."""

import itertools
from typing import Any

import numpy as np

from . import frame
from .bounds import Bound, narrow_to_range, resolve_bound, share_of_range, valid_extremes
from .elements import as_numbers
from .jit import Array
from .layers import arrange
from .methods import Method
from .segment import CONSTANT, encode_segment, raw_segment
from .settings import Settings
from .tiling import tile_regions

_MOST_GROWTH = 128  # Bytes, over the array's own.


def encode_chunk(array: Array, settings: Settings, method: Method) -> bytes:
    tile_shape = method.tiles(array.shape)
    tiles = [array[region] for region in tile_regions(array.shape, tile_shape)]
    bound, error_kind, error = _bound_for(tiles, array.dtype, settings)
    header = frame.Header(method.number, array.dtype, array.shape, tile_shape, error_kind, error)

    is_complex = array.dtype.kind == "c"
    layers, errors = arrange(
        [encode_segment(as_numbers(tile), is_complex, bound, settings, method) for tile in tiles]
    )
    # One segment stands for the whole array, where the header's entries would dominate.
    pieces = list(itertools.chain(*layers))
    if len(pieces) > 1 and pieces[0][0] == CONSTANT and len(set(pieces)) == 1:
        layers = [pieces[:1]]
    data = frame.write_frame(header, layers, errors)
    if len(pieces) > 1 and len(data) > array.nbytes + _MOST_GROWTH:
        return frame.write_frame(header, [[raw_segment(as_numbers(array)).getvalue()]])
    return data


def _bound_for(
    tiles: list[Array], dtype: np.dtype[Any], settings: Settings
) -> tuple[Bound, int, float]:
    """The bound to code with, and the kind and size of error that the header promises."""
    bound, absolute = resolve_bound(settings, dtype), settings.abs_error or 0.0
    if settings.range_error:
        extremes = (valid_extremes(as_numbers(tile), bound) for tile in tiles)
        absolute, low, high = share_of_range(settings.range_error, extremes)
        bound = narrow_to_range(bound, absolute, low, high, dtype)
    if bound.relative:
        return bound, frame.RELATIVE, bound.relative
    return (bound, frame.ABSOLUTE, absolute) if bound.lossy else (bound, frame.LOSSLESS, 0.0)
