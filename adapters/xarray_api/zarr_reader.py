"""Open a zarr store at a chosen accuracy, reading only the start of each embedded chunk."""

import contextlib
import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store

import sciencecodec
from sciencecodec.interface import method_named

from ..codecs.zarr2 import NumcodecsCodec
from ..datasets.conventions import numbers_in, packing_of
from ..datasets.error_bound import ErrorBound, without_record
from ..datasets.model import Group, Variable
from ..datasets.notices import quiet_zarr
from ..datasets.quantization import without_quantization
from ..formats.zarr.arrays import find_codec, has_our_codec_alone
from ..formats.zarr.chunks import StoredChunks
from ..formats.zarr.reader import read_zarr
from ..plan.codings import coding_for, with_sentinels
from ..plan.requests import WriteOptions, make_request
from ..plan.sample import find_ranges
from ..writing.objects import Objects, open_store


def open_zarr(
    store: "str | os.PathLike[str] | Store",
    *,
    abs_error: float | Mapping[str, float] | None = None,
    group: str | None = None,
    storage_options: dict[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Open a store lazily, with no value further than `abs_error` from its original.

    For variables written with `method="ei"`, only the layers that this needs are fetched, by range
    requests. The others are read whole.

    Args:
        store: A path, a URL or a zarr Store.
        abs_error: One value for all measurements, or a mapping by variable name, in physical units.
            Without it, all that is stored is read.
        group: The path of a group in the store.
        storage_options: For fsspec.
        options: Those of `xarray.decode_cf`, such as `decode_times`.
    """
    if not isinstance(store, Store):
        store = open_store(os.fspath(store), storage_options)
    store = store.with_read_only(True) if not store.read_only else store
    objects = Objects(store).at(group or "")
    root = read_zarr(objects)[0]
    dataset = _open_undecoded(store, group, objects.can_list)
    for stored in root.variables:
        if stored.name in dataset.variables:
            _mend(dataset.variables[stored.name], stored)
    _limit_layers(dataset, root, abs_error)
    decoded: xr.Dataset = xr.decode_cf(dataset, **options)
    return decoded


def _limit_layers(dataset: xr.Dataset, root: Group, abs_error: Any) -> None:
    """Let each embedded variable read just the layers that meet its bound, and record that."""
    request = make_request([root], WriteOptions({"abs_error": abs_error}))
    for stored in root.variables:
        if stored.name not in dataset.variables or stored.path not in request.bounded:
            continue
        wanted, error = request.settings[stored.path].abs_error or 0.0, stored.error
        if error.keywords.keys() - {"abs_error"} or error.abs_error > wanted or not error.is_known:
            raise ValueError(
                f"{stored.path!r} is stored with {error}, so it cannot give abs_error={wanted}"
            )
        asked = {stored.path: with_sentinels(stored, request.settings[stored.path])}
        is_packed = stored.dtype.kind == "f" and packing_of(stored)
        found = find_ranges([stored], asked)[stored.path] if is_packed else None
        coding = coding_for(replace(stored, error=ErrorBound()), asked[stored.path], found)
        layering = stored.codec and method_named(stored.codec.settings.method).layering
        if layering == "error" and has_our_codec_alone(stored.array) and coding.settings.abs_error:
            variable = dataset.variables[stored.name]
            variable.data = _lazy_prefixes(stored.array, coding.settings.abs_error)
            attrs = without_record(without_quantization(variable.attrs))
            variable.attrs = attrs | coding.error.off_grid().to_attrs()


def _open_undecoded(store: Store, group: str | None, can_list: bool) -> Any:
    """Open a group by its arrays' own metadata, or else by the consolidated copy.

    The first fails if the store cannot be listed, or while an append is changing it.
    """
    if can_list:
        with quiet_zarr(), contextlib.suppress(ValueError):
            return xr.open_zarr(store, group=group, decode_cf=False, consolidated=False)
    return xr.open_zarr(store, group=group, decode_cf=False, consolidated=True)


def _mend(variable: xr.Variable, stored: Variable) -> None:
    """Restore the NaN and infinities that JSON has as text, and limit what a chunk decodes to."""
    for name in variable.attrs.keys() & stored.attrs.keys():
        if not np.isfinite(numbers_in(stored, name)).all():
            variable.attrs[name] = stored.attrs[name]
    if isinstance(codec := find_codec(variable.encoding), NumcodecsCodec):
        # The array has this very codec. The encoding's may go on to one with other chunks.
        for key in ("compressors", "filters"):
            variable.encoding[key] = tuple(map(copy.copy, variable.encoding[key]))
        codec.size_limit = getattr(find_codec(stored.array), "size_limit", None)


def _lazy_prefixes(array: "zarr.Array[Any]", abs_error: float) -> Any:
    chunks = dask.array.core.normalize_chunks(array.chunks, array.shape)
    meta = np.empty((0,) * array.ndim, array.dtype)
    return dask.array.map_blocks(
        _PrefixReader(array, abs_error), chunks=chunks, dtype=array.dtype, meta=meta
    )


class _PrefixReader:
    """Reads one block for Dask, from the fewest layers of its chunk that meet a bound."""

    def __init__(self, array: "zarr.Array[Any]", abs_error: float) -> None:
        self._array, self._abs_error = array, abs_error

    def __call__(self, block_info: Any = None) -> Any:
        array, block = self._array, block_info[None]
        place, shape = block["chunk-location"], block["chunk-shape"]
        try:
            data = StoredChunks(array).prefix(place, self._abs_error)
            if data is None:
                return np.full(shape, array.fill_value or 0, array.dtype)
            limit = int(np.prod(array.chunks)) * array.dtype.itemsize
            values = sciencecodec.decompress(data, abs_error=self._abs_error, size_limit=limit)
        except sciencecodec.CorruptDataError as error:
            raise type(error)(f"variable {array.path!r}, chunk {place}: {error}") from None
        order: Any = getattr(array.metadata, "order", "C")
        values = values.reshape(-1).reshape(array.chunks, order=order)
        return values[tuple(map(slice, shape))].astype(array.dtype, copy=False)
