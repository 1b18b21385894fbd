"""Settings for a codec that sees one chunk at a time."""

from typing import Any

import numpy as np

from sciencecodec import Settings

CODEC_NAME = "sciencecodec.chunk"


def chunk_settings(keywords: dict[str, Any]) -> Settings:
    settings = Settings.from_keywords(keywords)
    if settings.range_error:
        raise ValueError(
            "a codec sees one chunk, not the whole range, so it cannot take range_error: give "
            "abs_error, or pass range_error to encoding(), to_zarr() or to_netcdf()"
        )
    if settings.needs_write_once and not settings.write_once:
        what = "bits_per_value" if settings.bits_per_value else f"method={settings.method!r}"
        raise ValueError(
            f"the error of {what} grows if part of a chunk is rewritten: pass write_once=True to "
            "promise that none will be"
        )
    return settings


def configuration(settings: Settings, packed_as: str | None) -> dict[str, Any]:
    return settings.to_dict() | ({"packed_as": packed_as} if packed_as else {})


def check_packing(packed_as: str | None, dtype: np.dtype[Any]) -> None:
    """xarray keeps a store's codec in a variable's encoding, even once the packing is gone."""
    if packed_as not in (None, dtype.name):
        raise ValueError(
            f"this codec's bound is in units of packed {packed_as}, so it cannot apply to {dtype}: "
            "call drop_encoding() on the dataset, or write it with sciencecodec's to_zarr()"
        )


def describe_call(name: str, arguments: dict[str, Any]) -> str:
    keywords = ", ".join(f"{key}={value!r}" for key, value in arguments.items())
    return f"{name}({keywords})"
