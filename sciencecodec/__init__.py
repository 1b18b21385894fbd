"""Compress scientific arrays, bit for bit or within an error bound that always holds.

zarr, xarray, netCDF and the command line are in `sciencecodec.adapters`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CorruptDataError
from .noise import NoiseModel
from .settings import Settings

if TYPE_CHECKING:
    from .api import ChunkInfo, compress, decompress, inspect
    from .noise_fit import fit_noise

__all__ = [
    "ChunkInfo",
    "CorruptDataError",
    "NoiseModel",
    "Settings",
    "compress",
    "decompress",
    "fit_noise",
    "inspect",
]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """xarray imports this package to list its engines, and should not wait for Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(
        import_module(".noise_fit" if name == "fit_noise" else ".api", __name__), name
    )
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
