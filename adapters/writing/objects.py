"""Read, write, list and delete the objects under one prefix of a zarr store, as bytes.

No listing comes from a cache, no name is taken for a pattern, and no bucket is created.
"""

import asyncio
import contextlib
import glob
import os
import posixpath
import shutil
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, StorePath, WrapperStore

from .. import internals
from ..datasets.locations import is_remote, local_path
from ..internals import sync
from .disk import flush_folder, make_folder, start_flushing

UNFINISHED_ENDING = r"\.[0-9a-f]{32}\.partial"  # Matches a file that `put` has yet to rename.
_AT_ONCE = 32  # Requests.


def open_store(location: str, storage_options: dict[str, Any] | None = None) -> Store:
    """Return the zarr store at a path or URL, with no cache of listings."""
    if is_remote(location):
        options = {**(storage_options or {}), "use_listings_cache": False}
        return FsspecStore.from_url(location.rstrip("/"), storage_options=options)
    return LocalStore(local_path(location))


@dataclass(frozen=True)
class Objects:
    """The objects under a prefix of a zarr store. Paths are relative to that prefix."""

    store: Store
    prefix: str = ""
    is_durable: bool = True  # Whether a local object is on the disk when `put` returns.

    def at(self, path: str) -> Self:
        """Return the objects under a path within this prefix."""
        return replace(self, prefix=self.key(path))

    def key(self, path: str) -> str:
        """Return a path's key in the store."""
        return posixpath.join(self.prefix, path).strip("/")

    def __str__(self) -> str:
        if isinstance(self.store, FsspecStore):
            return str(self.store.fs.unstrip_protocol(self.remote("")))
        return self.local("") or str(StorePath(self.store, self.prefix))

    def local(self, path: str) -> str | None:
        """Return the file of an object, if the store is a plain folder."""
        is_local = type(self.store) is LocalStore
        return str(self.store.root / self.key(path)) if is_local else None  # type: ignore[attr-defined]

    def remote(self, path: str) -> str:
        """Return an object's path in the file system of an fsspec store."""
        assert isinstance(self.store, FsspecStore)
        return posixpath.join(self.store.path, self.key(path)).rstrip("/")

    @property
    def is_transactional(self) -> bool:
        """Whether it takes only zarr's keys, and hides writes until a commit, as icechunk does."""
        return not self.store.supports_consolidated_metadata

    @property
    def takes_notes(self) -> bool:
        """Whether we can keep objects of our own in it for the time of a write."""
        store = self.store
        return store.supports_deletes and store.supports_listing and not self.is_transactional

    @property
    def can_list(self) -> bool:
        """Whether the store can list its keys. A web server is taken not to."""
        protocols = self.store.fs.protocol if isinstance(self.store, FsspecStore) else ()
        return self.store.supports_listing and "http" not in protocols

    @property
    def is_shared(self) -> bool:
        """Whether another process would reach the same objects through a copy of this store."""
        store = self.store
        while isinstance(store, WrapperStore):
            store = internals.wrapped_store(store)
        if isinstance(store, FsspecStore):
            return "memory" not in getattr(store.fs, "sync_fs", store.fs).protocol
        if isinstance(store, ObjectStore):
            return "Memory" not in type(store.store).__name__
        return isinstance(store, LocalStore) and not isinstance(store, MemoryStore)

    def get(self, path: str) -> bytes | None:
        """Return an object's bytes, or `None` if it does not exist."""
        if file := self.local(path):
            try:
                with open(file, "rb") as opened:
                    return opened.read()
            except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
                return None
        return sync(self._get(path))

    def get_many(self, paths: Iterable[str]) -> dict[str, bytes]:
        """Return, by path, the bytes of those objects that exist. Remote requests overlap."""

        async def fetch(batch: list[str]) -> list[bytes | None]:
            return await asyncio.gather(*map(self._get, batch))

        paths, found = list(paths), list[bytes | None]()
        for at in range(0, len(paths), _AT_ONCE):
            batch = paths[at : at + _AT_ONCE]
            found += map(self.get, batch) if self.local("") else sync(fetch(batch))
        return {path: data for path, data in zip(paths, found, strict=True) if data is not None}

    async def _get(self, path: str) -> bytes | None:
        try:
            buffer = await self.store.get(self.key(path), default_buffer_prototype())
        except Exception as error:
            if "NotADirectory" not in str(error):  # obstore's word for a key below a plain file.
                raise
            return None
        return None if buffer is None else buffer.to_bytes()

    def exists(self, path: str) -> bool:
        """Whether an object exists now, whatever a cached listing says."""
        self._forget_listings()
        return sync(self.store.exists(self.key(path)))

    def put(self, path: str, data: bytes) -> None:
        """Store an object atomically: a reader finds the old bytes or the new."""
        if not (file := self.local(path)):
            sync(self.store.set(self.key(path), default_buffer_prototype().buffer.from_bytes(data)))
            return
        folder, spare = os.path.dirname(file), f"{file}.{uuid.uuid4().hex}.partial"
        make_folder(folder, self.is_durable)
        try:
            with open(spare, "wb") as opened:
                opened.write(data)
                opened.flush()
                (os.fsync if self.is_durable else start_flushing)(opened.fileno())
            os.replace(spare, file)
        except BaseException:
            with contextlib.suppress(OSError):
                os.remove(spare)
            raise
        if self.is_durable:
            flush_folder(folder)

    def copy(self, path: str, other: "Objects") -> None:
        """Copy an object to the same path under another prefix of the store."""
        if isinstance(self.store, FsspecStore):
            internals.copy_object(self.store.fs, self.remote(path), other.remote(path))
        elif (data := self.get(path)) is None:
            raise FileNotFoundError(f"{self}/{path} is gone")
        else:
            other.put(path, data)

    def delete(self, path: str) -> None:
        """Delete an object, if it exists."""
        with contextlib.suppress(FileNotFoundError):
            if file := self.local(path):
                os.remove(file)
            elif isinstance(self.store, FsspecStore):
                internals.remove_object(self.store.fs, self.remote(path))
            else:
                sync(self.store.delete(self.key(path)))

    def clear(self, spared: str | None = None) -> None:
        """Delete every object, other than those in the folder `spared`."""
        with contextlib.suppress(FileNotFoundError):
            if self.is_transactional:
                sync(self.store.delete_dir(self.prefix))
            elif not spared and (folder := self.local("")):
                shutil.rmtree(folder)
            else:
                if not spared and self._is_literal_url():
                    self._forget_listings()
                    internals.remove_objects(self.store.fs, self.remote(""))  # type: ignore[attr-defined]
                # S3 reports success for a request that has failed to delete some of its keys.
                for path in list(self.paths()):
                    if not path.startswith(f"{spared}/"):
                        self.delete(path)

    def _is_literal_url(self) -> bool:
        """Whether fsspec can safely delete the whole prefix at once.

        It deletes many objects in one request, but it expands patterns, and it deletes buckets.
        """
        if not isinstance(self.store, FsspecStore):
            return False
        path = self.remote("")
        return "/" in path.strip("/") and glob.escape(path) == path

    def names(self) -> list[str]:
        """Return the names of the objects and folders directly under the prefix."""
        self._forget_listings()
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if folder := self.local(""):
                return os.listdir(folder)
            if isinstance(self.store, FsspecStore):
                # Its own listing cuts the store's path off a name that starts with it.
                start = self.remote("").strip("/")
                listed = internals.list_objects(self.store.fs, self.remote(""))
                found = [each for each in listed if each.strip("/") != start]
            else:
                found = internals.collect(self.store.list_dir, self.prefix)
            return [name for name in (each.strip("/").rpartition("/")[2] for each in found) if name]
        return []

    def paths(self) -> Iterator[str]:
        """Yield the path of every object under the prefix."""
        return (path for path, _ in self.sizes(False))

    def sizes(self, needed: bool = True) -> Iterator[tuple[str, int]]:
        """Yield the path of every object under the prefix, with its size, or 0 if not `needed`."""
        self._forget_listings()
        if top := self.local(""):
            for folder, _, names in os.walk(top):
                start = os.path.relpath(folder, top).replace(os.sep, "/")
                for name in names:
                    with contextlib.suppress(FileNotFoundError):
                        size = os.path.getsize(os.path.join(folder, name)) if needed else 0
                        yield posixpath.normpath(f"{start}/{name}"), size
        elif isinstance(self.store, FsspecStore):
            start = f"{self.remote('').strip('/')}/"
            for name, about in internals.find_objects(self.store.fs, self.remote("")).items():
                if name.lstrip("/").startswith(start) and about["type"] == "file":
                    yield name.lstrip("/").removeprefix(start), about["size"]
        else:
            start = f"{self.prefix}/".lstrip("/")
            for key in internals.collect(self.store.list_prefix, start):
                yield key.removeprefix(start), sync(self.store.getsize(key)) if needed else 0

    def _forget_listings(self) -> None:
        if isinstance(self.store, FsspecStore):
            self.store.fs.invalidate_cache()

    def tell_other_readers(self) -> None:
        """Empty the listings that this process's other handles on the storage have cached."""
        if isinstance(self.store, FsspecStore):
            for files in list(getattr(type(self.store.fs), "_cache", {}).values()):
                files.invalidate_cache()
