"""A real cluster of processes on this machine."""

import os
import signal
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from sciencecodec.adapters.datasets.model import Variable
from sciencecodec.adapters.writing import executor
from support import assert_within, weather

import sciencecodec as sc
from sciencecodec.adapters import to_netcdf, to_zarr


def new_cluster(workers):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, **options)


@pytest.fixture(scope="module")
def cluster():
    sc.decompress(sc.compress(weather()["T"]))
    with new_cluster(2) as cluster:
        yield cluster


def tasks_run(cluster):
    return cluster.scheduler.n_tasks


@pytest.mark.parametrize(("write", "target"), [(to_zarr, "a.zarr"), (to_netcdf, "a.nc")])
def test_a_worker_is_killed_part_way(cluster, tmp_path, write, target):
    marker, here = tmp_path / "killed", os.getpid()

    def die_once(block, block_id=None):
        assert os.getpid() != here
        if block_id[0] == 7 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    dataset = weather().chunk(time=1)
    dataset["T"].data = dataset["T"].data.map_blocks(die_once, meta=dataset["T"].data._meta)
    with Client(cluster):
        write(dataset, target, abs_error=0.1, chunks={"time": 2})
    assert marker.exists()
    result = xr.load_dataset(target)
    for name in ("T", "sst"):
        assert_within(result[name], weather()[name], 0.1)


@pytest.mark.parametrize(("target", "engine"), [("a.zarr", "zarr"), ("a.nc", "sciencecodec")])
def test_workers_write_verify_and_read(cluster, ok, target, engine):
    weather().to_netcdf("in.nc")
    for command in ("compress", "verify"):
        before = tasks_run(cluster)
        ok(command, "in.nc", target, "--scheduler", cluster.scheduler_address)
        assert tasks_run(cluster) > before
    with (
        new_cluster(1) as fresh,  # Its worker has imported nothing of ours.
        Client(fresh),
        xr.open_dataset(Path(target).resolve(), engine=engine, chunks={}) as result,
    ):
        xr.testing.assert_identical(result.compute(), weather())


def test_workers_pass_stored_chunks_through(cluster, ok):
    first = to_netcdf(weather(), "a.nc", abs_error=0.1, effort="max", chunks={"time": 5})
    ok("compress", "a.nc", "b.zarr", "--scheduler", cluster.scheduler_address)
    with Client(cluster):
        last = to_zarr(xr.open_zarr(Path("b.zarr").resolve()), "c.zarr")
    assert last.variables["T"].stored_bytes == first.variables["T"].stored_bytes
    xr.testing.assert_equal(xr.load_dataset("c.zarr"), xr.load_dataset("a.nc"))


def test_workers_flag(ok):
    weather().to_netcdf("in.nc")
    ok("compress", "in.nc", "a.nc", "--workers", 2, "--range-error", 0.01)
    ok("verify", "in.nc", "a.nc")


@pytest.mark.parametrize(("write", "suffix"), [(to_zarr, "zarr"), (to_netcdf, "nc")])
def test_writes_in_tasks_that_take_every_thread(cluster, tmp_path, write, suffix):
    paths, dataset = [tmp_path / f"{number}.{suffix}" for number in range(3)], weather()
    with Client(cluster) as client:
        for future in client.map(lambda path: write(dataset, path), paths):
            future.result(120)
    for path in paths:
        xr.testing.assert_equal(xr.load_dataset(path), dataset)


def test_a_sources_retries_are_kept(cluster, tmp_path):
    marker = tmp_path / "failed"

    def fail_once(block, block_id=None):
        if block_id[0] == 1 and not marker.exists():
            marker.touch()
            raise OSError("a passing fault")
        return block

    dataset = weather().chunk(time=1)
    with dask.annotate(retries=2):
        dataset["T"].data = dataset["T"].data.map_blocks(fail_once, meta=dataset["T"].data._meta)
    with Client(cluster), dask.config.set({"optimization.fuse.active": False}):
        to_zarr(dataset, "a.zarr")
    assert marker.exists()
    xr.testing.assert_equal(xr.load_dataset("a.zarr"), weather())


def test_no_task_outlives_an_error(tmp_path):
    def apply(region, _values):
        if region[0].start:
            (tmp_path / "started").touch()
            time.sleep(1)
            (tmp_path / "ended").touch()
        else:
            deadline = time.monotonic() + 30
            while not (tmp_path / "started").exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            raise OSError("a bad file")

    work = executor.Work(Variable("v", ("x",), np.zeros(2), {}), (1,), apply)
    local = {"processes": False, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=2, protocol="tcp", **local):
        with pytest.raises(OSError, match="a bad file"):
            executor.run([work], print)
        assert (tmp_path / "ended").exists()


def test_a_cluster_without_workers_is_not_taken_for_local(cluster):
    with new_cluster(0) as empty, Client(empty):
        assert not executor._sees_our_files()
    with Client(cluster):
        assert executor._sees_our_files()
