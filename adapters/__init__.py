"""sciencecodec in zarr, xarray and netCDF.

Names load on first use, so that a zarr reader does not pay for importing xarray and Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .codecs.filters import BytePlanes as BytePlanes
    from .codecs.filters import DepthReduction as DepthReduction
    from .codecs.filters import HistogramPacking as HistogramPacking
    from .codecs.filters import NoiseBinning as NoiseBinning
    from .codecs.filters import Quantizer as Quantizer
    from .codecs.hdf5.filter import filter_options as filter_options
    from .codecs.hdf5.filter import register_filter as register_filter
    from .codecs.zarr2 import NumcodecsCodec as NumcodecsCodec
    from .codecs.zarr3 import ZarrCodec as ZarrCodec
    from .datasets.reporting.report import Report as Report
    from .datasets.reporting.report import VariableReport as VariableReport
    from .formats.netcdf.references import netcdf_references as netcdf_references
    from .jobs.advice.result import Advice as Advice
    from .jobs.advice.result import Trial as Trial
    from .jobs.advice.result import VariableAdvice as VariableAdvice
    from .jobs.own_filter import add_filter as add_filter
    from .xarray_api.advising import advise as advise
    from .xarray_api.netcdf_writer import to_netcdf as to_netcdf
    from .xarray_api.steps import StepWriter as StepWriter
    from .xarray_api.zarr_encoding import encoding as encoding
    from .xarray_api.zarr_reader import open_zarr as open_zarr
    from .xarray_api.zarr_writer import to_zarr as to_zarr

_MODULES = {
    "BytePlanes": ".codecs.filters",
    "DepthReduction": ".codecs.filters",
    "HistogramPacking": ".codecs.filters",
    "NoiseBinning": ".codecs.filters",
    "Quantizer": ".codecs.filters",
    "open_zarr": ".xarray_api.zarr_reader",
    "NumcodecsCodec": ".codecs.zarr2",
    "ZarrCodec": ".codecs.zarr3",
    "StepWriter": ".xarray_api.steps",
    "advise": ".xarray_api.advising",
    "add_filter": ".jobs.own_filter",
    "filter_options": ".codecs.hdf5.filter",
    "register_filter": ".codecs.hdf5.filter",
    "netcdf_references": ".formats.netcdf.references",
    "to_netcdf": ".xarray_api.netcdf_writer",
    "encoding": ".xarray_api.zarr_encoding",
    "to_zarr": ".xarray_api.zarr_writer",
    "Report": ".datasets.reporting.report",
    "VariableReport": ".datasets.reporting.report",
    "Advice": ".jobs.advice.result",
    "Trial": ".jobs.advice.result",
    "VariableAdvice": ".jobs.advice.result",
}

if not TYPE_CHECKING:  # A type checker that saw `__getattr__` would accept any name.
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name], __name__), name)

    def __dir__() -> list[str]:
        return __all__
