"""Encode an array as a chunk, with one method."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..chunk import frame
from ..jit import Array
from ..methods import PREDICTIVE, RESIDUAL, WAVELET, Method
from ..native.library import find_library
from ..settings import Settings
from ..values.bounds import Bound, narrow_to_range
from ..values.dtypes import as_numbers, bits_of, read_only
from ..values.noise import largest_move
from ..values.options import (
    AS_SUITS,
    AUTO,
    BARE,
    EFFORTS,
    IN_ORDER,
    NAMED,
    RANKINGS,
    Options,
    Planar,
    new_options,
)
from ..values.tiling import LARGEST_TILE
from .resolving import resolve_bound, value_range

_MOST_COLOURS, _MOST_BANDS = 4, 1024


def encode_chunk(
    array: Array,
    settings: Settings,
    method: Method,
    rivals: bool = False,
    split: int = 0,
    bare: bool = False,
) -> bytes:
    """Return an array as a chunk, coded by `method` within the bound that the settings give.

    With `rivals`, the max effort tries several options, and keeps the smallest result. A `split`
    fixes the residual method's step, in sixteenths of the bound, and so spares it a search. With
    `bare`, floats round to the bare lattice points that format 1 gave.
    """
    channel_axis = _channel_axis(array.shape, settings, method)
    bound = _bound_for(array, settings)
    options = _options_for(settings, method, channel_axis is not None, bare)
    is_usual = method is PREDICTIVE or method is WAVELET
    if is_usual and not bound.noise and (library := find_library()):
        return library.compress(array, bound, options, rivals)

    encode = (WAVELET if is_usual and options.tries_wavelet else method).encode
    if split and method is RESIDUAL:
        encode = partial(encode, split=split)  # type: ignore[call-arg]
    from ..chunk.writing import write_chunk  # Only now, since it needs Numba.

    if channel_axis is None:
        tile_shape = method.tiles(array.shape, LARGEST_TILE)
    else:
        array = np.moveaxis(array, channel_axis, 0)
        tile_shape = _tiles_of_channels(array.shape, method)
    name = np.frombuffer(array.dtype.str.encode(), np.uint8)
    shapes = np.array([array.shape, tile_shape], np.int64)
    fields = frame.describe(method.number, name, shapes[0], shapes[1], channel_axis or 0, bound)
    bits = read_only(bits_of(as_numbers(array).reshape(-1)))
    with np.errstate(all="ignore"):
        return write_chunk(bits, fields, bound, options, encode, rivals).getvalue()


@lru_cache(maxsize=64)
def _options_for(settings: Settings, method: Method, has_channels: bool, bare: bool) -> Options:
    planar, ranking = None, settings.pack_histogram
    if method.planar:
        by_resolution = method.layering == "resolution"
        planar = Planar(has_channels, settings.color_transform, settings.rdls, by_resolution)
    return new_options(
        EFFORTS.index(settings.effort),
        NAMED.index(settings.method) if settings.method in NAMED else AUTO,
        IN_ORDER if settings.keep_order else BARE if bare else AS_SUITS,
        RANKINGS.index(True if settings.noise and ranking is None else ranking),
        settings.needs_write_once,
        planar,
    )


def _channel_axis(shape: tuple[int, ...], settings: Settings, method: Method) -> int | None:
    """Return the axis to move first, if any.

    Unless one is given, a short last axis counts channels.
    """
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
    from ..transforms.colour import fewest_channels  # Only now, since it needs Numba.

    if shape[axis] < fewest_channels(settings.color_transform):
        raise ValueError(
            f"color_transform={settings.color_transform!r} needs 3 channels, and there are "
            f"{shape[axis]}: use 'rdgdb' or 'auto'"
        )
    return axis % len(shape)


def _tiles_of_channels(shape: tuple[int, ...], method: Method) -> tuple[int, ...]:
    """Return a tile shape that keeps the channels together, as a colour transform needs."""
    channels = min(shape[0], _MOST_BANDS)
    return (channels, *method.tiles(shape[1:], LARGEST_TILE // max(channels, 1)))


def _bound_for(array: Array, settings: Settings) -> Bound:
    """Complete the bound from the array's range, if it depends on that."""
    if settings.range_error:
        found = value_range(array, settings)
        fills = (*(settings.fill_value or ()), *found.sentinels)
        bound = resolve_bound(replace(settings, fill_value=fills), array.dtype)
        return narrow_to_range(bound, found.share(settings.range_error), *found[:2], array.dtype)
    bound = resolve_bound(settings, array.dtype)
    if bound.noise:
        low, high, outliers = value_range(array, replace(settings, valid_range=None))
        moves = largest_move(bound.noise, [low, high, *outliers], array.dtype)
        return replace(bound, stated=float(moves.max()))
    return bound
