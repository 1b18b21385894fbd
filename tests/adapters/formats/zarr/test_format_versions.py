"""An array keeps the rounding that it was made with, and a record says which one values have."""

import json
import shutil
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from frozen import FOLDER
from sciencecodec.adapters.codecs.hdf5.parameters import Parameters
from support import assert_same_bits, assert_within, content, field, plain_xarray, weather

import sciencecodec as sc
from sciencecodec.adapters import (
    NumcodecsCodec,
    StepWriter,
    ZarrCodec,
    encoding,
    filter_options,
    register_filter,
    to_netcdf,
    to_zarr,
)

ROUNDING, BOUND = "sciencecodec_rounding", 0.05
RELEASED = ["format2.zarr", "format3.zarr"]  # Named for zarr's format. Their chunks have format 1.
both_formats = pytest.mark.parametrize("zarr_format", [2, 3])
both_writers = pytest.mark.parametrize(
    ("write", "target"), [(to_zarr, "b.zarr"), (to_netcdf, "b.nc")]
)
load = xr.load_dataset


def configuration(path, name="T"):
    """The codec's settings, as they are stored."""
    if str(path).endswith(".nc"):
        with h5py.File(path) as file:
            words = file[name].id.get_create_plist().get_filter(0)[2]
        return Parameters.from_words(words).configuration.to_dict()
    if (document := Path(path, name, ".zarray")).exists():
        return json.loads(document.read_text())["compressor"]
    codec = json.loads(Path(path, name, "zarr.json").read_text())["codecs"][0]["configuration"]
    return codec["codecs"][0]["configuration"] if "codecs" in codec else codec


def versions(path, name="T"):
    """Those of the chunks, or of each shard's first."""
    if str(path).endswith(".nc"):
        with h5py.File(path) as file:
            stored = file[name].id
            places = map(stored.get_chunk_info, range(stored.get_num_chunks()))
            chunks = [stored.read_direct_chunk(each.chunk_offset)[1] for each in places]
    else:
        files = content(Path(path, name)).items()
        chunks = [data for at, data in files if data[:1] != b"{" and ".digest" not in at.parts]
    return {sc.inspect(chunk).version for chunk in chunks}


def later(steps=5):
    """Steps that follow those of the fixtures."""
    return weather(steps, "2001-01-02", 3).drop_vars("height").isel(lat=slice(12))


def made_by_format_1(data, path, zarr_format=3, **layout):
    """Write `T` in an array whose codec names no version, as format 1 did."""
    keys, stored = encoding(data, zarr_format=zarr_format, **layout), {"abs_error": BOUND}
    if zarr_format == 3:
        keys["T"]["serializer"] = {"name": "sciencecodec.chunk", "configuration": stored}
    else:
        keys["T"]["compressors"] = [{"id": "sciencecodec.chunk", **stored}]
    data.to_zarr(path, encoding=keys, zarr_format=zarr_format)
    return load(path)


def assert_on_bare_lattice(values):
    """All are, but for those that were marks by chance."""
    assert (np.asarray(values, "f8") % (204 / 2048) == 0).mean() > 0.97


@pytest.mark.parametrize("target", [["a.zarr"], ["a.zarr", "--zarr-format", 2], ["a.nc"]])
def test_a_new_array_has_format_2(ok, refused, target):
    weather().to_netcdf("in.nc")
    assert "--format-version" in refused("compress", "in.nc", *target, "--format-version", 1)
    ok("compress", "in.nc", *target, "--abs-error", BOUND)
    for name in ("T", "count"):
        assert (configuration(target[0], name)["format_version"], versions(target[0], name)) == (
            2,
            {2},
        )
    assert load(target[0])["T"].attrs[ROUNDING] == "marked"


def test_an_array_of_a_later_format_is_refused():
    with pytest.raises(ValueError, match="install a later"):
        ZarrCodec.from_dict({"configuration": {"format_version": 99}})


@pytest.mark.parametrize("stored", [{}, {"abs_error": 0.5}, {"format_version": 2}])
def test_a_configuration_is_written_back_unchanged(stored):
    codec, compressor = ZarrCodec.from_dict({"configuration": stored}), NumcodecsCodec.from_config
    assert codec.to_dict()["configuration"] == stored
    assert compressor(stored).get_config() == {"id": "sciencecodec.chunk", **stored}
    for each in (codec, compressor(stored)):
        assert each.configuration.is_bare == ("format_version" not in stored)


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.parametrize("writer", ["ours", "xarray", "steps", "zarr"])
def test_a_released_store_grows_with_its_own_rounding(name, writer):
    shutil.copytree(FOLDER / name, "a.zarr")
    before, stored = load("a.zarr"), configuration("a.zarr")
    if writer == "ours":
        to_zarr(later(), "a.zarr", append_dim="time", abs_error={"T": BOUND})
    elif writer == "xarray":
        later()[["T", "sst", "count"]].to_zarr("a.zarr", append_dim="time")
    elif writer == "steps":
        with StepWriter("a.zarr", mode="a", abs_error={"T": BOUND}) as steps:
            for step in range(5):
                steps.append(later()[["T", "sst", "count"]].isel(time=step))
    else:
        zarr.open_array("a.zarr/T").append(later()["T"].values)
    after = zarr.open_array("a.zarr/T")
    assert configuration("a.zarr") == stored
    assert ROUNDING not in after.attrs
    assert_same_bits(after[:4], before["T"])
    assert_within(after[4:], later()["T"], BOUND)
    assert_on_bare_lattice(after[4:])


@pytest.mark.parametrize("opener", [h5py.File, netCDF4.Dataset])
def test_a_released_file_is_rewritten_with_its_own_rounding(opener):
    register_filter()
    shutil.copy(FOLDER / "dataset.nc", "a.nc")
    before, stored, new = load("a.nc"), configuration("a.nc"), later(2)["T"].values
    with opener("a.nc", "r+") as file:
        file["T"][2:] = new
    assert configuration("a.nc") == stored
    assert_on_bare_lattice(load("a.nc")["T"])
    assert_same_bits(load("a.nc")["T"][:2], before["T"][:2])
    assert_within(load("a.nc")["T"][2:], new, BOUND)


@pytest.mark.parametrize(
    ("settings", "roundings"),
    [
        ({"abs_error": {"T": 2, "count": 2}}, ("marked", None)),
        ({"range_error": 0.01, "effort": "fast"}, ("marked", None)),
        ({"rel_error": 0.01}, (None, None)),
        ({"abs_error": 2, "write_once": True}, ("free", None)),
        ({"abs_error": 2, "portable": True}, ("binary", None)),
    ],
)
def test_only_floats_under_an_absolute_bound_are_marked(settings, roundings):
    to_zarr(weather()[["T", "count"]], "a.zarr", **settings)
    assert tuple(load("a.zarr")[name].attrs.get(ROUNDING) for name in ("T", "count")) == roundings


@both_writers
@pytest.mark.parametrize("first_writer", [to_zarr, plain_xarray, made_by_format_1])
def test_the_same_bound_adds_nothing(write, target, first_writer):
    is_old = first_writer is made_by_format_1
    first_writer(weather(), "a.zarr", **{} if is_old else {"abs_error": BOUND})
    write(load("a.zarr"), target, abs_error=BOUND, chunks={"time": 5})
    result = load(target)["T"]
    assert_same_bits(result, load("a.zarr")["T"])
    assert result.sciencecodec_abs_error == configuration(target)["abs_error"] == BOUND
    assert (ROUNDING in result.attrs) == ("format_version" in configuration(target)) != is_old


@both_writers
def test_marked_values_are_not_rounded_again_for_a_portable_copy(write, target):
    to_zarr(weather(), "a.zarr", abs_error=BOUND)
    write(load("a.zarr"), target, abs_error=BOUND, portable=True)
    xr.testing.assert_identical(load(target), load("a.zarr"))


def test_a_copy_records_the_bound_of_the_filter(ok):
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("T", data=field(), **filter_options(abs_error=BOUND))
    ok("compress", "a.nc", "b.zarr")
    assert load("b.zarr")["T"].sciencecodec_abs_error == BOUND


def two_versions(**layout):
    """Values that each format has rounded. The last chunk of the first store has room."""
    to_zarr(weather(4, "2002", 5)[["T"]], "2.zarr", abs_error=BOUND)
    return made_by_format_1(weather(5)[["T"]], "1.zarr", chunks={"time": 4}, **layout), load(
        "2.zarr"
    )


def test_values_of_format_1_are_appended_to_format_2_as_they_are():
    first, second = two_versions()
    to_zarr(first, "2.zarr", append_dim="time")
    assert_same_bits(load("2.zarr")["T"], np.concatenate([second["T"], first["T"]]))


@pytest.mark.filterwarnings("error:.*unknown")
@pytest.mark.parametrize("writer", ["append", "deferred", "xarray", "steps"])
@pytest.mark.parametrize("layout", [{"zarr_format": 2}, {}, {"shards": {"time": 8}}], ids=str)
def test_marked_values_go_into_an_array_of_format_1_as_they_are(writer, layout):
    old, month = two_versions(**layout)
    stored = configuration("1.zarr")
    if writer == "append":
        to_zarr(month, "1.zarr", append_dim="time", abs_error=BOUND)
    elif writer == "deferred":
        to_zarr(month, "1.zarr", append_dim="time", compute=False).compute()
    elif writer == "xarray":
        month.drop_encoding().to_zarr("1.zarr", append_dim="time")
    else:
        with StepWriter("1.zarr", mode="a") as steps:
            for step in range(4):
                steps.append(month.isel(time=step))
    assert configuration("1.zarr") == stored
    assert_same_bits(load("1.zarr")["T"], np.concatenate([old["T"], month["T"]]))


def test_whole_numbers_do_not_move_the_old_values_beside_them():
    """They meet the lattice by chance, which is no reason to take its points for originals."""
    old = made_by_format_1(weather(1)[["T"]], "a.zarr", chunks={"time": 12})
    np.round(weather(11, "2002", 5)[["T"]]).to_zarr("a.zarr", append_dim="time")
    assert_same_bits(load("a.zarr")["T"][:1], old["T"])


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_store_takes_a_compressed_month(ok, name):
    shutil.copytree(FOLDER / name, "a.zarr")
    to_zarr(later(), "month.zarr", abs_error={"T": BOUND})
    before = load("a.zarr")
    assert (
        to_zarr(load("month.zarr"), "a.zarr", append_dim="time").variables["T"].abs_error == BOUND
    )
    assert_same_bits(load("a.zarr")["T"][:4], before["T"])
    assert_within(load("a.zarr")["T"][4:], later()["T"], BOUND)


def test_sources_of_both_versions_join_with_no_value_moving(ok):
    parts = two_versions()
    ok("compress", "1.zarr", "2.zarr", "b.zarr", "--concat-dim", "time", "--abs-error", BOUND)
    assert (
        configuration("b.zarr")["abs_error"] == load("b.zarr")["T"].sciencecodec_abs_error == BOUND
    )
    assert_same_bits(load("b.zarr")["T"], np.concatenate([part["T"] for part in parts]))


@pytest.mark.parametrize("target", ["b.zarr", "b.nc"])
def test_steps_of_both_versions(target):
    steps = [part.isel(time=number) for part in two_versions() for number in range(3)]
    with StepWriter(target, abs_error=BOUND, chunks={"time": 1}) as writer:
        for step in steps:
            writer.append(step)
    assert load(target)["T"].sciencecodec_abs_error == BOUND
    assert_same_bits(load(target)["T"], np.stack([step["T"] for step in steps]))
