"""Find the native library, and call it. Nothing here imports Numba."""

import ctypes
import os
import sys
import warnings
from ctypes import byref, c_char_p, c_int64, c_void_p
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..chunk.frame import parse_dtype
from ..errors import CorruptDataError
from ..jit import Array
from ..jit.digest import source_digest
from ..values.bounds import Bound
from ..values.options import Options
from ..values.tiling import Shape
from . import abi
from .abi import DECODE_TILE, DECOMPRESS, INSPECT, Info, Request

FOLDER = Path(__file__).parent
INSTALLED_LIBRARY = FOLDER / f"libsciencecodec.{'dylib' if sys.platform == 'darwin' else 'so'}"
LIBRARY_VARIABLE = "SCIENCECODEC_LIBRARY"  # A path to use in place of that, or "none".

_READ, _WRITE = range(2)


class Library:
    """The native library, loaded through ctypes. It is safe on any thread, and releases the GIL."""

    def __init__(self, path: Path) -> None:
        """Load it, or raise `OSError` unless it is of this source and runs on this CPU."""
        self.path, calls = path, ctypes.CDLL(str(path))
        digest, cpu = (getattr(calls, f"sciencecodec_{each}", None) for each in ("digest", "cpu"))
        if not (digest and cpu):
            raise OSError("it is not our library")
        digest.restype = cpu.restype = c_char_p
        if digest().decode() != source_digest():
            raise OSError("it was built from other source")
        if not cpu():
            raise OSError("it has no code for this CPU")
        self.cpu: str = cpu().decode()
        self._run = calls.sciencecodec_run
        self._run.restype = c_int64
        self._run.argtypes = (
            c_int64,
            c_void_p,
            c_void_p,
            c_int64,
            c_void_p,
            c_int64,
            *[c_void_p] * 2,
        )

    def compress(self, array: Array, bound: Bound, options: Options, rivals: bool) -> bytes:
        """Return an array as a chunk, by the predictive or the wavelet method."""
        if not (array.flags.c_contiguous and array.flags.aligned):
            array = array.copy()
        request, shape = _request(array.dtype, bound, options, rivals), _as_int64s(array.shape)
        room = np.empty(array.nbytes + abi.MOST_GROWTH, np.uint8)
        source, target = (_address(array), array.ndim), (_address(room), len(room))
        return room[: self._checked(_WRITE, request, *source, *target, shape)].tobytes()

    def decompress(self, data: Array, size_limit: int) -> Array | None:
        """Decode a whole chunk, or return `None` to leave it to Python.

        Python gets one that is damaged, empty, above `size_limit`, or of another method.
        """
        info, source = Info(), (_address(data), len(data))
        if self._run(_READ, INSPECT, *source, byref(info), 0, None, None) < 0:
            return None
        if not 0 < info.value_bytes <= size_limit or info.chunk_bytes != len(data):
            return None
        array = np.empty(info.shape[: info.axes], parse_dtype(bytes(info.dtype).rstrip(b"\0")))
        status = self._run(_READ, DECOMPRESS, *source, _address(array), array.nbytes, None, None)
        return array if status >= 0 else None

    def decompress_into(self, data: Array, room: Array) -> bool:
        """Decode a whole chunk into flat bytes of just its size, and return whether that worked."""
        source, target = (_address(data), len(data)), (_address(room), len(room))
        is_usable = room.flags.c_contiguous and room.flags.writeable
        return is_usable and self._run(_READ, DECOMPRESS, *source, *target, None, None) >= 0

    def decode_tile(
        self, segment: Array, method: int, shape: Shape, is_float: bool, exact: bool, bits: Array
    ) -> None:
        """Decode one tile's segment into its bit patterns."""
        details = _as_int64s((*shape, method, bits.itemsize, is_float, exact))
        source, target = (_address(segment), len(segment)), (_address(bits), bits.nbytes)
        self._checked(_READ, DECODE_TILE, *source, *target, details)

    def _checked(self, *arguments: Any) -> int:
        """Call the library, and raise the exception that a negative status stands for."""
        message = c_char_p()
        result: int = self._run(*arguments, byref(message))
        if result >= 0:
            return result
        kinds = {abi.DAMAGED: CorruptDataError, abi.NO_MEMORY: MemoryError}
        raise kinds.get(-result, RuntimeError)((message.value or b"").decode())


def _address(array: Array) -> int:
    address: int = array.ctypes.data
    return address


@lru_cache(maxsize=64)
def _as_int64s(numbers: tuple[int, ...]) -> bytes:
    return np.array(numbers, np.int64).tobytes()


@lru_cache(maxsize=64)
def _request(dtype: np.dtype[Any], bound: Bound, options: Options, rivals: bool) -> Any:
    """Return a reference to a `Request`, which keeps alive the arrays that it points to."""
    name = np.frombuffer(dtype.str.encode(), np.uint8)
    request = Request(
        *(_address(name), len(name), bound.stated, bound.relative),
        *(_address(bound.sentinels), len(bound.sentinels), _address(bound.valid)),
        _address(bound.pinned) if len(bound.pinned) else 0,
        *(options.effort, options.method, options.rounding, options.ranking),
        *(options.write_once, rivals, bound.floor),
    )
    request.owners = name, bound
    return byref(request)


@cache
def find_library() -> Library | None:
    """Load the native library once, or return `None` if it is absent, turned off or unusable."""
    chosen = os.environ.get(LIBRARY_VARIABLE, "")
    path = Path(chosen).expanduser().resolve() if chosen else INSTALLED_LIBRARY
    if chosen == "none" or not (chosen or path.exists()):
        return None
    try:
        return Library(path)
    except OSError as error:
        warnings.warn(
            f"{path} is not used, since {error}: run `sciencecodec compile` to build it again",
            stacklevel=1,
        )
        return None
