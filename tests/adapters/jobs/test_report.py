"""The HTML page stands alone, shows the values that are stored, and replaces nothing."""

import base64
import io
import os
import sys
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import xarray as xr
from sciencecodec.adapters.datasets.model import Variable
from sciencecodec.adapters.jobs.page import contents
from sciencecodec.adapters.jobs.page.figures import power_spectrum
from sciencecodec.adapters.jobs.page.slices import pick_slice
from support import field, land, packed, weather

from sciencecodec.adapters import advise

pytestmark = pytest.mark.filterwarnings("error::UserWarning:sciencecodec")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))
        encoded = (link.partition(",")[2] for link in self.links if link.startswith("data:"))
        self.images = [matplotlib.image.imread(io.BytesIO(base64.b64decode(e))) for e in encoded]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def drawn(monkeypatch):
    """What each figure was to show. Nothing is drawn."""
    figures = []
    monkeypatch.setattr(contents, "draw", lambda *parts: figures.append(parts) or b"")
    return figures


@pytest.fixture
def pair(ok):
    weather()[["T"]].to_netcdf("in.nc")
    ok("compress", "in.nc", "out.zarr", "--abs-error", 0.1)
    return "in.nc", "out.zarr"


def test_a_page_stands_alone_and_keeps_names_as_text(ok):
    name, words = "<img src=x>$^{$ 温度", "<script>alert(1)</script>$_{$\x1b"
    attrs = {"units": words, "long_name": words}
    data = xr.Dataset({name: (("<u>$^$", "x"), field((30, 40)), attrs)})
    data.to_zarr("<s>.zarr")
    ok("advise", "<s>.zarr", "--report", "advice.html")
    ok("compress", "<s>.zarr", "<s>2.zarr", "--abs-error", 0.1)
    ok("verify", "<s>.zarr", "<s>2.zarr", "--report", "verdict.html")
    for page in map(Page, ("advice.html", "verdict.html")):
        assert not {"script", "u", "s", "link"} & set(page.tags)
        assert all(link.startswith(("#", "data:image/png")) for link in page.links)
        assert all(text in page.text for text in (*data, "<script>alert(1)</script>", "<u>$^$"))
        assert "\x1b" not in page.text
        (image,) = page.images
        assert image.std() > 0.1
    assert not list(Path().glob("*.partial"))


def test_advice_shows_the_values_that_the_command_will_store(ok, drawn):
    data = packed(np.where(land(), np.nan, field()), 0.001, 280.0)
    data.to_netcdf("in.nc")
    settings = "--abs-error", 0.1, "--chunks", "time=4,lat=16,lon=16"
    ok("advise", "in.nc", *settings, "--report", "advice.html")
    ok("compress", "in.nc", "out.zarr", *settings)
    ok("verify", "in.nc", "out.zarr", "--report", "verdict.html")
    assert len(drawn) == 2
    for trials, outcome, comparison in drawn:
        np.testing.assert_allclose(comparison.before, data["T"][3])
        np.testing.assert_allclose(comparison.after, xr.open_zarr("out.zarr")["T"][3])
        assert outcome.abs_error == pytest.approx(0.1, rel=0.02)
        assert outcome.ratio == next(each.ratio for each in trials if each.abs_error == 0.1)


def test_hard_variables_are_drawn(ok):
    plane, values = ("y", "x"), field((20, 30))
    data = xr.Dataset(
        {
            "constant": (plane, np.full_like(values, 3)),
            "missing": (plane, values * np.nan),
            "infinite": (plane, np.where(values > 285, np.inf, values)),
            "huge": (plane, (values.astype(float) - 280) * 5e306),
            "complex": (plane, values + 1j * values[::-1]),
            "counts": (plane, values.astype("u2")),
            "line": ("x", values[0]),
            "scalar": ((), 1.5),
            "empty": (("none", "x"), values[:0]),
            "when": ("x", xr.date_range("2001-01-01", periods=30).values),
        }
    )
    named = {"scalar": 0.2, "when": 2}
    data.to_zarr("in.zarr")
    advise("in.zarr", abs_error=named, report="advice.html")
    assert len(Page("advice.html").images) == len(data) - 1
    np.save("times.npy", data["when"].values)
    ok("compress", "times.npy", "times.zarr", "--abs-error", "data=1000")
    ok("verify", "times.npy", "times.zarr", "--report", "verdict.html")
    assert len(Page("verdict.html").images) == 1


def test_a_failed_check_still_gets_its_page(run, pair):
    Path("out.zarr/T/c/0/0/0").write_bytes(b"damaged")
    assert run("verify", *pair, "--report", "out.html")[0] == 1
    text = Page("out.html").text
    assert "T: chunk (0, 0, 0)" in text
    assert "FAILED" in text
    assert "Every value is within" not in text


@pytest.mark.parametrize("command", [["advise", "in.nc"], ["verify", "in.nc", "out.zarr"]])
def test_nothing_is_replaced_unasked(ok, refused, pair, drawn, command):
    Path("old.html").write_text("mine")
    assert "--overwrite" in refused(*command, "--report", "old.html")
    assert Path("old.html").read_text() == "mine"
    ok(*command, "--report", "old.html", "--overwrite")
    assert Path("old.html").read_text().startswith("<!DOCTYPE html>")

    original = Path("in.nc").read_bytes()
    os.symlink("in.nc", "soft.html")
    os.link("in.nc", "hard.html")
    Path("folder.html").mkdir()
    for target in ("in.nc", "soft.html", "hard.html", "folder.html", "memory://a.html"):
        refused(*command, "--report", target, "--overwrite")
    assert Path("in.nc").read_bytes() == original


def test_no_page_goes_into_a_store(refused, pair):
    for command in (["verify", *pair], ["advise", "out.zarr"]):
        assert "inside" in refused(*command, "--report", "out.zarr/T/a.html", "--overwrite")
    with pytest.raises(ValueError, match="inside"):
        advise(xr.open_zarr("out.zarr"), report="out.zarr/a.html")
    assert not list(Path("out.zarr").rglob("*.html*"))


def test_a_missing_matplotlib_is_told_before_any_work(ok, refused, pair, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    Path("unreadable.nc").write_text("not netCDF")
    for command in (["advise", "unreadable.nc"], ["verify", "unreadable.nc", "out.zarr"]):
        assert "pip install matplotlib" in refused(*command, "--report", "out.html")
    ok("advise", "in.nc")
    ok("verify", *pair)


def test_a_mistake_leaves_no_page(refused, pair):
    refused("advise", "in.nc", "--chunks", "z=1", "--report", "a.html")
    assert not list(Path().glob("a.html*"))


def test_a_slice_is_small_and_has_something_to_show():
    values = np.full((40, 30, 50, 3), np.nan, "f4")
    values[:10] = field((10, 30, 50, 3))
    place, picked = pick_slice(Variable("v", tuple("tyxc"), values, {}), values.shape)
    assert place.axes == (1, 2)
    assert np.isfinite(picked).all()
    vast = np.broadcast_to(np.float32(1), (10_000, 50_000, 50_000))
    assert pick_slice(Variable("v", tuple("tyx"), vast, {}), (1, 512, 512))[1].size < 3e6
    # Each chunk that a slice touches is read whole.
    assert pick_slice(Variable("v", tuple("tyx"), vast, {}), (10_000, 10, 10))[1].size < 4000


def test_a_spectrum_finds_a_wave_above_the_noise():
    values = np.random.default_rng(0).normal(0, 2, (200, 256)) + 5 * np.sin(np.arange(256) * 0.5)
    frequency, power = power_spectrum(values, np.ones(values.shape, bool))
    assert frequency[power.argmax()] == pytest.approx(0.5 / (2 * np.pi), rel=0.1)
    assert power[frequency > 0.2].mean() == pytest.approx(4, rel=0.1)
