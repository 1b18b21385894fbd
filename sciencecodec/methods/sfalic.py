"""SFALIC: a fixed linear predictor and adaptive Golomb-Rice codes (Starosolski, 2007).

Each channel is a run of images. A pixel's context is the symbol to its west, or in the first column
the one above.
"""

import numpy as np

from ..coders import golomb
from ..coders.bits import bytes_written, read_bits, start_bits, write_bits
from ..coders.golomb import Model
from ..coders.numbers import read_numbers, write_numbers
from ..coders.stream import BLOCK_SLACK, Reader, Writer, read_block, read_varint
from ..errors import CorruptDataError
from ..jit import Array, inline, kernel, stage
from ..jit.lanes import keep_loops, widen_loops
from ..tile import Tile
from ..tiling import Shape
from . import images

# The quarters of the west, north and north-west pixels in each of the paper's predictors.
# fmt: off
PREDICTORS = (
    (0, 0, 0), (4, 0, 0), (0, 4, 0),
    (0, 0, 4), (4, 4, -4), (4, 2, -2),
    (2, 4, -2), (2, 2, 0), (3, 3, -2),
)
# fmt: on
_USUAL_PREDICTOR = 8

Weights = tuple[int, int, int]


def encode(writer: Writer, tile: Tile) -> Array | None:
    rounded = images.round_pixels(tile)
    mapping, channels = images.to_channels(rounded, tile)
    images.write_mapping(writer, mapping)
    tried = range(len(PREDICTORS)) if tile.settings.effort == "max" else [_USUAL_PREDICTOR]
    lows = channels.reshape(len(channels), -1).min(axis=1)
    write_numbers(writer, lows)
    for channel, low in zip(channels, lows, strict=True):
        channel -= low
        depth = max(int(channel.max()).bit_length(), 1)
        trials = ((_encode_channel(channel, depth, number), number) for number in tried)
        stream, number = min(trials, key=lambda trial: len(trial[0]))
        writer.write_varint(number, depth - 1)
        writer.write_block(stream)
    return rounded if tile.bound.lossy else None


def _encode_channel(pixels: Array, depth: int, predictor: int) -> Array:
    stream = np.empty(golomb.LONGEST_CODE * pixels.size // 8 + 16, np.uint8)
    symbols = np.empty(pixels.shape[2], np.int32)
    model = golomb.new_model(depth)
    return stream[: _write_pixels(pixels, PREDICTORS[predictor], model, symbols, stream)]


def decode(reader: Reader, shape: Shape, _missing: Array, _is_float: bool, bits: Array) -> None:
    mapping, channels = images.read_mapping(reader, shape), np.empty(shape, np.int32)
    lows = read_numbers(reader, shape[0]).astype(np.int32)
    if len(lows) != shape[0]:
        raise CorruptDataError("the chunk is damaged: its offsets do not match its channels")
    for channel, low in zip(channels, lows, strict=True):
        weights = PREDICTORS[read_varint(reader, len(PREDICTORS) - 1)]
        model = golomb.new_model(1 + read_varint(reader, golomb.MOST_DEPTH - 1))
        stream = read_block(reader)
        if _read_pixels(stream, weights, model, channel) != len(stream) - BLOCK_SLACK:
            raise CorruptDataError("the chunk is damaged: its codes do not fill their block")
        if low:
            channel += low
    np.copyto(bits, images.from_channels(channels, mapping), casting="unsafe")


@inline
def _predict(west: int, north: int, north_west: int, weights: Weights, largest: int) -> int:
    quarters = weights[0] * west + (weights[1] * north + weights[2] * north_west)
    return min(max(np.int32(quarters) >> 2, 0), largest)  # type: ignore[return-value]


@inline
def _symbol(error: int, largest: int) -> int:
    """The error modulo the depth, in the order 0, -1, 1, -2 and so on."""
    doubled = 2 * (error & largest)
    return doubled if doubled <= largest else 2 * largest + 1 - doubled


@stage
def _find_symbols(row: Array, above: Array, weights: Weights, largest: int, symbols: Array) -> None:
    """Where neighbours are lacking, the one that there is predicts. `above` may be empty."""
    widen_loops()
    symbols[0] = _symbol(row[0] - (above[0] if len(above) else 0), largest)
    for at in range(len(row) - 1):
        guess = row[at]
        if len(above):
            guess = _predict(row[at], above[at + 1], above[at], weights, largest)
        symbols[at + 1] = _symbol(row[at + 1] - guess, largest)


@kernel
def _write_pixels(
    pixels: Array, weights: Weights, model: Model, symbols: Array, stream: Array
) -> int:
    keep_loops()
    writer, pace, first = start_bits(), golomb.first_pace(), 0
    for image in pixels:
        for number in range(len(image)):
            above = image[number - 1][: len(symbols) if number else 0]
            _find_symbols(image[number], above, weights, (1 << model.depth) - 1, symbols)
            at, symbol, context = 0, first, 0
            while at < len(symbols):
                run = min(pace[0], len(symbols) - at)
                for index in range(np.uint64(at), np.uint64(at + run)):
                    context, symbol = symbol, symbols[index]
                    code, length = golomb.codeword(model, golomb.rank_for(model, context), symbol)
                    writer = write_bits(stream, writer, np.uint64(code), length)
                at, pace = at + run, (pace[0] - run, pace[1], pace[2])
                if not pace[0]:
                    pace = golomb.update_model(model, pace, context, symbol)
            first = symbols[0]
    return bytes_written(writer)


@kernel
def _read_pixels(stream: Array, weights: Weights, model: Model, pixels: Array) -> int:
    """Returns the number of bytes read."""
    keep_loops()
    largest, pace, position, first = (1 << model.depth) - 1, golomb.first_pace(), 0, 0
    for image in pixels:
        for number in range(len(image)):
            row, above = image[number], image[max(number - 1, 0)]
            used = weights if number else (4, 0, 0)
            at, symbol, context, west, north = 0, first, 0, 0, 0
            while at < len(row):
                run = min(pace[0], len(row) - at) if at else 1
                for index in range(np.uint64(at), np.uint64(at + run)):
                    bits = int(np.int64(read_bits(stream, position, 32)))
                    context, rank = symbol, golomb.rank_for(model, symbol)
                    symbol, length = golomb.parse_codeword(model, rank, bits)
                    north_west, north = north, above[index] if number else 0
                    guess = _predict(west, north, north_west, used, largest) if at else north
                    row[index] = west = guess + (symbol >> 1 ^ -(symbol & 1)) & largest
                    position += length
                first = first if at else symbol
                at, pace = at + run, (pace[0] - run, pace[1], pace[2])
                if not pace[0]:
                    pace = golomb.update_model(model, pace, context, symbol)
    return (position + 7) >> 3
