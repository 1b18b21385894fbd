"""Run programs that have the HDF5 plugin and no sciencecodec, and look at what they write."""

import json
import math
import os
import pickle
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import h5py
import numpy as np
import pytest
from sciencecodec.adapters.codecs.configuration import Configuration
from sciencecodec.adapters.codecs.hdf5.parameters import FILTER_ID, Parameters
from sciencecodec.adapters.formats.hdf5.chunks import filters_of
from sciencecodec.adapters.formats.hdf5.plugin import install_plugin

from sciencecodec import Settings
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


def words_for(*layout, is_bare=False, is_inherited=False, **settings):
    """With a dtype and a shape as `layout`, they are words that have been on a dataset."""
    configuration = Configuration(Settings(**settings), is_bare=is_bare, is_inherited=is_inherited)
    return Parameters(configuration, *layout).to_words()


def json_words(dtype="|u1", shape=(), **settings):
    """The words that format 1 stored."""
    document = {"settings": settings, "dtype": dtype, "shape": shape}
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    return words_of(json.dumps(document, separators=(",", ":")), nbytes)


def words_of(text, nbytes=1):
    data = text.encode()
    return (1, nbytes, *np.frombuffer(data + b" " * (-len(data) % 4), "<u4").tolist())


def run_with_plugin(code):
    """Run Python with h5py, NumPy and the plugin. Returns the messages."""
    start = f"import h5py, numpy\nassert h5py.h5z.filter_avail({FILTER_ID})\n"  # It loads it.
    return tool(sys.executable, "-c", start + textwrap.dedent(code)).stderr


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


def stored_settings(path, name):
    return stored_parameters(path, name).configuration.settings


def stored_values(path, name):
    """Read with Python's filter."""
    with h5py.File(path) as file:
        return file[name][...]


def assert_as_python_writes(cases):
    """The plugin cannot tell a first write from a rewrite, so Python is told that it may be one."""
    assert write_with_plugin(cases) == ""
    with h5py.File("a.h5") as theirs, h5py.File("python.h5", "w") as file:
        for name, (array, words, options) in cases.items():
            filtering = {"compression": FILTER_ID, "compression_opts": words, "rdcc_nbytes": 1}
            ours = file.create_dataset(name, data=array, chunks=array.shape, **filtering, **options)
            assert stored_words(theirs[name]) == stored_words(ours), name
            configuration = Parameters.from_words(stored_words(ours)).configuration
            _, chunk = theirs[name].id.read_direct_chunk((0,) * array.ndim)
            assert chunk == configuration.encode(array, may_be_rewrite=True), name


@pytest.fixture(autouse=True)
def plugin(library, tmp_path_factory, monkeypatch):
    """The plugin's folder, for programs that a test starts. This process has Python's filter."""
    register_filter()
    folder = tmp_path_factory.getbasetemp() / "plugin"
    if not folder.exists():
        install_plugin(folder, print)
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(folder))
    return folder
