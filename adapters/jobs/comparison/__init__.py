"""Compare a copy with its source.

The values are compared here, a block at a time, and the metadata in `differences`. The result is a
`verdict.Verdict`.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sciencecodec.interface import largest_move

from ...datasets import conventions
from ...datasets.chunking import blocks_for, plan_chunks
from ...datasets.error_bound import ErrorBound
from ...datasets.model import Region, Tree, Variable, lineage, variables_of
from ...datasets.records import with_largest_error
from ...datasets.regions import describe_chunk, place_of, split_region, within
from ...datasets.reporting.effects import Effects, Gauge
from ...datasets.reporting.errors import Errors, compare, count_changed
from ...datasets.reporting.report import Report
from ...datasets.units import lend_time_units
from ...formats.hdf5.check import is_stored
from ...formats.zarr.arrays import has_object, unit_of
from ...writing import executor
from ...writing.executor import Work
from .differences import (
    changed_meanings,
    differences,
    excess_bits,
    group_differences,
    group_problems,
    is_needless,
)
from .verdict import Finding, Verdict


class _Checked(NamedTuple):
    """What the comparison of one block showed."""

    errors: Errors
    effects: Effects
    problems: dict[tuple[int, ...], str]  # By the places of their chunks.


def compare_trees(
    source: Tree, copy: Tree, report: Report, left_out: Sequence[str], progress: bool | None
) -> Verdict:
    """Compare every variable and group of `source` with its copy, and return the verdict.

    `report` describes `copy`, and so holds its bounds.
    """
    lend_time_units(source)
    lend_time_units(copy)
    copies = {variable.path: variable for variable in variables_of(copy)}
    verdict, works = Verdict({}, group_differences(source, copy), left_out), []
    for original in variables_of(source):
        path = _path_of_copy(original, copies)
        other, about = copies.get(path), report.variables.get(path)
        if other is None and is_needless(original, copy):
            continue
        if other is None or about is None:
            verdict.add_problem(original.path, "it is missing")
            verdict.variables[original.path].differing_metadata.append("(the variable)")
            continue
        finding = verdict.variables[original.path] = Finding(about, differences(original, other))
        finding.problems += changed_meanings(original, other)
        if original.shape != other.shape:
            finding.problems.append(f"its shape is {other.shape}, not {original.shape}")
            finding.is_compared = False
            continue
        works.append(_comparison_of(original, other))
    _run_comparisons(works, verdict, progress)
    for path, problem in group_problems(source, copy):
        verdict.add_problem(path, problem)
    return verdict


def not_held(pairs: Sequence[tuple[Variable, Variable]]) -> list[str]:
    """Return the paths of the originals whose copies do not hold them, within their bounds."""
    works = [_comparison_of(*pair) for pair in pairs]
    found = executor.results_of(works, lambda was, block: was or bool(block.problems), False)
    return [work.variable.path for work, differs in zip(works, found, strict=True) if differs]


def _comparison_of(original: Variable, other: Variable) -> Work:
    """Return the work that compares a variable with its copy, in the copy's own chunks."""
    chunks = other.source_chunks or plan_chunks(original).chunks
    settings = other.origin.settings if other.origin else None
    gauge = Gauge(original, other, settings.fill_value if settings else None)
    check = partial(
        _check_block, original.described(), other, with_largest_error(other), chunks, gauge
    )
    return Work(original, blocks_for(original, chunks), check)


def _run_comparisons(works: list[Work], verdict: Verdict, progress: bool | None) -> None:
    """Run the works, and add their errors and problems to the verdict's findings."""
    findings = [verdict.variables[work.variable.path] for work in works]
    faults: list[dict[tuple[int, ...], str]] = [{} for _ in works]

    def receive(number: int, result: _Checked) -> None:
        findings[number].errors += result.errors
        findings[number].effects.add(result.effects)
        faults[number] |= result.problems

    executor.run(works, receive, "Verifying", progress)
    for finding, found in zip(findings, faults, strict=True):
        finding.problems += [found[place] for place in sorted(found)]


def _path_of_copy(original: Variable, copies: dict[str, Variable]) -> str:
    """Return the path at which to look for a variable's copy.

    xarray keeps an index that nested groups share in the outermost alone.
    """
    groups = lineage(original.path) if conventions.is_index(original) else ()
    paths = (f"{group}/{original.name}".lstrip("/") for group in groups)
    return next((path for path in paths if path in copies), original.path)


def _check_block(
    original: Variable,
    other: Variable,
    about: ErrorBound,
    chunks: tuple[int, ...],
    gauge: Gauge,
    region: Region,
    values: Any,
) -> _Checked:
    """Compare one block of the original's `values` with the copy, chunk by chunk."""
    errors, effects, problems = Errors(), Effects(), {}
    is_lossless = not about.keywords
    for part in split_region(region, chunks):
        before, fault = values[within(part, region)], None
        try:
            stored = other.read(part)
        except (OSError, ValueError) as error:
            fault = f"is damaged: {error.__cause__}"
        else:
            found = compare(original, before, other, stored, partial(_allowed, other, about))
            errors += found
            if not is_lossless:
                effects.add(gauge.measure(part, before, stored))
            if found.beyond_bound or found.moved_masks:
                fault = _what_is_wrong(found, other, part)
            elif found.rms_error > (limit := _allowed_rms(other, about)):
                fault = f"has an RMS error of {found.rms_error:.6g}, beyond {limit:.6g}"
            elif is_lossless and (changed := count_changed(before, stored)):
                fault = f"has {changed} values whose bits differ, though it is lossless"
            fault = fault or excess_bits(original, other, stored)
        if fault:
            problems[place_of(part, chunks)] = f"{describe_chunk(part, chunks)} {fault}"
    return _Checked(errors, effects, problems)


def _allowed(stored: Variable, about: ErrorBound, values: Any) -> Any:
    """Return the error that the record allows at these values, in physical units."""
    if about.has_aim and not about.is_known:
        return math.inf  # The errors in the chunks' headers were lost.
    allowed = about.abs_error + np.maximum(about.rel_error * np.abs(values), about.floor)
    if not about.noise:
        return allowed
    packing = conventions.packing_of(stored)
    unit = packing.scale if packing and stored.dtype.kind != "f" else 0
    move = largest_move(about.noise, values, np.dtype("f4") if unit else stored.dtype)
    return allowed + move + unit / 2


def _allowed_rms(stored: Variable, about: ErrorBound) -> float:
    """Return the RMS error that each chunk may have.

    The recorded one says nothing of the chunks of a later copy.
    """
    settings = stored.origin.settings if stored.origin else None
    if not (about.rms_error and settings and settings.rms_error) or about.rel_error or about.noise:
        return math.inf
    return about.rms_error * (1 + 1e-12)


def _is_absent(variable: Variable, part: Region) -> bool:
    if (array := variable.array) is not None:
        return not has_object(array, place_of(part, unit_of(array)))
    is_hdf5 = variable.storage and variable.storage.name and hasattr(variable.data, "file")
    return bool(is_hdf5) and not is_stored(variable.data.file, variable, part)


def _what_is_wrong(found: Errors, other: Variable, part: Region) -> str:
    if _is_absent(other, part):
        return "is lost"
    if found.beyond_bound:
        return f"has {found.beyond_bound} values beyond the bound, by up to {found.max_error:.6g}"
    return f"has {found.moved_masks} cells that are missing in only one of the two"
