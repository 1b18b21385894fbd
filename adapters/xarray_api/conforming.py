"""Bring new values into the units and the dtype of a stored array, or refuse them."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np

from ..datasets import conventions
from ..datasets.forms import is_text
from ..datasets.model import Variable, converted
from ..datasets.units import SAME, conversion, rescaled, units_of

_NOT_A_TIME = np.iinfo(np.int64).min
_SHARE_OF_A_STEP = 1e-3  # By which a float may miss a coordinate.


class _Rescaling(NamedTuple):
    """Turns a value `x` into `x * scale + shift`."""

    scale: Fraction
    shift: Fraction


def counts_time(variable: Variable) -> bool:
    """Whether a stored variable's numbers stand for dates or durations."""
    return units_of(variable).counts_from_a_date or "timedelta" in str(variable.attrs.get("dtype"))


def conform(new: Variable, stored: Variable, append_dim: str | None = None) -> Variable:
    """Return `new`, which xarray has encoded, as its array would hold it."""
    given, wanted = units_of(new), units_of(stored)
    has_units = bool(given.text and wanted.text)
    factors = conversion(given, wanted) if has_units else SAME
    if factors is None or (given.counts_from_a_date and not wanted.text):
        raise ValueError(
            f"the new values of {new.path!r} have the units {given}, and the store {wanted}: "
            "convert them, and give them the store's units"
        )
    rescaling = _Rescaling(*factors)
    if new.error and factors != SAME:
        new = replace(new, error=new.error.unknown())
    is_small = not new.dims or conventions.is_index(new)
    is_packed_alike = factors == SAME and not (is_small or counts_time(stored))
    if new.dtype.kind in "iuf" and stored.dtype.kind in "iuf" and not is_packed_alike:
        convert = partial(_in_stored_units, new.described(), stored.described(), rescaling)
    elif new.dtype != stored.dtype and not (is_text(new.dtype) and stored.dtype.kind in "OT"):
        convert = partial(_cast_exactly, stored.described())
    else:
        return new
    if isinstance(new.data, dask.array.Array) and not is_small:
        return replace(new, data=converted(new.data, convert, stored.dtype), origin=None)
    before = new.read()
    values = convert(before)
    if conventions.is_index(new) and values.dtype.kind == "f":
        _refuse_merged(new, stored, before, values, rescaling, append_dim in new.dims)
    meaning = (*conventions.FILL_ATTRIBUTES, *conventions.PACKING_ATTRIBUTES, "units", "calendar")
    attrs = {name: value for name, value in new.attrs.items() if name not in meaning}
    attrs |= {name: value for name, value in stored.attrs.items() if name in meaning}
    return replace(new, data=values, attrs=attrs, origin=None)


def _misfit(stored: Variable) -> ValueError:
    """Return the error for new values that a stored array cannot hold."""
    if counts_time(stored):
        return ValueError(
            f"the new times in {stored.path!r} cannot be written in the store's units, "
            f"{units_of(stored).text!r} as {stored.dtype}: give finer units in its encoding when "
            "the store is created"
        )
    return ValueError(
        f"the new values of {stored.path!r} do not fit the dtype and packing that it has in the "
        f"store ({stored.dtype}), so writing them would change them"
    )


def _cast_exactly(stored: Variable, values: Any) -> Any:
    """Return the values in the stored dtype, or raise if that changes any."""
    try:
        cast = values.astype(stored.dtype)
        back = cast.astype(values.dtype)
    except (TypeError, ValueError):
        raise _misfit(stored) from None
    if (
        is_text(values.dtype) != is_text(stored.dtype)
        or ((back != values) & (values == values)).any()
    ):
        raise _misfit(stored)
    return cast


def _with_packings(new: Variable, stored: Variable, units: _Rescaling) -> _Rescaling:
    """Return the rescaling that unpacks new values, converts their units, and packs them again."""
    scale, shift = units
    if own := conventions.packing_of(new):
        scale, shift = scale * Fraction(own.scale), shift + scale * Fraction(own.offset)
    if theirs := conventions.packing_of(stored):
        scale, shift = (
            scale / Fraction(theirs.scale),
            (shift - Fraction(theirs.offset)) / Fraction(theirs.scale),
        )
    return _Rescaling(scale, shift)


def _in_stored_units(new: Variable, stored: Variable, units: _Rescaling, values: Any) -> Any:
    """Return values in the stored units, packing, dtype and fill value, or raise if they misfit."""
    is_missing = conventions.is_missing(replace(new, sentinels=()), values)
    is_missing |= (values == _NOT_A_TIME) if values.dtype == np.int64 else False
    values = np.where(is_missing, 0, values)
    rescaling = _with_packings(new, stored, units)
    exact, stretch = rescaled(values, *rescaling), abs(float(rescaling.scale))
    fills = conventions.fill_values(stored)
    with np.errstate(all="ignore"):
        if stored.dtype.kind == "f":
            result, fills = exact.astype(stored.dtype), [*fills, np.nan]
            fits = np.isfinite(result) | ~np.isfinite(values)
        else:
            result, fills = (
                np.rint(exact).astype(stored.dtype),
                [*fills, *[_NOT_A_TIME] * (stored.dtype == np.int64)],
            )
            # A float stands for any time within its last places.
            slack = 2 * stretch * np.spacing(abs(values)) if values.dtype.kind == "f" else 0
            fits = abs(result - exact) <= np.minimum(slack, 0.25)
    if not (fits | is_missing).all() or (is_missing.any() and not fills):
        raise _misfit(stored)
    return (
        np.where(is_missing, stored.dtype.type(fills[0]), result)
        if is_missing.any()
        else np.asarray(result)
    )


def _refuse_merged(
    new: Variable, stored: Variable, before: Any, after: Any, units: _Rescaling, appends: bool
) -> None:
    """Raise if floats would make one coordinate of two, or move one by part of a step."""
    exact = rescaled(before, *_with_packings(new, stored, units))
    errors = np.nan_to_num(abs(after - exact))
    if not errors.any():
        return
    held = stored.read()
    # Unless it is appended, a value that the store has, to its own precision, is that very one.
    places = np.unique(np.concatenate([exact, held if appends else held[~np.isin(held, after)]]))
    gaps = np.diff(places[np.isfinite(places)])
    gaps = gaps if gaps.size else np.abs(places)
    is_merged = len(np.unique(after)) < len(np.unique(before))
    if is_merged or errors.max() > _SHARE_OF_A_STEP * gaps.min():
        raise _misfit(stored)
