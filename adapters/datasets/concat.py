"""Many sources as one, joined along a dimension without reading them."""

import bisect
import itertools
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import cftime
import numpy as np

from . import conventions
from .chunking import plan_chunks
from .model import Group, Tree, Variable, variables_of
from .records import record_of_joined, with_record
from .regions import split_region, whole_region

_MEANING: tuple[str, ...] = (
    "_Unsigned",
    *conventions.FILL_ATTRIBUTES,
    *conventions.PACKING_ATTRIBUTES,
)
_MEANING += conventions.VALID_ATTRIBUTES
_SAME_CALENDARS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}


def concatenate(trees: dict[str, Tree], dim: str) -> Tree:
    """`trees` are by source name, in order. A dimension that they lack is added, to stack them.

    Attributes come from the first source. A variable that is not joined must be the same in all.
    """
    (first_name, first), *_ = trees.items()
    found = {name: {each.path: each for each in variables_of(tree)} for name, tree in trees.items()}
    for name, by_path in found.items():
        for path in sorted(by_path.keys() ^ found[first_name].keys()):
            raise ValueError(f"variable {path!r} is in only one of {first_name} and {name}")
    for tree in trees.values():
        _lend_time_units(tree)
    stacking = not any(dim in variable.dims for variable in variables_of(first))
    measured = conventions.measurements(first)

    joined = []
    for group in first:
        variables = []
        for variable in group.variables:
            parts = {name: found[name][variable.path] for name in trees}
            if stacking and (variable.path in measured or _varies(variable, parts, dim)):
                parts = {name: _with_new_axis(part, dim) for name, part in parts.items()}
            variables.append(_join(parts, dim))
        dims = dict(group.dims)
        if dim in dims:
            dims[dim] = sum(_length(tree, group.path, dim) for tree in trees.values())
        elif stacking and not group.path:
            dims[dim] = len(trees)
        joined.append(Group(group.path, group.attrs, dims, group.unlimited, variables))
    return joined


def _length(tree: Tree, path: str, dim: str) -> int:
    return sum(group.dims.get(dim, 0) for group in tree if group.path == path)


def _lend_time_units(tree: Tree) -> None:
    """Cell bounds are in their coordinate's units, without saying so."""
    for group in tree:
        by_name = {variable.name: variable for variable in group.variables}
        for variable in group.variables:
            for link in ("bounds", "climatology"):
                if bounds := by_name.get(str(variable.attrs.get(link))):
                    bounds.inherited = {
                        k: v for k, v in variable.attrs.items() if k in ("units", "calendar")
                    }


def _varies(variable: Variable, parts: dict[str, Variable], dim: str) -> bool:
    if conventions.is_index(variable):
        return False
    return variable.name == dim or not all(_are_equal(variable, part) for part in parts.values())


def _are_equal(first: Variable, second: Variable) -> bool:
    if first is second:
        return True
    if (first.dims, first.shape) != (second.dims, second.shape) or _units(first) != _units(second):
        return False
    if not conventions.same_attributes(first.attrs, second.attrs, _MEANING):
        return False
    blocks = plan_chunks(first).blocks
    numeric = first.dtype.kind in "fc" and second.dtype.kind in "fc"
    return all(
        np.array_equal(first.data[region], second.data[region], equal_nan=numeric)
        for region in split_region(whole_region(first.shape), blocks)
    )


def _join(parts: dict[str, Variable], dim: str) -> Variable:
    (first_name, first), *_ = parts.items()
    if dim not in first.dims:
        for name, part in parts.items():
            if not _are_equal(first, part):
                raise ValueError(
                    f"variable {first.path!r} has no dimension {dim!r} and differs between "
                    f"{first_name} and {name}, so joining them would lose values"
                )
        return first
    axis = first.dims.index(dim)
    for name, part in parts.items():
        others = [each.shape[:axis] + each.shape[axis + 1 :] for each in (first, part)]
        if part.dims != first.dims or others[0] != others[1]:
            raise ValueError(
                f"variable {first.path!r} is {dict(zip(first.dims, first.shape, strict=True))} in "
                f"{first_name}, but {dict(zip(part.dims, part.shape, strict=True))} in {name}"
            )
    alike = _in_first_units(_in_one_packing(parts))
    attrs = with_record(alike[0].attrs, record_of_joined(alike))
    return replace(
        alike[0], data=_Joined([part.data for part in alike], axis), attrs=attrs, origin=None
    )


def _in_one_packing(parts: dict[str, Variable]) -> dict[str, Variable]:
    """Where the packing differs, no integer type could hold every value: unpack to floats."""
    first, *others = parts.values()
    if not first.is_numeric or all(
        part.dtype == first.dtype and conventions.same_attributes(first.attrs, part.attrs, _MEANING)
        for part in others
    ):
        return parts
    dtype = np.result_type(*map(conventions.unpacked_dtype, parts.values()))
    unpacked = {name: _unpacked(part, dtype) for name, part in parts.items()}
    first, *others = unpacked.values()
    valid = conventions.VALID_ATTRIBUTES
    if not all(conventions.same_attributes(first.attrs, part.attrs, valid) for part in others):
        first.attrs = {name: value for name, value in first.attrs.items() if name not in valid}
    return unpacked


def _unpacked(part: Variable, dtype: np.dtype[Any]) -> Variable:
    attrs = {"_FillValue": dtype.type(np.nan)} | conventions.unpacked_attributes(part, dtype)
    data = _Converted(part.data, partial(_unpack_exactly, part), dtype)
    return replace(part, data=data, attrs=attrs, sentinels=())


def _unpack_exactly(part: Variable, values: Any) -> Any:
    physical = conventions.unpack(part, values, conventions.unpacked_dtype(part))
    if (
        values.dtype.kind in "iu"
        and (np.abs(values.astype(float))[physical == physical] >= 2.0**53).any()
    ):
        raise ValueError(f"{part.path!r} has integers too large to join as floats")
    return physical


def _units(variable: Variable) -> tuple[str, str]:
    attrs = variable.inherited | variable.attrs
    calendar = str(attrs.get("calendar", "standard")).lower()
    return str(attrs.get("units", "")).strip(), _SAME_CALENDARS.get(calendar, calendar)


def _in_first_units(parts: dict[str, Variable]) -> list[Variable]:
    """Files often count time from their own first day."""
    (first_name, first), *_ = parts.items()
    if all(_units(part) == _units(first) for part in parts.values()):
        return list(parts.values())
    converted = []
    for name, part in parts.items():
        try:
            scale, shift = _time_conversion(_units(part), _units(first))
        except ValueError:
            raise ValueError(
                f"variable {first.path!r} has units and calendar {_units(first)} in {first_name}, "
                f"but {_units(part)} in {name}, and one cannot be turned into the other"
            ) from None
        floats = _unpacked(part, np.dtype(float))
        if not conventions.fill_values(first):
            del floats.attrs["_FillValue"]
        data = _Converted(floats.data, partial(_rescale, scale, shift), floats.dtype)
        converted.append(replace(floats, data=data))
    return converted


def _time_conversion(source: tuple[str, str], target: tuple[str, str]) -> tuple[Any, float]:
    if source[1] != target[1]:
        raise ValueError("the calendars differ")
    (start, after), (origin, next_one) = (
        cftime.num2date([0, 1], *each) for each in (source, target)
    )
    unit = next_one - origin
    return Fraction((after - start) // unit.resolution, unit // unit.resolution), (
        start - origin
    ) / unit


def _rescale(scale: Any, shift: float, values: Any) -> Any:
    return values * scale.numerator / scale.denominator + shift


def _with_new_axis(part: Variable, dim: str) -> Variable:
    chunks = (1, *part.source_chunks) if part.source_chunks else None
    return replace(part, dims=(dim, *part.dims), data=_Stacked(part.data), source_chunks=chunks)


class _Converted:
    def __init__(self, data: Any, convert: Callable[[Any], Any], dtype: np.dtype[Any]) -> None:
        self._data, self._convert, self.shape, self.dtype = data, convert, data.shape, dtype

    def __getitem__(self, region: Any) -> Any:
        return np.asarray(self._convert(np.asarray(self._data[region])), self.dtype)


class _Stacked:
    def __init__(self, data: Any) -> None:
        self._data, self.shape, self.dtype = data, (1, *data.shape), data.dtype

    def __getitem__(self, region: Any) -> Any:
        return np.asarray(self._data[region[1:]], self.dtype)[None][region[0]]


class _Joined:
    def __init__(self, parts: list[Any], axis: int) -> None:
        self._parts, self._axis = parts, axis
        self._starts = [0, *itertools.accumulate(part.shape[axis] for part in parts)]
        self.shape = (*parts[0].shape[:axis], self._starts[-1], *parts[0].shape[axis + 1 :])
        self.dtype = np.result_type(*(part.dtype for part in parts))

    def __getitem__(self, region: Any) -> Any:
        spans = [range(size)[span] for span, size in zip(region, self.shape, strict=True)]
        result = np.empty([len(span) for span in spans], self.dtype)
        wanted, before = spans[self._axis], (slice(None),) * self._axis
        for number in range(bisect.bisect(self._starts, wanted.start) - 1, len(self._parts)):
            start = self._starts[number]
            first, end = max(wanted.start, start), min(wanted.stop, self._starts[number + 1])
            if first >= wanted.stop:
                break
            own = (
                *region[: self._axis],
                slice(first - start, end - start),
                *region[self._axis + 1 :],
            )
            result[(*before, slice(first - wanted.start, end - wanted.start))] = self._parts[
                number
            ][own]
        return result
