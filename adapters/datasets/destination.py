"""Build a file or store beside its destination, and move it there only once it is whole.

The work lies in a folder `NAME.partial`. Whatever stops the writer, the destination is then
either absent, or as it was before, or complete.
"""

import contextlib
import ctypes
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import fsspec

from .disk import flush

ZARR_DOCUMENTS = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
_NOTE = "sciencecodec-partial.json"
_OLDER = "replaced"
ONLY_COPY = {"only copy": True}  # The identity of work that has no source to be made from again.
_SWAP = 2  # Linux's RENAME_EXCHANGE.
_CURRENT_FOLDER = -100  # AT_FDCWD.


def is_remote(location: str) -> bool:
    return "://" in location and not location.startswith(("file://", "local://"))


def local_path(location: str) -> Path:
    return Path(location.split("://", 1)[-1]).expanduser().resolve()


def refuse_overlap(sources: Iterable[str], destination: str) -> None:
    def parts(location: str) -> tuple[str, ...]:
        if is_remote(location):
            return tuple(location.rstrip("/").split("/"))
        return local_path(location).parts

    target = parts(destination)
    for source in sources:
        for written in (target, (*target[:-1], f"{target[-1]}.partial")):
            shared = min(len(parts(source)), len(written))
            if parts(source)[:shared] == written[:shared] or _same_file(source, destination):
                raise ValueError(
                    f"the destination {destination} is, holds or lies inside the source {source}"
                )


def _same_file(first: str, second: str) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return os.path.samefile(first, second)
    return False


@contextlib.contextmanager
def staged(
    destination: str,
    overwrite: bool,
    identity: dict[str, Any] | None = None,
    resume: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> Iterator[str]:
    """Yields where to write. Work that has an `identity` is kept after a failure, to `resume`."""
    remote = is_remote(destination)
    url, files, target = _locate(destination, storage_options)
    folder, name = f"{target}.partial", target.rsplit("/", 1)[-1]
    _check_target(files, target, destination, overwrite)
    if files.exists(folder) and files.ls(folder) and not files.exists(f"{folder}/{_NOTE}"):
        raise FileExistsError(
            f"{url}.partial is in the way: move it, or choose another destination"
        )
    files.makedirs(folder, exist_ok=True)
    with contextlib.nullcontext() if remote else _locked(folder, destination):
        if not remote:
            _recover_older(folder, target)
            _check_target(files, target, destination, overwrite)
        # A new remote store is written in place, since a move there is a copy.
        in_place = remote and not _is_whole(files, target)
        work = target if in_place else f"{folder}/new-{name}"
        resumed = resume and files.exists(work) and _check_resumable(files, folder, identity)
        if not resumed and files.exists(work):
            if not overwrite and _noted(files, folder) == ONLY_COPY:
                raise _unfinished(f"{url}.partial")
            files.rm(work, recursive=True)
        if resumed:
            # zarr writes an object under such a name, and then renames it.
            for path in files.find(work):
                if path.endswith(".partial"):
                    files.rm_file(path)
        else:
            files.pipe_file(f"{folder}/{_NOTE}", json.dumps(identity).encode())
        try:
            yield url if in_place else f"{url}.partial/new-{name}"
        except BaseException:
            if identity is None:
                with contextlib.suppress(OSError):
                    files.rm([folder, *[work] * (in_place and files.exists(work))], recursive=True)
            raise
        if not remote:
            _check_target(files, target, destination, overwrite)
            _move_into_place(work, target, folder)
        elif not in_place:
            _copy_into_place(files, work, target)
        files.rm(folder, recursive=True)


def refuse_unfinished_work(destination: str, storage_options: dict[str, Any] | None) -> None:
    url, files, target = _locate(destination, storage_options)
    if files.exists(f"{target}.partial/{_NOTE}") and len(files.ls(f"{target}.partial")) > 1:
        raise _unfinished(f"{url}.partial")


def _unfinished(folder: str) -> FileExistsError:
    return FileExistsError(
        f"{folder} holds unfinished work: move it, or discard it with --overwrite or mode='w'"
    )


def holds_store(destination: str, storage_options: dict[str, Any] | None) -> bool:
    """Whether there is a store to replace. A folder of other things is refused."""
    _, files, target = _locate(destination, storage_options)
    _check_target(files, target, destination, True)
    return _is_whole(files, target)


def _locate(destination: str, storage_options: dict[str, Any] | None) -> tuple[str, Any, str]:
    """The destination's URL, its file system, and its path in that."""
    if is_remote(destination):
        url = destination.rstrip("/")
        files, target = fsspec.url_to_fs(url, **storage_options or {})
        return url, files, target
    return (
        str(local_path(destination)),
        fsspec.filesystem("file"),
        local_path(destination).as_posix(),
    )


def _is_whole(files: Any, target: str) -> bool:
    return any(files.exists(f"{target}/{document}") for document in ZARR_DOCUMENTS)


def _check_target(files: Any, target: str, destination: str, overwrite: bool) -> None:
    if not files.exists(target):
        return
    if files.isdir(target) and not _is_whole(files, target):
        ours = is_remote(destination) and files.exists(f"{target}.partial/{_NOTE}")
        if files.ls(target) and not ours:
            raise FileExistsError(f"{destination} is a folder, not a zarr store, and is left alone")
    elif not overwrite:
        raise FileExistsError(
            f"{destination} exists: pass --overwrite, or mode='w' in Python, to replace it"
        )


def _noted(files: Any, folder: str) -> dict[str, Any] | None:
    """The identity of the work in a folder, or `None` if its note is lost."""
    try:
        return json.loads(files.cat_file(f"{folder}/{_NOTE}")) or {}
    except (FileNotFoundError, ValueError):
        return None


def _check_resumable(files: Any, folder: str, identity: dict[str, Any] | None) -> bool:
    if (earlier := _noted(files, folder)) is None:
        return False
    for part, value in json.loads(json.dumps(identity or {})).items():
        if earlier.get(part) != value:
            raise ValueError(
                f"cannot resume, because the {part} changed since the first attempt: "
                "run again without --resume to start afresh"
            )
    return True


@contextlib.contextmanager
def _locked(folder: str, destination: str) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileExistsError(f"another process is writing {destination}") from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        yield
    finally:
        os.close(handle)


def _recover_older(folder: str, target: str) -> None:
    """Undo a replacement that was stopped between its two renames."""
    older = Path(folder, _OLDER)
    if older.exists() and not os.path.lexists(target):
        older.rename(target)
    elif older.is_dir():
        shutil.rmtree(older)


def _move_into_place(work: str, target: str, folder: str) -> None:
    # A store's many files are slow to flush, which is worth it only if an older one is to go.
    if os.path.isfile(work) or os.path.exists(target):
        flush(work)
    if os.path.exists(target) and (os.path.isdir(target) or os.path.isdir(work)):
        if _swap(work, target):
            os.rename(work, Path(folder, _OLDER))  # So that it is never taken for work to resume.
            return
        os.rename(target, Path(folder, _OLDER))
    os.replace(work, target)


def _swap(first: str, second: str) -> bool:
    """Exchange two paths in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    paths = _CURRENT_FOLDER, os.fsencode(first), _CURRENT_FOLDER, os.fsencode(second)
    return rename is not None and rename(*paths, _SWAP) == 0


def _copy_into_place(files: Any, work: str, target: str) -> None:
    """Object stores cannot rename. The root's metadata goes first and comes last."""
    files.rm([path for name in ZARR_DOCUMENTS if files.exists(path := f"{target}/{name}")])
    if files.exists(target):
        files.rm(target, recursive=True)
    keys = [path.removeprefix(f"{work}/") for path in files.find(work)]
    for key in sorted(keys, key=lambda key: key in ZARR_DOCUMENTS):
        files.cp_file(f"{work}/{key}", f"{target}/{key}")
