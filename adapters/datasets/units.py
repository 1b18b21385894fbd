"""Compare units however files spell them, and convert exactly between units of time."""

import re
import warnings
from fractions import Fraction
from typing import Any, NamedTuple

import cftime
import numpy as np

from .model import Tree, Variable

SAME = Fraction(1), Fraction(0)  # The conversion between equal units.

_DAY = 86_400 * 10**9  # Nanoseconds.
_NANOSECONDS = {
    name: length
    for length, names in {
        1: "nanosecond ns",
        10**3: "microsecond microsec us",
        10**6: "millisecond millisec msec ms",
        10**9: "second sec s",
        60 * 10**9: "minute min",
        3600 * 10**9: "hour hr h",
        _DAY: "day d",
    }.items()
    for name in names.split()
}
_SAME_CALENDARS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_REAL_CALENDARS = {"standard", "proleptic_gregorian", "julian"}  # They count the same days.
_SPELLINGS = {
    "K": r"(deg(rees?)?_?)?(k|kelvins?)",
    "degC": r"(deg(rees?)?_?|°)(c|celsius)|celsius",
    "degrees_north": r"degrees?_?(north|n)",
    "degrees_east": r"degrees?_?(east|e)",
    "m": r"met(er|re)s?",
    "s": r"sec(ond)?s?",
    "min": r"minutes?",
    "h": r"hours?|hrs?",
    "d": r"days?",
    "Pa": r"pascals?",
    "%": r"percent",
}
_FACTOR = re.compile(
    r"""\s*(?P<divides>/|\bper\s)?\s*
    (?: (?P<opens>\() | (?P<name>\)|[^\s/*.·^()\d-]+|\d+(?:\.\d+)?(?:e-?\d+)?|(?<![\w)])\.\d+)
        (?:\^|\s?\*\*\s?)?(?P<power>-?\d+)? )""",
    re.VERBOSE,
)
# As UDUNITS reads it. cftime would skip what it cannot parse, such as an hour without minutes.
_ORIGIN = re.compile(
    r"""(?: (\d{4})(\d\d)(\d\d)? | ([-+]?\d+)(?:-(\d\d?)(?:-(\d\d?))?)? )
    (?: (?:T|\s+) (\d\d?) (?::?(\d\d?) (?::?(\d\d?(?:\.\d*)?))? )? )?
    \s*(?:Z|UTC|GMT)? (?: (?:\s*([-+])|\s+) (\d\d??) (?::?(\d\d))? )?""",
    re.VERBOSE | re.IGNORECASE,
)


class Units(NamedTuple):
    """A variable's units, with the calendar that matters if they count from a date."""

    text: str
    calendar: str = "standard"

    @property
    def counts_from_a_date(self) -> bool:
        """Whether they are like "days since 2000-01-01"."""
        return " since " in self.text

    def __str__(self) -> str:
        return repr(self.text) + f" in the {self.calendar} calendar" * self.counts_from_a_date


def units_of(variable: Variable) -> Units:
    """Return a variable's units, its own or inherited, with its calendar's usual name."""
    attrs = variable.inherited | variable.attrs
    calendar = str(attrs.get("calendar", "standard")).lower()
    return Units(str(attrs.get("units", "")).strip(), _SAME_CALENDARS.get(calendar, calendar))


def lend_time_units(tree: Tree) -> None:
    """Let cell bounds inherit their coordinate's units and calendar, which they do not state."""
    for group in tree:
        by_name = {variable.name: variable for variable in group.variables}
        for variable in group.variables:
            for link in ("bounds", "climatology"):
                if bounds := by_name.get(str(variable.attrs.get(link))):
                    shared = variable.attrs.keys() & {"units", "calendar"}
                    bounds.inherited = {name: variable.attrs[name] for name in shared}


def conversion(source: Units, target: Units) -> tuple[Fraction, Fraction] | None:
    """Return the scale and shift that turn numbers in `source` into `target`, if they are known."""
    if source.counts_from_a_date != target.counts_from_a_date:
        return None
    calendars = {source.calendar, target.calendar} if source.counts_from_a_date else {""}
    if len(calendars) == 1 and _factors(source.text) == _factors(target.text):
        return SAME
    if len(calendars) > 1 and not calendars <= _REAL_CALENDARS:
        return None
    try:
        (unit, origin), (wanted_unit, wanted_origin) = _as_time(source), _as_time(target)
    except (KeyError, OverflowError, TypeError, ValueError):
        return None
    return Fraction(unit, wanted_unit), Fraction(origin - wanted_origin, wanted_unit)


def _factors(text: str) -> Any:
    """Return units in one spelling, so that "m/s", "m s-1" and "meter s**-1" are equal."""
    if " since " in text:
        return text.split()
    whole = re.sub(r"^(deg(rees?)?) ", r"\1_", text, flags=re.IGNORECASE)
    levels: list[tuple[int, list[tuple[str, int]]]] = [(1, [])]  # One for each open bracket.
    for found in _FACTOR.finditer(whole):
        sign, name, power = -1 if found["divides"] else 1, found["name"], int(found["power"] or 1)
        if found["opens"]:
            levels.append((sign, []))
        elif name == ")" and levels[1:]:
            sign, inner = levels.pop()
            levels[-1][1].extend((each, own * power * sign) for each, own in inner)
        elif name != "1" or whole == "1":
            usual = (key for key, form in _SPELLINGS.items() if re.fullmatch(form, name.lower()))
            levels[-1][1].append((next(usual, name), power * sign))
    return text if levels[1:] else sorted(levels[0][1])


def _as_time(units: Units) -> tuple[int, int]:
    """Return the length of the unit and the moment of its origin, in nanoseconds."""
    name, _, date = units.text.partition(" since ")
    name = name.strip().lower()
    lengths = _NANOSECONDS | ({"month": 30 * _DAY} if units.calendar == "360_day" else {})
    length = lengths[name if name in lengths else name.removesuffix("s")]
    if not date:
        return length, 0
    if not (found := _ORIGIN.fullmatch(date.strip())):
        raise ValueError(f"cannot read the date {date!r}")
    year, month, day = (int(found[1 + at] or found[4 + at] or 1) for at in range(3))
    hour, minute, second = (Fraction(each or 0) for each in found.group(7, 8, 9))
    zone = (60 * int(found[11] or 0) + int(found[12] or 0)) * (-1 if found[10] == "-" else 1)
    if hour > 24 or minute > 59 or second >= 61:
        raise ValueError(f"cannot read the time of day in {date!r}")
    with warnings.catch_warnings(action="ignore"):
        days = cftime.datetime(year, month, day, calendar=units.calendar).toordinal()
    return length, days * _DAY + round((60 * (60 * hour + minute - zone) + second) * 10**9)


def rescaled(values: Any, scale: Fraction, shift: Fraction) -> Any:
    """Return `values * scale + shift` in the widest floats, exactly where those can hold it."""
    denominator = scale.denominator * shift.denominator
    times, plus = scale.numerator * shift.denominator, shift.numerator * scale.denominator
    if values.dtype.kind not in "iu":
        return (
            values.astype(np.longdouble) * np.longdouble(times) + np.longdouble(plus)
        ) / np.longdouble(denominator)
    numerators = values.astype(object) * times + plus
    whole, rest = numerators // denominator, numerators % denominator
    return np.asarray(whole, np.longdouble) + np.asarray(rest, np.longdouble) / np.longdouble(
        denominator
    )
