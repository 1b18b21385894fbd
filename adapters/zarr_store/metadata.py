"""Hold a store's metadata back until its chunks are written, so that it never looks complete."""

import posixpath
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from ..datasets.destination import ZARR_DOCUMENTS, is_remote, local_path

Documents = dict[str, Buffer | None]


def open_store(location: str, storage_options: dict[str, Any] | None = None) -> Store:
    if is_remote(location):
        return FsspecStore.from_url(location, storage_options=storage_options)
    return LocalStore(local_path(location))


def read_documents(store: Store, paths: Iterable[str]) -> Documents:
    keys = (posixpath.join(path, name) for path in paths for name in ZARR_DOCUMENTS)
    return {key: sync(store.get(key, default_buffer_prototype())) for key in keys}


def replace_documents(store: Store, present: Documents, wanted: Documents) -> None:
    """The deepest go first, so that the root is the last to change."""
    for key in sorted(wanted, key=lambda key: (-key.count("/"), key.endswith(".zgroup"))):
        if (document := wanted[key]) is not None:
            sync(store.set(key, document))
        elif present[key] is not None:
            sync(store.delete(key))


@contextmanager
def quiet_zarr() -> Iterator[None]:
    """zarr warns of two things that xarray's stores need: consolidation and fixed-width strings."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", ".*does not have a Zarr V3 specification")
        yield
