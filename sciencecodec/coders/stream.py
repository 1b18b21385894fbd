"""Byte streams: varints, floats and blocks that carry their length."""

import struct
from typing import Any, NamedTuple

import numpy as np

from ..errors import CorruptDataError
from ..jit import Array, compilable, compiled_form_of, copy_cast, item, stage
from ..jit.lanes import keep_loops, load_word, store_word

_VARINT_BYTES = 9  # 63 bits, so that a varint always fits an int64.
_SMALL_PIECE = 4096
BLOCK_SLACK = 32  # Zero bytes after a block, which let a kernel load whole words near its end.
_SPAN_SLACK = 64  # Likewise for whole vectors.


class Cut(NamedTuple):
    """A prefix that decodes by itself, and the largest error that it leaves."""

    nbytes: int
    max_error: float


class Writer:
    """Collects the pieces of a stream, and copies the large ones once."""

    def __init__(self) -> None:
        self._small = bytearray()
        self._pieces: list[Any] = [self._small]  # Bytes, as bytearrays and arrays.
        self.cuts: list[Cut] = []  # In an embedded stream.
        self.uses_wavelet = False  # If no tile does, a chunk belongs to the predictive method.

    @property
    def nbytes(self) -> int:
        return sum(map(len, self._pieces))

    def write_bytes(self, data: bytes | Array) -> None:
        """An array must be contiguous."""
        if isinstance(data, bytes):
            self._small += data
        elif data.nbytes < _SMALL_PIECE:
            self._small += data.tobytes()
        else:
            self._small = bytearray()
            self._pieces += data.reshape(-1).view(np.uint8), self._small

    def write_varint(self, *numbers: int) -> None:
        """Seven bits a byte, low bits first; the top bit says that more follow."""
        for number in numbers:
            while number >= 0x80:
                self._small.append(number & 0x7F | 0x80)
                number >>= 7
            self._small.append(number)

    def write_floats(self, *numbers: float) -> None:
        self._small += struct.pack(f"<{len(numbers)}d", *numbers)

    def write_block(self, data: Array) -> None:
        self.write_varint(data.nbytes)
        self.write_bytes(data)

    def extend(self, other: "Writer") -> None:
        if other.cuts:
            start = self.nbytes
            self.cuts += [Cut(start + nbytes, error) for nbytes, error in other.cuts]
        self._small = bytearray()
        self._pieces += *other._pieces, self._small
        self.uses_wavelet |= other.uses_wavelet

    def parts(self) -> list[Any]:
        """The pieces, in forms that a checksum takes."""
        return [bytes(each) if isinstance(each, bytearray) else each for each in self._pieces]

    def getvalue(self) -> bytes:
        return b"".join(self._pieces)


def smaller(first: Writer, second: Writer) -> Writer:
    """The one with fewer bytes, or else the first."""
    return second if second.nbytes < first.nbytes else first


class Sink(NamedTuple):
    """What compiled code writes to: a buffer with room for the worst case, and a position."""

    data: Array
    position: Array


@compilable
def open_sink(room: int) -> Sink:
    return Sink(np.empty(room, np.uint8), np.zeros(1, np.int64))


@compilable
def filled(sink: Sink) -> Array:
    return sink.data[: sink.position[0]]


@stage
def put_varint(sink: Sink, number: int) -> None:
    more = True
    while more:
        more = number >= 0x80
        sink.data[sink.position[0]] = number & 0x7F | more << 7
        sink.position[0] += 1
        number >>= 7


@stage
def put_block(sink: Sink, data: Array, length: int) -> None:
    """`data` may lie further on in the sink."""
    keep_loops()
    put_varint(sink, length)
    start, whole = sink.position[0], length // 8 * 8
    for index in range(0, whole, 8):
        store_word(sink.data, start + index, load_word(data, index))
    for index in range(whole, length):
        sink.data[start + index] = data[index]
    sink.position[0] += length


class Reader(NamedTuple):
    """Bytes, and a position in an array of one so that compiled code can advance it."""

    data: Array
    position: Array


@compilable
def open_reader(data: Array) -> Reader:
    return Reader(data, np.zeros(1, np.int64))


@compilable
def remaining(reader: Reader) -> int:
    return len(reader.data) - item(reader.position, 0)


@compilable
def read_bytes(reader: Reader, count: int) -> Array:
    start = item(reader.position, 0)
    if count > len(reader.data) - start:
        raise CorruptDataError("the chunk is damaged: a field runs past the end of its section")
    reader.position[0] = start + count
    return reader.data[start : start + count]


def read_varint(reader: Reader, largest: int) -> int:
    """Read what `write_varint` wrote, in Python or in compilable code."""
    data, position = reader
    start = position.item()
    if start < len(data) and (byte := data.item(start)) < 0x80 and byte <= largest:
        position[0] = start + 1  # In Python, this short cut takes a third of the time.
        return int(byte)
    return _read_varint(reader, largest)


@compiled_form_of(read_varint)
def _read_varint(reader: Reader, largest: int) -> int:
    start = item(reader.position, 0)
    number = 0
    for place in range(min(_VARINT_BYTES, len(reader.data) - start)):
        byte = item(reader.data, start + place)
        number |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            reader.position[0] = start + place + 1
            if number <= largest:
                return number
            break
    raise CorruptDataError("the chunk is damaged: a field is out of range")


@compilable
def read_floats(reader: Reader, count: int) -> Array:
    return read_bytes(reader, 8 * count).copy().view(np.float64)


@compilable
def read_block(reader: Reader) -> Array:
    """A copy of the next block, followed by `BLOCK_SLACK` zero bytes."""
    return copy_span(reader.data, read_span(reader))


@compilable
def copy_span(data: Array, span: tuple[int, int]) -> Array:
    """Likewise for a block that `read_span` has found."""
    block = np.zeros(span[1] + BLOCK_SLACK, np.uint8)
    copy_cast(data[span[0] : span[0] + span[1]], block[: span[1]])
    return block


@compilable
def view_block(reader: Reader) -> Array:
    """Like `read_block`, but the slack may be any bytes, so that a copy is seldom needed."""
    mark = reader.position[0]
    length = len(read_bytes(reader, read_varint(reader, len(reader.data))))
    if remaining(reader) >= BLOCK_SLACK:
        return reader.data[reader.position[0] - length : reader.position[0] + BLOCK_SLACK]
    reader.position[0] = mark
    return read_block(reader)


@compilable
def read_span(reader: Reader) -> tuple[int, int]:
    """Skip a block, and return where its bytes start and how many they are."""
    length = len(read_bytes(reader, read_varint(reader, len(reader.data))))
    return item(reader.position, 0) - length, length


@compilable
def with_slack(data: Array, start: int, length: int) -> Array:
    """Return a span and a vector of any bytes after it, in place if `data` reaches so far."""
    if start + length + _SPAN_SLACK <= len(data):
        return data[start : start + length + _SPAN_SLACK]
    block = np.empty(length + _SPAN_SLACK, np.uint8)
    block[length:] = 0
    copy_cast(data[start : start + length], block[:length])
    return block


@stage
def take_varint(reader: Reader) -> int:
    """`read_varint` for kernels, which cannot raise, on a span `with_slack`.

    Beyond the span it gives 0 and stays there, so the caller checks the position once, at the end.
    """
    keep_loops()
    number = 0
    for place in range(_VARINT_BYTES):
        at = reader.position[0]
        byte = item(reader.data, at) if at < len(reader.data) - _SPAN_SLACK else 0
        reader.position[0] = min(at + 1, len(reader.data) - _SPAN_SLACK + 1)
        number |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            break
    return number


@stage
def take_span(reader: Reader) -> tuple[int, int]:
    """Likewise for `read_span`."""
    length, end = take_varint(reader), len(reader.data) - _SPAN_SLACK
    start = min(reader.position[0], end)
    is_inside = length <= end - reader.position[0]
    reader.position[0] = start + length if is_inside else end + 1
    return start, length if is_inside else 0
