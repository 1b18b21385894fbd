"""A zarr store as stored variables."""

import posixpath
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from zarr.core.sync import sync

from sciencecodec import Settings

from ..datasets.destination import ZARR_DOCUMENTS
from ..datasets.model import Group, Region, Tree, Variable, define_dims, variables_of
from ..datasets.origin import Origin
from ..datasets.records import with_codec_bound
from ..datasets.report import Report, describe_variable
from .attributes import DIMENSIONS, decode_fill, from_json
from .chunks import StoredChunks
from .codec import ZarrCodec
from .filters import rounding_of
from .numcodec import NumcodecsCodec


def read_zarr(store: Any, path: str = "", storage_options: dict[str, Any] | None = None) -> Tree:
    try:
        root = zarr.open(store, mode="r", path=path, storage_options=storage_options)
    except FileNotFoundError:
        raise FileNotFoundError(f"{store} is not a zarr store, or not a finished one") from None
    if isinstance(root, zarr.Array):
        tree = [Group("", variables=[read_variable("data", root)])]
    else:
        tree = list(_read_groups("", root))
    define_dims(tree)
    return tree


def _read_groups(path: str, group: zarr.Group) -> Iterator[Group]:
    attrs, details = from_json(group.attrs.asdict())
    order = {name: place for place, name in enumerate(details.get("order", []))}
    members = sorted(group.members(), key=lambda pair: (order.get(pair[0], len(order)), pair[0]))
    paths = [(posixpath.join(path, name), member) for name, member in members]
    variables = [read_variable(at, node) for at, node in paths if isinstance(node, zarr.Array)]
    yield Group(path, attrs, dict(details.get("dims", {})), details.get("unlimited", []), variables)
    for child, node in paths:
        if isinstance(node, zarr.Group):
            yield from _read_groups(child, node)


def read_variable(path: str, array: "zarr.Array[Any]") -> Variable:
    document: dict[str, Any] = array.attrs.asdict()
    attrs, details = from_json(document)
    dims = getattr(array.metadata, "dimension_names", None) or document.get(DIMENSIONS)
    if "fill" in details:
        attrs = from_json(details["fill"])[0] | attrs
    elif "_FillValue" in attrs:
        attrs["_FillValue"] = decode_fill(attrs["_FillValue"], array.dtype)
    elif DIMENSIONS in document and array.fill_value is not None and array.dtype.kind in "iufc":
        attrs = {"_FillValue": array.fill_value} | attrs
    prefix = "" if path == "data" else f"{posixpath.basename(path)}_"
    named = enumerate(dims or [None] * array.ndim)
    dims = tuple(dim or f"{prefix}dim_{axis}" for axis, dim in named)
    fill = array.fill_value if array.dtype.kind in "iuf" else None
    variable = Variable(path, dims, array, attrs, array.chunks or None, (fill,) if fill else ())
    variable.attrs = with_codec_bound(variable, codec_settings(array))
    for each in array.filters:
        variable.attrs = with_codec_bound(variable, rounding_of(each), portable=True)
    variable.origin = origin_of(array)
    return variable


def origin_of(array: "zarr.Array[Any]") -> Origin | None:
    """Describe an array's chunks, if they would mean the same in any other container."""
    settings = codec_settings(array)
    if not (settings and array.ndim and has_our_codec_alone(array) and is_in_c_order(array)):
        return None
    return Origin(settings, array.chunks, padding_of(array), StoredChunks(array).whole, array)


def has_our_codec_alone(array: "zarr.Array[Any]") -> bool:
    codecs = [*array.filters, *filter(None, [array.serializer]), *array.compressors]
    return len(codecs) == 1 and isinstance(codecs[0], ZarrCodec | NumcodecsCodec)


def is_in_c_order(array: "zarr.Array[Any]") -> bool:
    return getattr(array.metadata, "order", "C") == "C"


def padding_of(array: "zarr.Array[Any]") -> Any:
    """Return the value with which zarr pads the chunks at an array's edges."""
    fill = np.zeros((), array.dtype) if array.fill_value is None else array.fill_value
    return np.array(fill, array.dtype)


def object_key(array: "zarr.Array[Any]", region: Region) -> str:
    """The key of the chunk or shard in which `region` starts."""
    stored = array.shards or array.chunks
    place = tuple(span.start // size for span, size in zip(region, stored, strict=True))
    return f"{array.path}/{array.metadata.encode_chunk_key(place)}".lstrip("/")


def is_stored(data: Any, region: Region) -> bool:
    """False only for a zarr array that lacks the object in which `region` starts."""
    return not isinstance(data, zarr.Array) or sync(data.store.exists(object_key(data, region)))


def find_codec(holder: Any) -> ZarrCodec | NumcodecsCodec | None:
    """Our codec in a zarr array, or in xarray's encoding of one."""
    get = holder.get if isinstance(holder, dict) else lambda key: getattr(holder, key)
    for key in ("serializer", "compressors", "filters"):
        for codec in np.ravel(np.array(get(key), object)):
            if isinstance(codec, ZarrCodec | NumcodecsCodec):
                return codec
    return None


def codec_settings(array: "zarr.Array[Any]") -> Settings | None:
    codec = find_codec(array)
    return codec.settings if codec else None


def report_on_zarr(tree: Tree) -> Report:
    rows = {}
    for variable in variables_of(tree):
        array = variable.data
        settings = codec_settings(array)
        others = (type(codec).__name__.removesuffix("Codec") for codec in array.compressors)
        codec = "sciencecodec" if settings else "+".join(others).lower() or "none"
        headers = StoredChunks(array).headers() if settings and settings.bits_per_value else None
        rows[variable.path] = describe_variable(variable, codec, sync(_chunk_bytes(array)), headers)
    return Report(rows)


async def _chunk_bytes(array: "zarr.Array[Any]") -> int:
    prefix, store = f"{array.path}/".lstrip("/"), array.store
    total = await store.getsize_prefix(prefix)
    for document in ZARR_DOCUMENTS:
        if await store.exists(prefix + document):
            total -= await store.getsize(prefix + document)
    return int(total)
