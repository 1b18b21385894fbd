"""The settings as typed keywords, each with its meaning.

This is the one place that describes them. Editors read the string under each key, and
`Settings.listed_in` copies it to the docstring of each front end.

A front end takes `**settings: Unpack[...]`. jedi does not know `Unpack`, and finds the names by
following `**settings` into a call, so each also has a call of `Settings` that never runs.
"""

import ast
import linecache
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, Generic, Never, Protocol, TypeAlias, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from .methods import MethodName
from .values.noise import NoiseModel
from .values.options import ColorTransform, Effort


class ArrayOfOne(Protocol):
    """An array with one number in it, such as a variable of xbitinfo's Dataset."""

    def __array__(self) -> Any: ...
    def __int__(self) -> int: ...


Flag: TypeAlias = bool | np.bool_
Whole: TypeAlias = int | np.integer[Any]
Number: TypeAlias = float | np.floating[Any] | np.integer[Any] | np.ndarray[tuple[()], Any]
Fill: TypeAlias = Number | complex | np.number[Any] | np.datetime64 | np.timedelta64

# The type of a variable's name. For one array it is `Never`, so that no mapping fits.
Name = TypeVar("Name")
Value = TypeVar("Value")
Setting: TypeAlias = Value | Mapping[Name, Value]


class _Common(TypedDict, Generic[Name], total=False):
    abs_error: Setting[Number | None, Name]
    """No value moves by more than this."""
    rel_error: Setting[Number | None, Name]
    """No value moves by more than this share of its own magnitude."""
    abs_floor: Setting[Number | None, Name]
    """With `rel_error`: no value moves by more than the larger of the two bounds."""
    rms_error: Setting[Number | None, Name]
    """The smallest result whose RMS error is at most this, in each chunk."""
    keep_bits: Setting[Whole | ArrayOfOne | None, Name]
    """Floats are rounded to so many bits of mantissa, as numcodecs' BitRound does."""
    bits_per_value: Setting[Number | None, Name]
    """A budget for the size, which is met with the least maximum error."""
    noise: Setting[NoiseModel | None, Name]
    """A `NoiseModel`. Values move to the nearest level that the detector can tell apart."""
    fill_value: Setting[Fill | Sequence[Fill] | NDArray[Any] | None, Name]
    """One sentinel or several, kept exactly, as NaN and infinities always are."""
    valid_range: Setting[Sequence[Number | None] | NDArray[Any] | None, Name]
    """A `(lowest, highest)` pair, in which `None` is an open end. A value inside stays
    inside, and one outside stays outside."""
    effort: Setting[Effort, Name]
    """Speed against size: "fast", "default" or "max"."""
    method: Setting[MethodName, Name]
    """How to code the values: "auto", "predictive", "wavelet", "ei", "residual",
    "byteplanes", "sfalic" or "pgf"."""
    keep_order: Setting[Flag, Name]
    """Round all values alike in every chunk, so that an accumulation never falls."""


class _Range(TypedDict, Generic[Name], total=False):
    range_error: Setting[Number | None, Name]
    """`abs_error` as a share of the range of the valid values."""


class _WriteOnce(TypedDict, Generic[Name], total=False):
    write_once: Setting[Flag, Name]
    """A promise that no chunk is rewritten in part, which allows the methods and
    bounds whose error would grow on a rewrite."""


class _Images(TypedDict, Generic[Name], total=False):
    pack_histogram: Setting[Flag | None, Name]
    """Whether to use histogram packing, which codes each value's rank among the
    values that occur. `None` decides from the data."""
    channel_axis: Setting[Whole | None, Name]
    """The axis that counts an image's colours or bands."""
    color_transform: Setting[ColorTransform | None, Name]
    """A reversible transform across channels, such as "rct", or "auto" to pick
    one. `None` is "auto" for the imaging methods, and "none" for the others."""
    rdls: Setting[Flag, Name]
    """Whether to denoise inside the lifting steps of colour transforms and of "pgf"."""


class ArraySettings(_Common[Never], _Range[Never], _WriteOnce[Never], _Images[Never]):
    """The keywords of `compress` and `Settings`: every setting, with one value each."""


class CodecSettings(_Common[Never], _WriteOnce[Never], _Images[Never]):
    """The keywords of the zarr codecs and the HDF5 filter: `ArraySettings` less `range_error`."""


class DatasetSettings(_Common[Any], _Range[Any], _WriteOnce[Any], _Images[Any]):
    """The keywords of `encoding`, `to_zarr` and `to_netcdf`.

    They are those of `ArraySettings`, each one value or a mapping by variable name.
    """


class StepSettings(_Common[Any], _WriteOnce[Any], _Images[Any]):
    """The keywords of `StepWriter`: `DatasetSettings` less `range_error`."""


class AdviceSettings(_Common[Any], _Range[Any], _WriteOnce[Never]):
    """The keywords of `advise`.

    They are `DatasetSettings` less `pack_histogram`, `channel_axis`, `color_transform` and `rdls`,
    and with one `write_once` for all variables.
    """


@cache
def meanings() -> dict[str, str]:
    """Return the string under each key above. Python drops those, so they come from the source."""
    module = ast.parse("".join(linecache.getlines(__file__, globals())))
    found = {}
    for group in (node for node in module.body if isinstance(node, ast.ClassDef)):
        for pair in pairwise(group.body):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(meaning))):
                    found[name] = meaning
    return found
