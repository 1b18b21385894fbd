"""Floats as extended integers: a key to predict, and raw bits below it (after Usevitch, 2007).

Seen as one fixed-point number, a float's significand sits higher or lower with its exponent.
The key is that number in units of the last place at one exponent, the knee, so that keys are
linear in the values and predict as well as the reals do. A smaller value has bits below that
unit. They are noise as long as the unit is finer than the prediction's error, and go raw. Above
the knee keys follow the bit patterns, which keeps a wide range within 32 bits.

Key 0 is zero, and key 1 any value below one unit, whose bits all go raw. A negative value has
the complement of its magnitude's key.
"""

from typing import NamedTuple

import numpy as np

from ..coders.bits import bytes_written, read_bits, start_bits, write_bits
from ..coders.stream import Reader, Writer, read_varint
from ..jit import Array, compilable, kernel
from ..lanes import bit_length
from ..sampling import rough_bits

_KEY_BITS = 30
_KNEE_DROPS = (0, 3, 6, 10, 16, 24, 40, 64, 128, 2048)  # Octaves below the sample's largest value.
_WORTH_A_LOWER_KNEE = 0.05  # Bits a value. Linear keys suit a fitted predictor better.
_HALF_WORD = 32


class Split(NamedTuple):
    knee: int  # A biased exponent, at least 1.
    dropped: int  # Low bits that no key holds.
    zeros: int  # How many of those are zero in every value.


@compilable
def mantissa_bits(itemsize: int) -> int:
    return 10 if itemsize == 2 else 23 if itemsize == 4 else 52


WHOLE_KEYS = Split(1, 0, 0)  # The keys hold every bit, in the order of the values.


def choose_split(bits: Array, missing: Array, corners: Array) -> Split:
    """The highest knee that costs nothing, judged on the cells at `corners`."""
    mantissa = mantissa_bits(bits.itemsize)
    any_bits, largest = map(int, _survey(bits, missing))
    zeros = min((any_bits & -any_bits).bit_length() - 1, mantissa) if any_bits else mantissa
    sample = bits.take(corners.reshape(-1))
    sample.flags.writeable = False
    top = int(_survey(sample, missing[:0])[1] or largest) >> mantissa

    best, least = WHOLE_KEYS, np.inf
    for drop in _KNEE_DROPS:
        knee = max(top - drop, 1)
        key_bits = mantissa + (max(largest >> mantissa, knee) - knee + 2).bit_length()
        split = Split(knee, max(zeros, key_bits - _KEY_BITS if bits.itemsize == 8 else 0), zeros)
        if not len(sample):
            return split
        keys, raw = to_keys(sample, missing[:0], split, np.int32)
        # The real predictor does about two bits better than the rough one.
        cost = rough_bits(keys.reshape(corners.shape) >> 2) + 8 * len(raw) / len(sample)
        if cost > least - _WORTH_A_LOWER_KNEE:
            break
        best, least = split, cost
    return best


@kernel
def _survey(bits: Array, missing: Array) -> tuple[np.uint64, np.uint64]:
    """The union of the magnitudes' bits, and the largest magnitude."""
    unsigned = np.uint64((1 << (8 * bits.itemsize - 1)) - 1)
    union = largest = np.uint64(0)
    for index in range(len(bits)):
        magnitude = np.uint64(0) if len(missing) and missing[index] else bits[index] & unsigned
        union |= magnitude
        largest = max(largest, magnitude)
    return union, largest


def to_keys(bits: Array, missing: Array, split: Split, key_type: type) -> tuple[Array, Array]:
    keys: Array = np.empty(len(bits), key_type)
    raw = np.empty(bits.nbytes + 16, np.uint8)
    return keys, raw[: _split(bits, missing, mantissa_bits(bits.itemsize), split, keys, raw)]


@kernel
def _split(
    bits: Array, missing: Array, mantissa: int, split: Split, keys: Array, raw: Array
) -> int:
    sign_place, writer = 8 * bits.itemsize - 1, start_bits()
    knee, dropped, zeros = split
    for index in range(len(bits)):
        pattern = 0 if len(missing) and missing[index] else np.int64(bits[index])
        magnitude = pattern & ((1 << sign_place) - 1)
        exponent = min(max(magnitude >> mantissa, 1), knee)
        shift = min(dropped + knee - exponent, 63)
        key = (magnitude - ((exponent - 1) << mantissa)) >> shift
        low, count = np.uint64(magnitude >> zeros), shift - zeros
        if key:
            key += 1
        elif magnitude:
            key, count = 1, sign_place - zeros
            if count > _HALF_WORD:
                writer = write_bits(raw, writer, low, _HALF_WORD)
                low, count = low >> np.uint64(_HALF_WORD), count - _HALF_WORD
        else:
            count = 0
        writer = write_bits(raw, writer, low, count)
        keys[index] = key ^ -(pattern >> sign_place & 1)
    return bytes_written(writer)


@compilable
def from_keys(keys: Array, raw: Array, missing: Array, split: Split, bits: Array) -> None:
    """`raw` needs 8 spare bytes at its end."""
    _join(keys, raw, missing, mantissa_bits(bits.itemsize), split, bits)


@kernel
def _join(
    keys: Array, raw: Array, missing: Array, mantissa: int, split: Split, bits: Array
) -> None:
    sign_place, position = 8 * bits.itemsize - 1, 0
    knee, dropped, zeros = split
    for index in range(len(bits)):
        signed = 0 if len(missing) and missing[index] else np.int64(keys[index])
        key = (signed ^ (signed >> 63)) - 1
        magnitude = 0
        if key > 0:
            below = min(max(mantissa - dropped + 1 - bit_length(key), 0), knee - 1)
            count = dropped + below - zeros
            magnitude = (key << (dropped + below)) + ((knee - 1 - below) << mantissa)
            magnitude |= np.int64(read_bits(raw, position, count)) << zeros
            position += count
        elif key == 0:
            count = min(sign_place - zeros, _HALF_WORD)
            magnitude = np.int64(read_bits(raw, position, count)) << zeros
            rest = read_bits(raw, position + count, sign_place - zeros - count)
            magnitude |= np.int64(rest) << (zeros + count)
            position += sign_place - zeros
        bits[index] = magnitude | (signed >> 63 << sign_place)


def write_split(writer: Writer, split: Split) -> None:
    writer.write_varint(split.knee - 1, split.dropped, split.zeros)


@compilable
def read_split(reader: Reader, itemsize: int) -> Split:
    knee = 1 + read_varint(reader, 2046)
    dropped = read_varint(reader, mantissa_bits(itemsize))
    return Split(knee, dropped, read_varint(reader, dropped))
