"""Units and time origins, in the spellings that UDUNITS allows."""

import pytest
from sciencecodec.adapters.datasets.units import SAME, Units, conversion


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("m s-1", "m.s-1"),
        ("m s-1", "meters per second"),
        ("m2 s-2", "m2.s-2"),
        ("m2 s-2", "(m/s)^2"),
        ("m2 s-2", "m**2 s**-2"),
        ("s-1", "1/s"),
        ("kg m-2 s-1", "kg/(m2 s)"),
        ("kg m-2 s-1", "kg/m2/s"),
        ("mm/day", "mm d-1"),
        ("0.01 m", "0.01 metre"),
    ],
)
def test_spellings_of_one_unit(first, second):
    assert conversion(Units(first), Units(second)) == SAME


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("kg/(m2 s)", "kg/m2 s"),
        ("m s-1", "ms-1"),
        ("mm/d", "mm/h"),
        ("mm/d", "mm/D"),
        ("H m-1", "h m-1"),
        ("0.01 m", "0.1 m"),
        (".5 m", "5 m"),
        ("m2.5", "m2"),
        ("1", "1e-3"),
        ("kg/(m2", "kg"),
        ("(0 - 1)", "(0 - 100)"),
    ],
)
def test_other_units(first, second):
    assert conversion(Units(first), Units(second)) is None


@pytest.mark.parametrize(
    ("origin", "minutes"),
    [
        ("2000", 0),
        ("2000-01", 0),
        ("2000-1-1 0:0:0.0", 0),
        ("20000102", 1440),
        ("20000102T0130", 1530),
        ("2000-01-01 12", 720),
        ("2000-01-01T12Z", 720),
        ("2000-01-01  12:00:00", 720),
        ("2000-01-01 12:30 UTC", 750),
        ("2000-01-01 00:00:30", 0.5),
        ("2000-01-01 12:00:00 0:00", 720),
        ("2000-01-01 12:00:00 -6:00", 1080),
        ("2000-01-01T12:00:00+0530", 390),
        ("2000-01-01T12:00:00+10", 120),
        ("2000-01-01 noon", None),
        ("2000-01-01 12:00 CET", None),
        ("2000-01-01 99", None),
        ("2000-02-30", None),
    ],
)
def test_time_origins(origin, minutes):
    found = conversion(Units(f"minutes since {origin}"), Units("minutes since 2000-01-01"))
    assert found == (None if minutes is None else (1, minutes))
