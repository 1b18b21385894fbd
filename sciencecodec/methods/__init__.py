"""The table of methods. A method's number is stored in each chunk and never changes."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..coders.stream import Reader, Writer
from ..errors import CorruptDataError
from ..jit import Array
from ..tile import Tile
from ..tiling import Shape, plan_blocks, plan_tiles, plane_axes, tile_axes

# Codes a tile, and returns the values that decoding will give, or `None` if it has shown that
# none can miss the bound.
Encoder: TypeAlias = Callable[[Writer, Tile], Array | None]
# Takes the shape, the missing cells and whether the values are floats; fills the values' bits.
Decoder: TypeAlias = Callable[[Reader, Shape, Array, bool, Array], None]

_KINDS = {"f": "floats", "c": "complex numbers", "i": "integers"}


class Method(NamedTuple):
    """Its module has the same name, and loads on first use."""

    name: str
    number: int
    kinds: str  # Of the dtypes that it takes.
    # Its encoder marks cuts, and its decoder takes a prefix. With `level=k`, that decoder need only
    # give a smooth value to every 2**k-th cell of every 2**k-th row.
    embedded: bool = False
    tiles: Callable[[tuple[int, ...]], tuple[int, ...]] = plan_tiles

    @property
    def encode(self) -> Encoder:
        encode: Encoder = import_module(f".{self.name}", __name__).encode
        return encode

    @property
    def decode(self) -> Decoder:
        decode: Decoder = import_module(f".{self.name}", __name__).decode
        return decode

    def axes(self, shape: tuple[int, ...]) -> Shape:
        return plane_axes(shape) if self.embedded else tile_axes(shape)


PREDICTIVE = Method("predictive", 1, "fciubMm")
RESIDUAL = Method("residual", 3, "fiu")
METHODS = (
    PREDICTIVE,
    Method("ei", 2, "f", embedded=True, tiles=plan_blocks),
    RESIDUAL,
    Method("byteplanes", 4, "fc"),
)


def takes(name: str, dtype: np.dtype[Any]) -> bool:
    """Whether a method, or "auto", can code a dtype."""
    return all(dtype.kind in method.kinds for method in METHODS if method.name == name)


def method_by_name(name: str, dtype: np.dtype[Any]) -> Method:
    """For "auto", the one to try first."""
    method = next((method for method in METHODS if method.name == name), PREDICTIVE)
    if not takes(name, dtype):
        kinds = " and ".join(word for kind, word in _KINDS.items() if kind in method.kinds)
        raise ValueError(f"method={name!r} takes {kinds}, not {dtype}: use method='predictive'")
    return method


def method_by_number(number: int) -> Method:
    for method in METHODS:
        if method.number == number:
            return method
    raise CorruptDataError(
        f"the chunk uses method {number}, from a later version: install a later sciencecodec"
    )
