"""Settings for a codec that sees one chunk at a time."""

from typing import Any

from sciencecodec import Settings

CODEC_NAME = "sciencecodec.chunk"


def chunk_settings(keywords: dict[str, Any]) -> Settings:
    settings = Settings.from_keywords(keywords)
    if settings.range_error:
        raise ValueError(
            "a codec sees one chunk, not the whole range, so it cannot take range_error: give "
            "abs_error, or pass range_error to encoding(), to_zarr() or to_netcdf()"
        )
    return settings


def describe_call(name: str, settings: Settings) -> str:
    keywords = ", ".join(f"{key}={value!r}" for key, value in settings.to_dict().items())
    return f"{name}({keywords})"
