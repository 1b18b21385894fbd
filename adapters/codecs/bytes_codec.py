"""The codec as VirtualiZarr needs it: from bytes to bytes, in zarr format 3.

VirtualiZarr turns each codec of kerchunk's references into a format 3 codec whose name is
"numcodecs." and its id. It cannot use `ZarrCodec` there: when it writes references again, it drops
every array-to-bytes codec.
"""

import asyncio
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from zarr.abc.buffer import Buffer
from zarr.abc.codec import BytesBytesCodec

from sciencecodec import CorruptDataError, Settings, compress, decompress

from .configuration import CODEC_NAME, Configuration

if TYPE_CHECKING:
    from ..internals import ArraySpec


@dataclass(frozen=True)
class BytesCodec(BytesBytesCodec):
    """Decode any chunk to the bytes of its values. It must come straight after zarr's `bytes`.

    It encodes without loss, since it cannot see the values' byte order. So it keeps no settings.
    """

    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls()

    def to_dict(self) -> dict[str, Any]:
        configuration = Configuration(Settings()).to_dict()
        return {"name": f"numcodecs.{CODEC_NAME}", "configuration": configuration}

    def get_config(self) -> dict[str, Any]:
        """Return the form for zarr format 2, which VirtualiZarr writes into references."""
        return {"id": CODEC_NAME, **self.to_dict()["configuration"]}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: "ArraySpec") -> int:
        raise NotImplementedError("a chunk's size depends on its values")

    def _encode_sync(self, chunk_bytes: Buffer, chunk_spec: "ArraySpec") -> Buffer:
        dtype = chunk_spec.dtype.to_native_dtype()
        values = chunk_bytes.as_numpy_array().view(dtype).reshape(chunk_spec.shape)
        data = compress(values)
        return chunk_spec.prototype.buffer.from_bytes(data)

    def _decode_sync(self, chunk_bytes: Buffer, chunk_spec: "ArraySpec") -> Buffer:
        size = math.prod(chunk_spec.shape) * chunk_spec.dtype.to_native_dtype().itemsize
        values = decompress(chunk_bytes.as_numpy_array(), size_limit=size)
        if values.nbytes != size:
            raise CorruptDataError(f"the chunk holds {values.nbytes} bytes, not {size}")
        return chunk_spec.prototype.buffer.from_array_like(values.reshape(-1).view(np.uint8))

    # zarr runs these on one event loop, so only threads let chunks overlap.

    async def _encode_single(self, chunk_data: Buffer, chunk_spec: "ArraySpec") -> Buffer:
        return await asyncio.to_thread(self._encode_sync, chunk_data, chunk_spec)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: "ArraySpec") -> Buffer:
        return await asyncio.to_thread(self._decode_sync, chunk_data, chunk_spec)
