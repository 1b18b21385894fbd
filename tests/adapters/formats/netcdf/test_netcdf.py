"""netCDF files with our filter are written and read through xarray, netCDF4 and h5py."""

import logging
import os
from pathlib import Path

import h5netcdf
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.formats.hdf5 import chunks
from support import TESTS, assert_within, field, in_new_process, land, packed, weather

import sciencecodec as sc
from sciencecodec.adapters import add_filter, filter_options, register_filter, to_netcdf

CHUNKS = {"time": 5, "lat": 16}


def stored_chunk(path="a.nc", name="T", corner=(0, 0, 0)):
    with h5py.File(path) as file:
        return file[name].id.read_direct_chunk(corner)


@pytest.mark.parametrize("engine", [None, "sciencecodec", "netcdf4", "h5netcdf"])
def test_lossless_in_every_engine(engine):
    dataset = weather().assign(wet=weather()["T"] > 280, code=("lat", np.full(30, b"ab")))
    dataset["lead"] = ("time", np.arange(12).astype("m8[h]").astype("m8[ns]"))
    to_netcdf(dataset.chunk(time=2), "a.nc", chunks=CHUNKS)
    xr.testing.assert_identical(
        xr.load_dataset("a.nc", engine=engine, decode_timedelta=True), dataset
    )
    skipped, data = stored_chunk()
    assert not skipped
    assert (sc.decompress(data) == dataset["T"][:5, :16]).all()


@pytest.mark.parametrize("arguments", ["", "engine='sciencecodec', chunks={}"])
def test_a_process_that_never_imported_us(arguments):
    to_netcdf(weather(), "a.nc")
    code = f"import xarray as xr; print(xr.open_dataset('a.nc', {arguments})['T'].values.max())"
    assert np.float32(in_new_process(code)) == weather()["T"].max()


def test_other_users_of_xarray_do_not_wait_for_numba():
    code = "import sys, xarray as xr; xr.backends.list_engines(); print('numba' in sys.modules)"
    assert in_new_process(code) == "False"


def test_portable_files_need_nothing_of_ours():
    to_netcdf(weather(), "a.nc", abs_error=0.1, portable=True)
    to_netcdf(weather(), "exact.nc", portable=True)
    in_new_process("import netCDF4, numpy; numpy.save('T', netCDF4.Dataset('a.nc')['T'][:].data)")
    assert_within(np.load("T.npy"), weather()["T"], 0.1)
    assert len(stored_chunk()[1]) < 0.5 * len(stored_chunk("exact.nc")[1])


@pytest.mark.parametrize("engine", [None, "sciencecodec"])
def test_data_tree(engine):
    cube = weather()[["T"]].drop_vars("height")
    tree = xr.DataTree.from_dict({"/": cube.drop_vars("T"), "/a": cube, "/a/b": cube + 1})
    to_netcdf(tree, "a.nc")
    with xr.open_datatree("a.nc", engine=engine) as result:
        xr.testing.assert_identical(result, tree)


def test_stale_packing_is_dropped():
    shape = (4, 30, 40)
    joined = xr.concat([packed(field(shape) + at, 0.001, 280.0 + at) for at in (0, 500)], "time")
    to_netcdf(joined, "a.nc")
    xr.testing.assert_equal(xr.load_dataset("a.nc"), joined)


@pytest.mark.parametrize(
    "key",
    [
        np.s_[3],
        np.s_[2:11:4, -1],
        np.s_[::-3, 15:17, 5],
        np.s_[[7, 1, 7], :, ::9],
        np.s_[4:4],
        (1, 2, 3),
    ],
)
def test_the_engine_slices(key):
    to_netcdf(weather(), "a.nc", chunks=CHUNKS)
    with xr.open_dataset("a.nc", engine="sciencecodec") as dataset:
        xr.testing.assert_identical(dataset["T"][key], weather()["T"][key])


def test_the_engine_decodes_only_what_is_asked_for_and_outside_the_lock(monkeypatch):
    to_netcdf(weather(), "a.nc", chunks=CHUNKS)
    locked, decode = [], chunks.decode_chunk

    def watched(*arguments):
        locked.append(chunks.LIBRARY_LOCK.lock.locked())
        return decode(*arguments)

    monkeypatch.setattr(chunks, "decode_chunk", watched)
    with xr.open_dataset("a.nc", engine="sciencecodec") as dataset:
        dataset["T"][6, 20].to_numpy()
    assert locked == [False]


def test_netcdf4_appends_to_an_unlimited_dimension():
    values = weather()["T"].values
    to_netcdf(
        weather(12).isel(time=slice(2)),
        "a.nc",
        unlimited_dims="time",
        chunks={"time": 8},
        abs_error=0.3,
    )
    for step in range(2, 12):
        with netCDF4.Dataset("a.nc", "a") as file:
            file["T"][step] = values[step]
    for engine in ("netcdf4", "sciencecodec"):
        result = xr.load_dataset("a.nc", engine=engine, decode_times=False)
        assert_within(result["T"], values, 0.3)
        assert result["sst"][2:].isnull().all()
    assert sc.inspect(stored_chunk(corner=(8, 0, 0))[1]).abs_error == 0.3


def write_with_netcdf4(values):
    with netCDF4.Dataset("a.nc", "w") as file:
        dims = [file.createDimension(*pair) for pair in zip("tyx", values.shape, strict=True)]
        variable = file.createVariable("T", "f4", dims, fill_value=-999, chunksizes=(4, 32, 32))
        add_filter(variable, abs_error=0.5)
        variable[:] = values


def write_with_h5netcdf(values):
    with h5netcdf.File("a.nc", "w") as file:
        file.dimensions = dict(zip("tyx", values.shape, strict=True))
        options = filter_options(abs_error=0.5)
        file.create_variable("T", tuple("tyx"), "f4", fillvalue=-999, **options)[:] = values


def write_with_h5py(values):
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("T", data=values, fillvalue=-999, **filter_options(abs_error=0.5))


@pytest.mark.parametrize("write", [write_with_netcdf4, write_with_h5netcdf, write_with_h5py])
def test_other_libraries_write_and_their_fill_value_is_kept(write):
    values = np.where(land(), -999, field(mean=-999, amplitude=3))
    write(values)
    assert sc.inspect(stored_chunk()[1]).abs_error == 0.5
    with netCDF4.Dataset("a.nc") as file:
        assert_within(file["T"][:].data, values, 0.5, fill_value=-999)


def test_a_filter_before_ours_is_refused(caplog):
    with h5py.File("a.nc", "w") as file, pytest.raises(ValueError, match="create"):
        file.create_dataset("T", data=field(), shuffle=True, **filter_options(abs_error=0.5))
    assert "turn off shuffle" in caplog.text


@pytest.mark.parametrize("write", ["write_with_netcdf4", "write_with_h5py"])
def test_a_failed_encode_is_an_error(write):
    printed = in_new_process(
        f"""
        import os, sciencecodec, support, test_netcdf
        sciencecodec.api.encode_chunk = None
        try:
            test_netcdf.{write}(support.field())
        except (OSError, RuntimeError):
            print("raised", flush=True)
        """,
        PYTHONPATH=os.pathsep.join(map(str, (TESTS / "helpers", Path(__file__).parent))),
    )
    assert printed == "raised"


@pytest.mark.parametrize(
    "code",
    [
        "f = h5py.File('a.nc', 'w'); v = f.create_dataset('T', (900,), 'f4', **filter_options())",
        "f = netCDF4.Dataset('a.nc', 'w'); f.createDimension('x', 900)\n"
        "v = f.createVariable('T', 'f4', 'x'); add_filter(v)",
    ],
)
@pytest.mark.parametrize("leak", ["", "ctypes.pythonapi.Py_IncRef(ctypes.py_object((f, v)))"])
def test_a_file_left_open_at_exit(code, leak):
    imports = "import ctypes, h5py, netCDF4\nfrom sciencecodec.adapters import *"
    in_new_process(f"{imports}\n{code}\nv[:] = range(900)\n{leak}")
    register_filter()
    with h5py.File("a.nc") as file:
        assert (file["T"][:] == np.arange(900)).all()


def test_damage_is_named(caplog):
    to_netcdf(weather(), "a.nc")
    data = stored_chunk()[1]
    Path("a.nc").write_bytes(Path("a.nc").read_bytes().replace(data, data[:-9] + bytes(9)))
    with pytest.raises(sc.CorruptDataError, match=r"'T'.*damaged"):
        xr.load_dataset("a.nc", engine="sciencecodec")
    with caplog.at_level(logging.ERROR), pytest.raises(RuntimeError, match="HDF error"):
        xr.load_dataset("a.nc", engine="netcdf4")
    assert "damaged" in caplog.text


def test_mistakes():
    with pytest.raises(ValueError, match="complex64: write zarr"):
        to_netcdf(xr.Dataset({"z": ("x", np.ones(3, "c8"))}), "a.nc")
    with pytest.raises(ValueError, match="'day', which is not a dimension"):
        to_netcdf(weather(), "a.nc", unlimited_dims="day")
    assert not list(Path().iterdir())
    to_netcdf(weather(), "a.nc")
    with pytest.raises(FileExistsError, match="mode='w'"):
        to_netcdf(weather(), "a.nc")
    with xr.open_dataset("a.nc") as lazy, pytest.raises(ValueError, match="the source"):
        to_netcdf(lazy, "a.nc", mode="w")


@pytest.mark.parametrize(("name", "has_checksum"), [("T", True), ("wind", False)])
def test_a_coordinate_has_a_checksum_unless_nco_would_meet_it_first(name, has_checksum):
    values = field((12, 90, 100))
    dataset = xr.Dataset({name: (("time", "y", "x"), values)}, {"time": np.arange(12.0)})
    to_netcdf(dataset, "a.nc", unlimited_dims=["time"])
    with h5py.File("a.nc") as file:
        assert file["time"].fletcher32 == has_checksum
