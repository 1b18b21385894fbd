"""Study every variable, and choose a bound for each."""

from collections.abc import Callable
from typing import Any

from ...datasets.chunking import Sizes
from ...datasets.model import Tree, variables_of
from ...datasets.progress import progress_bar
from ...datasets.roles import measurements
from ...plan.harm import NO_BOUND
from ...plan.requests import WriteOptions, make_request
from .bounds import RELATIVE, TrialBound, bound_in
from .command import unique_name
from .ladder import SUGGESTED_RELATIVE, dries, suggested_bound
from .notes import LEAST_SAVING, notes_on
from .result import Advice, VariableAdvice
from .study import Bench, Study, reported_bytes
from .target import Choice, meet_size


def advise_on(
    tree: Tree,
    bench: Bench,
    target_ratio: float | None,
    chunks: Sizes | None,
    settings: dict[str, Any],
    command: Callable[[dict[str, Any]], str],
    progress: bool | None,
) -> tuple[Advice, dict[str, Study]]:
    """Return the advice, and by path the studies on which it rests."""
    request = make_request(tree, WriteOptions(settings, chunks=chunks))
    plans, requests = request.chunkings, request.settings
    settled = request.bounded | request.named_bounds  # A bound of 0 counts too.
    given = {
        path: bound_in(each) for path, each in requests.items() if each.lossy or path in settled
    }
    free = (measurements(tree) & requests.keys()) - given.keys()
    studies = {
        each.path: Study(each, plans[each.path].chunks, requests.get(each.path), bench)
        for each in variables_of(tree)
    }
    with progress_bar("Sampling", progress) as show:
        for number, (path, study) in enumerate(studies.items()):
            study.survey(with_bounds=path in free or path in given)
            show((number + 1) / (len(studies) + 1))
        wanted: Choice = dict.fromkeys(studies)
        for path, bound in given.items():
            if bound and studies[path].loses(bound):
                wanted[path] = bound
                studies[path].measure(bound)
        varying = [study for path, study in studies.items() if path in free and study.spread]
        wanted |= _choose(varying, studies, wanted, target_ratio)
        least = LEAST_SAVING if target_ratio is None else 1e-9  # A target needs every byte.
        choice = {
            path: bound
            if bound and (path in given or studies[path].saving(bound) >= least)
            else None
            for path, bound in wanted.items()
        }
        notes = tuple(notes_on(studies, wanted, choice))
        show(1)

    keywords = _by_setting(tree, choice)
    keywords |= {name: value for name, value in settings.items() if name not in NO_BOUND}
    keywords |= {"chunks": dict(chunks)} if chunks else {}
    variables = {path: summarise(study, choice[path]) for path, study in studies.items()}
    return Advice(variables, keywords, command(keywords), target_ratio, notes), studies


def summarise(study: Study, bound: TrialBound | None) -> VariableAdvice:
    """Return a variable's trials, among which that of `bound` is the chosen one."""
    bounds = sorted(
        {*study.rungs, *study.relative_rungs, *([bound] if bound else [])},
        key=lambda each: (each.setting, each.value, each.floor or 0),
    )
    trials = (*study.peer_trials(), study.trial(), *map(study.trial, bounds))
    units = str(study.variable.attrs.get("units", ""))
    return VariableAdvice(
        reported_bytes(study.variable),
        "" if units == "1" else units,
        study.sampled_share,
        trials,
        study.trial(bound),
    )


def _by_setting(tree: Tree, choice: Choice) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for path, bound in choice.items():
        for name, value in bound.keywords.items() if bound else ():
            keywords.setdefault(name, {})[unique_name(tree, path)] = value
    return keywords


def _choose(
    varying: list[Study], studies: dict[str, Study], fixed: Choice, target_ratio: float | None
) -> Choice:
    if target_ratio is None:
        return {each.variable.path: _suggestion(each) for each in varying}
    others = studies.keys() - {each.variable.path for each in varying}
    taken = sum(studies[path].trial(fixed[path]).stored_bytes for path in others)
    nbytes = sum(reported_bytes(each.variable) for each in studies.values())
    return meet_size(varying, nbytes / target_ratio - taken)


def _suggestion(study: Study) -> TrialBound | None:
    """Return the bound to suggest for a variable when there is no target, if any suits.

    Rain that can take no relative bound gets an absolute one that is tight enough, if any is.
    """
    if study.relative_rungs:
        bound = TrialBound(RELATIVE, SUGGESTED_RELATIVE, study.relative_rungs[0].floor)
        return bound if bound in study.relative_rungs else None
    tight = [rung for rung in study.rungs if rung.value <= suggested_bound(study.spread)]
    harmless = [rung for rung in tight if not (study.tail and dries(study.trial(rung)))]
    return harmless[-1] if harmless else None
