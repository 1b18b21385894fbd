"""Write an array as a chunk: cut it into tiles, code each, and put the header before them."""

import itertools

import numpy as np

from ..coders.stream import Cut, Writer, smaller
from ..jit import Array, as_floats, compilable, item
from ..methods import AFTER_COLOURS, PREDICTIVE, WAVELET, Encoder
from ..transforms.extremes import fit_to_extremes
from ..transforms.marks import marks_for
from ..transforms.masks import find_special
from ..transforms.ordering import (
    may_lose_order,
    round_around_marks,
    round_in_order,
    with_exact_range,
)
from ..transforms.padding import content_box, is_being_filled
from ..values.bounds import Bound
from ..values.boxes import count_tiles, cut_box, locate_tile, with_parts
from ..values.dtypes import read_only
from ..values.options import (
    ALWAYS,
    AS_SUITS,
    AUTO,
    DEFAULT,
    IF_IT_PAYS,
    IN_ORDER,
    MAX,
    Options,
    changed,
)
from ..values.tile import Tile
from ..values.tiling import four_axes
from . import frame
from .frame import Description
from .futile import may_gain_nothing
from .layers import arrange
from .segment import CONSTANT, RAW, encode_segment, plain_segment

_MOST_GROWTH = 128  # Bytes, over the array's own.
_WORTH_RANKING = 12  # Bits a value, below which ranking is tried though no sample called for it.
_PREDICTIVE, _WAVELET = PREDICTIVE.number, WAVELET.number
_WITH_MODELS = PREDICTIVE.number, WAVELET.number, AFTER_COLOURS.number


@compilable
def write_chunk(
    bits: Array, fields: Description, bound: Bound, options: Options, encode: Encoder, rivals: bool
) -> Writer:
    """Return the chunk for an array's flat bit patterns.

    With `rivals`, the max effort also tries other options, and keeps the smallest result.
    """
    if not bound.lossy:
        return _write_smallest(bits, fields, bound, options, encode, rivals)
    has_lattice = fields.method in (_PREDICTIVE, _WAVELET) and bound.marked
    lattice_error = bound.absolute if has_lattice else 0.0
    marks = marks_for(lattice_error, bits.itemsize)
    fitted = fit_to_extremes(bits, bound, lattice_error, options.rounding)
    if options.rounding == IN_ORDER and not bound.is_complex:
        rounded = read_only(round_in_order(bits, fitted, marks))
        rest = with_exact_range(fitted) if marks.spacing else fitted.lossless()
        return _write_smallest(rounded, fields, rest, options, encode, rivals)
    if bits.itemsize > 2 and marks.spacing and _may_accumulate(bits, fields, fitted, options):
        stride = len(bits) // item(fields.shape, 0)
        rounded = read_only(round_around_marks(bits, stride, fitted, marks))
        predictive = changed(options, options.effort, options.ranking, False)
        rest = with_exact_range(fitted)
        chunk = _write_smallest(rounded, fields, rest, predictive, encode, rivals)
    else:
        chunk = _write_smallest(bits, fields, fitted, options, encode, rivals)
        if not has_lattice or len(fitted.sentinels) == len(bound.sentinels):
            return chunk
    # A tile's own lossless try came after that rounding, or had to pay for the added masks.
    if not _may_gain_nothing(bits, fields, fitted, options, chunk.nbytes):
        return chunk
    return smaller(_write_smallest(bits, fields, bound.lossless(), options, encode, rivals), chunk)


@compilable
def _write_smallest(
    bits: Array, fields: Description, bound: Bound, options: Options, encode: Encoder, rivals: bool
) -> Writer:
    effort, ranking, wavelet = options.effort, options.ranking, options.tries_wavelet
    if wavelet and options.method == AUTO and bound.marked and bound.absolute:
        # The wavelet's values would be dear to keep in the next write.
        wavelet = not is_being_filled(bits, fields.shape)
    best = _write_tiles(bits, fields, bound, changed(options, effort, ranking, wavelet), encode)
    if effort != MAX or not rivals:
        return best
    may_rank = ranking == IF_IT_PAYS and not bound.lossy
    may_rank &= 8 * best.nbytes < _WORTH_RANKING * len(bits) / (1 + bound.is_complex)
    if fields.method in _WITH_MODELS:  # Small models suit plain data.
        rival = changed(options, DEFAULT, ranking, wavelet)
        best = smaller(best, _write_tiles(bits, fields, bound, rival, encode))
    if may_rank:
        rival = changed(options, effort, ALWAYS, wavelet)
        best = smaller(best, _write_tiles(bits, fields, bound, rival, encode))
    return best


@compilable
def _may_accumulate(bits: Array, fields: Description, bound: Bound, options: Options) -> bool:
    """Whether floats look like an accumulation along their first axis, whose order is at risk."""
    if fields.method != _PREDICTIVE or options.rounding != AS_SUITS:
        return False
    if not len(fields.shape) or not len(bits):
        return False
    stride = len(bits) // item(fields.shape, 0)
    return may_lose_order(as_floats(bits), stride, as_floats(bound.sentinels), bound.absolute)


@compilable
def _may_gain_nothing(
    bits: Array, fields: Description, bound: Bound, options: Options, nbytes: int
) -> bool:
    """Whether floats that took `nbytes` may take fewer exactly, to judge by the first tile."""
    corner, extent = locate_tile(0, fields.shape, fields.tile_shape)
    first = read_only(cut_box(bits, fields.shape, corner, extent))
    special, sample = find_special(first, bound)
    tile = Tile(first, four_axes(extent), special.flags, bound, options, sample, False)
    return may_gain_nothing(tile, nbytes * len(first) // len(bits))


@compilable
def _write_tiles(
    bits: Array, fields: Description, bound: Bound, options: Options, encode: Encoder
) -> Writer:
    """Return the chunk under one set of options, or as one constant or raw tile if that suits."""
    shape = with_parts(fields.shape, 2, bound.is_complex)
    tile_shape = with_parts(fields.tile_shape, 2, bound.is_complex)
    tiles = count_tiles(shape, tile_shape)
    # One segment stands for the whole array, where the header's entries would dominate.
    if tiles > 1 and not content_box(bits, (1, 1, 1, len(bits)))[3]:
        return _as_one_tile(plain_segment(CONSTANT, bits[-1:]), fields)
    payload, lengths, checksums = Writer(), np.empty(tiles, np.int64), np.empty(tiles, np.uint32)
    for number in range(tiles):
        corner, extent = locate_tile(number, shape, tile_shape)
        tile = read_only(cut_box(bits, shape, corner, extent))
        segment = encode_segment(tile, extent, bound, options, encode)
        lengths[number], checksums[number] = segment.nbytes, segment.checksum()
        payload.extend(segment)
    chunk = _framed(
        payload, frame.Index(tiles, 1, lengths, checksums.view(np.uint8)), fields, options
    )
    if chunk.nbytes > bits.nbytes + _MOST_GROWTH:
        return smaller(chunk, _as_one_tile(plain_segment(RAW, bits), fields))
    return chunk


@compilable
def _framed(payload: Writer, index: frame.Index, fields: Description, options: Options) -> Writer:
    """Return the joined segments behind a header, split into layers if they have cuts."""
    if payload.cuts:
        return _in_layers(payload, index.lengths, fields, options)
    method = _WAVELET if payload.uses_wavelet else fields.method
    chunk = frame.write_header(index, method, fields)
    chunk.extend(payload)
    return chunk


@compilable
def _as_one_tile(segment: Writer, fields: Description) -> Writer:
    lengths, checksums = np.empty(1, np.int64), np.empty(1, np.uint32)
    lengths[0], checksums[0] = segment.nbytes, segment.checksum()
    index = frame.Index(1, 1, lengths, checksums.view(np.uint8))
    chunk = frame.write_header(index, fields.method, fields)
    chunk.extend(segment)
    return chunk


def _in_layers(payload: Writer, lengths: Array, fields: Description, options: Options) -> Writer:
    """Return the chunk for joined embedded segments of these `lengths`, split into layers."""
    data, cuts, segments = payload.getvalue(), payload.cuts[::-1], []
    for start, end in itertools.pairwise([0, *lengths.cumsum().tolist()]):
        own = []
        while cuts and cuts[-1].nbytes <= end:
            nbytes, error = cuts.pop()
            own.append(Cut(nbytes - start, error))
        segments.append((data[start:end], own))
    layers, errors = arrange(segments, bool(options.planar and options.planar.by_resolution))
    return frame.write_layers(fields, layers, errors)
