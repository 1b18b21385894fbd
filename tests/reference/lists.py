"""Lists of int64, and the patches that are made of them."""

from .binary_coder import BinaryCoder
from .branches import took
from .notation import signed


class Bits:
    """Bytes as a string of bits, lowest first."""

    def __init__(self, data):
        self.data = data
        self.position = 0

    def take(self, count):
        first, shift = divmod(self.position, 8)
        self.position += count
        return int.from_bytes(self.data[first : first + 9], "little") >> shift & (1 << count) - 1


def read_list(reader):
    count = reader.varint()
    if count == 0:
        return []
    decide = BinaryCoder(reader.block()).decide
    raw = Bits(reader.block()).take
    numbers, length, negative = [], 0, False
    for _ in range(count):
        length = next_length(decide, length)
        if length == 0:
            numbers.append(0)
            continue
        took("list: raw bits in two parts", length > 34)
        took("list: 64 bits", length == 64)
        negative = decide("sign", negative)
        size = 1 if length == 1 else 2 + decide("second", length)
        while size.bit_length() < length:
            bits = min(length - size.bit_length(), 32)
            size = size << bits | raw(bits)
        numbers.append(signed(-size if negative else size, 64))
    return numbers


def next_length(decide, length):
    group = min(length, 4)
    if decide("same", group):
        return length
    longer = decide("longer", group)
    steps = 0
    while length != (64 if longer else 0):
        length += 1 if longer else -1
        if decide("arrived", group, longer, min(steps, 3)):
            break
        steps += 1
    return length


def read_patches(reader):
    gaps = read_list(reader)
    return list(zip(gaps, read_list(reader), strict=True)) if gaps else []


def apply_patches(cells, patches, owner):
    place = -1
    for gap, change in patches:
        took(f"patches: {owner}")
        place += gap + 1
        cells[place] = (int(cells[place]) + change) % 256**cells.itemsize
