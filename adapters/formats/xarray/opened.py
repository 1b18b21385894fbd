"""Check the files that xarray has opened, for faults that it does not notice itself."""

import contextlib
import os

import h5py
import numpy as np
import xarray as xr

from ...datasets.locations import Watch, is_remote
from ...datasets.quantization import is_our_container
from ...writing.destinations import overlaps
from ..hdf5.locking import LIBRARY_LOCK
from ..netcdf import classic_length
from .stored_form import Datasets, sources_of_variable


def watch_sources(datasets: Datasets, written: str | None = None) -> Watch:
    """Refuse files that xarray would misread, and watch those that are yet to be read.

    The store that is `written` may be a source too, and is bound to change.
    """
    sources: set[str] = set()
    for dataset in datasets.values():
        for name, variable in dataset.variables.items():
            own = {each for each in sources_of_variable(dataset, variable) if os.path.isfile(each)}
            for source in own:
                _refuse_scrambled(str(name), variable, source)
            sources |= sources_of_variable(dataset, variable)
    sources = {each for each in sources if not is_remote(each) and os.path.exists(each)}
    for source in filter(os.path.isfile, sources):
        with open(source, "rb") as file:
            if file.read(4) in classic_length.MAGIC:
                classic_length.check_length(source)
    return Watch(each for each in sorted(sources) if not (written and overlaps(each, written)))


def _refuse_scrambled(name: str, variable: xr.Variable, source: str) -> None:
    """Raise if xarray's netCDF4 engine would misread a variable.

    netCDF-C misplaces the values of a variable that ends before an inner dimension does.
    """
    encoding = variable.encoding
    shape = encoding.get("original_shape", ())
    if len(shape) < 2 or not encoding.get("chunksizes") or "zstd" not in encoding:
        return  # The last is how its engine is known.
    with contextlib.suppress(OSError), LIBRARY_LOCK, h5py.File(source) as file:
        held = getattr(file.get(name), "shape", None)
        if held and len(held) == len(shape) and held[1:] != shape[1:]:
            most = file[name].maxshape
            if all(
                a == b or (a < b and m is None) for a, b, m in zip(held, shape, most, strict=True)
            ):
                raise ValueError(
                    f"{name!r} is shorter than an unlimited dimension of {source}, and netCDF4 "
                    "misplaces such values: open the file with engine='sciencecodec'"
                )


def restore_containers(datasets: Datasets) -> None:
    """Make our quantization containers scalars again, where a join gave them its dimension."""
    for dataset in datasets.values():
        for name, variable in list(dataset.variables.items()):
            if is_our_container(variable.attrs) and variable.ndim:
                dataset[name] = xr.Variable((), np.int32(0), variable.attrs)
