"""What each dataset writer does by default to fields that a careless rounding would damage."""

import json
import warnings

import h5py
import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.plan import requests
from support import assert_same_bits, assert_within, field, land, plain_xarray

from sciencecodec.adapters import StepWriter, to_netcdf, to_zarr

DIMS, SHAPE = ("time", "y", "x"), (6, 40, 50)
WRITERS = ["to_zarr", "to_netcdf", "encoding", "command", "portable", "steps.zarr", "steps.nc"]
RANGED = [each for each in WRITERS if not each.startswith("steps")]


@pytest.fixture
def write(ok):
    """Write `v` in chunks of one step. Returns what reads back, and what the writer said."""

    def write(writer, values, attrs=None, **bound):
        data, path, chunks = (
            xr.Dataset({"v": (DIMS, values, attrs)}),
            "a.zarr",
            {"time": 1, "y": 20},
        )
        with warnings.catch_warnings(record=True, action="always") as seen:
            if writer == "command":
                data.to_netcdf("in.nc")
                flags = [f"--{name.replace('_', '-')}={value}" for name, value in bound.items()]
                said = ok("compress", "in.nc", path, "--verify", "--chunks=time=1,y=20", *flags)
            elif writer == "encoding":
                said = plain_xarray(data, path, chunks=chunks, **bound)
            elif writer == "to_netcdf":
                said = to_netcdf(data, path := "a.nc", chunks=chunks, **bound)
            elif writer in ("to_zarr", "portable"):
                said = to_zarr(data, path, chunks=chunks, portable=writer == "portable", **bound)
            else:
                with StepWriter(path := writer, chunks=chunks, **bound) as said:
                    for step in range(len(values)):
                        said.append(data.isel(time=step))
        said = " ".join([*str(said).split(), *(str(each.message) for each in seen)])
        return xr.load_dataset(path)["v"].values, said

    return write


def drizzle():
    values = np.maximum(field(mean=0, amplitude=1e-4, noise=1e-6), 0)
    values[0, 0, :3] = -999, 1e20, 55.5  # Outliers hide nothing.
    return values


def accumulation():
    rate = np.maximum(field((12, 80, 100), "f8", mean=-2, amplitude=6, noise=0), 0) ** 3 / 100
    return (field((80, 100), "f8", mean=20, amplitude=10, noise=0) + rate.cumsum(0)).astype("f4")


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("values", "bound", "reason"),
    [
        (drizzle(), {"abs_error": 0.05}, "flatten"),
        (field(amplitude=2), {"rel_error": 0.02}, "flatten"),
        (field(amplitude=2), {"keep_bits": 4}, "flatten"),
        (np.round(field(mean=100, amplitude=80) / 10) * 10, {"abs_error": 3}, "categories"),
        (np.full(SHAPE, 1e-4, "f4"), {"abs_error": 0.05}, "saves nothing"),
    ],
    ids=["drizzle", "relative", "bits", "classes", "constant"],
)
def test_a_bound_for_all_spares_what_it_would_damage(write, writer, values, bound, reason):
    back, said = write(writer, values, **bound)
    assert_same_bits(back, values)
    assert reason in said


@pytest.mark.parametrize("writer", [each for each in WRITERS if each != "portable"])
def test_a_bound_below_the_datas_own_step_saves_nothing(write, writer):
    values = np.round(field((6, 80, 100)) * 8) / 8
    back, said = write(writer, values, abs_error=0.01)
    assert_same_bits(back, values)
    assert "saves nothing" in said


def test_a_bound_by_name_is_obeyed_with_a_warning():
    with pytest.warns(UserWarning, match="flattens 'v'"):
        report = to_zarr(xr.Dataset({"v": (DIMS, drizzle())}), "a.zarr", abs_error={"v": 0.05})
    assert (report.spared, report.variables["v"].abs_error) == ({}, 0.05)
    assert not xr.load_dataset("a.zarr")["v"][1:].any()


def test_rain_in_a_few_steps_of_many_is_found():
    values = np.zeros((40, 256, 512), "f4")
    values[3] = np.maximum(field((256, 512), mean=0, amplitude=1e-4, noise=1e-6), 0)
    report = to_zarr(xr.Dataset({"v": (DIMS, values)}).chunk(time=1), "a.zarr", abs_error=0.05)
    assert "flatten" in report.spared["v"]


@pytest.mark.parametrize("ours", [False, True])
def test_a_template_keeps_its_bound_for_the_regions_to_come(ours):
    data = xr.Dataset({"v": (DIMS, field())})
    template = xr.zeros_like(data.chunk())
    if ours:
        to_zarr(template, "a.zarr", compute=False, abs_error=0.1)
    else:
        plain_xarray(template, "a.zarr", abs_error=0.1)
    data.to_zarr("a.zarr", region={"time": slice(0, 6)})
    assert 0.05 < abs(xr.load_dataset("a.zarr")["v"] - data["v"]).max() <= 0.1


@pytest.mark.parametrize("writer", RANGED)
@pytest.mark.parametrize(
    "sentinels", [[1e20], [-9999], [-777], [-7e6, -8e6, 9.96921e36], [0]], ids=str
)
def test_a_range_leaves_out_sentinels(write, writer, sentinels):
    sea = field(amplitude=10)
    values = np.where(land(), np.resize(np.float32(sentinels), SHAPE), sea)
    back, _ = write(writer, values, range_error=1e-3)
    assert_within(back, values, 1e-3 * np.ptp(sea), fill_value=sentinels)
    assert (back != values).any()


def test_a_range_leaves_out_what_odim_declares(ok):
    rain = np.maximum(field((200, 300), "f8", mean=5, amplitude=20), 0)
    with h5py.File("in.h5", "w") as file:
        file["dataset1/data1/data"] = np.where(land(rain.shape), [-3.0, 70.0] * 150, rain)
        file.create_group("dataset1/what").attrs.update(nodata=70.0, undetect=-3.0)
    report = json.loads(
        ok("compress", "in.h5", "out.h5", "--range-error=1e-3", "--json", "--verify")
    )
    bound = report["variables"]["dataset1/data1/data"]["abs_error"]
    assert bound == pytest.approx(1e-3 * np.ptp(rain[~land(rain.shape)]))


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "bound", [{"abs_error": 0.1}, {"abs_error": 0.25}, {"rel_error": 0.003}], ids=str
)
def test_an_accumulation_never_falls(write, writer, bound):
    total = accumulation()
    back, _ = write(writer, total, **bound)
    assert_within(back, total, **bound)
    steps = np.diff(back, axis=0)
    assert (back != total).any()
    assert (steps >= 0).all()
    assert not steps[np.diff(total, axis=0) == 0].any()


@pytest.mark.parametrize("writer", RANGED)
def test_an_accumulation_never_falls_under_a_share_of_its_range(write, writer):
    assert (np.diff(write(writer, accumulation(), range_error=0.003)[0], axis=0) >= 0).all()


def test_an_accumulation_that_grows_step_by_step_is_known_by_its_metadata():
    data = xr.Dataset({"v": (DIMS, accumulation(), {"cell_methods": "time: sum"})})
    to_zarr(data.isel(time=[0]), "a.zarr", abs_error=0.1)
    for step in range(1, 12):
        data.isel(time=[step]).to_zarr("a.zarr", append_dim="time")
    assert (xr.load_dataset("a.zarr")["v"].diff("time") >= 0).all()


def test_an_accumulation_keeps_an_rms_error_and_copies_unchanged():
    data = xr.Dataset({"v": (DIMS, accumulation())})
    to_zarr(data, "a.zarr", rms_error=0.1, chunks={"time": 1})
    to_zarr(data.isel(time=[11]), "a.zarr", append_dim="time", rms_error=0.1)
    first = xr.load_dataset("a.zarr")
    assert (first["v"].diff("time") >= 0).all()
    assert_within(first["v"][:12], data["v"], 0.1)
    assert to_zarr(first.isel(time=[3]), "b.zarr", abs_error=0.1).variables["v"].abs_error == 0.1
    assert_same_bits(xr.load_dataset("b.zarr")["v"], first["v"][3:4])


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(("low", "high"), [(0.02, 1), (2, 100), (0.11, 0.93)])
@pytest.mark.parametrize("kind", ["abs_error", "rel_error"])
def test_a_field_never_passes_the_limits_that_it_reaches(write, writer, low, high, kind):
    cover = np.clip(field(mean=0.6, amplitude=2, noise=0.1) * high, low, high).astype("f4")
    cover[4:] = np.clip(cover[4:], 1.001 * low, 0.999 * high) * np.random.default_rng(0).uniform(
        0.9999, 1, (2, 40, 50)
    )
    bound = {kind: 0.03 * (high if kind == "abs_error" else 1)}
    back, _ = write(writer, cover, **bound)
    assert_within(back, cover, **bound)
    assert cover.min() <= back.min() < back.max() <= cover.max()
    assert (back != cover).any()


def test_cf_metadata_stays_off_what_locates_or_weighs():
    values = field()[0]
    data = xr.Dataset(
        {
            "T": (DIMS[1:], values, {"cell_measures": "area: a"}),
            "a": (DIMS[1:], values),
            "ps": (DIMS[1:], values),
        },
        {
            "lat": (DIMS[1:], values),
            "lev": ("lev", [0.5, 0.7], {"formula_terms": "sigma: lev ps: ps"}),
        },
    )
    to_zarr(data, "a.zarr", keep_bits=dict.fromkeys(["T", "a", "ps", "lat", "lev"], 12))
    result = xr.load_dataset("a.zarr")
    assert [name for name in result.variables if "quantization" in result[name].attrs] == ["T"]
    assert result["lat"].sciencecodec_keep_bits == 12


def test_each_write_judges_roles_once(monkeypatch):
    calls, judge = [], requests.roles_of
    monkeypatch.setattr(requests, "roles_of", lambda tree: calls.append(tree) or judge(tree))
    data = xr.Dataset({"v": (DIMS, field())})
    to_zarr(data, "a.zarr", abs_error=0.1)
    to_zarr(data, "a.zarr", append_dim="time", abs_error=0.1)
    to_netcdf(data, "a.nc", abs_error=0.1)
    with StepWriter("b.zarr", abs_error=0.1, chunks={"time": 1}) as writer:
        for step in range(6):
            writer.append(data.isel(time=step))
    assert len(calls) == 4
