"""Settings that the plugin finds on another dataset never move a value."""

import shlex

import h5py
import numpy as np
import pytest
import xarray as xr
from cases import accumulation, cover, sprinkled
from plugin_support import (
    assert_as_python_writes,
    attempt,
    json_words,
    plugin,  # noqa: F401, as a fixture.
    stored_parameters,
    stored_values,
    tool,
    words_for,
)
from sciencecodec.adapters.codecs.hdf5.parameters import Parameters
from support import assert_same_bits, field

import sciencecodec as sc
from sciencecodec.adapters import to_netcdf

SHAPE = (6, 40, 50)
PRESSURE = field(SHAPE, mean=101325, amplitude=2000, noise=20)
SETTINGS = [
    {"abs_error": 0.1},
    {"abs_error": 0.1, "method": "wavelet"},
    {"abs_error": 0.1, "keep_order": True},
    {"abs_error": 0.1, "is_bare": True},
    {"abs_error": 0.1, "write_once": True, "fill_value": 7},
    {"abs_error": 0.1, "fill_value": 7, "valid_range": (0, 285), "effort": "max"},
    {"rel_error": 0.001, "pack_histogram": True},
    {"rel_error": 0.001, "abs_floor": 0.1, "effort": "fast"},
    {"pack_histogram": True},
    {"pack_histogram": True, "is_inherited": True},
]


def write(values, path="a.nc", **settings):
    variables = {"v": (("time", "lat", "lon"), values)}
    coordinates = {"time": ("time", np.arange(len(values)), {"units": "days since 2001-01-01"})}
    to_netcdf(xr.Dataset(variables, coordinates), path, unlimited_dims=["time"], **settings)


def stored_bytes(path):
    with h5py.File(path) as file:
        return file["v"].id.get_storage_size()


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_the_words_and_the_bytes_are_python_s(settings):
    words, new = words_for("<f4", (9, 9), **settings), sprinkled(field(), [7])
    decoded = sc.decompress(Parameters.from_words(words).configuration.encode(new))
    arrays = {"new": new, "decoded": decoded, "wider": new.astype(">f8")}
    assert_as_python_writes({name: (array, words, {}) for name, array in arrays.items()})
    for name, array in arrays.items():
        assert not stored_parameters("a.h5", name).configuration.rounds
        assert_same_bits(stored_values("a.h5", name), array)


@pytest.mark.parametrize("form", [words_for, json_words])
def test_a_bound_for_another_type_moves_nothing(form):
    words = form("<i2", SHAPE, abs_error=50, valid_range=(0, 9))
    assert_as_python_writes({"v": (field(), words, {})})
    assert_same_bits(stored_values("a.h5", "v"), field())


@pytest.mark.parametrize(
    "settings",
    [
        {"abs_error": {"v": 10}},
        {"abs_error": {"v": 10}, "keep_order": True},
        {"abs_error": {"v": 10}, "write_once": True},
        {"rel_error": {"v": 1e-3}},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "line",
    ["ncap2 -s v=v/100000f", "ncap2 -s v=v+1f", "ncflint -w 1e-5,0 a.nc", "ncra", "ncwa -a lon"],
)
def test_nco_s_arithmetic_is_exact(line, settings):
    write(PRESSURE, **settings)
    tool(*shlex.split(line), "a.nc", "b.nc")
    tool(*shlex.split(line), "--cmp=none", "a.nc", "plain.nc")
    if not line.startswith("ncap2"):  # It may drop the filter from what it computes.
        assert stored_parameters("b.nc", "v").configuration.is_inherited
    assert_same_bits(stored_values("b.nc", "v"), stored_values("plain.nc", "v"))


@pytest.mark.parametrize("operator", ["copy", "divc,100000", "timmean"])
@pytest.mark.parametrize("flags", ["", "-f nc4", "-f nc4 --filter"])
def test_cdo_s_arithmetic_is_exact(operator, flags):
    write(PRESSURE, abs_error={"v": 10})
    if "--filter" in flags:
        if "--filter" not in str(attempt("cdo", "--help")):
            pytest.skip("needs a CDO that has --filter")
        flags += " 54083," + ",".join(map(str, stored_parameters("a.nc", "v").to_words()))
    tool("nccopy", "-F", "none", "a.nc", "in.nc")
    tool("cdo", "-s", *flags.split(), operator, "a.nc", "b.nc")
    tool("cdo", "-s", operator, "in.nc", "plain.nc")
    assert_same_bits(stored_values("b.nc", "v"), stored_values("plain.nc", "v"))


@pytest.mark.parametrize("line", ["nccopy", "nccopy -c time/3,lat/40,lon/25", "ncks", "ncrcat"])
@pytest.mark.parametrize(
    ("values", "bound"),
    [
        (PRESSURE, {"abs_error": {"v": 10}}),
        (PRESSURE, {"rel_error": {"v": 1e-4}}),
        (cover(2, 100, shape=SHAPE), {"abs_error": {"v": 0.7}}),
        (accumulation(shape=SHAPE), {"abs_error": {"v": 0.03}}),
    ],
    ids=["abs", "rel", "saturated", "accumulated"],
)
def test_a_plain_copy_is_about_as_small(line, values, bound):
    write(values, **bound)
    tool(*line.split(), "a.nc", "b.nc")
    assert_same_bits(stored_values("b.nc", "v"), stored_values("a.nc", "v"))
    chunks = dict(zip(("time", "lat", "lon"), stored_parameters("b.nc", "v").shape, strict=True))
    write(values, "direct.nc", chunks=chunks, **bound)
    assert stored_bytes("b.nc") < 1.05 * stored_bytes("direct.nc")
