"""Numbers in runs of sixteen, and the Huffman-coded bytes that hold them."""

import itertools

import numpy as np

from .branches import took
from .lists import Bits
from .notation import Reader, require


def unfold(number):
    return number // 2 if number % 2 == 0 else -(number + 1) // 2


def read_code(bits):
    """Returns the bytes by their codes' lengths and values."""
    lengths = []
    while (filled := sum(2.0**-length for length in lengths if length < 12)) < 1:
        byte = len(lengths)
        west = lengths[byte - 1] if byte % 16 else 0
        north = lengths[byte - 16] if byte >= 16 else 0
        corner = lengths[byte - 17] if west and north else 0
        zeros = next(count for count in range(64) if bits.take(1))
        lengths.append(min(max(west + north - corner, 1), 12) + unfold(zeros))
    require(filled == 1 and len(lengths) <= 256, "a code is whole")
    took("huffman: codes of 11 bits", 11 in lengths)
    codes, code = {}, 0
    for length in range(1, 12):
        for byte in (byte for byte, own in enumerate(lengths) if own == length):
            codes[length, code] = byte
            code += 1
        code *= 2
    return codes


def next_byte(bits, codes):
    length = code = 0
    while (length, code) not in codes:
        length, code = length + 1, 2 * code + bits.take(1)
    return codes[length, code]


def read_coded_bytes(reader, count):
    if count == 0:
        return b""
    if (first := reader.varint()) == 0:
        took("huffman: bytes as they are")
        require(len(block := reader.block()) == count, "a block holds the bytes")
        return block
    took("huffman: coded")
    sizes, bits = [first, *reader.varints(5)], Bits(reader.block())
    codes, rounds = read_code(bits), -(-count // 30)
    found = np.empty((rounds, 6, 5), np.uint8)
    for string, size in enumerate(sizes):
        end = bits.position + size
        found[:, string].flat = [next_byte(bits, codes) for _ in range(5 * rounds)]
        require(bits.position == end, "a string has its length")
    return found.tobytes()[:count]


def read_streams(reader, levels):
    kinds = [min(level, 4) for level in levels]
    sizes = {kind: kinds.count(kind) * (4 if kind < 3 else 8) for kind in range(1, 5)}
    return {kind: Bits(read_coded_bytes(reader, size)) for kind, size in sizes.items()}


def join_runs(levels, streams, escapes, raw, width):
    words = np.frombuffer(raw, f"<u{width // 8}")
    strings = [Bits(words[lane::16].tobytes()) for lane in range(16)]
    escapes, numbers = iter(escapes), []
    for level in levels:
        require(level <= width, "a level is at most the width")
        took(f"tuples: level {min(level, 5)} in {width} bits")
        for string in strings:
            number = streams[min(level, 4)].take(2 if level < 3 else 4) if level else 0
            if level == 2 and number == 3:
                number = (number + next(escapes)) % 2**width
            if level > 4:
                number = number << level - 4 | string.take(level - 4)
            numbers.append(number)
    require(next(escapes, None) is None, "every escape is taken")
    require(len(words) == 16 * -(-strings[0].position // width), "no raw words are spare")
    return numbers


def read_plain_series(reader, count):
    if count == 0:
        return []
    varints = Reader(read_coded_bytes(reader, count + reader.varint()))
    numbers = varints.varints(count)
    varints.finish()
    return numbers


def read_series(reader, count, width, owner):
    took(f"series: {owner}, {'plain' if count < 192 else 'in runs'}", count > 0)
    if count < 192:
        return read_plain_series(reader, count)
    levels = list(read_coded_bytes(reader, -(-count // 16)))
    streams = read_streams(reader, levels)
    escapes = read_plain_series(reader, reader.varint())
    raw = reader.block()
    took("series: escapes of its own", bool(escapes))
    took("series: raw words", bool(raw))
    return list(itertools.islice(join_runs(levels, streams, escapes, raw, width), count))


def read_tuples(block, raw, count, width):
    reader, levels = Reader(block), []
    distance = reader.varint()
    for run, change in enumerate(read_series(reader, -(-count // 16), width, "levels")):
        levels.append(
            (unfold(change) + (levels[run - distance] if 0 < distance <= run else 0)) % 256
        )
    streams = read_streams(reader, levels)
    escapes = read_series(reader, reader.varint(), width, "escapes")
    reader.finish()
    return join_runs(levels, streams, escapes, raw, width)
