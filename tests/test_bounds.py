"""Bounds hold over methods, efforts, dtypes and shapes. `EXAMPLES=20000` makes a long run."""

import os

from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import arrays, bounds_for
from support import assert_same_bits, assert_within

import sciencecodec as sc
from sciencecodec.methods import takes
from sciencecodec.settings import EFFORTS, METHODS


@settings(max_examples=int(os.environ.get("EXAMPLES", "300")))
@given(arrays(), st.data())
def test_any_method_keeps_any_bound(array, data):
    method = data.draw(st.sampled_from([each for each in METHODS if takes(each, array.dtype)]))
    how = {"method": method, "effort": data.draw(st.sampled_from(EFFORTS))}
    if data.draw(st.integers(0, 4)) == 0:
        assert_same_bits(sc.decompress(sc.compress(array, **how)), array)
        return
    relative, has_fill, has_range, write_once = (data.draw(st.booleans()) for _ in range(4))
    digits = data.draw(st.floats(-9, -0.1))
    bound = bounds_for(
        array, relative and method not in ("residual", "wavelet"), digits, has_fill, has_range
    )
    result = sc.decompress(sc.compress(array, write_once=write_once, **how, **bound))
    assert_within(result, array, method="residual" if write_once else method, **bound)
