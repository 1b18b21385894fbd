"""Our transforms as numcodecs filters, to stand before a general compressor."""

from typing import Any, Self

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_contiguous_ndarray, ensure_ndarray, ndarray_copy

from sciencecodec import NoiseModel, Settings
from sciencecodec.interface import (
    from_byte_planes,
    from_ranks,
    round_array,
    to_byte_planes,
    to_ranks,
)

from .configuration import INHERITED, Configuration
from .owned import OwnedCodec


def in_memory_order(buf: Any) -> Any:
    """Return a buffer as an array with its axes in memory order, in which zarr reads it back."""
    array = buf if isinstance(buf, np.ndarray) else ensure_ndarray(buf)
    return array.T if array.flags.f_contiguous and not array.flags.c_contiguous else array


class _Filter(Codec):  # type: ignore[misc]
    def for_zarr3(self) -> Any:
        """Return the same transform as a codec of zarr format 3."""
        from .filter_codecs import wrap_for_zarr3  # Here, so that zarr 2.18 can load the filters.

        return wrap_for_zarr3(self.get_config())


class _Lossy(OwnedCodec, _Filter):
    """A filter that moves values, unless its array only inherited it."""

    is_inherited = False

    @classmethod
    def _from_stored(cls, config: dict[str, Any]) -> Self:
        is_inherited = config.pop(INHERITED, False)
        codec = cls(**config)
        codec.is_inherited = is_inherited
        return codec

    def to_stored(self) -> dict[str, Any]:
        return self._keywords() | ({INHERITED: True} if self.is_inherited else {})

    def adopt(self, fill: Any) -> None:
        self.is_inherited |= self.is_stored

    def _keywords(self) -> dict[str, Any]:
        raise NotImplementedError


class _Rounding(_Lossy):
    """A filter that rounds values within their dtype, so that decoding has nothing to do."""

    settings: Settings

    def _keywords(self) -> dict[str, Any]:
        return self.settings.to_dict()

    def adopt(self, fill: Any) -> None:
        super().adopt(fill)
        self.settings = Configuration(self.settings).keeping(fill).settings

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.settings.to_dict()})"

    def encode(self, buf: Any, fill_value: Any = None) -> Any:
        array = in_memory_order(buf)
        if not isinstance(buf, np.ndarray) or array.dtype.kind not in "iufc":
            raise TypeError(f"{type(self).__name__} takes numbers: put it before any other filter")
        settings = Configuration(self.settings).keeping(fill_value).settings
        rounded = array if self.is_inherited else round_array(array, settings)
        return np.ascontiguousarray(rounded, array.dtype).reshape(array.shape)

    def decode(self, buf: Any, out: Any = None, fill_value: Any = None) -> Any:
        return ndarray_copy(buf, out)


class Quantizer(_Rounding):
    """Round within a bound that always holds, so that the low bits are zero.

    The arguments mean what they do in `sciencecodec.Settings`.

    Attributes:
        settings: The arguments, checked.
    """

    codec_id = "sciencecodec.quantizer"

    def __init__(
        self,
        abs_error: float | None = None,
        rel_error: float | None = None,
        fill_value: Any = None,
        valid_range: Any = None,
    ) -> None:
        self.settings = Settings(
            abs_error=abs_error, rel_error=rel_error, fill_value=fill_value, valid_range=valid_range
        )


class NoiseBinning(_Rounding):
    """Move each value to the nearest level that the detector can tell apart.

    The arguments mean what they do in `sciencecodec.Settings`.

    Attributes:
        settings: The arguments, checked.
    """

    codec_id = "sciencecodec.noise_binning"

    def __init__(self, noise: NoiseModel, fill_value: Any = None, valid_range: Any = None) -> None:
        self.settings = Settings(noise=noise, fill_value=fill_value, valid_range=valid_range)


class DepthReduction(_Lossy):
    """Simple depth reduction: scale unsigned integers from `0..highest` down to `0..levels`.

    Its steps are even, so in the dark they are coarser than the noise, unlike `NoiseBinning`'s.
    For a detector, `levels` is `len(model.levels(highest))`.

    Attributes:
        levels: The largest value after scaling.
        highest: The largest value before it.
        dtype: The dtype of the values.
        fill_value: A sentinel, kept exactly.
    """

    codec_id = "sciencecodec.depth_reduction"

    def __init__(
        self, levels: int, highest: int, dtype: Any = "uint16", fill_value: int | None = None
    ) -> None:
        if not 0 < levels < highest:
            raise ValueError(f"levels must be above 0 and below highest, not {levels}")
        self.levels, self.highest, self.dtype = int(levels), int(highest), np.dtype(dtype).str
        self.fill_value = None if fill_value is None else int(fill_value)
        if np.dtype(dtype).kind != "u" or highest > min(np.iinfo(dtype).max, 1 << 31):
            raise ValueError(f"dtype must be unsigned and hold highest={highest}, unlike {dtype}")

    def _keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("levels", "highest", "dtype", "fill_value")}

    def __repr__(self) -> str:
        return f"DepthReduction({self._keywords()})"

    def encode(self, buf: Any, fill_value: Any = None) -> Any:
        """Scale the values down. The fill value becomes the level after the last."""
        array, fill = in_memory_order(buf), self.fill_value or fill_value or -1
        if (
            array.dtype.str[1:] != self.dtype[1:]
            or ((array > self.highest) & (array != fill)).any()
        ):
            raise ValueError(
                f"DepthReduction takes {self.dtype} up to {self.highest}, and its fill_value"
            )
        reduced = _rescaled(array, self.levels, self.highest)
        reduced[array == fill] = self.levels + 1
        if self.is_inherited and (self.decode(reduced, None, fill_value) != array).any():
            raise ValueError(
                "DepthReduction came with another array, and would change these values: call "
                "drop_encoding() on the dataset, or give the filter anew"
            )
        return reduced

    def decode(self, buf: Any, out: Any = None, fill_value: Any = None) -> Any:
        array, fill = ensure_ndarray(buf), self.fill_value or fill_value
        if array.dtype.str[1:] != self.dtype[1:]:
            array = array.reshape(-1).view(self.dtype)
        values = _rescaled(array, self.highest, self.levels)
        if fill:
            values[values == fill] -= 1
            values[array > self.levels] = fill
        return ndarray_copy(values, out)


def _rescaled(array: Any, times: int, over: int) -> Any:
    return np.array((array.astype(np.int64) * times + over // 2) // over, array.dtype, order="C")


def rounding_of(codec: Any) -> Configuration | None:
    """Return the bound of one of the lossy filters here, in either zarr format."""
    codec = codec.to_filter() if hasattr(codec, "to_filter") else codec
    if isinstance(codec, DepthReduction):
        settings = Settings(abs_error=codec.highest / codec.levels / 2 + 1.5)
    elif isinstance(codec, _Rounding):
        settings = codec.settings
    else:
        return None
    return Configuration(settings, is_inherited=codec.is_inherited)


class HistogramPacking(_Filter):
    """Replace each value by its rank among those that occur in the chunk. It is lossless.

    The ranks take the fewest bytes that hold them, and the table of levels goes before them.
    """

    codec_id = "sciencecodec.histogram_packing"

    def encode(self, buf: Any) -> Any:
        array = np.ascontiguousarray(in_memory_order(buf))
        if array.dtype.kind not in "biuf" or array.itemsize > 8:
            raise TypeError(f"HistogramPacking takes integers and floats, not {array.dtype}")
        return to_ranks(array)

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(from_ranks(ensure_contiguous_ndarray(buf).view(np.uint8)), out)


class BytePlanes(_Filter):
    """Split floats of any width into byte planes, differenced in two dimensions where that helps.

    It is lossless, and adds a header of about a dozen bytes. Follow it with zlib or zstd.
    """

    codec_id = "sciencecodec.byteplanes"

    def encode(self, buf: Any) -> Any:
        array = np.ascontiguousarray(in_memory_order(buf))
        if array.dtype.kind == "c":
            array = array.view(array.real.dtype).reshape(*array.shape, 2)
        if array.dtype.kind not in "fiu":
            raise TypeError(f"BytePlanes takes floats and integers, not {array.dtype}")
        return to_byte_planes(array)

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(from_byte_planes(ensure_contiguous_ndarray(buf).view(np.uint8)), out)
