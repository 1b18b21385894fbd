"""Varints, blocks, checksums and integers that wrap."""

import struct

import numpy as np

CASTAGNOLI = 0x82F63B78  # The polynomial of CRC-32C, with its bits reversed.


def require(condition, rule):
    if not condition:
        raise ValueError(f"The format requires that {rule}.")


def checksum(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (CASTAGNOLI if crc & 1 else 0)
    return (crc ^ 0xFFFFFFFF).to_bytes(4, "little")


def clamp(value, low, high):
    return np.minimum(np.maximum(value, low), high)


def signed(number, bits):
    """The Python integer that `number` wraps to."""
    half = 1 << bits - 1
    return (number + half) % (2 * half) - half


class Reader:
    def __init__(self, data):
        self.data = data
        self.position = 0

    def take(self, count):
        start, self.position = self.position, self.position + count
        require(self.position <= len(self.data), "no part runs past the end")
        return self.data[start : self.position]

    def varint(self):
        number = 0
        for place in range(9):
            (byte,) = self.take(1)
            number |= (byte & 127) << 7 * place
            if byte < 128:
                break
        require(byte < 128, "a varint has up to nine bytes")
        return number

    def varints(self, count):
        return [self.varint() for _ in range(count)]

    def choice(self, names):
        """The name that the next varint picks."""
        number = self.varint()
        require(number < len(names), f"a varint picks one of {names}")
        return names[number]

    def block(self):
        return self.take(self.varint())

    def float64(self):
        return struct.unpack("<d", self.take(8))[0]

    def cells(self, count, dtype):
        """Bit patterns, as unsigned integers of the width of `dtype`."""
        return np.frombuffer(self.take(count * dtype.itemsize), f"<u{dtype.itemsize}")

    def finish(self):
        require(self.position == len(self.data), "nothing is left over")
