"""`compress_exactly` moves no value, and keeps the bounded form of those that have one."""

import math

import pytest
from cases import BOUNDED, accumulation, cover
from support import assert_same_bits, field

import sciencecodec as sc
from sciencecodec import Settings
from sciencecodec.interface import compress_exactly, compress_with


@pytest.mark.parametrize("case", BOUNDED)
@pytest.mark.parametrize("bare", [False, True])
def test_no_value_moves(case, bare):
    values, settings = BOUNDED[case]
    assert_same_bits(sc.decompress(compress_exactly(values, Settings(**settings), bare)), values)


@pytest.mark.parametrize("values", [field(noise=1), cover(2, 100), accumulation()])
@pytest.mark.parametrize(
    ("keywords", "bare"),
    [
        ({"abs_error": 0.07}, False),
        ({"abs_error": 0.07}, True),
        ({"abs_error": 0.07, "keep_order": True}, False),
        ({"rel_error": 0.003}, False),
        ({"keep_bits": 7}, False),
    ],
)
def test_decoded_values_keep_their_bound_and_their_size(values, keywords, bare):
    first = compress_with(values, settings := Settings(**keywords), bare)
    second = compress_exactly(sc.decompress(first), settings, bare)
    assert_same_bits(sc.decompress(second), sc.decompress(first))
    assert sc.inspect(second).abs_error == sc.inspect(first).abs_error
    assert sc.inspect(second).rel_error == sc.inspect(first).rel_error
    assert len(second) < 1.1 * len(first)


@pytest.mark.parametrize("aim", [{"rms_error": 0.1}, {"bits_per_value": 2}])
def test_values_that_may_have_met_an_aim_have_an_unknown_error(aim):
    data = compress_exactly(field(), Settings(write_once=True, **aim))
    assert_same_bits(sc.decompress(data), field())
    assert sc.inspect(data).abs_error == math.inf


def test_lossless_settings_are_kept_whole():
    settings = Settings(method="byteplanes")
    assert compress_exactly(field(), settings) == compress_with(field(), settings)
