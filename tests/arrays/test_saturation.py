"""A field that saturates never passes its limits, though nobody declared them."""

import numpy as np
import pytest
from cases import cover
from support import assert_same_bits, assert_within, land

import sciencecodec as sc
from sciencecodec.interface import EFFORTS

LIMITS = [(0, 1), (0.02, 1), (2, 100), (-1, 1), (-1.8, 31.7), (-100, -3), (271.35, 303.1)]
LIMITS += [(50, 9999), (-999, -800)]  # These end on usual sentinels.
KINDS = {
    "abs": lambda share, span: {"abs_error": share * span},
    "rel": lambda share, span: {"rel_error": share},
    "floored": lambda share, span: {"rel_error": share, "abs_floor": share * span / 3},
}
SHARES = [0.003, 0.007, 0.013, 0.03, 0.07]


def checked(values, bound, **how):
    """Check the bound, both limits and a second pass. Returns the chunk."""
    data = sc.compress(values, **bound, **how)
    result, limits = sc.decompress(data), (np.nanmin(values), np.nanmax(values))
    method = "residual" if how.get("write_once") else how.get("method")
    assert_within(result, values, valid_range=limits, method=method, **bound)
    if method != "residual":
        assert_same_bits(sc.decompress(sc.compress(result, **bound, **how)), result)
    return data


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("low", "high"), LIMITS)
def test_floats_stay_inside(dtype, kind, low, high):
    for seed, share in enumerate(SHARES):
        values = cover(low, high, dtype, seed=seed)
        checked(values, KINDS[kind](share, high - low), effort=EFFORTS[seed % 3])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("u1", 3, 100), ("i1", -100, 100), ("i2", -997, -3), ("u4", 11, 10**4), ("i8", -5, 10**12)],
)
def test_integers_stay_inside(dtype, kind, low, high):
    for share in SHARES:
        checked(cover(low, high, dtype), KINDS[kind](share, high - low))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("method", ["auto", "wavelet"])
@pytest.mark.parametrize(("low", "high"), LIMITS)
def test_the_wavelet_stays_inside(dtype, method, low, high):
    values = cover(low, high, dtype, (2, 120, 160), noise=0)
    chunks = [checked(values, {"abs_error": each * (high - low)}, method=method) for each in SHARES]
    assert "wavelet" in {sc.inspect(data).method for data in chunks}


@pytest.mark.parametrize(
    "how",
    [{"method": "ei"}, {"method": "byteplanes"}, {"method": "residual"}, {"write_once": True}],
    ids=str,
)
@pytest.mark.parametrize(("low", "high"), LIMITS[1:5])
def test_other_methods_stay_inside(how, low, high):
    for share in SHARES[::2]:
        checked(cover(low, high), {"abs_error": share * (high - low)}, **how)


@pytest.mark.parametrize("missing", [np.nan, np.inf, -999, 1e20])
def test_missing_cells_do_not_hide_a_limit(missing):
    values = np.where(land((3, 60, 80)), np.float32(missing), sea := cover(0.02, 0.97))
    result = sc.decompress(sc.compress(values, abs_error=0.03))[values == sea]
    assert_within(result, sea[values == sea], 0.03, valid_range=(sea.min(), sea.max()))


@pytest.mark.parametrize("scale", [1, 100, -1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_share_that_seldom_nears_its_full_scale_never_passes_it(scale, kind):
    values = cover(0.1, 0.8) * scale
    values[1, 2, 3:6] = np.array([0.99, 0.999, 1]) * scale
    for share in SHARES:
        result = sc.decompress(sc.compress(values, **KINDS[kind](share, abs(scale))))
        assert abs(result).max() <= abs(scale)


@pytest.mark.parametrize(
    ("bound", "growth"),
    [
        ({"abs_error": 0.03}, 1.15),
        ({"range_error": 0.03}, 1.15),
        ({"rel_error": 0.03}, 1.15),
        ({"abs_error": 0.03, "method": "byteplanes"}, 1.15),
        ({"abs_error": 0.03, "method": "ei"}, 2),  # The limit needs a few more bit planes.
    ],
    ids=str,
)
def test_a_limit_costs_little(bound, growth):
    for high in np.linspace(0.9, 0.96, 7):
        values = cover(0, high)
        unsaturated = values.copy()
        unsaturated[0, 0, 0] = high + 1e-3
        sizes = [len(sc.compress(each, **bound)) for each in (values, unsaturated)]
        assert sizes[0] < growth * sizes[1]
