"""The private parts of zarr, xarray, Dask, fsspec and netCDF4 that we use. Only this touches them.

When a release of one of those breaks the adapters, look here first. xarray, zarr and netCDF4 load
only in the functions that need them, so that a reader of one format does not pay for the others.
"""

import inspect
from collections.abc import AsyncIterator, Callable, Coroutine, Hashable, Iterator
from types import FrameType
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import xarray as xr
    from zarr.core.array_spec import ArraySpec as ArraySpec

_T = TypeVar("_T")
_MAKING_ARRAYS = ("init_array", "_create", "_create_v2", "_create_v3")  # Functions of zarr.


def sync(work: Coroutine[Any, Any, _T]) -> _T:
    """Run a coroutine on zarr's own event loop, to which its stores are tied."""
    from zarr.core import sync

    return sync.sync(work)


def collect(listing: Callable[[str], AsyncIterator[_T]], prefix: str) -> list[_T]:
    """Return all that a store's listing yields. obstore's must start on the event loop too."""

    async def gather() -> list[_T]:
        return [each async for each in listing(prefix)]

    return sync(gather())


def _frames_making_array() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if frame.f_code.co_name in _MAKING_ARRAYS and module.startswith("zarr."):
            yield frame


def is_making_array() -> bool:
    """Whether zarr has called the caller in the course of making a new array."""
    return any(_frames_making_array())


def fit_to_new_array(codec: _T, fitted: Callable[[Any], _T]) -> _T:
    """Return the codec that an array of format 2 is to have.

    If zarr is making that array, it gets `fitted(fill_value)` in place of `codec`.
    """
    for frame in _frames_making_array():
        if frame.f_globals["__name__"] == "zarr.storage":  # zarr 2 then reads the metadata back.
            return fitted(frame.f_locals["fill_value"])
        for array in frame.f_locals.values():
            if type(array).__name__ == "AsyncArray" and array.metadata.zarr_format == 2:
                metadata, own = array.metadata, fitted(array.metadata.fill_value)
                filters = [own if each is codec else each for each in metadata.filters or ()]
                object.__setattr__(metadata, "filters", tuple(filters) or None)
                if metadata.compressor is codec:
                    object.__setattr__(metadata, "compressor", own)
                config = array.config if hasattr(array, "config") else array._config  # zarr 3.1.4.
                type(array).__init__(array, metadata, array.store_path, config)
                return own
    return codec


def wrapped_store(wrapper: Any) -> Any:
    """Return the store inside one of zarr's `WrapperStore`s."""
    return wrapper._store


def copy_object(files: Any, source: str, target: str) -> None:
    """Copy one object of an asynchronous fsspec file system. Its path is not a pattern."""
    sync(files._cp_file(source, target))


def remove_object(files: Any, path: str) -> None:
    """Delete one object of an asynchronous fsspec file system. Its path is not a pattern."""
    sync(files._rm_file(path))


def remove_objects(files: Any, pattern: str) -> None:
    """Delete all that lies under a path, which fsspec reads as a pattern."""
    sync(files._rm(pattern, recursive=True))


def list_objects(files: Any, folder: str) -> list[str]:
    """Return the paths of the objects and folders directly under a folder."""
    return list(sync(files._ls(folder, detail=False)))


def find_objects(files: Any, folder: str) -> dict[str, dict[str, Any]]:
    """Return the type and size of all that lies under a folder, by path."""
    return dict(sync(files._find(folder, detail=True)))


def is_in_dask_task() -> bool:
    """Whether this thread is running a task on a Dask worker."""
    from distributed.worker import thread_state

    return hasattr(thread_state, "key")


def keys_held_by(dask_worker: Any, names: set[str]) -> int:
    """Return how many tasks with these names a Dask worker has, running ones included."""
    return sum(isinstance(key, tuple) and key[0] in names for key in list(dask_worker.state.tasks))


def held_array(variable: "xr.Variable") -> Any:
    """Return what a variable wraps, without loading it."""
    return variable._data


def hold_array(variable: "xr.Variable", array: Any) -> None:
    """Replace what a variable wraps. An index variable has no public way."""
    variable._data = array


def is_in_memory(variable: "xr.Variable") -> bool:
    """Whether a variable's values are loaded."""
    return bool(variable._in_memory)


def opened_arrays(variable: "xr.Variable") -> tuple[list[Any], bool]:
    """Return the backends' arrays that a lazy variable reads, and whether it only picks cells.

    Each is one of zarr's arrays, or else a file's path and a variable's name, or else `None`.
    """
    from xarray.backends import BackendArray

    layers = dict(getattr(getattr(variable._data, "dask", None), "layers", {}))
    wrappers = [layer.get(name) for name, layer in layers.items() if name.startswith("original-")]
    arrays: list[Any] = []
    for wrapper in wrappers if layers else [held_array(variable)]:
        while hasattr(wrapper, "array"):
            wrapper = wrapper.array
        if file := getattr(getattr(wrapper, "datastore", None), "_filename", None):
            arrays.append((file, wrapper.variable_name))
        elif isinstance(wrapper, BackendArray):
            arrays.append(getattr(wrapper, "_array", getattr(wrapper, "source", None)))
    return arrays, len(arrays) == 1 and len(layers) in (0, 2)  # The array, and its blocks.


def encode_for_zarr(variable: "xr.Variable", name: Hashable) -> "xr.Variable":
    """Apply CF's encodings as xarray's zarr writer does."""
    from xarray.backends.zarr import encode_zarr_variable

    return encode_zarr_variable(variable, name=name)  # type: ignore[no-any-return, unused-ignore]


def with_plain_dtype(variable: "xr.Variable", name: str) -> "xr.Variable":
    """Give a variable of Python objects the dtype that xarray's writers infer."""
    from xarray.backends.common import ensure_dtype_not_object

    return ensure_dtype_not_object(variable, name=name)


def with_fixed_bytes(variable: "xr.Variable") -> "xr.Variable":
    """Give byte strings one length, as xarray's netCDF writer does."""
    from xarray.coding.strings import ensure_fixed_length_bytes

    return ensure_fixed_length_bytes(variable)


def as_characters(variable: "xr.Variable", name: str) -> "xr.Variable":
    """Spread byte strings along a last dimension, as xarray's netCDF writer does."""
    from xarray.coding.strings import CharacterArrayCoder

    return CharacterArrayCoder().encode(variable, name)  # type: ignore[no-any-return, unused-ignore]


def xarray_conventions() -> Any:
    """Return the module with which xarray encodes and decodes CF's conventions."""
    from xarray import conventions

    return conventions


def tree_of_groups(groups: dict[str, "xr.Dataset"]) -> "xr.DataTree":
    """Join opened groups into a tree that closes their file."""
    from xarray.backends.common import datatree_from_dict_with_io_cleanup

    return datatree_from_dict_with_io_cleanup(groups)


def netcdf_lock() -> Any:
    """Return the lock that xarray holds around netCDF and HDF5."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def netcdf_group_id(node: Any) -> int:
    """Return the C library's id of a netCDF4 group, or of a variable's group."""
    return int(node._grpid)


def netcdf_variable_id(variable: Any) -> int:
    """Return the C library's id of a netCDF4 variable."""
    return int(variable._varid)


def netcdf_extension() -> str:
    """Return the path of netCDF4's compiled module, which links to the C library."""
    from netCDF4 import _netCDF4

    return str(_netCDF4.__file__)
