"""Appends and regions: side by side, and with other units, calendars and time origins."""

import contextlib
import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.writing import claims
from stores import DAYS, load, steps
from support import content, python_command

from sciencecodec.adapters import StepWriter, to_zarr

decoded_or_not = pytest.mark.parametrize("prepare", [xr.decode_cf, xr.Dataset.copy])


def append(data, **options):
    return to_zarr(data, "a.zarr", append_dim="time", **options)


def timed(values, units=DAYS, dtype="f8", **attrs):
    time = ("time", np.array(values, dtype), {"units": units, **attrs})
    return steps(0, len(values)).assign_coords(time=time)


def pausing(data, action):
    """Return `data` with values whose reading first calls `action`."""

    def read(block):
        action()
        return block

    lazy = data["T"].chunk().data.map_blocks(read, meta=np.empty((0, 0), "f4"))
    return data.assign(T=data["T"].copy(data=lazy))


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(claims, "_PAUSE", 0.02)


def test_an_append_during_another_is_refused(ok):
    def second():
        with pytest.raises(FileExistsError, match="another process"):
            append(steps(6, 8))
        refusals.append(True)

    refusals = []
    to_zarr(steps(), "a.zarr")
    append(pausing(steps(4, 6), second))
    assert refusals
    append(steps(6, 8))
    xr.testing.assert_identical(load("a.zarr"), steps(0, 8))
    ok("verify", "a.zarr")


def test_a_claim_holds_until_its_process_is_killed():
    to_zarr(steps(), "a.zarr")
    code = """
        from sciencecodec.adapters.writing import claims, destinations
        with claims.claimed(destinations.objects_at("a.zarr")):
            print(flush=True)
            input()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(python_command(code), **pipes) as other:
        other.stdout.readline()
        with pytest.raises(FileExistsError, match="another process"):
            append(steps(4, 6))
        other.kill()
    append(steps(4, 6))
    xr.testing.assert_identical(load("a.zarr"), steps(0, 6))
    assert not list(Path("a.zarr").glob(f"{claims.PREFIX}*"))


def test_an_append_that_has_just_ended_is_not_taken_for_a_dead_one(monkeypatch):
    """Its steps would be written over, as they have no coordinate to tell them apart."""
    to_zarr(steps(0, 4).drop_vars("time"), "a.zarr")
    ending = Path("a.zarr", claims.PREFIX + 32 * "0")
    note = {"documents": {}, "format": 3, "span": ["time", 2, 4]}
    ending.write_text(json.dumps({"process": 1, "note": note}))
    monkeypatch.setattr(claims.Claim, "_is_alive", lambda *_: ending.unlink())
    append(steps(4, 6).drop_vars("time"))
    xr.testing.assert_identical(load("a.zarr"), steps(0, 6).drop_vars("time"))


@pytest.mark.parametrize("url", ["a.zarr", "memory://appends/a.zarr"])
def test_of_appends_that_start_together_each_is_kept_or_refused(ok, url):
    def attempt(start):
        together.wait()
        try:
            to_zarr(steps(start, start + 3), url, append_dim="time")
        except FileExistsError:
            return []
        return list(range(start, start + 3))

    together = threading.Barrier(3)
    to_zarr(steps(0, 3), url, chunks={"time": 2})
    with ThreadPoolExecutor(3) as pool:
        kept = [step for each in pool.map(attempt, (3, 6, 9)) for step in each]
    xr.testing.assert_identical(load(url).sortby("time"), steps(0, 12).isel(time=[0, 1, 2, *kept]))
    ok("verify", url)


@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": {"time": 3}},
        {"chunks": {"time": 4}},
        {"chunks": {"time": 1}, "shards": {"time": 6}},
    ],
)
def test_parallel_regions_even_where_they_share_chunks(ok, layout):
    def write(start):
        together.wait()
        to_zarr(steps(start, start + 3), "a.zarr", region="auto")

    together = threading.Barrier(4)
    to_zarr(steps(0, 12, seed=1).chunk(), "a.zarr", compute=False, **layout)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(0, 12, 3)))
    xr.testing.assert_identical(load("a.zarr"), steps(0, 12))
    assert "interrupted" not in ok("verify", "a.zarr")


def test_a_region_in_the_last_chunk_keeps_steps_that_are_appended_meanwhile(ok):
    def second():
        with contextlib.suppress(FileExistsError):
            append(steps(3, 4))
            lengths.append(4)

    lengths = [3]
    to_zarr(steps(0, 3), "a.zarr", chunks={"time": 2})
    to_zarr(pausing(steps(2, 3), second), "a.zarr", region="auto")
    xr.testing.assert_identical(load("a.zarr"), steps(0, lengths[-1]))
    ok("verify", "a.zarr")


@decoded_or_not
@pytest.mark.parametrize(
    ("values", "units", "attrs"),
    [
        ([4, 5], DAYS, {}),
        ([96, 120], "hours since 2000-01-01 00:00:00", {}),
        ([0, 1], "days since 2000-01-05", {"calendar": "gregorian"}),
        ([0, 86400], "seconds since 2000-01-05T00:00:00Z", {"calendar": "proleptic_gregorian"}),
        ([0, 24], "hours since 2000-01-05 06:00:00 +06:00", {}),
        ([0.5, 1.5], "days since 2000-01-04 12:00", {}),
    ],
)
def test_times_are_converted_to_the_stores_units(prepare, values, units, attrs):
    to_zarr(timed(range(4), dtype="i4"), "a.zarr")
    append(prepare(timed(values, units, **attrs)))
    time = load("a.zarr")["time"]
    assert (time.values.tolist(), time.units) == (list(range(6)), DAYS)


@decoded_or_not
@pytest.mark.parametrize(("calendar", "year"), [("noleap", 365), ("360_day", 360)])
def test_origins_are_converted_in_the_stores_calendar(prepare, calendar, year):
    to_zarr(timed([0, 1], calendar=calendar), "a.zarr")
    append(prepare(timed([0, 12], "hours since 2001-01-01", calendar=calendar)))
    assert load("a.zarr")["time"].values.tolist() == [0, 1, year, year + 0.5]


@decoded_or_not
def test_cell_bounds_are_converted_with_their_coordinate(prepare):
    def bounded(values, units, width):
        data = timed(values, units, bounds="edges")
        return data.assign(edges=(("time", "side"), np.add.outer(values, [0.0, width])))

    to_zarr(bounded([0, 1], DAYS, 1), "a.zarr")
    append(prepare(bounded([0, 24], "hours since 2000-01-03", 24)))
    assert load("a.zarr")["edges"].values.tolist() == [[0, 1], [1, 2], [2, 3], [3, 4]]


@decoded_or_not
@pytest.mark.parametrize(
    ("held", "new"),
    [
        (timed([0, 1]), timed([2, 3], calendar="noleap")),
        (timed([0, 1], calendar="noleap"), timed([2, 3], calendar="360_day")),
        (timed([0, 1], calendar="360_day"), timed([2, 3])),
        (timed([0, 1], dtype="i4"), timed([48, 54], "hours since 2000-01-01")),
        (timed([0, 1], dtype="i2"), timed([0, 1], "days since 2100-01-01")),
        (timed([9000, 9001], dtype="f4"), timed([0, 1], "seconds since 2025-01-01")),
        (timed([9000, 9001], dtype="f4"), timed([1], "seconds since 2024-08-23")),
        (timed([0, 1], "m"), timed([2, 3])),
        (timed([0, 1]), timed([2, 3], "m")),
    ],
)
def test_times_that_the_store_cannot_hold_are_refused(prepare, held, new):
    to_zarr(held, "a.zarr")
    before = content(".")
    with pytest.raises(ValueError, match="'time'"):
        append(prepare(new))
    assert content(".") == before


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("how", [{"append_dim": "time"}, {"region": {"time": slice(0, 2)}}])
def test_values_in_other_units_are_refused(how, lazy):
    to_zarr(steps(), "a.zarr")
    before, new = content("."), steps(4, 6).chunk() if lazy else steps(4, 6)
    new["T"].attrs["units"] = "degC"
    with pytest.raises(ValueError, match="'degC', and the store 'K'"):
        to_zarr(new, "a.zarr", **how)
    assert content(".") == before
    new["T"].attrs["units"] = "kelvin"
    to_zarr(new, "a.zarr", **how)
    assert load("a.zarr")["T"].units == "K"


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "i4"])
def test_durations_are_converted(lazy, dtype):
    def waiting(start, values, units):
        wait = (("time", "x"), np.full((1, 6), values, dtype), {"units": units})
        data = steps(start, start + 1).assign(wait=wait)
        return data.chunk() if lazy else data

    to_zarr(waiting(0, 1, "hours"), "a.zarr")
    append(waiting(1, 2, "days"))
    assert load("a.zarr", decode_timedelta=False)["wait"][:, 0].values.tolist() == [1, 48]


@decoded_or_not
def test_a_region_is_found_by_its_times_in_other_units(prepare):
    to_zarr(steps(), "a.zarr")
    to_zarr(prepare(timed([0, 24], "hours since 2000-01-03")), "a.zarr", region="auto")
    assert load("a.zarr")["T"][:, 0].values.tolist() == [0, 1, 0, 1]


def test_a_step_writer_converts_times_too(ok):
    to_zarr(steps(), "a.zarr")
    with StepWriter("a.zarr", mode="a") as writer:
        writer.append(timed([12], "hours since 2000-01-05"))
    assert load("a.zarr")["time"].values.tolist() == [0, 1, 2, 3, 4.5]
    ok("verify", "a.zarr")


@pytest.mark.parametrize("stored", [range(4), range(20), range(20, 0, -1), [*range(5, 20), 2, 3]])
@pytest.mark.parametrize("new", [[3], [30, 2]])
def test_steps_are_not_appended_twice(stored, new):
    to_zarr(timed(stored), "a.zarr")
    before = content("a.zarr")
    with pytest.raises(ValueError, match="has 1 of the new values of 'time' already"):
        append(timed(new))
    with pytest.raises(ValueError, match="already"), StepWriter("a.zarr", mode="a") as writer:
        writer.append(timed(new).isel(time=-1))
    assert content("a.zarr") == before
    append(timed([2.5]))
    assert load("a.zarr")["time"].values.tolist() == [*stored, 2.5]


@pytest.mark.parametrize(
    "change", [{"height": ("x", np.arange(6) * 7.3 + 1)}, {"depth": 6.0}, {"site": "Oslo"}]
)
def test_an_append_never_replaces_a_static_variable(change):
    static = {"height": ("x", np.arange(6) * 7.3), "depth": 5.0, "site": "Bern"}
    to_zarr(steps(0, 2).assign(static), "a.zarr", abs_error={"height": 0.1})
    first, before = load("a.zarr"), content("a.zarr")
    with pytest.raises(ValueError, match=f"'{next(iter(change))}' differ from the store's"):
        append(steps(2, 4).assign(static | change))
    assert content("a.zarr") == before
    append(steps(2, 4).assign(static))
    append(steps(4, 6).assign(static | change), mode="a-")
    xr.testing.assert_identical(load("a.zarr")[list(static)], first[list(static)])
