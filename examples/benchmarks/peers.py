"""Other compressors, each as a pair of functions on one core. Those not installed are left out."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import numcodecs
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Coder(NamedTuple):
    encode: Callable[[], list[Any]]  # Pieces of bytes.
    decode: Callable[[list[Any]], Any]


def _one_piece(encode: Callable[[], Any], decode: Callable[[Any], Any]) -> Coder:
    return Coder(lambda: [encode()], lambda pieces: decode(pieces[0]))


def _as_cube(array: Array) -> Array:
    return array.reshape(-1, *array.shape[-2:]) if array.ndim > 3 else array


def lossless_peers(array: Array) -> dict[str, Coder]:
    numcodecs.blosc.use_threads = False
    blosc = numcodecs.Blosc("zstd", 5, numcodecs.Blosc.SHUFFLE)
    peers = {"Blosc": _one_piece(lambda: blosc.encode(array), blosc.decode)}
    if find_spec("pcodec") and array.itemsize > 1:
        import pcodec

        peers["pcodec"] = _one_piece(
            lambda: pcodec.standalone.simple_compress(array.ravel(), pcodec.ChunkConfig()),
            pcodec.standalone.simple_decompress,
        )
    if find_spec("fpzip") and array.dtype in (np.float32, np.float64):
        import fpzip

        peers["fpzip"] = _one_piece(lambda: fpzip.compress(_as_cube(array)), fpzip.decompress)
    if find_spec("imagecodecs") and array.dtype.kind in "iu" and array.itemsize <= 2 <= array.ndim:
        import imagecodecs

        shifted = (array.astype(int) - array.min()).astype(f"u{array.itemsize}")
        planes = shifted.reshape(-1, *array.shape[-2:])
        peers["JPEG-LS"] = Coder(
            lambda: list(map(imagecodecs.jpegls_encode, planes)),
            lambda pieces: list(map(imagecodecs.jpegls_decode, pieces)),
        )
    return peers


def bounded_peers(array: Array, valid: Array, bound: float) -> dict[str, Coder]:
    """They cannot keep missing cells, so they get the mean there and pay nothing for a mask."""
    cube = _as_cube(np.where(valid, array, array[valid].mean()))
    peers = {}
    if find_spec("pysz"):
        import pysz

        config = pysz.szConfig()
        config.errorBoundMode, config.absErrorBound = pysz.szErrorBoundMode.ABS, bound
        peers["SZ3"] = _one_piece(
            lambda: pysz.sz.compress(cube, config)[0],
            lambda data: pysz.sz.decompress(data, cube.dtype, cube.shape),
        )
    if find_spec("imagecodecs") and cube.ndim > 1:
        import imagecodecs

        peers["SPERR"] = _one_piece(
            lambda: imagecodecs.sperr_encode(cube, bound, "pwe", numthreads=1),
            lambda data: imagecodecs.sperr_decode(data, numthreads=1),
        )
    return peers
