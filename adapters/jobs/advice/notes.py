"""Explain in sentences why each bound was chosen, and what would do better."""

from collections.abc import Iterator, Mapping

from ...datasets.reporting.effects import as_percent
from .bounds import RELATIVE, TrialBound, in_words
from .ladder import dries
from .result import Trial
from .study import Study
from .target import Choice

LEAST_SAVING = 0.15  # For less, a bound is not worth its error.

_WORTH_WRITING_ONCE = 0.1
# The residual method is slow and has to compile, so only a few large variables get a try.
_MOST_WRITTEN_ONCE, _FEWEST_BYTES_WRITTEN_ONCE = 3, 4_000_000


def notes_on(studies: Mapping[str, Study], wanted: Choice, choice: Choice) -> Iterator[str]:
    """Yield the notes on every variable.

    `wanted` holds the bounds of `choice`, and those that gave way to lossless.
    """
    for path, study in studies.items():
        if bound := wanted[path]:
            yield from _on_drying(study, bound)
            yield from _on_saving(study, bound, is_kept=bool(choice[path]))
        elif study.tail and not study.relative_rungs:
            for tightest in filter(dries, map(study.trial, study.rungs[:1])):
                yield f"{path} stays lossless: even a bound of {_harm(tightest)}."
    yield from _on_writing_once(studies, choice)


def _on_drying(study: Study, bound: TrialBound) -> Iterator[str]:
    path = study.variable.path
    if bound.setting == RELATIVE:
        harmful = [trial for trial in map(study.trial, study.rungs) if dries(trial)]
        if harmful and study.relative_rungs:
            size = study.trial(bound).stored_bytes
            rival = min(harmful, key=lambda trial: abs(trial.stored_bytes - size))
            yield (
                f"{path} has many small values, which a relative bound suits: an absolute bound "
                f"of {_harm(rival)}."
            )
    elif study.tail and dries(trial := study.trial(bound)):
        better = " Consider --rel-error with --abs-floor." * bool(study.relative_rungs)
        yield f"{path}: the bound of {_harm(trial)}.{better}"


def _harm(trial: Trial) -> str:
    return (
        f"{in_words(trial.bound)} zeroes {as_percent(trial.zeroed_share)} of its non-zero cells "
        f"and changes its mean by {as_percent(trial.mean_change, signed=True)}"
    )


def _on_saving(study: Study, bound: TrialBound, is_kept: bool) -> Iterator[str]:
    if (saving := study.saving(bound)) < LEAST_SAVING:
        amount = f"only {int(100 * saving)}%" if saving >= 0.01 else "next to nothing"
        outcome = "consider lossless" if is_kept else "lossless is recommended"
        yield (
            f"{study.variable.path}: a bound of {in_words(bound.keywords)} saves {amount}, so "
            f"{outcome}."
        )


def _on_writing_once(studies: Mapping[str, Study], choice: Choice) -> Iterator[str]:
    large = [
        (study, bound)
        for path, study in studies.items()
        if (bound := choice[path])
        and study.variable.nbytes >= _FEWEST_BYTES_WRITTEN_ONCE
        and study.could_write_once(bound)
    ]
    large.sort(key=lambda pair: -pair[0].sizes()[pair[1]])
    try:
        savings = {
            study.variable.path: study.write_once_saving(bound)
            for study, bound in large[:_MOST_WRITTEN_ONCE]
        }
    except ImportError:  # Only Numba runs that method.
        return
    gains = [
        f"{each:.0%} of {path}" for path, each in savings.items() if each >= _WORTH_WRITING_ONCE
    ]
    if gains:
        yield (
            f"--write-once (write_once=True) would save about {' and '.join(gains)}. It is slower, "
            "and no chunk can then be rewritten in part."
        )
