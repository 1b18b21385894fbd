"""Stored variables to a zarr store, a block at a time."""

from collections.abc import Collection
from functools import partial
from typing import Any

import dask
import numcodecs
import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import BloscCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import LocalStore

from sciencecodec import Settings
from sciencecodec.api import compress_with

from ..datasets.conventions import packing_of
from ..datasets.copies import copied_blocks
from ..datasets.destination import ZARR_DOCUMENTS
from ..datasets.layout import Layout
from ..datasets.model import Region, Tree, Variable, variables_of
from ..datasets.regions import padded, split_region, within
from ..datasets.tasks import blocks_of, run_tasks
from .attributes import DIMENSIONS, encode_fill, to_json
from .chunks import join_shard
from .codec import ZarrCodec
from .metadata import quiet_zarr, read_documents, replace_documents
from .numcodec import NumcodecsCodec
from .reader import codec_settings, is_in_c_order, object_key, padding_of


def codec_keys(
    variable: Variable, settings: Settings, zarr_format: int, portable: bool
) -> dict[str, Any]:
    """Keywords for `zarr.create_array`, which are also xarray's encoding."""
    if portable and zarr_format == 2:
        return {
            "compressors": [numcodecs.Blosc("zstd", 5, numcodecs.Blosc.SHUFFLE)],
            "filters": None,
        }
    if portable:
        return {"compressors": [BloscCodec(cname="zstd", clevel=5, shuffle="shuffle")]}
    is_packed = settings.lossy and packing_of(variable)
    keywords = settings.to_dict() | {"packed_as": variable.dtype.name if is_packed else None}
    if zarr_format == 2:
        return {"compressors": [NumcodecsCodec(**keywords)], "filters": None}
    return {"serializer": ZarrCodec(**keywords), "compressors": None}


def check_format(zarr_format: int, sharded: bool) -> None:
    if zarr_format not in (2, 3):
        raise ValueError(f"zarr_format must be 2 or 3, not {zarr_format!r}")
    if sharded and zarr_format == 2:
        raise ValueError("shards need zarr format 3")


def check_names(tree: Tree) -> None:
    """zarr reads a backslash as a slash, and keeps its metadata beside the arrays."""
    for path in [group.path for group in tree] + [each.path for each in variables_of(tree)]:
        if "\\" in path or path.rpartition("/")[2] in (*ZARR_DOCUMENTS, ".", ".."):
            raise ValueError(f"zarr cannot hold the name {path!r}: rename it, or write netCDF")


def write_zarr(
    tree: Tree,
    store: Store,
    layout: Layout,
    zarr_format: Any,
    progress: bool | None,
) -> None:
    """Objects that are in the store already count as finished."""
    with quiet_zarr():
        arrays = _create_nodes(tree, store, layout, zarr_format)
        root = read_documents(store, [""])
        replace_documents(store, root, dict.fromkeys(root))
        finished = set(collect_aiterator(store.list()))
        tasks = []
        for variable in variables_of(tree):
            path, blocks = variable.path, layout.plans[variable.path].blocks
            tasks += writing_tasks(variable, arrays[path], blocks, path in layout.copied, finished)
        run_tasks(tasks, lambda _number, _result: None, "Writing", progress)
        replace_documents(store, root, root)
        zarr.consolidate_metadata(store, zarr_format=zarr_format)


def writing_tasks(
    variable: Variable,
    array: "zarr.Array[Any]",
    blocks: tuple[int, ...],
    is_copied: bool,
    finished: Collection[str] = (),
) -> list[Any]:
    """Return tasks that fill a new array, other than the objects whose keys are `finished`."""
    settings = codec_settings(array) if is_copied and is_in_c_order(array) else None
    if settings:
        work = copied_blocks(variable, blocks, array.chunks, padding_of(array), settings)
    else:
        work = blocks_of(variable, blocks)
    tasks = []
    for region, content in work:
        parts = split_region(region, array.shards or array.chunks)
        if left := [part for part in parts if object_key(array, part) not in finished]:
            write = (
                partial(_store_chunks, array, left)
                if settings
                else _BlockWriter(array, region, left)
            )
            tasks.append(dask.delayed(write)(content))
    return tasks


def _create_nodes(
    tree: Tree, store: Store, layout: Layout, zarr_format: Any
) -> dict[str, "zarr.Array[Any]"]:
    """Write every group's and array's metadata afresh, and leave any chunks as they are."""
    paths = [group.path for group in tree] + [variable.path for variable in variables_of(tree)]
    present = read_documents(store, paths)
    replace_documents(store, present, dict.fromkeys(present))
    arrays = {}
    for group in tree:
        order = [each.name for each in group.variables]
        order += [each.path.rpartition("/")[2] for each in tree if _is_child(each.path, group.path)]
        attrs = to_json(group.attrs, dims=group.dims, unlimited=group.unlimited, order=order)
        zarr.create_group(store, path=group.path, zarr_format=zarr_format, attributes=attrs)
        for variable in group.variables:
            plan, coding = layout.plans[variable.path], layout.codings.get(variable.path)
            codecs = (
                codec_keys(variable, coding.settings, zarr_format, layout.portable)
                if coding
                else {}
            )
            arrays[variable.path] = zarr.create_array(
                store,
                name=variable.path,
                shape=variable.shape,
                dtype=str if variable.dtype.kind in "OT" else variable.dtype,
                chunks=plan.chunks,
                shards=plan.shards,
                zarr_format=zarr_format,
                # A chunk that is absent is then one that was lost or never written.
                config={"write_empty_chunks": True},
                **_description(variable, zarr_format),
                **codecs,
            )
    return arrays


def _is_child(path: str, parent: str) -> bool:
    return bool(path) and path.rpartition("/")[0] == parent


def _description(variable: Variable, zarr_format: int) -> dict[str, Any]:
    """The attributes, dimensions and fill value, where xarray looks for them in each format."""
    attrs, dtype = dict(variable.attrs), variable.dtype
    fill, hidden = attrs.get("_FillValue"), None
    if fill is not None and not _is_value_of(fill, dtype):
        fill, hidden = None, to_json({"_FillValue": attrs.pop("_FillValue")})
    if zarr_format == 2:
        attrs.pop("_FillValue", None)
        document = to_json(attrs, fill=hidden) | {DIMENSIONS: list(variable.dims)}
        return {"attributes": document, "fill_value": fill}
    if fill is not None:
        attrs["_FillValue"] = encode_fill(fill, dtype)
    elif dtype.kind == "f":
        fill = np.nan
    document = to_json(attrs, fill=hidden)
    return {"attributes": document, "fill_value": fill, "dimension_names": variable.dims}


def _is_value_of(fill: Any, dtype: np.dtype[Any]) -> bool:
    value = np.asarray(fill)
    if dtype.kind not in "iufc" or value.dtype.kind not in "iufc" or value.ndim:
        return False
    with np.errstate(all="ignore"):
        return dtype.kind in "fc" or bool(value.astype(dtype) == value)


class _BlockWriter:
    """Writes one object at a time, so that a task needs one thread and little memory."""

    def __init__(self, array: "zarr.Array[Any]", region: Region, parts: list[Region]) -> None:
        self._array, self._region, self._parts = array, region, parts
        is_direct = (
            array.ndim and not array.shards and array.dtype.kind in "iuf" and array.dtype.isnative
        )
        self._settings = codec_settings(array) if is_direct and is_in_c_order(array) else None

    def __call__(self, values: Any) -> None:
        array = self._array
        for part in self._parts:
            chunk = np.asarray(values)[within(part, self._region)]
            if self._settings is None:
                array[part] = chunk
                continue
            # zarr would pad the chunk on its event loop, which all threads share.
            data = compress_with(padded(chunk, array.chunks, padding_of(array)), self._settings)
            _store_object(array.store, object_key(array, part), data)


def _store_chunks(
    array: "zarr.Array[Any]", parts: list[Region], chunks: list[tuple[tuple[int, ...], bytes]]
) -> None:
    """Store the objects that cover `parts`, from coded chunks and the cells where they start."""
    by_corner = dict(chunks)
    for part in parts:
        corners = (tuple(span.start for span in each) for each in split_region(part, array.chunks))
        held = [(corner, by_corner[corner]) for corner in corners]
        data = join_shard(array, held) if array.shards else held[0][1]
        _store_object(array.store, object_key(array, part), data)


def _store_object(store: Store, key: str, data: bytes) -> None:
    """Where the store allows it, in this thread: zarr's own would have to wait for a core."""
    buffer = default_buffer_prototype().buffer.from_bytes(data)
    if isinstance(store, LocalStore) and hasattr(store, "set_sync"):
        store.set_sync(key, buffer)
    else:
        sync(store.set(key, buffer))
