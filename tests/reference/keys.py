"""Keys: int64, made of one or two fields."""

import numpy as np

from .branches import took
from .fields import read_field
from .lists import read_list


def read_keys(reader, missing):
    def field():
        return read_field(reader, missing).astype(np.int64)

    form = reader.choice(["plain", "ranks", "strided", "two fields"])
    took(f"keys: {form}")
    if form == "plain":
        return field()
    if form == "ranks":
        levels = read_levels(reader)
        return levels[np.where(missing.ravel(), 0, field())]
    base, stride = read_list(reader)
    low = field()
    high = field() if form == "two fields" else 0
    return base + ((high << 32) + low) * stride


def read_levels(reader):
    form = reader.choice(["totals", "totals of totals", "runs", "bits"])
    took(f"levels: {form}")
    numbers = np.array(read_list(reader), np.int64)
    if form == "totals":
        return numbers.cumsum()
    if form == "totals of totals":
        return numbers.cumsum().cumsum()
    first, lengths = numbers[0], numbers[1:]
    if form == "runs":
        ends = lengths.cumsum()
        runs = map(np.arange, (ends - lengths)[::2], ends[::2])
        return first + np.concatenate(list(runs))
    bits = np.unpackbits(np.frombuffer(reader.block(), np.uint8), bitorder="little")
    return first + np.flatnonzero(bits)
