"""Writes into a store that exists keep what it holds, or are refused."""

from pathlib import Path

import pytest
import xarray as xr
import zarr
from support import assert_within, content, weather

from sciencecodec.adapters import StepWriter, to_zarr

LATER = weather(start="2002", seed=5)


def load(**options):
    return xr.load_dataset("a.zarr", **options)


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{"abs_error": 0}, {"abs_error": {"T": 0}}, {"rel_error": 0}, {"range_error": 1e-6}],
)
def test_a_tighter_bound_than_the_stores_is_refused(portable, settings):
    to_zarr(weather(), "a.zarr", abs_error=0.5, portable=portable)
    before = content(".")
    for how in ({"mode": "a"}, {"append_dim": "time"}):
        with pytest.raises(ValueError, match=r"'T' is stored with abs_error=0\.5"):
            to_zarr(LATER, "a.zarr", portable=portable, **how, **settings)
    assert content(".") == before


def test_the_stores_own_settings_may_be_repeated():
    settings = {"range_error": 0.01, "abs_error": {"sst": 0}}
    bound = to_zarr(weather(), "a.zarr", **settings).variables["T"].abs_error
    calm = LATER.assign(T=LATER["T"] / 100 + 280)
    to_zarr(calm, "a.zarr", append_dim="time", **settings)
    assert_within(load()["T"][12:], calm["T"], bound)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (LATER.drop_vars("sst"), "has to grow.*'sst'"),
        (LATER.assign(more=LATER["T"]), "has to grow.*'more'"),
        (LATER.isel(lat=slice(None, None, -1)), "coordinate 'lat'"),
    ],
)
def test_an_append_that_does_not_match_is_refused(new, message):
    to_zarr(weather(), "a.zarr")
    before = content(".")
    with pytest.raises(ValueError, match=message):
        to_zarr(new, "a.zarr", append_dim="time")
    with StepWriter("a.zarr", mode="a") as writer, pytest.raises(ValueError, match=message):
        writer.append(new[[name for name in new if "time" in new[name].dims]].isel(time=0))
    assert content(".") == before


def test_appends_keep_the_stores_attributes():
    to_zarr(weather()[["T"]], "a.zarr")
    new = LATER[["T"]].drop_attrs().assign_coords(lon=LATER["lon"] + 1e-9)
    to_zarr(new.isel(time=slice(-1)).assign_attrs(source="b"), "a.zarr", append_dim="time")
    with StepWriter("a.zarr", mode="a") as writer:
        writer.append(new.isel(time=-1))
    assert load().attrs == {"title": "test weather", "source": "b"}
    assert load()["T"].attrs == {"units": "K"}


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_group_is_replaced_only_once_the_new_one_is_whole(zarr_format):
    for group, dataset in (("g/h", weather()), ("other", LATER)):
        to_zarr(dataset, "a.zarr", group=group, zarr_format=zarr_format)
    before, lazy = content("."), xr.open_zarr("a.zarr", group="g/h")
    broken = lazy.assign(T=lazy["T"].copy(data=lazy["T"].data.map_blocks(int, dtype="f4")))
    with pytest.raises(TypeError):
        to_zarr(broken, "a.zarr", group="g/h", mode="w")
    with pytest.raises(ValueError, match="the source"):
        to_zarr(lazy, "a.zarr", group="g/h", mode="w", compute=False)
    assert content(".") == before
    assert "T" in to_zarr(lazy, "a.zarr", group="g/h", mode="w", abs_error=0.1).variables
    for consolidated in (True, False):
        assert_within(load(group="g/h", consolidated=consolidated)["T"], weather()["T"], 0.1)
        xr.testing.assert_identical(load(group="other", consolidated=consolidated), LATER)


def test_a_local_store_object_is_guarded_like_its_path():
    to_zarr(weather(), "a.zarr")
    with pytest.raises(ValueError, match="the source"):
        to_zarr(xr.open_zarr("a.zarr"), zarr.storage.LocalStore("a.zarr"), mode="w")
    xr.testing.assert_identical(load(), weather())


@pytest.mark.parametrize("compute", [False, True])
@pytest.mark.parametrize("group", [None, "notes"])
def test_a_folder_of_other_things_is_left_alone(compute, group):
    Path("papers/notes").mkdir(parents=True)
    Path("papers/notes/thesis.tex").write_text("only copy")
    before = content(".")
    with pytest.raises(FileExistsError, match="left alone"):
        to_zarr(weather(), "papers", mode="w", group=group, compute=compute)
    assert content(".") == before
