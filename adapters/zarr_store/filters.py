"""Our transforms as numcodecs filters, to stand before a general compressor."""

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_contiguous_ndarray, ensure_ndarray, ndarray_copy

from sciencecodec import CorruptDataError
from sciencecodec.coders.stream import Writer, open_reader, read_bytes, read_varint, remaining
from sciencecodec.transforms import byteplanes

_WIDEST = 32


def in_memory_order(buf: Any) -> Any:
    """zarr reads the decoded memory in its array's order, so a filter keeps that memory's order."""
    array = buf if isinstance(buf, np.ndarray) else ensure_ndarray(buf)
    return array.T if array.flags.f_contiguous and not array.flags.c_contiguous else array


class BytePlanes(Codec):  # type: ignore[misc]
    """Floats of any width as byte planes, differenced in two dimensions where that helps.

    It is lossless, and adds a header of about a dozen bytes. Follow it with zlib or zstd.
    """

    codec_id = "sciencecodec.byteplanes"

    def encode(self, buf: Any) -> Any:
        array = np.ascontiguousarray(in_memory_order(buf))
        if array.dtype.kind == "c":
            array = array.view(array.real.dtype).reshape(*array.shape, 2)
        if array.dtype.kind not in "fiu":
            raise TypeError(f"BytePlanes takes floats and integers, not {array.dtype}")
        swapped, axes = array.dtype.byteorder == ">", byteplanes.image_axes(array.shape)
        values = (array.byteswap() if swapped else array).reshape(-1).view(f"V{array.itemsize}")
        planes, forms = byteplanes.split_planes(values, axes)
        writer = Writer()
        writer.write_varint(swapped, array.itemsize - 1, *axes, *forms)
        writer.write_bytes(planes.reshape(-1))
        return np.frombuffer(writer.getvalue(), np.uint8)

    def decode(self, buf: Any, out: Any = None) -> Any:
        reader = open_reader(ensure_contiguous_ndarray(buf).view(np.uint8))
        swapped, size = read_varint(reader, 1), 1 + read_varint(reader, _WIDEST - 1)
        rows, columns, channels = (read_varint(reader, 1 << 48) for _ in range(3))
        forms = [read_varint(reader, byteplanes.BOTH_WAYS) for _ in range(size)]
        if remaining(reader) != size * channels * rows * columns:
            raise CorruptDataError("the byte planes are damaged: they do not fill their shape")
        planes = read_bytes(reader, remaining(reader)).reshape(size, channels, rows, columns)
        octets = byteplanes.join_planes(planes.copy(), forms, np.dtype(f"V{size}")).view(np.uint8)
        return ndarray_copy(octets.reshape(-1, size)[:, ::-1].ravel() if swapped else octets, out)
