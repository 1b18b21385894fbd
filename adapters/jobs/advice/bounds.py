"""A bound of any kind as one value, to try on a variable and to put in words."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sciencecodec import Settings
from sciencecodec.interface import BOUNDS, FLOOR

from ...plan.harm import NO_BOUND

ABSOLUTE, RELATIVE = "abs_error", "rel_error"

_WORDS = {
    ABSOLUTE: "{:g}",
    RELATIVE: "{:g} rel",
    "range_error": "{:g} of range",
    "rms_error": "{:g} rms",
    "bits_per_value": "{:g} bits",
    "keep_bits": "{} bits kept",
    "noise": "noise",
}


class TrialBound(NamedTuple):
    """A bound to try: a setting's name and its value, in physical units. `None` is lossless."""

    setting: str
    value: Any
    floor: float | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The bound as keywords for `Settings`."""
        return {self.setting: self.value} | ({FLOOR: self.floor} if self.floor else {})


def bound_in(request: Settings) -> TrialBound | None:
    """Return the bound that some settings give."""
    name = next((name for name in BOUNDS if getattr(request, name) is not None), None)
    return TrialBound(name, getattr(request, name), request.abs_floor) if name else None


def with_bound(request: Settings, bound: TrialBound | None) -> Settings:
    """Return the settings with this bound in place of their own."""
    return replace(request, **NO_BOUND | (bound.keywords if bound else {}))


def in_words(keywords: Mapping[str, Any]) -> str:
    """Describe a bound's keywords, as `info` and `verify` would."""
    words = [_WORDS[name].format(value) for name, value in keywords.items() if name != FLOOR]
    floor = [f"{keywords[FLOOR]:g}"] if FLOOR in keywords else []
    return " or ".join(words + floor) or "lossless"
