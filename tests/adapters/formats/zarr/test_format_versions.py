"""An array remembers the version of its format, and a record says which rounding values have."""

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
from sciencecodec.adapters.formats.zarr.arrays import find_codec
from support import assert_same_bits, assert_within, content, field, plain_xarray, weather

import sciencecodec as sc
from sciencecodec.adapters import (
    NumcodecsCodec,
    StepWriter,
    ZarrCodec,
    advise,
    filter_options,
    register_filter,
    to_netcdf,
    to_zarr,
)

ROUNDING, BOUND = "sciencecodec_rounding", 0.05
RELEASED = ["format2.zarr", "format3.zarr"]  # Named for zarr's format. Their chunks have format 1.
both_formats = pytest.mark.parametrize("zarr_format", [2, 3])
both_versions = pytest.mark.parametrize("version", [1, 2])
both_writers = pytest.mark.parametrize(
    ("write", "target"), [(to_zarr, "b.zarr"), (to_netcdf, "b.nc")]
)
load = xr.load_dataset


def configuration(path, name="T"):
    """The codec's settings, as they are stored."""
    if str(path).endswith(".nc"):
        with h5py.File(path) as file:
            words = file[name].id.get_create_plist().get_filter(0)[2]
        if words[0] == 1:
            return json.loads(np.array(words[2:], "<u4").tobytes())["settings"]
        settings = Parameters.from_words(words).settings
        assert settings.format_version > 1  # The first release reads only JSON.
        return settings.to_dict() | {"format_version": settings.format_version}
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


@both_versions
@pytest.mark.parametrize("target", [["a.zarr"], ["a.zarr", "--zarr-format", 2], ["a.nc"]])
def test_the_version_is_stored_unless_it_is_the_first(ok, version, target):
    weather().to_netcdf("in.nc")
    flags = ["--format-version", 1] if version == 1 else []
    ok("compress", "in.nc", *target, "--abs-error", BOUND, *flags)
    for name in ("T", "count"):
        assert configuration(target[0], name).get("format_version") == {1: None, 2: 2}[version]
    assert versions(target[0]) == {version}
    assert load(target[0])["T"].attrs.get(ROUNDING) == {1: None, 2: "marked"}[version]
    ok("verify", "in.nc", target[0])


@pytest.mark.parametrize("stored", [{}, {"abs_error": 0.5}, {"format_version": 2}])
def test_a_configuration_is_written_back_unchanged(stored):
    codec, compressor = ZarrCodec.from_dict({"configuration": stored}), NumcodecsCodec.from_config
    assert codec.to_dict()["configuration"] == stored
    assert compressor(stored).get_config() == {"id": "sciencecodec.chunk", **stored}
    for each in (codec, compressor(stored)):
        assert each.settings.format_version == stored.get("format_version", 1)
        assert eval(repr(each)) == each


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.parametrize("writer", ["ours", "xarray", "steps", "zarr"])
def test_a_released_store_grows_in_format_1(name, writer):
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
    assert (configuration("a.zarr"), versions("a.zarr")) == (stored, {1})
    assert ROUNDING not in after.attrs
    assert_same_bits(after[:4], before["T"])
    assert_within(after[4:], later()["T"], BOUND)


@pytest.mark.parametrize("opener", [h5py.File, netCDF4.Dataset])
def test_a_released_file_is_rewritten_in_format_1(opener):
    register_filter()
    shutil.copy(FOLDER / "dataset.nc", "a.nc")
    before, stored, new = load("a.nc"), configuration("a.nc"), later(2)["T"].values
    with opener("a.nc", "r+") as file:
        file["T"][2:] = new
    assert (configuration("a.nc"), versions("a.nc")) == (stored, {1})
    assert_same_bits(load("a.nc")["T"][:2], before["T"][:2])
    assert_within(load("a.nc")["T"][2:], new, BOUND)


@both_versions
def test_the_filter_takes_a_version(version):
    with h5py.File("a.nc", "w") as file:
        options = filter_options(abs_error=BOUND, format_version=version)
        file.create_dataset("T", data=field(), **options)
    assert configuration("a.nc").get("format_version", 1) == version
    assert versions("a.nc") == {version}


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
@pytest.mark.parametrize("first_writer", [to_zarr, plain_xarray])
@pytest.mark.parametrize(
    ("version", "second", "is_lossless"),
    [(1, {}, False), (2, {}, False), (2, {"format_version": 1}, True)],
)
def test_the_same_bound_adds_nothing(write, target, first_writer, version, second, is_lossless):
    first_writer(weather(), "a.zarr", abs_error=BOUND, format_version=version)
    write(load("a.zarr"), target, abs_error=BOUND, chunks={"time": 5}, **second)
    result = load(target)["T"]
    assert_same_bits(result, load("a.zarr")["T"])
    assert (result.sciencecodec_abs_error, result.attrs[ROUNDING]) == (BOUND, "marked")
    assert ("abs_error" not in configuration(target)) == is_lossless


@both_writers
def test_marked_values_are_not_rounded_again_for_a_portable_copy(write, target):
    to_zarr(weather(), "a.zarr", abs_error=BOUND)
    write(load("a.zarr"), target, abs_error=BOUND, portable=True)
    xr.testing.assert_identical(load(target), load("a.zarr"))


@both_formats
def test_an_encoding_of_format_1_keeps_marked_values(zarr_format):
    to_zarr(weather(), "a.zarr", abs_error=BOUND)
    plain_xarray(load("a.zarr"), "b.zarr", zarr_format, abs_error=BOUND, format_version=1)
    assert "abs_error" not in configuration("b.zarr")
    xr.testing.assert_identical(load("b.zarr"), load("a.zarr"))


def test_a_record_of_format_1_under_a_codec_of_format_2_counts_as_marked(ok):
    to_zarr(weather(), "a.zarr", abs_error=BOUND, format_version=1)
    plain_xarray(load("a.zarr"), "b.zarr", abs_error=BOUND)
    ok("compress", "b.zarr", "c.zarr", "--abs-error", BOUND, "--format-version", 1)
    assert "abs_error" not in configuration("c.zarr")
    assert load("c.zarr")["T"].attrs[ROUNDING] == "marked"


def test_a_copy_records_the_bound_of_the_filter(ok):
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("T", data=field(), **filter_options(abs_error=BOUND))
    ok("compress", "a.nc", "b.zarr", "--abs-error", BOUND, "--format-version", 1)
    assert "abs_error" not in configuration("b.zarr")
    assert load("b.zarr")["T"].sciencecodec_abs_error == BOUND


def two_versions():
    parts = weather(4)[["T"]], weather(4, "2002", 5)[["T"]]
    for version, part in enumerate(parts, 1):
        to_zarr(part, f"{version}.zarr", abs_error=BOUND, format_version=version)
    return load("1.zarr"), load("2.zarr")


def test_values_of_format_1_are_appended_to_format_2_as_they_are():
    first, second = two_versions()
    to_zarr(first, "2.zarr", append_dim="time")
    assert_same_bits(load("2.zarr")["T"], np.concatenate([second["T"], first["T"]]))


def moving():
    return pytest.warns(UserWarning, match="moving 'T' to format 2.*can no longer read")


def archive_and_month(writer=to_zarr, **options):
    """A store of format 1 whose last chunk has room, and steps in which only `T` is marked."""
    old, new = weather(5)[["T", "sst"]], weather(4, "2002", 5)[["T", "sst"]]
    writer(old, "a.zarr", abs_error=BOUND, format_version=1, chunks={"time": 4}, **options)
    to_zarr(new, "month.zarr", abs_error={"T": BOUND})
    return load("a.zarr", group=options.get("group")), load("month.zarr")


@pytest.mark.parametrize("writer", ["append", "deferred", "region", "steps"])
@pytest.mark.parametrize(
    "options", [{"zarr_format": 2}, {"zarr_format": 3}, {"shards": {"time": 8}}]
)
def test_marked_values_move_their_array_to_format_2(ok, writer, options):
    (old, month), kept = archive_and_month(**options), slice(None)
    with moving():
        if writer == "append":
            to_zarr(month, "a.zarr", append_dim="time", abs_error=BOUND)
        elif writer == "deferred":
            to_zarr(month, "a.zarr", append_dim="time", compute=False).compute()
        elif writer == "region":
            month, kept = month.drop_vars(month.coords), slice(1)
            to_zarr(month, "a.zarr", region={"time": slice(1, 5)})
        else:
            with StepWriter("a.zarr", mode="a") as steps:
                for step in range(4):
                    steps.append(month.isel(time=step))
    assert configuration("a.zarr")["format_version"] == 2
    assert "format_version" not in configuration("a.zarr", "sst")
    assert versions("a.zarr", "sst") == {1}
    for consolidated in (True, False):
        result = xr.load_dataset("a.zarr", consolidated=consolidated)
        assert_same_bits(result["T"], np.concatenate([old["T"][kept], month["T"]]))
        assert result["T"].attrs == month["T"].attrs
        assert ROUNDING not in result["sst"].attrs
        assert find_codec(result["T"].encoding).settings.format_version == 2


@both_formats
def test_an_array_moves_in_every_group_that_consolidates_it(zarr_format):
    old, month = archive_and_month(zarr_format=zarr_format, group="x/y")
    zarr.consolidate_metadata("a.zarr", "x")
    with moving():
        to_zarr(month, "a.zarr", group="x/y", append_dim="time", consolidated=False)
    for group, path in (("", "x/y/T"), ("x", "y/T")):
        array = zarr.open_consolidated("a.zarr", path=group)[path]
        assert (find_codec(array).settings.format_version, array.attrs[ROUNDING]) == (2, "marked")
    result = load("a.zarr", group="x/y", consolidated=False)["T"]
    assert_same_bits(result, np.concatenate([old["T"], month["T"]]))


@both_formats
def test_an_array_with_no_record_moves_too(zarr_format):
    old, month = archive_and_month(plain_xarray, zarr_format=zarr_format)
    with moving():
        to_zarr(month, "a.zarr", append_dim="time")
    assert configuration("a.zarr")["format_version"] == 2
    assert_same_bits(load("a.zarr")["T"], np.concatenate([old["T"], month["T"]]))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_store_takes_a_compressed_month(name):
    shutil.copytree(FOLDER / name, "a.zarr")
    to_zarr(later(), "month.zarr", abs_error={"T": BOUND})
    before = load("a.zarr")
    with moving():
        to_zarr(load("month.zarr"), "a.zarr", append_dim="time")
    assert_same_bits(load("a.zarr")["T"][:4], before["T"])
    assert_within(load("a.zarr")["T"][4:], later()["T"], BOUND)


@pytest.mark.filterwarnings("error:moving")
@pytest.mark.parametrize("portable", [False, True])
def test_a_lossless_array_changes_only_its_record(portable):
    first, second = two_versions()
    to_zarr(first, "a.zarr", abs_error=0, format_version=1, portable=portable)
    stored = configuration("a.zarr")
    to_zarr(second, "a.zarr", append_dim="time")
    assert configuration("a.zarr") == stored
    assert load("a.zarr")["T"].attrs == second["T"].attrs
    assert_same_bits(load("a.zarr")["T"], np.concatenate([first["T"], second["T"]]))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"format_version": 1}, "compressed before in format 2"),
        ({"abs_error": {"sst": BOUND / 2}}, "cannot keep the bound"),
        ({"chunks": {"nowhere": 2}}, "nowhere"),
    ],
)
def test_a_refused_append_moves_nothing(options, reason):
    month, before = archive_and_month()[1], content("a.zarr")
    with pytest.raises(ValueError, match=reason):
        to_zarr(month, "a.zarr", append_dim="time", **options)
    assert content("a.zarr") == before


def test_marked_steps_may_follow_others_into_a_store_of_format_1():
    first, second = two_versions()
    with moving(), StepWriter("1.zarr", mode="a") as writer:
        for part in (first, second, first):
            writer.append(part.isel(time=0))
    expected = np.concatenate([first["T"], first["T"][:1], second["T"][:1], first["T"][:1]])
    assert_same_bits(load("1.zarr")["T"], expected)


def test_sources_of_both_versions_join_as_marked(ok):
    parts = two_versions()
    ok("compress", "1.zarr", "2.zarr", "b.zarr", "--concat-dim", "time", "--abs-error", BOUND)
    assert configuration("b.zarr")["abs_error"] == BOUND
    assert load("b.zarr")["T"].attrs == parts[1]["T"].attrs
    assert_same_bits(load("b.zarr")["T"], np.concatenate([part["T"] for part in parts]))


@pytest.mark.parametrize("target", ["b.zarr", "b.nc"])
def test_steps_of_both_versions(target):
    steps = [part.isel(time=0) for part in two_versions()]
    with StepWriter(target, abs_error=BOUND, chunks={"time": 1}) as writer:
        for step in steps:
            writer.append(step)
    assert load(target)["T"].attrs == steps[1]["T"].attrs
    assert_same_bits(load(target)["T"], np.stack([step["T"] for step in steps]))
    with StepWriter(target, mode="w", abs_error=BOUND, format_version=1) as writer:
        writer.append(steps[0])
        with pytest.raises(ValueError, match="another bound or rounding"):
            writer.append(steps[1])


def test_advice_is_for_the_version_asked_for(ok):
    weather()[["T"]].to_netcdf("in.nc")
    assert "--format-version 1" in ok("advise", "in.nc", "--format-version", 1).splitlines()[-1]
    assert advise("in.nc", format_version=1).settings["format_version"] == 1
