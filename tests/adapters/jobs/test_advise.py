"""`advise` predicts sizes from a small sample, and meets a target with round bounds."""

import json
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import dask.array
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from numba import njit
from sciencecodec.adapters.datasets.sampling import spread_chunks
from sciencecodec.adapters.jobs.advice.study import Stopwatch
from support import field, packed, weather, write_awkward_netcdf

from sciencecodec.adapters import advise, to_zarr
from sciencecodec.jit import activity, load_numba

CUBE = ("time", "lat", "lon")
ODD_NAMES = ["a b", "it's $(x) `y`", "-x=1", "*", " pad ", "[red]r", "e\x1b[31m\n'!\u202e"]


@pytest.fixture
def source():
    weather().to_netcdf("in.nc")
    return "in.nc"


@pytest.fixture
def follow(ok):
    """Run the command that some advice gives. Returns the report."""

    def follow(command):
        program, *arguments = shlex.split(command)
        assert program == "sciencecodec"
        return json.loads(ok(*arguments, "--json", "--overwrite"))

    return follow


def bounds_of(variable):
    return [trial.abs_error for trial in variable.trials if trial.abs_error]


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--target-ratio", 6],
        ["--chunks", "time=5,lat=16", "--effort", "fast"],
        ["--fill-value", "T=280,281", "--valid-range", "sst=10,", "--abs-error", "count=2"],
    ],
    ids=lambda flags: " ".join(map(str, flags)),
)
def test_a_file_that_is_sampled_whole_gets_its_true_sizes(ok, follow, source, flags):
    advice = json.loads(ok("advise", source, "--json", *flags))
    report = follow(advice["command"])
    assert advice["ratio"] == pytest.approx(report["ratio"], rel=0.001)
    for path, row in report["variables"].items():
        chosen = advice["variables"][path]["chosen"]
        assert chosen["abs_error"] == row["abs_error"]
        assert chosen["stored_bytes"] == pytest.approx(row["stored_bytes"], rel=0.01)


def test_an_awkward_file_gets_its_true_sizes(follow):
    advice = advise(write_awkward_netcdf("in.nc"))
    report = follow(advice.command)
    for path, row in report["variables"].items():
        chosen = advice.variables[path].chosen
        assert (chosen.abs_error, chosen.stored_bytes) == (row["abs_error"], row["stored_bytes"])
    assert {"/T", "outer/inner/T"} < advice.settings["abs_error"].keys()
    assert not bounds_of(advice.variables["unwritten"])
    # Packed in steps of 0.01, so that nothing below is on offer.
    assert min(bounds_of(advice.variables["packed"])) == 0.1


def test_a_sample_stands_for_a_cube_that_varies_along_time_and_latitude():
    shape, chunks = (240, 96, 64), {"time": 2, "lat": 12, "lon": 32}
    steps, rows, _ = np.indices(shape, sparse=True)
    noise = 10 ** (steps / 80 - 3) * (1 + rows / 10) * np.random.default_rng(0).normal(size=shape)
    values = np.where(rows < 20, np.nan, field(shape, noise=0) + noise).astype("f4")
    data = xr.Dataset({"T": (CUBE, values)})
    about = advise(data, chunks=chunks).variables["T"]
    assert about.sampled_share < 0.6
    for trial in (each for each in about.trials[2::2] if each.codec == "sciencecodec"):
        codec = numcodecs.get_codec({"id": "sciencecodec.chunk", "abs_error": trial.abs_error})
        parts = values.reshape(120, 2, 8, 12, 2, 32).transpose(0, 2, 4, 1, 3, 5)
        real = sum(len(codec.encode(part)) for part in parts.reshape(-1, 2, 12, 32))
        assert trial.stored_bytes == pytest.approx(real, rel=0.1)


def test_a_sample_goes_on_past_empty_chunks():
    shape, chunks = (300, 128, 128), (1, 128, 128)
    values = field(shape)
    for region in list(spread_chunks(shape, chunks))[:256]:
        values[region] = np.nan
    data = xr.DataArray(values.astype("f8"), dims=CUBE, name="T")
    advice = advise(data, chunks={"time": 1})
    real = to_zarr(data, "out.zarr", **advice.settings).stored_bytes
    assert advice.settings["abs_error"] == {"T": 0.01}
    assert advice.stored_bytes == pytest.approx(real, rel=0.15)
    blosc = to_zarr(data, "blosc.zarr", chunks={"time": 1}, portable=True).stored_bytes
    assert advice.variables["T"].trials[0].stored_bytes == pytest.approx(blosc, rel=0.15)


def test_a_huge_variable_is_hardly_read():

    reads = []

    def make(block_id):
        reads.append(block_id)
        return field((4, 64, 64), seed=block_id[0])

    values = dask.array.map_blocks(make, chunks=((4,) * 2000, 64, 64), meta=np.empty(0, "f4"))
    data = xr.DataArray(values, dims=CUBE, name="T")
    advice = advise(data, chunks={"time": 4}, target_ratio=8)
    assert advice.reached
    assert len(set(reads)) <= 300


def test_chunks_are_spread_over_every_axis_and_season():
    regions = list(spread_chunks((120, 40, 7), (1, 10, 4)))
    assert len({repr(region) for region in regions}) == len(regions) == 120 * 4 * 2
    first = np.array([[span.start for span in region] for region in regions[:24]])
    assert np.bincount(first[:, 0] // 30).min() >= 5
    assert np.bincount(first[:, 1] // 10).min() >= 5
    assert len(set(first[:, 0] % 12)) >= 9


def test_only_measurements_get_bounds_unless_they_are_named(source):
    advice = advise(source)
    assert advice.settings == {"abs_error": {"T": 0.01, "sst": 0.01}}
    assert [path for path, each in advice.variables.items() if bounds_of(each)] == ["T", "sst"]
    about = advice.variables["T"]
    assert bounds_of(about) == [1e-4, 1e-3, 0.01, 0.1, 1]
    assert [trial.codec for trial in about.trials[:3]] == ["blosc", "zlib", "sciencecodec"]
    assert all(trial.encode_speed > 0 and trial.decode_speed > 0 for trial in about.trials)
    blosc = numcodecs.Blosc("zstd", 5, numcodecs.Blosc.SHUFFLE)
    assert about.trials[0].stored_bytes == len(blosc.encode(weather()["T"].values))
    named = advise(source, abs_error={"count": 2, "T": 0}, target_ratio=4)
    assert named.settings["abs_error"].keys() == {"count", "sst"}
    assert named.settings["abs_error"]["count"] == 2


@pytest.mark.parametrize("target", [4, 6, 10])
def test_a_target_is_met_closely_with_round_bounds(follow, source, target):
    advice = advise(source, target_ratio=target)
    assert target <= follow(advice.command)["ratio"] < 1.1 * target
    assert all(bound == float(f"{bound:.1e}") for bound in advice.settings["abs_error"].values())


def test_a_target_that_lossless_meets_gets_no_bound(ok, source):
    assert "--abs-error" not in ok("advise", source, "--target-ratio", 1.1)


def test_a_target_out_of_reach_is_said_to_be(run, source):
    status, output, errors = run("advise", source, "--target-ratio", 500)
    assert status == 1
    assert "A ratio of 500 cannot be reached" in output
    assert "stay lossless take" in errors
    counts = advise(weather()["count"], target_ratio=500)
    assert not counts.reached
    assert "only by name" in str(counts)


def test_a_fill_value_that_nothing_declares_does_not_loosen_the_bound():
    values = field()
    values[:, :10] = -9999
    assert advise(xr.DataArray(values, name="T")).settings == {"abs_error": {"T": 0.01}}


def test_sources_are_joined(ok, follow):
    for day in (1, 2):
        weather(4, f"2001-01-0{day}", day)[["T"]].to_netcdf(f"day {day}.nc")
    advice = json.loads(ok("advise", "day *.nc", "--concat-dim", "time", "--json"))
    stored = follow(advice["command"])["variables"]["T"]
    assert stored["shape"] == [8, 30, 40]
    assert stored["stored_bytes"] == advice["variables"]["T"]["chosen"]["stored_bytes"]


def outgrown():
    data = packed(field(), 0.01, 280.0)
    data["T"].values[...] *= 100
    return data


@pytest.mark.parametrize(
    "make",
    [
        weather,
        lambda: weather().chunk(time=5),
        lambda: xr.DataArray(field()),
        lambda: xr.DataTree.from_dict({"/": weather()[["T"]], "/a": weather(seed=3)[["T"]] * 100}),
        lambda: packed(field(), 0.001, 280.0),
        outgrown,
    ],
)
def test_xarray_objects_get_settings_and_a_call(make):
    data = make()
    advice = advise(data, target_ratio=4)
    report = eval(advice.command, {"to_zarr": to_zarr, "data": data})
    assert report.ratio == pytest.approx(advice.ratio, rel=0.02)
    assert to_zarr(data, "again.zarr", **advice.settings).ratio == report.ratio
    xr.testing.assert_identical(data, make())


def write_odd_names(path):
    group = zarr.create_group(path)
    for number, name in enumerate(ODD_NAMES):
        values = field((20, 30), seed=number) * 10**number
        attrs = {"units": "<b>\x1b[2J"}
        group.create_array(name, data=values, dimension_names=["y", "x"], attributes=attrs)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_command_survives_a_shell_and_no_name_steers_the_terminal(ok, run):
    path = "-it's \x1b$HOME.zarr"
    write_odd_names("odd.zarr")
    Path("odd.zarr").rename(path)
    outputs = [ok("advise", "--", path)]
    script = "sciencecodec() { printf '%s\\0' \"$@\"; }\n" + outputs[0].splitlines()[-1]
    words = subprocess.check_output(["bash", "-c", script], text=True).split("\0")[:-1]
    outputs += [ok(*words), ok("info", words[2]), ok("verify", *words[1:3])]
    stored = json.loads(ok("info", words[2], "--json"))["variables"]
    assert len({row["abs_error"] for row in stored.values()} - {None}) == len(ODD_NAMES)
    for chunk in Path(words[2]).glob("*/c/0/0"):
        chunk.write_bytes(b"damaged")
    outputs.append(run("verify", *words[1:3])[2])
    outputs.append(run("compress", words[1], "b.zarr", "--abs-error", "none=1")[2])
    for output in outputs:
        assert "[red]r" in output
        assert output.replace("\n", "").isprintable()


@pytest.mark.parametrize("value", [True, False])
def test_the_command_repeats_keep_order_as_compress_takes_it(ok, source, value):
    command = advise(source, keep_order=value).command
    assert f"--keep-order {value}" in command
    ok(*shlex.split(command)[1:])


def test_a_notebook_shows_names_as_text():
    shown = advise(xr.DataArray(field(), name="<i>T", attrs={"units": "<b>"}))._repr_html_()
    assert "&lt;i&gt;T" in shown
    assert "<i>" not in shown
    assert "<b>" not in shown


def test_a_call_that_compiles_is_timed_again(monkeypatch):
    stopwatch, clock, calls = Stopwatch(), [0], []
    monkeypatch.setattr(time, "thread_time", lambda: clock[0])

    def call(argument):
        if not calls:
            njit(lambda: 1)()
        clock[0] += 1 if calls else 100
        calls.append(argument)

    load_numba()
    with activity.listening(activity.BUSY, stopwatch.interrupt):
        assert stopwatch.time(call, None) == (None, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.nc"], "does not exist"),
        (["in.nc", "--target-ratio", 0.5], "1 or more"),
        (["in.nc", "--target-ratio", "nan"], "1 or more"),
        (["in.nc", "--abs-error", "t=1"], "did you mean 'T'"),
        (["in.nc", "--abs-error", "-1"], "not negative"),
        (["in.nc", "--chunks", "z=1"], "not a dimension"),
        (["in.nc", "--effort", "most"], "effort must be"),
        (["in.nc", "in.nc"], "--concat-dim"),
    ],
)
def test_mistakes_get_one_line(refused, source, arguments, message):
    assert message in refused("advise", *arguments)


def test_only_paths_and_xarray_objects_are_taken():
    with pytest.raises(TypeError, match="not ndarray"):
        advise(field())
