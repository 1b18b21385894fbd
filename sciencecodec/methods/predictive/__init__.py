"""The predictive method: map values to integer keys, predict each key, and code what is left.

`absolute` and `exact` pick the mapping, `keys` turns keys into int32 fields, and `field` codes
those.
"""

from dataclasses import replace

import numpy as np

from ...coders.stream import Reader, Writer, read_varint
from ...elements import read_only
from ...errors import CorruptDataError
from ...jit import Array, compilable
from ...sampling import sorted_sample
from ...tile import Tile
from ...tiling import Shape
from ...transforms import celsius, logarithmic, repeats
from ...transforms.rounding import round_within
from . import floats, grids, mappings, unfitted
from .absolute import encode_absolute, is_coarse
from .exact import encode_exactly
from .keys import read_keys
from .marked import read_marked


def encode(writer: Writer, tile: Tile) -> Array | None:
    bound, dtype = tile.bound, tile.values.dtype
    has_lattices = dtype.kind == "f" and dtype.itemsize > 2
    if has_lattices and bound.absolute and is_coarse(2 * bound.absolute, tile):
        return encode_absolute(writer, tile)
    if has_lattices and (levels := logarithmic.levels_for(bound.relative, dtype)):
        writer.write_varint(mappings.LOGARITHMIC)
        return floats.write_logarithmic(writer, tile, levels)
    rounded = None
    if bound.noise or (bound.lossy and not has_lattices):
        rounded = round_within(tile.values, bound)
        tile = replace(tile, values=read_only(rounded), sample=sorted_sample(rounded, tile.missing))
    decoded = encode_exactly(writer, tile)
    return rounded if decoded is None else decoded


@compilable
def decode(reader: Reader, shape: Shape, missing: Array, is_float: bool, bits: Array) -> None:
    mapping = read_varint(reader, mappings.LAST)
    if mapping == mappings.MARKED and is_float and bits.itemsize >= 4:
        read_marked(reader, shape, missing, bits)
        return
    zero, distances = -1, np.empty(0, np.int32)
    if mapping == mappings.IN_KELVIN and is_float and bits.itemsize == 4:
        zero, mapping = read_varint(reader, 1), read_varint(reader, mappings.WITHOUT_REPEATS)
    if mapping == mappings.WITHOUT_REPEATS:
        distances = np.empty(len(bits), np.int32)
        read_keys(reader, shape, missing, distances)
        missing, mapping = (
            repeats.skipped_cells(distances, missing),
            read_varint(reader, mappings.LOGARITHMIC),
        )
    _decode_mapped(reader, mapping, shape, missing, is_float, bits)
    if len(distances):
        repeats.copy_repeats(distances, bits)
    if zero >= 0:
        celsius.shift_back(bits.view(np.uint8).view(np.float32), zero)


@compilable
def _decode_mapped(
    reader: Reader, mapping: int, shape: Shape, missing: Array, is_float: bool, bits: Array
) -> None:
    if mapping == mappings.LATTICE and is_float and bits.itemsize == 4:
        grids.read_on_lattice(reader, shape, missing, bits)
    elif mapping == mappings.INTEGERS:
        read_keys(reader, shape, missing, bits)
    elif mapping == mappings.EXTENDED and is_float and bits.itemsize > 1:
        floats.read_extended(reader, shape, missing, bits)
    elif mapping == mappings.LABELS:
        unfitted.read_as_labels(reader, shape, missing, bits)
    elif mapping == mappings.DIFFERENCES:
        unfitted.read_as_differences(reader, shape, missing, is_float, bits)
    elif mapping == mappings.PRODUCT_GRID and is_float and bits.itemsize == 8:
        grids.read_on_product_grid(reader, shape, missing, bits)
    elif not is_float or bits.itemsize < 4 or mapping > mappings.LOGARITHMIC:
        raise CorruptDataError("the chunk is damaged: its mapping does not suit its dtype")
    elif mapping == mappings.GRID:
        grids.read_placed(reader, shape, missing, bits)
    else:
        floats.read_logarithmic(reader, shape, missing, bits)
