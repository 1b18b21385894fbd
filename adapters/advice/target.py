"""Find the round bounds that bring some variables down to a size."""

import bisect
import math

import numpy as np

from .ladder import round_bounds
from .study import Study

Choice = dict[str, float | None]  # Bounds by path.


def meet_size(studies: list[Study], most_bytes: float) -> Choice:
    """The tightest bounds that fit, or else the loosest there are.

    Each is about the same share of its variable's range. A guess from the sizes known so far is
    tried on the samples, until a guess needs no size that is not known.
    """
    options = {
        study.variable.path: [bound for bound in round_bounds(study.spread) if study.loses(bound)]
        for study in studies
    }
    # Loosen one variable at a time, so that the total falls in small steps.
    steps = sorted(
        (bound / study.spread, study.variable.path, bound)
        for study in studies
        for bound in options[study.variable.path]
    )

    def after(count: int) -> Choice:
        return dict.fromkeys(options) | {path: bound for _, path, bound in steps[:count]}

    def fits(count: int) -> bool:
        choice = after(count)
        return sum(_guess(study, choice[study.variable.path]) for study in studies) <= most_bytes

    while True:
        choice = after(bisect.bisect_left(range(len(steps)), True, key=fits))
        untried = [
            (study, bound)
            for study in studies
            if (bound := choice[study.variable.path]) and bound not in study.sizes()
        ]
        if not untried:
            return choice
        for study, bound in untried:
            study.measure(bound)


def _guess(study: Study, bound: float | None) -> float:
    """Between the bounds tried, on logarithmic axes. Beyond them it is low, to have them tried."""
    sizes = {each: size for each, size in study.sizes().items() if each}
    lossless = study.sizes()[None]
    if bound is None:
        return lossless
    if bound in sizes:
        return min(sizes[bound], lossless)
    if not sizes or bound > max(sizes):
        return min([lossless, *sizes.values()]) * max(sizes, default=0.0) / bound
    tried = sorted(sizes)
    if bound < tried[0]:
        bits = math.log2(tried[0] / bound) * math.prod(study.variable.shape)
        return min(sizes[tried[0]] + bits / 8, lossless)
    logarithms = np.log(tried), np.log([sizes[each] for each in tried])
    return min(math.exp(np.interp(math.log(bound), *logarithms)), lossless)
