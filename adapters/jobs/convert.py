"""Copy files and stores to zarr, netCDF or HDF5, compressed or plain."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..datasets import selection
from ..datasets.concat import warn_of_unjoined
from ..datasets.locations import Watch, is_store
from ..datasets.notices import listed, warn
from ..datasets.report import Report
from ..formats.hdf5.links import restore_links
from ..sources import join, open_each
from ..writing.destinations import objects_at, refuse_overlap
from ..writing.plan import Options
from .creation import HDF5, ZARR, Attempt, StoreJob, create_file, create_store, format_named_by
from .originals import refuse_original


@dataclass(frozen=True)
class Conversion(Options):
    concat_dim: str | None = None
    variables: Sequence[str] = ()
    drop: Sequence[str] = ()


def convert(
    sources: Sequence[str],
    destination: str,
    how: Conversion,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool | None = None,
) -> Report:
    kind = format_named_by(destination)
    if kind != ZARR and (how.shards or how.zarr_format or resume):
        raise ValueError(f"--shards, --zarr-format and --resume are for zarr, not for {kind}")
    refuse_overlap(sources, destination)
    attempt = Attempt(Watch(sources), overwrite, resume, progress, keeps=True)
    with open_each(sources, how.concat_dim, as_netcdf=kind != HDF5) as trees:
        left_out = selection.choose(list(trees.values()), how.variables, how.drop)
        for tree in trees.values() if left_out else ():
            selection.check_links(tree, left_out)
            selection.leave_out(tree, left_out)
        tree = join(trees, how.concat_dim)
        refuse_original(sources, tree, destination)
        selection.record(tree, left_out)
        warn_of_unjoined(tree)
        links = [posixpath.join(group.path, name) for group in tree for name in group.followed]
        if kind == HDF5:
            restore_links(tree)
        elif links and not is_store(sources[0]):
            warn(f"{kind} has no links, so {listed(links)} become copies of what they lead to")
        try:
            if kind != ZARR:
                return create_file(tree, destination, kind, how, attempt)
            how = replace(how, zarr_format=how.zarr_format or 3)
            return create_store(tree, StoreJob(objects_at(destination), destination), how, attempt)
        except (OSError, ValueError):
            attempt.watch.check()  # That would be the real cause.
            raise
