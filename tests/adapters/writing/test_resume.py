"""`to_zarr(resume=True)` keeps the chunks that are whole, and no others."""

from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.codecs import configuration
from stores import load, steps

from sciencecodec.adapters import to_zarr

DATA, OPTIONS = steps(0, 8), {"chunks": {"time": 1}, "resume": True}


@pytest.fixture
def coded(monkeypatch):
    """The steps of T that are coded. The sixth fails, once."""
    real, coded, failures = configuration.compress_with, [], [OSError("the disk is full")]

    def compress(values, *settings):
        if values.ndim == 2:
            if len(coded) == 5 and failures:
                raise failures.pop()
            coded.append(int(values[0, 0]))
        return real(values, *settings)

    monkeypatch.setattr(configuration, "compress_with", compress)
    with dask.config.set(scheduler="synchronous"):
        yield coded


def interrupt(coded, url="a.zarr", **options):
    """Return the steps that the first attempt has stored."""
    with pytest.raises(OSError, match="disk is full"):
        to_zarr(DATA, url, **OPTIONS | options)
    stored, coded[:] = sorted(coded), []
    assert len(stored) == 5
    return stored


def test_only_missing_and_damaged_chunks_are_written(ok, coded):
    empty, cut, *kept = interrupt(coded)
    (folder,) = Path("a.zarr.partial").glob("*/T/c")
    (folder / f"{empty}/0").write_bytes(b"")
    (folder / f"{cut}/0").write_bytes((folder / f"{cut}/0").read_bytes()[:-1])
    to_zarr(DATA, "a.zarr", **OPTIONS)
    assert sorted(coded + kept) == list(range(8))
    xr.testing.assert_identical(load("a.zarr"), DATA)
    ok("verify", "a.zarr")


@pytest.mark.parametrize("url", ["a.zarr", "memory://resumed/a.zarr"])
def test_a_resumed_replacement_keeps_nothing_of_the_older_store(ok, coded, url):
    to_zarr(older := steps(0, 4, seed=1), url, **OPTIONS)
    coded.clear()
    kept = interrupt(coded, url, mode="w")
    xr.testing.assert_identical(load(url), older)
    to_zarr(DATA, url, mode="w", **OPTIONS)
    assert sorted(coded + kept) == list(range(8))
    xr.testing.assert_identical(load(url), DATA)
    ok("verify", url)


@pytest.mark.parametrize("lazy", [False, True])
def test_other_values_start_afresh(coded, lazy):
    interrupt(coded)
    other = steps(0, 8, seed=1)
    to_zarr(other.chunk(time=1) if lazy else other, "a.zarr", **OPTIONS)
    xr.testing.assert_identical(load("a.zarr"), other)


@pytest.mark.parametrize("source", ["in.nc", "in.zarr"])
def test_the_same_part_of_a_file_opened_again_is_resumed(coded, source):
    both = xr.concat([steps(0, 8, seed=1), DATA], "member")
    both.to_netcdf(source) if source == "in.nc" else both.to_zarr(source)
    with (
        xr.open_dataset(source, decode_times=False) as opened,
        pytest.raises(OSError, match="full"),
    ):
        to_zarr(opened.isel(member=1), "a.zarr", **OPTIONS)
    before = len(coded)
    with xr.open_dataset(source, decode_times=False) as opened:
        to_zarr(opened.isel(member=1), "a.zarr", **OPTIONS)
    assert len(coded) - before < 8
    np.testing.assert_array_equal(load("a.zarr")["T"], DATA["T"])


def test_another_part_of_one_file_starts_afresh(coded):
    both = xr.concat([DATA, steps(0, 8, seed=1)], "member")
    both.to_netcdf("in.nc")
    with xr.open_dataset("in.nc", decode_times=False) as opened:
        with pytest.raises(OSError, match="disk is full"):
            to_zarr(opened.isel(member=0), "a.zarr", **OPTIONS)
        to_zarr(opened.isel(member=1), "a.zarr", **OPTIONS)
    np.testing.assert_array_equal(load("a.zarr")["T"], both["T"][1])


def test_other_settings_are_refused(coded):
    interrupt(coded)
    with pytest.raises(ValueError, match="settings changed"):
        to_zarr(DATA, "a.zarr", abs_error=0.1, **OPTIONS)


@pytest.mark.parametrize("how", [{"append_dim": "time"}, {"region": "auto"}, {"compute": False}])
def test_only_a_new_store_is_resumed(how):
    with pytest.raises(ValueError, match="run it again"):
        to_zarr(DATA, "a.zarr", resume=True, **how)
