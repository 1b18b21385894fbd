"""Appends and regions: fit variables to the arrays that a store already has."""

import itertools
import posixpath
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from xarray.conventions import encode_cf_variable
from zarr.abc.store import Store

from ..datasets.chunking import blocks_for
from ..datasets.model import Variable
from ..datasets.regions import split_region
from ..zarr_store.reader import codec_settings, is_stored, object_key, read_variable
from . import packing, stored_form
from .stored_form import Datasets


class Existing(NamedTuple):
    stored: Variable
    dataset: xr.Dataset  # Its group, as xarray reads it.


def existing_arrays(
    store: Store, group: str, datasets: Datasets, mode: str, append_dim: Hashable | None
) -> tuple[dict[str, Existing], int | None]:
    """The arrays that will be written into, by path, and the store's format if it has one."""
    if mode in ("w", "w-") and not group:
        return {}, None
    try:
        root = zarr.open_group(store.with_read_only(True), mode="r", use_consolidated=False)
    except FileNotFoundError:
        return {}, None
    found = {}
    for path, dataset in datasets.items() if mode not in ("w", "w-") else ():
        at = posixpath.join(group, path).strip("/")
        node = root.get(at) if at else root
        if isinstance(node, zarr.Group):
            opened = xr.open_zarr(root.store, group=at or None, consolidated=False, chunks=None)
            if append_dim is not None:
                _check_append(dataset, opened, append_dim)
            for name, array in node.arrays():
                if name in dataset.variables:
                    stored = read_variable(posixpath.join(path, name), array)
                    found[stored.path] = Existing(stored, opened)
    return found, root.metadata.zarr_format


def _check_append(new: xr.Dataset, stored: xr.Dataset, append_dim: Hashable) -> None:
    """xarray would leave the store unreadable, or put the values under the wrong coordinates."""
    growing = [
        {name for name, variable in each.variables.items() if append_dim in variable.dims}
        for each in (new, stored)
    ]
    if append_dim in stored.dims and (odd := sorted(map(repr, growing[0] ^ growing[1]))):
        raise ValueError(
            f"every variable along {append_dim!r} has to grow, but only one of the store and the "
            f"new data has {', '.join(odd)}"
        )
    for dim in (new.indexes.keys() & stored.indexes.keys()) - growing[0]:
        if not _same_places(new[dim].values, stored[dim].values):
            raise ValueError(f"the new data's coordinate {dim!r} is not the one in the store")


def _same_places(first: Any, second: Any) -> bool:
    """Files of one grid can differ in the last digits of their coordinates."""
    if first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f":
        span = np.ptp(second) if second.size else 0
        return bool(np.allclose(first, second, 2e-7, 1e-6 * np.nan_to_num(span), equal_nan=True))
    return bool(np.array_equal(first, second))


def fit_to_store(
    datasets: Datasets,
    existing: dict[str, Existing],
    append_dim: Hashable | None,
    region: Any,
    mode: str,
    deferred: bool,
) -> dict[str, tuple[Any, ...]]:
    """Check that the store can hold the values. Returns blocks that suit its objects."""
    variables = stored_form.variables_by_path(datasets)
    for path, (stored, opened) in existing.items():
        variable, theirs = variables[path], opened.variables[stored.name].encoding
        if stored_form.is_plain_numbers(variable):
            packing.adopt_packing(path, variable, theirs)
        elif not _times_fit(variable, theirs):
            raise ValueError(
                f"the new times in {path!r} cannot be written in the store's units, "
                f"{theirs['units']!r}: give finer units in its encoding when the store is created"
            )
    for path in packing.misfits({path: variables[path] for path in existing}):
        raise ValueError(
            f"the new values of {path!r} do not fit the dtype and packing that it has in the store "
            f"({existing[path].stored.dtype}), so writing them would change them"
        )

    blocks = {}
    for path, (stored, opened) in existing.items():
        variable = variables[path]
        if set(variable.dims) == set(stored.dims):
            dataset = datasets[posixpath.dirname(path)]
            sizes = dict(zip(stored.dims, stored.data.shards or stored.data.chunks, strict=True))
            unit = tuple(sizes[str(dim)] for dim in variable.dims)
            shape = blocks_for(stored_form.unencoded(path, variable), unit)
            starts = [_start(dim, dataset, opened, append_dim, region) for dim in variable.dims]
            blocks[path] = tuple(map(_cuts, starts, variable.shape, unit, shape))
            # In mode "a-", xarray leaves alone the variables that do not grow.
            if is_write_once(stored) and (mode != "a-" or append_dim in variable.dims):
                spans = zip(variable.dims, starts, variable.shape, strict=True)
                refuse_rewrite(
                    stored, {dim: slice(at, at + size) for dim, at, size in spans}, deferred
                )
    return blocks


def is_write_once(stored: Variable) -> bool:
    settings = codec_settings(stored.data)
    return settings is not None and settings.needs_write_once


def refuse_rewrite(stored: Variable, spans: Mapping[Any, slice], deferred: bool = False) -> None:
    """No object that `spans` touch may be stored already, or be shared by a write that waits."""
    unit = stored.data.shards or stored.data.chunks
    touched = [spans[dim] for dim in stored.dims]
    if any(span.start >= span.stop for span in touched):
        return
    if deferred and any(
        span.start % part or (span.stop % part and span.stop != size)
        for span, part, size in zip(touched, unit, stored.shape, strict=True)
    ):
        raise ValueError(
            f"{stored.path!r} is write_once, so with compute=False a write must cover whole "
            f"chunks, which have the shape {unit}"
        )
    whole = tuple(slice(s.start // n * n, s.stop) for s, n in zip(touched, unit, strict=True))
    for part in split_region(whole, unit):
        if is_stored(stored.data, part):
            raise ValueError(
                f"{stored.path!r} is write_once, and its chunk {object_key(stored.data, part)} is "
                f"stored already: write only new chunks, which have the shape {unit}"
            )


def _times_fit(variable: xr.Variable, encoding: dict[Any, Any]) -> bool:
    """xarray switches to finer units where it must, and the store would misread those."""
    if "units" not in encoding or "dtype" not in encoding or variable.chunks:
        return True
    keys = {key: encoding[key] for key in packing.CF_KEYS if key in encoding}
    with warnings.catch_warnings(action="ignore"):
        encoded = encode_cf_variable(xr.Variable(variable.dims, variable.values, encoding=keys))
    same_unit = str(encoded.attrs.get("units")).split()[0] == encoding["units"].split()[0]
    return bool(same_unit or np.dtype(encoding["dtype"]).kind == "f")


def _start(
    dim: Hashable, new: xr.Dataset, stored: xr.Dataset, append_dim: Hashable | None, region: Any
) -> int:
    """Where the new values begin along a dimension of the store."""
    if dim == append_dim:
        return stored.sizes[dim]
    span = region.get(dim) if isinstance(region, Mapping) else region
    if isinstance(span, slice):
        return span.indices(stored.sizes[dim])[0]
    if span == "auto" and dim in stored.indexes and dim in new.indexes and new.sizes[dim]:
        return max(int(stored.indexes[dim].get_indexer(new.indexes[dim][:1])[0]), 0)
    return 0


def _cuts(start: int, length: int, unit: int, block: int) -> tuple[int, ...]:
    """Block lengths whose inner edges lie between stored objects."""
    edges = [0, *range(block - start % unit, length, block), length]
    return tuple(end - begin for begin, end in itertools.pairwise(edges))
