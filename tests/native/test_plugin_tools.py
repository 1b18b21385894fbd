"""The plugin in ncdump, nccopy, NCO, CDO and h5repack, and in models written in C and Fortran."""

import re
import shlex
import shutil
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from frozen import FOLDER
from plugin_support import (
    attempt,
    plugin,  # noqa: F401, as a fixture.
    stored_parameters,
    stored_settings,
    stored_values,
    tool,
)
from support import assert_same_bits, assert_within, field, land, write_awkward_netcdf

import sciencecodec as sc
from sciencecodec.adapters import to_netcdf

ROOT = Path(__file__).parents[2]
STRICT = "-std=c11", "-Wall", "-Wextra", "-Werror"
SHAPE, DIMS = (12, 30, 40), ("time", "lat", "lon")
SALT = np.where(land(SHAPE), np.float32(-999), field(SHAPE, mean=35, amplitude=2))


def dataset(*names):
    variables = {"T": (DIMS, field(SHAPE)), "salt": (DIMS, SALT, {"_FillValue": np.float32(-999)})}
    coordinates = {dim: np.arange(size) + 0.123 for dim, size in zip(DIMS, SHAPE, strict=True)}
    found = xr.Dataset({name: variables[name] for name in names}, coordinates)
    found.encoding["unlimited_dims"] = {"time"}
    return found


def run_line(line):
    return tool(*shlex.split(line))


def test_ncdump_prints_the_same(ok, monkeypatch):
    ok("compress", write_awkward_netcdf("in.nc"), "a.nc", "--chunks", "time=2")
    original, result = (run_line(f"ncdump -n file -p 9,17 {path}") for path in ("in.nc", "a.nc"))
    assert (result.stdout, result.stderr) == (original.stdout, "")
    monkeypatch.setenv("HDF5_PLUGIN_PATH", "none")
    assert attempt("ncdump", "a.nc").returncode


@pytest.mark.parametrize(
    ("line", "chunks"),
    [
        ("nccopy a.nc b.nc", SHAPE),
        ("nccopy -c time/5,lat/7,lon/40 a.nc b.nc", (5, 7, 40)),
        ("h5repack -l T,salt:CHUNK=2x9x9 a.nc b.nc", (2, 9, 9)),
    ],
)
def test_a_copy_keeps_each_bound_and_adds_no_error(line, chunks, ok):
    dataset("T", "salt").to_netcdf("in.nc")
    ok("compress", "in.nc", "a.nc", "--abs-error", "T=0.05", "--rel-error", "salt=1e-3")
    assert run_line(line).stderr == ""
    for name in ("T", "salt"):
        before, after = (stored_parameters(path, name) for path in ("a.nc", "b.nc"))
        assert (after.configuration, after.shape) == (before.configuration.inherited(), chunks)
        assert_same_bits(stored_values("b.nc", name), stored_values("a.nc", name))
    ok("verify", "in.nc", "b.nc")
    ok("verify", "b.nc")


def test_nccopy_copies_an_awkward_file(ok):
    ok("compress", write_awkward_netcdf("in.nc"), "a.nc", "--abs-error", "0.01")
    run_line("nccopy a.nc b.nc")
    original, copy = (run_line(f"ncdump -n file -p 9,17 {path}") for path in ("a.nc", "b.nc"))
    assert sorted(copy.stdout.splitlines()) == sorted(original.stdout.splitlines())


def write_for_nco(**settings):
    to_netcdf(dataset("T"), "a.nc", **settings)
    return stored_values("a.nc", "T")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("ncks -d time,2,5 a.nc b.nc", lambda values: values[2:6]),
        ("ncks --cnk_dmn time,5 --cnk_dmn lat,7 a.nc b.nc", lambda values: values),
        ("ncrcat a.nc a.nc b.nc", lambda values: np.concatenate([values, values])),
        ("ncpdq -a time,lon,lat a.nc b.nc", lambda values: values.transpose(0, 2, 1)),
    ],
)
@pytest.mark.parametrize(
    "settings", [{}, {"abs_error": 0.05}, {"abs_error": 0.05, "keep_order": True}], ids=str
)
def test_nco_keeps_the_compression(line, expected, settings):
    values = write_for_nco(**settings)
    run_line(line)
    assert stored_settings("b.nc", "T").abs_error == settings.get("abs_error")
    assert_same_bits(stored_values("b.nc", "T"), expected(values))
    assert_same_bits(stored_values("b.nc", "lon"), stored_values("a.nc", "lon"))


@pytest.mark.parametrize("program", ["ncks", "nccopy"])
def test_tools_copy_a_file_of_format_1(program):
    shutil.copy(FOLDER / "dataset.nc", "a.nc")
    run_line(f"{program} -v T a.nc b.nc")
    configuration = stored_parameters("b.nc", "T").configuration
    assert (configuration.is_bare, configuration.settings.abs_error) == (True, 0.05)
    assert_same_bits(stored_values("b.nc", "T"), stored_values("a.nc", "T"))


def write_model_output(dtype):
    """Write `in.nc`, with five dimensions, two fill values and a range. Returns the fill values."""
    shape, dims = (4, 2, 3, 30, 40), ("time", "member", "level", "lat", "lon")
    is_packed = dtype == "i2"
    fills = np.array([-32768, -32767] if is_packed else [1e20, -9.99e33], dtype)
    attrs = {"missing_value": fills[1], "valid_range": np.array([0.1, 3500.7]).astype(dtype)}
    attrs |= {"scale_factor": 0.01} if is_packed else {}
    values = field(shape).astype(dtype)
    values[..., :3, :], values[..., 5, :] = fills
    with netCDF4.Dataset("in.nc", "w") as file:
        for dim, size in zip(dims, (None, *shape[1:]), strict=True):
            file.createDimension(dim, size)
        for name in ("T", "U"):
            variable = file.createVariable(name, dtype, dims, fill_value=fills[0])
            variable[:] = values
            variable.setncatts(attrs)
    return fills


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("flags", ["", "--abs-error T=0.05 --abs-error U=0.3", "--rel-error 1e-2"])
@pytest.mark.parametrize("program", ["ncks --cnk_dmn lat,7", "ncrcat", "ncra", "nccopy -c lat/7"])
def test_tools_copy_model_output_and_then_their_own(program, flags, dtype, ok):
    fills = write_model_output(dtype)
    ok("compress", "in.nc", "a.nc", *flags.split())
    for source, target in [("a.nc", "b.nc"), ("b.nc", "c.nc")]:
        unpacks = program == "ncra" and dtype == "i2"
        assert "sciencecodec:" not in run_line(f"{program} {source} {target}").stderr
        for name in ("T", "U"):
            before, after = (stored_settings(path, name) for path in ("a.nc", target))
            assert not stored_parameters(target, name).configuration.rounds
            # NCO passes later variables a single word.
            if name == "U" and not program.startswith("nccopy"):
                assert not after.lossy
            else:
                assert (after.abs_error, after.rel_error) == (before.abs_error, before.rel_error)
                assert after.valid_range == before.valid_range
                assert set(after.fill_value or ()) >= set(before.fill_value or ())
            values = stored_values(target, name)
            if program != "ncra":
                assert_same_bits(values, stored_values("a.nc", name))
            elif not unpacks:
                assert (values[..., :3, :] == fills[0]).all()


@pytest.mark.parametrize("program", ["ncks", "ncra", "ncrcat"])
def test_nco_keeps_the_compression_of_a_variable_that_follows_its_coordinates(program, ok):
    times = np.arange(12.0)
    variables = {"time": times, "time_bnds": (("time", "side"), np.c_[times, times + 1])}
    variables |= {"lat": np.arange(30.0), "lon": np.arange(1440) / 4}
    variables["ua"] = DIMS, field((12, 30, 1440), "f8")
    xr.Dataset(variables).to_netcdf("in.nc", unlimited_dims=["time"])
    ok("compress", "in.nc", "a.nc", "--abs-error", "ua=0.05")
    run_line(f"{program} a.nc b.nc")
    assert stored_settings("b.nc", "ua").abs_error == 0.05


def test_nco_needs_a_flag_if_another_filter_comes_first():
    to_netcdf(dataset("T").assign(A=("site", np.array([b"a"] * 99_999))), "a.nc")
    run_line("ncks --cmp=54083,0 a.nc b.nc")
    assert_same_bits(stored_values("b.nc", "T"), stored_values("a.nc", "T"))
    assert stored_parameters("b.nc", "T")


def test_ncra_does_not_round_its_mean():
    write_for_nco(abs_error=0.05)
    run_line("ncra a.nc b.nc")
    assert stored_settings("b.nc", "T").abs_error == 0.05
    assert_within(stored_values("b.nc", "T"), field(SHAPE).mean(0, keepdims=True), 0.05)


def test_a_bound_does_not_survive_packing():
    write_for_nco(abs_error=1)
    run_line("ncpdq -C -v T a.nc b.nc")
    run_line("ncpdq --cmp=none -C -v T a.nc plain.nc")
    assert not stored_parameters("b.nc", "T").configuration.rounds
    assert_same_bits(stored_values("b.nc", "T"), stored_values("plain.nc", "T"))


def test_nco_reads_any_file_if_it_writes_no_filter():
    to_netcdf(dataset("T", "salt"), "a.nc", abs_error=0.05)
    run_line("ncks --cmp=none a.nc b.nc")
    run_line("nccopy -F T,54083,0 -F salt,54083,0 b.nc c.nc")
    for name in ("T", "salt"):
        assert not stored_settings("c.nc", name).lossy
        assert_same_bits(stored_values("c.nc", name), stored_values("a.nc", name))


def test_nco_compresses_every_kind_of_variable():
    write_awkward_netcdf("in.nc", "NETCDF4_CLASSIC")
    run_line("ncks --cmp=54083,0 -C -x -v y,square in.nc a.nc")
    for name in ("time", "T", "salt", "packed", "flag", "name", "crs"):
        assert stored_values("a.nc", name).tobytes() == stored_values("in.nc", name).tobytes()
    assert stored_parameters("a.nc", "packed")


@pytest.mark.parametrize(
    "line",
    [
        "nccopy -F salt,54083,0,0,1,0.01d,-999d in.nc a.nc",
        "nccopy -F salt,{0} in.nc a.nc",
        "h5repack -f salt:{1} in.nc a.nc",
        "cdo -f nc4 --filter {0} copy in.nc a.nc",
    ],
)
def test_a_tool_compresses_a_plain_file(line, ok):
    if line.startswith("cdo") and "--filter" not in str(attempt("cdo", "--help")):
        pytest.skip("needs a CDO that has --filter")
    dataset("salt").to_netcdf("in.nc")
    printed = ok("hdf5-plugin", "--abs-error", 0.01, "--fill-value", -999)
    run_line(line.format(*(each.split()[-1] for each in printed.splitlines())))
    assert stored_settings("a.nc", "salt") == sc.Settings(abs_error=0.01, fill_value=-999)
    assert_within(stored_values("a.nc", "salt"), SALT, 0.01, fill_value=-999)
    assert_same_bits(stored_values("a.nc", "lat"), stored_values("in.nc", "lat"))
    assert "0.01" in ok("info", "a.nc")


def test_nccopy_has_to_name_the_fill_value():
    dataset("T").to_netcdf("in.nc")
    result = attempt("nccopy", "-F", "T,54083,0,0,1,0.01d", "in.nc", "a.nc")
    assert result.returncode
    assert "hides _FillValue" in result.stderr
    run_line("nccopy -F T,54083,0,0,1,0.01d,nand in.nc a.nc")
    assert stored_settings("a.nc", "T") == sc.Settings(abs_error=0.01)


def test_nccopy_takes_two_steps_from_zlib():
    dataset("T").to_netcdf("in.nc", encoding={"T": {"zlib": True, "shuffle": True}})
    run_line("nccopy -F none in.nc plain.nc")
    run_line("nccopy -F T,54083,0 plain.nc a.nc")
    assert stored_parameters("a.nc", "T")
    assert_same_bits(stored_values("a.nc", "T"), field(SHAPE))


def test_nco_may_not_shuffle_first():
    dataset("T").to_netcdf("in.nc")
    result = attempt("ncks", "--cmp=shf|54083,0", "in.nc", "a.nc")
    assert result.returncode
    assert "must come first" in result.stderr


def test_h5repack_compresses_every_kind_of_dataset():
    arrays = {"text": np.array(["a", "bc"] * 999, h5py.string_dtype()), "scalar": np.float32(3)}
    arrays |= {"letters": np.array([b"abc"] * 999), "T": field(SHAPE)}
    with h5py.File("in.h5", "w") as file:
        file.update(arrays)
    run_line("h5repack -f UD=54083,1,1,0 in.h5 a.h5")
    assert stored_parameters("a.h5", "T")
    for name in arrays:
        assert np.array_equal(stored_values("a.h5", name), stored_values("in.h5", name))


def test_cdo_reads():
    to_netcdf(dataset("T"), "a.nc", abs_error=0.05)
    run_line("cdo -s copy a.nc b.nc")
    assert_same_bits(stored_values("b.nc", "T"), stored_values("a.nc", "T"))


def test_the_c_sources_have_no_warnings():
    sources = Path(sc.__file__).with_name("native").glob("hdf5_*.c")
    tool("cc", *STRICT, "-O2", "-fPIC", "-c", *sources)


def test_the_example_of_the_library(library):
    Path("libsciencecodec.so").symlink_to(library.path)
    places = f"-I{Path(sc.__file__).with_name('native')}", "-L.", f"-Wl,-rpath,{Path.cwd()}"
    tool("cc", *STRICT, ROOT / "examples/c/round_trip.c", *places, "-lsciencecodec", "-lm")
    described, error = tool("./a.out").stdout.splitlines()
    assert described.endswith("180 x 360 values of <f4, within 0.01")
    assert 0 < float(error.split()[-1]) <= 0.01


def test_the_example_of_a_model_in_c():
    flags = tool("nc-config", "--cflags", "--libs").stdout.split()
    tool("cc", *STRICT, ROOT / "examples/c/write_netcdf.c", *flags, "-lm")
    tool("./a.out")
    settings = stored_settings("model.nc", "T")
    assert settings == sc.Settings(abs_error=0.01, fill_value=-999)
    assert stored_values("model.nc", "T")[0, :2] == pytest.approx([-999, 280], abs=0.01)


def test_the_manual_s_line_of_fortran():
    (lines,) = re.findall(r"```fortran\n(.*?)```", (ROOT / "docs/plugin.md").read_text(), re.DOTALL)
    Path("model.f90").write_text(f"""
        use netcdf
        integer :: status, ncid, dimid, varid, n
        status = nf90_create("model.nc", nf90_netcdf4, ncid)
        status = nf90_def_dim(ncid, "x", 999, dimid)
        status = nf90_def_var(ncid, "T", nf90_double, [dimid], varid)
        {lines}
        status = nf90_put_var(ncid, varid, [(n / 7d0, n = 0, 998)])
        status = nf90_close(ncid)
        end
    """)
    tool("gfortran", "model.f90", *tool("nf-config", "--fflags", "--flibs").stdout.split())
    tool("./a.out")
    settings = stored_settings("model.nc", "T")
    assert (settings.abs_error, settings.fill_value[0]) == (0.01, -999)
    assert_within(stored_values("model.nc", "T"), np.arange(999) / 7, 0.01)
