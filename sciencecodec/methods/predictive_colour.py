"""The predictive method after a colour transform that the settings name.

By itself the predictor fits its own weights between channels, which mostly does as well.
"""

from dataclasses import replace

import numpy as np

from ..coders.stream import Reader, Writer
from ..jit import Array
from ..tile import Tile
from ..tiling import Shape, tile_axes
from ..transforms.masks import NOTHING_MISSING
from . import images
from .predictive.keys import read_keys, write_direct


def encode(writer: Writer, tile: Tile) -> Array | None:
    rounded = images.round_pixels(tile)
    mapping, channels = images.to_channels(rounded, tile)
    images.write_mapping(writer, mapping)
    whole = replace(tile, shape=tile_axes(tile.shape), missing=NOTHING_MISSING)
    write_direct(writer, channels.reshape(-1), whole)
    return rounded if tile.bound.lossy else None


def decode(reader: Reader, shape: Shape, _missing: Array, _is_float: bool, bits: Array) -> None:
    mapping, channels = images.read_mapping(reader, shape), np.empty(shape, np.int32)
    read_keys(reader, tile_axes(shape), NOTHING_MISSING, channels.reshape(-1))
    images.from_channels(channels, mapping, bits)
