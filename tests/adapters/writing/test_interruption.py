"""Kills, Ctrl-C and full disks lose nothing."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import pytest
import xarray as xr
from sciencecodec.adapters.codecs import configuration
from sciencecodec.adapters.writing import local_stage, staging
from support import content, python_command, weather

from sciencecodec.adapters import to_netcdf, to_zarr

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
targets = pytest.mark.parametrize("target", ["a.zarr", "a.nc"])
FLAGS = ["--chunks", "time=1", "--abs-error", "0.1"]

SIGNAL_AT_TENTH_CHUNK = """
    import itertools, os, sciencecodec.api as api
    compress, calls = api.compress_with, itertools.count(1)
    def counted(*arguments):
        if next(calls) == 10:
            os.kill(os.getpid(), {})
        return compress(*arguments)
    api.compress_with = counted
"""
TROUBLES = {
    "kill": SIGNAL_AT_TENTH_CHUNK.format(9),
    "Ctrl-C": SIGNAL_AT_TENTH_CHUNK.format(int(signal.SIGINT)),
    "full disk": """
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
""",
}


def interrupted(trouble, target, *flags):
    arguments = ["compress", "in.nc", target, *FLAGS, *flags]
    code = f"""{TROUBLES[trouble].format(3000 if target.endswith("zarr") else 30_000)}
    import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
    from sciencecodec.adapters.cli import main
    raise SystemExit(main({arguments}))
    """
    result = subprocess.run(python_command(code), capture_output=True, text=True, timeout=600)
    assert result.returncode == {"kill": -9, "Ctrl-C": 130, "full disk": 1}[trouble], result.stderr
    assert "Traceback" not in result.stderr


@pytest.fixture(autouse=True)
def _source(_in_own_folder):
    weather().to_netcdf("in.nc")


@targets
@pytest.mark.parametrize("trouble", TROUBLES)
def test_an_older_destination_stays_whole(ok, trouble, target):
    ok("compress", "in.nc", target)
    before = content(target) | content("in.nc")
    interrupted(trouble, target, "--overwrite")
    assert content(target) | content("in.nc") == before
    ok("compress", "in.nc", target, "--overwrite", *FLAGS)
    ok("verify", "in.nc", target)
    assert sorted(os.listdir()) == [target, "in.nc"]


@targets
def test_a_replacement_is_on_disk_before_the_older_destination_goes(ok, monkeypatch, target):
    ok("compress", "in.nc", target)
    older, before, after = content(target), set(), []

    def fsync(handle):
        (before.add if content(target) == older else after.append)(os.fstat(handle).st_ino)

    monkeypatch.setattr(os, "fsync", fsync)
    ok("compress", "in.nc", target, "--overwrite", *FLAGS)
    assert content(target) != older
    assert {path.stat().st_ino for path in (Path(target), *Path(target).rglob("*"))} <= before
    assert after == [Path().stat().st_ino]  # The rename itself.


@pytest.mark.parametrize("how", ["new", "append", "region"])
def test_all_that_a_write_changes_is_on_disk_when_it_returns(monkeypatch, how):
    def state(path):
        """A stage, or a digest's mark of a write that has ended, may come back and do no harm."""
        if path.is_file():
            return path.read_bytes()
        return {
            name for name in os.listdir(path) if name != "a.zarr.partial" and "begun" not in name
        }

    def states():
        return {path.stat().st_ino: state(path) for path in (Path(), *Path().rglob("*"))}

    def fsync(handle):
        inode = os.fstat(handle).st_ino
        flushed[inode] = states()[inode]

    if how != "new":
        to_zarr(weather(3), "in/new/folders/a.zarr", chunks={"time": 2})
    flushed = states()
    monkeypatch.setattr(os, "fsync", fsync)
    options = {"new": {}, "append": {"append_dim": "time"}, "region": {"region": "auto"}}[how]
    new = weather(6, seed=1).isel(time=slice(3, 6) if how == "append" else slice(3))
    with dask.config.set(scheduler="synchronous"):
        to_zarr(new, "in/new/folders/a.zarr", **options)
    for path in (Path(), *Path().rglob("*")):
        assert flushed.get(path.stat().st_ino) == state(path), path


def test_resume_keeps_finished_chunks(ok):
    interrupted("kill", "a.zarr")
    assert not Path("a.zarr").exists()
    (work,) = Path("a.zarr.partial").glob("*.zarr")
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(work)
    chunks = [path for path in work.glob("*/c/**/0") if path.is_file()]
    finished = {path.relative_to(work): path.stat().st_mtime_ns for path in chunks}
    assert 5 <= len(finished) < 30
    ok("compress", "in.nc", "a.zarr", "--resume", *FLAGS)
    assert finished == {key: ("a.zarr" / key).stat().st_mtime_ns for key in finished}
    ok("verify", "in.nc", "a.zarr")
    assert sorted(os.listdir()) == ["a.zarr", "in.nc"]


def test_resume_refuses_changes(ok, refused):
    interrupted("Ctrl-C", "a.zarr")
    assert "settings changed" in refused("compress", "in.nc", "a.zarr", "--resume", *FLAGS[:2])
    weather(seed=5).to_netcdf("in.nc")
    assert "source changed" in refused("compress", "in.nc", "a.zarr", "--resume", *FLAGS)
    ok("compress", "in.nc", "a.zarr", *FLAGS)
    ok("verify", "in.nc", "a.zarr")


def test_a_remote_store_looks_unfinished_until_resumed(ok, refused, monkeypatch):
    target, compress, calls = "memory://resume/a.zarr", configuration.compress_with, iter(range(10))

    def failing(*arguments):
        if next(calls, None) is None:
            raise ConnectionError("the network is down")
        return compress(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(configuration, "compress_with", failing)
        assert "network is down" in refused("compress", "in.nc", target, *FLAGS)
    assert "not a finished one" in refused("info", target)
    ok("compress", "in.nc", target, "--resume", *FLAGS)
    ok("verify", "in.nc", target)


def failing_weather(**options):
    def fail_late(block, block_id=None):
        if block_id[0] == 7:
            raise OSError("the source is gone")
        return block

    dataset = weather(**options).chunk(time=1)
    dataset["T"].data = dataset["T"].data.map_blocks(fail_late, dtype="f4")
    return dataset


@pytest.mark.parametrize(("write", "target"), [(to_zarr, "a.zarr"), (to_netcdf, "a.nc")])
def test_python_writers_keep_the_older_destination(write, target):
    write(weather(seed=3), target)
    before = content(".")
    with pytest.raises(OSError, match="source is gone"):
        write(failing_weather(), target, mode="w", chunks={"time": 1})
    assert content(".") == before


def test_a_failed_append_leaves_the_store_as_it_read_before():
    to_zarr(weather(3), "a.zarr", chunks={"time": 2})
    with pytest.raises(OSError, match="source is gone"):
        to_zarr(failing_weather(start="2002"), "a.zarr", append_dim="time")
    for consolidated in (True, False):
        xr.testing.assert_identical(
            xr.open_zarr("a.zarr", consolidated=consolidated).load(), weather(3)
        )


def test_overlap_with_the_source_is_refused(ok, refused):
    ok("compress", "in.nc", "a.zarr")
    Path("link.nc").symlink_to("in.nc")
    Path("hard.nc").hardlink_to("in.nc")
    Path("a.zarr/inner.nc").write_bytes(Path("in.nc").read_bytes())
    before = content(".")
    for pair in (
        "in.nc ./in.nc",
        "in.nc link.nc",
        "in.nc hard.nc",
        "a.zarr a.zarr/",
        "a.zarr a.zarr/T/b.zarr",
        "a.zarr/inner.nc a.zarr",
    ):
        assert "the source" in refused("compress", *pair.split(), "--overwrite")
    assert content(".") == before


@pytest.mark.parametrize("folder", ["a.zarr", "a.zarr.partial"])
def test_folders_of_other_things_are_left_alone(refused, folder):
    Path(folder).mkdir()
    Path(folder, "thesis.tex").write_text("only copy")
    assert folder in refused("compress", "in.nc", "a.zarr", "--overwrite")
    assert Path(folder, "thesis.tex").read_text() == "only copy"


def test_a_second_writer_is_refused(refused):
    with staging.staged(local_stage.LocalStage("a.nc"), overwrite=False) as stage:
        Path(stage.location).write_text("first")
        assert "another process" in refused("compress", "in.nc", "a.nc")
    assert Path("a.nc").read_text() == "first"


def test_a_replacement_stopped_between_two_renames_is_undone(ok, refused, monkeypatch):
    ok("compress", "in.nc", "a.zarr")
    before, replace = content("a.zarr"), os.replace

    def stop_at_the_store(source, target):
        if Path(target).name == "a.zarr":
            raise OSError("stopped")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(local_stage, "_swap", lambda *_: False)
        patch.setattr(os, "replace", stop_at_the_store)
        assert "stopped" in refused("compress", "in.nc", "a.zarr", "--overwrite", *FLAGS)
    assert "exists" in refused("compress", "in.nc", "a.zarr")
    assert content("a.zarr") == before
