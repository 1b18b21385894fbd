"""Get written files out of the system's cache and onto the disk."""

import contextlib
import errno
import os
from collections.abc import Iterator

_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES)


def start_flushing(handle: int) -> None:
    """Let the disk work while we compress, so that little is left for `flush` to wait for."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError):
            os.posix_fadvise(handle, 0, 0, os.POSIX_FADV_DONTNEED)


def flush(path: str) -> None:
    """Wait until a file, or all that is in a folder, would survive a power cut."""
    if os.path.isfile(path):
        with open(path, "rb+") as file:
            os.fsync(file.fileno())
        return
    for name in os.listdir(path):
        flush(os.path.join(path, name))
    flush_folder(path)


def make_folder(path: str, is_durable: bool = True) -> None:
    """Create a folder and any that it lies in, with their names on the disk if `is_durable`."""
    if not os.path.isdir(path):
        make_folder(parent := os.path.dirname(os.path.abspath(path)), is_durable)
        os.makedirs(path, exist_ok=True)
        if is_durable:
            flush_folder(parent)


def flush_folder(path: str) -> None:
    """Wait until a folder's list of names is on the disk."""
    with flushed_after(path):
        pass


@contextlib.contextmanager
def flushed_after(folder: str | None) -> Iterator[None]:
    """Flush a folder's names after the block. Windows and some file systems cannot."""
    try:
        handle = os.open(folder, os.O_RDONLY) if folder else None
    except PermissionError:
        handle = None
    try:
        yield
        try:
            if handle is not None:
                os.fsync(handle)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    finally:
        if handle is not None:
            os.close(handle)
