"""The flags that several commands share, as decorators, and the parsers of their values."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import click

from sciencecodec import NoiseModel
from sciencecodec.interface import COLOR_TRANSFORMS, EFFORTS, METHOD_NAMES

Command = TypeVar("Command", bound=Callable[..., Any])


def _number(text: str) -> int | float:
    try:
        return int(text)
    except ValueError:
        return float(text)


def _numbers(text: str) -> list[int | float]:
    return [_number(part) for part in text.split(",")]


def _ends(text: str) -> tuple[int | float | None, ...]:
    return tuple(_number(part) if part.strip() else None for part in text.split(","))


def _noise(text: str) -> NoiseModel:
    if len(numbers := _numbers(text)) not in (4, 5):
        raise ValueError(text)
    try:
        return NoiseModel(*numbers)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _truth(text: str) -> bool:
    return bool(click.BOOL(text))


# Each setting's parser, the placeholder for its value, and its help.
_SETTINGS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "abs_error": (float, "E", "No value moves by more than E, in physical units."),
    "rel_error": (float, "E", "No value moves by more than E times its own magnitude."),
    "range_error": (float, "E", "No value moves by more than E times its variable's range."),
    "abs_floor": (float, "E", "With --rel-error: any value may move by up to E."),
    "rms_error": (float, "E", "The smallest result with at most this RMS error in each chunk."),
    "keep_bits": (int, "N", "Round floats to N bits of mantissa, as BitRound does."),
    "bits_per_value": (float, "B", "A size budget, met with the least maximum error."),
    "noise": (_noise, "A,P,M,BG[,CONF]", "Keep the levels that this detector can tell apart."),
    "fill_value": (_numbers, "V[,V]", "Values to keep exactly, besides those in attributes."),
    "valid_range": (_ends, "LOW,HIGH", "No value crosses these; either may be left empty."),
    "effort": (str, "|".join(EFFORTS), "Speed against size."),
    "method": (str, "NAME", f"One of {', '.join(METHOD_NAMES)}."),
    "pack_histogram": (_truth, "true|false", "Code ranks among the values that occur."),
    "channel_axis": (int, "N", "The axis that counts an image's colours or bands."),
    "color_transform": (str, "NAME", f"One of {', '.join(COLOR_TRANSFORMS)}."),
    "keep_order": (_truth, "true|false", "Round alike in all chunks, so that order survives."),
}
_SWITCHES = {
    "rdls": "Denoise inside the lifting steps of colour transforms and of pgf.",
    "write_once": "Promise that no chunk will be rewritten in part.",
}
SETTING_NAMES = (*_SETTINGS, *_SWITCHES)


def _by_variable(parse: Callable[[str], Any], placeholder: str) -> Callable[..., Any]:
    """Return a click callback that parses repeated `[VAR=]VALUE` flags into a mapping by name."""

    def collect(_context: Any, _option: Any, entries: tuple[str, ...]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for entry in entries:
            name, _, text = entry.rpartition("=")
            if (name := name.strip() or "*") in values:
                raise click.BadParameter(
                    f"given twice for {'all variables' if name == '*' else name}"
                )
            try:
                values[name] = parse(text.strip())
            except ValueError:
                raise click.BadParameter(f"expected [VAR=]{placeholder}, not {entry!r}") from None
        return values

    return collect


def settings_options(*names: str) -> Callable[[Command], Command]:
    """Return a decorator that adds the flag of each of these settings."""
    return _stacked(*map(_setting_option, names))


def _setting_option(name: str) -> Callable[[Command], Command]:
    flag = f"--{name.replace('_', '-')}"
    if name in _SWITCHES:
        return click.option(flag, is_flag=True, help=_SWITCHES[name])
    parse, placeholder, help_text = _SETTINGS[name]
    return click.option(
        flag,
        multiple=True,
        metavar=f"[VAR=]{placeholder}",
        callback=_by_variable(parse, placeholder),
        help=help_text,
    )


def _sizes_option(flag: str, help_text: str) -> Callable[[Command], Command]:
    def collect(_context: Any, _option: Any, entries: tuple[str, ...]) -> dict[str, int]:
        pairs = [pair.rpartition("=") for entry in entries for pair in entry.split(",")]
        if not all(
            dim.strip() and size.strip().removeprefix("-").isdecimal() for dim, _, size in pairs
        ):
            raise click.BadParameter(f"expected DIM=N, such as time=24, not {' '.join(entries)!r}")
        return {dim.strip(): int(size) for dim, _, size in pairs}

    return click.option(flag, multiple=True, metavar="DIM=N", callback=collect, help=help_text)


def _stacked(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda wrapped, option: option(wrapped), options[::-1], command)


chunks_option = _sizes_option(
    "--chunks", "Chunk length along DIM, or -1 for all. The others are planned."
)

_KEPT = "Take only these variables or groups, with their coordinates."
_DROPPED = "Leave out these variables, groups, links, or attributes (VAR:NAME)."
part_options = _stacked(
    click.option("--variables", multiple=True, metavar="NAME[,NAME]", help=_KEPT),
    click.option("--drop", multiple=True, metavar="NAME[,NAME]", help=_DROPPED),
)

report_options = _stacked(
    click.option("--report", metavar="OUT.html", help="Also write a page of figures."),
    click.option("--overwrite", is_flag=True, help="Replace the page, if it exists."),
)

# A destination's layout, and replacing or resuming it.
output_options = _stacked(
    click.option("--zarr-format", type=click.Choice([2, 3]), help="[default: 3]"),
    chunks_option,
    _sizes_option("--shards", "Shard length along DIM, in zarr format 3."),
    click.option("--overwrite", is_flag=True, help="Replace DST, once the new one is whole."),
    click.option("--resume", is_flag=True, help="Finish a zarr store that was interrupted."),
)

_WORKERS = "Start N worker processes, or with --scheduler wait for N. [default: threads]"
cluster_options = _stacked(
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--workers", metavar="N", type=click.IntRange(min=1), help=_WORKERS),
)
