"""The HDF5 filter's id and parameters.

The parameters are 32-bit words: a version, the bytes in a chunk, then JSON padded with spaces.
JSON holds the settings, and the chunk's dtype and shape. Decoding needs only the size.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sciencecodec import Settings

from ..chunk_settings import configuration, stored_keywords

FILTER_ID = 54083  # From HDF5's range for private use.
MOST_WORDS = 255  # HDF5 hands no more back.
_VERSION = 1


class Parameters(NamedTuple):
    settings: Settings
    dtype: str = "|u1"
    shape: tuple[int, ...] = ()

    @property
    def nbytes(self) -> int:
        return int(np.prod(self.shape, dtype=np.int64)) * np.dtype(self.dtype).itemsize

    def to_words(self) -> tuple[int, ...]:
        settings = configuration(self.settings)
        document = {"settings": settings, "dtype": self.dtype, "shape": self.shape}
        text = json.dumps(document, separators=(",", ":")).encode()
        words = np.frombuffer(text + b" " * (-len(text) % 4), "<u4").tolist()
        if len(words) + 2 > MOST_WORDS:
            raise ValueError("the settings are too long for HDF5: give fewer fill values")
        return (_VERSION, self.nbytes, *words)

    @classmethod
    def from_words(cls, words: Sequence[int]) -> Self:
        if not words:
            return cls(Settings())
        if words[0] != _VERSION:
            raise ValueError(
                "the filter's parameters are not from filter_options() of this release"
            )
        document: dict[str, Any] = json.loads(np.array(words[2:], "<u4").tobytes())
        settings = Settings.from_keywords(stored_keywords(document["settings"]))
        return cls(settings, document["dtype"], tuple(document["shape"]))
