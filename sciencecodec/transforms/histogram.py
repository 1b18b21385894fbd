"""Histogram packing: replace each key by its rank among those that occur (Starosolski, 2005).

A predictor cannot know that most levels are unused, and would spend bits on ruling them out.
"""

from collections.abc import Callable

import numpy as np

from ..coders.numbers import read_numbers, write_numbers
from ..coders.stream import Reader, Writer, read_block, read_varint
from ..errors import CorruptDataError
from ..jit import Array, compilable, kernel
from ..jit.lanes import keep_loops
from ..sampling import rough_bits

_FEWEST_REPEATS = 2
_MOST_LEVELS = {"fast": 1 << 12, "default": 1 << 17, "max": 1 << 17}
_MOST_DISTINCT = 0.7  # As a share of the cells.
_LEAST_GAIN = 0.05  # Bits a value, and as much again for every three of the rough estimate.
_SPARSEST_BITS = 64  # With more levels unused for each one in use, only a table is tried.
_TABLE, _RUNS, _BIT_ARRAY = 0, 2, 3  # A table has two forms.
SCATTER = np.uint64(0x9E3779B97F4A7C15)  # A multiplier for hashing.


@kernel
def looks_sparse(sample: Array) -> bool:
    """Whether a sorted sample repeats its keys more often than it has keys that are adjacent."""
    keep_loops()
    distinct, repeated, adjacent, last_gap = 1, 0, 0, 1
    for index in range(1, len(sample)):
        gap = abs(np.int64(sample[index]) - sample[index - 1])
        distinct += gap != 0
        repeated += (gap == 0) & (last_gap != 0)
        adjacent += gap == 1
        last_gap = gap
    return repeated >= max(_FEWEST_REPEATS, distinct // 400) and adjacent < 0.7 * (repeated - 1)


def pack_if(
    wanted: bool | None,
    keys: Callable[[], Array],
    sample: Array,
    missing: Array,
    corners: Callable[[], Array],
    effort: str,
) -> tuple[Array, Array] | None:
    """The levels and ranks if they are `wanted`, or with `None` if few levels occur and it pays."""
    if not (looks_sparse(sample) if wanted is None else wanted):
        return None
    return pack(keys(), missing, corners(), None if wanted else _MOST_LEVELS[effort])


def pack(
    keys: Array, missing: Array, corners: Array, most_levels: int | None = None
) -> tuple[Array, Array] | None:
    """The levels and each key's int32 rank. With a limit, only if that saves bits at `corners`."""
    most = min(int(_MOST_DISTINCT * len(keys)), most_levels) if most_levels else len(keys)
    ranks, found = np.empty(len(keys), np.int32), np.empty(most, np.int64)
    count, room = -1, 1 << 9
    while count < 0 and (room == 1 << 9 or room < most):
        room *= 8
        table = np.zeros(4 * min(room, 1 << most.bit_length()), np.int32)
        count = _number_keys(keys, missing, table, found[:room], ranks)
    if count <= 0:
        return None
    order = found[:count].argsort()
    levels, rank_of = found[order], np.empty(count, np.int32)
    rank_of[order] = np.arange(count)
    if most_levels:
        before, after = rough_bits(keys.take(corners)), rough_bits(rank_of[ranks.take(corners)])
        cells = len(keys) - np.count_nonzero(missing)
        least = _LEAST_GAIN * (min(after, 1) + after / 3)
        if not before - after - _level_changes(levels)[2] / cells > least:
            return None
    _look_up(rank_of, ranks, ranks)
    return levels, ranks


@kernel
def _number_keys(keys: Array, missing: Array, table: Array, found: Array, numbers: Array) -> int:
    """Number the distinct keys as they appear. Returns their count, or -1 if `found` fills up."""
    count, last_slot = 0, np.uint64(len(table) - 1)
    for index in range(len(keys)):
        number = 1
        if not (len(missing) and missing[index]):
            key = np.int64(keys[index])
            mixed = np.uint64(key ^ key >> 32) * SCATTER
            slot = mixed >> np.uint64(32) & last_slot
            number = table[slot]
            while number and found[np.uint64(number - 1)] != key:
                slot = (slot + np.uint64(1)) & last_slot
                number = table[slot]
            if not number:
                if count == len(found):
                    return -1
                found[count] = key
                count += 1
                table[slot] = number = count
        numbers[index] = number - 1
    return count


@kernel
def _look_up(table: Array, places: Array, result: Array) -> None:
    last = np.uint64(len(table) - 1)
    for index in range(len(places)):
        result[index] = table[min(np.uint64(places[index]), last)]


def _level_changes(levels: Array) -> tuple[int, Array, float]:
    """The levels differenced once or twice, whichever is smaller, and a guess at their bits."""
    once, twice = levels.copy(), levels.copy()
    once[1:] = twice[1:] = levels[1:] - levels[:-1]
    twice[1:] -= once[:-1]
    costs = [float(np.log2(np.abs(changes / 1) + 1).sum()) for changes in (once, twice)]
    order = int(costs[1] + len(levels) / 2 < costs[0])
    return order, (once, twice)[order], costs[order] + 2 * len(levels)


def write_levels(writer: Writer, levels: Array) -> None:
    """As the smallest of a table of differences, a bit array, and the lengths of its runs."""
    order, changes, _ = _level_changes(levels)
    trials = [_written_as(_TABLE + order, changes)]
    if (span := int(levels[-1]) - int(levels[0]) + 1) <= _SPARSEST_BITS * len(levels):
        used = np.zeros(span, np.bool_)
        used[levels - levels[0]] = True
        edges = np.flatnonzero(np.diff(used, prepend=False, append=False))
        trials.append(_written_as(_RUNS, np.append(levels[0], np.diff(edges))))
        trials.append(_written_as(_BIT_ARRAY, levels[:1]))
        trials[-1].write_block(np.packbits(used, bitorder="little"))
    writer.extend(min(trials, key=lambda trial: trial.nbytes))


def _written_as(form: int, numbers: Array) -> Writer:
    writer = Writer()
    writer.write_varint(form)
    write_numbers(writer, numbers)
    return writer


@compilable
def read_levels(reader: Reader, most: int) -> Array:
    form = read_varint(reader, _BIT_ARRAY)
    numbers = read_numbers(reader, 2 * most)
    if form < _RUNS:
        levels = numbers.cumsum() if form == _TABLE else numbers.cumsum().cumsum()
    else:
        levels = np.empty(most, np.int64)
        flags = read_block(reader) if form == _BIT_ARRAY else np.empty(0, np.uint8)
        levels = levels[: _list_levels(numbers, flags, levels)]
    if not len(levels):
        raise CorruptDataError("the chunk is damaged: its histogram is empty")
    return levels


@kernel
def _list_levels(numbers: Array, flags: Array, levels: Array) -> int:
    """From the first level, then either flags or the runs that are used and unused in turn."""
    keep_loops()
    count, level = 0, numbers[0] if len(numbers) else 0
    for place in range(8 * len(flags)):
        if count < len(levels) and flags[place >> 3] >> (place & 7) & 1:
            levels[count] = level + place
            count += 1
    for run in range(1, len(numbers)):
        for place in range(min(numbers[run], len(levels) - count) if run & 1 else 0):
            levels[count] = level + place
            count += 1
        level += numbers[run]
    return count


@compilable
def unpack(levels: Array, ranks: Array, keys: Array) -> None:
    """A rank out of range, as a missing cell may have, gives the last level."""
    _look_up(levels, ranks, keys)
