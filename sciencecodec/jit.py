"""Compile policy: the three decorators that bring code under Numba, and the disk cache.

Kernels are serial and release the GIL, because Dask and zarr supply the threads and Numba's own
pools abort under threads and after a fork. They are built without Numba's runtime, so one that
tries to allocate does not compile. Nothing uses `fastmath`: every CPU decodes to the same bits.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.types import unliteral
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls, on first use, and keep the result on disk."""
    compiled = numba.njit(function, nogil=True, _nrt=False, **_OPTIONS)
    with contextlib.suppress(RuntimeError):  # No folder is writable: compile in each process.
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Mark a helper that only kernels call, and that melts into them."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False, **_OPTIONS}
    helper = numba.njit(function, **options)
    # Numba would compile the helper once more for each constant that a caller passes.
    resolve = helper.get_call_template
    helper.get_call_template = lambda kinds, named: resolve(tuple(map(unliteral, kinds)), named)
    return cast(Function, helper)


def compilable(function: Function) -> Function:
    """Mark plain Python that Numba can also compile.

    The decoder's glue is written this way. Python runs it as it stands, so that only the kernels
    a chunk needs are ever compiled, and a decoder that runs without Python compiles it whole.
    """
    return cast(Function, register_jitable(**_OPTIONS)(function))


def copy_cast(source: Array, target: Array) -> None:
    """`target[:] = source` for flat arrays of one length, in Python or in compilable code."""
    np.copyto(target, source, casting="unsafe")


@overload(copy_cast, jit_options=_OPTIONS)
def _compiled_copy_cast(source, target):  # type: ignore[no-untyped-def]
    def loop(source, target):  # type: ignore[no-untyped-def]
        for index in range(len(target)):
            target[index] = source[index]

    return loop


def as_floats(bits: Array) -> Array:
    """Bit patterns of 32 or 64 bits seen as floats, in Python or in compilable code."""
    return bits.view(np.float64 if bits.itemsize == 8 else np.float32)


@overload(as_floats, jit_options=_OPTIONS)
def _compiled_as_floats(bits):  # type: ignore[no-untyped-def]
    floats = np.float64 if bits.dtype.bitwidth == 64 else np.float32
    return lambda bits: bits.view(floats)


@cache
def _source_digest() -> str:
    """Identify all the code that a kernel can inline; Numba would watch its own file alone."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    package = Path(__file__).parent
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
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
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


class _KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file: Any = _CacheFiles(self.cache_path, name)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs a later compile, no more.
            super().save_overload(sig, data)
