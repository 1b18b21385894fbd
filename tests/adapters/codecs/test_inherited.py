"""A bound applies only where someone asked for it, and never twice to a write-once array."""

import copy
import json
import math
import pickle
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from support import assert_same_bits, assert_within, field, plain_xarray

import sciencecodec as sc
from sciencecodec.adapters import (
    DepthReduction,
    NoiseBinning,
    NumcodecsCodec,
    Quantizer,
    ZarrCodec,
    add_filter,
    filter_options,
    register_filter,
    to_netcdf,
    to_zarr,
)

DIMS = ("time", "y", "x")
LAYOUTS = pytest.mark.parametrize(
    "layout", [{"zarr_format": 2}, {"zarr_format": 3}, {"shards": {"time": 6}}], ids=str
)
CHANGES = {
    "in place": lambda old: old.assign(p=old["p"].copy(data=old["p"].values / 1e5)),
    "joined": lambda old: xr.concat([old, pressure(1)], "time"),
    "lazy": lambda old: old.assign(p=old["p"].copy(data=old["p"].chunk().data / 1e5)),
    "pickled": lambda old: pickle.loads(pickle.dumps(CHANGES["in place"](old))),
    "deep copy": lambda old: copy.deepcopy(CHANGES["in place"](old)),
}


def pressure(seed=0):
    return xr.Dataset({"p": (DIMS, field(mean=101325, amplitude=2000, noise=5, seed=seed))})


def save(data, path, layout):
    data.to_zarr(path, zarr_format=layout.get("zarr_format", 3))
    return xr.load_dataset(path)


def size_of(path):
    return zarr.open_array(path).nbytes_stored()


@LAYOUTS
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "bound", [{"abs_error": 10}, {"rel_error": 1e-4}, {"keep_bits": 12}], ids=str
)
def test_a_new_array_holds_its_values_exactly(layout, change, bound):
    to_zarr(pressure(), "a.zarr", **bound, **layout)
    new = CHANGES[change](xr.load_dataset("a.zarr"))
    assert_same_bits(save(new, "b.zarr", layout)["p"], new["p"])


@LAYOUTS
@pytest.mark.parametrize(
    "bound", [{"rms_error": 10}, {"abs_error": 10, "write_once": True}], ids=str
)
def test_a_copy_of_a_write_once_array_is_exact(layout, bound):
    to_zarr(pressure(), "a.zarr", effort="fast", **bound, **layout)
    old = xr.load_dataset("a.zarr")
    assert_same_bits(save(old, "b.zarr", layout)["p"], old["p"])


@LAYOUTS
def test_a_plain_copy_stays_small_and_only_the_source_stays_lossy(ok, layout):
    pressure().to_netcdf("in.nc")
    to_zarr(pressure(), "a.zarr", abs_error=10, method="predictive", **layout)
    save(old := xr.load_dataset("a.zarr"), "b.zarr", layout)
    assert size_of("b.zarr/p") < 1.05 * size_of("a.zarr/p")
    ok("verify", "in.nc", "b.zarr")
    assert json.loads(ok("info", "b.zarr", "--json"))["variables"]["p"]["error_is"] == "unconfirmed"
    for path in ("a.zarr", "b.zarr"):
        pressure(1).to_zarr(path, append_dim="time")
        assert_same_bits(xr.load_dataset(path)["p"][:6], old["p"])
    assert_same_bits(xr.load_dataset("b.zarr")["p"][6:], pressure(1)["p"])
    assert 5 < abs(xr.load_dataset("a.zarr")["p"][6:] - pressure(1)["p"]).max() <= 10


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_array_keeps_its_bound_when_it_lends_its_codec(zarr_format):
    plain_xarray(pressure(), "a.zarr", zarr_format, abs_error=10)
    lender, values = zarr.open_array("a.zarr/p"), pressure(1)["p"].values
    borrower = zarr.from_array("b.zarr", data=lender)
    lender.resize((12, *values.shape[1:]))
    lender.attrs["note"] = "changed"
    borrower[:], lender[6:] = values, values
    assert_same_bits(zarr.open_array("b.zarr")[:], values)
    assert 5 < abs(lender[6:] - values).max() <= 10
    assert "inherited" not in str(zarr.open_array("a.zarr/p").metadata.to_dict())


def test_a_codec_that_a_user_gives_as_a_mapping_is_asked_for():
    values, given = pressure()["p"].values, ZarrCodec(abs_error=10).to_dict()
    array = zarr.create_array("a.zarr", data=values, serializer=given, compressors=None)
    assert 5 < abs(array[:] - values).max() <= 10


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "lossy", [Quantizer(abs_error=10), NoiseBinning(sc.NoiseModel(4, 1, 0, 0))]
)
def test_inherited_filters_move_nothing(zarr_format, lossy):
    filters = [lossy if zarr_format == 2 else lossy.for_zarr3()]
    pressure().to_zarr("a.zarr", zarr_format=zarr_format, encoding={"p": {"filters": filters}})
    old = xr.load_dataset("a.zarr")
    assert (old["p"] != pressure()["p"]).any()
    new = CHANGES["in place"](old)
    assert_same_bits(save(new, "b.zarr", {"zarr_format": zarr_format})["p"], new["p"])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_inherited_depth_reduction_refuses_what_it_would_move(zarr_format):
    lossy, counts = DepthReduction(50, 4000), xr.Dataset({"p": (DIMS, field(dtype="u2"))})
    filters = [lossy if zarr_format == 2 else lossy.for_zarr3()]
    counts.to_zarr("a.zarr", zarr_format=zarr_format, encoding={"p": {"filters": filters}})
    old = xr.load_dataset("a.zarr")
    assert_same_bits(save(old, "b.zarr", {"zarr_format": zarr_format})["p"], old["p"])
    old["p"] += 1
    with pytest.raises(ValueError, match="came with another array"):
        old.to_zarr("c.zarr", zarr_format=zarr_format)


@pytest.mark.parametrize("kind", [NumcodecsCodec, Quantizer])
def test_format_2_keeps_each_arrays_own_fill_value(kind):
    codec, values = kind(abs_error=0.7), field(mean=0, amplitude=2000)
    place = {"compressors": codec} if kind is NumcodecsCodec else {"filters": [codec]}
    for fill in (-777.5, 123.25):
        values[0, 0, :3] = fill
        array = zarr.create_array(f"{fill}", data=values, zarr_format=2, fill_value=fill, **place)
        assert_within(array[:], values, 0.7, fill_value=[fill])
    assert codec == kind(abs_error=0.7)


@LAYOUTS
def test_xarrays_rewrites_of_a_write_once_array_add_no_error(ok, layout):
    to_zarr(pressure(), "a.zarr", rms_error=10, effort="fast", chunks={"time": 3}, **layout)
    before = xr.load_dataset("a.zarr")
    pressure().isel(time=[1]).to_zarr("a.zarr", region={"time": slice(1, 2)})
    before.isel(time=slice(3, 6)).to_zarr("a.zarr", region={"time": slice(3, 6)})
    before["p"][1] = pressure()["p"][1]
    assert_same_bits(xr.load_dataset("a.zarr")["p"], before["p"])
    assert "unknown" in ok("info", "a.zarr")  # The headers held the largest error.


@pytest.mark.parametrize("opener", [h5py.File, netCDF4.Dataset])
def test_rewrites_of_a_write_once_file_add_no_error(opener):
    to_netcdf(pressure(), "a.nc", rms_error=10, effort="fast")
    before = xr.load_dataset("a.nc")["p"].values
    for region in (slice(None), slice(1, 2)):
        with opener("a.nc", "r+") as file:
            file["p"][region] = before[region]
        assert_same_bits(xr.load_dataset("a.nc")["p"], before)
    with h5py.File("a.nc") as file:
        assert sc.inspect(file["p"].id.read_direct_chunk((0, 0, 0))[1]).abs_error == math.inf


def test_a_dataset_made_like_another_is_exact():
    values = pressure()["p"].values
    with h5py.File("a.h5", "w") as file:
        first = file.create_dataset("a", data=values, **filter_options(abs_error=10))
        second = file.create_dataset("b", values.shape, "f4", dcpl=first.id.get_create_plist())
        second[:] = values / 1e5
    with h5py.File("a.h5") as file:
        assert 5 < abs(file["a"][:] - values).max() <= 10
        assert_same_bits(file["b"][:], values / 1e5)


@pytest.mark.parametrize("bound", [{}, {"abs_error": 0.01}], ids=str)
def test_bfloat16_is_never_rounded_as_float16(bound):
    kind = h5py.h5t.IEEE_F32LE.copy()
    kind.set_fields(15, 7, 8, 0, 7)
    kind.set_precision(16)
    kind.set_size(2)
    values = (field(mean=10, amplitude=1).view("u4") & 0xFFFF0000).view("f4")
    options, everything = filter_options(**bound), h5py.h5s.ALL
    properties, space = (
        h5py.h5p.create(h5py.h5p.DATASET_CREATE),
        h5py.h5s.create_simple(values.shape),
    )
    properties.set_chunk(values.shape)
    properties.set_filter(options["compression"], 0, options["compression_opts"])
    with h5py.File("a.h5", "w") as file:
        if bound:
            with pytest.raises((OSError, RuntimeError, ValueError)):
                h5py.h5d.create(file.id, b"T", kind, space, dcpl=properties)
            return
        h5py.h5d.create(file.id, b"T", kind, space, dcpl=properties).write(
            everything, everything, values
        )
    with h5py.File("a.h5") as file:
        file["T"].id.read(everything, everything, back := np.empty_like(values))
    assert_same_bits(back, values)


def through_add_filter(dtype, attrs, values, **bound):
    register_filter()
    Path("a.nc").unlink(missing_ok=True)
    with netCDF4.Dataset("a.nc", "w") as file:
        dims = [file.createDimension(*each) for each in zip(DIMS, values.shape, strict=True)]
        variable = file.createVariable("v", dtype, dims)
        variable.setncatts(attrs)
        add_filter(variable, **bound)
        variable[:] = values
    with netCDF4.Dataset("a.nc") as file:
        return file["v"][:], file["v"].__dict__


@pytest.mark.parametrize(
    "bound", [{"abs_error": 0.7}, {"rel_error": 0.01}, {"keep_bits": 5}], ids=str
)
def test_add_filter_reads_fills_and_the_valid_range(bound):
    values = np.ma.masked_greater(field(), 300)
    attrs = {"missing_value": np.float32(-777.7), "valid_max": np.float32(300)}
    assert (through_add_filter("f4", attrs, values, **bound)[0].mask == values.mask).all()


def test_add_filter_takes_physical_units_and_records_them(ok):
    values = np.round(field(mean=1e4, amplitude=300)) * 10
    back, attrs = through_add_filter("i2", {"scale_factor": 10.0}, values, abs_error=25)
    assert 0 < abs(back - values).max() <= attrs["sciencecodec_abs_error"] <= 25
    assert "unknown" not in ok("info", "a.nc")
    assert_same_bits(
        through_add_filter("i1", {"_Unsigned": "true"}, values % 200, abs_error=9)[0],
        (values % 200).astype("u1"),
    )


def test_add_filter_does_not_vouch_for_a_record_that_was_copied():
    attrs = through_add_filter("f4", {"sciencecodec_abs_error": 1.0}, field(), abs_error=0.5)[1]
    assert (attrs["sciencecodec_rounding"], "sciencecodec_abs_error" in attrs) == (
        "unbounded",
        False,
    )
