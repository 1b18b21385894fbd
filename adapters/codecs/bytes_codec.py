"""The codec as VirtualiZarr needs it: from bytes to bytes, in zarr format 3.

VirtualiZarr turns each codec of kerchunk's references into a format 3 codec whose name is
"numcodecs." and its id. It cannot use `ZarrCodec` there: when it writes references again, it drops
every array-to-bytes codec.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from zarr.abc.buffer import Buffer
from zarr.abc.codec import BytesBytesCodec

from sciencecodec import CorruptDataError, Settings, compress, decompress

from .configuration import CODEC_NAME, Configuration
from .threaded import ThreadedCodec

if TYPE_CHECKING:
    from ..internals import ArraySpec


@dataclass(frozen=True)
class BytesCodec(ThreadedCodec, BytesBytesCodec):
    """Decode any chunk to the bytes of its values. It must come straight after zarr's `bytes`.

    It encodes without loss, since it cannot see the values' byte order. So it keeps no settings.
    """

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls()

    def to_dict(self) -> dict[str, Any]:
        configuration = Configuration(Settings()).to_dict()
        return {"name": f"numcodecs.{CODEC_NAME}", "configuration": configuration}

    def get_config(self) -> dict[str, Any]:
        """Return the form for zarr format 2, which VirtualiZarr writes into references."""
        return {"id": CODEC_NAME, **self.to_dict()["configuration"]}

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
