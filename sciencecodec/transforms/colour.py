"""Reversible colour transforms, as a table of lifting steps (Starosolski, 2014).

Channels are red, green and blue, and any further ones are left alone; RDgDb takes every band. A
modular form, whose name starts with "m", wraps each result so that it needs no more bits.
"""

from typing import NamedTuple

import numpy as np

from ..coders.stream import Reader, Writer, read_varint
from ..errors import CorruptDataError
from ..jit import Array
from ..settings import COLOR_TRANSFORMS
from . import denoising


class Step(NamedTuple):
    """`channel = sign * channel + (bias + the sum of weight * source >> shift)`."""

    channel: int
    sign: int
    sources: tuple[int, ...]
    weight: int
    shift: int = 0  # A step that shifts makes a luma, and the others make differences.
    bias: int = 0


_R, _G, _B = range(3)
_DG, _DB, _L = Step(_G, -1, (_R,), 1), Step(_B, -1, (_G,), 1), Step(_R, 1, (_G,), -1, 1, 1)
_A2 = Step(_R, 1, (_G,), -1), Step(_B, 1, (_G,), -1)
_STEPS = {
    "none": (),
    "rct": (*_A2, Step(_G, 1, (_R, _B), 1, 2)),
    "ycocg-r": (
        *(Step(_R, 1, (_B,), -1), Step(_B, 1, (_R,), 1, 1)),
        *(Step(_G, 1, (_B,), -1), Step(_B, 1, (_G,), 1, 1)),
    ),
    "a2": _A2,
    "ldgeb": (_DG, _L, Step(_B, 1, (_R,), -1)),
    "ldgdb": (_DB, _DG, _L),
}
_NAMES = COLOR_TRANSFORMS[1:]  # A plan is stored as its place here.
_PATCH_SIDE, _PATCHES = 11, 100  # The paper's estimator: 10,000 pixels in 100 clusters.


class Plan(NamedTuple):
    name: str
    filters: list[int]  # For each source of each step, or empty for plain lifting.


NO_PLAN = Plan("none", [])


def fewest_channels(name: str | None) -> int:
    return 1 if name in (None, "auto", "none", "rdgdb", "mrdgdb") else 3


def _steps(name: str, channels: int) -> tuple[Step, ...]:
    if name.endswith("rdgdb"):
        return tuple(Step(band, -1, (band - 1,), 1) for band in range(channels - 1, 0, -1))
    return _STEPS[name.removeprefix("m")]


def transform(channels: Array, plan: Plan, depth: int, inverse: bool = False) -> None:
    """In place, on int32 `channels[channel, image, row, column]` of `depth` bits."""
    numbers, work = iter(plan.filters), []
    for step in _steps(plan.name, len(channels)):
        work.append((step, [next(numbers, denoising.NONE) for _ in step.sources]))
    for step, filters in reversed(work) if inverse else work:
        first, *others = map(denoising.denoise, (channels[each] for each in step.sources), filters)
        target, change = channels[step.channel], sum(others, first)
        if step.shift:
            change = (change if step.weight > 0 else step.bias - change) >> step.shift
        if step.sign < 0:
            np.subtract(change, target, out=target)
        elif (step.shift > 0 or step.weight > 0) != inverse:
            target += change
        else:
            target -= change
        if plan.name.startswith("m"):
            middle = 0 if inverse or step.shift else 1 << depth >> 1
            target[...] = (target + middle & (1 << depth) - 1) - middle


def choose_plan(channels: Array, depth: int, name: str | None, rdls: bool) -> Plan:
    """By the entropy of the MED predictor's errors in a sample."""
    names = [name] if name and name != "auto" else ["rdgdb", *_STEPS]
    names = [each for each in names if fewest_channels(each) <= len(channels)]
    if len(channels) == 1 or names in ([], ["none"]):
        return NO_PLAN
    if len(names) == 1 and not rdls:
        return Plan(names[0], [])
    sample = denoising.sample_patches(channels, _PATCH_SIDE, _PATCHES)

    def cost(plan: Plan, bands: slice = slice(None)) -> float:
        transform(trial := sample[bands].copy(), plan, depth)
        return sum(denoising.estimate_bits(channel, True) for channel in trial)

    def with_filters(name: str) -> Plan:
        steps = _steps(name, len(channels))
        if not name.endswith("rdgdb"):
            slots = sum(len(step.sources) for step in steps)
            return Plan(name, denoising.choose_filters(slots, lambda each: cost(Plan(name, each))))
        # Each step reads only its own two bands.
        pairs = (slice(step.channel - 1, step.channel + 1) for step in steps)
        filters = range(denoising.FILTERS)
        return Plan(name, [min(filters, key=lambda n: cost(Plan(name, [n]), at)) for at in pairs])

    return min((with_filters(each) if rdls else Plan(each, []) for each in names), key=cost)


def write_plan(writer: Writer, plan: Plan) -> None:
    writer.write_varint(_NAMES.index(plan.name), len(plan.filters), *plan.filters)


def read_plan(reader: Reader, channels: int) -> Plan:
    name = _NAMES[read_varint(reader, len(_NAMES) - 1)]
    if channels < fewest_channels(name):
        raise CorruptDataError("the chunk is damaged: its colour transform lacks channels")
    count = read_varint(reader, max(channels, 4))
    return Plan(name, [read_varint(reader, denoising.FILTERS - 1) for _ in range(count)])
