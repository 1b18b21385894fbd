"""Find the round bounds that bring some variables down to a size."""

import bisect
import math

import numpy as np

from .bounds import ABSOLUTE, RELATIVE, TrialBound
from .ladder import SUGGESTED_RELATIVE, SUGGESTED_SHARE, round_numbers
from .study import Study

Choice = dict[str, TrialBound | None]  # By path.

# A target is sought between these shares of the range, or these relative bounds.
_TIGHTEST_SHARE, _LOOSEST_SHARE = 1e-8, 0.1
_TIGHTEST_RELATIVE, _LOOSEST_RELATIVE = 1e-7, 0.25


def meet_size(studies: list[Study], most_bytes: float) -> Choice:
    """Return the tightest bounds that fit, or else the loosest there are.

    Fields like rain get relative bounds, unless only absolute ones can fit.
    """
    if any(study.relative_rungs for study in studies):
        choice = _search(studies, most_bytes, relative=True)
        if _total(studies, choice) <= most_bytes:
            return choice
    return _search(studies, most_bytes, relative=False)


def _search(studies: list[Study], most_bytes: float, relative: bool) -> Choice:
    """Return the tightest bounds that fit, each about the same share of its variable's range.

    A guess from the sizes known so far is tried on the samples, until a guess needs no size that is
    not known.
    """
    # Loosen one variable at a time, so that the total falls in small steps.
    steps = sorted(
        (share, study.variable.path, bound)
        for study in studies
        for share, bound in _options(study, relative)
        if study.loses(bound)
    )
    lossless: Choice = {study.variable.path: None for study in studies}

    def after(count: int) -> Choice:
        return lossless | {path: bound for _share, path, bound in steps[:count]}

    def fits(count: int) -> bool:
        return _total(studies, after(count)) <= most_bytes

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


def _options(study: Study, relative: bool) -> list[tuple[float, TrialBound]]:
    """Return the bounds to choose from, each after the share of the range that it counts as."""
    if relative and study.relative_rungs:
        floor, weight = study.relative_rungs[0].floor, SUGGESTED_SHARE / SUGGESTED_RELATIVE
        bounds = round_numbers(_TIGHTEST_RELATIVE, _LOOSEST_RELATIVE)
        return [(each * weight, TrialBound(RELATIVE, each, floor)) for each in bounds]
    bounds = round_numbers(study.spread * _TIGHTEST_SHARE, study.spread * _LOOSEST_SHARE)
    return [(each / study.spread, TrialBound(ABSOLUTE, each)) for each in bounds]


def _total(studies: list[Study], choice: Choice) -> float:
    return sum(_guess(study, choice[study.variable.path]) for study in studies)


def _guess(study: Study, bound: TrialBound | None) -> float:
    """Estimate the size under a bound, between those tried and on logarithmic axes.

    Beyond them the estimate is low, so that such a bound gets tried.
    """
    known = study.sizes()
    lossless = known[None]
    if bound is None or bound in known:
        return min(known[bound], lossless)
    sizes = {
        each.value: size for each, size in known.items() if each and each.setting == bound.setting
    }
    value: float = bound.value
    if not sizes or value > max(sizes):
        return float(min([lossless, *sizes.values()]) * max(sizes, default=0.0) / value)
    tried = sorted(sizes)
    if value < tried[0]:
        bits = math.log2(tried[0] / value) * math.prod(study.variable.shape)
        return min(sizes[tried[0]] + bits / 8, lossless)
    logarithms = np.log(tried), np.log([sizes[each] for each in tried])
    return min(math.exp(np.interp(math.log(value), *logarithms)), lossless)
