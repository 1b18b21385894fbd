"""The library as C programs see it, on this CPU and on others."""

import ctypes
import os
import platform
import re
import shutil
import subprocess
from ctypes import byref, c_char_p, c_double, c_int, c_int64, c_size_t, c_void_p
from pathlib import Path

import numpy as np
import pytest
from frozen import FOLDER
from fuzzing import reframed, with_version
from support import assert_same_bits, field, land

import sciencecodec as sc
from sciencecodec.chunk import frame
from sciencecodec.native import abi, build

DRIVER = Path(__file__).with_name("driver.c")
CHUNKS = sorted(FOLDER.glob("chunks/*"))
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs x86-64")


class Settings(ctypes.Structure):
    _fields_ = (
        *(
            ("size", c_size_t),
            ("abs_error", c_double),
            ("rel_error", c_double),
            ("abs_floor", c_double),
        ),
        *(("fill_values", c_void_p), ("fill_count", c_size_t), ("valid_range", c_void_p)),
        ("effort", c_int),
    )


@pytest.fixture(scope="module")
def calls(library):
    return ctypes.CDLL(str(library.path))


def compress(calls, array, room=None, dtype=None, **settings):
    """Returns the status and the chunk."""
    room = array.nbytes + abi.MOST_GROWTH if room is None else room
    chunk, size = ctypes.create_string_buffer(room + 1), c_size_t()
    status = calls.sciencecodec_compress(
        *(array.ctypes, (dtype or array.dtype.str).encode(), array.ndim),
        (c_int64 * array.ndim)(*array.shape),
        byref(Settings(**{"size": ctypes.sizeof(Settings)} | settings)),
        *(chunk, c_size_t(room), byref(size)),
    )
    return status, chunk.raw[: size.value]


def decompress(calls, data, nbytes):
    room = ctypes.create_string_buffer(nbytes + 1)
    return calls.sciencecodec_decompress(data, c_size_t(len(data)), room, c_size_t(nbytes))


def needs(*programs):
    if missing := [each for each in programs if not shutil.which(each)]:
        pytest.skip(f"needs {missing}")


def output_of(*command, **variables):
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture(scope="module")
def driver(library, tmp_path_factory):
    program = tmp_path_factory.mktemp("driver") / "driver"
    flags = ["-Wall", "-Wextra", "-Wno-unused-value", "-Werror", f"-I{build.FOLDER}", "-pthread"]
    linked = [library.path, f"-Wl,-rpath,{library.path.parent}", "-lm"]
    output_of("cc", *flags, DRIVER, *linked, "-o", program)
    return program


def assert_decodes_the_fixtures(level, *command, **variables):
    """Python's own result is held to the fixtures' hashes in `test_fixtures`."""
    used, *statuses = output_of(*command, "decode", *CHUNKS, **variables)
    assert used == level
    for path, status in zip(CHUNKS, map(int, statuses), strict=True):
        data = path.read_bytes()
        is_native = sc.inspect(data).method in ("predictive", "wavelet", "residual")
        assert status == (abi.OK if is_native else abi.OTHER_METHOD), path.name
        if is_native:
            assert Path(f"{path.name}.out").read_bytes() == sc.decompress(data).tobytes(), path.name


def test_the_best_code_decodes_the_fixtures(library, driver):
    assert_decodes_the_fixtures(library.cpu, driver)


def test_the_plain_code_decodes_the_fixtures(driver):
    assert_decodes_the_fixtures("plain", driver, SCIENCECODEC_CPU="plain")


@on_x86
@pytest.mark.parametrize(
    ("cpu", "level"),
    [
        ("qemu64", "plain"),
        ("SandyBridge", "plain"),
        ("Haswell,-xsave", "plain"),
        ("Haswell", "avx2"),
    ],
)
def test_an_older_cpu_gets_code_that_it_runs(driver, cpu, level):
    needs("qemu-x86_64")
    emulated = "qemu-x86_64", "-cpu", cpu, driver
    assert_decodes_the_fixtures(level, *emulated, SCIENCECODEC_CPU="avx512")
    assert output_of(*emulated, "cycle", "0")[0] == level


@on_x86
def test_aarch64_decodes_the_fixtures(tmp_path):
    needs("aarch64-linux-gnu-gcc", "qemu-aarch64")
    job = build.Job("read", "plain", "aarch64-linux-gnu", "+neon")
    objects = build.compile_entries([job], tmp_path, print)
    sources = [build.FOLDER / name for name in ("library.c", "buffers.c", "cpu.c")]
    flags = ["-static", "-DREADS_ONLY", *build.c_definitions(["plain"]), f"-I{build.FOLDER}"]
    output_of("aarch64-linux-gnu-gcc", *flags, DRIVER, *sources, *objects, "-lm", "-o", "arm")
    assert_decodes_the_fixtures("plain", "qemu-aarch64", "arm")


def test_threads_share_the_library_and_nothing_leaks(driver):
    """glibc counts as used what each thread keeps at hand, so that is turned off."""
    assert output_of(driver, "cycle", "300", GLIBC_TUNABLES="glibc.malloc.tcache_count=0")[1] == "0"


def test_a_chunk_that_raises_leaks_nothing(calls):
    array = field()
    good = sc.compress(array, abs_error=0.01)
    bad = [reframed(good, lambda segment, cut=cut: segment[:-cut]) for cut in range(1, 200, 7)]

    class Heap(ctypes.Structure):
        _fields_ = (("counts", c_size_t * 10),)

    (measure := ctypes.CDLL(None).mallinfo2).restype = Heap
    before = measure().counts[7]
    assert {decompress(calls, each, array.nbytes) for each in bad * 100} == {abi.DAMAGED}
    assert measure().counts[7] - before < 100_000


def test_it_needs_only_the_c_library(library):
    needs("readelf")
    needed = re.findall(r"\[(lib\w+|ld)[.-]", " ".join(output_of("readelf", "-d", library.path)))
    assert {"libc", "libm"} <= set(needed) <= {"libc", "libm", "libdl", "ld", "libsciencecodec"}


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<f2", "|u1", ">i2", "<u4", "<i8"])
@pytest.mark.parametrize("effort", [(0, "default"), (1, "fast"), (2, "max")])
@pytest.mark.parametrize("bound", [{}, {"abs_error": 2}, {"rel_error": 0.02}])
def test_it_writes_what_auto_does(calls, dtype, effort, bound):
    array = np.where(land((3, 40, 50)), 3, field((3, 40, 50), "f8", 120, 90)).astype(dtype)
    fills, valid = np.array([3], dtype[1:]), np.array([60, 200], dtype[1:])
    given = {"fill_values": fills.ctypes.data, "fill_count": 1, "valid_range": valid.ctypes.data}
    expected = sc.compress(array, effort=effort[1], fill_value=3, valid_range=(60, 200), **bound)
    assert compress(calls, array, effort=effort[0], **given, **bound) == (0, expected)
    expected = sc.compress(array, effort=effort[1], **bound)
    assert compress(calls, array, effort=effort[0], **bound) == (0, expected)


@pytest.mark.parametrize("shape", [(), (0, 3), (1,) * 64, (2, 1100, 1000)])
def test_any_shape_fits_the_bound(calls, shape):
    array = np.random.default_rng(0).integers(0, 256, shape, "u1")
    status, data = compress(calls, array)
    assert status == abi.OK
    assert_same_bits(sc.decompress(data), array)


def test_a_floor_is_kept_and_stated(calls):
    array, info = np.exp(field(mean=0)), abi.Info()
    status, data = compress(calls, array, rel_error=0.01, abs_floor=0.5)
    assert (status, data) == (0, sc.compress(array, rel_error=0.01, abs_floor=0.5))
    assert calls.sciencecodec_inspect(data, c_size_t(len(data)), byref(info)) == abi.OK
    assert (info.rel_error, info.abs_floor) == (0.01, 0.5)
    assert compress(calls, array, abs_floor=0.5) == (abi.INVALID, b"")


def test_a_fill_value_of_nan_is_harmless(calls):
    array, fills = field(), np.array([np.nan, np.inf], "f4")
    found = compress(calls, array, abs_error=0.1, fill_values=fills.ctypes.data, fill_count=2)
    assert found == (0, sc.compress(array, abs_error=0.1))


@pytest.mark.parametrize(
    "wrong",
    [
        *({"dtype": name} for name in ("<f3", "f4", "<f1", "=f4", "<c8", "<f44", "")),
        *({"abs_error": each} for each in (-1, np.nan, np.inf)),
        {"rel_error": 1},
        {"abs_error": 1, "rel_error": 0.1},
        *({"effort": 3}, {"effort": -1}, {"size": 8}, {"fill_count": 1}),
        {"valid_range": (NAN_RANGE := np.array([0, np.nan], "f4")).ctypes.data},
    ],
)
def test_wrong_arguments_are_invalid(calls, wrong):
    given = wrong | {"dtype": wrong["dtype"] or " "} if "dtype" in wrong else wrong
    assert compress(calls, field(), **given) == (abi.INVALID, b"")


def test_each_failure_has_its_status(calls):
    array = field()
    good, size = sc.compress(array), array.nbytes
    later = with_version(good, frame.LATEST_VERSION + 1)
    found = {
        abi.WRONG_SIZE: [
            compress(calls, array, len(good) - 1)[0],
            *(decompress(calls, good, size + change) for change in (-4, 4)),
        ],
        abi.TRUNCATED: [decompress(calls, good[:cut], size) for cut in (0, 5, 20, -1)],
        abi.DAMAGED: [
            decompress(calls, each, size)
            for each in (b"PK" + good, good + b"0", good[:99] + b"12345" + good[104:])
        ],
        abi.LATER_VERSION: [decompress(calls, later, size)],
        abi.OTHER_METHOD: [decompress(calls, reframed(good, method=99), size)],
    }
    assert {status: set(each) for status, each in found.items()} == {each: {each} for each in found}
    calls.sciencecodec_explain.restype = c_char_p
    assert len({calls.sciencecodec_explain(status) for status in range(10)}) == 10


def test_inspect_needs_only_the_header(calls):
    data = sc.compress(field((3, 40, 50), ">f8"), rel_error=0.01)
    header, info = data[: frame.header_bytes(data)], abi.Info()
    assert calls.sciencecodec_inspect(header, c_size_t(len(header)), byref(info)) == abi.OK
    assert (info.shape[: info.axes], bytes(info.dtype).rstrip(b"\0")) == ([3, 40, 50], b">f8")
    assert (info.value_bytes, info.chunk_bytes, info.format_version) == (48000, len(data), 2)
    assert (info.method, info.abs_error, info.rel_error) == (1, 0, 0.01)
