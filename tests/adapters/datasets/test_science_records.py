"""`abs_floor`, `keep_bits` and `rms_error` in datasets: their records, and CF's metadata."""

import itertools
import json
import re
import warnings

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from sciencecodec.adapters.plan.requests import WriteOptions

import sciencecodec as sc
from sciencecodec.adapters import StepWriter, encoding, to_zarr
from sciencecodec.adapters import to_netcdf as to_any_netcdf

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

DIMS = ("time", "y", "x")
CONTAINER = "quantization_info"
NETCDF_BITS = "_QuantizeBitRoundNumberOfSignificantBits"
FAST = {"effort": "fast"}
FLOORED = {"rel_error": 0.05, "abs_floor": 0.02}
BITS = {"keep_bits": 5}
RMS = {"rms_error": 0.05, **FAST}
THREE = pytest.mark.parametrize("settings", [FLOORED, BITS, RMS], ids=["floor", "bits", "rms"])
TARGETS = pytest.mark.parametrize("target", ["out.zarr", "out.nc"])


def rain(start=0):
    values = np.random.default_rng(start).lognormal(0, 2, (4, 12, 16)).astype("f4")
    values[:, 0, :2] = np.nan, 0
    return xr.Dataset({"rain": (DIMS, values)}, {"time": start + np.arange(4)})


def load(path, **options):
    engine = "zarr" if path.endswith(".zarr") else "sciencecodec"
    return xr.load_dataset(path, engine=engine, **options)


def to_netcdf(data, path, **settings):
    """Without `chunks`, variables as small as these would be stored as they are."""
    return to_any_netcdf(data, path, **{"chunks": {"x": -1}} | settings)


def write(data, path, **settings):
    return (to_zarr if path.endswith(".zarr") else to_netcdf)(data, path, **settings)


def flags(settings):
    settings = {"chunks": "x=16"} | settings
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


def bitround(values, bits):
    codec = numcodecs.BitRound(bits)
    return np.where(np.isnan(values), np.nan, codec.decode(codec.encode(np.array(values))))


def errors_of(path, original):
    return abs(load(path)["rain"].values.astype(float) - original["rain"].values)


def assert_covered(row, path, original):
    """All that a report's row says is true against the original."""
    errors, sizes = errors_of(path, original), abs(original["rain"].values.astype(float))
    relative = np.maximum((row["rel_error"] or 0) * sizes, row["abs_floor"] or 0)
    if row["abs_error"] is not None or not row["rms_error"]:
        assert not (errors > relative + (row["abs_error"] or 0)).any()
    if row["rms_error"]:
        assert np.sqrt(np.nanmean(np.maximum(errors - relative, 0) ** 2)) <= row["rms_error"]


def assert_claims(dataset, bits, container=CONTAINER):
    attrs = dataset["rain"].attrs
    assert (attrs["quantization"], attrs["quantization_nsb"]) == (container, bits)
    assert isinstance(attrs["quantization_nsb"], int | np.integer)
    assert dataset[container].shape == ()
    assert dataset[container].attrs["algorithm"] == "bitround"
    assert dataset[container].attrs["implementation"] == f"sciencecodec version {sc.__version__}"
    np.testing.assert_array_equal(dataset["rain"], bitround(dataset["rain"], bits))


def assert_no_claim(dataset):
    assert not [name for name in dataset["rain"].attrs if "quantiz" in name.lower()]


@pytest.fixture
def row_of(ok):
    return lambda path: json.loads(ok("info", path, "--json"))["variables"]["rain"]


@pytest.fixture
def source():
    rain().to_netcdf("in.nc")
    return "in.nc"


@pytest.mark.parametrize("portable", [False, True])
@TARGETS
def test_each_writer_adds_cf_metadata(ok, source, target, portable):
    ok("compress", source, f"a{target}", "--keep-bits=5", *["--portable"] * portable)
    write(rain(), f"b{target}", portable=portable, **BITS)
    with StepWriter(f"c{target}", portable=portable, chunks={"time": 2}, **BITS) as writer:
        for step in range(4):
            writer.append(rain().isel(time=step))
    for name in "abc":
        assert_claims(result := load(name + target), 5)
        np.testing.assert_array_equal(result["rain"], bitround(rain()["rain"], 5))
        ok("verify", name + target)
    verdict = json.loads(ok("verify", source, f"a{target}", "--json"))
    assert verdict["variables"]["rain"]["metadata_match"]
    assert verdict["variables"]["rain"]["keep_bits"] == 5
    assert not verdict["differing_metadata"]


def test_the_metadata_outlives_copies(ok, source):
    ok("compress", source, "a.zarr", "--keep-bits=5")
    ok("compress", "a.zarr", "b.nc", "--variables=rain")
    ok("compress", "b.nc", "c.zarr", "--keep-bits=9", "--zarr-format=2")
    ok("decompress", "c.zarr", "d.nc")
    to_netcdf(load("c.zarr")[["rain"]], "e.nc")
    for path in ("b.nc", "c.zarr", "d.nc", "e.nc"):
        assert_claims(load(path), 5)
        assert set(load(path).data_vars) == {"rain", CONTAINER}
        ok("verify", source, path)
    with netCDF4.Dataset("d.nc") as file:
        assert file["rain"].quantization_nsb.dtype == np.int32
    ok("compress", "a.zarr", "f.nc", f"--drop={CONTAINER}")
    assert_no_claim(load("f.nc"))
    assert CONTAINER not in load("f.nc")
    ok("verify", "a.zarr", "f.nc")


@TARGETS
def test_groups_have_containers_under_free_names(target):
    clashing = rain().assign({CONTAINER: 1.5})
    write(xr.DataTree.from_dict({"a": clashing, "b/c": rain()}), target, **BITS)
    assert_claims(load(target, group="a"), 5, f"{CONTAINER}_2")
    assert load(target, group="a")[CONTAINER] == 1.5
    assert_claims(load(target, group="b/c"), 5)


def test_added_variables_share_the_container():
    to_zarr(rain().rename(rain="snow").assign({CONTAINER: 1.5}), "a.zarr", **BITS)
    to_zarr(rain(), "a.zarr", mode="a", keep_bits=3)
    assert_claims(load("a.zarr"), 3, f"{CONTAINER}_2")
    assert len(load("a.zarr").data_vars) == 4


def test_another_rounding_replaces_the_metadata(ok, source):
    ok("compress", source, "a.nc", "--keep-bits=5")
    ok("compress", "a.nc", "b.nc", "--keep-bits=3")
    assert_claims(load("b.nc"), 3)
    ok("compress", "a.nc", "c.nc", "--abs-error=rain=0.01")
    assert_no_claim(load("c.nc"))
    assert CONTAINER not in load("c.nc")
    for before, after in itertools.product((source, "a.nc"), ("b.nc", "c.nc")):
        assert "differ" not in ok("verify", before, after)


@pytest.mark.parametrize("mode", ["BitRound", "BitGroom"])
def test_another_tools_metadata_stays_while_it_is_true(ok, run, mode):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("x", 100)
        variable = file.createVariable("rain", "f4", "x", significant_digits=4, quantize_mode=mode)
        variable[:] = np.linspace(1, 9, 100)
        variable.setncatts({"quantization": CONTAINER})
        variable.setncattr("quantization_nsb" if mode == "BitRound" else "quantization_nsd", 4)
        about = {"algorithm": mode.lower(), "implementation": "libnetcdf version 4.9.3"}
        file.createVariable(CONTAINER, "i4").setncatts(about)
    ok("compress", "in.nc", "same.zarr", *["--keep-bits=9"] * (mode == "BitRound"))
    assert "differ" not in ok("verify", "in.nc", "same.zarr")
    assert load("same.zarr")[CONTAINER].attrs["implementation"] == about["implementation"]
    for target, flag in ("fewer.nc", "--keep-bits=2"), ("other.nc", "--abs-error=rain=0.1"):
        status, _, errors = run("compress", "in.nc", target, flag)
        assert not status
        assert "quantization metadata of 'rain' is left out" in errors
        assert "differ" in ok("verify", "in.nc", target)
    assert_claims(load("fewer.nc"), 2, f"{CONTAINER}_2")
    assert not [name for name in load("fewer.nc")["rain"].attrs if name.startswith("_Quant")]
    assert_no_claim(load("other.nc"))


def test_derived_values_lose_the_metadata():
    to_zarr(rain(), "a.zarr", **BITS)
    derived = load("a.zarr")
    derived["rain"].values[3, 5, 5] = 1.2345
    with pytest.warns(UserWarning, match="quantization metadata"):
        to_zarr(derived, "b.zarr")
    assert_no_claim(load("b.zarr"))


def test_values_that_are_spared(ok):
    data = rain()
    data["rain"][0, 1, :2] = [-999.9, 999.8]
    data["rain"].attrs = {"missing_value": np.float32(-999.9), "valid_max": np.float32(999.9)}
    data.to_netcdf("in.nc", encoding={"rain": {"_FillValue": None}})
    ok("compress", "in.nc", "a.nc", "--keep-bits=2", "--portable")
    assert load("a.nc")["rain"].quantization_nsb == 2
    ok("verify", "in.nc", "a.nc")
    ok("compress", "in.nc", "b.nc", "--keep-bits=2", "--portable", "--fill-value=999.8")
    assert_no_claim(load("b.nc"))
    ok("verify", "in.nc", "b.nc")


@pytest.mark.parametrize("bits", [0, 23])
def test_cf_has_no_metadata_for_no_bits_or_all(bits):
    to_zarr(rain(), "a.zarr", keep_bits=bits)
    assert_no_claim(load("a.zarr"))
    np.testing.assert_array_equal(load("a.zarr")["rain"], bitround(rain()["rain"], bits))


def test_xbitinfos_mapping():
    bits = xr.Dataset({"rain": ("inflevel", [5])}, {"inflevel": [0.99], "dim": "x"})
    to_zarr(rain(), "a.zarr", keep_bits=bits)
    to_zarr(rain(4), "a.zarr", append_dim="time", keep_bits=bits)
    to_netcdf(rain(), "b.nc", keep_bits=bits.isel(inflevel=0))
    with StepWriter("c.nc", keep_bits=bits) as writer:
        writer.append(rain().isel(time=0))
    for path in ("a.zarr", "b.nc", "c.nc"):
        assert_claims(load(path), 5)
    rain().to_zarr("d.zarr", encoding=encoding(rain(), keep_bits=bits))
    np.testing.assert_array_equal(load("d.zarr")["rain"], bitround(rain()["rain"], 5))
    with pytest.raises(ValueError, match="one whole number"):
        to_zarr(rain(), "e.zarr", keep_bits=xr.concat([bits, bits], "inflevel"))
    many = xr.Dataset({f"v{number}": ("inflevel", [5]) for number in range(40)})
    other = many.assign(v20=many["v20"] + 1)
    assert repr(WriteOptions({"keep_bits": many})) != repr(WriteOptions({"keep_bits": other}))


def test_a_write_with_metadata_resumes():
    failing = [True]

    def read(block):
        if failing and block.size:
            raise OSError("gone")
        return block

    data = rain().chunk(time=2)
    data["rain"].data = data["rain"].data.map_blocks(read, meta=np.empty((0, 0, 0), "f4"), name="r")
    with pytest.raises(OSError, match="gone"):
        to_zarr(data, "a.zarr", resume=True, **BITS)
    failing.clear()
    to_zarr(data, "a.zarr", resume=True, **BITS)
    assert_claims(load("a.zarr"), 5)


@THREE
def test_a_setting_for_all_rounds_measurements_alone(settings):
    noise = rain(9)["rain"].fillna(1).values
    data = rain().assign(count=(DIMS, noise.astype("i4")), areacello=(DIMS[1:], noise[0]))
    data = data.assign_coords(lat=(DIMS[1:], noise[1]))
    report = to_zarr(data, "a.zarr", **settings)
    assert report.spared.keys() == {"areacello", "lat"}
    xr.testing.assert_equal(load("a.zarr")[["count", "areacello"]], data[["count", "areacello"]])
    assert np.nanmax(errors_of("a.zarr", data)) > 0
    assert_covered(report.to_dict()["variables"]["rain"], "a.zarr", data)


def test_integers_by_name(ok, refused, row_of):
    (rain().fillna(0) * 100).astype("i4").to_netcdf("in.nc")
    ok("compress", "in.nc", "a.zarr", "--rel-error=rain=0.01", "--abs-floor=rain=3")
    ok("compress", "in.nc", "b.zarr", "--rms-error=rain=2.5", "--effort=fast")
    for path in ("a.zarr", "b.zarr"):
        ok("verify", "in.nc", path)
        assert_covered(row_of(path), path, load("in.nc"))
        assert errors_of(path, load("in.nc")).max() > 1
    assert "'rain'" in refused("compress", "in.nc", "c.zarr", "--keep-bits=rain=5")


def test_plain_hdf5_gets_the_metadata(ok):
    with h5py.File("in.h5", "w") as file:
        file["a/rain"] = rain()["rain"].values
    ok("compress", "in.h5", "out.h5", "--keep-bits=5", "--portable")
    assert "differ" not in ok("verify", "in.h5", "out.h5")
    with h5py.File("out.h5") as file:
        assert file["a/rain"].attrs["quantization_nsb"] == 5
        assert CONTAINER in file["a"]


def test_a_floor_and_its_share_by_name_or_for_all():
    data = rain().assign(snow=rain()["rain"])
    rows = to_zarr(data, "a.zarr", rel_error={"rain": 0.05}, abs_floor=0.02).variables
    assert (rows["rain"].abs_floor, rows["snow"].abs_floor) == (0.02, None)
    rows = to_zarr(data, "b.zarr", rel_error=0.05, abs_floor={"rain": 0.02}).variables
    assert (rows["rain"].abs_floor, rows["snow"].abs_floor) == (0.02, None)
    rows = to_zarr(data, "c.zarr", abs_error={"snow": 0.1}, **FLOORED).variables
    assert (rows["rain"].abs_floor, rows["snow"].abs_floor) == (0.02, None)
    for alone in ({}, {"rel_error": None}, {"abs_error": 1}):
        with pytest.raises(ValueError, match="goes with a rel_error"):
            to_zarr(data, "d.zarr", abs_floor=0.02, **alone)


@pytest.mark.parametrize(("dtype", "offset"), [("i4", 0), ("i4", 100), ("f4", 0), ("f4", 100)])
def test_packed_variables(ok, refused, row_of, dtype, offset):
    packing = {"dtype": dtype, "scale_factor": 0.001, "add_offset": offset, "_FillValue": -999999}
    rain().to_netcdf("in.nc", encoding={"rain": packing})
    for path, settings in ("a.zarr", FLOORED), ("b.nc", RMS):
        ok("compress", "in.nc", path, *flags(settings))
        ok("verify", "in.nc", path)
        assert np.nanmax(errors_of(path, load("in.nc"))) > 0.005
    assert (row_of("a.zarr")["abs_floor"], row_of("b.nc")["rms_error"]) == (0.02, 0.05)
    assert "spared rain (packed)" in ok("compress", "in.nc", "c.nc", "--keep-bits=5")
    assert "packed" in refused("compress", "in.nc", "d.nc", "--keep-bits=rain=5")


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("settings", [FLOORED, BITS], ids=["floor", "bits"])
def test_appends_and_regions(row_of, settings, portable, repeats):
    again = (settings if repeats else {}) | {"portable": portable}
    to_zarr(rain(), "a.zarr", chunks={"time": 3}, portable=portable, **settings)
    before = row_of("a.zarr")
    to_zarr(rain(4), "a.zarr", append_dim="time", **again)
    to_zarr(rain().isel(time=[1]), "a.zarr", region="auto", **again)
    to_zarr(load("a.zarr").isel(time=[2]), "a.zarr", region="auto", **again)
    whole = xr.concat([rain(), rain(4)], "time")
    assert_covered(before, "a.zarr", whole)
    assert (np.nanmax(errors_of("a.zarr", whole), axis=(1, 2)) > 0).all()
    assert all(row_of("a.zarr")[name] == value for name, value in settings.items())
    if settings is BITS:
        assert_claims(load("a.zarr"), 5)


@pytest.mark.parametrize("portable", [False, True])
def test_an_append_that_nothing_rounds_removes_the_metadata(ok, portable):
    to_zarr(rain(), "first.zarr", **BITS)
    to_zarr(load("first.zarr"), "a.zarr", portable=portable)
    to_zarr(rain(4), "a.zarr", append_dim="time", **BITS)
    to_zarr(load("first.zarr").assign_coords(time=8 + np.arange(4)), "a.zarr", append_dim="time")
    assert_claims(load("a.zarr"), 5)
    with pytest.warns(UserWarning, match="quantization metadata of 'rain' is removed"):
        to_zarr(rain(12), "a.zarr", append_dim="time")
    assert_no_claim(load("a.zarr"))
    np.testing.assert_array_equal(load("a.zarr")["rain"][12:], rain(12)["rain"])
    ok("verify", "a.zarr")
    ok("decompress", "a.zarr", "a.nc")


@pytest.mark.parametrize(
    ("stored", "asked"),
    [
        (FLOORED, {"rel_error": 0.05}),
        (FLOORED, FLOORED | {"abs_floor": 0.01}),
        (BITS, {"keep_bits": 6}),
        (BITS, {"keep_bits": 23}),
        (RMS, {"rms_error": 0.04}),
        (RMS, {"abs_error": 0.05}),
    ],
)
def test_an_append_refuses_a_tighter_bound(stored, asked):
    to_zarr(rain(), "a.zarr", **stored)
    with pytest.raises(ValueError, match="cannot keep the bound"):
        to_zarr(rain(4), "a.zarr", append_dim="time", **asked)


def test_a_portable_store_that_was_rounded_twice_takes_appends(row_of):
    to_zarr(rain(), "a.zarr", abs_error=0.01)
    to_zarr(load("a.zarr"), "b.zarr", portable=True, **FLOORED)
    to_zarr(rain(4), "b.zarr", append_dim="time", portable=True)
    assert_covered(row_of("b.zarr"), "b.zarr", xr.concat([rain(), rain(4)], "time"))


def test_an_rms_error_is_write_once(ok, row_of):
    to_zarr(rain(), "a.zarr", chunks={"time": 2}, **RMS)
    to_zarr(rain(4), "a.zarr", append_dim="time")
    to_zarr(rain(8), "a.zarr", append_dim="time", **RMS)
    whole = xr.concat([rain(), rain(4), rain(8)], "time")
    assert row_of("a.zarr")["abs_error"] == np.nanmax(errors_of("a.zarr", whole))
    assert re.search(r"0\.05 rms, 0\.\d+", ok("info", "a.zarr"))
    with pytest.raises(ValueError, match="write_once"):
        to_zarr(rain().isel(time=[1]), "a.zarr", region="auto")
    again = load("a.zarr").isel(time=[0, 1]).assign_coords(time=rain(12)["time"][:2])
    with pytest.raises(ValueError, match="compressed before"):
        to_zarr(again, "a.zarr", append_dim="time")
    with pytest.raises(ValueError, match="write_once"):
        encoding(rain(), **RMS)
    with pytest.raises(ValueError, match="portable"):
        to_zarr(rain(), "b.zarr", portable=True, **RMS)


@THREE
@TARGETS
def test_steps(ok, row_of, source, settings, target):
    with StepWriter(target, chunks={"time": 3}, **settings) as writer:
        for step in range(4):
            writer.append(rain().isel(time=step))
    ok("verify", source, target)
    assert_covered(row_of(target), target, rain())
    with StepWriter(f"again{target}", chunks={"time": 2}, **settings) as writer:
        for step in range(4):
            writer.append(load(target).isel(time=step))
    xr.testing.assert_equal(load(f"again{target}"), load(target))


@THREE
def test_the_same_setting_again_adds_nothing(ok, row_of, source, settings):
    ok("compress", source, "a.zarr", *flags(settings))
    ok("compress", "a.zarr", "b.nc", *flags(settings))
    ok("compress", "a.zarr", "c.zarr", *flags(settings | {"chunks": "time=1"}))
    to_zarr(load("a.zarr"), "d.zarr", **settings)
    for path in ("b.nc", "c.zarr", "d.zarr"):
        xr.testing.assert_equal(load(path), load("a.zarr"))
        assert all(row_of(path)[name] == settings[name] for name in settings.keys() - FAST.keys())
        ok("verify", source, path)
    assert row_of("d.zarr")["stored_bytes"] == row_of("a.zarr")["stored_bytes"]
    assert row_of("b.nc")["abs_error"] == row_of("a.zarr")["abs_error"]


ROUNDINGS = [
    {"abs_error": 0.3},
    {"rel_error": 0.3},
    {"rel_error": 0.2, "abs_floor": 0.1},
    {"keep_bits": 1},
    {"rms_error": 0.2, **FAST},
]


@pytest.mark.parametrize("first", ROUNDINGS, ids=lambda each: "+".join(each))
def test_the_record_covers_two_roundings(ok, row_of, source, first):
    ok("compress", source, "a.nc", *flags(first))
    others = [each for each in ROUNDINGS if each is not first]
    changed = {name: value if name == "effort" else value * 2 for name, value in first.items()}
    for number, second in enumerate([*others, changed]):
        ok("compress", "a.nc", by_command := f"b{number}.nc", *flags(second))
        to_netcdf(load("a.nc"), by_xarray := f"c{number}.nc", **second)
        for path in (by_command, by_xarray):
            assert_covered(row_of(path), path, rain())
            ok("verify", source, path)


def test_an_rms_error_between_two_roundings_is_not_forgotten(row_of):
    to_netcdf(rain(), "a.nc", abs_error=0.001)
    to_netcdf(load("a.nc"), "b.nc", **RMS)
    to_netcdf(load("b.nc"), "c.nc")
    to_netcdf(load("b.nc"), "d.nc", abs_error=0.002)
    for path in ("b.nc", "c.nc", "d.nc"):
        assert_covered(row_of(path), path, rain())
    assert row_of("d.nc")["abs_error"] == pytest.approx(row_of("b.nc")["abs_error"] + 0.002)


def test_two_relative_errors_exceed_their_sum(ok, row_of):
    data = xr.Dataset({"rain": ("x", np.geomspace(1, 1e6, 5000, dtype="f4"))})
    to_netcdf(data, "a.nc", rel_error=0.1)
    to_netcdf(load("a.nc"), "b.nc", rel_error=0.19)
    assert (errors_of("b.nc", data) / data["rain"].values).max() > 0.1 + 0.19
    assert_covered(row_of("b.nc"), "b.nc", data)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (BITS, BITS),
        (BITS, {}),
        ({"keep_bits": 9}, BITS),
        (BITS, FLOORED),
        (RMS, {"abs_error": 0.5}),
        (FLOORED, RMS),
    ],
)
def test_joins(ok, row_of, first, second):
    to_netcdf(rain(), "a.nc", **first)
    to_zarr(rain(4), "b.zarr", **second)
    ok("compress", "a.nc", "b.zarr", "c.nc", "--concat-dim=time")
    ok("verify", "a.nc", "b.zarr", "c.nc", "--concat-dim=time")
    assert_covered(row_of("c.nc"), "c.nc", xr.concat([rain(), rain(4)], "time"))
    if first == second:
        assert_claims(load("c.nc"), 5)
    else:
        assert_no_claim(load("c.nc"))
        assert row_of("c.nc")["keep_bits"] is None


def test_a_join_in_xarray_keeps_the_container_a_scalar():
    for start in (0, 4):
        to_zarr(rain(start), f"{start}.zarr", **BITS)
    joined = xr.concat([xr.open_zarr("0.zarr"), xr.open_zarr("4.zarr")], "time", data_vars="all")
    assert to_zarr(joined, "a.zarr", **BITS).variables["rain"].error_is == "unknown"
    assert_claims(load("a.zarr"), 5)


@pytest.mark.parametrize("settings", [FLOORED, BITS], ids=["floor", "bits"])
def test_xarrays_own_writer(row_of, settings):
    rain().to_zarr("a.zarr", encoding=encoding(rain(), **settings))
    load("a.zarr").to_zarr("b.zarr")
    xr.testing.assert_equal(load("b.zarr"), load("a.zarr"))
    assert all(row_of("b.zarr")[name] == value for name, value in settings.items())


def test_verify_fails_on_metadata_that_xarray_left_untrue(run, row_of, source):
    to_zarr(rain(), "a.zarr", **BITS)
    with pytest.warns(UserWarning, match="quantization_nsb"):
        keys = encoding(load("a.zarr"), rel_error=0.01)
    load("a.zarr").to_zarr("b.zarr", encoding=keys)
    assert_covered(row_of("b.zarr"), "b.zarr", rain())
    status, output, errors = run("verify", source, "b.zarr")
    assert status
    assert "more than the 5 bits" in output + errors
    with warnings.catch_warnings(action="ignore"):
        to_zarr(load("b.zarr"), "c.zarr")
    assert_no_claim(load("c.zarr"))


def test_verify_fails_on_too_many_bits(run, source):
    to_zarr(rain(), "a.zarr", portable=True, **BITS)
    zarr.open_array("a.zarr/rain")[2, 3, 4] = rain()["rain"].values[2, 3, 4]
    status, output, errors = run("verify", source, "a.zarr")
    assert status
    assert "1 values with more than the 5 bits" in output + errors


@TARGETS
def test_verify_alone_fails_on_too_many_bits(run, target):
    data = rain()
    data["rain"].attrs[NETCDF_BITS] = 5
    (data.to_zarr if target.endswith(".zarr") else data.to_netcdf)(target)
    status, output, errors = run("verify", target)
    assert status
    assert "more than the 5 bits" in output + errors


def test_verify_fails_beyond_a_floor(run):
    to_zarr(rain(), "a.zarr", **FLOORED)
    for moved, fails in (0.019, False), (0.021, True):
        other = rain()
        other["rain"][1, 0, 1] = moved
        other.to_netcdf("in.nc")
        assert bool(run("verify", "in.nc", "a.zarr")[0]) == fails


@pytest.mark.parametrize(
    ("target", "layout"), [("a.nc", {}), ("a.zarr", {}), ("a.zarr", {"shards": {"time": 4}})]
)
def test_verify_fails_on_a_chunk_beyond_its_rms_error(run, target, layout):
    write(rain(), target, chunks={"time": 1}, **layout, **RMS)
    other = rain()
    other["rain"][2] = load(target)["rain"].values[2] + 0.06
    other.to_netcdf("in.nc")
    status, output, errors = run("verify", "in.nc", target)
    assert status
    assert "has an RMS error of 0.06" in output + errors
