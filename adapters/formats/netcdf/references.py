"""Describe a netCDF-4 file as kerchunk's references: a zarr 2 store whose chunks stay in the file.

The scanners of kerchunk and VirtualiZarr have no way to learn a filter, and both lose the values
of small variables that lie in their headers.
"""

import base64
import json
import os
import posixpath
from operator import floordiv
from typing import IO, Any, NamedTuple

import fsspec
import h5py
import numcodecs
import numpy as np
from h5py import h5d, h5z
from xarray.backends import CachingFileManager

from sciencecodec import Settings

from ...codecs.configuration import CODEC_NAME, Configuration
from ...codecs.hdf5.parameters import FILTER_ID
from ...datasets.conventions import exact_fill
from ...datasets.forms import is_text, readable, to_bytes
from ...datasets.locations import is_remote, local_path
from ...datasets.model import Variable
from ...datasets.notices import warn
from ..hdf5.chunks import filters_of
from ..hdf5.dimensions import name_dimensions
from ..hdf5.headers import compact_offset
from ..hdf5.locking import LIBRARY_LOCK, closing_under_lock
from ..hdf5.reader import read_structure
from ..hdf5.source import dataset_for
from ..hdf5.structure import type_of
from ..zarr.attributes import DIMENSIONS, as_json, encode_fill

Index = tuple[int, ...]  # Of a chunk.
Chunks = dict[Index, Any]  # A chunk is `[url, offset, size]`, or its bytes as text.

_ZSTD = 32015  # The id of its HDF5 filter.


class _UnreachableError(Exception):
    """zarr could not read a variable where it lies."""


class _ZarrArray(NamedTuple):
    """A variable's values, as zarr will see them."""

    dtype: np.dtype[Any]
    chunk_shape: Index
    fill_value: Any
    filters: list[dict[str, Any]]
    chunks: Chunks


def netcdf_references(
    path: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Return kerchunk's references to a netCDF-4 or HDF5 file, for kerchunk and VirtualiZarr.

    It takes the place of kerchunk's `SingleHdf5ToZarr(path).translate()`. A variable that zarr
    could not read in place is left out, with a warning.

    Args:
        path: A local path, or a URL that fsspec opens. The references lead there.
        storage_options: For fsspec.

    Returns:
        References of version 1, which `json.dump` can write.
    """
    location = os.fspath(path)
    url = location if is_remote(location) else str(local_path(location))
    with (
        fsspec.open(url, expand=False, **(storage_options or {})) as raw,
        closing_under_lock(CachingFileManager(h5py.File, raw, mode="r")) as file,
    ):
        return {"version": 1, "refs": _scan(file, raw, url)}


def _scan(file: CachingFileManager[Any], raw: IO[bytes], url: str) -> dict[str, Any]:
    """Return the keys of every group and variable in a file."""
    try:
        with LIBRARY_LOCK:
            # Through a file object, HDF5 would look for another file's objects in this one.
            tree = read_structure(file, follow_links=False)
    except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise OSError(f"cannot read {url} as netCDF-4 or HDF5: {error}") from None
    name_dimensions(tree, as_netcdf=True)
    references: dict[str, Any] = {}
    for group in tree:
        references[posixpath.join(group.path, ".zgroup")] = _to_text({"zarr_format": 2})
        references[posixpath.join(group.path, ".zattrs")] = _to_text(group.attrs)
        for name in group.links:
            warn(f"the references lack {posixpath.join(group.path, name)!r}: it is a link")
        for variable in group.variables:
            try:
                references |= _array(variable, file, raw, url)
            except _UnreachableError as reason:
                warn(f"the references lack variable {variable.path!r}: {reason}")
    return references


def _array(
    variable: Variable, file: CachingFileManager[Any], raw: IO[bytes], url: str
) -> dict[str, Any]:
    """Return the keys of one variable: its two documents, and its chunks."""
    attrs = variable.attrs | variable.error.to_attrs() | {DIMENSIONS: variable.dims}
    attrs.pop("_FillValue", None)
    if variable.dtype.kind == "O" and is_text(variable.dtype):
        fill, filters = variable.attrs.get("_FillValue"), [{"id": "vlen-utf8"}]
        array = _ZarrArray(variable.dtype, _one_chunk(variable), fill, filters, _strings(variable))
    elif variable.dtype.kind in "biufS" and not type_of(variable).encoded:
        array = _in_place(variable, file, raw, url)
        if array.fill_value is not None and array.dtype.kind != "S":
            # VirtualiZarr needs it as format 3 has it.
            attrs["_FillValue"] = encode_fill(array.fill_value, array.dtype)
    else:
        raise _UnreachableError("its type holds neither plain numbers nor text")
    metadata = {
        "zarr_format": 2,
        "shape": variable.shape,
        "chunks": array.chunk_shape,
        "dtype": array.dtype.str,
        "fill_value": array.fill_value,
        "order": "C",
        "filters": array.filters or None,
        "compressor": None,  # VirtualiZarr reads only the filters.
    }
    keys = {".zarray": _to_text(metadata), ".zattrs": _to_text(attrs)}
    keys |= {".".join(map(str, index or (0,))): chunk for index, chunk in array.chunks.items()}
    return {f"{variable.path}/{key}": content for key, content in keys.items()}


def _one_chunk(variable: Variable) -> Index:
    return tuple(max(size, 1) for size in variable.shape)


def _in_place(
    variable: Variable, file: CachingFileManager[Any], raw: IO[bytes], url: str
) -> _ZarrArray:
    """Describe a variable of numbers or fixed-length text, whose chunks stay in the file."""
    cell = exact_fill(variable)
    with LIBRARY_LOCK:
        dataset = dataset_for(file.acquire(), variable)
        dtype, chunk_shape = dataset.dtype, dataset.chunks or _one_chunk(variable)
        filters, chunks = _codecs(dataset), _stored_chunks(dataset, raw, url)
        blank = np.array(dataset.fillvalue, dtype)
    # To xarray, zarr's fill value means "missing". HDF5's does not, so it cannot go there.
    is_implied = cell is not None and cell.astype(dtype).tobytes() == blank.tobytes()
    if unwritten := _unwritten(chunks, variable.shape, chunk_shape, is_implied):
        chunks |= dict.fromkeys(unwritten, _blank_chunk(blank, chunk_shape, filters))
    fill = base64.b64encode(cell).decode() if cell is not None and dtype.kind == "S" else cell
    return _ZarrArray(dtype, chunk_shape, fill, filters, chunks)


def _codecs(dataset: Any) -> list[dict[str, Any]]:
    """Return the numcodecs configurations that stand for a dataset's filters."""
    # Decoding needs no settings, and without them files with different bounds can be joined.
    known: dict[int, dict[str, Any]] = {
        FILTER_ID: {"id": CODEC_NAME, **Configuration(Settings()).to_dict()},
        h5z.FILTER_DEFLATE: {"id": "zlib", "level": 4},
        h5z.FILTER_SHUFFLE: {"id": "shuffle", "elementsize": dataset.dtype.itemsize},
        h5z.FILTER_FLETCHER32: {"id": "fletcher32"},
        _ZSTD: {"id": "zstd", "level": 3},
    }
    numbers: list[int] = []
    for number, _, name in filters_of(dataset):
        if number not in known:
            raise _UnreachableError(f"no codec stands for its filter {name or number}")
        # numcodecs shuffles whole values alone, and a checksum adds four bytes.
        is_uneven = numbers and (numbers != [h5z.FILTER_FLETCHER32] or 4 % dataset.dtype.itemsize)
        if number == h5z.FILTER_SHUFFLE and is_uneven:
            raise _UnreachableError("it was shuffled after another filter")
        numbers.append(number)
    return [known[number] for number in numbers]


def _stored_chunks(dataset: Any, raw: IO[bytes], url: str) -> Chunks:
    """Return a reference to each chunk that was written. The caller holds the lock."""
    layout = dataset.id.get_create_plist().get_layout()
    if dataset.shape is None:
        raise _UnreachableError("it has no shape")
    if layout == h5d.VIRTUAL or dataset.external:
        raise _UnreachableError("its values lie in other datasets or files")
    if layout == h5d.CHUNKED:
        found: list[Any] = []
        dataset.id.chunk_iter(found.append)
        if any(chunk.filter_mask for chunk in found):
            raise _UnreachableError("some of its chunks skip a filter")
        lengths = dataset.chunks
        return {
            tuple(map(floordiv, chunk.chunk_offset, lengths)): [url, chunk.byte_offset, chunk.size]
            for chunk in found
        }
    if not dataset.id.get_storage_size():
        return {}
    offset = compact_offset(dataset, raw) if layout == h5d.COMPACT else dataset.id.get_offset()
    if offset is None:
        raise _UnreachableError("its header is of an unknown kind")
    return {(0,) * dataset.ndim: [url, offset, dataset.nbytes]}


def _unwritten(chunks: Chunks, shape: Index, chunk_shape: Index, is_implied: bool) -> list[Index]:
    """Return the chunks that the file lacks, and that the references must hold themselves.

    If zarr's fill value implies their content, that is only the last. VirtualiZarr 2.5 takes an
    array's extent from it, and without it would misplace the chunks of files that it joins.
    """
    grid = [-(-size // length) for size, length in zip(shape, chunk_shape, strict=True)]
    last = [tuple(count - 1 for count in grid)] if chunks or not shape else []
    return [index for index in (last if is_implied else np.ndindex(*grid)) if index not in chunks]


def _blank_chunk(blank: Any, shape: Index, filters: list[dict[str, Any]]) -> str:
    """Return a chunk that holds only the value `blank`."""
    data = np.full(shape or 1, blank, blank.dtype)
    for codec in filters:
        data = numcodecs.get_codec(codec).encode(data)
    return _inline(data)


def _strings(variable: Variable) -> Chunks:
    """Return all of a variable's strings as one chunk. HDF5 scatters them over its heaps."""
    values = variable.read()
    texts = np.array([readable(to_bytes(text)) for text in values.flat], object)
    return {(0,) * values.ndim: _inline(numcodecs.VLenUTF8().encode(texts))} if len(texts) else {}


def _inline(data: Any) -> str:
    return "base64:" + base64.b64encode(data).decode()


def _to_text(document: dict[str, Any]) -> str:
    return json.dumps(as_json(document), default=str)
