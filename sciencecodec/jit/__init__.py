"""Compile policy: the decorators that bring code under Numba.

Kernels are serial and release the GIL, because Dask and zarr supply the threads and Numba's own
pools abort under threads and after a fork. They are built without Numba's runtime, so one that
tries to allocate does not compile; routines allocate for them. Nothing uses `fastmath`:
every CPU decodes to the same bits.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.types import unliteral
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from .disk_cache import KernelCache
from .lanes import LANES
from .pipeline import HelperCompiler, KernelCompiler, StageCompiler, collector_paused

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_GLUE_OPTIONS: dict[str, Any] = {**_OPTIONS, "pipeline_class": StageCompiler}


def kernel(function: Function) -> Function:
    """Compile a loop that neither allocates nor raises, on first use, and keep it on disk."""
    return _cached(function, _nrt=False)


def routine(function: Function) -> Function:
    """Compile code that allocates buffers, calls kernels and may raise.

    Python needs tens of microseconds to drive a kernel, and holds the GIL meanwhile. A routine
    drives many in one call.
    """
    return _cached(function, _nrt=True)


def _cached(function: Function, **options: Any) -> Function:
    compiled = numba.njit(
        function, nogil=True, pipeline_class=KernelCompiler, **options, **_OPTIONS
    )
    compiled._compiler.compile = collector_paused()(compiled._compiler.compile)
    with contextlib.suppress(RuntimeError):  # No folder is writable: compile in each process.
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def stage(function: Function) -> Function:
    """Mark a kernel that only routines and kernels call. It is cached as a part of them."""
    return _internal(function, forceinline=False, pipeline_class=StageCompiler)


def inline(function: Function) -> Function:
    """Mark a helper that only kernels call, and that melts into them."""
    return _internal(function, forceinline=True, pipeline_class=HelperCompiler)


def _internal(function: Function, **options: Any) -> Function:
    helper = numba.njit(function, no_cpython_wrapper=True, _nrt=False, **options, **_OPTIONS)
    # Numba would compile the helper once more for each constant that a caller passes.
    resolve = helper.get_call_template
    helper.get_call_template = lambda kinds, named: resolve(tuple(map(unliteral, kinds)), named)
    return cast(Function, helper)


def compilable(function: Function) -> Function:
    """Mark plain Python that Numba can also compile.

    The decoder's glue is written this way. Python runs it as it stands, so that only the kernels
    a chunk needs are ever compiled, and a decoder that runs without Python compiles it whole.
    """
    return cast(Function, register_jitable(**_GLUE_OPTIONS)(function))


def compiled_form_of(shortcut: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark what compiled code calls in place of a function that is tuned for Python."""

    def register(function: Function) -> Function:
        overload(shortcut, jit_options=_GLUE_OPTIONS, strict=False)(lambda *_kinds: function)
        return function

    return register


def formula(function: Function) -> Function:
    """Mark a line of arithmetic that Python runs as it stands, and that melts into kernels."""
    options = {**_OPTIONS, "forceinline": True, "pipeline_class": HelperCompiler}
    return cast(Function, register_jitable(_nrt=False, **options)(function))


@compilable
def aligned(buffer: Array) -> Array:
    """Drop `LANES` 4-byte items from the ends of a buffer, so that it starts on a cache line."""
    start = -(_address(buffer) // 4) % LANES
    return buffer[start : start + len(buffer) - LANES]


def _address(buffer: Array) -> int:
    """In Python this is several times quicker than `ctypes`."""
    address: int = buffer.__array_interface__["data"][0]
    return address


@overload(_address, inline="always")
def _compiled_address(buffer):  # type: ignore[no-untyped-def]
    return lambda buffer: np.int64(buffer.ctypes.data)


@intrinsic
def borrowed(_context, array):  # type: ignore[no-untyped-def]
    """A routine's argument, as an array that does not keep its memory alive.

    When something that a routine calls raises, Numba never frees what the routine holds. So a
    decoder borrows its arguments, and allocates its large buffers once it has read all its fields.
    """

    def emit(context, builder, _signature, values):  # type: ignore[no-untyped-def]
        view = context.make_array(array)(context, builder, values[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), emit


def copy_cast(source: Array, target: Array) -> None:
    """`target[:] = source` for flat arrays of one length, in Python or in compilable code."""
    np.copyto(target, source, casting="unsafe")


@overload(copy_cast, jit_options=_GLUE_OPTIONS)
def _compiled_copy_cast(source, target):  # type: ignore[no-untyped-def]
    def loop(source, target):  # type: ignore[no-untyped-def]
        for index in range(len(target)):
            target[index] = source[index]

    return loop


def item(array: Array, index: int) -> int:
    """An integer from a flat array. In Python this is several times quicker than indexing."""
    number: int = array.item(index)
    return number


@overload(item, inline="always")
def _compiled_item(array, index):  # type: ignore[no-untyped-def]
    return lambda array, index: np.int64(array[index])


def signed_type(bits: Array) -> type:
    """The integers, of at least 32 bits, in which a kernel works on these bit patterns."""
    return np.int64 if bits.itemsize == 8 else np.int32


@overload(signed_type, inline="always")
def _compiled_signed_type(bits):  # type: ignore[no-untyped-def]
    return (lambda bits: np.int64) if bits.dtype.bitwidth == 64 else (lambda bits: np.int32)


def as_signed(bits: Array) -> Array:
    """Room for `signed_type` integers: the same memory, if they are no wider."""
    kind = signed_type(bits)
    return bits.view(kind) if bits.itemsize >= 4 else np.empty(len(bits), kind)


@overload(as_signed, jit_options=_GLUE_OPTIONS)
def _compiled_as_signed(bits):  # type: ignore[no-untyped-def]
    if bits.dtype.bitwidth >= 32:
        return lambda bits: bits.view(signed_type(bits))
    return lambda bits: np.empty(len(bits), np.int32)


def as_floats(bits: Array) -> Array:
    """Bit patterns of 32 or 64 bits seen as floats, in Python or in compilable code."""
    return bits.view(np.float64 if bits.itemsize == 8 else np.float32)


@overload(as_floats, jit_options=_GLUE_OPTIONS)
def _compiled_as_floats(bits):  # type: ignore[no-untyped-def]
    floats = np.float64 if bits.dtype.bitwidth == 64 else np.float32
    return lambda bits: bits.view(floats)
