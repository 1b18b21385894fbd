"""Run programs that have the HDF5 plugin and no sciencecodec, and look at what they write."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from sciencecodec.adapters.formats.hdf5.chunks import filters_of
from sciencecodec.adapters.codecs.hdf5.parameters import FILTER_ID, Parameters
from sciencecodec.adapters.formats.hdf5.plugin import install_plugin

from sciencecodec.adapters import register_filter

WRITE_ALL = """
import h5py, pickle, sys
with h5py.File("a.h5", "w") as file:
    for name, (array, words, options) in pickle.load(open("cases.pickle", "rb")).items():
        options = {"chunks": array.shape, "compression_opts": tuple(words)} | options
        try:
            file.create_dataset(name, data=array, compression=54083, **options)
        except ValueError:
            pass
assert "sciencecodec" not in sys.modules
"""


def attempt(*command):
    """Run a program. The test is skipped if it is missing."""
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    return subprocess.run(list(map(os.fspath, command)), capture_output=True, text=True)


def tool(*command):
    """Run a program that must succeed."""
    result = attempt(*command)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def write_with_plugin(cases):
    """Write `a.h5` from an array, words and h5py's options for each name. Returns the messages."""
    # Older protocols lose an array's byte order, as does this one unless it is contiguous.
    cases = {name: (array.copy(), *rest) for name, (array, *rest) in cases.items()}
    Path("cases.pickle").write_bytes(pickle.dumps(cases, protocol=5))
    return tool(sys.executable, "-c", WRITE_ALL).stderr


def stored_words(dataset):
    ((number, words, name),) = filters_of(dataset)
    assert (number, name) == (FILTER_ID, "sciencecodec")
    assert not dataset.id.get_create_plist().get_filter(0)[1] & h5py.h5z.FLAG_OPTIONAL
    return words


def stored_parameters(path, name):
    """Also checks that they describe the dataset, in just the words that Python would write."""
    with h5py.File(path) as file:
        dataset = file[name]
        parameters = Parameters.from_words(words := stored_words(dataset))
        assert parameters.to_words() == words
        assert (parameters.dtype, parameters.shape) == (dataset.dtype.str, dataset.chunks)
    return parameters


def stored_values(path, name):
    """Read with Python's filter."""
    with h5py.File(path) as file:
        return file[name][...]


@pytest.fixture(autouse=True)
def plugin(library, tmp_path_factory, monkeypatch):
    """The plugin's folder, for programs that a test starts. This process has Python's filter."""
    register_filter()
    folder = tmp_path_factory.getbasetemp() / "plugin"
    if not folder.exists():
        install_plugin(folder, print)
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(folder))
    return folder
