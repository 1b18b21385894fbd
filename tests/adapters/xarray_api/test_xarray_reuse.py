"""Data that was opened from a file or store, with its encoding and record, is written again."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from support import assert_within, content, field, land, packed, plain_xarray, weather

from sciencecodec.adapters import StepWriter, encoding, open_zarr, to_netcdf, to_zarr

DIMS, SHAPE = ("time", "lat", "lon"), (4, 30, 40)
both_formats = pytest.mark.parametrize("zarr_format", [2, 3])
both_writers = pytest.mark.parametrize(
    ("write", "target"), [(to_zarr, "b.zarr"), (to_netcdf, "b.nc")]
)


def load(path="a.zarr", **options):
    return xr.load_dataset(path, **options)


def packed_file(**attrs):
    values = np.where(land(SHAPE), np.nan, field(SHAPE))
    dataset = packed(values, np.float32(0.001), np.float32(280))
    dataset["T"].attrs = attrs
    dataset.to_netcdf("in.nc")
    return load("in.nc")


@both_formats
def test_a_bound_in_packed_units_is_refused_on_floats(zarr_format):
    to_zarr(packed_file(), "a.zarr", abs_error=0.05, zarr_format=zarr_format)
    dataset = load()
    dataset.to_zarr("same.zarr", zarr_format=zarr_format)
    xr.testing.assert_identical(load("same.zarr"), dataset)
    for key in ("dtype", "scale_factor", "add_offset", "_FillValue", "fill_value"):
        dataset["T"].encoding.pop(key, None)
    with pytest.raises(ValueError, match="units of packed int16"):
        dataset.to_zarr("floats.zarr", zarr_format=zarr_format)
    assert to_zarr(dataset, "ours.zarr").variables["T"].abs_error == 0.05
    dataset["T"].attrs["sciencecodec_rounding"] = "free"  # Unpacked, they lie on no grid of ours.
    xr.testing.assert_identical(load("ours.zarr"), dataset)


@both_writers
@pytest.mark.parametrize("change", [lambda data: data, lambda data: data.drop_encoding()])
def test_unwritten_cells_do_not_count_in_the_range(write, target, change):
    with netCDF4.Dataset("in.nc", "w") as file:
        for dim, size in zip(DIMS, SHAPE, strict=True):
            file.createDimension(dim, size)
        file.createVariable("T", "f4", DIMS)[:3] = field(SHAPE)[:3]
    source = load("in.nc")
    bound = write(change(source), target, range_error=1e-3).variables["T"].abs_error
    assert bound == pytest.approx(1e-3 * np.ptp(field(SHAPE)[:3]))
    assert_within(load(target)["T"], source["T"], bound)


@both_writers
@pytest.mark.parametrize(("second", "recorded"), [(None, 0.5), (0.5, 0.5), (0.3, 0.8)])
def test_a_bound_that_only_the_codec_tells_is_recorded(write, target, second, recorded):
    plain_xarray(weather(), "a.zarr", abs_error=0.5)
    assert write(load(), target, abs_error=second).variables["T"].abs_error == recorded
    assert_within(load(target)["T"], weather()["T"], recorded)


def test_a_record_that_an_encoding_cannot_update(ok):
    weather().to_netcdf("in.nc")
    to_zarr(weather(), "a.zarr", abs_error={"T": 0.013})
    with pytest.warns(UserWarning, match="sciencecodec_abs_error.* of 'T'"):
        plain_xarray(load(), "b.zarr", abs_error={"T": 0.5})
    ok("verify", "in.nc", "b.zarr")
    assert to_zarr(load("b.zarr"), "c.zarr").variables["T"].abs_error == 0.513


@pytest.mark.parametrize("portable", [False, True])
def test_lossy_values_join_a_store_only_within_its_record(portable):
    first, later = weather(), weather(start="2002", seed=5)
    to_zarr(first, "a.zarr", abs_error=0.01, portable=portable)
    to_zarr(later, "loose.zarr", abs_error=0.5)
    plain_xarray(later, "unrecorded.zarr", abs_error=0.5)
    to_zarr(later, "alike.zarr", abs_error=0.01, portable=portable)
    before = content(".")
    for source in ("loose.zarr", "unrecorded.zarr"):
        with pytest.raises(ValueError, match=r"compressed before, with abs_error=0\.5"):
            to_zarr(load(source), "a.zarr", append_dim="time", portable=portable)
    assert content(".") == before
    to_zarr(load("alike.zarr"), "a.zarr", append_dim="time", portable=portable)
    assert_within(load()["T"], xr.concat([first["T"], later["T"]], "time"), 0.01)


@pytest.mark.parametrize("target", ["b.zarr", "b.nc"])
@pytest.mark.parametrize("portable", [False, True])
def test_steps_of_a_lossy_store(target, portable):
    plain_xarray(weather()[["T"]], "a.zarr", abs_error=0.5)
    with StepWriter(
        target, abs_error={"T": 0.125}, chunks={"time": 4}, portable=portable
    ) as writer:
        for step in range(12):
            writer.append(load().isel(time=step))
        other = weather()[["T"]].isel(time=0)
        other["T"].attrs["sciencecodec_abs_error"] = 3.0
        with pytest.raises(ValueError, match="another bound"):
            writer.append(other)
    assert load(target)["T"].attrs["sciencecodec_abs_error"] == 0.625
    assert_within(load(target)["T"], weather()["T"], 0.625)


@both_formats
@pytest.mark.parametrize("decoded", [False, True])
def test_appending_packed_values(zarr_format, decoded):
    packed_file()
    source, stored = load("in.nc", mask_and_scale=decoded), load("in.nc", mask_and_scale=False)
    to_zarr(source.isel(time=slice(1)), "a.zarr", zarr_format=zarr_format)
    to_zarr(source.isel(time=slice(1, 3)), "a.zarr", append_dim="time")
    with StepWriter("a.zarr", mode="a") as writer:
        writer.append(source.isel(time=3))
    xr.testing.assert_equal(load(mask_and_scale=False), stored)
    assert ("scale_factor" in source["T"].attrs) != decoded


@pytest.mark.parametrize("target", ["a.zarr", "a.nc"])
@pytest.mark.parametrize("dtype", ["f4", "i8"])
def test_steps_with_a_fill_value_in_their_attributes(target, dtype):
    values = np.where(land(SHAPE), -999, field(SHAPE, "i8") + (2**60 + 1)).astype(dtype)
    with StepWriter(target, chunks={"time": 1}) as writer:
        for step in values:
            writer.append(xr.DataArray(step, dims=DIMS[1:], attrs={"_FillValue": values.min()}))
    assert (load(target, mask_and_scale=False)["data"].values == values).all()


def test_steps_of_a_packed_file_get_a_physical_valid_range():
    source = packed_file(valid_range=np.array([-32000, 32000], "i2"))
    with StepWriter("a.nc", chunks={"time": 2}) as writer:
        for step in range(4):
            writer.append(source.isel(time=step))
    with netCDF4.Dataset("a.nc") as file:
        assert file["T"][:].count() == source["T"].count()
        assert (file["T"].valid_min, file["T"].valid_max) == pytest.approx((248, 312))


def test_an_encoding_warns_of_a_packed_valid_range_that_it_leaves():
    source = packed_file(valid_range=np.array([-32000, 32000], "i2"))
    source["T"].values += 0.0004
    with pytest.warns(UserWarning, match="valid_range of 'T'"):
        encoding(source)


@both_formats
def test_a_store_from_the_command_line_goes_to_netcdf_through_xarray(ok, zarr_format):
    source = packed_file(level=np.int16(2))
    ok("compress", "in.nc", "a.zarr", "--zarr-format", zarr_format)
    load().to_netcdf("plain.nc")
    to_netcdf(load(), "ours.nc")
    for path in ("plain.nc", "ours.nc"):
        xr.testing.assert_allclose(load(path), source)
    assert load("ours.nc")["T"].attrs == {"level": 2}
    ok("compress", "plain.nc", "b.zarr")
    ok("verify", "plain.nc", "b.zarr")


def test_an_encoding_keeps_links_to_other_variables():
    dataset = weather().assign(crs=0)
    dataset["T"].attrs["grid_mapping"] = "crs"
    dataset.to_netcdf("in.nc")
    plain_xarray(load("in.nc", decode_coords="all"), "a.zarr")
    assert (load()["T"].grid_mapping, load()["lat"].bounds) == ("crs", "lat_bnds")


def test_an_encoding_suits_uneven_dask_chunks():
    plain_xarray(weather().chunk(time=(2, 4, 6)), "a.zarr")
    with pytest.warns(UserWarning, match="uneven along 'time'"):
        plain_xarray(weather().chunk(time=(5, 4, 3)), "b.zarr")
    for path, length in (("a.zarr", 2), ("b.zarr", 1)):
        xr.testing.assert_identical(load(path), weather())
        assert zarr.open_array(f"{path}/T").chunks == (length, 30, 40)


def test_verify_finds_an_index_that_xarray_moved_to_a_parent(ok, run):
    for group in (None, "inner"):
        weather().to_netcdf("in.nc", group=group, mode="a" if group else "w")
    with xr.open_datatree("in.nc") as tree:
        to_netcdf(tree, "a.nc")
    ok("verify", "in.nc", "a.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        file["inner/lon"][0] = 5
    status, _, errors = run("verify", "in.nc", "a.nc")
    assert status == 1
    assert "inner/lon" in errors


def test_open_zarr_with_no_bound_reads_everything():
    to_zarr(weather(), "a.zarr", method="ei")
    xr.testing.assert_identical(open_zarr("a.zarr").load(), weather())
