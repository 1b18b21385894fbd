"""An array to a chunk, with one method."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from . import frame
from .bounds import Bound, narrow_to_range, resolve_bound, share_of_range, valid_extremes
from .elements import as_numbers
from .jit import Array
from .layers import arrange
from .methods import PREDICTIVE, WAVELET, Method
from .segment import CONSTANT, encode_segment, raw_segment
from .settings import Settings
from .tiling import LARGEST_TILE, tile_regions
from .transforms.colour import fewest_channels
from .transforms.rounding import largest_move

_MOST_GROWTH = 128  # Bytes, over the array's own.
_MOST_COLOURS, _MOST_BANDS = 4, 1024


def encode_chunk(array: Array, settings: Settings, method: Method) -> bytes:
    channel_axis = _channel_axis(array.shape, settings, method)
    if channel_axis is None:
        tile_shape = method.tiles(array.shape, LARGEST_TILE)
    else:
        array = np.moveaxis(array, channel_axis, 0)
        settings = replace(settings, channel_axis=0)
        tile_shape = _tiles_of_channels(array.shape, method)
    if settings.noise and settings.pack_histogram is None:
        settings = replace(settings, pack_histogram=True)
    tiles = [array[region] for region in tile_regions(array.shape, tile_shape)]
    bound, kind, error = _bound_for(tiles, array.dtype, settings)
    version = min(settings.format_version, method.latest_version)
    named = PREDICTIVE if method is WAVELET and settings.method == "auto" else method
    header = frame.Header(
        version, named.number, array.dtype, array.shape, tile_shape, kind, error, channel_axis or 0
    )

    is_complex, segments = array.dtype.kind == "c", []
    for tile in tiles:
        segment = encode_segment(as_numbers(tile), is_complex, bound, settings, method)
        if segment.uses_wavelet:
            header = header._replace(method=method.number)
        if len(tiles) == 1 and not segment.cuts:
            return frame.write_single(header, segment)
        segments.append((segment.getvalue(), segment.cuts))
    layers, errors = arrange(segments, method.layering == "resolution")
    # One segment stands for the whole array, where the header's entries would dominate.
    pieces = list(itertools.chain(*layers))
    if len(pieces) > 1 and pieces[0][0] == CONSTANT and len(set(pieces)) == 1:
        layers = [pieces[:1]]
    data = frame.write_frame(header, layers, errors)
    if len(pieces) > 1 and len(data) > array.nbytes + _MOST_GROWTH:
        return frame.write_single(header, raw_segment(as_numbers(array)))
    return data


def _channel_axis(shape: tuple[int, ...], settings: Settings, method: Method) -> int | None:
    """The axis to move first, if any. Unless one is given, a short last axis counts channels."""
    axis = settings.channel_axis
    if axis is not None and not -len(shape) <= axis < len(shape):
        raise ValueError(f"channel_axis={axis} is not an axis of an array of shape {shape}")
    if not method.planar:
        return None
    if axis is None:
        return len(shape) - 1 if len(shape) > 2 and 1 < shape[-1] <= _MOST_COLOURS else None
    if len(shape) < 3:
        raise ValueError(
            f"with a channel_axis, an array needs rows and columns too, unlike shape {shape}: "
            "use method='predictive', with no color_transform"
        )
    if shape[axis] < fewest_channels(settings.color_transform):
        raise ValueError(
            f"color_transform={settings.color_transform!r} needs 3 channels, and there are "
            f"{shape[axis]}: use 'rdgdb' or 'auto'"
        )
    return axis % len(shape)


def _tiles_of_channels(shape: tuple[int, ...], method: Method) -> tuple[int, ...]:
    """A colour transform needs the channels together."""
    channels = min(shape[0], _MOST_BANDS)
    return (channels, *method.tiles(shape[1:], LARGEST_TILE // max(channels, 1)))


def _bound_for(
    tiles: list[Array], dtype: np.dtype[Any], settings: Settings
) -> tuple[Bound, int, float]:
    """The bound to code with, and the kind and size of error that the header promises."""
    bound, absolute = resolve_bound(settings, dtype), settings.abs_error or 0.0
    if settings.range_error:
        extremes = (valid_extremes(as_numbers(tile), bound) for tile in tiles)
        absolute, low, high = share_of_range(settings.range_error, extremes)
        bound = narrow_to_range(bound, absolute, low, high, dtype)
    if bound.noise:
        anywhere = replace(bound, valid=(-np.inf, np.inf))
        _, *ends = share_of_range(
            0.0, (valid_extremes(as_numbers(each), anywhere) for each in tiles)
        )
        absolute = float(largest_move(bound.noise, ends, dtype).max())
    if bound.relative:
        return bound, frame.RELATIVE, bound.relative
    return (bound, frame.ABSOLUTE, absolute) if bound.lossy else (bound, frame.LOSSLESS, 0.0)
