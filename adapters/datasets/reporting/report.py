"""Report each variable's codec, bound and sizes; and lay out any table or text for a terminal."""

import io
import os
import re
import shlex
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from rich.console import Console
from rich.filesize import decimal
from rich.table import Table
from rich.text import Text

import sciencecodec

from ..error_bound import ErrorBound
from ..model import Variable
from ..records import with_largest_error

_WIDTH = 100  # Columns of a terminal.


@dataclass(frozen=True)
class VariableReport:
    """How one variable is stored. Errors are in physical units, and `None` if it has none.

    Attributes:
        dtype: The name of its stored dtype.
        shape: Its shape.
        chunks: The shape of a stored chunk, if it has chunks.
        codec: The name of what compresses it.
        abs_error: Its absolute bound, or the largest error that a budget or an RMS error left.
        rel_error: Its relative bound.
        bits_per_value: Its budget.
        noise: The model by which it was binned.
        nbytes: The size of its values.
        stored_bytes: Their size as stored.
        abs_floor: With `rel_error`, the absolute error that any value may have.
        rms_error: The limit on each chunk's RMS error.
        keep_bits: The bits of mantissa that were kept.
        error_is: "known"; "unknown", if the values are lossy by an unknown amount; or
            "unconfirmed", if another program copied the record, and may have changed the values.
        ratio: `nbytes` over `stored_bytes`, or `None` if nothing is stored.
    """

    dtype: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...] | None
    codec: str
    abs_error: float | None
    rel_error: float | None
    bits_per_value: float | None
    noise: sciencecodec.NoiseModel | None
    nbytes: int
    stored_bytes: int
    abs_floor: float | None = None
    rms_error: float | None = None
    keep_bits: int | None = None
    error_is: str = "known"

    @property
    def ratio(self) -> float | None:
        """The uncompressed size over the stored one, or `None` if nothing is stored."""
        return self.nbytes / self.stored_bytes if self.stored_bytes else None


def describe_variable(variable: Variable, codec: str, stored_bytes: int) -> VariableReport:
    """Return a variable's report, with the bound from its record."""
    error = with_largest_error(variable)
    shown = ErrorBound() if error.certainty == "unknown" else error
    return VariableReport(
        dtype="str" if variable.dtype.kind in "OT" else str(variable.dtype),
        shape=variable.shape,
        chunks=variable.source_chunks,
        codec=codec,
        abs_error=shown.abs_error or (0.0 if shown.has_aim and shown.is_known else None),
        rel_error=shown.rel_error or None,
        bits_per_value=error.bits_per_value or None,
        noise=shown.noise,
        nbytes=variable.nbytes,
        stored_bytes=stored_bytes,
        abs_floor=shown.abs_floor or None,
        rms_error=shown.rms_error or None,
        keep_bits=shown.keep_bits,
        error_is="known" if error.is_known else error.certainty,
    )


@dataclass(frozen=True, repr=False)
class Report:
    """What a store or file holds. It prints as a table, and `to_dict` gives it as plain values.

    Attributes:
        variables: A `VariableReport` for each path.
        spared: By path, why a bound for all left a variable lossless.
        nbytes: The size of all values.
        stored_bytes: Their size as stored.
        ratio: `nbytes` over `stored_bytes`, or `None` if nothing is stored.
    """

    variables: Mapping[str, VariableReport]
    spared: Mapping[str, str] = field(default_factory=dict)  # From a bound for all, and why.

    @property
    def nbytes(self) -> int:
        """The uncompressed size of all the variables."""
        return sum(variable.nbytes for variable in self.variables.values())

    @property
    def stored_bytes(self) -> int:
        """The stored size of all the variables."""
        return sum(variable.stored_bytes for variable in self.variables.values())

    @property
    def ratio(self) -> float | None:
        """The uncompressed size over the stored one, or `None` if nothing is stored."""
        return self.nbytes / self.stored_bytes if self.stored_bytes else None

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values, for JSON."""
        by_name = {path: asdict(row) | {"ratio": row.ratio} for path, row in self.variables.items()}
        totals = {"nbytes": self.nbytes, "stored_bytes": self.stored_bytes, "ratio": self.ratio}
        return {"variables": by_name, **totals, "spared": dict(self.spared)}

    def __repr__(self) -> str:
        rows = [
            [
                path,
                row.dtype,
                _times(row.shape),
                _times(row.chunks),
                row.codec,
                describe_bound(row),
                *_sizes(row),
            ]
            for path, row in self.variables.items()
        ]
        rows.append(["total", "", "", "", "", "", *_sizes(self)])
        titles = "variable", "dtype", "shape", "chunks", "codec", "error", "size", "stored", "ratio"
        return format_table(titles, rows, 6) + _spared_in_words(self.spared)


def _spared_in_words(spared: Mapping[str, str]) -> str:
    if not spared:
        return ""
    names = ", ".join(f"{printable(path)} ({reason})" for path, reason in spared.items())
    text = textwrap.fill(f"The bound for all spared {names}.", _WIDTH, break_long_words=False)
    flag, name = shell_word(f"{next(iter(spared))}=E"), next(iter(spared))
    return f"\n{text}\nTo round one, name it: --abs-error {flag}, or abs_error={{{name!a}: E}}."


def _times(shape: tuple[int, ...] | None) -> str:
    return "x".join(map(str, shape or ())) or "-"


def describe_bound(row: VariableReport) -> str:
    """Return a variable's bound in a few words, such as "0.01 rel" or "lossless"."""
    if row.error_is == "known":
        return _describe_numbers(row)
    numbers = _describe_numbers(row)
    return "unknown" if numbers == "lossless" else f"unknown (says {numbers})"


def _describe_numbers(row: VariableReport) -> str:
    if row.noise:
        return "noise"
    errors = []
    if row.rel_error:
        errors.append(f"{row.rel_error:.3g} rel")
        errors[0] += f" or {row.abs_floor:.3g}" if row.abs_floor else ""
    largest = " + ".join([*errors, f"{row.abs_error:.3g}"] if row.abs_error else errors)
    if row.bits_per_value or row.rms_error:
        aim = f"{row.bits_per_value:g} bits" if row.bits_per_value else f"{row.rms_error:.3g} rms"
        if row.abs_error is None:
            return " + ".join([aim, *errors])
        return f"{aim}, {largest}" if largest else aim
    is_alone = row.keep_bits is not None and row.rel_error == 2.0 ** -(row.keep_bits + 1)
    return f"{row.keep_bits} bits kept" if is_alone and not row.abs_error else largest or "lossless"


def _sizes(row: VariableReport | Report) -> list[str]:
    return [decimal(row.nbytes), decimal(row.stored_bytes), format_ratio(row.ratio)]


def format_ratio(ratio: float | None) -> str:
    """Return a ratio of sizes for a table, or "-" if nothing is stored."""
    return f"{ratio:.2f}" if ratio else "-"


def printable(text: str) -> str:
    """Spell out unprintable characters, so that a name from the data cannot steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def shell_word(text: str) -> str:
    """Quote a word for a POSIX shell. What is not printable is spelled out, inside `$'...'`."""
    if text.isprintable():
        # zsh takes a word that starts with "=" for the name of a program.
        return f"'{text}'" if re.fullmatch(r"=[\w@%+=:,./-]*", text) else shlex.quote(text)
    spelled = (
        each
        if each.isprintable() and each not in "\\'!"
        else "".join(f"\\{byte:03o}" for byte in os.fsencode(each))
        for each in text
    )
    return f"$'{''.join(spelled)}'"


def format_table(titles: Sequence[str], rows: Iterable[Sequence[str]], numbers_from: int) -> str:
    """Return a plain text table. The columns from `numbers_from` on are aligned to the right."""
    table = Table(box=None, pad_edge=False)
    for column, title in enumerate(titles):
        table.add_column(title, justify="right" if column >= numbers_from else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def fitted_table(titles: Sequence[str], rows: Sequence[Sequence[str]], numbers_from: int) -> str:
    """Return a table in which a first cell that would make it too wide has a line of its own."""
    rest = format_table(titles[1:], [row[1:] for row in rows], numbers_from - 1)
    room = max(_WIDTH - 2 - max(map(len, rest.splitlines())), len(titles[0]))
    apart = [printable(row[0]) * (len(printable(row[0])) > room) for row in rows]
    short = [["", *row[1:]] if name else row for name, row in zip(apart, rows, strict=True)]
    head, *body = format_table(titles, short, numbers_from).split("\n")
    lines = (f"{name}\n{line}" if name else line for name, line in zip(apart, body, strict=True))
    return "\n".join([head, *lines])


def paragraph(text: str) -> str:
    """Return printable text in lines that fit. Flags and names stay whole."""
    return textwrap.fill(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
