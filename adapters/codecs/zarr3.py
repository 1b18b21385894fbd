"""The array-to-bytes codec for zarr format 3."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from zarr.abc.buffer import Buffer, NDBuffer
from zarr.abc.codec import ArrayBytesCodec

from sciencecodec import CodecSettings, CorruptDataError, Settings, decompress
from sciencecodec.interface import SUPPORTED, choose_method, is_supported

from ..internals import is_making_array
from .configuration import CODEC_NAME, Configuration, Configured
from .threaded import ThreadedCodec

if TYPE_CHECKING:
    from ..internals import ArraySpec


@dataclass(frozen=True)
class _Fields:
    """What a codec is compared and hashed by. jedi would show a dataclass's fields as arguments."""

    configuration: Configuration
    # It came from an array's metadata, and not from a user, so its array may hold values already.
    is_stored: bool = field(default=False, compare=False)


@Settings.listed_in
class ZarrCodec(Configured, _Fields, ThreadedCodec, ArrayBytesCodec):
    """The codec for zarr format 3, as a `serializer`. Pass `compressors=None` beside it.

    It sees one chunk at a time, so it takes every setting but `range_error`. The array's own fill
    value is kept exactly, whether or not `fill_value` names it.

    Args:
        packed_as: The only dtype to accept, for a bound in the units of packed values.

    Example:
        >>> import zarr
        >>> from sciencecodec.adapters import ZarrCodec
        >>> codec = ZarrCodec(abs_error=0.01)
        >>> array = zarr.create_array(
        ...     "v3.zarr", shape=(60, 100), dtype="f4", serializer=codec, compressors=None
        ... )
        >>> array[:] = 273.15
    """

    def __init__(self, *, packed_as: str | None = None, **settings: Unpack[CodecSettings]) -> None:
        if TYPE_CHECKING:  # It shows jedi the settings.
            Settings(range_error=None, **settings)
        super().__init__(Configuration(Settings.from_keywords(settings), packed_as))

    @classmethod
    def configured(cls, configuration: Configuration, is_stored: bool = False) -> Self:
        """Return the codec that has a whole configuration."""
        _Fields.__init__(codec := cls(), configuration, is_stored)
        return codec

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        configuration = Configuration.from_dict(data.get("configuration", {}))
        return cls.configured(configuration, is_stored=not is_making_array())

    def to_dict(self) -> dict[str, Any]:
        return {"name": CODEC_NAME, "configuration": self.configuration.to_dict()}

    def evolve_from_array_spec(self, array_spec: "ArraySpec") -> Self:
        """Refuse a dtype that the settings do not suit, and mark any that are inherited."""
        if not is_supported(dtype := array_spec.dtype.to_native_dtype()):
            raise TypeError(f"cannot compress dtype {dtype}: sciencecodec takes {SUPPORTED}")
        self.configuration.check_packing(dtype)
        choose_method(self.settings, dtype)
        if self.is_stored and is_making_array():
            return self.configured(self.configuration.inherited(), is_stored=True)
        return self

    def _encode_sync(self, chunk_array: NDBuffer, chunk_spec: "ArraySpec") -> Buffer:
        dtype = chunk_spec.dtype.to_native_dtype().newbyteorder("=")
        array = np.asarray(chunk_array.as_numpy_array(), dtype)
        data = self.configuration.keeping(chunk_spec.fill_value).encode(array, self.is_stored)
        return chunk_spec.prototype.buffer.from_bytes(data)

    def _decode_sync(self, chunk_bytes: Buffer, chunk_spec: "ArraySpec") -> NDBuffer:
        dtype, shape = chunk_spec.dtype.to_native_dtype().newbyteorder("="), chunk_spec.shape
        size = math.prod(shape) * dtype.itemsize
        array = decompress(chunk_bytes.as_numpy_array(), size_limit=size)
        if (array.shape, array.dtype.newbyteorder("=")) != (shape, dtype):
            raise CorruptDataError(
                f"the chunk holds {array.dtype} in shape {array.shape}, "
                f"but its array's chunks hold {dtype} in shape {shape}"
            )
        return chunk_spec.prototype.nd_buffer.from_numpy_array(array)
