"""The wavelet method: a lossy layer, then the corrections that enforce an absolute bound.

Its results are marks, so a rewrite adds no error. A tile that the layer does not suit goes to the
predictive method, and is stored just as that method stores it.
"""

import math
from collections.abc import Callable

import numpy as np

from ...coders.stream import Reader, Writer, read_varint
from ...jit import Array, compilable
from ...tile import Tile
from ...tiling import Shape
from ...transforms.census import Census, take_census
from ...transforms.marks import MARKS_PER_STEP, Marks, marks_for
from .. import predictive
from ..predictive import mappings
from .choices import FLOOR, LARGEST_STEP, SMALLEST_STEP, Choice, choose
from .corrections import Span
from .layer import WIDEST_SPAN, Basis, read_layer, transform_planes, write_layer
from .layout import SHORTEST_SIDE, plan_layout
from .loading import Loaded, find_strays, load_tile
from .rival import size_up

_WORTHWHILE = 0.9  # Of the predictive method's size, where the max effort knows both.
_FEWEST_CELLS = 1024
_MANY_KEPT = 1 / 16  # Of the values: so many pins would outweigh what the wavelet saves.
_BITS_PER_PIN = 10
_FLAT_SHARE, _FLAT_PENALTY = 2 / 3, 0.35  # One value fills so much of a tile; its edges ring.
_TOO_ROUGH = {"default": 0.73, "max": 0.9}  # Beyond these, the wavelet seldom wins.
_WORTH_A_TRIAL = 1.8  # The max effort tries it up to this many times the usual guess.
_STEP_RATIO = 1.2

_Coded = tuple[Writer, Array | None]


def encode(writer: Writer, tile: Tile) -> Array | None:
    coded = _try_wavelet(tile)
    if coded is None:
        return predictive.encode(writer, tile)
    if tile.settings.effort == "max" and tile.settings.method == "auto":
        plain = Writer()
        decoded = predictive.encode(plain, tile)
        coded = coded if coded[0].nbytes < _WORTHWHILE * plain.nbytes else (plain, decoded)
    writer.extend(coded[0])
    return coded[1]


def _try_wavelet(tile: Tile) -> _Coded | None:
    marks = marks_for(tile.bound.absolute, tile.values.itemsize) if tile.bound.marked else None
    if not marks or min(tile.shape[2:]) < SHORTEST_SIDE:
        return None
    if max(-float(tile.sample[0]), float(tile.sample[-1])) >= marks.limit:
        return None
    census = take_census(tile, marks)
    if census.marked + census.bare > _MANY_KEPT or census.plateau:
        return None
    if (affordable := _affordable_bits(tile, census)) <= 0:
        return None
    layout = plan_layout(tile.shape)
    loaded = load_tile(tile, layout, marks.spacing)
    is_checked = _owes_only_the_error(tile, loaded)
    if (strays := find_strays(tile, loaded, marks)) is not None:
        tile, is_checked = tile.without(strays), False  # The bound's check will patch them.
        loaded = load_tile(tile, layout, marks.spacing)
    if not (span := _span_of(loaded, marks)):
        return None
    choice = choose(loaded.work, layout, thorough=tile.settings.effort == "max")
    if not choice.bits < affordable:
        return None
    writer, decoded = _code(tile, census, loaded.work, span, choice)
    return writer, None if is_checked else decoded


def _affordable_bits(tile: Tile, census: Census) -> float:
    """The guess of bits a cell under which the wavelet is to be used."""
    sample, effort = tile.sample, tile.settings.effort
    if tile.settings.method == "wavelet":
        return math.inf
    middle = sample[len(sample) // 2]
    commonest = max(np.count_nonzero(sample == each) for each in (sample[0], middle, sample[-1]))
    flat = commonest / len(sample)
    if len(tile.values) < _FEWEST_CELLS or flat > _FLAT_SHARE:
        return 0.0
    bits, roughness = size_up(tile, census.marks)
    if not roughness < _TOO_ROUGH[effort]:
        return 0.0
    on_lattice = max(census.marked - census.off_phase - 3 / len(sample), 0)  # Beyond chance.
    bits = bits / (1 + _FLAT_PENALTY * flat) - _BITS_PER_PIN * on_lattice
    return bits * _WORTH_A_TRIAL if effort == "max" else bits


def _span_of(loaded: Loaded, marks: Marks) -> Span | None:
    """The marks inside the values' range, if there is room for them."""
    spacing, room = marks.spacing, marks.limit - marks.spacing * MARKS_PER_STEP
    if not -room < loaded.low <= loaded.high < room:
        return None
    # A mark lies up to two last places, or a thirty-second of the spacing, from its point.
    low = math.ceil(loaded.low / spacing + (loaded.low != 0) / 16)
    high = math.floor(loaded.high / spacing - (loaded.high != 0) / 16)
    if not low <= high <= low + WIDEST_SPAN:
        return None
    return Span(spacing, float(loaded.base), float(low), float(high))


def _code(
    tile: Tile, census: Census, coefficients: Array, span: Span, choice: Choice
) -> tuple[Writer, Array]:
    thorough = tile.settings.effort == "max"
    floor = FLOOR * (SMALLEST_STEP if thorough else choice.step)
    transform_planes(coefficients, plan_layout(tile.shape), choice.across, floor)

    def code_at(step: int) -> tuple[Writer, Array]:
        writer, work = Writer(), coefficients.copy() if thorough else coefficients
        writer.write_varint(mappings.WAVELET)
        writer.uses_wavelet = True
        return writer, write_layer(writer, tile, census, work, Basis(span, *choice.across, step))

    return _best_step(code_at, choice.step) if thorough else code_at(choice.step)


def _best_step(code_at: Callable[[int], tuple[Writer, Array]], start: int) -> tuple[Writer, Array]:
    """Walk downhill. The size is a smooth bowl around its least."""
    first = best = code_at(start)
    for ratio in (_STEP_RATIO, 1 / _STEP_RATIO):
        step = round(start * ratio)
        while SMALLEST_STEP <= step <= LARGEST_STEP:
            if (trial := code_at(step))[0].nbytes >= best[0].nbytes:
                break
            best, step = trial, round(step * ratio)
        if best is not first:
            break
    return best


def _owes_only_the_error(tile: Tile, loaded: Loaded) -> bool:
    """Whether no sentinel or limit is near enough to matter. The pins enforce all else."""
    low, high = loaded.low - tile.bound.absolute, loaded.high + tile.bound.absolute
    special = (*tile.bound.sentinels, *tile.bound.valid, *tile.bound.pinned)
    return not any(low <= float(value) <= high for value in special)


@compilable
def decode(reader: Reader, shape: Shape, missing: Array, is_float: bool, bits: Array) -> None:
    start = reader.position[0]
    if read_varint(reader, mappings.WAVELET) == mappings.WAVELET and is_float and bits.itemsize > 2:
        read_layer(reader, shape, bits)
    else:
        reader.position[0] = start
        predictive.decode(reader, shape, missing, is_float, bits)
