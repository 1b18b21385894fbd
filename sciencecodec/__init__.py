"""Compress scientific arrays, bit for bit or within an error bound that always holds.

zarr, xarray, netCDF and the command line are in `sciencecodec.adapters`.
"""

from .api import ChunkInfo, compress, decompress, inspect
from .errors import CorruptDataError
from .settings import Settings

__all__ = ["ChunkInfo", "CorruptDataError", "Settings", "compress", "decompress", "inspect"]
__version__ = "0.1.0"
