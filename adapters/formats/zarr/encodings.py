"""Choose the codecs of a new array, as keywords for `zarr.create_array` or xarray's encoding."""

from dataclasses import replace
from typing import Any

import numcodecs
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from ...codecs.configuration import Configuration
from ...codecs.zarr2 import NumcodecsCodec
from ...codecs.zarr3 import ZarrCodec
from ...datasets.conventions import packing_of
from ...datasets.model import Variable


def codec_keys(
    variable: Variable, codec: Configuration | None, zarr_format: int, portable: bool
) -> dict[str, Any]:
    """Return the keywords for our codec, or for standard ones that have a checksum.

    It is the standard ones if there is no `codec`, or if the array is to be `portable`.
    """
    if codec is None and zarr_format == 2:
        return {"compressors": [numcodecs.Zlib(4)]}
    if codec is None:
        return {"compressors": [ZstdCodec(checksum=True)]}
    if portable and zarr_format == 2:
        # Only a filter can add the checksum, and after it Blosc cannot tell a value's size.
        filters = [numcodecs.Shuffle(variable.dtype.itemsize), numcodecs.Fletcher32()]
        blosc = numcodecs.Blosc("zstd", 5, numcodecs.Blosc.NOSHUFFLE)
        return {"compressors": [blosc], "filters": filters}
    if portable:
        return {
            "compressors": [BloscCodec(cname="zstd", clevel=5, shuffle="shuffle"), Crc32cCodec()]
        }
    if codec.rounds and packing_of(variable):
        codec = replace(codec, packed_as=variable.dtype.name)
    if zarr_format == 2:
        return {"compressors": [NumcodecsCodec.configured(codec)], "filters": None}
    return {"serializer": ZarrCodec.configured(codec), "compressors": None}
