"""The plugin writes the parameters and the chunks that Python's filter does."""

import itertools
import json
import math
import random
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from cases import BOUNDED, EXACT, accumulation, cover, sprinkled
from frozen import FOLDER
from plugin_support import (
    assert_as_python_writes,
    json_words,
    plugin,  # noqa: F401, as a fixture.
    run_with_plugin,
    stored_parameters,
    stored_settings,
    stored_values,
    stored_words,
    tool,
    words_for,
    words_of,
    write_with_plugin,
)
from sciencecodec.adapters.codecs.hdf5.parameters import FILTER_ID, Parameters, short_form
from support import assert_same_bits, assert_within, field, in_new_process, land

import sciencecodec as sc
from sciencecodec import NoiseModel, Settings

SHAPE = (3, 20, 30)


def test_the_arrays_of_the_contract():
    cases = {name: (array, {}) for name, array in EXACT.items()}
    cases |= {f"bounded {name}": case for name, case in BOUNDED.items()}
    assert_as_python_writes(
        {
            name: (array, words_for(**settings), {})
            for name, (array, settings) in cases.items()
            if array.size > 1 and array.dtype.kind in "iuf"
        }
    )


def test_each_setting():
    smooth, sparse = field((9, 130, 170), noise=0), field(dtype="i4") * 37
    choices = [
        (smooth, {"abs_error": 0.1}),
        (smooth, {"abs_error": 0.1, "method": "predictive"}),
        (smooth, {"abs_error": 0.1, "effort": "fast"}),
        (smooth, {"abs_error": 0.1, "keep_order": True}),
        (field(), {"abs_error": 0.001}),
        (field(), {"abs_error": 0.001, "effort": "max"}),
        (field(), {"abs_error": 0.001, "method": "wavelet"}),
        (field(), {"abs_error": 0.001, "write_once": True}),
        (field(), {"abs_error": 0.001, "valid_range": (None, 280.1)}),
        (field(), {"rel_error": 0.001, "write_once": True}),
        (sparse, {"pack_histogram": True}),
        (sparse, {"pack_histogram": False}),
    ]
    assert len({sc.compress(array, **settings) for array, settings in choices}) == len(choices)
    choices += [(field(), {"abs_error": 0.01, "method": "predictive", "write_once": True})]
    choices += [(array, each | {"is_bare": True}) for array, each in [choices[0], *choices[7:]]]
    choices += [(field(mean=0), {"rel_error": 0.01, "abs_floor": 0.1})]
    choices += [(field(), {"effort": "fast", "method": "predictive", "is_bare": True})]
    choices += [(field(), {"rel_error": 0.01, "keep_order": True})]
    choices += [(field(), {"abs_error": 0.1, "keep_order": True, "write_once": True})]
    choices += [(field(dtype="i2"), {"abs_error": 2, "keep_order": True})]
    choices += [(sprinkled(field(), [7]), {"abs_error": 1, "write_once": True, "fill_value": 7})]
    assert_as_python_writes(
        {
            str(settings) + str(array.shape): (array, words_for(**settings), {})
            for array, settings in choices
        }
    )


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "i2"])
def test_sentinels_limits_and_order(dtype):
    arrays = [sprinkled(field(dtype=dtype), [-999]), cover(2, 97, dtype), accumulation(dtype)]
    choices = itertools.product(arrays, [{"abs_error": 1.3}, {"rel_error": 0.03}])
    assert_as_python_writes(
        {str(n): (array, words_for(**bound), {}) for n, (array, bound) in enumerate(choices)}
    )


@pytest.mark.parametrize(
    "dtype", ["i1", "u1", ">i2", "u2", "i4", "i8", "u8", "f2", "f4", ">f4", "f8"]
)
def test_fill_values_and_ranges_of_any_size(dtype):
    rng, cases = random.Random(dtype), {}
    numbers = [0, -0.0, 0.1, 1, 2.5, -7, 100.03, 255, 256, -32768, 65504, 65520.0, 1e-7, -1e-50]
    numbers += [1e-5, 1e15, 1e16, 1e20, -1e300, 5e-324, 2**53 + 1, 2**63 - 1, 2**64 - 2, -(2**63)]
    for case in range(60):
        fills, ends = rng.sample(numbers, 3), sorted(rng.sample(numbers, 2))
        with np.errstate(all="ignore"):
            near = np.array(fills + ends, float)[:, None] * (1 + np.linspace(-0.01, 0.01, 41))
            array = (near + rng.choice([0, 1]) * np.linspace(-5, 5, 41)).astype(dtype)
        if array.dtype.kind != "f":
            array[:2] = np.array([[np.iinfo(dtype).min], [np.iinfo(dtype).max - 1]], dtype)
        ends[rng.randrange(2)] = rng.choice([None, *ends[:1]]) if case % 5 == 0 else ends[1]
        bound = rng.choice([{"abs_error": 3.0}, {"abs_error": 1e-4 / 3}, {"rel_error": 0.03}])
        words = words_for(fill_value=fills, valid_range=ends, is_bare=case % 2 == 0, **bound)
        cases[str(case)] = array, words, {"fillvalue": rng.choice(array.ravel())}
    assert_as_python_writes(cases)


def test_the_short_form():
    array = np.where(land(), np.float32(-999), field())
    forms = {
        (): Settings(),
        (0,): Settings(),
        (0, 1): Settings(effort="fast"),
        (0, 2, 1, 0, 0x3FE00000): Settings(effort="max", abs_error=0.5),
        (0, 0, 2, 0, 0x3F500000, 0, 0xC08F3800): Settings(rel_error=2**-10, fill_value=-999),
        short_form(Settings(abs_error=0.1), [math.nan]): Settings(abs_error=0.1),
    }
    assert_as_python_writes({str(words): (array, words, {}) for words in forms})
    assert {words: stored_settings("a.h5", str(words)) for words in forms} == forms


@pytest.mark.parametrize(
    "words",
    [
        (0, 3),
        (0, 0, 1),
        (0, 0, 1, 5),
        (0, 0, 3, 0, 0x3FE00000),
        (0, 0, 1, 0, 0x3FE00000, 7),
        (0, 0, 1, 0, 0xBFE00000),
        (0, 0, 1, 0, 0x7FF80000),
        (0, 0, 2, 0, 0x3FF00000),
    ],
)
def test_a_wrong_short_form_is_refused(words):
    assert "parameters are wrong" in write_with_plugin({"v": (field(SHAPE), words, {})})
    with h5py.File("a.h5") as file:
        assert not list(file)
    with pytest.raises(ValueError, match=r"wrong|must be"):
        Parameters.from_words(words)


LATER = '{"settings":{"abs_error":1,%s},"dtype":"|u1","shape":[]}'
NOT_KEPT = {
    "noise": ("only Python", words_for(noise=NoiseModel(4, 1, 0, 0))),
    "kept bits": ("only Python", words_for(keep_bits=7)),
    "rms": ("only Python", words_for(rms_error=2, write_once=True)),
    "budget": ("only Python", words_for(bits_per_value=2, write_once=True)),
    "method": ("only Python", words_for(abs_error=1, method="ei")),
    "colours": ("only Python", words_for(abs_error=1, color_transform="rct", channel_axis=0)),
    "key": ("only Python", words_of(LATER % '"new":{"a":["\\"]",null,-1e5]}')),
    "version": ("only Python", words_of(LATER % '"format_version":3')),
    "two bounds": ("only Python", words_of(LATER % '"rel_error":0.1')),
    "compact key": ("only Python", (*words_for(abs_error=1)[:-1], 990, 5, 0, 0)),
    "coding": ("only Python", (*words_for(abs_error=1)[:-1], 39, 5, 0)),
    "cut JSON": ("cut short", json_words(abs_error=1)[:9]),
    "cut": ("cut short", words_for(abs_error=1, fill_value=7)[:-1]),
    "last word": ("cut short", json_words(abs_error=1)[-1:]),
    "later form": ("cut short", (9, *words_for(abs_error=1)[1:])),
    "huge fill": ("too many", words_for(abs_error=1, fill_value=2**64)),
    "fills": ("too many", words_for(abs_error=1, fill_value=range(10**8, 10**8 + 92))),
}


@pytest.mark.parametrize(("reason", "words"), NOT_KEPT.values(), ids=NOT_KEPT)
def test_what_cannot_be_kept_becomes_lossless(reason, words):
    case = field(SHAPE), words, {"fillvalue": 1e20}
    (message,) = write_with_plugin({"v": case, "w": case}).splitlines()
    assert reason in message
    assert "stored losslessly" in message
    settings = stored_settings("a.h5", "v")
    assert replace(settings, fill_value=None) == Settings()
    assert_same_bits(stored_values("a.h5", "v"), field(SHAPE))


def test_a_copy_inherits_its_bound_in_another_shape_and_byte_order():
    words = words_for("<f4", (9, 9), abs_error=0.1, channel_axis=1, color_transform="none")
    assert write_with_plugin({"v": (field(SHAPE, ">f4"), words, {"chunks": (2, 7, 30)})}) == ""
    assert stored_settings("a.h5", "v") == Settings(abs_error=0.1)
    assert stored_parameters("a.h5", "v").configuration.is_inherited
    assert_same_bits(stored_values("a.h5", "v"), field(SHAPE))


def test_other_types_are_kept_as_bytes(ok):
    arrays = {
        "letters": np.array([b"a", b"b"] * 50),
        "words": np.array([b"alpha", b"beta"] * 50),
        "complex": (field(SHAPE) * (1 + 2j)).astype("c8"),
        "records": np.array([(n, n / 3) for n in range(100)], "i2,f8"),
        "enumeration": np.arange(100, dtype=h5py.enum_dtype({str(n): n for n in range(100)}, "i2")),
        "truths": land(SHAPE),
    }
    cases = {name: (array, words_for(abs_error=5), {}) for name, array in arrays.items()}
    assert "only to integers and floats" in write_with_plugin(cases)
    for name, array in arrays.items():
        assert stored_values("a.h5", name).tobytes() == array.tobytes()
    ok("compress", "a.h5", "b.zarr", "--drop", "records")
    ok("verify", "a.h5", "b.zarr", "--drop", "records")
    assert_same_bits(zarr.open("b.zarr")["complex"][...], arrays["complex"])


@pytest.mark.parametrize("first", ["shuffle", "fletcher32"])
def test_the_filter_must_come_first(first):
    result = tool(
        sys.executable,
        "-c",
        f"""
from h5py import File, h5d, h5p, h5s, h5t
properties = h5p.create(h5p.DATASET_CREATE)
properties.set_chunk((9,))
properties.set_{first}()
properties.set_filter({FILTER_ID}, 1, {words_for(abs_error=1)})
try:
    h5d.create(File("a.h5", "w").id, b"v", h5t.NATIVE_FLOAT, h5s.create_simple((9,)), properties)
except ValueError:
    print("refused")
""",
    )
    assert result.stdout == "refused\n"
    assert "must come first" in result.stderr


def test_writing_into_a_dataset_whose_settings_only_python_keeps():
    words = words_for(noise=NoiseModel(4, 1, 0, 0))
    with h5py.File("a.h5", "w") as file:
        options = {"compression": FILTER_ID, "compression_opts": words, "chunks": SHAPE}
        file.create_dataset("v", SHAPE, "f4", **options)
    np.save("values.npy", field(SHAPE))
    code = 'h5py.File("a.h5", "a")["v"][...] = numpy.load("values.npy")'
    assert "stored losslessly" in run_with_plugin(code)
    with h5py.File("a.h5") as file:
        assert_same_bits(file["v"][...], field(SHAPE))
        assert sc.inspect(file["v"].id.read_direct_chunk((0, 0, 0))[1]).abs_error == math.inf


def test_json_of_format_2_takes_writes_and_is_copied_in_the_compact_form():
    shutil.copy(FOLDER / "smooth.nc", "old.nc")
    with h5py.File("old.nc") as file:
        words, new = stored_words(file["rough"]), file["rough"][...] + np.float32(1.03)
    assert (words[0], Parameters.from_words(words).configuration.is_bare) == (1, False)
    np.save("new.npy", new)
    assert run_with_plugin('h5py.File("old.nc", "a")["rough"][...] = numpy.load("new.npy")') == ""
    with h5py.File("old.nc", "a") as file:
        file["smooth"][...] = new
    for name in ("rough", "smooth"):
        assert_within(stored_values("old.nc", name), new, 0.2)
    assert_as_python_writes({"v": (new, words, {})})
    assert stored_parameters("a.h5", "v").to_words()[0] == 2


def test_two_copies_of_hdf5_in_one_process():
    in_new_process(f"""
        import ctypes, h5py, netCDF4, numpy
        words, values = {short_form(Settings(abs_error=0.5))}, numpy.arange(999) / 7
        netcdf = ctypes.CDLL(netCDF4._netCDF4.__file__)
        with netCDF4.Dataset("a.nc", "w") as first, h5py.File("a.h5", "w") as second:
            first.createDimension("x", 999)
            for name in "vw":
                variable = first.createVariable(name, "f8", ("x",))
                ids = variable._grpid, variable._varid, {FILTER_ID}
                listed = ctypes.c_size_t(len(words)), (ctypes.c_uint * len(words))(*words)
                assert netcdf.nc_def_var_filter(*ids, *listed) == 0
                variable[:] = values
                second.create_dataset(
                    name, data=values, compression={FILTER_ID}, compression_opts=words
                )
    """)
    for path in ("a.nc", "a.h5"):
        assert stored_settings(path, "w").abs_error == 0.5
        assert_within(stored_values(path, "w"), np.arange(999) / 7, 0.5)


def test_any_words_are_safe():
    """The parser, the printer and the bound run under the sanitizers, on mutants of real words."""
    native = Path(sc.__file__).with_name("native")
    parts = ("compact", "numbers", "parsing", "request", "settings")
    sources = [Path(__file__).with_name("fuzz_words.c"), *(native / f"hdf5_{p}.c" for p in parts)]
    checks = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    tool("cc", "-std=c11", "-O1", *checks, f"-I{native}", *sources, "-lm", "-o", "fuzz")
    ranges = {"valid_range": (-0.1, 2**63), "fill_value": (1e20, -5, 2**64 - 2, 1e-7)}
    seeds = [words for _, words in NOT_KEPT.values()]
    for dtype, form in itertools.product(("<f2", ">f8", "<i8"), (json_words, words_for)):
        seeds += [form(dtype, SHAPE, abs_error=0.01, **ranges)]
    seeds += [words_for("<f4", SHAPE, abs_error=1, keep_order=True, is_inherited=True)]
    seeds += [words_for("|u1", (1,) * 33, rel_error=0.1, effort="max", pack_histogram=True)]
    seeds += [words_of('{"a":' + "[" * 1000), short_form(Settings(abs_error=1), [1e20, -9])]
    texts = [np.array(words, "<u4").tobytes().hex() for words in seeds]
    assert min(json.loads(tool("./fuzz", "100000", *texts).stdout)) > 100


@pytest.mark.parametrize("form", [json_words, words_for])
def test_hdf5_may_hand_on_any_words(form):
    """Mutants go through a real HDF5. What is stored is readable, and keeps the bound it states."""
    rng, cases = random.Random(0), {}
    words = form(abs_error=0.25, fill_value=[-9], valid_range=(0, 300))
    text = np.array(words, "<u4").tobytes()
    for case in range(400):
        data = bytearray(text)
        for _ in range(rng.choice([1, 1, 2])):
            data[rng.randrange(len(data))] = rng.choice(b'0123456789-.e",:[]{} \\\x00\xff')
        cases[str(case)] = field((9, 9)), np.frombuffer(data, "<u4").tolist(), {}
    write_with_plugin(cases)
    with h5py.File("a.h5") as file:
        names = list(file)
    errors = {name: stored_settings("a.h5", name).abs_error or 0 for name in names}
    assert len(set(errors.values())) > 3
    for name, error in errors.items():
        assert_within(stored_values("a.h5", name), field((9, 9)), error)
