"""`advise`, for paths and for xarray objects."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from sciencecodec import AdviceSettings, Settings

from ..datasets.chunking import Sizes, plan_chunks
from ..datasets.model import Tree
from ..datasets.sampling import spread_chunks
from ..formats.sources import expand, open_sources
from ..formats.xarray import packing, stored_form
from ..formats.xarray.origins import traced_datasets
from ..formats.xarray.stored_form import Data
from ..jobs.advice.advisor import advise_on
from ..jobs.advice.command import python_call, shell_command
from ..jobs.advice.result import Advice
from ..jobs.advice.study import open_bench
from ..jobs.page.destination import open_page

_CHUNKS_TO_CHECK_PACKING = 8

Path = str | os.PathLike[str]


@Settings.listed_in
def advise(
    data: Data | Path | Sequence[Path],
    *,
    target_ratio: float | None = None,
    chunks: Sizes | None = None,
    concat_dim: str | None = None,
    engine: str | None = None,
    report: Path | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **settings: Unpack[AdviceSettings],
) -> Advice:
    """Estimate, from a sample of the chunks, what lossless and a ladder of bounds would give.

    Each setting but `write_once` is one value or a mapping by variable name, as in `to_zarr`. A
    variable keeps any bound that they give it, of whatever kind. The others' bounds are chosen.

    Args:
        data: A Dataset, DataArray or DataTree, or the path of a file or store, or several paths.
        target_ratio: Find the tightest round bounds that give the whole dataset this ratio.
        chunks: Stored chunk lengths by dimension. The others are planned.
        concat_dim: The dimension along which to join several paths.
        engine: The backend of xarray's with which to read the paths, such as "rasterio".
        report: Where to write a page of figures, which ends in ".html". It needs matplotlib.
        overwrite: Whether the page may replace a file.
        progress: Whether to show a bar. By default it shows in a terminal or a notebook.

    Returns:
        The estimates, which print as a table. Their `settings` are keywords for `to_zarr`.

    Example:
        >>> import numpy as np
        >>> import xarray as xr
        >>> from sciencecodec.adapters import advise, to_zarr
        >>> values = np.linspace(270, 300, 6000, dtype="f4").reshape(60, 100)
        >>> ds = xr.Dataset({"T": (("y", "x"), values)})
        >>> advice = advise(ds, target_ratio=6)
        >>> report = to_zarr(ds, "advised.zarr", **advice.settings)
    """
    if TYPE_CHECKING:  # It shows jedi the settings.
        Settings(
            pack_histogram=None, channel_axis=None, color_transform=None, rdls=False, **settings
        )
    given = _given(settings)
    if target_ratio is not None:
        target_ratio = _checked_ratio(target_ratio)
    with ExitStack() as stack:
        if isinstance(data, xr.Dataset | xr.DataArray | xr.DataTree):
            if concat_dim:
                raise ValueError("concat_dim joins paths: join xarray objects with xarray.concat")
            page = stack.enter_context(open_page(report, overwrite, stored_form.sources_of(data)))
            tree, title, command = _tree_of(data), type(data).__name__, python_call
        else:
            paths = _paths(data)
            page = stack.enter_context(open_page(report, overwrite, expand(paths)))
            tree = stack.enter_context(open_sources(expand(paths), concat_dim, engine))
            title = paths[0] + (f" and {len(paths) - 1} more" if paths[1:] else "")
            command = partial(shell_command, paths, concat_dim, engine)
        bench = stack.enter_context(open_bench())
        advice, studies = advise_on(tree, bench, target_ratio, chunks, given, command, progress)
        if page:
            from ..jobs.page.contents import write_advice

            write_advice(page, title, tree, advice, studies, progress)
        return advice


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that ask for something, in the order in which a command shows them."""
    for name in settings:
        if name not in AdviceSettings.__optional_keys__:
            raise TypeError(f"advise() got an unexpected keyword argument {name!r}")
    if not isinstance(write_once := settings.get("write_once", False), bool):
        raise ValueError(f"write_once must be True or False, not {write_once!r}")
    asked = {**settings, "write_once": write_once or None}
    names = (field.name for field in fields(Settings))
    return {name: asked[name] for name in names if asked.get(name) is not None}


def _checked_ratio(ratio: Any) -> float:
    if isinstance(ratio, bool) or not isinstance(ratio, Real) or not 1 <= float(ratio) < math.inf:
        raise ValueError(f"the target ratio must be a number of 1 or more, not {ratio!r}")
    return float(ratio)


def _paths(data: Any) -> list[str]:
    paths = data if isinstance(data, list | tuple) else [data]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(
            f"expected a path, Dataset, DataArray or DataTree, not {type(data).__name__}"
        )
    return [os.fspath(path) for path in paths]


def _tree_of(data: Data) -> Tree:
    datasets = traced_datasets(data)
    packing.settle_encodings(datasets, parts=_some_chunks)
    return stored_form.stored_tree(datasets)


def _some_chunks(variable: Any) -> Iterator[Any]:
    """Return a sample of a variable's chunks, on which to check that its packing holds it."""
    chunks = plan_chunks(stored_form.unencoded("", variable)).chunks
    regions = itertools.islice(spread_chunks(variable.shape, chunks), _CHUNKS_TO_CHECK_PACKING)
    return (variable[region] for region in regions)
