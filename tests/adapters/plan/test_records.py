"""A recorded error is true, or says that it is unknown."""

import json
import random
import warnings
from typing import NamedTuple

import h5py
import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.datasets.error_bound import ErrorBound
from support import assert_same_bits, field, plain_xarray

import sciencecodec as sc
from sciencecodec.adapters import encoding, filter_options, to_netcdf, to_zarr

DIMS = ("time", "y", "x")
OPENERS = {
    "lazy": lambda path: xr.open_dataset(path),
    "dask": lambda path: xr.open_dataset(path, chunks={}),
    "loaded": lambda path: xr.load_dataset(path),
}


def originals(seed=0, labelled=False):
    data = xr.Dataset({"v": (DIMS, field((6, 20, 24), seed=seed))})
    return data.assign_coords(time=10 * seed + np.arange(6)) if labelled else data


def row_after(data, **bound):
    return to_zarr(data, "copy.zarr", mode="w", **bound).variables["v"]


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("source", ["a.zarr", "encoded.zarr", "a.nc"])
def test_a_record_follows_cells_of_its_source_and_nothing_else(opener, labelled, source):
    data = originals(labelled=labelled)
    {"a.zarr": to_zarr, "encoded.zarr": plain_xarray, "a.nc": to_netcdf}[source](
        data, source, abs_error=0.5
    )
    opened = OPENERS[opener](source)
    parts = [
        opened,
        opened.isel(time=slice(2, 5), x=slice(3, 20)),
        opened.isel(time=4),
        opened.transpose("x", ...),
    ]
    for part in parts + [opened.isel(time=[4, 0, 1])] * labelled:
        row = row_after(part)
        assert (row.abs_error, row.error_is) == (0.5, "known")
    assert row_after(opened, abs_error=0.25).abs_error == 0.75
    changed = [
        opened["v"].copy(data=opened["v"].data * 2),
        xr.concat([opened["v"][:3], data["v"][3:]], "time"),
    ]
    for part in changed:
        row = row_after(opened.assign(v=part), abs_error=0.25)
        assert (row.abs_error, row.error_is) == (None, "unknown")
        attrs = xr.load_dataset("copy.zarr")["v"].attrs
        assert (attrs["sciencecodec_rounding"], "sciencecodec_abs_error" in attrs) == (
            "unbounded",
            False,
        )


def test_lazy_values_tell_of_a_lossy_source_that_no_attribute_does():
    to_zarr(originals(), "exact.zarr")
    plain_xarray(originals(1), "lossy.zarr", abs_error=0.5)
    exact, lossy = xr.open_zarr("exact.zarr"), xr.open_zarr("lossy.zarr")
    assert row_after(exact * 2).error_is == "known"
    assert (
        row_after(lossy * 2).error_is
        == row_after(xr.concat([exact, lossy], "time")).error_is
        == "unknown"
    )


def test_a_filter_tells_of_a_bound_that_no_attribute_does():
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("v", data=field(), **filter_options(abs_error=0.5))
    assert row_after(xr.load_dataset("a.nc")).abs_error == 0.5


def test_an_encoding_keeps_the_record_in_its_codec():
    plain_xarray(originals(), "a.zarr", abs_error=0.5)
    plain_xarray(xr.load_dataset("a.zarr"), "b.zarr")
    plain_xarray(xr.load_dataset("b.zarr"), "c.zarr", abs_error=0.25)
    assert [row_after(xr.load_dataset(f"{name}.zarr")).abs_error for name in "bc"] == [0.5, 0.75]


@pytest.mark.parametrize("form", ["b.zarr", "b.nc", "classic.nc"])
def test_a_record_that_another_program_copied_is_not_passed_on(ok, form):
    to_zarr(originals(), "a.zarr", abs_error=0.5)
    scaled = xr.load_dataset("a.zarr").drop_encoding()
    scaled["v"] *= 100
    if form == "b.zarr":
        scaled.to_zarr(form)
    else:
        scaled.to_netcdf(form, format="NETCDF3_64BIT" if form == "classic.nc" else None)
    assert "unknown (says 0.5)" in ok("info", form)
    row = json.loads(ok("compress", form, "c.zarr", "--json", "--verify"))["variables"]["v"]
    assert (row["abs_error"], row["error_is"]) == (None, "unknown")


def test_values_of_unknown_error_make_a_stores_record_unknown(ok):
    to_zarr(originals(), "a.zarr", abs_error=0.5)
    step = xr.load_dataset("a.zarr").isel(time=[1])
    to_zarr(step, "a.zarr", region={"time": slice(1, 2)})
    assert "unknown" not in ok("info", "a.zarr")
    step["v"] *= 2
    with pytest.warns(UserWarning, match="records the error of 'v' as unknown"):
        to_zarr(step, "a.zarr", append_dim="time")
    assert "unknown" in ok("info", "a.zarr")


def test_another_dtype_has_another_grid():
    to_zarr(originals(), "a.zarr", abs_error=0.5)
    wide = xr.load_dataset("a.zarr")
    wide["v"].encoding["dtype"] = "f8"
    assert row_after(wide, abs_error=0.5).abs_error == 0.5
    assert_same_bits(xr.load_dataset("copy.zarr")["v"], wide["v"].astype("f8"))


def test_two_noise_models_are_not_passed_off_as_one():
    first, second = (ErrorBound(noise=sc.NoiseModel(n, 1, 0, 0)) for n in (4, 90))
    assert first.then(first) == ErrorBound.join([first, first]) == first
    assert not first.then(second).is_known
    assert not ErrorBound.join([first, second]).is_known


@pytest.mark.parametrize("garbled", ["text", [1, 2], {"a": 1}])
def test_a_garbled_record_is_unknown(garbled):
    assert not ErrorBound.from_attrs({"sciencecodec_abs_error": garbled}, np.dtype("f4")).is_known


class Held(NamedTuple):
    """A store or file, its values had nothing been rounded, and how far they may be from those."""

    path: str
    truth: np.ndarray
    allowed: float


def stated_error(path):
    """Return the error that the attributes record, or `None` if they say that it is unknown."""
    attrs = xr.load_dataset(path)["v"].attrs
    return (
        None
        if attrs.get("sciencecodec_rounding") == "unbounded"
        else attrs.get("sciencecodec_abs_error", 0)
    )


def derive(rng, pool):
    """Open something, and take it through random steps. Returns it, its truth and its error."""
    path, truth, allowed = rng.choice(pool)
    data = rng.choice(list(OPENERS.values()))(path)
    for step in rng.sample(["slice", "scale", "join", "nothing"], 2):
        if step == "slice":
            part = slice(start := rng.randrange(len(truth)), start + rng.randint(1, 4))
            data, truth = data.isel(time=part), truth[part]
        elif step == "scale":  # Powers of two are exact, and keep marks as marks.
            factor = rng.choice([2.0**-14, 0.5, 2, 64])
            data = data.assign(v=data["v"].copy(data=data["v"].data * np.float32(factor)))
            truth, allowed = truth * factor, allowed * factor
        elif step == "join":
            other = rng.choice(pool)
            # In memory, xarray keeps no trace of any but the first part.
            lazily = not allowed or data["v"].chunks
            data = xr.concat([data, OPENERS["dask" if lazily else "loaded"](other.path)], "time")
            truth, allowed = np.concatenate([truth, other.truth]), max(allowed, other.allowed)
    return data, truth, allowed


@pytest.mark.parametrize("seed", range(8))
def test_random_chains_keep_their_bounds_and_true_records(ok, seed):
    rng, form, pool, own_bounds = random.Random(seed), 2 + seed % 2, [], {}
    for number, bound in enumerate([0.01, 1, 0.25]):
        to_zarr(
            originals(number),
            path := f"first{number}.zarr",
            abs_error=bound,
            zarr_format=form,
            chunks={"time": 4},
        )
        pool.append(Held(path, originals(number)["v"].values.astype(float), bound))
        own_bounds[path] = bound
    for number in range(12):
        data, truth, allowed = derive(rng, pool)
        writer = rng.choice(
            ["xarray", "encoding", "to_zarr", "to_netcdf", "append", "xarray's append"]
        )
        path, bound = (
            f"{number}.{'nc' if writer == 'to_netcdf' else 'zarr'}",
            rng.choice([0, 0.01, 0.25, 1]),
        )
        with warnings.catch_warnings(action="ignore"):
            if writer == "xarray":
                data.load().to_zarr(path, zarr_format=form)
                bound = 0
            elif writer == "encoding":
                data.to_zarr(
                    path,
                    zarr_format=form,
                    encoding=encoding(data, zarr_format=form, abs_error=bound),
                )
            elif writer == "to_netcdf":
                to_netcdf(data, path, abs_error=bound)
            elif writer == "to_zarr":
                to_zarr(data, path, abs_error=bound, zarr_format=form, chunks={"time": 3})
            else:
                place = rng.choice([at for at, each in enumerate(pool) if each.path in own_bounds])
                path, bound = pool[place].path, own_bounds[pool[place].path]
                if writer == "append":
                    try:
                        to_zarr(data.load(), path, append_dim="time")
                    except ValueError as error:
                        assert "compressed before" in str(error)  # noqa: PT017
                        continue
                else:
                    truth, allowed = originals(number)["v"].values.astype(float), 0
                    originals(number).to_zarr(path, append_dim="time")
                old = pool.pop(place)
                truth, allowed = (
                    np.concatenate([old.truth, truth]),
                    max(old.allowed - bound, allowed),
                )
        if writer in ("encoding", "to_zarr"):
            own_bounds[path] = bound
        error = abs(xr.load_dataset(path)["v"].values - truth).max()
        assert error <= (allowed + bound) * (1 + 1e-9), writer
        row = json.loads(ok("info", path, "--json"))["variables"]["v"]
        assert row["error_is"] != "known" or error <= (row["abs_error"] or 0) * (1 + 1e-9), writer
        if writer in ("to_zarr", "to_netcdf") and (stated := stated_error(path)) is not None:
            assert error <= stated * (1 + 1e-9), writer
        pool.append(Held(path, truth, allowed + bound))
