"""Study every variable, and choose a bound for each."""

from collections.abc import Callable, Mapping
from typing import Any

from ..datasets.chunking import Sizes
from ..datasets.model import Tree, variables_of
from ..datasets.progress import progress_bar
from ..datasets.requests import requested_settings
from ..datasets.roles import measurements
from ..writing.plan import plan_chunkings
from .command import unique_name
from .ladder import suggested_bound
from .result import Advice, VariableAdvice
from .study import Bench, Study, reported_bytes
from .target import Choice, meet_size

_LEAST_SAVING = 0.05  # Without a target, a bound that saves less than this is not suggested.


def advise_on(
    tree: Tree,
    bench: Bench,
    target_ratio: float | None,
    chunks: Sizes | None,
    settings: dict[str, Any],
    command: Callable[[dict[str, Any]], str],
    progress: bool | None,
) -> tuple[Advice, dict[str, Study]]:
    plans, requests = plan_chunkings(tree, chunks, None), requested_settings(tree, settings)
    given = {path: requests[path].abs_error for path in _with_given_bound(tree, settings)}
    free = (measurements(tree) & requests.keys()) - given.keys()
    studies = {
        each.path: Study(each, plans[each.path].chunks, requests.get(each.path), bench)
        for each in variables_of(tree)
    }
    with progress_bar("Sampling", progress) as show:
        for number, (path, study) in enumerate(studies.items()):
            study.survey(with_bounds=path in free or path in given)
            show((number + 1) / (len(studies) + 1))
        choice: Choice = dict.fromkeys(studies)
        for path, bound in given.items():
            if bound and studies[path].loses(bound):
                choice[path] = bound
                studies[path].measure(bound)
        varying = [study for path, study in studies.items() if path in free and study.spread]
        choice |= _choose(varying, studies, choice, target_ratio)
        show(1)

    keywords = {name: value for name, value in settings.items() if name != "abs_error"}
    if bounds := {unique_name(tree, path): bound for path, bound in choice.items() if bound}:
        keywords = {"abs_error": bounds} | keywords
    keywords |= {"chunks": dict(chunks)} if chunks else {}
    variables = {path: summarise(study, choice[path]) for path, study in studies.items()}
    return Advice(variables, keywords, command(keywords), target_ratio), studies


def summarise(study: Study, bound: float | None) -> VariableAdvice:
    bounds = sorted({*study.rungs, *([bound] if bound else [])})
    trials = (*study.peer_trials(), study.trial(), *map(study.trial, bounds))
    units = str(study.variable.attrs.get("units", ""))
    return VariableAdvice(
        reported_bytes(study.variable),
        "" if units == "1" else units,
        study.sampled_share,
        trials,
        study.trial(bound),
    )


def _with_given_bound(tree: Tree, settings: dict[str, Any]) -> list[str]:
    """A bound of 0 counts too, and keeps its variable lossless."""
    if (given := settings.get("abs_error")) is None:
        return []
    marks = dict.fromkeys(given, 1) if isinstance(given, Mapping) else 1
    requests = requested_settings(tree, {"abs_error": marks})
    return [path for path, request in requests.items() if request.lossy]


def _choose(
    varying: list[Study], studies: dict[str, Study], fixed: Choice, target_ratio: float | None
) -> Choice:
    if target_ratio is None:
        choice: Choice = {each.variable.path: suggested_bound(each.spread) for each in varying}
    else:
        others = studies.keys() - {each.variable.path for each in varying}
        taken = sum(studies[path].trial(fixed[path]).stored_bytes for path in others)
        nbytes = sum(reported_bytes(each.variable) for each in studies.values())
        choice = meet_size(varying, nbytes / target_ratio - taken)
    saving = _LEAST_SAVING if target_ratio is None else 0
    return {path: bound for path, bound in choice.items() if _saves(studies[path], bound, saving)}


def _saves(study: Study, bound: float | None, share: float) -> bool:
    sizes = study.sizes()
    return bound in sizes and sizes[bound] < (1 - share) * sizes[None]
