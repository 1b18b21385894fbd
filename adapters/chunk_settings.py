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
    if settings.needs_write_once and not settings.write_once:
        what = "bits_per_value" if settings.bits_per_value else f"method={settings.method!r}"
        raise ValueError(
            f"the error of {what} grows if part of a chunk is rewritten: pass write_once=True to "
            "promise that none will be"
        )
    return settings


def describe_call(name: str, settings: Settings) -> str:
    keywords = ", ".join(f"{key}={value!r}" for key, value in settings.to_dict().items())
    return f"{name}({keywords})"
