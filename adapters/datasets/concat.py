"""Join several sources into one along a dimension, without reading their values yet."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import conventions
from .chunking import plan_chunks
from .conventions import DECODING_ATTRIBUTES
from .error_bound import ErrorBound
from .forms import Attributed, attribute_name, content_of, type_signature
from .model import Group, LazyArray, Region, Tree, Variable, converted, variables_of
from .notices import listed, warn
from .quantization import keep_shared_quantization
from .refusals import hint
from .regions import index_ranges, split_region, whole_region
from .roles import measurements
from .units import SAME, conversion, lend_time_units, rescaled, units_of

_VALID = conventions.VALID_ATTRIBUTES
# A join converts or renews these, so their differences lose nothing.
_SETTLED = (*DECODING_ATTRIBUTES, *_VALID, "units", "calendar", "actual_range")

Parts = dict[str, Variable]  # By the name of their source.


class _CoordinateEnds(NamedTuple):
    """The first and last values that one source gives to a joined coordinate."""

    source: str
    first: Any
    last: Any


def concatenate(trees: dict[str, Tree], dim: str) -> Tree:
    """Join trees in order along `dim`, or stack them if they lack it. They are by source name.

    Attributes come from the first source. A variable that is not joined must be the same in all.
    """
    keep_shared_quantization(list(trees.values()))
    (first_name, first), *_ = trees.items()
    found = {name: {each.path: each for each in variables_of(tree)} for name, tree in trees.items()}
    groups = {name: {group.path: group for group in tree} for name, tree in trees.items()}
    for name in trees:
        for kind, paths in (("variable", found), ("group", groups)):
            for path in sorted(paths[name].keys() ^ paths[first_name].keys()):
                raise ValueError(f"{kind} {path!r} is in only one of {first_name} and {name}")
        lend_time_units(trees[name])
    dims = {each for variable in variables_of(first) for each in variable.dims}
    if stacking := dim not in dims:
        for other in (each for each in dims if each.lower() == dim.lower()):
            warn(f"there is no dimension {dim!r}, so it is added (did you mean {other!r}?)")
    measured, joined = measurements(first) if stacking else set(), []
    for group in first:
        variables = []
        for variable in group.variables:
            parts = {name: found[name][variable.path] for name in trees}
            if stacking and (variable.path in measured or _varies(variable, parts, dim)):
                parts = {name: _with_new_axis(part, dim) for name, part in parts.items()}
            variables.append(replace(_join(parts, dim), unjoined=_differing(list(parts.values()))))
            _warn_if_out_of_order(variables[-1], parts, dim)
        alike, sizes = [each[group.path] for each in groups.values()], dict(group.dims)
        if dim in sizes:
            sizes[dim] = sum(each.dims.get(dim, 0) for each in alike)
        elif stacking and not group.path:
            sizes[dim] = len(trees)
        joined.append(replace(group, dims=sizes, variables=variables, unjoined=_differing(alike)))
    return joined


def warn_of_unjoined(tree: Tree) -> None:
    """Warn of the attributes in which joined sources differ, since only the first's are kept."""
    nodes: list[Group | Variable] = [*tree, *variables_of(tree)]
    if names := [attribute_name(node, name) for node in nodes for name in node.unjoined]:
        warn(f"the sources differ in the attributes {listed(names)}: only the first's are kept")


def _differing(nodes: Sequence[Attributed]) -> tuple[str, ...]:
    """Return the names of the attributes in which the nodes differ, and that a join loses."""
    names = dict.fromkeys(name for node in nodes for name in node.attrs)
    settled = _SETTLED if isinstance(nodes[0], Variable) else ()
    return tuple(
        name
        for name in names
        if name not in settled
        and not all(conventions.same_attributes(nodes[0].attrs, n.attrs, [name]) for n in nodes[1:])
    )


def _warn_if_out_of_order(joined: Variable, parts: Parts, dim: str) -> None:
    if joined.dims != (dim,) or joined.name != dim or joined.dtype.kind not in "iuf":
        return
    values, start = joined.read(), 0
    ends = []
    for name, part in parts.items():
        if size := part.shape[0]:
            ends.append(_CoordinateEnds(name, values[start], values[start + size - 1]))
        start += size
    has_steps = any(each.first != each.last for each in ends)
    descends = any(each.first > each.last for each in ends)
    if not has_steps and not units_of(joined).counts_from_a_date and dim.lower() != "time":
        descends = bool(ends) and ends[0].first > ends[-1].first
    for before, after in itertools.pairwise(ends):
        if after.first >= before.last if descends else after.first <= before.last:
            warn(
                f"the joined {dim!r} runs backwards or repeats, from {before.source} to "
                f"{after.source}"
            )
            return


def _varies(variable: Variable, parts: Parts, dim: str) -> bool:
    """Whether a variable that is no measurement must be stacked too."""
    if conventions.is_index(variable):
        return False
    return variable.name == dim or not all(are_equal(variable, part) for part in parts.values())


def are_equal(first: Variable, second: Variable) -> bool:
    """Read two variables, and return whether they hold the same values with the same meaning."""
    if first is second:
        return True
    if (first.dims, first.shape) != (second.dims, second.shape):
        return False
    if conversion(units_of(first), units_of(second)) != SAME:
        return False
    if not conventions.same_attributes(first.attrs, second.attrs, (*DECODING_ATTRIBUTES, *_VALID)):
        return False
    regions = split_region(whole_region(first.shape), plan_chunks(first).blocks)
    pairs = ((first.read(region), second.read(region)) for region in regions)
    if first.is_numeric and second.is_numeric:
        return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
    return all(content_of(own) == content_of(other) for own, other in pairs)


def _join(parts: Parts, dim: str) -> Variable:
    """Return the parts as one variable, in one packing, one unit and one valid range."""
    (first_name, first), *_ = parts.items()
    if dim not in first.dims:
        for name, part in parts.items():
            if not are_equal(first, part):
                raise ValueError(
                    f"variable {first.path!r} has no dimension {dim!r}{hint(dim, first.dims)} "
                    f"and differs between {first_name} and {name}, so joining them would lose "
                    "values"
                )
        return first
    axis = first.dims.index(dim)
    for name, part in parts.items():
        others = [each.shape[:axis] + each.shape[axis + 1 :] for each in (first, part)]
        if part.dims != first.dims or others[0] != others[1] or part.dims.count(dim) > 1:
            raise ValueError(
                f"variable {first.path!r} is {dict(zip(first.dims, first.shape, strict=True))} in "
                f"{first_name}, but {dict(zip(part.dims, part.shape, strict=True))} in {name}"
            )
        if _kind_of(part) != _kind_of(first):
            raise ValueError(f"variable {first.path!r} has other types in {first_name} and {name}")
    alike = list(_in_one_valid_range(_in_first_units(_in_one_packing(parts))).values())
    error = ErrorBound.join([part.error for part in alike])
    data = _Joined([part.data for part in alike], axis)
    joined = replace(alike[0], data=data, error=error, origin=None, is_joined=len(alike) > 1)
    if (storage := joined.storage) and storage.maxshape:
        # A fixed length is now that of the whole.
        limits = (1,) * (len(joined.dims) - len(storage.maxshape)) + storage.maxshape
        pairs = zip(limits, joined.shape, strict=True)
        joined.storage = storage._replace(maxshape=tuple(n and max(n, size) for n, size in pairs))
    return joined


def _kind_of(variable: Variable) -> Any:
    """Return what parts must share: any numbers join, and any text, but not two enums."""
    dtype = variable.stored_dtype
    if dtype.kind in "SUT" or (dtype.kind in "biufc" and not dtype.metadata):
        return {"S": "bytes", "U": "string", "T": "string"}.get(dtype.kind, "numbers")
    return type_signature(dtype)


def _in_one_packing(parts: Parts) -> Parts:
    """Unpack the parts to floats if their packing, dtypes or fill values differ.

    No integer type could then hold every value.
    """
    first, *others = parts.values()
    if not first.is_numeric or all(
        part.dtype == first.dtype and _marks_alike(first, part) for part in others
    ):
        return parts
    dtype = np.result_type(*map(conventions.unpacked_dtype, parts.values()))
    return {name: _unpacked(part, dtype) for name, part in parts.items()}


def _marks_alike(first: Variable, second: Variable) -> bool:
    """Whether two variables have the same packing, sign and fill values."""
    fills = [{"": conventions.fill_values(each)} for each in (first, second)]
    is_alike = conventions.same_attributes(first.attrs, second.attrs, DECODING_ATTRIBUTES)
    return is_alike and conventions.same_attributes(fills[0], fills[1], [""])


def _unpacked(part: Variable, dtype: np.dtype[Any]) -> Variable:
    attrs = {"_FillValue": dtype.type(np.nan)} | conventions.unpacked_attributes(part, dtype)
    data = converted(part.data, partial(_unpack_exactly, part.described()), dtype)
    return replace(
        part, data=data, attrs=attrs, sentinels=(), storage=None, error=part.error.off_grid()
    )


def _unpack_exactly(part: Variable, values: Any) -> Any:
    physical = conventions.unpack(part, values, conventions.unpacked_dtype(part))
    if (
        values.dtype.kind in "iu"
        and (np.abs(values.astype(float))[physical == physical] >= 2.0**53).any()
    ):
        raise ValueError("it has integers too large to join as floats")
    return physical


def _in_one_valid_range(parts: Parts) -> Parts:
    """Give the parts one valid range that holds each one's own.

    Reading a value that this makes valid is an error.
    """
    ranges = [conventions.valid_range(part) or (None, None) for part in parts.values()]
    if all(ends == ranges[0] for ends in ranges):
        return parts
    lows, highs = zip(*ranges, strict=True)
    low, high = None if None in lows else min(lows), None if None in highs else max(highs)
    widened = {}
    for (name, part), ends in zip(parts.items(), ranges, strict=True):
        attrs = {key: value for key, value in part.attrs.items() if key not in _VALID}
        kept = zip(_VALID[1:], (low, high), strict=True)
        attrs |= {key: part.dtype.type(end) for key, end in kept if end is not None}
        check = partial(_still_invalid, part.described(), name, ends, (low, high))
        widened[name] = replace(part, attrs=attrs, data=converted(part.data, check, part.dtype))
    return widened


def _still_invalid(part: Variable, source: str, own: Any, wide: Any, values: Any) -> Any:
    changed = conventions.is_within(values, wide) & ~conventions.is_within(values, own)
    if (changed & ~conventions.is_missing(part, values)).any():
        raise ValueError(f"{source} has invalid values that another source's valid range allows")
    return values


def _in_first_units(parts: Parts) -> Parts:
    """Convert the parts to the units of the first.

    Files often count time from their own first day.
    """
    (first_name, first), *_ = parts.items()
    wanted, factors = units_of(first), {}
    for name, part in parts.items():
        if (found := conversion(units_of(part), wanted)) is None:
            raise ValueError(
                f"variable {first.path!r} has the units {wanted} in {first_name}, but "
                f"{units_of(part)} in {name}, and one cannot be turned into the other"
            )
        factors[name] = found
    if all(found == SAME for found in factors.values()):
        return parts
    result = {}
    for name, part in parts.items():
        floats = _unpacked(part, np.dtype(float))
        if not conventions.fill_values(first):
            del floats.attrs["_FillValue"]
        for key in floats.attrs.keys() & set(_VALID):
            floats.attrs[key] = _in_units(*factors[name], np.asarray(floats.attrs[key], float))[()]
        data = converted(floats.data, partial(_in_units, *factors[name]), floats.dtype)
        is_rescaled = floats.error and factors[name] != SAME
        result[name] = replace(
            floats, data=data, error=floats.error.unknown() if is_rescaled else floats.error
        )
    return result


def _in_units(scale: Fraction, shift: Fraction, values: Any) -> Any:
    return np.asarray(rescaled(values, scale, shift), float)


def _with_new_axis(part: Variable, dim: str) -> Variable:
    return replace(
        part,
        dims=(dim, *part.dims),
        data=LazyArray((1, *part.shape), part.dtype, partial(_read_stacked, part.data)),
        source_chunks=(1, *part.source_chunks) if part.source_chunks else None,
        borrowed={axis + 1: home for axis, home in part.borrowed.items()},
    )


def _read_stacked(data: Any, region: Region) -> Any:
    return np.asarray(data[region[1:]], data.dtype)[None][region[0]]


class _Joined:
    """Lazy arrays, concatenated along an axis. A read touches only the parts that it needs."""

    def __init__(self, parts: list[Any], axis: int) -> None:
        self._parts, self._axis = parts, axis
        self._starts = [0, *itertools.accumulate(part.shape[axis] for part in parts)]
        self.shape = (*parts[0].shape[:axis], self._starts[-1], *parts[0].shape[axis + 1 :])
        dtypes = [part.dtype for part in parts]
        self.dtype = dtypes[0] if dtypes[0].kind in "OV" else np.result_type(*dtypes)

    def __getitem__(self, region: Any) -> Any:
        spans = index_ranges(region, self.shape)
        result = np.empty([len(span) for span in spans], self.dtype)
        axis = self._axis
        wanted, before = spans[axis], (slice(None),) * axis
        for number in range(bisect.bisect(self._starts, wanted.start) - 1, len(self._parts)):
            start = self._starts[number]
            first, end = max(wanted.start, start), min(wanted.stop, self._starts[number + 1])
            if first >= wanted.stop:
                break
            own = (*region[:axis], slice(first - start, end - start), *region[axis + 1 :])
            target = (*before, slice(first - wanted.start, end - wanted.start))
            result[target] = self._parts[number][own]
        return result
