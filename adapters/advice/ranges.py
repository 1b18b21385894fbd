"""The values of a chunk that tell its variable's range."""

from dataclasses import replace
from typing import Any

import numpy as np

from sciencecodec import Settings
from sciencecodec.bounds import resolve_bound, valid_extremes
from sciencecodec.elements import as_numbers

from ..datasets import conventions
from ..datasets.model import Variable


def some_values(
    variable: Variable, stored: Any, settings: Settings, most: int
) -> tuple[Any, list[Any]]:
    """Up to `most` valid physical values, and the stored extremes if a bound depends on them.

    A complex value gives its two parts.
    """
    stored, extremes = stored.reshape(-1), []
    if variable.dtype.kind in "mM":
        return _thinned(stored[~np.isnat(stored)], most).astype(np.int64).astype(float), []
    if variable.dtype.kind == "f" and conventions.packing_of(variable):
        extremes = [valid_extremes(as_numbers(stored), resolve_bound(settings, variable.dtype))]
    stored, (low, high) = _thinned(stored, most), settings.valid_range or (None, None)
    with np.errstate(all="ignore"):
        stored = stored if low is None else stored[stored >= low]
        stored = stored if high is None else stored[stored <= high]
    masked = replace(variable, sentinels=(*variable.sentinels, *(settings.fill_value or ())))
    values = conventions.unpack(masked, stored, np.result_type(float, stored.dtype))
    return values[np.isfinite(values)].view(float), extremes


def _thinned(values: Any, most: int) -> Any:
    """At random, since a stride could keep to a few columns."""
    if values.size <= most:
        return values
    return values[np.random.default_rng(0).integers(values.size, size=most)]
