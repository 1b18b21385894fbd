"""The `encoding` with which xarray's own writer uses our codec."""

import json
import math
import posixpath
import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr

from sciencecodec import DatasetSettings, Settings

from ..codecs.configuration import Configuration, check_promise
from ..datasets.chunking import Chunking, Sizes, plan_chunks
from ..datasets.conventions import VALID_ATTRIBUTES, same_attributes
from ..datasets.error_bound import ErrorBound, without_record
from ..datasets.model import Variable, variables_of
from ..datasets.quantization import declared_bits, quantization_attributes
from ..formats.xarray import stored_form
from ..formats.xarray.origins import traced_datasets
from ..formats.xarray.packing import CF_KEYS, settle_encodings
from ..formats.xarray.stored_form import Data
from ..formats.xarray.times import settle_time_units
from ..formats.zarr.encodings import codec_keys
from ..formats.zarr.limits import check_format
from ..internals import xarray_conventions
from ..plan.codings import Coding, choose_codings, warn_of_spared
from ..plan.requests import WriteOptions, make_request
from ..writing.ranges import ACTUAL_RANGE

_KEPT_KEYS = (*CF_KEYS, *xarray_conventions().CF_RELATED_DATA)


@Settings.listed_in
def encoding(
    data: Data,
    *,
    zarr_format: int = 3,
    chunks: Sizes | None = None,
    shards: Sizes | None = None,
    **settings: Unpack[DatasetSettings],
) -> dict[Hashable, Any]:
    """Return the `encoding` with which xarray's own `to_zarr` uses our codec.

    Each setting is one value, or a mapping by variable name in which "*" stands for the others.

    Args:
        data: The Dataset, DataArray or DataTree that will be written.
        zarr_format: 2 or 3, as passed to `to_zarr`.
        chunks: Stored chunk lengths by dimension. The others are planned, and divide Dask's.
        shards: Shard lengths by dimension.

    Example:
        >>> import numpy as np
        >>> import xarray as xr
        >>> from sciencecodec.adapters import encoding
        >>> values = np.linspace(270, 300, 6000, dtype="f4").reshape(60, 100)
        >>> ds = xr.Dataset({"T": (("y", "x"), values)})
        >>> store = ds.to_zarr("plain.zarr", encoding=encoding(ds, abs_error={"T": 0.01}))
    """
    if TYPE_CHECKING:  # It shows jedi the settings.
        Settings(**settings)
    check_format(zarr_format, bool(shards))
    given = stored_form.variables_by_path(stored_form.datasets_of(data))
    datasets = traced_datasets(data)
    settle_time_units(datasets, settings)
    settle_encodings(datasets)
    tree = stored_form.stored_tree(datasets)
    request = make_request(tree, WriteOptions(dict(settings), False, zarr_format, chunks, shards))
    for asked in request.settings.values():  # Only the user can promise how xarray will write.
        check_promise(asked)
    is_lazy = any(each.chunks for each in given.values())  # So it may be a template.
    codings, spared = choose_codings(request, {v.path: v for v in variables_of(tree)}, is_lazy)
    warn_of_spared(spared)
    variables = stored_form.variables_by_path(datasets)
    by_group: dict[Hashable, Any] = {}
    for group in tree:
        by_name = by_group[posixpath.normpath(posixpath.join(_root_of(data), group.path))] = {}
        for name, stored in zip(datasets[group.path].variables, group.variables, strict=True):
            variable, coding = variables[stored.path], codings.get(stored.path)
            attrs = given[stored.path].attrs
            _warn_of_stale_attributes(stored, coding, attrs)
            divided = _dividing_dask(stored, variable)
            chunking = plan_chunks(divided, chunks, shards, not variable.chunks)
            codec = coding and _recording(stored, coding, attrs)
            by_name[name] = {k: v for k, v in variable.encoding.items() if k in _KEPT_KEYS}
            by_name[name] |= _storage_keys(stored, chunking, codec, zarr_format)
    return by_group if isinstance(data, xr.DataTree) else by_group["/"]


def _recording(stored: Variable, coding: Coding, attrs: dict[Any, Any]) -> Configuration:
    """Return the codec, with any record that its own bound does not tell.

    An encoding cannot change attributes, so readers take the codec's record in place of theirs.
    """
    if not (stored.error or ErrorBound.from_attrs(attrs, stored.dtype)):
        return coding.codec
    return replace(coding.codec, record=json.dumps(coding.error.to_attrs()))


def _storage_keys(
    stored: Variable, chunking: Chunking, codec: Configuration | None, zarr_format: int
) -> dict[str, Any]:
    """Return the keys of one variable's encoding that say how zarr stores it."""
    keys: dict[str, Any] = {"chunks": chunking.chunks} if stored.dims else {}
    keys |= {"shards": chunking.shards} if chunking.shards else {}
    keys |= codec_keys(stored, codec, zarr_format, False)
    fills = (stored.attrs.get(name) for name in ("_FillValue", "missing_value"))
    fill = next((np.ravel(fill)[0] for fill in fills if fill is not None), None)
    # In format 3 xarray keeps the fill value from zarr, and unwritten integers would read as 0.
    if zarr_format == 3 and fill is not None and stored.dtype.kind in "iu":
        keys["fill_value"] = fill
    return keys


def _root_of(data: Data) -> str:
    return data.path if isinstance(data, xr.DataTree) else "/"


def _dividing_dask(stored: Variable, variable: xr.Variable) -> Variable:
    """Make the planned chunks divide Dask's blocks. xarray refuses a chunk that two share."""
    if not variable.chunks:
        return stored
    common = tuple(math.gcd(*sizes[:-1]) or sum(sizes) for sizes in variable.chunks)
    for dim, length, sizes in zip(stored.dims, common, variable.chunks, strict=True):
        if 4 * length < max(sizes):
            warnings.warn(
                f"Dask's chunks of {stored.path!r} are uneven along {dim!r}, so stored ones are at "
                f"most {length} long there: sciencecodec's to_zarr() would compress it better",
                stacklevel=3,
            )
    return replace(stored, source_chunks=common)


def _warn_of_stale_attributes(stored: Variable, coding: Coding | None, attrs: Any) -> None:
    """Warn of `attrs` that will be untrue. xarray writes them, whatever the encoding says."""
    wanted = stored.attrs | (coding.error if coding else stored.error).to_attrs()
    names = [name for name in attrs if name in VALID_ATTRIBUTES or not without_record({name: None})]
    stale = [name for name in names if not same_attributes(attrs, wanted, [name])]
    if coding and coding.settings.lossy:
        stale += attrs.keys() & {ACTUAL_RANGE}
        bits, claimed = coding.settings.keep_bits, declared_bits(stored)
        if bits is None or claimed is None or bits < claimed:
            stale += quantization_attributes(attrs)
    if stale:
        warnings.warn(
            f"an encoding cannot bring {', '.join(stale)} of {stored.path!r} up to date with what "
            "will be stored: sciencecodec's to_zarr() does",
            stacklevel=3,
        )
