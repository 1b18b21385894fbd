"""Read whatever an installed xarray backend opens, as stored variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from ..datasets.model import Tree
from .xarray.origins import traced_datasets
from .xarray.trees import netcdf_tree

_PACKAGES = {"rasterio": "rioxarray", "h5netcdf": "h5netcdf", "pydap": "pydap", "scipy": "scipy"}
_NO_PACKING = {"scale_factor": 1, "add_offset": 0}


def backend_named(engine: str) -> Any:
    """Return xarray's backend of this name, or raise an error that lists the installed ones."""
    backends = xr.backends.list_engines()
    if engine not in backends:
        remedy = f": pip install {_PACKAGES[engine]}" if engine in _PACKAGES else ""
        raise ValueError(
            f"xarray has the engines {', '.join(sorted(backends))}, but not {engine!r}{remedy}"
        )
    return backends[engine]


@contextmanager
def read_with_engine(location: str, engine: str) -> Iterator[Tree]:
    """Yield every group that the backend shows, with as little decoded as it allows."""
    backend_named(engine)
    try:
        opened = _open_groups(location, engine)
    except MemoryError:
        raise
    except Exception as error:  # Each backend has its own way to fail.
        raise OSError(f"the engine {engine} cannot read {location}: {error}") from None
    try:
        if not any(dataset.variables for dataset in opened.values()):
            raise ValueError(f"the engine {engine} finds no variables in {location}")
        groups = {path.strip("/."): _as_stored(opened[path], engine) for path in sorted(opened)}
        datasets = {path: traced_datasets(dataset)[""] for path, dataset in groups.items()}
        yield netcdf_tree(datasets, None)
    finally:
        for dataset in opened.values():
            dataset.close()


def _open_groups(location: str, engine: str) -> dict[str, xr.Dataset]:
    options: dict[str, Any] = {"engine": engine, "cache": False}
    # rioxarray refuses to leave coordinates undecoded.
    options["mask_and_scale" if engine == "rasterio" else "decode_cf"] = False
    own, base = type(backend_named(engine)), xr.backends.BackendEntrypoint
    if own.open_groups_as_dict is not base.open_groups_as_dict:
        return xr.open_groups(location, **options)
    if own.open_datatree is not base.open_datatree:
        nodes = xr.open_datatree(location, **options).subtree
        return {node.path: node.to_dataset(inherit=False) for node in nodes}
    return {"/": xr.open_dataset(location, **options)}


def _as_stored(dataset: xr.Dataset, engine: str) -> xr.Dataset:
    """Keep xarray and the backend from adding attributes that say nothing of the file."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if "_FillValue" not in variable.attrs:
            variable.encoding.setdefault("_FillValue", None)
        # GDAL reports these for any raster, so a map of classes would pass for packed measurements.
        if engine == "rasterio" and all(variable.attrs.get(k) == v for k, v in _NO_PACKING.items()):
            variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _NO_PACKING}
    return dataset
