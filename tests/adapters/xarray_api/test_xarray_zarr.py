"""`to_zarr` and `encoding` give each variable its bound, through packing, Dask and appends."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from support import assert_within, field, in_new_process, land, packed, plain_xarray, weather

from sciencecodec.adapters import ZarrCodec, encoding, to_zarr

DIMS = ("time", "lat", "lon")
SHAPE = (4, 30, 40)
both_formats = pytest.mark.parametrize("zarr_format", [2, 3])


both_writers = pytest.mark.parametrize("write", [plain_xarray, to_zarr])


def reopen(path="a.zarr", **options):
    return xr.open_zarr(path, **options).load()


@both_writers
@both_formats
def test_lossless(write, zarr_format):
    dataset = weather()
    write(dataset, "a.zarr", zarr_format=zarr_format)
    xr.testing.assert_identical(reopen(), weather())
    xr.testing.assert_identical(dataset, weather())
    assert dataset["T"].encoding == {}
    assert dataset["T"].chunks is None
    assert "sciencecodec.chunk" in str(zarr.open_array("a.zarr/T").metadata.to_dict())


@both_writers
@both_formats
def test_one_bound_applies_to_measurements_alone(write, zarr_format):
    write(weather(), "a.zarr", zarr_format=zarr_format, abs_error=2.0)
    result = reopen()
    for name in ("T", "sst"):
        assert 1 < abs(result[name] - weather()[name]).max() <= 2
        assert (result[name].isnull() == weather()[name].isnull()).all()
    xr.testing.assert_identical(result.drop_vars(["T", "sst"]), weather().drop_vars(["T", "sst"]))


@both_writers
def test_settings_by_variable(write):
    write(weather(), "a.zarr", abs_error={"*": 0.01, "count": 3}, rel_error={"sst": 0.1})
    result, original = reopen(), weather()
    assert_within(result["T"], original["T"], 0.01)
    assert abs(result["count"] - original["count"]).max() == 3
    assert 0.01 < abs(result["sst"] / original["sst"] - 1).max() <= 0.1


@both_writers
def test_range_error_is_resolved_once_for_each_variable(write):
    dataset = weather()
    dataset["T"][6:] *= 10
    write(dataset.chunk(time=3), "a.zarr", range_error=0.001)
    for name in ("T", "sst"):
        bound = 0.001 * (float(dataset[name].max()) - float(dataset[name].min()))
        assert zarr.open_array(f"a.zarr/{name}").serializer.settings.abs_error == bound


@both_writers
@pytest.mark.parametrize(
    "settings", [{"abs_error": 0.3}, {"range_error": 0.013}, {"rel_error": 0.01}]
)
def test_copying_with_the_same_bound_adds_nothing(write, settings):
    write(weather(), "a.zarr", **settings)
    write(xr.open_zarr("a.zarr"), "b.zarr", **settings)
    xr.testing.assert_equal(reopen("b.zarr"), reopen())


@both_writers
def test_an_inherited_bound_is_not_applied_unasked(write):
    write(weather(), "a.zarr", abs_error=1.0)
    dataset = reopen()
    dataset["T"].values = weather()["T"].values
    write(dataset, "b.zarr")
    assert (reopen("b.zarr")["T"] == weather()["T"]).all()


@both_writers
def test_mistakes_are_named(write):
    with pytest.raises(ValueError, match=r"'SST'.*did you mean 'sst'.*T, sst, count"):
        write(weather(), "a.zarr", abs_error={"SST": 0.1})
    with pytest.raises(ValueError, match=r"'station'.*not numbers"):
        write(weather(), "a.zarr", abs_error={"station": 0.1})
    with pytest.raises(ValueError, match=r"'T'.*abs_error and rel_error"):
        write(weather(), "a.zarr", abs_error={"T": 0.1}, rel_error={"T": 0.1})
    with pytest.raises(ValueError, match=r"'day'.*time, lat, lon"):
        write(weather(), "a.zarr", chunks={"day": 1})
    with pytest.raises(TypeError, match="unknown setting 'abs_eror'"):
        write(weather(), "a.zarr", abs_eror=1)
    assert not list(Path().iterdir())


@both_writers
def test_data_array(write):
    write(weather()["T"], "a.zarr", abs_error=0.1)
    assert_within(reopen()["T"], weather()["T"], 0.1)
    write(xr.DataArray(field()), "b.zarr")
    assert (xr.open_dataarray("b.zarr", engine="zarr") == field()).all()


@both_writers
@both_formats
def test_data_tree(write, zarr_format):
    cube = weather()[["T"]].drop_vars("height")
    tree = xr.DataTree.from_dict({"/": cube.drop_vars("T"), "/a": cube, "/a/b": cube + 1})
    write(tree, "a.zarr", zarr_format=zarr_format, abs_error={"/a/b/T": 0.5})
    result = xr.open_datatree("a.zarr", engine="zarr")
    xr.testing.assert_identical(result["a"].to_dataset(), tree["a"].to_dataset())
    assert 0 < abs(result["a/b/T"] - tree["a/b/T"]).max() <= 0.5


def test_a_process_that_never_imported_us():
    to_zarr(weather(), "a.zarr")
    printed = in_new_process("import xarray as xr; print(xr.open_zarr('a.zarr')['T'].values.max())")
    assert np.float32(printed) == weather()["T"].max()


@both_writers
@both_formats
@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("settings", [{"abs_error": 0.05}, {"rel_error": 0.001}])
def test_bounds_on_packed_data_are_physical(write, zarr_format, real, settings):
    dataset = packed(np.where(land(SHAPE), np.nan, field(SHAPE)), real(0.01), real(273.15))
    write(dataset, "a.zarr", zarr_format=zarr_format, **settings)
    assert zarr.open_array("a.zarr/T").dtype == "i2"
    result, original = reopen()["T"].astype(float), dataset["T"].astype(float)
    assert_within(result, original, **settings)
    assert abs(result - original).max() > 0.03


@both_writers
def test_stale_packing_is_dropped(write):
    cold, hot = packed(field(SHAPE), 0.001, 280.0), packed(field(SHAPE) + 500, 0.002, 780.0)
    joined = xr.concat([cold, hot], "time")
    assert joined["T"].encoding["scale_factor"] == 0.001
    write(joined, "a.zarr")
    xr.testing.assert_equal(reopen(), joined)


@both_writers
@both_formats
def test_fill_value_and_missing_value_that_differ(write, zarr_format):
    values = np.where(land(SHAPE), np.float32(1e35), field(SHAPE))
    values[0, :2] = -999
    attrs = {"_FillValue": np.float32(-999), "missing_value": np.float32(1e35)}
    with pytest.warns(xr.SerializationWarning):
        dataset = xr.decode_cf(xr.Dataset({"T": (DIMS, values, attrs)}))
    write(dataset, "a.zarr", zarr_format=zarr_format, abs_error=0.1)
    assert_within(reopen()["T"], dataset["T"], 0.1)


@both_writers
def test_valid_range_comes_from_attributes(write):
    ice = np.clip(field(SHAPE, mean=0.8, amplitude=1), 0, 1)
    write(xr.Dataset({"ice": (DIMS, ice, {"valid_max": 1.0})}), "a.zarr", abs_error=0.03)
    assert_within(reopen()["ice"], ice, 0.03, valid_range=(0, 1))


@both_writers
@pytest.mark.parametrize(("first", "second"), [(2, 3), (3, 2)])
def test_changing_format_replaces_old_codecs(write, first, second):
    weather().to_zarr("plain.zarr", zarr_format=first)
    to_zarr(weather(), "ours.zarr", zarr_format=first)
    for source in ("plain", "ours"):
        write(xr.open_zarr(f"{source}.zarr"), f"{source}2.zarr", zarr_format=second)
        xr.testing.assert_equal(reopen(f"{source}2.zarr"), weather())


@pytest.mark.parametrize("layout", [{"chunks": 4}, {"chunks": 2, "shards": 4}])
def test_small_dask_chunks_lose_no_update(layout):
    dataset = xr.Dataset({"a": (("y", "x"), field((22, 22)))})
    sizes = {key: {"y": size, "x": size} for key, size in layout.items()}
    to_zarr(dataset.chunk(2), "a.zarr", **sizes)
    to_zarr(dataset.isel(y=slice(5)).chunk(2), "a.zarr", append_dim="y")
    to_zarr(dataset.isel(y=slice(5, 20)).chunk(2), "a.zarr", append_dim="y")
    xr.testing.assert_equal(reopen(), xr.concat([dataset, dataset.isel(y=slice(20))], "y"))
    with pytest.raises(ValueError, match="overlap multiple Dask chunks"):
        plain_xarray(dataset.chunk(2), "b.zarr", **sizes)


def test_encoding_divides_dask_chunks():
    big = xr.Dataset({"a": (DIMS, np.broadcast_to(np.float32(0), (100, 600, 900)))})
    chunks = encoding(big.chunk(time=30, lat=300))["a"]["chunks"]
    assert (30 % chunks[0], 300 % chunks[1]) == (0, 0)
    assert 1e6 < 4 * np.prod(chunks) < 5e6


@both_formats
@pytest.mark.parametrize("portable", [False, True])
def test_ten_appends_into_one_chunk(zarr_format, portable):
    dataset, options = weather(), {"abs_error": 0.3, "portable": portable}
    first = dataset.isel(time=slice(2))
    to_zarr(first, "a.zarr", zarr_format=zarr_format, chunks={"time": 12}, **options)
    for step in range(2, 12):
        to_zarr(dataset.isel(time=[step]), "a.zarr", append_dim="time", **options)
    result = reopen()
    assert_within(result["T"], dataset["T"], 0.3)
    assert (result["T"][-1] != dataset["T"][-1]).any()
    rounding = {"sciencecodec_rounding": "binary" if portable else "marked"}
    assert result["T"].attrs == {"units": "K", "sciencecodec_abs_error": 0.3, **rounding}
    xr.testing.assert_equal(result["count"], dataset["count"])


def test_appends_that_cannot_be_kept_are_refused():
    first = packed(field(SHAPE), 0.001, 280.0).assign_coords(time=xr.date_range("2001", periods=4))
    to_zarr(first, "a.zarr", abs_error=0.1)
    before = reopen()
    with pytest.raises(ValueError, match="'T' do not fit"):
        to_zarr(first + 500, "a.zarr", append_dim="time")
    later = first.assign_coords(time=xr.date_range("2002", periods=4))
    with pytest.raises(ValueError, match=r"stored with abs_error=0\.1"):
        to_zarr(later, "a.zarr", append_dim="time", abs_error=0.01)
    with pytest.raises(ValueError, match="finer units"):
        to_zarr(first.assign_coords(time=weather(4)["time"]), "a.zarr", append_dim="time")
    xr.testing.assert_identical(reopen(), before)


@both_formats
@pytest.mark.parametrize("region", ["auto", {"time": slice(3, 8)}])
def test_unwritten_regions_are_missing_and_zeros_are_zero(zarr_format, region):
    dataset = weather()[["T", "sst", "count"]].drop_vars(["height", "lat", "lon"]) * 0
    dataset["count"].encoding["_FillValue"] = -1
    dataset["sst"].encoding["_FillValue"] = 1e20
    options = {"zarr_format": zarr_format, "chunks": {"time": 2}, "abs_error": 0.1}
    to_zarr(dataset, "a.zarr", compute=False, **options)
    to_zarr(dataset.isel(time=slice(3, 8)).chunk(time=1), "a.zarr", region=region)
    result = reopen()
    xr.testing.assert_equal(result.isel(time=slice(3, 8)), dataset.isel(time=slice(3, 8)))
    assert result.isel(time=[0, 2, 8, 11]).to_dataarray().isnull().all()


def test_groups_stores_and_urls():
    store = zarr.storage.MemoryStore()
    for target in (store, "memory://bucket/a.zarr"):
        to_zarr(weather(), target, mode="w")
        to_zarr(weather(seed=1), target, group="later/run", mode="w")
        xr.testing.assert_identical(reopen(target), weather())
        xr.testing.assert_identical(reopen(target, group="later/run"), weather(seed=1))
        to_zarr(weather(seed=2), target, mode="w")
        xr.testing.assert_identical(reopen(target), weather(seed=2))
        with pytest.raises(FileExistsError):
            to_zarr(weather(), target)
        xr.testing.assert_identical(reopen(target), weather(seed=2))


def test_report():
    report = to_zarr(weather(), "a.zarr", abs_error={"T": 0.1})
    row = report.variables["T"]
    assert row.stored_bytes == sum(
        p.stat().st_size for p in Path("a.zarr/T/c").rglob("0") if p.is_file()
    )
    assert (row.nbytes, row.abs_error, row.codec) == (weather()["T"].nbytes, 0.1, "sciencecodec")
    assert f"{row.ratio:.2f}" in repr(report)


def test_a_codec_in_hand_written_encoding():
    options = {"T": {"serializer": ZarrCodec(abs_error=0.1), "compressors": None}}
    weather().to_zarr("a.zarr", encoding=options)
    assert_within(reopen()["T"], weather()["T"], 0.1)
