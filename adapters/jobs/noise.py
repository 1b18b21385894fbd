"""Fit a noise model to a variable in a file."""

import math
from dataclasses import asdict, astuple
from typing import Any, NamedTuple

import numpy as np

from sciencecodec import NoiseModel, fit_noise

from ..datasets import conventions
from ..datasets.model import Tree, Variable, variables_of
from ..datasets.reporting.report import format_table, shell_word

_MOST_FRAMES = 128
_MOST_PIXELS = 1 << 18


class NoiseFit(NamedTuple):
    """The noise model that was fitted to a variable. It prints as a table."""

    path: str
    model: NoiseModel

    @property
    def flag(self) -> str:
        """The value of `--noise` that applies the model."""
        return f"{self.path}={','.join(f'{number:.6g}' for number in astuple(self.model))}"

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, for JSON."""
        return {"variable": self.path, **asdict(self.model), "noise": self.flag}

    def __str__(self) -> str:
        rows = [(name, f"{value:.6g}") for name, value in asdict(self.model).items()]
        table = format_table(("parameter", "value"), rows, 1)
        return f"{table}\nTo apply it: --noise {shell_word(self.flag)}"


def fit_variable(tree: Tree, name: str | None, confidence: float) -> NoiseFit:
    """Fit a noise model to a variable's first frames, in physical units.

    The name may be left out if there is only one stack of frames.
    """
    stacks = [
        each for each in variables_of(tree) if each.dtype.kind in "iuf" and len(each.dims) > 1
    ]
    named = [each for each in stacks if name in (each.name, each.path)]
    found = named if name else [each for each in stacks if len(each.dims) > 2]
    if len(found) != 1:
        paths = ", ".join(each.path for each in stacks) or "none"
        raise ValueError(f"name one stack of frames with --variable; the candidates are {paths}")
    (variable,) = found
    frames = [_frame(variable, number) for number in range(min(variable.shape[0], _MOST_FRAMES))]
    return NoiseFit(variable.path, fit_noise(frames, confidence))


def _frame(variable: Variable, number: int) -> Any:
    region = (slice(number, number + 1), *(slice(0, size) for size in variable.shape[1:]))
    values = np.asarray(variable.data[region])
    # The stride is odd, so that it does not keep to a few columns of an array of even width.
    values = values.flat[:: math.ceil(values.size / _MOST_PIXELS) | 1]
    return conventions.unpack(variable, values, np.dtype(float))
