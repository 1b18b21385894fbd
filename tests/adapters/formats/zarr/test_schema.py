"""`docs/schema.json` accepts the configurations that we write, and refuses others."""

import itertools
import json
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from jsonschema import Draft202012Validator
from sciencecodec.adapters.codecs.hdf5.parameters import FILTER_ID, Parameters
from sciencecodec.adapters.formats.hdf5.chunks import filters_of
from support import TESTS, field, packed, plain_xarray, weather

import sciencecodec as sc
from sciencecodec.adapters import NumcodecsCodec, ZarrCodec, netcdf_references, to_zarr
from sciencecodec.interface import COLOR_TRANSFORMS, EFFORTS, LATEST_VERSION, METHOD_NAMES

NAME = "sciencecodec.chunk"
FIXTURES = TESTS / "fixtures"
SCHEMA = json.loads((TESTS.parent / "docs/schema.json").read_text())
PROPERTIES = SCHEMA["$defs"]["settings"]["properties"]
ZARR3 = Draft202012Validator(SCHEMA)
ZARR2 = Draft202012Validator({"$defs": SCHEMA["$defs"], "$ref": "#/$defs/zarr2"})
REMEMBERED = {"packed_as", "format_version", "inherited", "record"}  # They are no settings.
NOISE = {"additive": 4.0, "poisson": 1.5, "multiplicative": 0.0, "background": -3.0}

WRITTEN = [
    {},
    {"abs_error": np.float32(0.1), "packed_as": "int16", "keep_order": True},
    {"abs_error": 0, "fill_value": np.nan, "valid_range": (-np.inf, np.inf)},
    {"rel_error": 0.01, "fill_value": [-9, 1e20, 2**64 - 1], "valid_range": (0, None)},
    {"rel_error": 0.01, "abs_floor": 1e-6},
    {"rms_error": 0.1, "write_once": True},
    {"keep_bits": 0},
    {"bits_per_value": 2, "write_once": True, "fill_value": 1 + 2j},
    {"noise": sc.NoiseModel(**NOISE), "pack_histogram": False, "rdls": True},
    *({"effort": effort} for effort in EFFORTS),
    *({"method": method} for method in METHOD_NAMES),
    *({"color_transform": name, "channel_axis": -1} for name in COLOR_TRANSFORMS),
]


def accepts(configuration):
    verdict = ZARR3.is_valid({"name": NAME, "configuration": configuration})
    assert ZARR2.is_valid({"id": NAME, **configuration}) == verdict
    return verdict


def entries_in(document):
    """Yield each entry of our codec in a JSON document, inside shards too."""
    if isinstance(document, dict) and NAME in (document.get("name"), document.get("id")):
        yield document
    elif isinstance(document, dict | list):
        for each in document.values() if isinstance(document, dict) else document:
            yield from entries_in(each)


def check_stores(folder):
    """Return the entries of our codec in all stores under a folder, once they are validated."""
    paths = [*folder.rglob("zarr.json"), *folder.rglob(".zarray"), *folder.rglob(".zmetadata")]
    entries = [entry for path in paths for entry in entries_in(json.loads(path.read_text()))]
    for entry in entries:
        (ZARR2 if "id" in entry else ZARR3).validate(entry)
    assert {"id" in entry for entry in entries} == {False, True}
    return entries


def test_the_schema_is_one():
    Draft202012Validator.check_schema(SCHEMA)


def test_it_has_every_setting_and_choice():
    assert set(PROPERTIES) == {each.name for each in fields(sc.Settings)} | REMEMBERED
    assert set(PROPERTIES["noise"]["properties"]) == {each.name for each in fields(sc.NoiseModel)}
    assert {name: tuple(rule["enum"]) for name, rule in PROPERTIES.items() if "enum" in rule} == {
        "effort": EFFORTS,
        "method": METHOD_NAMES,
        "color_transform": COLOR_TRANSFORMS,
        "format_version": tuple(range(1, LATEST_VERSION + 1)),
    }


def test_its_defaults_are_what_an_empty_configuration_means():
    empty = ZarrCodec.from_dict({"name": NAME})
    defaults = {name: rule["default"] for name, rule in PROPERTIES.items() if "default" in rule}
    assert ZarrCodec.from_dict({"configuration": defaults}) == empty
    for name in PROPERTIES.keys() - REMEMBERED:
        assert getattr(empty.settings, name) == defaults.get(name), name


def test_the_codecs_write_what_it_accepts():
    seen = set()
    for settings in WRITTEN:
        entry = json.loads(json.dumps(ZarrCodec(**settings).to_dict(), allow_nan=False))
        ZARR3.validate(entry)
        ZARR2.validate(json.loads(json.dumps(NumcodecsCodec(**settings).get_config())))
        seen |= set(entry["configuration"])
    assert seen == set(PROPERTIES) - {"range_error", "inherited", "record"}


def test_new_stores():
    dataset = packed(field((12, 30, 40), "i2"), 0.01, 280.0).assign(sst=weather()["sst"].variable)
    to_zarr(dataset, "2.zarr", zarr_format=2, range_error=0.01, compute=False)
    to_zarr(
        dataset,
        "3.zarr",
        abs_error={"T": 0.02},
        chunks={"time": 3},
        shards={"time": 6},
        compute=False,
    )
    to_zarr(weather(), "a.zarr", abs_error=0.1)
    plain_xarray(xr.load_dataset("a.zarr"), "b.zarr", abs_error=0.5)
    xr.load_dataset("b.zarr").to_zarr("c.zarr")
    assert {
        key for entry in check_stores(Path()) for key in entry.get("configuration", entry)
    } > REMEMBERED


def test_stored_fixtures():
    check_stores(FIXTURES)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.name)
def test_the_filter_and_references_to_it(path):
    with h5py.File(path) as file:
        filters = [each for dataset in file.values() for each in filters_of(dataset)]
    for words in (words for id_, words, _ in filters if id_ == FILTER_ID):
        assert accepts(Parameters.from_words(words).configuration.to_dict())
        if words[0] == 1:
            assert accepts(json.loads(np.array(words[2:], "<u4").tobytes())["settings"])
    keys = netcdf_references(path)["refs"]
    arrays = [json.loads(text) for key, text in keys.items() if key.endswith(".zarray")]
    assert {ZARR2.is_valid(entry) for entry in entries_in(arrays)} == {True}


def test_it_allows_the_same_combinations_as_the_codec():
    bounds = [{"abs_error": 1}, {"rel_error": 0.1}, {"bits_per_value": 2}, {"noise": NOISE}]
    choices = [
        [{}, *bounds],
        [{}, *({"method": method} for method in METHOD_NAMES)],
        [{}, {"write_once": True}],
        [{}, *({"color_transform": name} for name in ("none", "rct")), {"rdls": True}],
        [{}, {"channel_axis": 0}],
        [{}, {"keep_order": True}],
    ]
    for parts in [*itertools.product(*choices), *itertools.combinations(bounds, 2)]:
        configuration = {name: value for part in parts for name, value in part.items()}
        try:
            is_taken = bool(ZarrCodec.from_dict({"configuration": configuration}))
        except ValueError:
            is_taken = False
        assert accepts(configuration) == is_taken, configuration


@pytest.mark.parametrize(
    "configuration",
    [
        {"level": 3},
        {"abs_error": -1},
        {"abs_error": "0.1"},
        {"rel_error": 1},
        {"range_error": 0.1},
        {"bits_per_value": 0, "write_once": True},
        {"noise": {"additive": 1}},
        {"noise": NOISE | {"confidence": 1}},
        {"noise": NOISE | {"gain": 1}},
        {"fill_value": ["NaN"]},
        {"valid_range": [0]},
        {"effort": "best"},
        {"method": "zfp"},
        {"write_once": "yes"},
        {"channel_axis": 0.5},
        {"format_version": LATEST_VERSION + 1},
        {"packed_as": 16},
    ],
    ids=str,
)
def test_bad_configurations(configuration):
    assert not accepts(configuration)


def test_bad_entries():
    for entry in ({}, {"name": "zstd"}, {"name": NAME, "abs_error": 1}, {"id": NAME}):
        assert not ZARR3.is_valid(entry)
    for entry in ({}, {"id": "zstd"}, {"id": NAME, "configuration": {}}, {"name": NAME}):
        assert not ZARR2.is_valid(entry)
