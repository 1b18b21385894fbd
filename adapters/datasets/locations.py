"""Tell paths from URLs, and notice whether the files at either have changed."""

import contextlib
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import fsspec

from .zarr_keys import ZARR_DOCUMENTS

_ABOUT_AN_OBJECT = ("size", "mtime", "ETag", "etag", "LastModified", "updated", "created")


def is_remote(location: str) -> bool:
    """Whether a location is a URL of anything but the local file system."""
    return "://" in location and not location.startswith(("file://", "local://"))


def local_path(location: str) -> Path:
    """Return a local path or file URL as an absolute path, with `~` and links resolved."""
    return Path(location.split("://", 1)[-1]).expanduser().resolve()


def is_store(location: str) -> bool:
    """Whether a location is to be read as a zarr store: it is remote, or a folder."""
    return is_remote(location) or os.path.isdir(location)


def fingerprint(location: str) -> str:
    """Return a text that changes if any file of a source is replaced or written to."""
    facts = _remote_facts(location) if is_remote(location) else _local_facts(location)
    return hashlib.sha256("".join(map(repr, facts)).encode()).hexdigest()


def _local_facts(path: str) -> Iterator[Any]:
    with contextlib.suppress(FileNotFoundError):
        if os.path.isdir(path):
            for name in sorted(os.listdir(path)):
                yield from _local_facts(os.path.join(path, name))
        else:
            about = os.stat(path)
            yield path, about.st_size, about.st_mtime_ns, about.st_ino


def _remote_facts(location: str) -> Iterator[Any]:
    files, root = fsspec.url_to_fs(location, use_listings_cache=False)
    found = {}
    if "http" in files.protocol:  # A web server need not list its folders.
        for name in ZARR_DOCUMENTS:
            with contextlib.suppress(FileNotFoundError):
                found[name] = files.info(f"{root.rstrip('/')}/{name}")
    for path, about in sorted((found or files.find(root, detail=True)).items()):
        keys = (key for key in _ABOUT_AN_OBJECT if key != "created" or "mtime" not in about)
        yield path, *(about.get(key) for key in keys)


class Watch:
    """Notices whether sources change between now and a later `check`."""

    def __init__(self, locations: Iterable[str]) -> None:
        self.fingerprints = {location: fingerprint(location) for location in locations}

    def check(self) -> None:
        """Raise `OSError` if a source has changed since the watch began."""
        for location, before in self.fingerprints.items():
            if fingerprint(location) != before:
                raise OSError(f"{location} changed while it was being read: run again")
