"""Read a TIFF file page by page, as one stored variable for each series of images."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
from xarray.backends import CachingFileManager

from ..datasets.model import Group, LazyArray, Region, Tree, Variable, define_dims
from ..datasets.notices import warn
from ..datasets.regions import index_ranges

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_DAMAGE = re.compile("corrupt|invalid (page|offset)|page offset|missing \\d+|failed to read")
_LOCK = threading.Lock()  # The pages of a file share its position.


@contextmanager
def read_tiff(path: str) -> Iterator[Tree]:
    """Yield a file's tree, whose values can be read until the `with` statement ends."""
    try:
        import tifffile
    except ImportError:
        raise ValueError(f"reading {path} needs tifffile: pip install tifffile") from None
    with closing(CachingFileManager(tifffile.TiffFile, path, mode="r")) as file:
        with _LOCK, _refusing_damage(path), file.acquire_context() as tiff:
            if not tiff.series:
                raise ValueError(f"{path} holds no image")
            if tiff.is_geotiff:
                warn(f"the georeferencing of {path} is left out: keep it with --engine rasterio")
            variables = [_variable(file, *each) for each in enumerate(tiff.series)]
        tree = [Group("", variables=variables)]
        define_dims(tree)
        yield tree


@contextmanager
def _refusing_damage(path: str) -> Iterator[None]:
    """Raise at the end of a `with` statement if tifffile logged damage during it.

    tifffile only logs that pages are lost, and goes on with those that it can find.
    """
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if is_damage := bool(_DAMAGE.search(record.getMessage())):
            complaints.append(record.getMessage())
        return not is_damage

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
        if complaints:
            raise ValueError(f"{path} is damaged or truncated: {complaints[0]}")


def _variable(file: CachingFileManager[Any], number: int, series: Any) -> Variable:
    suffix, page = f"_{number}" * bool(number), series.keyframe
    names = [
        name if series.dims.count(name) == 1 else f"dim_{axis}"
        for axis, name in enumerate(series.dims)
    ]
    attrs = {"description": page.description} if page.description else {}
    shape = tuple(series.shape)
    stacked = next(n for n in range(len(shape) + 1) if np.prod(shape[n:]) <= page.size)
    values = LazyArray(shape, np.dtype(series.dtype), partial(_read_pages, file, number, stacked))
    chunks = (1,) * stacked + shape[stacked:]
    return Variable(f"data{suffix}", tuple(name + suffix for name in names), values, attrs, chunks)


def _read_pages(file: CachingFileManager[Any], number: int, stacked: int, region: Region) -> Any:
    """Decode the pages of a series that a region touches. Its first `stacked` axes count them."""
    with _LOCK, file.acquire_context() as tiff:
        series = tiff.series[number]
        counts, page_shape = series.shape[:stacked], series.shape[stacked:]
        pages = np.arange(np.prod(counts, dtype=int)).reshape(counts)[region[:stacked]]
        values = np.empty([len(span) for span in index_ranges(region, series.shape)], series.dtype)
        for place, page in np.ndenumerate(pages):
            cells = _read_page(tiff, series, int(page))
            values[place] = cells.reshape(page_shape)[region[stacked:]]
    return values


def _read_page(tiff: Any, series: Any, number: int) -> Any:
    """Return one page of a series.

    ImageJ lists only the first page of a large stack; the others follow it directly.
    """
    first = series.keyframe
    try:
        if series.dataoffset is not None:
            tiff.filehandle.seek(series.dataoffset + number * first.nbytes)
            return tiff.filehandle.read_array(tiff.byteorder + first.dtype.char, first.size)
        return tiff.asarray(key=number, series=series)
    except Exception as error:  # Each of TIFF's compressors has its own way to fail.
        raise OSError(f"cannot read page {number} of {tiff.filename}: {error}") from None
