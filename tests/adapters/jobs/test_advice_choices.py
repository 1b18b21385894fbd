"""Which bound `advise` proposes, which it takes, and what it says of them."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.jobs.advice import notes, study
from support import field, packed, weather

from sciencecodec import NoiseModel
from sciencecodec.adapters import advise, to_zarr

CUBE = ("time", "lat", "lon")


def rain():
    values = np.maximum(field(mean=0, amplitude=4, noise=0.3), 0) ** 4
    return xr.Dataset({"pr": (CUBE, values), "u": (CUBE, field(mean=0)), "T": (CUBE, field())})


@pytest.fixture
def follow(ok):
    """Advise on in.nc, run the command and verify. Returns the advice and the findings."""

    def follow(*flags):
        advice = json.loads(ok("advise", "in.nc", "--json", *flags))
        arguments = shlex.split(advice["command"])[1:]
        report = json.loads(ok(*arguments, "--json", "--overwrite"))
        report["variables"].pop("quantization_info", None)  # CF's container is not in the source.
        for path, row in report["variables"].items():
            estimate = advice["variables"][path]["chosen"]["stored_bytes"]
            assert estimate == pytest.approx(row["stored_bytes"], rel=0.01)
        return advice, json.loads(ok("verify", *arguments[1:3], "--json"))["variables"]

    return follow


@pytest.mark.parametrize("flags", [[], ["--target-ratio", 5]])
def test_rain_gets_a_relative_bound_with_a_floor(follow, flags):
    rain().to_netcdf("in.nc")
    advice, found = follow(*flags)
    bounded = {name: list(each) for name, each in advice["settings"].items()}
    assert bounded == {"rel_error": ["pr"], "abs_floor": ["pr"], "abs_error": ["u", "T"]}
    assert advice["reached"]
    assert "pr has many small values" in advice["notes"][0]
    zeroed = {
        each["abs_error"]: each["zeroed_share"] for each in advice["variables"]["pr"]["trials"]
    }
    assert found["pr"]["zeroed_share"] < zeroed[0.01] / 2
    assert abs(found["pr"]["mean_change"]) < 1e-3


def test_rain_keeps_a_given_bound_and_gets_a_warning():
    advice = advise(rain(), abs_error={"pr": 1})
    assert advice.settings["abs_error"]["pr"] == 1
    assert "Consider --rel-error with --abs-floor" in advice.notes[0]


def test_a_target_beyond_relative_bounds_is_met_with_a_warning():
    advice = advise(rain()[["pr"]], target_ratio=30)
    assert advice.reached
    assert list(advice.settings) == ["abs_error"]
    assert "zeroes" in advice.notes[0]


def test_rain_gets_only_what_the_method_allows(follow):
    rain()[["pr"]].to_netcdf("in.nc")
    advice, found = follow("--method", "wavelet")
    assert "rel_error" not in advice["settings"]
    assert found["pr"]["zeroed_share"] <= 0.01


def test_rain_that_is_packed_with_an_offset_is_not_dried(follow):
    packed(rain()["pr"].values, 0.01, 100.003).to_netcdf("in.nc")
    advice, _ = follow()
    assert advice["settings"] == {}
    assert "T stays lossless: even a bound of" in advice["notes"][0]


@pytest.mark.parametrize(
    "bound",
    [
        {"rel_error": 0.001},
        {"rel_error": 0.0001, "abs_floor": 0.1},
        {"range_error": 0.01},
        {"keep_bits": 0},
        {"keep_bits": 9},
        {"rms_error": 0.05},
        {"bits_per_value": 4},
        {"noise": NoiseModel(2, 0.5, 0, 100)},
    ],
    ids=str,
)
def test_every_kind_of_bound_is_taken(follow, bound):
    data = weather()[["T", "sst"]]
    data.to_netcdf("in.nc")
    texts = {name: "2,0.5,0,100" if name == "noise" else each for name, each in bound.items()}
    advice, _ = follow(*(f"--{name.replace('_', '-')}=T={each}" for name, each in texts.items()))
    assert advice["variables"]["T"]["chosen"]["bound"].keys() == bound.keys()
    assert advice["settings"]["abs_error"] == {"sst": 0.01}

    shared = advise(data, **bound)
    assert shared.variables["sst"].chosen.bound == bound
    report = eval(shared.command, {"to_zarr": to_zarr, "data": data, "NoiseModel": NoiseModel})
    for name in data:
        assert report.variables[name].stored_bytes == shared.variables[name].chosen.stored_bytes
    assert "The bounds marked *" in str(shared)


@pytest.mark.parametrize("flag", ["--range-error=0.01", "--rel-error=0.001", "--rms-error=0.1"])
def test_packed_integers_take_them_too(follow, flag):
    packed(field(), 0.01, 280.0).to_netcdf("in.nc")
    assert follow(flag)[1]["T"]["max_error"] > 0


def test_bounds_that_clash_get_one_line(refused):
    rain().to_netcdf("in.nc")
    assert "exclude each other" in refused("advise", "in.nc", "--abs-error=1", "--keep-bits=3")
    assert "goes with a rel_error" in refused("advise", "in.nc", "--abs-floor=1")


def test_a_bound_that_saves_under_15_percent_gives_way_to_lossless():
    # The bound takes away about one bit in eight.
    data = xr.DataArray(np.round(field(amplitude=0, noise=1.1) * 100) / 100, dims=CUBE, name="T")
    data[0, 0, :9] = 288
    data = data.astype("f4")
    advice = advise(data)
    sizes = {each.abs_error: each.stored_bytes for each in advice.variables["T"].trials[2:]}
    assert 0.05 < 1 - sizes[0.01] / sizes[None] < 0.15
    assert advice.settings == {}
    assert "lossless is recommended" in advice.notes[0]
    given = advise(data, abs_error=0.01)
    assert given.settings == {"abs_error": {"T": 0.01}}
    assert "consider lossless" in given.notes[0]


@pytest.mark.parametrize(("kept", "hint"), [(0.8, "about 20% of T"), (0.95, None), (None, None)])
def test_write_once_is_mentioned_if_it_saves_a_tenth(monkeypatch, kept, hint):
    """A stand-in for the residual method, which takes long to compile. `None` lacks Numba."""
    real, tries = study.our_codec, []

    def codec(settings):
        def encode(values):
            tries.append(values)
            if kept is None:
                raise ModuleNotFoundError("this needs Numba", name="numba")
            return bytes(
                round(kept * len(real(replace(settings, write_once=False)).encode(values)))
            )

        return real(settings)._replace(encode=encode) if settings.write_once else real(settings)

    monkeypatch.setattr(study, "our_codec", codec)
    data = xr.DataArray(field(), dims=CUBE, name="T")
    assert not advise(data).notes
    assert not tries
    monkeypatch.setattr(notes, "_FEWEST_BYTES_WRITTEN_ONCE", 0)
    advice = advise(data, chunks={"time": 1})
    assert 0 < len(tries) <= 2
    assert [hint in note for note in advice.notes] == ([True] if hint else [])
    assert "write_once" not in advice.settings
