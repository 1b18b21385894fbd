"""The table of methods. A method's number is stored in each chunk and never changes."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..coders.stream import Reader, Writer
from ..errors import CorruptDataError
from ..jit import Array, load_numba
from ..values.tiling import Shape, aligned_tiles, four_axes, plan_tiles, plane_axes, small_tiles

if TYPE_CHECKING:
    from ..values.tile import Tile

# Codes a tile, and returns the bit patterns that decoding will give, or `Tile.checked`.
Encoder: TypeAlias = Callable[[Writer, "Tile"], Array]
# Takes the shape, the missing cells and whether the values are floats; fills the values' bits.
Decoder: TypeAlias = Callable[[Reader, Shape, Array, bool, Array], None]

MethodName: TypeAlias = Literal[
    "auto", "predictive", "wavelet", "ei", "residual", "byteplanes", "sfalic", "pgf"
]


@cache
def _loaded(module: str) -> Any:
    """Import a method's module, after Numba, on first use."""
    load_numba()
    return import_module(module, __name__)


class Method(NamedTuple):
    """A method's entry in the table: what it accepts and what it guarantees.

    Other code asks this, and keeps no list of its own.
    """

    name: str
    number: int
    module: str  # It loads on first use.
    kinds: str  # Of the dtypes that it takes.
    widest: int = 16  # Bytes in those dtypes.
    # It takes tiles as channels, images, rows and columns, with the channel axis moved first.
    planar: bool = False
    # How its segments divide into layers. Its encoder then marks cuts, and its decoder takes a
    # prefix. With `level=k`, that need only give a smooth value to every 2**k-th row and column.
    layering: Literal["error", "resolution"] | None = None
    tiles: Callable[[tuple[int, ...], int], tuple[int, ...]] = plan_tiles
    keeps_rel_error: bool = True
    survives_rewrites: bool = True  # Compressing its output again adds no absolute error.
    rounds_first: bool = False  # Under a bound, it codes losslessly what `portable` would store.
    meets_aims: bool = False  # It can search for a size budget or an RMS error.
    takes_colours: bool = False  # A colour transform and `rdls` apply.
    is_automatic: bool = False  # "auto" may choose it, even without `write_once`.
    is_native: bool = False  # The native library decodes it.

    @property
    def encode(self) -> Encoder:
        """The method's `Encoder`, imported on first use."""
        encode: Encoder = _loaded(self.module).encode
        return encode

    @property
    def decode(self) -> Decoder:
        """The method's `Decoder`, imported on first use."""
        decode: Decoder = _loaded(self.module).decode
        return decode

    def axes(self, shape: tuple[int, ...]) -> Shape:
        """Return the four axes on which this method codes a tile of this shape."""
        return (plane_axes if self.planar else four_axes)(np.array(shape, np.int64))

    def takes(self, dtype: np.dtype[Any]) -> bool:
        """Whether this method can code values of `dtype`."""
        return dtype.kind in self.kinds and dtype.itemsize <= self.widest


PREDICTIVE = Method(
    "predictive", 1, ".predictive", "fciubMm",
    meets_aims=True, takes_colours=True, is_automatic=True, is_native=True,
)  # fmt: skip
WAVELET = Method(
    "wavelet", 8, ".wavelet", "f",
    keeps_rel_error=False, is_automatic=True, is_native=True,
)  # fmt: skip
EI = Method(
    "ei", 2, ".ei", "f",
    planar=True, layering="error", tiles=small_tiles, rounds_first=True,
)  # fmt: skip
RESIDUAL = Method(
    "residual", 3, ".residual", "fiu",
    keeps_rel_error=False, survives_rewrites=False, meets_aims=True, is_native=True,
)  # fmt: skip
BYTE_PLANES = Method("byteplanes", 4, ".byteplanes", "fc", rounds_first=True)
SFALIC = Method("sfalic", 5, ".sfalic", "iub", widest=2, planar=True, takes_colours=True)
PGF = Method(
    "pgf", 6, ".pgf", "iub",
    widest=2, planar=True, layering="resolution", tiles=aligned_tiles, survives_rewrites=False,
    takes_colours=True,
)  # fmt: skip
# The predictive method after a colour transform. It has no name of its own.
AFTER_COLOURS = PREDICTIVE._replace(
    number=7, module=".predictive_colour", kinds="iub", widest=2, planar=True
)

# An HDF5 file stores a place in this list, so it only ever grows at its end.
METHODS = (PREDICTIVE, WAVELET, EI, RESIDUAL, BYTE_PLANES, SFALIC, PGF)
METHOD_NAMES = ("auto", *(method.name for method in METHODS))


def method_named(name: str) -> Method:
    """Return the method with this name. "auto" starts from the predictive method."""
    return next((method for method in METHODS if method.name == name), PREDICTIVE)


@cache
def method_by_number(number: int) -> Method:
    """Return the method that a chunk's header names, or refuse the chunk."""
    for method in (*METHODS, AFTER_COLOURS):
        if method.number == number:
            return method
    raise CorruptDataError(
        f"the chunk uses method {number}, from a later version: install a later sciencecodec"
    )
