"""Stores other than a local folder: S3, icechunk, zip, memory and HTTP; and zarr's settings."""

import contextlib
import http.server
import threading
from functools import partial

import icechunk
import numpy as np
import obstore.store
import pytest
import s3fs
import xarray as xr
import zarr
from distributed import Client
from stores import Bucket, load, mock_s3, steps
from support import assert_within, weather
from zarr.storage import MemoryStore, ObjectStore, ZipStore

from sciencecodec.adapters import open_zarr, to_zarr

formats = pytest.mark.parametrize("zarr_format", [2, 3])
PATCHED = xr.concat([steps(0, 1), steps(1, 4, seed=1), steps(4, 7)], "time")


def write_in_every_way(store, **options):
    """Leave `PATCHED` in the store."""
    to_zarr(steps(0, 9, seed=2), store, **options)
    to_zarr(steps(0, 5), store, mode="w", chunks={"time": 2}, **options)
    to_zarr(steps(5, 7).chunk(), store, append_dim="time")
    to_zarr(steps(1, 4, seed=1), store, region="auto")


@pytest.fixture(scope="module")
def _s3():
    with mock_s3():
        yield


@pytest.fixture
def bucket(_s3):
    return Bucket()


def test_a_process_reads_what_it_wrote_to_s3(ok, bucket):
    with pytest.raises(FileNotFoundError):
        load(bucket.url())
    to_zarr(steps(0, 2), bucket.url(), chunks={"time": 2})
    xr.testing.assert_identical(load(bucket.url(), consolidated=False), steps(0, 2))
    other = steps(0, 3, seed=1).rename(T="U")
    to_zarr(other.isel(time=slice(2)), bucket.url(), mode="w")
    to_zarr(other.isel(time=slice(2, 3)), bucket.url(), append_dim="time")
    xr.testing.assert_identical(load(bucket.url(), consolidated=False), other)
    ok("verify", bucket.url())


@pytest.mark.parametrize("as_store", [False, True])
def test_a_stale_listing_does_not_hide_a_store(bucket, as_store):
    to_zarr(steps(), bucket.url())
    held = bucket.content()
    bucket.restore({"other": b"1"})
    store = zarr.storage.FsspecStore.from_url(bucket.url())
    assert s3fs.S3FileSystem().ls(bucket.name) == [f"{bucket.name}/other"]
    zarr.core.sync.sync(store.fs._ls(bucket.name))
    bucket.restore(held)  # As another process would.
    with pytest.raises(FileExistsError, match="exists"):
        to_zarr(steps(seed=1), store if as_store else bucket.url())
    assert bucket.content() == held


@pytest.mark.parametrize("name", ["run[12].zarr", "run*.zarr", "run?.zarr", "run"])
def test_no_name_is_taken_for_a_pattern_or_a_prefix(bucket, name):
    neighbours = {"run1.zarr/zarr.json": b"{}", "run1.zarr/T/c/0": b"1", "run2.zarr": b"2"}
    bucket.restore(neighbours)
    with bucket.without_http() if name != "run[12].zarr" else contextlib.nullcontext():
        to_zarr(steps(), bucket.url(name))
        to_zarr(steps(seed=1), bucket.url(name), mode="w")
        seen = open_zarr(bucket.url(name), decode_times=False).load()
    xr.testing.assert_identical(seen, steps(seed=1))
    rest = {key: data for key, data in bucket.content().items() if not key.startswith(f"{name}/")}
    assert rest == neighbours


@pytest.mark.parametrize("path", ["/a.zarr", "/deep/a.zarr", ".zarr"])
def test_no_bucket_is_created(refused, bucket, path):
    steps().to_netcdf("in.nc")
    before = set(bucket.server.buckets)
    assert "bucket" in refused("compress", "in.nc", f"s3://misspelt{path}", "--overwrite")
    assert set(bucket.server.buckets) == before


def test_names_that_start_with_the_buckets_are_seen(ok, bucket):
    name = f"{bucket.name}erature"
    to_zarr(steps(0, 2).rename(T=name), bucket.url())
    to_zarr(steps(2, 4).rename(T=name), bucket.url(), append_dim="time")
    to_zarr(steps(seed=1), bucket.url(), mode="a")
    ok("compress", bucket.url(), "copy.zarr")
    for store in (bucket.url(), "copy.zarr"):
        xr.testing.assert_identical(load(store), steps(seed=1).assign({name: steps()["T"]}))


def test_a_bulk_delete_that_fails_quietly_leaves_no_old_chunk(bucket, monkeypatch):
    async def deletes_nothing(*_arguments, **_options):
        return []

    to_zarr(steps(), bucket.url())
    monkeypatch.setattr(s3fs.S3FileSystem, "_bulk_delete", deletes_nothing)
    to_zarr(steps(seed=1).chunk(), bucket.url(), mode="w", compute=False)
    assert load(bucket.url())["T"].isnull().all()


@pytest.mark.parametrize("is_local", [True, False])
def test_obstore(tmp_path, is_local):
    kind = obstore.store.LocalStore(tmp_path) if is_local else obstore.store.MemoryStore()
    store = ObjectStore(kind)
    to_zarr(steps(seed=1).rename(T="U"), store)
    to_zarr(steps(0, 3), store, mode="w")
    to_zarr(steps(3, 5), store, append_dim="time")
    xr.testing.assert_identical(load(store), steps(0, 5))


def test_a_store_may_be_a_whole_bucket(ok, bucket):
    url = f"s3://{bucket.name}"
    to_zarr(steps(), url)
    to_zarr(steps(seed=1), url, mode="w")
    xr.testing.assert_identical(load(url), steps(seed=1))
    assert not [key for key in bucket.content() if "partial" in key]


def test_a_prefix_of_other_things_is_left_alone(bucket):
    bucket.restore(held := {"a.zarr/thesis.tex": b"only copy"})
    with pytest.raises(FileExistsError, match="left alone"):
        to_zarr(steps(), bucket.url(), mode="w")
    assert bucket.content() == held


@pytest.fixture
def repository(tmp_path):
    icechunk.set_logs_filter("error")
    return icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path / "ice")))


def test_icechunk(repository):
    session = repository.writable_session("main")
    write_in_every_way(session.store)
    to_zarr(steps(), session.store, group="inner")
    to_zarr(steps(seed=1), session.store, group="inner", mode="w")
    with pytest.raises(FileExistsError):
        to_zarr(steps(), session.store)
    session.commit("Write")
    store = repository.readonly_session("main").store
    xr.testing.assert_identical(load(store, consolidated=False), PATCHED)
    xr.testing.assert_identical(load(store, consolidated=False, group="inner"), steps(seed=1))
    xr.testing.assert_identical(open_zarr(store, decode_times=False).load(), PATCHED)


def test_icechunk_refuses_format_2_before_writing(repository):
    session = repository.writable_session("main")
    with pytest.raises(ValueError, match="format"):
        to_zarr(steps(), session.store, zarr_format=2)
    assert not session.has_uncommitted_changes


@formats
def test_a_zip_store_is_written_once(zarr_format):
    with ZipStore("a.zip", mode="w") as store:
        to_zarr(steps(), store, chunks={"time": 3}, zarr_format=zarr_format)
        names = store._zf.namelist()
        assert len(set(names)) == len(names)
        for start, how in (0, {"mode": "w"}), (4, {"append_dim": "time"}), (0, {"region": "auto"}):
            with pytest.raises(ValueError, match="ZipStore cannot"):
                to_zarr(steps(start, start + 4, seed=1), store, **how)
        assert store._zf.namelist() == names
    with ZipStore("a.zip", mode="r") as store:
        xr.testing.assert_identical(load(store), steps())
        xr.testing.assert_identical(open_zarr(store, decode_times=False).load(), steps())


def test_stores_that_workers_cannot_reach(repository):
    memory, session = MemoryStore(), repository.writable_session("main")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **options):
        for store in (memory, session.store, "memory://workers/a.zarr"):
            write_in_every_way(store)
        with ZipStore("a.zip", mode="w") as zipped:
            to_zarr(PATCHED.chunk(), zipped)
        with pytest.raises(ValueError, match="workers cannot write"):
            to_zarr(steps().chunk(), MemoryStore(untouched := {}), compute=False)
    assert not untouched
    with ZipStore("a.zip", mode="r") as zipped:
        for store in (memory, session.store, "memory://workers/a.zarr", zipped):
            xr.testing.assert_identical(load(store, consolidated=False), PATCHED)


class FilesOnly(http.server.SimpleHTTPRequestHandler):
    """A server that lists no folders, and knows no range requests."""

    def list_directory(self, _path):
        self.send_error(404)

    def log_message(self, *_arguments):
        pass


@pytest.fixture
def site(tmp_path):
    handler = partial(FilesOnly, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@formats
def test_http(ok, run, site, tmp_path, zarr_format):
    to_zarr(steps(), "a.zarr", chunks={"time": 2}, zarr_format=zarr_format)
    to_zarr(steps(seed=1), "a.zarr", group="inner")
    url = f"{site}/a.zarr"
    xr.testing.assert_identical(open_zarr(url, decode_times=False).load(), steps())
    inner = open_zarr(url, group="inner", decode_times=False)
    xr.testing.assert_identical(inner.load(), steps(seed=1))
    assert ok("info", url) == ok("info", "a.zarr")
    ok("verify", url)
    ok("decompress", url, "b.nc")
    (tmp_path / "a.zarr/T" / ("c/1/0" if zarr_format == 3 else "1.0")).unlink()
    assert "absent chunks may be lost" in run("verify", url)[1]


def test_http_needs_consolidated_metadata(refused, site):
    to_zarr(steps(), "a.zarr", consolidated=False)
    assert "no consolidated metadata" in refused("info", f"{site}/a.zarr")


@formats
@pytest.mark.parametrize(
    "setting",
    [
        {"array.order": "F"},
        {"array.write_empty_chunks": False},
        {"default_zarr_format": 2, "json_indent": None},
        {"async.concurrency": 1, "codec_pipeline.batch_size": 4},
    ],
)
def test_zarrs_global_settings_change_no_value(ok, setting, zarr_format):
    data = weather(6)[["T", "count", "station"]].isel(lat=slice(5), lon=slice(7))
    data["T"][:2], data["count"][:2] = np.nan, 0
    with zarr.config.set(setting):
        to_zarr(data.isel(time=slice(3)), "a.zarr", chunks={"time": 2}, zarr_format=zarr_format)
        to_zarr(data.isel(time=slice(3, 6)), "a.zarr", append_dim="time")
        xr.testing.assert_identical(open_zarr("a.zarr").load(), data)
        ok("verify", "a.zarr")
        ok("decompress", "a.zarr", "b.nc")
    xr.testing.assert_identical(load("a.zarr", decode_times=True), data)
    assert_within(xr.load_dataset("b.nc")["T"], data["T"])
