"""Compare a destination with its source, a block at a time."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import dask
import numpy as np

from sciencecodec.transforms.rounding import largest_move

from .datasets import conventions
from .datasets.chunking import blocks_for, plan_chunks
from .datasets.errors import Errors, compare
from .datasets.model import Region, Tree, Variable, variables_of
from .datasets.records import RECORD_ATTRIBUTES
from .datasets.regions import split_region, within
from .datasets.report import Report, VariableReport, describe_bound, format_table
from .datasets.tasks import blocks_of, run_tasks
from .netcdf.chunks import CodedValues
from .zarr_store.reader import is_stored


@dataclass
class Finding:
    """What became of one variable. Errors are in physical units."""

    abs_error: float | None
    rel_error: float | None
    differing_metadata: list[str]
    errors: Errors = field(default_factory=Errors)
    problems: list[str] = field(default_factory=list)
    bound: str = "-"  # In words.
    is_compared: bool = True  # Not if the copy is missing, or has another shape.

    def to_dict(self) -> dict[str, Any]:
        figures = {
            name: getattr(self.errors, name) for name in ("max_error", "rms_error", "bias", "psnr")
        }
        return {
            "ok": not self.problems,
            "abs_error": self.abs_error,
            "rel_error": self.rel_error,
            **{
                name: value if self.is_compared and math.isfinite(value) else None
                for name, value in figures.items()
            },
            "masks_match": not self.errors.moved_masks if self.is_compared else None,
            "metadata_match": not self.differing_metadata,
            "differing_metadata": self.differing_metadata,
            "problems": self.problems,
        }


@dataclass(frozen=True)
class Verdict:
    variables: dict[str, Finding]
    differing_metadata: list[str]  # Of groups.

    @property
    def problems(self) -> list[str]:
        found = self.variables.items()
        return [f"variable {path!r}: {text}" for path, each in found for text in each.problems]

    def to_dict(self) -> dict[str, Any]:
        return {
            "ok": not self.problems,
            "variables": {path: finding.to_dict() for path, finding in self.variables.items()},
            "differing_metadata": self.differing_metadata,
        }

    def __str__(self) -> str:
        return format_table(*self.table())

    def table(self) -> tuple[tuple[str, ...], list[list[str]], int]:
        """The titles, the rows, and the first column of numbers."""
        titles = (
            "variable",
            "result",
            "masks",
            "metadata",
            "bound",
            "max error",
            "RMS",
            "bias",
            "PSNR",
        )
        rows = [_row(path, finding) for path, finding in self.variables.items()]
        if self.differing_metadata:
            rows.append(["(groups)", "", "", f"differ: {', '.join(self.differing_metadata)}"])
        return titles, rows, 4


def _row(path: str, finding: Finding) -> list[str]:
    errors, differing = finding.errors, ", ".join(finding.differing_metadata)
    metadata = f"differ: {differing}" if differing else "match"
    if not finding.is_compared:
        return [path, "FAILED", "-", metadata, finding.bound, *["-"] * 4]
    return [
        path,
        "FAILED" if finding.problems else "ok",
        "differ" if errors.moved_masks else "match",
        metadata,
        finding.bound,
        *(f"{figure:.3g}" for figure in (errors.max_error, errors.rms_error, errors.bias)),
        f"{errors.psnr:.1f} dB" if math.isfinite(errors.psnr) else "-",
    ]


def verify(source: Tree, copy: Tree, report: Report, progress: bool | None = None) -> Verdict:
    """`report` describes `copy`, and so holds its bounds."""
    copies = {variable.path: variable for variable in variables_of(copy)}
    findings, tasks, paths = {}, [], []
    for original in variables_of(source):
        path = _path_of_copy(original, copies)
        other, about = copies.get(path), report.variables.get(path)
        if other is None or about is None:
            findings[original.path] = Finding(
                None, None, ["(the variable)"], problems=["it is missing"], is_compared=False
            )
            continue
        finding = Finding(about.abs_error, about.rel_error, _differences(original, other))
        finding.bound, findings[original.path] = describe_bound(about), finding
        if original.shape != other.shape:
            finding.problems.append(f"its shape is {other.shape}, not {original.shape}")
            finding.is_compared = False
            continue
        chunks = other.source_chunks or plan_chunks(original).chunks
        check = partial(
            _check_block, replace(original, data=np.empty(0, original.dtype)), other, about, chunks
        )
        for region, values in blocks_of(original, blocks_for(original, chunks)):
            tasks.append(dask.delayed(partial(check, region))(values))
            paths.append(original.path)

    results: dict[int, tuple[Errors, list[str]]] = {}
    run_tasks(tasks, results.__setitem__, "Verifying", progress)
    for number, path in enumerate(paths):
        findings[path].errors += results[number][0]
        findings[path].problems += results[number][1]
    return Verdict(findings, _group_differences(source, copy))


def _path_of_copy(original: Variable, copies: dict[str, Variable]) -> str:
    """xarray keeps an index that nested groups share in the outermost alone."""
    groups = PurePosixPath(original.path).parents if conventions.is_index(original) else ()
    paths = (str(group / original.name) for group in groups)
    return next((path for path in paths if path in copies), original.path)


def _differing_attributes(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    names = (name for name in first | second if name not in RECORD_ATTRIBUTES)
    return [name for name in names if not conventions.same_attributes(first, second, [name])]


def _differences(original: Variable, other: Variable) -> list[str]:
    same_dtype = original.dtype == other.dtype or {original.dtype.kind, other.dtype.kind} <= set(
        "OTU"
    )
    layout = ["dimensions"] * (original.dims != other.dims) + ["dtype"] * (not same_dtype)
    return layout + _differing_attributes(original.attrs, other.attrs)


def _group_differences(source: Tree, copy: Tree) -> list[str]:
    copies, differences = {group.path: group for group in copy}, []
    for group in source:
        other = copies.get(group.path)
        names = _differing_attributes(group.attrs, other.attrs) if other else ["(the group)"]
        names += ["(its dimensions)"] * bool(other and group.dims != other.dims)
        differences += [f"/{group.path}:{name}" for name in names]
    return differences


def _check_block(
    original: Variable,
    other: Variable,
    about: VariableReport,
    chunks: tuple[int, ...],
    region: Region,
    values: Any,
) -> tuple[Errors, list[str]]:
    errors, problems = Errors(), []
    for part in split_region(region, chunks):
        place = tuple(span.start // size for span, size in zip(part, chunks, strict=True))
        cells = ", ".join(f"{span.start}:{span.stop}" for span in part)
        chunk = f"chunk {place} at [{cells}]"
        try:
            stored = np.asarray(other.data[part])
        except Exception as error:  # Each compressor has its own way to say so.
            problems.append(f"{chunk} is damaged: {error}")
            continue
        before = np.asarray(values)[within(part, region)]
        found = compare(original, before, other, stored, partial(_allowed, other, about))
        errors += found
        if found.beyond_bound or found.moved_masks:
            problems.append(f"{chunk} {_what_is_wrong(found, other, part)}")
    return errors, problems


def _allowed(stored: Variable, about: VariableReport, values: Any) -> Any:
    """The error that the record allows at these values, in physical units."""
    if about.bits_per_value and about.abs_error is None:
        return math.inf  # A copy made through xarray has lost the errors in the chunks' headers.
    allowed = (about.abs_error or 0.0) + (about.rel_error or 0.0) * np.abs(values)
    if not about.noise:
        return allowed
    packing = conventions.packing_of(stored)
    unit = packing.scale if packing and stored.dtype.kind != "f" else 0
    return (
        allowed
        + largest_move(about.noise, values, np.dtype("f4") if unit else stored.dtype)
        + unit / 2
    )


def _what_is_wrong(found: Errors, other: Variable, part: Region) -> str:
    corner = tuple(span.start for span in part)
    has_chunk = other.data.has_chunk(corner) if isinstance(other.data, CodedValues) else True
    if not (has_chunk and is_stored(other.data, part)):
        return "is lost"
    if found.beyond_bound:
        return f"has {found.beyond_bound} values beyond the bound, by up to {found.max_error:.6g}"
    return f"has {found.moved_masks} cells that are missing in only one of the two"
