"""What `advise` found, as numbers, as text and as HTML."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from rich.filesize import decimal

from ...datasets.reporting import effects, markup
from ...datasets.reporting.report import fitted_table, format_ratio, paragraph
from .bounds import in_words
from .codecs import OURS

_DOUBTFUL = 0.075  # A standard error of which two exceed 15%.
_TITLES = ("variable", "", "error", "stored", "ratio", *effects.TITLES, "encode", "decode")
_NUMBERS_FROM = 3
_TIMED_BYTES = 1 << 14  # For less, a speed tells only the cost of a call.


@dataclass(frozen=True)
class Trial:
    """One way to store one variable, as estimated from a sample.

    Attributes:
        codec: The name of the compressor.
        abs_error: The bound in physical units, if it is absolute.
        stored_bytes: The size of the whole variable, stored this way.
        ratio: The size of its values over `stored_bytes`.
        uncertainty: The standard error of the size, as a share of it.
        encode_speed: Bytes of values a second, on one core.
        decode_speed: The same for decoding.
        bound: The bound as keywords. It is empty if the trial is lossless.
        max_error: The largest error in the sample.
        gradient_error: The RMS error of the horizontal gradient, as a share of its RMS.
        mean_change: The change in the mean, as a share of the mean magnitude.
        zeroed_share: The share of the values other than 0 that become 0.
    """

    codec: str
    abs_error: float | None
    stored_bytes: int
    ratio: float | None
    uncertainty: float
    encode_speed: float | None
    decode_speed: float | None
    bound: dict[str, Any] = field(default_factory=dict, hash=False)
    max_error: float | None = None
    gradient_error: float | None = None
    mean_change: float | None = None
    zeroed_share: float | None = None


@dataclass(frozen=True)
class VariableAdvice:
    """The estimates for one variable.

    Attributes:
        nbytes: The size of its values.
        units: Its units, which are those of its bounds.
        sampled_share: The share of it that was measured.
        trials: A `Trial` for each compressor and bound that was tried.
        chosen: The trial that the advice's `settings` and `command` give.
    """

    nbytes: int
    units: str
    sampled_share: float
    trials: tuple[Trial, ...]
    chosen: Trial


@dataclass(frozen=True, repr=False)
class Advice:
    """Estimates for a dataset. It prints as a table, and `to_dict` gives it all as plain values.

    Attributes:
        variables: A `VariableAdvice` for each path.
        settings: Keywords for `to_zarr`, `to_netcdf` and `encoding`, with the chosen bounds.
        command: The same for a shell if the source was a path, and otherwise as Python.
        target_ratio: The ratio that was asked for, if any.
        notes: The reasons for a choice, and what would do better.
        nbytes: The size of all values.
        stored_bytes: Their size with `settings`.
        ratio: `nbytes` over `stored_bytes`.
        reached: False if there is a target, and the chosen bounds miss it.
    """

    variables: Mapping[str, VariableAdvice]
    settings: dict[str, Any]
    command: str
    target_ratio: float | None
    notes: tuple[str, ...] = ()

    @property
    def nbytes(self) -> int:
        """The uncompressed size of all the variables."""
        return sum(each.nbytes for each in self.variables.values())

    @property
    def stored_bytes(self) -> int:
        """The estimated size of all the variables, under the chosen bounds."""
        return sum(each.chosen.stored_bytes for each in self.variables.values())

    @property
    def ratio(self) -> float | None:
        """The uncompressed size over the estimated one, or `None` if nothing would be stored."""
        return self.nbytes / self.stored_bytes if self.stored_bytes else None

    @property
    def reached(self) -> bool:
        """Whether the chosen bounds meet the target. It is true if there is none."""
        return self.target_ratio is None or self.stored_bytes <= self.nbytes / self.target_ratio

    def to_dict(self) -> dict[str, Any]:
        """Return the advice as plain values, for JSON."""
        names = "nbytes", "stored_bytes", "ratio", "target_ratio", "reached", "settings", "command"
        variables = {path: asdict(each) for path, each in self.variables.items()}
        plain = {"variables": variables, **{name: getattr(self, name) for name in names}}
        if models := self.settings.get("noise"):
            noise = {name: asdict(model) for name, model in models.items()}
            plain["settings"] = self.settings | {"noise": noise}
        return plain | {"notes": list(self.notes)}

    def __repr__(self) -> str:
        table = fitted_table(_TITLES, _rows(self), _NUMBERS_FROM)
        return "\n".join([table, "", *map(paragraph, _remarks(self)), "", self.command])

    def _repr_html_(self) -> str:
        return markup.table(_TITLES, _rows(self), _NUMBERS_FROM) + conclusion(self)


def conclusion(advice: Advice) -> str:
    """Return the remarks and the command, in HTML."""
    remarks = "".join(markup.element("p", remark) for remark in _remarks(advice))
    return remarks + markup.element("pre", advice.command)


def trials_table(path: str, about: VariableAdvice) -> str:
    """Return an HTML table of one variable's trials."""
    rows = [_row(path, about, trial)[1:] for trial in about.trials]
    return markup.table(_TITLES[1:], rows, _NUMBERS_FROM - 1)


def choices_table(advice: Advice) -> str:
    """Return an HTML table of each variable's chosen trial, and the total."""
    rows = [_row(path, about, about.chosen) for path, about in advice.variables.items()]
    return markup.table(_TITLES, [*rows, _total(advice)], _NUMBERS_FROM)


def _rows(advice: Advice) -> list[list[str]]:
    rows = [
        _row("" if number else path, about, trial)
        for path, about in advice.variables.items()
        for number, trial in enumerate(_worth_showing(advice, about))
    ]
    return [*rows, _total(advice)]


def _worth_showing(advice: Advice, about: VariableAdvice) -> tuple[Trial, ...]:
    """Return the trials that the table shows for a variable.

    A small variable with no bound to choose, such as a coordinate, gets one line.
    """
    minor = about.nbytes < advice.nbytes / 100 and not _has_bounds(about)
    return (about.chosen,) if minor else about.trials


def _has_bounds(about: VariableAdvice) -> bool:
    return any(trial.bound for trial in about.trials)


def _row(path: str, about: VariableAdvice, trial: Trial) -> list[str]:
    speeds = (trial.encode_speed, trial.decode_speed) if about.nbytes >= _TIMED_BYTES else (0, 0)
    figures = effects.cells_for({name: getattr(trial, name) for name in effects.FIGURES})
    return [
        f"{path} ({about.units})" if path and about.units and _has_bounds(about) else path,
        "*" if trial == about.chosen else "",
        in_words(trial.bound) + f" ({trial.codec})" * (trial.codec != OURS),
        decimal(trial.stored_bytes),
        format_ratio(trial.ratio),
        *(figures if trial.bound else [""] * len(figures)),
        *(f"{speed / 1e6:,.0f}" if speed else "-" for speed in speeds),
    ]


def _total(advice: Advice) -> list[str]:
    row = ["total", "*", "", decimal(advice.stored_bytes), format_ratio(advice.ratio)]
    return row + [""] * (len(_TITLES) - len(row))


def _remarks(advice: Advice) -> list[str]:
    variables = advice.variables
    sampled = sum(each.nbytes * each.sampled_share for each in variables.values())
    share = sampled / advice.nbytes if advice.nbytes else 1
    part = f"{100 * share:.2g}%" if share < 0.995 else "all"
    remarks = [f"Measured on {part} of {decimal(advice.nbytes)}. Speeds are in MB/s, for one core."]
    remarks += [effects.LEGEND] * any(map(_has_bounds, variables.values()))
    remarks += [
        f"The chunks of {path} differ so much that its size may be off by "
        f"{2 * each.chosen.uncertainty:.0%}."
        for path, each in variables.items()
        if each.chosen.uncertainty > _DOUBTFUL
    ]
    remarks += advice.notes
    if not advice.reached:
        return [*remarks, shortfall(advice), "This comes closest:"]
    outcome = f"{decimal(advice.stored_bytes)}, a ratio of {format_ratio(advice.ratio)}"
    if not any(each.chosen.bound for each in variables.values()):
        return [*remarks, f"Lossless compression (*) gives {outcome}:"]
    if advice.target_ratio is None:
        remarks.append("Only you know what error your work allows: these bounds are a start.")
    return [*remarks, f"The bounds marked * give {outcome}:"]


def shortfall(advice: Advice) -> str:
    """Return a sentence or two on why the target is out of reach."""
    chosen = [each.chosen for each in advice.variables.values()]
    exact = sum(trial.stored_bytes for trial in chosen if not trial.bound)
    start = f"A ratio of {advice.target_ratio:g} cannot be reached: "
    ratio = format_ratio(advice.ratio)
    if exact == advice.stored_bytes:
        hint = " (integers take one only by name)" * any(t.codec == OURS for t in chosen)
        return f"{start}lossless gives {ratio}, and no bound does better{hint}."
    return (
        f"{start}bounds of up to a tenth of each range give {ratio}. Variables that "
        f"stay lossless take {decimal(exact)} of the {decimal(advice.stored_bytes)}."
    )
