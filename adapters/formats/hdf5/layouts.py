"""Choose how an HDF5 file stores each variable: in chunks or whole, and under which filters.

An index of chunks takes 2 to 4 kB. So a small variable is compressed only if a trial shows that
this pays, and otherwise lies in its own header, which has a checksum.

NCO gives every variable of its output the filters of the first that has any. So a small variable
that it may meet before one of ours has no filter, not even a checksum.
"""

import zlib
from typing import Any, NamedTuple

import dask
import numpy as np

from sciencecodec.interface import round_array

from ...codecs.configuration import Configuration
from ...datasets.conventions import is_index
from ...datasets.model import Tree, Variable, homes_of, variables_of
from ...plan import Container, Plan

DEFLATE_LEVEL = 4

_SMALL = 60_000  # Bytes. A header holds up to 64 kB.
_HEADER_BYTES, _INDEX_BYTES, _INDEX_BYTES_PER_AXIS, _FILTER_BYTES = 400, 1600, 520, 350
_SHARE_FOR_CHECKSUMS = 0.05  # Of a file's size, what the indexes of small coordinates may take.
_SHARE_LEFT_PLAIN = 0.005  # Of a file's size, the most that a coordinate may take to stay plain.
_SHORTEST_GROWING_CHUNK = 1024  # Bytes.


class DatasetLayout(NamedTuple):
    """One dataset's chunks, greatest shape and filters. With no chunks, it is stored whole."""

    chunks: tuple[int, ...] | None = None
    maxshape: tuple[int | None, ...] = ()
    codec: Configuration | None = None  # Of our filter.
    deflates: bool = False
    has_checksum: bool = False
    is_compact: bool = False


def deflated(values: Any) -> bytes:
    """Return a chunk as HDF5's shuffle and deflate filters store it."""
    return zlib.compress(values.reshape(-1, 1).view(np.uint8).T.tobytes(), DEFLATE_LEVEL)


def container_for(tree: Tree, grows: bool = False) -> Container:
    """Return what an HDF5 file allows, and load the tree's small variables for a trial.

    If the file `grows`, the present size of a variable on an unlimited dimension does not count.
    """
    limits = _limits(tree)
    small = {
        each.path: each
        for each in variables_of(tree)
        if each.nbytes <= _SMALL
        and _is_filterable(each)
        and not (grows and None in limits[each.path])
    }
    _load(list(small.values()))

    def stays_plain(variable: Variable, codec: Configuration | None, portable: bool) -> bool:
        if variable.path in small:
            return not _pays(variable, codec, portable, limits[variable.path])
        return not _is_filterable(variable)

    return Container(stays_plain, _holds_numbers)


def _limits(tree: Tree) -> dict[str, tuple[int | None, ...]]:
    groups = {group.path: group for group in tree}
    return {each.path: _maxshape(each, groups, tree[0].is_plain) for each in variables_of(tree)}


def layouts_of(plan: Plan) -> dict[str, DatasetLayout]:
    """Return each variable's layout by path."""
    variables, limits = variables_of(plan.tree), _limits(plan.tree)
    plain = {path for path, each in plan.variables.items() if each.is_plain or not plan.compresses}
    plain |= {each.path for each in variables if not _is_filterable(each)}
    indexes = [each for each in variables if is_index(each) and each.path in plain]
    size = sum(each.nbytes + _HEADER_BYTES for each in variables)
    checked = sum(map(_index_bytes, indexes)) <= _SHARE_FOR_CHECKSUMS * size
    early, most = _met_before_ours(variables, plan), min(_SMALL, _SHARE_LEFT_PLAIN * size)
    plain |= {each.path for each in variables if is_index(each) and each.nbytes <= most} & early
    return {
        each.path: _layout(each, plan, limits[each.path], each.path in plain, checked, early)
        for each in variables
    }


def _met_before_ours(variables: list[Variable], plan: Plan) -> set[str]:
    """Return the others that precede a variable under our filter, by name or in the file."""
    paths, early = [each.path for each in variables], set[str]()
    ours = {path for path, each in plan.variables.items() if each.coding and not each.is_plain}
    for order in () if plan.portable else (paths, sorted(paths)):
        last = max((place for place, path in enumerate(order) if path in ours), default=0)
        early |= set(order[:last]) - ours
    return early


def _maxshape(variable: Variable, groups: dict[str, Any], is_plain: bool) -> tuple[int | None, ...]:
    held = variable.storage and variable.storage.maxshape
    if is_plain and held and len(held) == len(variable.shape):
        pairs = zip(held, variable.shape, strict=True)
        return tuple(None if most is None else max(most, size) for most, size in pairs)
    axes = zip(homes_of(groups, variable), variable.dims, variable.shape, strict=True)
    return tuple(
        None if dim in home.unlimited or not (size or is_plain) else size
        for home, dim, size in axes
    )


def _is_filterable(variable: Variable) -> bool:
    """Whether filters can compress it: they see only the addresses of what has no fixed size."""
    return bool(variable.dims) and variable.dtype.kind not in "OUT" and not variable.dtype.hasobject


def _holds_numbers(variable: Variable) -> bool:
    """Whether its type is one of the integers and floats that our filter takes."""
    is_odd = variable.stored_type and variable.stored_type.encoded
    return variable.dtype.kind in "biuf" and variable.dtype.itemsize <= 8 and not is_odd


def _load(variables: list[Variable]) -> None:
    """Compute the lazy variables together, so that it happens only once."""
    lazy = [each for each in variables if dask.is_dask_collection(each.data)]
    for variable, values in zip(lazy, dask.compute(*(each.data for each in lazy)), strict=True):
        variable.data = values


def _index_bytes(variable: Variable) -> int:
    return _INDEX_BYTES + _INDEX_BYTES_PER_AXIS * len(variable.dims)


def _pays(
    variable: Variable,
    codec: Configuration | None,
    portable: bool,
    maxshape: tuple[int | None, ...],
) -> bool:
    """Whether compressing a small variable saves more than its filter and index take."""
    cost = _FILTER_BYTES + _index_bytes(variable) * (maxshape == variable.shape)
    if variable.nbytes <= cost:
        return False
    values = variable.read()
    if codec and not portable:
        return len(codec.encode(values)) + cost < variable.nbytes
    values = round_array(values, codec.settings) if codec else values
    return len(deflated(np.ascontiguousarray(values))) + cost < variable.nbytes


def _layout(
    variable: Variable,
    plan: Plan,
    maxshape: tuple[int | None, ...],
    is_plain: bool,
    checked: bool,
    early: set[str],
) -> DatasetLayout:
    has_checksum = plan.compresses and _is_filterable(variable)
    has_checksum = has_checksum and not (is_plain and variable.path in early)
    is_checked_index = has_checksum and checked and is_index(variable) and variable.nbytes
    if is_plain and maxshape == variable.shape and not is_checked_index:
        # A string's address takes twice as many bytes in the file as here.
        is_small = 0 < variable.nbytes * (1 + variable.dtype.hasobject) <= _SMALL
        return DatasetLayout(None, maxshape, is_compact=plan.compresses and is_small)
    planned = plan.variables[variable.path]
    chunks, coding = planned.chunking.chunks, planned.coding
    if len(chunks) == 1 and maxshape == (None,) and not coding:
        chunks = (max(chunks[0], _SHORTEST_GROWING_CHUNK // variable.dtype.itemsize),)
    # Only an unlimited dimension may be shorter than a chunk.
    chunks = tuple(min(size, most or size) for size, most in zip(chunks, maxshape, strict=True))
    if coding and not plan.portable:
        return DatasetLayout(chunks, maxshape, coding.codec)
    return DatasetLayout(chunks, maxshape, deflates=not is_plain, has_checksum=has_checksum)
