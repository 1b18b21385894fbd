"""Find the sources in files and folders, and give each a destination that harms nothing."""

import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...datasets.locations import is_remote
from ...datasets.zarr_keys import has_documents, is_document
from ...formats.sources import GRIB_ENGINE, UnknownFormatError, by_numbers, kind_of, matching
from ...writing.staging import NOTE
from .outcomes import Outcome

# A result's suffix takes the place of these. A file that has one and cannot be read is a failure.
_DATA_SUFFIXES = (
    *(".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5", ".he5", ".hdf", ".zarr", ".npy"),
    *(".tif", ".tiff", ".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2"),
)


class Item(NamedTuple):
    """One source to compress, and its destination."""

    source: str
    engine: str | None
    destination: str = ""  # It is chosen once all the sources are known.
    size: int = 0  # Of the source, in bytes; 0 if it is remote.


def list_items(
    patterns: Sequence[str], into: Path, suffix: str, engine: str | None
) -> tuple[list[Item], list[Outcome]]:
    """Return the work to do, and the outcome of all else that the patterns hold.

    The tree under `into` is that under the deepest folder which holds all that they name.
    """
    named = matching(patterns)
    folders = {each for each in named if os.path.isdir(each) and not has_documents(each)}
    homes = [at if at in folders else os.path.dirname(at) for at in named if not is_remote(at)]
    top = os.path.commonpath(homes) if homes else ""
    if any(into.exists() and into.samefile(folder) for folder in folders):
        raise ValueError(f"--into {into} is a source: the results need a folder of their own")
    found: dict[str, Item | Outcome] = {}
    for location in named:
        if location in folders:
            for each in _walk(location, into, engine):
                found.setdefault(each.source, each)
        else:
            found[location] = Item(location, engine)
    sources = [each for each in found.values() if isinstance(each, Item)]
    others = [each for each in found.values() if isinstance(each, Outcome)]
    items = [
        item._replace(destination=str(into / name), size=size_of(item.source))
        for item, name in zip(sources, _names(sources, top, suffix), strict=True)
    ]
    clashes = _clashes(items)
    others += (
        Outcome(at.source, at.destination, "failed", clashes[at]) for at in items if at in clashes
    )
    return [item for item in items if item not in clashes], others


def files_in(location: str) -> list[str]:
    """Return a file, or those of a store, in a fixed order."""
    if not os.path.isdir(location):
        return [location]
    walk = os.walk(location, followlinks=True)
    return sorted(os.path.join(folder, name) for folder, _, names in walk for name in names)


def size_of(location: str) -> int:
    """Return the bytes in a local file, or in all the files of a store."""
    return sum(os.path.getsize(path) for path in files_in(location) if os.path.isfile(path))


def _walk(folder: str, into: Path, engine: str | None) -> Iterator[Item | Outcome]:
    try:
        names = sorted(os.listdir(folder), key=by_numbers)
    except OSError as error:
        yield Outcome(folder, None, "failed", f"cannot list it: {error.strerror}")
        return
    for path in (os.path.join(folder, name) for name in names):
        if not os.path.isdir(path):
            yield _judge_file(path, engine)
        elif into.exists() and into.samefile(path):
            continue
        elif has_documents(path):
            yield Item(path, engine if _is_for_engine(path, engine) else None)
        elif path.lower().endswith(".zarr") and os.access(path, os.R_OK) and _has_chunks(path):
            yield Outcome(path, None, "failed", "it is not a zarr store, or not a finished one")
        elif os.path.exists(os.path.join(path, NOTE)):
            yield Outcome(path, None, "ignored", "the unfinished work of an earlier run")
        elif os.path.islink(path):
            yield Outcome(path, None, "ignored", "a link to a folder; name it to have it read")
        else:
            yield from _walk(path, into, engine)


def _has_chunks(folder: str) -> bool:
    """Whether a folder with a store's name has what is left of one, and not just other files."""
    names = (os.path.basename(path) for path in files_in(folder))
    return any(is_document(name) or name.replace(".", "").isdecimal() for name in names)


def _judge_file(path: str, engine: str | None) -> Item | Outcome:
    """Return a file as a source, or else the outcome that says why it is none."""
    if not os.path.exists(path):
        return Outcome(path, None, "failed", "it is a link that leads nowhere")
    if not os.path.isfile(path):
        return Outcome(path, None, "ignored", "not a regular file")
    name = os.path.basename(path)
    try:
        if not name.startswith("._") and _is_for_engine(path, engine):  # Those are macOS's notes.
            return Item(path, engine)
        kind_of(path)
    except OSError as error:
        is_named_as_data = name.lower().endswith(_DATA_SUFFIXES) and not name.startswith("._")
        if is_named_as_data or not isinstance(error, UnknownFormatError):
            return Outcome(path, None, "failed", str(error))
        return Outcome(path, None, "ignored", "not of a known format")
    return Item(path, None)


def _is_for_engine(path: str, engine: str | None) -> bool:
    if not engine or engine == GRIB_ENGINE:
        return False
    from ...formats.engines import backend_named

    return bool(backend_named(engine).guess_can_open(path))


def _names(sources: list[Item], top: str, suffix: str) -> list[str]:
    """Return each result's path. Sources that differ only in their suffixes keep them."""
    pairs, rivals = [], defaultdict(set)
    for location in (item.source for item in sources):
        is_url = is_remote(location)
        whole = (
            location.rstrip("/").rpartition("/")[2] if is_url else os.path.relpath(location, top)
        )
        stem, ending = os.path.splitext(whole)
        short = (stem if ending.lower() in _DATA_SUFFIXES else whole) + suffix
        pairs.append((short, short if ending == suffix else whole + suffix))
        rivals[_folded(short)].add(whole)
    return [long if len(rivals[_folded(short)]) > 1 else short for short, long in pairs]


def _folded(path: str) -> str:
    return path.casefold() if sys.platform in ("darwin", "win32") else path


def _clashes(items: list[Item]) -> dict[Item, str]:
    """Return the reason to refuse each item whose destination would touch a source or another."""

    def real(location: str) -> Path:
        return Path(_folded(os.path.realpath(location)))

    sources = {real(item.source): item.source for item in items if not is_remote(item.source)}
    holders = {parent: source for path, source in sources.items() for parent in path.parents}
    targets: dict[Path, list[Item]] = defaultdict(list)
    for item in items:
        targets[real(item.destination)].append(item)
    clashes = {}
    for target, sharing in targets.items():
        way = target, *target.parents
        harmed = next((sources[at] for at in way if at in sources), holders.get(target))
        for item in sharing:
            rivals = [other for at in way for other in targets.get(at, ()) if other != item]
            if harmed:
                clashes[item] = f"{item.destination} is, holds or lies inside the source {harmed}"
            elif rivals:
                clashes[item] = f"{item.destination} clashes with the result of {rivals[0].source}"
    return clashes
