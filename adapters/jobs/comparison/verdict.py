"""What a comparison found, for each variable and in all, as tables or as JSON."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...datasets.reporting.effects import FIGURES, LEGEND, TITLES, Effects, cells_for
from ...datasets.reporting.errors import Errors
from ...datasets.reporting.report import VariableReport, describe_bound, fitted_table, paragraph

_ERROR_TITLES = ("max error", "RMS", "bias", "PSNR")
_BOUNDS = ("abs_error", "rel_error", "abs_floor", "keep_bits")


class Table(NamedTuple):
    """A table's cells, ready for the terminal or for HTML."""

    titles: tuple[str, ...]
    rows: list[list[str]]
    numbers_from: int  # The first column of numbers.


@dataclass
class Finding:
    """The result of comparing one variable with its copy. Errors are in physical units."""

    about: VariableReport | None  # The copy's, which has its bounds.
    differing_metadata: list[str]
    errors: Errors = field(default_factory=Errors)
    problems: list[str] = field(default_factory=list)
    is_compared: bool = True  # Not if the copy is missing, or has another shape.
    effects: Effects = field(default_factory=Effects)  # Measured only under a bound.

    def shares(self) -> dict[str, float | None]:
        """Return the error of the gradient, the change in the mean, and the share zeroed."""
        is_exact = self.is_compared and not (self.errors.max_error or self.problems)
        return dict.fromkeys(FIGURES, 0.0) if is_exact else self.effects.figures()

    def to_dict(self) -> dict[str, Any]:
        """Return the finding as plain values, for JSON."""
        figures = {
            name: getattr(self.errors, name) for name in ("max_error", "rms_error", "bias", "psnr")
        }
        return {
            "ok": not self.problems,
            **{name: getattr(self.about, name, None) for name in _BOUNDS},
            "rms_bound": self.about and self.about.rms_error,  # "rms_error" is the measured one.
            **{
                name: value if self.is_compared and math.isfinite(value) else None
                for name, value in figures.items()
            },
            **self.shares(),
            "masks_match": not self.errors.moved_masks if self.is_compared else None,
            "metadata_match": not self.differing_metadata,
            "differing_metadata": self.differing_metadata,
            "problems": self.problems,
        }


@dataclass(frozen=True)
class Verdict:
    """The result of comparing a dataset with its copy. It prints as tables."""

    variables: dict[str, Finding]
    differing_metadata: list[str]  # Of groups.
    left_out: Sequence[str] = ()  # On purpose.

    def add_problem(self, path: str, problem: str) -> None:
        """Add a problem to the finding for `path`, unless it has that one already."""
        finding = self.variables.setdefault(path, Finding(None, [], is_compared=False))
        finding.problems += [problem] * (problem not in finding.problems)

    @property
    def problems(self) -> list[str]:
        """Each problem, as a line that names its variable. With none, the copy passes."""
        found = self.variables.items()
        return [f"variable {path!r}: {text}" for path, each in found for text in each.problems]

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict as plain values, for JSON."""
        return {
            "ok": not self.problems,
            "variables": {path: finding.to_dict() for path, finding in self.variables.items()},
            "differing_metadata": self.differing_metadata,
            "left_out": list(self.left_out),
        }

    def __str__(self) -> str:
        errors, *shares = (fitted_table(*each) for each in self.tables())
        lines = [errors, *map(paragraph, self.differences())]
        return "\n".join([*lines, "", *shares, "", paragraph(LEGEND)] if shares else lines)

    def tables(self) -> list[Table]:
        """Return a table of the errors and, if any value has changed, one of their effects."""
        titles = ("variable", "result", "masks", "metadata", "bound", *_ERROR_TITLES)
        rows = [_row(path, finding) for path, finding in self.variables.items()]
        rows += [[path, "left out", *[""] * (len(titles) - 2)] for path in self.left_out]
        shares = [
            [path, *cells_for(finding.shares())]
            for path, finding in self.variables.items()
            if finding.errors.max_error
        ]
        tables = [Table(titles, rows, 4), Table(("variable", *TITLES), shares, 1)]
        return tables if shares else tables[:1]

    def differences(self) -> list[str]:
        """Return a line for each variable whose metadata differ, and one for the groups."""
        found = [(path, each.differing_metadata) for path, each in self.variables.items()]
        found.append(("(groups)", self.differing_metadata))
        return [
            f"The metadata of {path} differ: {', '.join(names)}" for path, names in found if names
        ]


def _row(path: str, finding: Finding) -> list[str]:
    errors, metadata = finding.errors, "differ" if finding.differing_metadata else "match"
    bound = describe_bound(finding.about) if finding.about else "-"
    if not finding.is_compared:
        return [path, "FAILED", "-", metadata, bound, *["-"] * len(_ERROR_TITLES)]
    return [
        path,
        "FAILED" if finding.problems else "ok",
        "differ" if errors.moved_masks else "match",
        metadata,
        bound,
        *(f"{figure:.3g}" for figure in (errors.max_error, errors.rms_error, errors.bias)),
        f"{errors.psnr:.1f} dB" if math.isfinite(errors.psnr) else "-",
    ]
