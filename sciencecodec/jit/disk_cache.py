"""Compiled code on disk, safe against concurrent writers, edits to helpers and a full disk."""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, config


@cache
def _source_digest() -> str:
    """Identify all the code that a kernel can inline; Numba would watch its own file alone."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] != "adapters":
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _CacheFiles:
    """One file for each signature and CPU, named after them and renamed into place.

    Numba numbers its files through a shared index, so two processes that compile different
    signatures at once can leave the index pointing at the other's code.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder = Path(folder)
        self._name = name

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(repr((key, bool(config.BOUNDSCHECK))).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}-{_source_digest()}-{variant}.nbc"

    def load(self, key: object) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: object, code: object) -> None:
        partial = self._folder / f"{self._name}-{_source_digest()}-{uuid.uuid4().hex}.tmp"
        partial.write_bytes(caching.dumps(code))
        os.replace(partial, self._path(key))
        for path in self._folder.glob(f"{self._name}-*"):
            if _source_digest() not in path.name:
                path.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file: Any = _CacheFiles(self.cache_path, name)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs a later compile, no more.
            super().save_overload(sig, data)
