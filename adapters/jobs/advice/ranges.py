"""Sample a chunk's values, to estimate its variable's range."""

from dataclasses import replace
from typing import Any

import numpy as np

from sciencecodec import Settings
from sciencecodec.interface import outer_values, valid_values

from ...datasets import conventions
from ...datasets.model import Variable
from ...datasets.sampling import thin_at_random


def some_values(
    variable: Variable, stored: Any, settings: Settings, most: int, by_range: bool
) -> tuple[Any, list[Any]]:
    """Return up to `most` valid physical values, and the stored extremes if a bound needs them.

    One does under packing, and if it is `by_range`. A complex value gives its two parts.
    """
    stored, extremes = stored.reshape(-1), []
    if by_range or conventions.packing_of(variable):
        extremes = [outer_values(valid_values(stored, settings))]
    if variable.dtype.kind in "mM":
        return thin_at_random(stored[~np.isnat(stored)], most).astype(np.int64).astype(
            float
        ), extremes
    stored, (low, high) = thin_at_random(stored, most), settings.valid_range or (None, None)
    with np.errstate(all="ignore"):
        stored = stored if low is None else stored[stored >= low]
        stored = stored if high is None else stored[stored <= high]
    masked = replace(variable, sentinels=(*variable.sentinels, *(settings.fill_value or ())))
    values = conventions.unpack(masked, stored, np.result_type(float, stored.dtype))
    return values[np.isfinite(values)].view(float), extremes
