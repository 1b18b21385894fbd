"""Our own copies pass stored chunks through, when nothing about them changes."""

import shutil
from pathlib import Path

import h5py
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from frozen import FOLDER
from sciencecodec.adapters.writing import copies
from support import assert_same_bits, assert_within, content, field, packed, weather

import sciencecodec as sc
from sciencecodec.adapters import NumcodecsCodec, ZarrCodec, to_netcdf, to_zarr

BOUND, CHUNKS = 0.05, {"time": 5, "lat": 15, "lon": 40}  # The last two steps end in padding.
KINDS = {
    "v2.zarr": {"zarr_format": 2},
    "v3.zarr": {},
    "shards.zarr": {"shards": {"time": 10, "lat": 30}},
    "file.nc": {},
}
FLAGS = {"v2.zarr": ["--zarr-format", 2], "shards.zarr": ["--shards", "time=10,lat=30"]}
sources = pytest.mark.parametrize("source", KINDS)
targets = pytest.mark.parametrize("target", KINDS)
both_containers = pytest.mark.parametrize("kind", ["v3.zarr", "file.nc"])
load = xr.load_dataset


def write(data, path, **options):
    writer = to_netcdf if path.endswith(".nc") else to_zarr
    return writer(data, path, **KINDS[path.removeprefix("new-")] | options)


def make(path, data=None, **options):
    """At the max effort, so that a copy at the default one could not code the same bytes."""
    options = {"abs_error": BOUND, "effort": "max", "chunks": CHUNKS} | options
    write(weather()[["T"]].drop_vars("height") if data is None else data, path, **options)
    return path


def chunks_in(path, name="T"):
    """The stored chunks, found by their magic number."""
    if path.endswith(".nc"):
        with h5py.File(path) as file:
            stored = file[name].id
            places = map(stored.get_chunk_info, range(stored.get_num_chunks()))
            return {stored.read_direct_chunk(each.chunk_offset)[1] for each in places}
    found = set()
    for data in content(Path(path, name)).values():
        while data.startswith(b"\x93SC"):
            size = sc.inspect(data).nbytes
            found.add(data[:size])
            data = data[size:]
    return found


def passed(source, target, name="T"):
    return len(chunks_in(source, name) & chunks_in(target, name))


def copy(ok, way, source, target, **settings):
    if way == "command":
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
        ok("compress", source, target, *FLAGS.get(target.removeprefix("new-"), []), *flags)
    else:
        with xr.open_dataset(source, chunks={}) as dataset:
            write(dataset, target, **settings)
    return target


both_ways = pytest.mark.parametrize("way", ["command", "xarray"])


@both_ways
@sources
@targets
def test_chunks_pass_between_all_containers(ok, way, source, target):
    target = copy(ok, way, make(source), f"new-{target}", abs_error=BOUND)
    assert chunks_in(target) == chunks_in(source)
    assert passed(source, target) == 6
    xr.testing.assert_equal(load(target), load(source))
    assert load(target)["T"].attrs == load(source)["T"].attrs


@both_ways
@sources
def test_wavelet_chunks_pass_and_so_stay_small(ok, way, source):
    values = field((10, 60, 80), noise=0.002)
    smooth = xr.Dataset({"T": (("time", "lat", "lon"), values)})
    make(source, smooth, effort="default", chunks={"time": 5, "lat": 30})
    assert {sc.inspect(each).method for each in chunks_in(source)} == {"wavelet"}
    target = copy(ok, way, source, "new-file.nc" if source == "v3.zarr" else "new-v3.zarr")
    assert chunks_in(target) == chunks_in(source)
    assert_within(load(target)["T"], values, BOUND)


@sources
def test_the_command_line_decodes_nothing(ok, monkeypatch, source):
    make(source)
    monkeypatch.setattr("sciencecodec.api.decode_chunk", None)
    monkeypatch.setattr("sciencecodec.api.decode_part", None)
    assert passed(source, copy(ok, "command", source, "new-v3.zarr")) == 6


@both_ways
@both_containers
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        ({}, {"abs_error": BOUND, "effort": "max"}),
        ({"abs_error": None}, {}),
        ({"abs_error": None, "range_error": 1e-3}, {"range_error": 1e-3}),
        ({"abs_error": None, "rel_error": 1e-3}, {"rel_error": 1e-3}),
        ({"keep_order": True}, {"abs_error": BOUND}),
        ({"method": "predictive"}, {}),
        ({"method": "residual"}, {"abs_error": BOUND, "method": "residual"}),
        ({"abs_error": None, "bits_per_value": 3}, {"bits_per_value": 3}),
    ],
)
def test_copies_that_change_nothing(ok, way, kind, first, second):
    target = copy(ok, way, make(kind, **first), f"new-{kind}", **second)
    assert passed(kind, target) == 6
    xr.testing.assert_equal(load(target), load(kind))


@both_ways
@pytest.mark.parametrize(
    ("first", "second", "error"),
    [
        ({}, {"abs_error": 0.2}, 0.25),
        ({"abs_error": None}, {"abs_error": BOUND}, BOUND),
        ({}, {"effort": "fast"}, BOUND),
        ({"effort": "fast"}, {}, BOUND),
        ({}, {"method": "byteplanes"}, BOUND),
        ({"method": "byteplanes"}, {}, BOUND),
    ],
)
def test_copies_that_ask_for_another_coding(ok, way, first, second, error):
    target = copy(ok, way, make("v3.zarr", **first), "new-v3.zarr", **second)
    assert zarr.open_array(f"{target}/T").chunks == (12, 30, 40)
    assert load(target)["T"].sciencecodec_abs_error == error
    assert_within(load(target)["T"], weather()["T"], error)


def test_a_chunk_that_its_array_could_not_have_written_stays_behind(ok):
    """Its configuration says "auto" and one bound, but two of its chunks are otherwise."""
    make("v3.zarr", method="predictive")
    values = load("v3.zarr")["T"].values[:5]
    Path("v3.zarr/T/c/0/0/0").write_bytes(sc.compress(values[:, :15], abs_error=1e-9))
    Path("v3.zarr/T/c/0/1/0").write_bytes(sc.compress(values[:, 15:], method="byteplanes"))
    target = copy(ok, "command", "v3.zarr", "new-file.nc", abs_error=BOUND)
    assert passed("v3.zarr", target) == 4
    found = {(info.abs_error, info.method) for info in map(sc.inspect, chunks_in(target))}
    assert found == {(BOUND, "predictive")}
    xr.testing.assert_equal(load(target), load("v3.zarr"))


@both_ways
def test_a_bound_that_only_the_record_has_lets_chunks_pass_on(ok, way):
    between = copy(ok, way, make("v3.zarr"), "file.nc")
    assert passed("v3.zarr", copy(ok, way, between, "v2.zarr", abs_error=BOUND)) == 6


def test_lossless_chunks_under_an_old_record_are_rounded(ok):
    dataset = weather()[["T"]]
    dataset["T"].attrs |= {"sciencecodec_abs_error": BOUND, "sciencecodec_rounding": "marked"}
    make("v3.zarr", dataset, abs_error=None)
    target = copy(ok, "command", "v3.zarr", "v2.zarr", abs_error=BOUND)
    assert {sc.inspect(each).abs_error for each in chunks_in(target)} == {BOUND}


@both_containers
@pytest.mark.parametrize(
    ("options", "count"),
    [({"chunks": {"time": 5}}, 6), ({"chunks": {"time": 4}}, 0), ({"portable": True}, 0)],
)
def test_the_layout_that_is_asked_for_wins(kind, options, count):
    row = write(load(make(kind)), f"new-{kind}", **options).variables["T"]
    assert row.chunks[0] == options.get("chunks", {"time": 12})["time"]
    assert passed(kind, f"new-{kind}") == count
    xr.testing.assert_equal(load(f"new-{kind}"), load(kind))


def test_shards_that_would_split_a_chunk():
    report = to_zarr(load(make("v3.zarr")), "b.zarr", shards={"time": 6})
    assert report.variables["T"].chunks[0] == 6
    xr.testing.assert_equal(load("b.zarr"), load("v3.zarr"))


def modified(dataset):
    dataset["T"].values[0, 0, 0] += 1
    return dataset


def reassigned(dataset):
    dataset["T"].data = dataset["T"].data * 2
    return dataset


@both_containers
@pytest.mark.parametrize(
    ("chunks", "change", "count"),
    [
        (None, lambda data: data, 6),
        (None, lambda data: data.load(), 6),
        (None, lambda data: data["T"], 6),
        ({}, lambda data: data["T"].chunk(time=7), 6),
        (None, lambda data: modified(data.load()), 5),
        ({}, reassigned, 0),
        ({}, lambda data: data + 1, 0),
        ({}, lambda data: data.isel(time=slice(None, None, -1)), 0),
        (None, lambda data: data.isel(time=slice(1, None)), 0),
        (None, lambda data: data.transpose("lon", ...), 0),
        ({}, lambda data: data.drop_encoding(), 6),
    ],
)
def test_only_chunks_that_hold_the_values_pass(kind, chunks, change, count):
    with xr.open_dataset(make(kind), chunks=chunks) as dataset:
        data = change(dataset)
        write(data, f"new-{kind}")
        assert_same_bits(load(f"new-{kind}")["T"], getattr(data, "variables", {"T": data})["T"])
    assert passed(kind, f"new-{kind}") == count


@both_containers
@pytest.mark.parametrize("fate", ["replaced", "reshaped", "removed", "not a store"])
def test_a_source_that_changed_after_it_was_loaded(kind, fate):
    dataset = load(make(kind))
    shutil.move(kind, "gone")
    if fate == "not a store":
        Path(kind).mkdir()
    elif fate != "removed":
        make(kind, weather(12 if fate == "replaced" else 7, seed=4))
    assert write(dataset, f"new-{kind}").variables["T"].error_is == "unknown"
    xr.testing.assert_equal(load(f"new-{kind}"), dataset)


@both_containers
def test_a_deferred_write_compares_when_it_runs(kind):
    dataset = load(make(kind))
    first, second = (to_zarr(dataset, path, compute=False) for path in ("a.zarr", "b.zarr"))
    first.compute()
    assert passed(kind, "a.zarr") == 6
    make(kind, weather(seed=4), mode="w")
    second.compute()
    xr.testing.assert_identical(load("b.zarr"), dataset)


@both_containers
def test_groups(kind):
    tree = xr.DataTree.from_dict({"/a": weather()[["T"]], "/b/c": weather(seed=3)[["T"]]})
    make(kind, tree)
    with xr.open_datatree(kind) as opened:
        write(opened, f"new-{kind}")
    assert [passed(kind, f"new-{kind}", name) for name in ("a/T", "b/c/T")] == [6, 6]
    with xr.open_dataset(kind, group="a") as dataset:
        to_zarr(dataset, "one.zarr", group="inner")
    assert chunks_in("one.zarr", "inner/T") == chunks_in(kind, "a/T")


@both_ways
@both_containers
def test_packed_and_masked_values(ok, way, kind):
    make("v2.zarr", packed(weather()["sst"].values, 0.001, 15.0))
    target = copy(ok, way, "v2.zarr", f"new-{kind}", abs_error=BOUND)
    assert passed("v2.zarr", target) == 6
    xr.testing.assert_equal(load(target), load("v2.zarr"))


def bare(path, values, **options):
    options = {"chunks": (4, 4), "compressors": None} | options
    zarr.create_array(path, data=values, **options)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("f4", {"zarr_format": 2, "compressors": NumcodecsCodec(), "order": "F"}),
        (">f4", {"zarr_format": 2, "compressors": NumcodecsCodec()}),
        (
            "i4",
            {"zarr_format": 2, "compressors": NumcodecsCodec(), "filters": [numcodecs.Delta("i4")]},
        ),
        ("f4", {"serializer": ZarrCodec(), "filters": [zarr.codecs.TransposeCodec(order=(1, 0))]}),
        ("f4", {"serializer": ZarrCodec(), "compressors": "auto"}),
    ],
)
@pytest.mark.parametrize("target", ["b.zarr", "b.nc"])
def test_bytes_that_mean_something_else_are_coded_again(ok, dtype, options, target):
    bare("a.zarr", values := field((8, 8), dtype), **options)
    ok("compress", "a.zarr", target)
    assert_same_bits(load(target)["data"], values)


def test_a_destination_in_fortran_order(ok):
    with zarr.config.set({"array.order": "F"}):
        copy(ok, "command", make("v3.zarr"), "v2.zarr")
    xr.testing.assert_equal(load("v2.zarr"), load("v3.zarr"))


def test_padding_with_another_fill_stays_behind(ok):
    bare("a.zarr", field((6, 4)), serializer=ZarrCodec(effort="max"), fill_value=7)
    ok("compress", "a.zarr", "b.zarr")
    assert len(chunks_in("a.zarr", "") & chunks_in("b.zarr", "data")) == 1
    grown = zarr.open_array("b.zarr/data")
    grown.resize((8, 4))
    assert np.isnan(grown[6:]).all()


def test_a_chunk_that_was_never_written_is_stored_as_fill(ok):
    data = weather()[["T"]].drop_vars("height")
    make("v3.zarr", data, compute=False)
    for steps, rows in (
        (slice(5), slice(30)),
        (slice(5, 10), slice(15)),
        (slice(10, 12), slice(30)),
    ):
        region = {"time": steps, "lat": rows}
        to_zarr(data.isel(region).drop_vars("lon"), "v3.zarr", region=region)
    target = copy(ok, "command", "v3.zarr", "file.nc")
    assert (passed("v3.zarr", target), len(chunks_in(target))) == (5, 6)
    xr.testing.assert_equal(load(target), load("v3.zarr"))


@sources
def test_a_damaged_chunk_is_not_passed_on(refused, source):
    chunk = max(chunks_in(make(source)))
    for path, data in content(source).items():
        path.write_bytes(data.replace(chunk, chunk[:-9] + bytes([chunk[-9] ^ 1]) + chunk[-8:]))
    assert "damaged" in refused("compress", source, "b.zarr")
    assert not Path("b.zarr").exists()


def test_an_interrupted_copy_resumes(ok, refused, monkeypatch):
    def fail(*_arguments):
        raise OSError("the disk is full")

    make("v3.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(copies.Copier, "__call__", fail)
        refused("compress", "v3.zarr", "b.zarr")
    ok("compress", "v3.zarr", "b.zarr", "--resume")
    assert passed("v3.zarr", "b.zarr") == 6


@pytest.mark.parametrize("name", ["format2.zarr", "format3.zarr", "dataset.nc"])
def test_a_copy_of_a_released_store_takes_appends(ok, name):
    source, later = str(FOLDER / name), weather(4, "2002", 3).isel(lat=slice(12))
    ok("compress", source, "b.zarr", "--abs-error", f"T={BOUND}", "--shards", "time=6")
    assert passed(source, "b.zarr") == 2
    to_zarr(later.drop_vars(["height", "station"]), "b.zarr", append_dim="time")
    assert_same_bits(load("b.zarr")["T"][:4], load(source)["T"])
    assert_within(load("b.zarr")["T"][4:], later["T"], BOUND)
