"""The table of methods. A method's number is stored in each chunk and never changes."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ..coders.stream import Reader, Writer
from ..errors import CorruptDataError
from ..jit import Array
from ..settings import Settings
from ..tile import Tile
from ..tiling import Shape
from . import predictive

# Codes a tile, and returns the values that decoding will give, or `None` if it has shown that
# none can miss the bound.
Encoder: TypeAlias = Callable[[Writer, Tile], Array | None]
# Takes the shape, the missing cells and whether the values are floats; fills the values' bits.
Decoder: TypeAlias = Callable[[Reader, Shape, Array, bool, Array], None]


class Method(NamedTuple):
    name: str
    number: int
    encode: Encoder
    decode: Decoder


PREDICTIVE = Method("predictive", 1, predictive.encode, predictive.decode)
METHODS = (PREDICTIVE,)


def choose_method(settings: Settings) -> Method:
    return next((method for method in METHODS if method.name == settings.method), PREDICTIVE)


def method_by_number(number: int) -> Method:
    for method in METHODS:
        if method.number == number:
            return method
    raise CorruptDataError(
        f"the chunk uses method {number}, from a later version: install a later sciencecodec"
    )
