"""Simulations of Windows: its loader, and the calls that it lacks. Nothing here runs on it."""

import ctypes
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest
from sciencecodec.adapters.codecs.hdf5.linking import linked_library
from support import in_new_process, weather

H5, NC = "H5Zregister", "nc_strerror"


def windows_module(path, imports, stale=(), is_64_bit=True):
    """Write a Portable Executable that imports some libraries, and only mentions the `stale`.

    As in a repaired wheel, the imported names lie in a section of their own.
    """
    table, names = b"", b""
    for name in imports:
        table += struct.pack("<12xI4x", 0x3000 + len(names))
        names += name.encode() + b"\0"
    table += bytes(20) + b"".join(name.encode() + b"\0" for name in stale)
    magic, directories = (0x20B, 112) if is_64_bit else (0x10B, 96)
    optional = struct.pack(f"<H{directories + 6}xI116x", magic, 0x1000)
    headers = struct.pack("<60sI4s2xH12xH2x", b"MZ", 64, b"PE", 2, len(optional)) + optional
    headers += struct.pack("<12xIII16x12xIII16x", 0x1000, 512, 512, 0x3000, 512, 1024)
    Path(path).write_bytes(b"".join(part.ljust(512, b"\0") for part in (headers, table, names)))
    return str(Path(path).resolve())


@pytest.fixture
def loaded(monkeypatch):
    """The symbols of each loaded library, by name. A handle finds only its library's own."""
    exports = {"python3.dll": []}

    def load(name, mode=0):
        if name not in exports and not name.endswith(".pyd"):
            raise FileNotFoundError(f"Could not find module {name!r}")
        return SimpleNamespace(name=name, **dict.fromkeys(exports.get(name, ())))

    monkeypatch.setattr(ctypes, "CDLL", load)
    return exports


@pytest.mark.parametrize("is_64_bit", [True, False])
def test_each_wheel_gets_its_own_library(loaded, is_64_bit):
    loaded |= {"hdf5.dll": [H5], "hdf5-3fa5.dll": [H5], "netcdf-476b.dll": [NC]}
    h5z = windows_module("h5z.pyd", ["python3.dll", "hdf5.dll"], is_64_bit=is_64_bit)
    imports = ["api-ms-win-crt.dll", "netcdf-476b.dll", "hdf5-3fa5.dll"]
    netcdf4 = windows_module("_netCDF4.pyd", imports, ["hdf5.dll", "netcdf.dll"], is_64_bit)
    assert linked_library(h5z, H5).name == "hdf5.dll"
    assert linked_library(netcdf4, H5).name == "hdf5-3fa5.dll"
    assert linked_library(netcdf4, NC).name == "netcdf-476b.dll"


def test_conda_shares_one_library(loaded):
    loaded |= {"hdf5.dll": [H5], "hdf5_hl.dll": [], "netcdf.dll": [NC]}
    h5z = windows_module("h5z.pyd", ["hdf5_hl.dll", "hdf5.dll"])
    netcdf4 = windows_module("_netCDF4.pyd", ["netcdf.dll", "hdf5.dll"])
    assert linked_library(h5z, H5).name == linked_library(netcdf4, H5).name == "hdf5.dll"


def test_another_packages_library_is_never_taken(loaded):
    loaded["hdf5.dll"] = [H5]
    with pytest.raises(OSError, match=r"cannot find H5Zregister .*static\.pyd"):
        linked_library(windows_module("static.pyd", ["python3.dll"], ["hdf5.dll"]), H5)


# Other packages are imported first, since they have their own code for Windows.
LIKE_WINDOWS = """
import ctypes, os, sys, types
import dask.array, distributed, eccodes, h5py, netCDF4, numba, xarray as xr, zarr

class OwnExportsOnly(ctypes.CDLL):
    def __init__(self, name, *arguments, **options):
        super().__init__(os.fspath(name), *arguments, **options)  # None is a TypeError.

    def __getitem__(self, name):
        if ".cpython-" in self._name or ".abi3." in self._name:
            raise AttributeError(f"function {name!r} not found")
        return super().__getitem__(name)

def open_files_only(path, *arguments, open=os.open, **options):
    if os.path.isdir(path) and sys._getframe(1).f_globals["__name__"].startswith("sciencecodec"):
        raise PermissionError(13, "Permission denied", path)
    return open(path, *arguments, **options)

ctypes.CDLL, os.open = OwnExportsOnly, open_files_only
for name in ("fcntl", "grp", "pwd", "resource", "termios"):
    sys.modules[name] = None
for name in "fdatasync fork getuid posix_fadvise pread pwrite sched_getaffinity statvfs".split():
    vars(os).pop(name, None)
os.process_cpu_count = os.cpu_count  # As it is without `sched_getaffinity`, from Python 3.13.

import pkgutil, importlib, sciencecodec.adapters
for module in pkgutil.walk_packages(sciencecodec.adapters.__path__, "sciencecodec.adapters."):
    if hasattr(module := importlib.import_module(module.name), "sys"):
        module.sys = types.SimpleNamespace(**vars(sys) | {"platform": "win32"})
from sciencecodec.adapters import add_filter, filter_options
from sciencecodec.adapters.cli import main
"""


def test_reading_and_writing():
    weather()[["T"]].to_netcdf("in.nc", format="NETCDF3_64BIT")
    code = """
for target in ("a.nc", "a.zarr"):
    assert main(["compress", "in.nc", target]) == 0
    assert main(["compress", "in.nc", target, "--overwrite"]) == 0
    assert main(["verify", "in.nc", target]) == 0
values = xr.load_dataset("in.nc")["T"].values
with netCDF4.Dataset("b.nc", "w") as file:
    file.createDimension("x", values.size)
    add_filter(file.createVariable("T", "f4", "x"))
    file["T"][:] = values.ravel()
for path in ("a.nc", "b.nc"):
    for engine in ("netcdf4", "h5netcdf", "sciencecodec"):
        assert xr.load_dataset(path, engine=engine)["T"].values.tobytes() == values.tobytes()
"""
    in_new_process(LIKE_WINDOWS + code)


def test_a_clean_exit_after_a_failed_write():
    code = """
sys.unraisablehook = lambda _: os._exit(1)  # As for an error in an exit handler.
sciencecodec.api.encode_chunk = None
file = netCDF4.Dataset("a.nc", "w")
file.createDimension("x", 900)
add_filter(file.createVariable("T", "f4", "x"))
try:
    file["T"][:] = range(900)
    file.close()
except RuntimeError:
    print("raised")
"""
    assert in_new_process(LIKE_WINDOWS + code) == "raised"
