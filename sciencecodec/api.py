"""Arrays to bytes and back."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from .arrays.bit_rounding import errors_of_rounding, round_bits
from .arrays.decoder import decode_chunk, decode_part
from .arrays.encoder import encode_chunk
from .arrays.regions import select
from .arrays.resolving import choose_method
from .arrays.rms import meet_rms
from .chunk import frame
from .chunk.frame import Frame, Layer
from .chunk.layers import layers_needed
from .errors import CorruptDataError
from .jit import Array
from .keywords import ArraySettings
from .methods import RESIDUAL, MethodName, method_by_number
from .native.library import find_library
from .settings import Settings
from .values.dtypes import SUPPORTED, is_supported, read_only

DEFAULT_SIZE_LIMIT = 1 << 32

# By effort, the bits a value below which "auto" also tries the residual method, if it may.
_WORTH_A_SECOND_METHOD = {"fast": 0, "default": 2, "max": 2.5}

Bytes: TypeAlias = bytes | bytearray | memoryview | Array


@dataclass(frozen=True)
class ChunkInfo:
    """What a chunk's header says. The errors are `None` if the chunk is lossless.

    Attributes:
        shape: The array's shape.
        dtype: The array's dtype.
        method: The method that coded it.
        abs_error: The bound, if it is absolute.
        rel_error: The bound, if it is relative.
        layers: The prefixes that can be read alone, from the shortest to the whole chunk.
        nbytes: The length of the whole chunk.
        version: The version of the format that a reader needs.
        abs_floor: With `rel_error`, the absolute error that any value may have.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    method: MethodName
    abs_error: float | None
    rel_error: float | None
    layers: tuple[Layer, ...]
    nbytes: int
    version: int
    abs_floor: float | None = None


@Settings.listed_in
def compress(array: ArrayLike, **settings: Unpack[ArraySettings]) -> bytes:
    """Compress an array: bit for bit by default, or within the bound that the settings give.

    Args:
        array: Numbers, booleans or times, in any shape, memory layout and byte order.

    Returns:
        A chunk: bytes that describe themselves, for `decompress` and `inspect`.

    Example:
        >>> import numpy as np
        >>> import sciencecodec as sc
        >>> array = np.linspace(270, 300, 6000, dtype="f4").reshape(60, 100)
        >>> data = sc.compress(array, abs_error=0.01)
        >>> print(abs(sc.decompress(data) - array).max() <= 0.01)
        True
    """
    if TYPE_CHECKING:  # It shows jedi the settings.
        Settings(**settings)
    return compress_with(array, Settings.from_keywords(settings))


def compress_with(array: ArrayLike, settings: Settings, bare: bool = False) -> bytes:
    """Compress an array with settings that are already checked.

    With `bare`, floats round to the bare lattice points that format 1 gave.
    """
    array = _checked_array(array)
    method = choose_method(settings, array.dtype)
    if settings.keep_bits is not None:
        return _with_kept_bits(array, settings)
    may_use_residual = (
        settings.method == "auto" and settings.needs_write_once and RESIDUAL.takes(array.dtype)
    )
    if settings.bits_per_value:
        from .arrays.budget import meet_budget  # Only now, since it needs Numba.

        return meet_budget(array, settings, [method, RESIDUAL] if may_use_residual else [method])
    if settings.rms_error:
        is_thorough = may_use_residual and settings.effort != "fast"
        with np.errstate(all="ignore"):
            return meet_rms(array, settings, [method, RESIDUAL] if is_thorough else [method])
    data = encode_chunk(array, settings, method, rivals=True, bare=bare)
    if settings.rdls and method.planar:  # Its filters are chosen by estimates, which can err.
        data = min(data, encode_chunk(array, replace(settings, rdls=False), method), key=len)
    if may_use_residual and 8 * len(data) < _WORTH_A_SECOND_METHOD[settings.effort] * array.size:
        data = min(data, encode_chunk(array, settings, RESIDUAL), key=len)
    return data


def _with_kept_bits(array: Array, settings: Settings) -> bytes:
    """Code the rounded values losslessly, and let the header say how far they have moved."""
    rounded = round_bits(array, settings)
    data = compress_with(rounded, replace(settings, keep_bits=None))
    relative, floor = errors_of_rounding(settings.keep_bits or 0, array.dtype)
    if not relative:
        return data
    moved = 0.0
    if choose_method(settings, array.dtype).layering:
        moved = (
            relative * float(np.abs(array[np.isfinite(array) & (array != rounded)]).max(initial=0))
            + floor
        )
    changes = {"error_kind": frame.FLOORED, "error": relative, "floor": floor}
    return frame.restated(data, moved, **changes)


def compress_exactly(array: Array, settings: Settings, bare: bool = False) -> bytes:
    """Compress values that these settings may have rounded before, and move none of them.

    They keep their bounded form if that decodes to the same bits. If they may have met a budget or
    an RMS error, the header says that their largest error is unknown.
    """
    if not settings.lossy:
        return compress_with(array, settings)
    if not settings.needs_write_once:
        data = compress_with(array, settings, bare)
        if decompress(data, size_limit=array.nbytes).tobytes() == array.tobytes():
            return data
    data = compress_with(array, Settings(effort=settings.effort, fill_value=settings.fill_value))
    return frame.restated(data, error_kind=frame.ABSOLUTE, error=math.inf) if settings.aim else data


def _checked_array(array: ArrayLike) -> Array:
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        raise TypeError(
            "a masked array's mask would be lost: pass array.filled(value), with fill_value=value"
        )
    array = np.asarray(array)
    if not is_supported(array.dtype):
        raise TypeError(f"cannot compress dtype {array.dtype}: sciencecodec takes {SUPPORTED}")
    return array


def decompress(
    data: Bytes,
    *,
    max_bytes: int | None = None,
    abs_error: float | None = None,
    level: int = 0,
    region: Any = None,
    size_limit: int = DEFAULT_SIZE_LIMIT,
) -> Array:
    """Decompress a chunk, or a part of it, to an array of the original dtype, in C order.

    Every method takes these arguments. With "ei" and "pgf", they save bytes and time.

    Args:
        data: What `compress` returned. It need only reach as far as the layers that are read.
        max_bytes: Read the layers that lie within this many bytes.
        abs_error: Read the fewest layers that leave no value further than this from its original.
        level: Halve the last two axes, other than one of channels, this many times.
        region: Slices and integers that index the array, as it is at `level`.
        size_limit: The most bytes that the array may have: 4 GiB unless raised. A few dozen bytes
            can describe any size, so this is checked before anything is allocated.

    Raises:
        CorruptDataError: The bytes are damaged, truncated, from a later version or over the limit.
    """
    buffer = _as_bytes(data)
    is_whole = region is None and type(level) is int and not level
    library = find_library() if is_whole and max_bytes is None and abs_error is None else None
    if library and (array := library.decompress(buffer, size_limit)) is not None:
        return array
    chunk = Frame(buffer)  # This way reads any chunk, and says just what is wrong with a bad one.
    header, layers = chunk.header, len(chunk.layers)
    if max_bytes is not None or abs_error is not None:
        layers = layers_needed(chunk.layers, max_bytes, abs_error)
    if is_whole:
        chunk.check_length(len(buffer), layers)
        return decode_chunk(buffer, chunk, layers, size_limit)
    thinned = [place >= len(header.shape) - 2 for place in header.order]
    spans, finish = select(header.array_shape, region, level, thinned)
    if method_by_number(header.method).layering == "resolution":
        layers = min(layers, max(len(chunk.layers) - level, 1))
    chunk.check_length(len(buffer), layers)
    array = decode_part(buffer, chunk, layers, spans, int(level), size_limit)
    return array if region is None else np.asarray(array[finish], order="C")


def decompress_into(data: Bytes, room: Array) -> None:
    """Decode a chunk into flat bytes of just its size, where possible with no copy."""
    buffer = _as_bytes(data)
    if (library := find_library()) and library.decompress_into(buffer, room):
        return
    chunk = Frame(buffer)
    chunk.check_length(len(buffer), len(chunk.layers))
    array = decode_chunk(buffer, chunk, len(chunk.layers), len(room), room)
    if array.nbytes != len(room):
        raise CorruptDataError(f"the chunk holds {array.nbytes} bytes, not {len(room)}")
    if not np.may_share_memory(array, room):
        room[:] = array.reshape(-1).view(np.uint8)


def inspect(data: Bytes) -> ChunkInfo:
    """Describe a chunk from its header, without decoding it. `data` may stop after the header."""
    chunk = Frame(_as_bytes(data))
    header = chunk.header
    return ChunkInfo(
        shape=header.array_shape,
        dtype=header.dtype,
        method=cast(MethodName, method_by_number(header.method).name),
        abs_error=header.error if header.error_kind == frame.ABSOLUTE else None,
        rel_error=header.error if header.error_kind >= frame.RELATIVE else None,
        layers=chunk.layers,
        nbytes=chunk.layers[-1].nbytes,
        version=header.version,
        abs_floor=header.floor or None,
    )


def _as_bytes(data: Bytes) -> Array:
    """Return a read-only array of the bytes, with no copy if they are contiguous."""
    if type(data) is bytes:
        return np.frombuffer(data, np.uint8)
    try:
        view = memoryview(data)  # type: ignore[arg-type, unused-ignore]
    except TypeError:
        raise TypeError(f"expected the bytes of a chunk, not {type(data).__name__}") from None
    return read_only(np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8))
