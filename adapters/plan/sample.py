"""Read one sample of each lossy variable, from which all that depends on its values is judged."""

import itertools
import math
import operator
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sciencecodec import Settings
from sciencecodec.interface import (
    ValueRange,
    is_usual_sentinel,
    outer_values,
    plan_tiles,
    range_of,
    valid_values,
)

from ..datasets.chunking import plan_chunks
from ..datasets.model import Region, Variable, part_of
from ..datasets.regions import grid_shape, shape_of, whole_region
from ..datasets.sampling import spread_chunks, thin_at_random
from ..writing.executor import Work, results_of

# So many blocks are read, and then more for as long as they show no two values.
_ROUNDS = 4, 16, 64
_BLOCK_VALUES, _MOST_BLOCK_VALUES = 1 << 18, 1 << 22
_VALUES_KEPT, _BOX_VALUES = 1 << 13, 1 << 16  # Of each block.
_TIME = re.compile(r"(?i).*(time|step|lead|record|date).*|t|hours?|days?|months?|years?")


class Sample(NamedTuple):
    """What some blocks of a variable hold, in stored units."""

    values: Any  # Valid ones, in order, with no sentinels.
    range: ValueRange
    box: Any  # Neighbouring cells, on which to try the codec.
    is_whole: bool  # Every cell was read.
    accumulates: bool | None  # It moves only one way along time. `None` if no change was seen.


class _Piece(NamedTuple):
    """What one block holds."""

    values: Any
    outer: Any
    box: Any
    changes: frozenset[tuple[int, bool]]  # Each axis of time, with whether values rise or fall.


def take_samples(
    variables: Sequence[Variable], settings: Mapping[str, Settings], rounds: Sequence[int] = _ROUNDS
) -> dict[str, Sample]:
    """Return a sample of each variable by path. The `settings` say which values are valid."""
    blocks = {each.path: _block_shape(each) for each in variables}
    regions = {each.path: spread_chunks(each.shape, blocks[each.path]) for each in variables}
    pieces: dict[str, list[_Piece]] = {each.path: [] for each in variables}
    samples, waiting = {}, list(variables)
    for count in rounds:
        works = []
        for variable in waiting:
            look = partial(_look_at, settings[variable.path], _time_axes(variable))
            more = count - len(pieces[variable.path])
            for region in itertools.islice(regions[variable.path], more):
                works.append(Work(part_of(variable, region), shape_of(region), look))
        for work, (piece,) in zip(works, results_of(works, operator.add, []), strict=True):
            pieces[work.variable.path].append(piece)
        for each in waiting:
            is_whole = count >= math.prod(grid_shape(each.shape, blocks[each.path]))
            samples[each.path] = _summary(pieces[each.path], is_whole)
        waiting = [each for each in waiting if _says_nothing(samples[each.path])]
    return samples


def _says_nothing(sample: Sample) -> bool:
    return not sample.is_whole and sample.range.low == sample.range.high


def _time_axes(variable: Variable) -> tuple[int, ...]:
    return tuple(axis for axis, dim in enumerate(variable.dims) if _TIME.fullmatch(dim))


def _block_shape(variable: Variable) -> tuple[int, ...]:
    """Return a shape that the source reads cheaply, and that has two steps or more."""
    shape = tuple(max(size, 1) for size in variable.shape)
    block = plan_tiles(shape, _BLOCK_VALUES)
    if variable.source_chunks and math.prod(variable.source_chunks) > _BLOCK_VALUES // 16:
        block = plan_tiles(tuple(map(min, variable.source_chunks, shape)), _MOST_BLOCK_VALUES)
    times = _time_axes(variable)
    return tuple(max(size, 2) if axis in times else size for axis, size in enumerate(block))


def _look_at(
    settings: Settings, times: tuple[int, ...], _region: Region, block: Any
) -> list[_Piece]:
    valid, changes = valid_values(block, settings), set()
    if times and block.dtype.kind != "c":
        is_missing = is_usual_sentinel(block) | np.isin(block, _fills_as(block.dtype, settings))
        for axis in times:
            steps, missing = np.moveaxis(block, axis, 0), np.moveaxis(is_missing, axis, 0)
            counted = ~(missing[1:] | missing[:-1])
            for rises, differs in ((True, np.greater), (False, np.less)):
                if (differs(steps[1:], steps[:-1]) & counted).any():
                    changes.add((axis, rises))
    values, outer = np.array(thin_at_random(valid, _VALUES_KEPT)), outer_values(valid)
    box = np.array(
        block[whole_region(plan_tiles(block.shape, _BOX_VALUES if outer[1:].size else 1))]
    )
    return [_Piece(values, outer, box, frozenset(changes))]


def _fills_as(dtype: np.dtype[Any], settings: Settings) -> Any:
    with np.errstate(all="ignore"):
        return np.array(settings.fill_value or (), dtype if dtype.kind == "f" else None)


def _summary(pieces: list[_Piece], is_whole: bool) -> Sample:
    found = range_of(piece.outer for piece in pieces)
    values = np.sort(np.concatenate([piece.values for piece in pieces]))
    # One far value may be real. It is a sentinel if it is a usual one, or occurs again and again.
    far = np.array(found.sentinels, values.dtype)
    counts = np.searchsorted(values, far, "right") - np.searchsorted(values, far)
    found = found._replace(sentinels=tuple(far[(counts > 1) | is_usual_sentinel(far)].tolist()))
    values = values[(values >= found.low) & (values <= found.high)]
    changes = frozenset().union(*(piece.changes for piece in pieces))
    accumulates = any((axis, not rises) not in changes for axis, rises in changes)
    box = max(pieces, key=lambda piece: (len(piece.outer), len(piece.values))).box
    return Sample(values, found, box, is_whole, accumulates if changes else None)


def find_ranges(
    variables: Sequence[Variable], settings: Mapping[str, Settings]
) -> dict[str, ValueRange]:
    """Read whole variables, and return by path the range of each one's valid values."""
    works = [
        Work(each, plan_chunks(each).blocks, partial(_outer, settings[each.path]))
        for each in variables
    ]
    found = results_of(works, lambda a, b: [outer_values(np.concatenate(a + b))], [])
    return {each.path: range_of(parts) for each, parts in zip(variables, found, strict=True)}


def _outer(settings: Settings, _region: Region, block: Any) -> list[Any]:
    return [outer_values(valid_values(block, settings))]
