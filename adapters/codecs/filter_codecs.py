"""The numcodecs filters as codecs of zarr format 3.

One that keeps its array's shape and dtype is a filter there too. One that adds a header cannot be,
and serves as the serializer.
"""

import asyncio
import json
import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numcodecs
import numpy as np
from zarr.abc.buffer import Buffer, NDBuffer
from zarr.abc.codec import ArrayArrayCodec, ArrayBytesCodec
from zarr.registry import get_codec_class

from sciencecodec import CorruptDataError

from ..internals import is_making_array
from .configuration import INHERITED
from .threaded import ThreadedCodec

if TYPE_CHECKING:
    from ..internals import ArraySpec


@dataclass(frozen=True)
class _Wrapper:
    """A zarr format 3 codec that holds a numcodecs filter's configuration."""

    name: ClassVar[str]
    configuration: str  # JSON, since zarr hashes its codecs.
    is_stored: bool = field(default=False, compare=False)  # It came from an array's metadata.

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        text = json.dumps(data.get("configuration", {}), sort_keys=True)
        return cls(text, is_stored=not is_making_array())

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "configuration": json.loads(self.configuration)}

    def to_filter(self) -> Any:
        return numcodecs.get_codec({"id": self.name, **json.loads(self.configuration)})


def _native(chunk: NDBuffer, spec: "ArraySpec") -> Any:
    return np.asarray(chunk.as_numpy_array(), spec.dtype.to_native_dtype().newbyteorder("="), "C")


class _AsFilter(_Wrapper, ArrayArrayCodec):
    """Wraps a filter that keeps its array's shape and dtype. Each of them is lossy."""

    is_fixed_size = True

    def evolve_from_array_spec(self, array_spec: "ArraySpec") -> Self:
        if not (self.is_stored and is_making_array()):
            return self
        inherited = json.loads(self.configuration) | {INHERITED: True}
        return replace(self, configuration=json.dumps(inherited, sort_keys=True))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: "ArraySpec") -> int:
        return input_byte_length

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: "ArraySpec") -> NDBuffer:
        arguments = _native(chunk_data, chunk_spec), chunk_spec.fill_value
        values = await asyncio.to_thread(self.to_filter().encode, *arguments)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(values)

    async def _decode_single(self, chunk_data: NDBuffer, chunk_spec: "ArraySpec") -> NDBuffer:
        arguments = _native(chunk_data, chunk_spec), None, chunk_spec.fill_value
        values = await asyncio.to_thread(self.to_filter().decode, *arguments)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(values)


class _AsSerializer(_Wrapper, ThreadedCodec, ArrayBytesCodec):
    """Wraps a filter that adds a header, and so gives bytes."""

    def _encode_sync(self, chunk_data: NDBuffer, chunk_spec: "ArraySpec") -> Buffer:
        data = self.to_filter().encode(_native(chunk_data, chunk_spec))
        return chunk_spec.prototype.buffer.from_array_like(data.view(np.uint8))

    def _decode_sync(self, chunk_data: Buffer, chunk_spec: "ArraySpec") -> NDBuffer:
        data = self.to_filter().decode(chunk_data.as_numpy_array())
        dtype = chunk_spec.dtype.to_native_dtype().newbyteorder("=")
        if data.nbytes != (size := math.prod(chunk_spec.shape) * dtype.itemsize):
            raise CorruptDataError(f"the chunk holds {data.nbytes} bytes, not the {size} expected")
        values = data.view(dtype).reshape(chunk_spec.shape)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(values)


class Zarr3Quantizer(_AsFilter):
    """`Quantizer` as a filter of zarr format 3."""

    name = "sciencecodec.quantizer"


class Zarr3NoiseBinning(_AsFilter):
    """`NoiseBinning` as a filter of zarr format 3."""

    name = "sciencecodec.noise_binning"


class Zarr3DepthReduction(_AsFilter):
    """`DepthReduction` as a filter of zarr format 3."""

    name = "sciencecodec.depth_reduction"


class Zarr3HistogramPacking(_AsSerializer):
    """`HistogramPacking` as a serializer of zarr format 3."""

    name = "sciencecodec.histogram_packing"


class Zarr3BytePlanes(_AsSerializer):
    """`BytePlanes` as a serializer of zarr format 3."""

    name = "sciencecodec.byteplanes"


def wrap_for_zarr3(config: dict[str, Any]) -> Any:
    """Return the zarr format 3 codec for a filter's numcodecs configuration."""
    wrapper: Any = get_codec_class(config["id"])
    return wrapper(json.dumps({k: v for k, v in config.items() if k != "id"}, sort_keys=True))
