"""`add_filter`, for a variable that its user writes with netCDF4-python."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from sciencecodec import CodecSettings, Settings

from ..codecs.configuration import Configuration
from ..codecs.hdf5.filter import register_filter
from ..codecs.hdf5.libhdf5 import as_words, netcdf_library
from ..codecs.hdf5.parameters import FILTER_ID, Parameters
from ..datasets.conventions import packing_of
from ..datasets.model import Variable
from ..datasets.records import codec_error, take_record
from ..internals import netcdf_group_id, netcdf_variable_id
from ..plan.codings import coding_for, with_sentinels


@Settings.listed_in
def add_filter(variable: Any, **settings: Unpack[CodecSettings]) -> None:
    """Compress a netCDF4-python variable. Call it after setting attributes, and before any values.

    It honours the variable's fill values, packing and valid range, and records the bound. The
    filter sees one chunk at a time, so it takes every setting but `range_error`.

    Args:
        variable: A `netCDF4.Variable` that has a dimension, and no values yet.

    Example:
        >>> import netCDF4
        >>> from sciencecodec.adapters import add_filter
        >>> with netCDF4.Dataset("own.nc", "w") as file:
        ...     variable = file.createVariable("T", "f4", [file.createDimension("x", 6000)])
        ...     variable.missing_value = -777.0
        ...     add_filter(variable, abs_error=0.01)
        ...     variable[:] = 273.15
    """
    if TYPE_CHECKING:  # It shows jedi the settings.
        Settings(range_error=None, **settings)
    codec = Configuration(Settings.from_keywords(settings))
    attrs = {name: variable.getncattr(name) for name in variable.ncattrs()}
    stored = Variable(variable.name, variable.dimensions, np.empty(0, variable.dtype), attrs)
    take_record(stored)
    if codec.rounds and stored.is_numeric:
        if codec.settings.keep_bits is not None and packing_of(stored):
            raise ValueError("keep_bits cannot apply to packed values: give an error bound")
        codec = coding_for(stored, with_sentinels(stored, codec.settings)).codec
    register_filter()
    ids = netcdf_group_id(variable), netcdf_variable_id(variable), FILTER_ID
    try:
        words = as_words(Parameters(codec).to_words())
        netcdf_library().call_netcdf("nc_def_var_filter", *ids, *words)
    except RuntimeError as error:
        raise ValueError(
            f"cannot add the filter to {variable.name!r} ({error}): the format must be NETCDF4, "
            "the variable must have a dimension, and no value may have been written yet"
        ) from None
    record = stored.error.then(codec_error(stored, codec))
    # Plain integers may yet be given a packing, which would make a record too small.
    if record and (stored.error or stored.dtype.kind == "f" or packing_of(stored)):
        for name in attrs.keys() - stored.attrs.keys():
            variable.delncattr(name)
        variable.setncatts(record.to_attrs())
