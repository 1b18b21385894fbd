"""xarray objects as the variables that would be stored."""

import posixpath
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import dask
import numpy as np
import xarray as xr
from xarray import conventions as xarray_cf

from sciencecodec import Settings
from sciencecodec.portable import round_array

from ..datasets import conventions
from ..datasets.chunking import plan_chunks
from ..datasets.model import Group, Tree, Variable, as_blocks
from ..datasets.records import with_codec_bound
from ..zarr_store.reader import codec_settings

Data: TypeAlias = xr.Dataset | xr.DataArray | xr.DataTree
Datasets: TypeAlias = dict[str, xr.Dataset]  # By the group's path.
Parts: TypeAlias = Callable[[xr.Variable], Iterable[xr.Variable]]

_PACKING_KEYS = (
    "dtype",
    "_Unsigned",
    *conventions.PACKING_ATTRIBUTES,
    *conventions.FILL_ATTRIBUTES,
)
CF_KEYS = (*_PACKING_KEYS, "units", "calendar")
_UNNAMED = "__xarray_dataarray_variable__"


def datasets_of(data: Data) -> Datasets:
    """Shallow copies, whose attributes and encodings may be changed."""
    if isinstance(data, xr.DataTree):
        nodes = data.subtree_with_keys
        return {
            "" if node is data else path: node.to_dataset(inherit=node is data).copy()
            for path, node in nodes
        }
    if isinstance(data, xr.DataArray):
        usable = data.name is not None and data.name not in (*data.coords, *data.dims)
        dataset = data.to_dataset(name=data.name if usable else _UNNAMED).copy()
        if not usable and data.name is not None:
            dataset.attrs["__xarray_dataarray_name__"] = data.name
        return {"": dataset}
    if isinstance(data, xr.Dataset):
        return {"": data.copy()}
    raise TypeError(f"expected a Dataset, DataArray or DataTree, not {type(data).__name__}")


def variables_by_path(datasets: Datasets) -> dict[str, xr.Variable]:
    return {
        posixpath.join(path, str(name)): variable
        for path, dataset in datasets.items()
        for name, variable in dataset.variables.items()
    }


def is_plain_numbers(variable: xr.Variable) -> bool:
    """Whether it is a candidate for streaming: times and indexes are xarray's to handle."""
    numeric = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biufc"
    return numeric and bool(variable.ndim) and not isinstance(variable, xr.IndexVariable)


def unencoded(path: str, variable: xr.Variable) -> Variable:
    dims = tuple(map(str, variable.dims))
    if variable.chunks:
        chunks = tuple(max(sizes) for sizes in variable.chunks)
        return Variable(path, dims, variable.data, variable.attrs, chunks)
    preferred = variable.encoding.get("preferred_chunks", {})
    sizes = [preferred.get(dim) for dim in variable.dims]
    known = all(isinstance(size, int) for size in sizes) and not variable._in_memory
    return Variable(path, dims, variable, variable.attrs, tuple(sizes) if known else None)


def with_blocks(variable: xr.Variable, blocks: tuple[Any, ...]) -> xr.Variable:
    data = variable.data if variable.chunks else variable.to_base_variable()
    return xr.Variable(variable.dims, as_blocks(data, blocks), variable.attrs, variable.encoding)


def in_planned_blocks(variable: xr.Variable) -> xr.Variable:
    return with_blocks(variable, variable.chunks or plan_chunks(unencoded("", variable)).blocks)


def cut_into_blocks(datasets: Datasets, blocks: dict[str, tuple[Any, ...]]) -> None:
    """Make Dask arrays of the numbers, and of anything else that is one already."""
    for path, dataset in datasets.items():
        for name, variable in dataset.variables.items():
            shape = blocks.get(posixpath.join(path, str(name)))
            if shape and variable.size and (variable.chunks or is_plain_numbers(variable)):
                variable.data = with_blocks(variable, shape).data


def sources_of(data: Data) -> set[str]:
    """The files and stores from which values have yet to be read."""
    sources = set()
    for dataset in datasets_of(data).values():
        for variable in dataset.variables.values():
            if not variable._in_memory:
                sources |= {variable.encoding.get("source"), dataset.encoding.get("source")}
    return {source for source in sources if isinstance(source, str)}


def stored_tree(datasets: Datasets) -> Tree:
    """Numbers are packed and filled, lazily. Times and strings stay as they are."""
    tree = []
    for path, dataset in datasets.items():
        group = Group(path, dict(dataset.attrs))
        coordinates = " ".join(map(str, dataset.coords))
        group.attrs["coordinates"] = f"{group.attrs.get('coordinates', '')} {coordinates}"
        for name, variable in dataset.variables.items():
            stored = stored_variable(posixpath.join(path, str(name)), variable)
            links = {key: variable.encoding.get(key) for key in ("bounds", "grid_mapping")}
            stored.attrs = with_codec_bound(stored, codec_settings(variable.encoding))
            stored.attrs = stored.attrs | {key: link for key, link in links.items() if link}
            group.variables.append(stored)
        tree.append(group)
    return tree


def stored_variable(path: str, variable: xr.Variable) -> Variable:
    source = unencoded(path, variable)
    if not isinstance(variable.dtype, np.dtype):
        return replace(source, data=np.broadcast_to(np.array(None), variable.shape))
    if not is_plain_numbers(variable):
        return source
    encoded = xarray_cf.encode_cf_variable(in_planned_blocks(variable), name=path)
    return replace(source, data=encoded.data, attrs=encoded.attrs)


def settle_encodings(
    datasets: Datasets, skipped: Collection[str] = (), parts: Parts | None = None
) -> None:
    """Make each encoding one that xarray can write, and that gives the values back exactly.

    Packing outlives the values that it was made for: after a `concat`, say, it can wrap around.
    With `parts`, only those of each variable are read to find out.
    """
    variables = {k: v for k, v in variables_by_path(datasets).items() if k not in skipped}
    for variable in variables.values():
        settle_fill_values(variable)
    for path in misfits(variables, parts):
        _drop_packing(path, variables[path])


def settle_fill_values(variable: xr.Variable) -> None:
    """xarray masks both attributes, but refuses to write them if they differ."""
    fill, missing = (variable.encoding.get(key) for key in conventions.FILL_ATTRIBUTES)
    if missing is None or not is_plain_numbers(variable):
        return
    if fill is None and np.size(missing) > 1:
        fill = variable.encoding["_FillValue"] = np.ravel(missing)[0]
    if fill is not None and not np.array_equal(fill, missing, equal_nan=True):
        variable.attrs["missing_value"] = variable.encoding.pop("missing_value")


def misfits(variables: dict[str, xr.Variable], parts: Parts | None = None) -> list[str]:
    """The variables whose encoding would change their values. Reads those that it might."""
    checks = {}
    for path, variable in variables.items():
        if not (isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"):
            continue
        packing = _packing(variable)
        narrows = not np.can_cast(variable.dtype, packing.get("dtype", variable.dtype))
        if narrows or any(key in packing for key in conventions.PACKING_ATTRIBUTES):
            pieces = map(in_planned_blocks, parts(variable) if parts else [variable])
            blocks = [block for piece in pieces for block in piece.data.to_delayed().ravel()]
            checks[path] = [dask.delayed(_survives)(block, packing) for block in blocks]
    (results,) = dask.compute(checks)
    return [path for path, survived in results.items() if not all(survived)]


def _survives(block: Any, packing: dict[Hashable, Any]) -> bool:
    values = np.ravel(block)
    if np.dtype(packing.get("dtype", values.dtype)).kind in "iu":
        has_fill = any(packing.get(key) is not None for key in conventions.FILL_ATTRIBUTES)
        if not has_fill and not np.isfinite(values).all():
            return False
    with np.errstate(all="ignore"):
        stored = xarray_cf.encode_cf_variable(xr.Variable("cell", values, encoding=dict(packing)))
        back = xarray_cf.decode_cf_variable("cell", stored).values
    return bool(np.array_equal(back, values, equal_nan=True))


def round_values(variable: xr.Variable, settings: Settings) -> None:
    """Round a Dask-backed variable within a bound on the values that will be stored."""
    rounding = partial(_round_block, _packing(variable), settings)
    variable.data = variable.data.map_blocks(
        rounding, dtype=variable.dtype, meta=variable.data._meta
    )


def _round_block(packing: dict[Hashable, Any], settings: Settings, block: Any) -> Any:
    stored = xarray_cf.encode_cf_variable(
        xr.Variable("cell", block.ravel(), encoding=dict(packing))
    )
    stored = stored.copy(data=round_array(stored.values, settings))
    rounded = xarray_cf.decode_cf_variable("cell", stored).values if packing else stored.values
    return rounded.astype(block.dtype).reshape(block.shape)


def _packing(variable: xr.Variable) -> dict[Hashable, Any]:
    return {key: variable.encoding[key] for key in _PACKING_KEYS if key in variable.encoding}


def _drop_packing(path: str, variable: xr.Variable) -> None:
    packed = Variable(path, (), np.empty((), variable.encoding.get("dtype")), {})
    packed.attrs = variable.attrs | {key: variable.encoding.get(key) for key in _PACKING_KEYS}
    variable.attrs = conventions.unpacked_attributes(packed, variable.dtype)
    variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING_KEYS}
