"""Read and write the metadata that says how a variable was quantized.

There are two conventions: CF's section 8.4, and netCDF-C's. In CF's, the variable's attributes name
a container, a scalar variable whose own attributes give the algorithm.
"""

import itertools
import posixpath
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

import sciencecodec
from sciencecodec import Settings

from . import conventions
from .forms import Attributed
from .model import Tree, Variable, lineage, variables_of

QUANTIZATION, NSB = "quantization", "quantization_nsb"
_NETCDF_BITS = "_QuantizeBitRoundNumberOfSignificantBits"
_PARAMETERS = (NSB, "quantization_nsd")
_OF_NETCDF = (
    _NETCDF_BITS,
    "_QuantizeBitGroomNumberOfSignificantDigits",
    "_QuantizeGranularBitRoundNumberOfSignificantDigits",
)
_NAMING_EXACT = ("coordinates", "formula_terms", "cell_measures", "bounds", "climatology")
_CONTAINER = "quantization_info"
_OURS = "sciencecodec version "


def quantization_attributes(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that declare a quantization.

    `quantization` by itself may mean anything, and does not count.
    """
    is_cf = any(name in attrs for name in _PARAMETERS)
    names = (*((QUANTIZATION, *_PARAMETERS) if is_cf else ()), *_OF_NETCDF)
    return {name: attrs[name] for name in names if name in attrs}


def without_quantization(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes without those that declare a quantization."""
    declared = quantization_attributes(attrs)
    return {name: value for name, value in attrs.items() if name not in declared}


def same_quantization(first: Variable, second: Variable) -> bool:
    """Whether two variables declare the same quantization, or both none."""
    names = quantization_attributes(first.attrs) | quantization_attributes(second.attrs)
    return conventions.same_attributes(first.attrs, second.attrs, names)


def declared_bits(variable: Variable) -> int | None:
    """Return how many bits of mantissa a variable of floats says that it has, if it does."""
    found = [n for name in (NSB, _NETCDF_BITS) for n in conventions.numbers_in(variable, name)]
    counts = [int(each) for each in found if np.isrealobj(each) and 0 <= each < np.inf]
    return min(counts) if counts and variable.dtype.kind == "f" and variable.is_numeric else None


def declared_rounding(variable: Variable, bits: int) -> Settings:
    """Return settings that round to `bits`, and keep the variable's fills and valid range."""
    unwritten = conventions.default_fills(variable.dtype)
    fills = [*conventions.fill_values(variable), *variable.sentinels, *unwritten]
    return Settings(keep_bits=bits, fill_value=fills, valid_range=conventions.valid_range(variable))


def is_our_container(attrs: dict[str, Any]) -> bool:
    """Whether these are the attributes of a container that sciencecodec wrote."""
    return "algorithm" in attrs and str(attrs.get("implementation")).startswith(_OURS)


def container_of(variable: Variable, paths: Collection[str]) -> str | None:
    """Return the path, among `paths`, of the container that a variable names."""
    if not isinstance(name := quantization_attributes(variable.attrs).get(QUANTIZATION), str):
        return None
    places = (posixpath.normpath(posixpath.join("/", at, name)) for at in lineage(variable.path))
    return next((place[1:] for place in places if place[1:] in paths), None)


def containers_in(tree: Tree) -> set[str]:
    """Return the paths of the containers that some variable names."""
    paths = {each.path for each in variables_of(tree)}
    return {path for each in variables_of(tree) if (path := container_of(each, paths))}


def may_not_be_quantized(tree: Tree) -> set[str]:
    """Return the names of the variables on which CF forbids quantization metadata."""
    names = {each.name for each in variables_of(tree) if conventions.is_index(each)}
    nodes: list[Attributed] = [*tree, *variables_of(tree)]
    for node, key in itertools.product(nodes, _NAMING_EXACT):
        names |= set(
            map(posixpath.basename, re.findall(r"[^\s:]++(?!\s*:)", str(node.attrs.get(key, ""))))
        )
    return names


def remove_variables(tree: Tree, paths: Collection[str]) -> None:
    """Remove the variables at these paths from the tree."""
    for group in tree:
        group.variables = [each for each in group.variables if each.path not in paths]


def declare_bits(tree: Tree, variable: Variable, bits: int, held: Tree) -> None:
    """Declare that a variable has so many bits of mantissa, with a container in its own group.

    `held` describes the store to which the tree is added, if there is one.
    """
    home = posixpath.dirname(variable.path)
    attrs = {"algorithm": "bitround", "implementation": _OURS + sciencecodec.__version__}
    groups = [*tree, *held]
    own = [group for group in groups if group.path == home]
    members = {each.name: each for group in own for each in group.variables}
    taken = {dim for group in groups for dim in group.dims} | {n for g in own for n in g.links}
    paths = [*(group.path for group in groups), *(each.path for g in own for each in g.types)]
    taken |= {posixpath.basename(path) for path in paths}
    # A container would hide one of that name in an outer group, or stand in for a lost one.
    named = {str(each.attrs.get(QUANTIZATION)) for each in variables_of(groups) if _is_alien(each)}
    for number in itertools.count(1):
        name = _CONTAINER if number == 1 else f"{_CONTAINER}_{number}"
        if found := members.get(name):
            if not found.dims and conventions.same_attributes(found.attrs, attrs, attrs):
                break
        elif name not in taken | named:
            path = posixpath.join(home, name)
            own[0].variables.append(Variable(path, (), np.zeros((), np.int32), attrs))
            break
    variable.attrs = variable.attrs | {QUANTIZATION: name, NSB: np.int32(bits)}


def _is_alien(variable: Variable) -> bool:
    """Whether a variable may have been quantized by another program than ours."""
    return QUANTIZATION in variable.attrs and variable.error.keep_bits is None


def keep_shared_quantization(trees: Sequence[Tree]) -> None:
    """Before a join, remove quantization metadata on which the sources disagree.

    Containers that are then unused go too.
    """
    sides = [{each.path: each for each in variables_of(tree)} for tree in trees]
    shared = set(sides[0]).intersection(*sides)
    containers = [containers_in(tree) for tree in trees]
    for path in shared:
        parts = [side[path] for side in sides]
        algorithms = {
            str(side[at].attrs.get("algorithm")) if (at := container_of(side[path], side)) else None
            for side in sides
        }
        if len(algorithms) > 1 or not all(same_quantization(parts[0], part) for part in parts):
            for part in parts:
                part.attrs = without_quantization(part.attrs)
    for tree, before in zip(trees, containers, strict=True):
        remove_variables(tree, before - containers_in(tree))
