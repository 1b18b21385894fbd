"""The stored forms of the HDF5 filter's parameters."""

import json

import h5py
import numpy as np
import pytest
from frozen import FOLDER
from sciencecodec.adapters.codecs.configuration import Configuration
from sciencecodec.adapters.codecs.hdf5.parameters import FILTER_ID, Parameters
from sciencecodec.adapters.formats.hdf5.chunks import codec_of

from sciencecodec import NoiseModel, Settings
from sciencecodec.interface import EFFORTS, METHOD_NAMES

JSON, COMPACT = 1, 2
NCO_BUFFER = 200  # Bytes.
EXAMPLE = Parameters(Configuration(Settings(abs_error=0.5, fill_value=-999)), "<f4", (10, 20))


def test_the_example_in_the_format():
    assert EXAMPLE.to_words() == (2, 800, 24, 2, 10, 20, 12, 1056964608, 31, 999, 0, 0)


def test_the_fixture_keeps_its_settings():
    with h5py.File(FOLDER / "compact.nc") as file:
        assert {file[name].id.get_create_plist().get_filter(0)[2][0] for name in "Tn"} == {COMPACT}
        assert codec_of(file["T"]).settings == Settings(
            abs_error=0.05, fill_value=np.float32(1e20), valid_range=(-50, None), effort="max"
        )
        assert codec_of(file["n"]).settings == Settings(
            abs_error=2, fill_value=-9, valid_range=(None, 2000), effort="max"
        )


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        *((COMPACT, {"effort": effort}) for effort in EFFORTS),
        *((COMPACT, {"method": method}) for method in METHOD_NAMES),
        (COMPACT, {"rel_error": 0.1, "pack_histogram": False}),
        (COMPACT, {"bits_per_value": 2.5, "write_once": True, "pack_histogram": True}),
        (COMPACT, {"fill_value": [-0.0, 1e300, 5e-324, 2**64 - 1, -(2**63), 7, 8.0]}),
        (COMPACT, {"valid_range": (None, 0)}),
        (COMPACT, {"abs_error": 0.1, "keep_order": True}),
        (JSON, {"noise": NoiseModel(4, 1, 0, 0)}),
        (JSON, {"channel_axis": 0, "color_transform": "rct"}),
        (JSON, {"fill_value": 2**64}),
        (JSON, {"fill_value": range(99)}),
    ],
    ids=str,
)
def test_settings_come_back_exactly(form, settings):
    parameters = Parameters(Configuration(Settings(**settings)), ">i2", (3, 70000))
    words = parameters.to_words()
    assert words[:2] == (form, 420000)
    assert repr(Parameters.from_words(words)) == repr(parameters)


@pytest.mark.parametrize("flags", [{"is_bare": True}, {"is_inherited": True}])
def test_what_an_array_remembers_comes_back(flags):
    parameters = Parameters(Configuration(Settings(abs_error=0.5), **flags), "<f4", (9,))
    assert parameters.to_words()[0] == COMPACT
    assert Parameters.from_words(parameters.to_words()) == parameters


def test_the_json_of_the_first_release_is_read():
    text = json.dumps({"settings": {"abs_error": 0.5}, "dtype": "<f4", "shape": [9]}).ljust(80)
    words = (JSON, 36, *np.frombuffer(text.encode(), "<u4").tolist())
    codec = Configuration(Settings(abs_error=0.5), is_bare=True)
    assert Parameters.from_words(words) == Parameters(codec, "<f4", (9,))


def test_awkward_doubles_fit_in_the_buffer_of_nco():
    fills = 1e20, -9.99e33, 9.969209968386869e36  # NCO adds the last, netCDF's default.
    settings = Settings(abs_error=1 / 3, fill_value=fills, valid_range=(0.1, 350.7), effort="max")
    words = Parameters(Configuration(settings), "<f8", (10, 10, 10, 180, 360)).to_words()
    assert len(",".join(map(str, (FILTER_ID, *words)))) < NCO_BUFFER


def test_the_last_word_alone_is_lossless():
    assert Parameters.from_words(EXAMPLE.to_words()[-1:]).configuration.settings == Settings()


def test_words_that_are_cut_short_or_unknown_are_refused():
    words = EXAMPLE.to_words()
    endings = [(990, 1, 0), (39,), (50, 3, 0), (12, 0)]  # A key, a coding, a choice, a repeat.
    wrong = [words[:count] for count in range(1, len(words))]
    for each in wrong + [(*words[:-1], *ending, 0) for ending in endings]:
        with pytest.raises(ValueError, match="of this release"):
            Parameters.from_words(each)
