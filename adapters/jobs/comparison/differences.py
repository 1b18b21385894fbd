"""Find how a copy's metadata differs from its source's, and which differences change a meaning."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import h5py
import netCDF4
import numpy as np

from sciencecodec.interface import count_unrounded

from ...datasets import conventions
from ...datasets.forms import Attributed, are_same, form_of, known_form, type_signature
from ...datasets.model import Group, Tree, Variable, variables_of
from ...datasets.quantization import (
    container_of,
    declared_bits,
    declared_rounding,
    is_our_container,
    quantization_attributes,
)
from ...datasets.selection import LEFT_OUT
from ...datasets.units import SAME, conversion, units_of

# In lower case and with letters alone, so as to cover the spellings of HDF-EOS and others.
_DECIDING = re.compile(
    r"scal(e|ing)(factor)?|(add)?offset|slope|intercept|gain|unsigned|units?|calendar"
    r"|valid(range|min|max)"
)


def differing_attributes(first: Attributed, second: Attributed) -> list[str]:
    """Return the names of the attributes that differ, other than those that we write ourselves."""
    names = (n for n in first.attrs | second.attrs if n != LEFT_OUT)
    return [name for name in names if not _is_same(first, second, name)]


def _has_type(node: Attributed, name: str) -> bool:
    """Whether an attribute has a type to compare. One that came from JSON alone has none."""
    return bool(known_form(node, name)) or isinstance(node.attrs[name], np.ndarray | np.generic)


def _is_same(first: Attributed, second: Attributed, name: str) -> bool:
    if name not in first.attrs.keys() & second.attrs.keys():
        return False
    if _has_type(first, name) and _has_type(second, name):
        return are_same(form_of(first, name), form_of(second, name))
    return conventions.same_attributes(first.attrs, second.attrs, [name])


def _named(dim: str) -> str:
    """Return a dimension's name, or "" for a made-up one.

    Their numbers change with what else a file holds.
    """
    return re.sub(r"^phony_dim_[0-9]+$", "", dim)


def _axes_of(variable: Variable) -> Any:
    return list(map(_named, variable.dims)), variable.borrowed


def _dims_of(group: Group) -> dict[str, int]:
    return {dim: size for dim, size in group.dims.items() if _named(dim)}


def differences(original: Variable, copy: Variable) -> list[str]:
    """Return the names of all that differs in a variable's metadata, for the report."""
    dtypes = original.stored_dtype, copy.stored_dtype
    is_same = type_signature(dtypes[0]) == type_signature(dtypes[1])
    names = ["dimensions"] * (_axes_of(original) != _axes_of(copy))
    names += ["dtype"] * (not is_same)
    names += ["(its fill value)"] * _declare_other_fills(original, copy)
    names += differing_attributes(original, copy)
    names = [name for name in names if name not in _renewed_attributes(original, copy)]
    return list(dict.fromkeys([*names, *original.unjoined]))


def _renewed_attributes(original: Variable, copy: Variable) -> set[str]:
    """Return the attributes that follow from our own rounding or joining."""
    renewed = set()
    if "actual_range" in copy.attrs and (original.is_joined or copy.error):
        renewed.add("actual_range")
    if copy.error.keep_bits is not None:
        renewed |= quantization_attributes(copy.attrs).keys() - original.attrs.keys()
    if original.error.keep_bits is not None and original.error != copy.error:
        renewed |= quantization_attributes(original.attrs).keys()
    return renewed


def is_needless(original: Variable, copy: Tree) -> bool:
    """Whether a variable is a quantization container of ours that nothing in the copy names."""
    named = (container_of(each, [original.path]) for each in variables_of(copy))
    return is_our_container(original.attrs) and not any(named)


def excess_bits(original: Variable, copy: Variable, values: Any) -> str | None:
    """Return the problem, if a copy's values have more bits than its metadata says."""
    if (bits := declared_bits(copy)) is None:
        return None
    both = replace(copy, sentinels=(*copy.sentinels, *original.sentinels))
    count = count_unrounded(values, declared_rounding(both, bits))
    return f"has {count} values with more than the {bits} bits that it declares" if count else None


def _declare_other_fills(original: Variable, copy: Variable) -> bool:
    """Whether two HDF5 datasets differ in a fill value that no attribute shows."""
    fills = []
    for each in original, copy:
        if not (each.storage and each.storage.name) or each.dtype.kind not in "iuf":
            return False
        usual = (0, netCDF4.default_fillvals.get(each.dtype.str[1:]), conventions.exact_fill(each))
        fill = each.storage.fill
        is_shown = fill is None or any(repr(float(fill)) == repr(float(n or 0)) for n in usual)
        fills.append(None if is_shown else repr(np.asarray(fill).item()))
    return fills[0] != fills[1]


def changed_meanings(original: Variable, copy: Variable) -> Iterator[str]:
    """Yield a problem for each difference that changes what the values mean."""
    members = [h5py.check_enum_dtype(each.stored_dtype) for each in (original, copy)]
    if all(members) and members[0] != members[1]:
        yield "the members of its enumeration have changed"
    yield from _changed_attributes(original, copy)


def _changed_attributes(original: Attributed, copy: Attributed) -> Iterator[str]:
    for name in differing_attributes(original, copy):
        decides = _DECIDING.fullmatch(re.sub("[^a-z]", "", name.lower()))
        if (decides or conventions.names_fill(name)) and not _means_the_same(original, copy, name):
            fate = "is lost" if name not in copy.attrs else "has changed"
            yield f"its {name} {fate if name in original.attrs else 'was added'}"


def _means_the_same(original: Attributed, copy: Attributed, name: str) -> bool:
    """Whether an attribute that differs still means the same.

    It allows for what xarray does: it respells times, and marks NaN as missing.
    """
    old, new = original.attrs.get(name), copy.attrs.get(name)
    is_same_text = isinstance(old, str) and isinstance(new, str) and old == new
    if not (isinstance(original, Variable) and isinstance(copy, Variable)):
        return is_same_text
    units = units_of(original), units_of(copy)
    is_inherited = name not in original.attrs.keys() & copy.attrs.keys() and bool(units[0].text)
    if name in ("units", "calendar") and (units[0].counts_from_a_date or is_inherited):
        return conversion(*units) == SAME
    if name == "_FillValue" and old is None:
        return bool(np.isnan(conventions.numbers_in(copy, name) or [0]).all())
    return is_same_text


def group_differences(source: Tree, copy: Tree) -> list[str]:
    """Return all that differs in the groups' own metadata, each as "/group:name"."""
    copies, found = {group.path: group for group in copy}, []
    for group in source:
        other = copies.get(group.path)
        names = differing_attributes(group, other) if other else ["(the group)"]
        names += ["(its dimensions)"] * bool(other and _dims_of(group) != _dims_of(other))
        names += _differing_types(group, other) if other else []
        found += [f"/{group.path}:{name}" for name in dict.fromkeys([*names, *group.unjoined])]
    if source[0].user_block != copy[0].user_block:
        found.append("/:(the user block)")
    return found


def _differing_types(group: Group, other: Group) -> list[str]:
    copies, names = {each.path: each for each in other.types}, []
    for named in group.types:
        copy = copies.get(named.path)
        is_same = copy and type_signature(named.type.dtype) == type_signature(copy.type.dtype)
        if not (copy and is_same) or differing_attributes(named, copy):
            names.append(f"(the type {posixpath.basename(named.path)})")
    return names


def group_problems(source: Tree, copy: Tree) -> Iterator[tuple[str, str]]:
    """Yield a path and a problem for each changed link, and each changed meaning of a group.

    Some formats keep packing and fills in groups.
    """
    copies = {group.path: group for group in copy}
    pairs = [(group, copies.get(group.path, Group(group.path))) for group in source]
    for group, other in pairs:
        for name, link in group.links.items():
            if other.links.get(name) != link:
                fate = "leads elsewhere" if name in other.links else "is missing"
                yield posixpath.join(group.path, name), f"this link {fate}"
    for group, other in pairs:
        for problem in _changed_attributes(group, other):
            yield f"{group.path}/", problem
