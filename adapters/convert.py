"""Copy files and stores to zarr or netCDF, compressed or plain."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import sciencecodec

from .datasets.destination import is_remote, refuse_overlap, staged
from .datasets.layout import Layout, apply_settings, plan_tree
from .datasets.model import Tree, variables_of
from .datasets.report import Report
from .datasets.requests import requested_settings
from .netcdf.writer import write_netcdf
from .sources import fingerprint, open_sources, report_on
from .zarr_store.metadata import open_store
from .zarr_store.writer import check_format, check_names, write_zarr

_NETCDF_SUFFIXES = (".nc", ".nc4")


@dataclass(frozen=True)
class Conversion:
    """What decides a destination's content, besides its sources."""

    settings: dict[str, Any] | None  # `None` for a plain copy.
    portable: bool = False
    zarr_format: int | None = None
    concat_dim: str | None = None
    chunks: dict[str, int] = field(default_factory=dict)
    shards: dict[str, int] = field(default_factory=dict)


def is_netcdf(destination: str) -> bool:
    name = destination.rstrip("/").lower()
    if not name.endswith((".zarr", *_NETCDF_SUFFIXES)):
        raise ValueError(f"the destination must end in .zarr or .nc, unlike {destination}")
    if is_remote(destination) and not name.endswith(".zarr"):
        raise ValueError(f"netCDF can only be written to a local file, unlike {destination}")
    return not name.endswith(".zarr")


def convert(
    sources: Sequence[str],
    destination: str,
    how: Conversion,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool | None = None,
) -> Report:
    to_netcdf, zarr_format = is_netcdf(destination), how.zarr_format or 3
    if to_netcdf and (how.shards or how.zarr_format or resume):
        raise ValueError("--shards, --zarr-format and --resume are for zarr, not for netCDF")
    check_format(zarr_format, bool(how.shards))
    refuse_overlap(sources, destination)
    with open_sources(sources, how.concat_dim) as tree:
        # Mistakes come to light here, before anything is written.
        if not to_netcdf:
            check_names(tree)
        plans = plan_tree(tree, how.chunks, how.shards)
        requested_settings(tree, how.settings or {})
        identity = None if to_netcdf else _identity(sources, how, tree, plans)
        with staged(destination, overwrite, identity, resume) as stage:
            layout = Layout(plans, {}, False)
            if how.settings is not None:
                layout = apply_settings(tree, how.settings, how.portable, how.chunks, how.shards)
            if to_netcdf:
                write_netcdf(tree, stage, layout, progress)
            else:
                write_zarr(tree, open_store(stage), layout, zarr_format, progress)
            return report_on(stage)


def _identity(sources: Sequence[str], how: Conversion, tree: Tree, plans: Any) -> dict[str, Any]:
    settings = asdict(how) | {"zarr_format": how.zarr_format or 3}
    copies = [each.path for each in variables_of(tree) if each.origin]  # They may be replanned.
    return {
        "source": fingerprint(sources),
        "settings": settings,
        "release of sciencecodec": [sciencecodec.__version__, plans, *copies],
    }
