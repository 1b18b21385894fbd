"""The numcodecs codec, for zarr format 2."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from numcodecs.compat import ensure_contiguous_ndarray, ensure_ndarray, ndarray_copy

from sciencecodec import CodecSettings, CorruptDataError, Settings, decompress

from .configuration import CODEC_NAME, Configuration, Configured
from .filters import in_memory_order
from .owned import OwnedCodec


@Settings.listed_in
class NumcodecsCodec(Configured, OwnedCodec):
    """The codec for zarr format 2, as a compressor or a first filter.

    It sees one chunk at a time, so it takes every setting but `range_error`. The array's own fill
    value is kept exactly, whether or not `fill_value` names it.

    Args:
        packed_as: The only dtype to accept, for a bound in the units of packed values.

    Example:
        >>> import zarr
        >>> from sciencecodec.adapters import NumcodecsCodec
        >>> codec = NumcodecsCodec(abs_error=0.01)
        >>> array = zarr.create_array(
        ...     "v2.zarr", shape=(60, 100), dtype="f4", zarr_format=2, compressors=codec
        ... )
        >>> array[:] = 273.15
    """

    codec_id = CODEC_NAME
    size_limit: int | None = None  # The bytes in a chunk, where our readers know them.

    def __init__(self, *, packed_as: str | None = None, **settings: Unpack[CodecSettings]) -> None:
        if TYPE_CHECKING:  # It shows jedi the settings.
            Settings(range_error=None, **settings)
        self.configuration = Configuration(Settings.from_keywords(settings), packed_as)

    @classmethod
    def configured(cls, configuration: Configuration) -> Self:
        """Return the codec that has a whole configuration."""
        codec = cls()
        codec.configuration = configuration
        return codec

    @classmethod
    def _from_stored(cls, config: dict[str, Any]) -> Self:
        return cls.configured(Configuration.from_dict(config))

    def to_stored(self) -> dict[str, Any]:
        return self.configuration.to_dict()

    def adopt(self, fill: Any) -> None:
        self.size_limit = None
        if self.is_stored:
            self.configuration = self.configuration.inherited()
        elif self.settings.lossy:
            self.configuration = self.configuration.keeping(fill)

    def encode(self, buf: Any) -> bytes:
        array = in_memory_order(buf)
        if not isinstance(buf, np.ndarray) and array.dtype == np.uint8 and self.settings.lossy:
            raise TypeError(
                "an error bound cannot apply to plain bytes: put NumcodecsCodec before any filter "
                "that compresses"
            )
        own, axis = self.configuration, self.settings.channel_axis
        own.check_packing(array.dtype)
        if axis is not None and array is not buf:  # Its axes are reversed.
            own = replace(own, settings=replace(own.settings, channel_axis=~axis))
        return own.encode(array, self.is_stored)

    def decode(self, buf: Any, out: Any = None) -> Any:
        room = self.size_limit if out is None else ensure_ndarray(out).nbytes
        limit: dict[str, Any] = {} if room is None else {"size_limit": room}
        flat = decompress(ensure_contiguous_ndarray(buf), **limit).reshape(-1)
        if out is not None and room != flat.nbytes:
            raise CorruptDataError(f"the chunk holds {flat.nbytes} bytes, not the {room} expected")
        return ndarray_copy(flat, out)
