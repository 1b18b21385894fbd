"""Get written files out of the system's cache and onto the disk."""

import contextlib
import os


def start_flushing(path: str) -> None:
    """Let the disk work while we compress, so that little is left for `flush` to wait for."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError), open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush(path: str) -> None:
    """Wait until a file, or all that is in a folder, would survive a power cut."""
    if os.path.isfile(path):
        with open(path, "rb+") as file:
            os.fsync(file.fileno())
        return
    for name in os.listdir(path):
        flush(os.path.join(path, name))
    with contextlib.suppress(OSError):  # Windows and some file systems cannot flush a folder.
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
