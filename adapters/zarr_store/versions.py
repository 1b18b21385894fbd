"""Move stored arrays to format 2 of our codec. Their chunks stay as they are."""

import json
import posixpath
from collections.abc import Callable, Iterator
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from ..chunk_settings import CODEC_NAME
from ..datasets.records import ABS_ERROR, MARKED, ROUNDING

_Document = dict[str, Any]


def move_to_format_2(store: Store, path: str) -> None:
    """Make the array at `path` keep marked values, and record that it has some.

    Consolidated copies change first, and the codec before the record. So a move that was cut short
    is either made again by the next write, or leaves a codec from which readers infer the record.
    """
    group = path
    while group:
        group = posixpath.dirname(group)
        _update_copies(store, group, path.removeprefix(group).lstrip("/"))
    for name, update in _UPDATES.items():
        _edit(store, posixpath.join(path, name), update)


def _update_copies(store: Store, group: str, path: str) -> None:
    """Update what a group's consolidated metadata says of the array at `path` below it."""

    def in_zarr_2(document: _Document) -> None:
        for name, update in _UPDATES.items():
            update(document["metadata"].get(f"{path}/{name}", {}))

    def in_zarr_3(document: _Document) -> None:
        if copies := document.get("consolidated_metadata"):
            _update_array(copies["metadata"].get(path, {}))

    _edit(store, posixpath.join(group, ".zmetadata"), in_zarr_2)
    _edit(store, posixpath.join(group, "zarr.json"), in_zarr_3)


def _edit(store: Store, key: str, update: Callable[[_Document], None]) -> None:
    prototype = default_buffer_prototype()
    if (stored := sync(store.get(key, prototype))) is None:
        return
    document = json.loads(stored.to_bytes())
    before = json.dumps(document, indent=2)
    update(document)
    if (after := json.dumps(document, indent=2)) != before:
        sync(store.set(key, prototype.buffer.from_bytes(after.encode())))


def _update_array(document: _Document) -> None:
    codecs = [document.get("compressor"), *(document.get("filters") or document.get("codecs", []))]
    for configuration in _our_configurations(codecs):
        if configuration.get("abs_error"):  # A lossless codec keeps any values.
            configuration["format_version"] = 2
    _update_record(document.get("attributes", {}))


def _our_configurations(codecs: list[Any]) -> Iterator[_Document]:
    for codec in filter(None, codecs):
        configuration = codec.get("configuration", codec)
        if CODEC_NAME in (codec.get("id"), codec.get("name")):
            yield configuration
        yield from _our_configurations(configuration.get("codecs", []))  # Those inside shards.


def _update_record(attrs: _Document) -> None:
    if ABS_ERROR in attrs:
        attrs[ROUNDING] = MARKED


_UPDATES = {"zarr.json": _update_array, ".zarray": _update_array, ".zattrs": _update_record}
