"""All that the adapters use of the core, beyond its public names. It is not public itself."""

from .api import compress_exactly, compress_with, decompress_into
from .arrays.bit_rounding import count_unrounded, errors_of_rounding, round_bits
from .arrays.decoder import check_sums, prefix_bytes
from .arrays.filters import from_byte_planes, from_ranks, to_byte_planes, to_ranks
from .arrays.portable import round_array
from .arrays.regions import tile_overlaps
from .arrays.resolving import choose_method, valid_values
from .chunk.frame import LATEST_VERSION, PREFIX_BYTES, header_bytes
from .jit import activity
from .methods import METHOD_NAMES, method_named
from .native.build import build_library, levels_here
from .native.library import INSTALLED_LIBRARY, LIBRARY_VARIABLE, find_library
from .settings import BOUNDS, FLOOR
from .values.bounds import FULL_SCALES, SATURATED_SHARE
from .values.dtypes import SUPPORTED, is_supported
from .values.noise import largest_move
from .values.options import COLOR_TRANSFORMS, EFFORTS
from .values.sentinels import ValueRange, is_usual_sentinel, outer_values, range_of
from .values.tiling import LARGEST_TILE, longest_axis, plan_tiles

__all__ = [  # noqa: RUF022
    # The settings, and what they can be used on.
    "BOUNDS", "FLOOR", "COLOR_TRANSFORMS", "EFFORTS", "METHOD_NAMES",
    "SUPPORTED", "is_supported", "choose_method", "method_named",
    # Chunks.
    "compress_with", "compress_exactly", "decompress_into", "check_sums", "PREFIX_BYTES",
    "header_bytes", "prefix_bytes", "LATEST_VERSION",
    # Their shapes.
    "LARGEST_TILE", "longest_axis", "plan_tiles", "tile_overlaps",
    # What a bound comes to.
    "valid_values", "outer_values", "range_of", "ValueRange", "is_usual_sentinel",
    "largest_move", "errors_of_rounding", "FULL_SCALES", "SATURATED_SHARE",
    # Transforms that stand before another compressor.
    "round_array", "round_bits", "count_unrounded", "to_ranks", "from_ranks", "to_byte_planes",
    "from_byte_planes",
    # Compiling.
    "activity", "build_library", "levels_here", "find_library", "INSTALLED_LIBRARY",
    "LIBRARY_VARIABLE",
]  # fmt: skip
