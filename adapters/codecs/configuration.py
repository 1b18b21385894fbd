"""What an array stores about our codec, and how it codes one chunk at a time."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sciencecodec import Settings
from sciencecodec.interface import LATEST_VERSION, compress_exactly, compress_with

CODEC_NAME = "sciencecodec.chunk"
INHERITED, VERSION = "inherited", "format_version"


def check_promise(settings: Settings) -> None:
    """Raise if the settings need `write_once`, and lack it."""
    if settings.needs_write_once and not settings.write_once:
        what = settings.aim or f"method={settings.method!r}"
        raise ValueError(
            f"the error of {what} grows if part of a chunk is rewritten: pass write_once=True to "
            "promise that none will be"
        )


@dataclass(frozen=True)
class Configuration:
    """The configuration of a zarr codec or HDF5 filter. Its settings are in stored units."""

    settings: Settings
    packed_as: str | None = None  # The only dtype to accept, for a bound in packed units.
    is_bare: bool = False  # Floats round as format 1 did, to bare points of the lattice.
    is_inherited: bool = False  # Nobody asked for its bound on this array, so no value may move.
    record: str = ""  # As JSON, the attributes of a record that the array's own cannot hold.

    def __post_init__(self) -> None:
        if self.settings.range_error:
            raise ValueError(
                "a codec sees one chunk, not the whole range, so it cannot take range_error: give "
                "abs_error, or pass range_error to encoding(), to_zarr() or to_netcdf()"
            )
        check_promise(self.settings)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Return the configuration that an array's metadata holds. Format 1 named no version."""
        keywords = dict(stored)
        if (version := keywords.pop(VERSION, 1)) not in range(1, LATEST_VERSION + 1):
            raise ValueError(f"the array has format {version}: install a later sciencecodec")
        packed_as, is_inherited = keywords.pop("packed_as", None), keywords.pop(INHERITED, False)
        record = json.dumps(keywords.pop("record")) if "record" in keywords else ""
        return cls(Settings.from_keywords(keywords), packed_as, version == 1, is_inherited, record)

    def to_dict(self) -> dict[str, Any]:
        """Return the configuration as an array's metadata holds it."""
        others = {
            VERSION: None if self.is_bare else LATEST_VERSION,
            "packed_as": self.packed_as,
            INHERITED: self.is_inherited,
            "record": self.record and json.loads(self.record),
        }
        return self.settings.to_dict() | {key: value for key, value in others.items() if value}

    @property
    def rounds(self) -> bool:
        """Whether it may move the values that it is given."""
        return self.settings.lossy and not self.is_inherited

    def inherited(self) -> Self:
        """Return the configuration for a new array, to which another program has copied it."""
        return replace(self, is_inherited=True) if self.settings.lossy or self.record else self

    def keeping(self, fill: Any) -> Self:
        """Return the configuration that also keeps an array's own fill value exactly."""
        # Zero is the usual default, and mostly a real value. Rounding leaves it as it is anyway.
        if np.asarray(fill).dtype.kind not in "iufc" or not fill or not np.isfinite(fill):
            return self
        fills = (*(self.settings.fill_value or ()), fill)
        return replace(self, settings=replace(self.settings, fill_value=fills))

    def check_packing(self, dtype: np.dtype[Any]) -> None:
        """Raise if a bound in packed units meets values of another dtype.

        xarray keeps a store's codec in a variable's encoding, even once the packing is gone.
        """
        if self.packed_as not in (None, dtype.name):
            raise ValueError(
                f"this codec's bound is in units of packed {self.packed_as}, so it cannot apply to "
                f"{dtype}: call drop_encoding() on the dataset, or use sciencecodec's to_zarr()"
            )

    def encode(self, values: Any, may_be_rewrite: bool = False) -> bytes:
        """Return values as a chunk. A write-once chunk is exact if it `may_be_rewrite`."""
        if self.is_inherited or (may_be_rewrite and self.settings.needs_write_once):
            return compress_exactly(values, self.settings, self.is_bare)
        return compress_with(values, self.settings, self.is_bare)


class Configured:
    """A codec that has a configuration, in either zarr format."""

    configuration: Configuration

    @property
    def settings(self) -> Settings:
        """The settings, checked."""
        return self.configuration.settings

    def __repr__(self) -> str:
        stored = self.configuration.to_dict().items()
        keywords = (f"{key}={value!r}" for key, value in stored if key != VERSION)
        return f"{type(self).__name__}({', '.join(keywords)})"
