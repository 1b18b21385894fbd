"""Spell out the shell command, or the Python call, that applies some settings."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from sciencecodec import NoiseModel

from ...datasets.model import Tree, variables_of
from ...datasets.reporting.report import shell_word
from ...plan.requests import EVERY_OTHER


def unique_name(tree: Tree, path: str) -> str:
    """Return the name by which a setting picks the variable at `path`, and no other.

    A bare name stands for a variable in every group, so some need their leading slash.
    """
    namesakes = sum(path in (each.name, each.path) for each in variables_of(tree))
    return f"/{path}" if namesakes > 1 or path == EVERY_OTHER or path != path.strip() else path


def python_call(settings: Mapping[str, Any]) -> str:
    """Return the call of `to_zarr` that applies the settings."""
    keywords = "".join(f", {name}={value!r}" for name, value in settings.items())
    return f"to_zarr(data, 'compressed.zarr'{keywords})"


def shell_command(
    sources: Sequence[str], concat_dim: str | None, engine: str | None, settings: Mapping[str, Any]
) -> str:
    """Return the `sciencecodec compress` command that applies the settings, quoted for a shell."""
    paths = [*sources, _destination(sources[0])]
    words = [f"./{path}" if path.startswith("-") else path for path in paths]
    words += ["--concat-dim", concat_dim] if concat_dim else []
    words += [word for name, value in settings.items() for word in _flags(name, value)]
    words += ["--engine", engine] if engine else []
    return " ".join(["sciencecodec", "compress", *map(shell_word, words)])


def _destination(source: str) -> str:
    stem = os.path.splitext(os.path.basename(source.rstrip("/")))[0]
    stem = re.sub(r"[*?\[\]]", "", stem).lstrip(".~")
    return f"{stem}-compressed.zarr" if stem else "compressed.zarr"


def _flags(setting: str, given: Any) -> Iterator[str]:
    flag = f"--{setting.replace('_', '-')}"
    if setting == "write_once":
        yield from [flag] * given
        return
    for name, value in (given if isinstance(given, Mapping) else {EVERY_OTHER: given}).items():
        if value is not None:
            yield from (flag, _text(value) if name == EVERY_OTHER else f"{name}={_text(value)}")


def _text(value: Any) -> str:
    if isinstance(value, NoiseModel):
        return _text(astuple(value))
    if isinstance(value, list | tuple | np.ndarray):
        return ",".join(map(_text, value))
    return "" if value is None else str(value).removesuffix(".0")
