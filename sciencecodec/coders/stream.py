"""Byte streams: varints, floats and blocks that carry their length."""

import struct
from typing import NamedTuple

import numpy as np

from ..errors import CorruptDataError
from ..jit import Array, compilable

_VARINT_BYTES = 9  # 63 bits, so that a varint always fits an int64.
BLOCK_SLACK = 32  # Zero bytes after a block, which let a kernel load whole words near its end.


class Writer:
    """Collects the pieces of a stream, and copies them once."""

    def __init__(self) -> None:
        self._pieces: list[bytes | memoryview] = []
        self.nbytes = 0

    def write_bytes(self, data: bytes | Array) -> None:
        piece = data if isinstance(data, bytes) else data.reshape(-1).view(np.uint8).data
        self._pieces.append(piece)
        self.nbytes += len(piece)

    def write_varint(self, *numbers: int) -> None:
        """Seven bits a byte, low bits first; the top bit says that more follow."""
        data = bytearray()
        for number in map(int, numbers):
            while number >= 0x80:
                data.append(number & 0x7F | 0x80)
                number >>= 7
            data.append(number)
        self.write_bytes(bytes(data))

    def write_floats(self, *numbers: float) -> None:
        self.write_bytes(struct.pack(f"<{len(numbers)}d", *numbers))

    def write_block(self, data: Array) -> None:
        self.write_varint(data.nbytes)
        self.write_bytes(data)

    def extend(self, other: "Writer") -> None:
        self._pieces += other._pieces
        self.nbytes += other.nbytes

    def getvalue(self) -> bytes:
        return b"".join(self._pieces)


class Reader(NamedTuple):
    """Bytes, and a position in an array of one so that compiled code can advance it."""

    data: Array
    position: Array


@compilable
def open_reader(data: Array) -> Reader:
    return Reader(data, np.zeros(1, np.int64))


@compilable
def remaining(reader: Reader) -> int:
    return len(reader.data) - int(reader.position[0])


@compilable
def read_bytes(reader: Reader, count: int) -> Array:
    start = int(reader.position[0])
    if count > len(reader.data) - start:
        raise CorruptDataError("the chunk is damaged: a field runs past the end of its section")
    reader.position[0] = start + count
    return reader.data[start : start + count]


@compilable
def read_varint(reader: Reader, largest: int) -> int:
    start = int(reader.position[0])
    number = 0
    for place in range(min(_VARINT_BYTES, len(reader.data) - start)):
        byte = int(np.int64(reader.data[start + place]))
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
    data = read_bytes(reader, read_varint(reader, len(reader.data)))
    return np.concatenate((data, np.zeros(BLOCK_SLACK, np.uint8)))
