"""The codecs keep their bound in plain zarr of both formats, and name damage."""

import json
import pickle
import threading
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import zarr
from sciencecodec.adapters.codecs import configuration
from support import assert_within, field, in_new_process, land

import sciencecodec as sc
from sciencecodec.adapters import NumcodecsCodec, ZarrCodec

both_formats = pytest.mark.parametrize("zarr_format", [2, 3])


def create(zarr_format, settings, shape=(6, 40, 50), chunks=(6, 40, 50), **options):
    if zarr_format == 3:
        options |= {"serializer": ZarrCodec(**settings), "compressors": None}
    else:
        options |= {"compressors": NumcodecsCodec(**settings)}
    return zarr.create_array(
        "a.zarr", shape=shape, chunks=chunks, dtype="f4", zarr_format=zarr_format, **options
    )


def chunk_files():
    return [path for path in Path("a.zarr").rglob("*") if path.name[0].isdigit() and path.is_file()]


@both_formats
def test_a_reader_that_never_imported_us(zarr_format):
    create(zarr_format, {})[...] = field()
    total = in_new_process("import zarr; print(zarr.open_array('a.zarr')[...].max().item())")
    assert float(total) == field().max()


@both_formats
def test_settings_pass_through_strict_json(zarr_format):
    settings = {"abs_error": np.float64(0.001), "fill_value": [np.nan, np.float32(1e20), 2**62 + 1]}
    create(zarr_format, settings | {"valid_range": (0, np.inf)}, fill_value=np.nan)
    text = Path("a.zarr", "zarr.json" if zarr_format == 3 else ".zarray").read_text()
    assert "sciencecodec.chunk" in str(json.loads(text, parse_constant=pytest.fail))
    reopened = zarr.open_array("a.zarr")
    codec = reopened.serializer if zarr_format == 3 else reopened.compressors[0]
    assert codec.settings == sc.Settings(**settings, valid_range=(0, None))
    assert pickle.loads(pickle.dumps(codec)) == codec
    reopened[...] = field()
    assert sc.inspect(chunk_files()[0].read_bytes()).abs_error == 0.001


@both_formats
@pytest.mark.parametrize("settings", [{"abs_error": 0.37}, {"rel_error": 0.003}])
def test_partial_writes_and_appends_add_no_error(zarr_format, settings):
    values = field((12, 40, 50))
    array = create(zarr_format, settings, (2, 40, 50), (12, 40, 50))
    array[:, :20] = values[:2, :20]
    array[:, 20:] = values[:2, 20:]
    for step in range(2, 12):
        array.append(values[step : step + 1])
    assert_within(array[...], values, **settings)


def test_the_arrays_fill_value_is_kept_without_being_named():
    values = np.where(land(), -999, field(mean=-999, amplitude=3))
    array = create(3, {"abs_error": 0.5}, chunks=(4, 32, 32), fill_value=-999)
    array[...] = values
    assert_within(array[...], values, 0.5, fill_value=-999)


@both_formats
def test_damage_is_named(zarr_format):
    array = create(zarr_format, {})
    array[...] = field()
    (path,) = chunk_files()
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(sc.CorruptDataError, match="truncated"):
        array[...]


def test_a_chunk_of_another_array_is_refused():
    array = create(3, {})
    array[...] = field()
    chunk_files()[0].write_bytes(sc.compress(field(dtype="i4")))
    with pytest.raises(sc.CorruptDataError, match="holds int32"):
        array[...]


@pytest.mark.parametrize("shards", [None, (2, 40, 50)])
def test_chunks_are_encoded_in_parallel(monkeypatch, shards):
    meeting, compress = threading.Barrier(2, timeout=60), configuration.compress_with

    def compress_together(*arguments):
        meeting.wait()
        return compress(*arguments)

    monkeypatch.setattr(configuration, "compress_with", compress_together)
    array = create(3, {}, (2, 40, 50), (1, 40, 50), shards=shards)
    array[...] = field((2, 40, 50))
    assert (array[...] == field((2, 40, 50))).all()


@pytest.mark.parametrize("codec", [ZarrCodec, NumcodecsCodec])
def test_range_error_is_refused(codec):
    with pytest.raises(ValueError, match="cannot take range_error"):
        codec(range_error=0.01)


def test_strings_are_refused():
    with pytest.raises(TypeError, match="cannot compress dtype"):
        zarr.create_array({}, shape=(3,), dtype="U2", serializer=ZarrCodec())


def test_numcodecs_interface():
    codec = numcodecs.get_codec({"id": "sciencecodec.chunk"})
    values = np.asfortranarray(field())
    out = np.empty_like(values)
    codec.decode(codec.encode(values), out=out)
    assert (out == values).all()
    assert bytes(codec.decode(codec.encode(b"plain bytes"))) == b"plain bytes"
    with pytest.raises(TypeError, match="plain bytes"):
        NumcodecsCodec(abs_error=2).encode(b"already compressed")
