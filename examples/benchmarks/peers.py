"""Other compressors, each as a pair of functions on one core."""

import io
import os
import tempfile
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import fpzip as fpzip_library
import imagecodecs
import numcodecs
import numpy as np
import omfiles as omfiles_library
import pcodec as pcodec_library
import pysz
from numpy.typing import NDArray

Array = NDArray[Any]


class Coder(NamedTuple):
    encode: Callable[[], list[Any]]  # Pieces of bytes.
    decode: Callable[[list[Any]], Any]


def _in_pieces(parts: Any, encode: Callable[[Any], Any], decode: Callable[[Any], Any]) -> Coder:
    return Coder(lambda: list(map(encode, parts)), lambda pieces: list(map(decode, pieces)))


def _one_piece(encode: Callable[[], Any], decode: Callable[[Any], Any]) -> Coder:
    return Coder(lambda: [encode()], lambda pieces: decode(pieces[0]))


def _as_cube(array: Array) -> Array:
    return array.reshape(-1, *array.shape[-2:]) if array.ndim > 3 else array


def _filled(array: Array, valid: Array) -> Array:
    """A peer cannot keep missing cells, so it gets the mean there and pays nothing for a mask."""
    return _as_cube(np.where(valid, array, array[valid].mean()))


def _as_planes(array: Array) -> Array:
    shifted: Array = (array.astype(int) - array.min()).astype(f"u{array.itemsize}")
    return shifted.reshape(-1, *array.shape[-2:])


def blosc(array: Array) -> Coder:
    numcodecs.blosc.use_threads = False
    codec = numcodecs.Blosc("zstd", 5, numcodecs.Blosc.SHUFFLE)
    return _one_piece(lambda: codec.encode(array), codec.decode)


def gz4(array: Array) -> Coder:
    """gzip on each byte of the values in turn."""
    planes = array.reshape(-1, 1).view(np.uint8).T
    return _in_pieces(planes, lambda plane: zlib.compress(plane.tobytes()), zlib.decompress)


def pcodec(array: Array) -> Coder:
    return _one_piece(
        lambda: pcodec_library.standalone.simple_compress(
            array.ravel(), pcodec_library.ChunkConfig()
        ),
        pcodec_library.standalone.simple_decompress,
    )


def fpzip(array: Array) -> Coder:
    return _one_piece(lambda: fpzip_library.compress(_as_cube(array)), fpzip_library.decompress)


def jpegls(array: Array) -> Coder:
    return _in_pieces(_as_planes(array), imagecodecs.jpegls_encode, imagecodecs.jpegls_decode)


def jpegxl(array: Array) -> Coder:
    return _in_pieces(
        _as_planes(array),
        lambda plane: imagecodecs.jpegxl_encode(plane, lossless=True, numthreads=1),
        lambda data: imagecodecs.jpegxl_decode(data, numthreads=1),
    )


def jpeg2000(image: Array) -> Coder:
    return _one_piece(
        lambda: imagecodecs.jpeg2k_encode(image, reversible=True, numthreads=1),
        lambda data: imagecodecs.jpeg2k_decode(data, numthreads=1),
    )


def openexr(image: Array) -> Coder:
    import OpenEXR

    def encode() -> bytes:
        header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
        OpenEXR.File(header, {"RGB": image}).write(stream := io.BytesIO())
        return stream.getvalue()

    return _one_piece(encode, lambda data: OpenEXR.File(io.BytesIO(data)).channels()["RGB"].pixels)


def sz3(array: Array, valid: Array, bound: float) -> Coder:
    cube, config = _filled(array, valid), pysz.szConfig()
    config.errorBoundMode, config.absErrorBound = pysz.szErrorBoundMode.ABS, bound
    return _one_piece(
        lambda: pysz.sz.compress(cube, config)[0],
        lambda data: pysz.sz.decompress(data, cube.dtype, cube.shape),
    )


def sperr(array: Array, valid: Array, level: float, mode: Any = "pwe") -> Coder:
    """`level` is a bound in mode "pwe", and bits a value in mode "bpp"."""
    cube = _filled(array, valid)
    return _one_piece(
        lambda: imagecodecs.sperr_encode(cube, level, mode, numthreads=1),
        lambda data: imagecodecs.sperr_decode(data, numthreads=1),
    )


def omfiles(array: Array, valid: Array, bound: float) -> Coder:
    """Open-Meteo's format. It only writes files, which stay in the page cache."""
    cube, folder = _filled(array, valid).astype(np.float32), tempfile.TemporaryDirectory()

    def encode() -> range:
        writer = omfiles_library.OmFileWriter(path := f"{folder.name}/array.om")
        options: Any = {"scale_factor": 0.5 / bound, "compression": "pfor_delta_2d"}
        writer.close(writer.write_array(cube, chunks=list(cube.shape), **options))
        return range(os.path.getsize(path))

    def decode(_size: range) -> Any:
        with omfiles_library.OmFileReader(f"{folder.name}/array.om") as reader:
            return reader[...]

    return _one_piece(encode, decode)


def lossless_peers(array: Array) -> dict[str, Coder]:
    peers = {"Blosc": blosc(array)}
    if array.itemsize > 1:
        peers["pcodec"] = pcodec(array)
    if array.dtype in (np.float32, np.float64):
        peers["fpzip"] = fpzip(array)
    if array.dtype.kind in "iu" and array.itemsize <= 2 <= array.ndim:
        peers["JPEG-LS"] = jpegls(array)
        peers["JPEG XL"] = jpegxl(array)
    return peers


def bounded_peers(array: Array, valid: Array, bound: float) -> dict[str, Coder]:
    peers = {"SZ3": sz3(array, valid, bound), "omfiles": omfiles(array, valid, bound)}
    return peers | {"SPERR": sperr(array, valid, bound)} if array.ndim > 1 else peers
