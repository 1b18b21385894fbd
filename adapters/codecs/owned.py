"""The base of our numcodecs codecs, which tell a new zarr array from the one that stored them."""

import copy
from typing import Any, Self

from numcodecs.abc import Codec

from ..internals import fit_to_new_array, is_making_array


class OwnedCodec(Codec):  # type: ignore[misc]
    """A codec of which each new array of zarr format 2 gets a copy that suits it.

    xarray hands the codec of an array that it opened to each new array. zarr tells a codec neither
    that, nor the array's fill value, but it asks for the configuration as it makes the array.
    """

    is_stored = False  # It came from an array's metadata, and not from a user.

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        codec = cls._from_stored(dict(config))
        codec.is_stored = not is_making_array()
        return codec

    def get_config(self) -> dict[str, Any]:
        own: OwnedCodec = fit_to_new_array(self, self._for_new_array)
        return {"id": self.codec_id, **own.to_stored()}

    def _for_new_array(self, fill: Any) -> Self:
        codec = copy.copy(self)
        codec.adopt(fill)
        return codec

    @classmethod
    def _from_stored(cls, config: dict[str, Any]) -> Self:
        raise NotImplementedError

    def to_stored(self) -> dict[str, Any]:
        """Return the configuration, without the codec's id."""
        raise NotImplementedError

    def adopt(self, fill: Any) -> None:
        """Become the codec of a new array that has this fill value."""
        raise NotImplementedError
