"""Write the pages of `advise` and `verify`: a summary, and a section for each variable."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TextIO

import numpy as np

from sciencecodec import Settings

from ...datasets.chunking import plan_chunks
from ...datasets.model import Region, Tree, Variable, variables_of
from ...datasets.regions import overlap, shape_of, touched_boxes, within
from ...datasets.reporting import effects, markup
from ...datasets.reporting.report import Report, describe_bound
from ...datasets.roles import measurements
from ..advice.advisor import summarise
from ..advice.bounds import TrialBound
from ..advice.result import Advice, Trial, choices_table, conclusion, trials_table
from ..advice.study import Study, open_bench
from ..comparison.verdict import Verdict
from .document import picture, write_page
from .figures import MarkedPoint, SlicePair, draw
from .slices import pick_slice, rows_rise

_MOST_PROBLEMS = 10  # For each variable.


def write_advice(
    file: TextIO,
    source: str,
    tree: Tree,
    advice: Advice,
    studies: dict[str, Study],
    progress: bool | None,
) -> None:
    """Write the page of `advise`, with figures of what each chosen bound would do."""

    def section(variable: Variable) -> str:
        about, study = advice.variables[variable.path], studies[variable.path]
        chosen = about.chosen
        bound = next(
            each for each in study.sizes() if (each.keywords if each else {}) == chosen.bound
        )
        after = partial(_round_trip, study, bound)
        marked = MarkedPoint("chosen", chosen.abs_error or chosen.max_error, chosen.ratio)
        figure = _figure(tree, study, about.trials, marked, variable, after)
        return figure + trials_table(variable.path, about)

    lossy = {path for path, about in advice.variables.items() if about.chosen.bound}
    summary = choices_table(advice) + conclusion(advice)
    write_page(file, f"Advice on {source}", summary, _to_draw(tree, lossy), section, progress)


def write_verdict(
    file: TextIO,
    destination: str,
    source: Tree,
    copy: Tree,
    report: Report,
    verdict: Verdict,
    progress: bool | None,
) -> None:
    """Write the page of `verify`, with figures that compare each variable with its copy.

    `report` describes `copy`.
    """
    copies, findings = {each.path: each for each in variables_of(copy)}, verdict.variables
    notable = {path for path, finding in findings.items() if finding.problems} | {
        path for path, row in report.variables.items() if describe_bound(row) != "lossless"
    }
    with open_bench() as bench:

        def section(variable: Variable) -> str:
            other, error = copies.get(variable.path), findings[variable.path].errors.max_error
            if other is None or other.shape != variable.shape or not other.is_numeric:
                return ""
            chunks = other.source_chunks or plan_chunks(variable).chunks
            study = Study(variable, chunks, Settings(), bench)
            study.survey(with_bounds=True)
            ratio, trials = report.variables[other.path].ratio, summarise(study, None).trials
            marked = MarkedPoint("as stored", error if np.isfinite(error) else None, ratio)
            return _figure(source, study, trials, marked, other, other.data.__getitem__)

        summary = _verdict_summary(verdict, report)
        title = f"Verification of {destination}"
        write_page(file, title, summary, _to_draw(source, notable), section, progress)


def _verdict_summary(verdict: Verdict, report: Report) -> str:
    lines = []
    for path, finding in verdict.variables.items():
        lines += [f"{path}: {problem}" for problem in finding.problems[:_MOST_PROBLEMS]]
        if (more := len(finding.problems) - _MOST_PROBLEMS) > 0:
            lines.append(f"{path}: and {more} more problems")
    result = "".join(markup.element("strong", line) for line in lines)
    ratio = f" The ratio is {report.ratio:.2f}." if report.ratio else ""
    passed = markup.element("p", f"Every value is within its recorded bound.{ratio}")
    tables = [markup.table(*each) for each in verdict.tables()]
    legend = markup.element("p", effects.LEGEND) if tables[1:] else ""
    changes = "".join(markup.element("p", line) for line in verdict.differences())
    return (result or passed) + tables[0] + changes + "".join(tables[1:]) + legend


def _to_draw(tree: Tree, notable: set[str]) -> list[Variable]:
    """Return the variables that get a section: measurements, and the `notable` ones.

    Coordinates, times and text that are stored exactly have their line in the summary.
    """
    wanted = measurements(tree, with_counts=True) | notable
    return [each for each in variables_of(tree) if each.path in wanted and each.is_numeric]


def _figure(
    tree: Tree,
    study: Study,
    trials: Sequence[Trial],
    marked: MarkedPoint,
    copy: Variable,
    read_after: Callable[[Region], Any],
) -> str:
    variable = study.variable
    place, before = pick_slice(variable, study.sample.chunks)
    try:
        stored = np.asarray(read_after(place.region))
    except Exception as error:  # Each compressor has its own way to say that a chunk is damaged.
        return markup.element("strong", f"Cannot read {place.describe(variable)}: {error}")
    # A default fill value that was copied as it is means the same on both sides.
    copy = replace(copy, sentinels=(*copy.sentinels, *variable.sentinels))
    corner = tuple(place.region[axis].start for axis in place.axes) or (0,)
    comparison = SlicePair(before, place.of(copy, stored), corner, rows_rise(tree, variable, place))
    caption = (
        f"The slices, histogram and spectra are of {place.describe(variable)}. Missing values are "
        "grey. The curve of sizes is estimated for the whole variable."
    )
    return picture(draw(trials, marked, comparison), caption)


def _round_trip(study: Study, bound: TrialBound | None, region: Region) -> Any:
    """Return a region as a reader would get it, by coding each whole chunk that it cuts through."""
    variable = study.variable
    result = np.empty(shape_of(region), variable.dtype)
    for chunk in touched_boxes(region, study.sample.chunks, variable.shape):
        decoded = study.round_trip(np.asarray(variable.data[chunk]), bound)
        shared = overlap(chunk, region)
        result[within(shared, region)] = np.asarray(decoded)[within(shared, chunk)]
    return result
