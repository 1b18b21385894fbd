"""The settings other than the bound: their choices, and the form that compiled code can hold."""

from typing import Literal, NamedTuple, TypeAlias, get_args

from ..jit import compilable

Effort: TypeAlias = Literal["fast", "default", "max"]
# Chunks store a place in this list, so it only ever grows at its end.
ColorTransform: TypeAlias = Literal[
    "auto", "none",
    "rct", "ycocg-r", "a2", "rdgdb", "ldgeb", "ldgdb",
    "mrct", "mycocg-r", "ma2", "mrdgdb", "mldgeb", "mldgdb",
]  # fmt: skip
EFFORTS: tuple[Effort, ...] = get_args(Effort)
COLOR_TRANSFORMS: tuple[ColorTransform, ...] = get_args(ColorTransform)

FAST, DEFAULT, MAX = range(3)  # Places in `EFFORTS`.
AUTO, PREDICTIVE, WAVELET = range(3)  # Places in `NAMED`.
NAMED = ("auto", "predictive", "wavelet")  # No other method asks how it was chosen.
IF_IT_PAYS, NEVER, ALWAYS = range(3)  # Places in `RANKINGS`.
RANKINGS = (None, False, True)
# How values are rounded: as suits each tile; to bare lattice points, in an array that format 1
# made; or all alike, which keeps their order.
AS_SUITS, BARE, IN_ORDER = range(3)


class Planar(NamedTuple):
    """The options of the methods that take a tile as channels, images, rows and columns."""

    has_channels: bool
    color_transform: str | None
    rdls: bool
    by_resolution: bool  # Each cut in a segment ends a layer.


class Options(NamedTuple):
    """The settings that steer an encoder, with numbers in place of their names."""

    effort: int
    method: int  # As it was asked for.
    rounding: int
    ranking: int
    write_once: bool
    tries_wavelet: bool
    planar: Planar | None


@compilable
def new_options(
    effort: int, method: int, rounding: int, ranking: int, write_once: bool, planar: Planar | None
) -> Options:
    """Make the options, and decide from the method and effort whether to try the wavelet."""
    tries_wavelet = method == WAVELET or (method == AUTO and effort != FAST)
    tries_wavelet &= rounding == AS_SUITS
    return Options(effort, method, rounding, ranking, write_once, tries_wavelet, planar)


@compilable
def changed(options: Options, effort: int, ranking: int, tries_wavelet: bool) -> Options:
    """Return the options with another effort, ranking and choice of trying the wavelet."""
    method, rounding, write_once = options.method, options.rounding, options.write_once
    return Options(effort, method, rounding, ranking, write_once, tries_wavelet, options.planar)
