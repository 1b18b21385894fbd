"""Arrays to bytes and back."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import frame
from .bounds import Bound, narrow_to_range, resolve_bound, share_of_range, valid_extremes
from .elements import SUPPORTED, as_numbers, bits_of, is_supported, read_only
from .errors import CorruptDataError
from .jit import Array
from .methods import choose_method, method_by_number
from .segment import CONSTANT, decode_segment, encode_segment, raw_segment
from .settings import Settings
from .tiling import plan_tiles, tile_axes, tile_regions

DEFAULT_SIZE_LIMIT = 1 << 32

Bytes: TypeAlias = bytes | bytearray | memoryview | Array


class Layer(NamedTuple):
    """A prefix of a chunk that decodes by itself."""

    nbytes: int
    max_error: float | None  # Absolute; `None` under a relative bound.


@dataclass(frozen=True)
class ChunkInfo:
    """What a chunk's header says. Both errors are `None` if the chunk is lossless."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    method: str
    abs_error: float | None
    rel_error: float | None
    layers: tuple[Layer, ...]
    nbytes: int
    version: int


def compress(array: ArrayLike, **settings: Any) -> bytes:
    """Compress an array: bit for bit by default, or within the bound that the settings give.

    The keywords are the attributes of `Settings`, such as `abs_error` and `fill_value`.
    """
    return compress_with(array, Settings.from_keywords(settings))


def compress_with(array: ArrayLike, settings: Settings) -> bytes:
    array = _checked_array(array)
    method = choose_method(settings)
    tile_shape = plan_tiles(array.shape)
    tiles = [array[region] for region in tile_regions(array.shape, tile_shape)]
    bound, error_kind, error = _bound_for(tiles, array.dtype, settings)
    header = frame.Header(method.number, array.dtype, array.shape, tile_shape, error_kind, error)

    is_complex = array.dtype.kind == "c"
    segments = [
        encode_segment(as_numbers(tile), is_complex, bound, settings, method) for tile in tiles
    ]
    if len(segments) > 1:
        # One segment for the whole array, where a header entry for each tile would dominate.
        if segments[0][0] == CONSTANT and len(set(segments)) == 1:
            del segments[1:]
        elif sum(len(segment) + 2 * frame.CHECKSUM_BYTES for segment in segments) > array.nbytes:
            segments.clear()
            segments.append(raw_segment(as_numbers(array)))
    return frame.write_frame(header, segments)


def _checked_array(array: ArrayLike) -> Array:
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        raise TypeError(
            "a masked array's mask would be lost: pass array.filled(value), with fill_value=value"
        )
    array = np.asarray(array)
    if not is_supported(array.dtype):
        raise TypeError(f"cannot compress dtype {array.dtype}: sciencecodec takes {SUPPORTED}")
    return array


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


def decompress(data: Bytes, *, size_limit: int = DEFAULT_SIZE_LIMIT) -> Array:
    """The array that `compress` was given, in its shape and dtype, in C order.

    Args:
        data: What `compress` returned.
        size_limit: The most bytes that the array may have: 4 GiB unless raised. A few dozen bytes
            can describe any size, so this is checked before anything is allocated.

    Raises:
        CorruptDataError: The bytes are damaged, truncated, from a later version or over the limit.
    """
    header, segments = frame.read_frame(_as_bytes(data))
    method = method_by_number(header.method)
    size = math.prod(header.shape) * header.dtype.itemsize
    if size > size_limit:
        raise CorruptDataError(
            f"the chunk claims to hold {size} bytes, more than the size_limit of {size_limit}; "
            "raise size_limit if that is expected"
        )
    try:
        array = np.empty(header.shape, header.dtype.newbyteorder("="))
    except ValueError as error:
        raise CorruptDataError(f"the chunk is damaged: its shape is impossible ({error})") from None
    regions = tile_regions(header.shape, header.tile_shape)
    for region, (segment, checksum) in zip(regions, segments, strict=True):
        frame.check_segment(segment, checksum)
        target = array[region]
        tile = target if target.flags.c_contiguous else np.empty(target.shape, target.dtype)
        numbers = as_numbers(tile)
        shape, is_float = tile_axes(numbers.shape), numbers.dtype.kind == "f"
        decode_segment(segment, shape, is_float, method.decode, bits_of(numbers.reshape(-1)))
        if tile is not target:
            target[...] = tile
    return array if header.dtype.isnative else array.byteswap(inplace=True).view(header.dtype)


def inspect(data: Bytes) -> ChunkInfo:
    """Describe a chunk from its header, without decoding it."""
    buffer = _as_bytes(data)
    header, _ = frame.read_frame(buffer)
    relative = header.error_kind == frame.RELATIVE
    return ChunkInfo(
        shape=header.shape,
        dtype=header.dtype,
        method=method_by_number(header.method).name,
        abs_error=header.error if header.error_kind == frame.ABSOLUTE else None,
        rel_error=header.error if relative else None,
        layers=(Layer(len(buffer), None if relative else header.error),),
        nbytes=len(buffer),
        version=frame.VERSION,
    )


def _as_bytes(data: Bytes) -> Array:
    try:
        view = memoryview(data)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(f"expected the bytes of a chunk, not {type(data).__name__}") from None
    return read_only(np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8))
