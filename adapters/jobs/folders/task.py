"""Bring one source's result up to date. A failure is an outcome, and never an exception."""

import contextlib
import hashlib
import json
import os
import warnings
from dataclasses import asdict, replace
from typing import NamedTuple

from ...datasets.locations import Watch, fingerprint, is_remote, is_store
from ...datasets.model import Tree, variables_of
from ...datasets.notices import Notice, explain, ignore_zarr_warnings
from ...datasets.receipts import Receipt, cells_in, take_receipt
from ...formats.hdf5.source import has_digest
from ...formats.sources import kind_of, open_source
from ...formats.zarr.arrays import objects_of
from ...formats.zarr.digest import generations_of
from ..convert import Conversion, MismatchError, check_result, convert
from ..creation import HDF5, format_named_by
from ..verify import check_alone
from .listing import Item, files_in, size_of
from .narrowing import Name, names_in, narrowed
from .outcomes import Outcome


class BatchOptions(NamedTuple):
    """The options that are the same for every source."""

    how: Conversion
    overwrite: bool = False
    resume: bool = False
    verifies: bool = False


def names_found(options: BatchOptions, item: Item) -> set[Name]:
    """Return those of the flags' names that a source has. One that cannot be read has none."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        return names_in(_conversion_for(options, item))
    return set()


def compress_item(options: BatchOptions, item: Item) -> Outcome:
    """Compress one source, unless it is done. Any warnings or error go in the outcome."""
    with warnings.catch_warnings(record=True, action="always", category=Notice) as caught:
        ignore_zarr_warnings()
        try:
            outcome = _compress(options, item)
        except Exception as error:
            return Outcome(item.source, item.destination, "failed", explain(error))
    notices = [str(each.message) for each in caught if outcome.status == "compressed"]
    return replace(outcome, warnings=list(dict.fromkeys(notices)))


def _compress(options: BatchOptions, item: Item) -> Outcome:
    source, destination, how = _real(item.source), item.destination, _conversion_for(options, item)
    if options.how.variables and not how.variables:
        return Outcome(item.source, None, "ignored", "it has none of the --variables")
    watch = Watch([source])
    receipt = Receipt(_hash_of_content(source), _hash_of_settings(how))
    reason = ""
    if os.path.lexists(destination):
        earlier = _receipt_in(destination)
        reason = _why_outdated(earlier, receipt) or _why_unsound(options, how, source, destination)
        if not reason:
            return Outcome(item.source, destination, "skipped", "", item.size, size_of(destination))
        # A result of other content may be the only copy of that.
        if not (options.overwrite or (earlier and earlier.content == receipt.content)):
            raise FileExistsError(
                f"{destination} exists, and {reason}: pass --overwrite to replace it"
            )
    report = convert(
        [source],
        destination,
        how,
        overwrite=bool(reason),
        resume=options.resume,
        progress=False,
        verifies=options.verifies,
        receipt=receipt,
        watch=watch,
    )
    sizes = item.size, size_of(destination)
    return Outcome(
        item.source, destination, "compressed", reason, *sizes, spared=dict(report.spared)
    )


def _real(source: str) -> str:
    return source if is_remote(source) else os.path.realpath(source)


def _conversion_for(options: BatchOptions, item: Item) -> Conversion:
    how = replace(options.how, engine=item.engine)
    if not names_in(how):
        return how
    as_netcdf = format_named_by(item.destination) != HDF5
    with open_source(_real(item.source), as_netcdf, item.engine) as tree:
        return narrowed(how, tree)


def _sha256(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()


def _hash_of_content(source: str) -> str:
    """Return a hash of a source's bytes: for a local file, what `sha256sum` prints.

    Sizes and times would miss a change that keeps both. A remote source has only its fingerprint.
    """
    if is_remote(source):
        return fingerprint(source)
    digests = {}
    for path in files_in(source):
        with open(path, "rb") as file:
            digests[os.path.relpath(path, source)] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests.get(os.curdir) or _sha256(json.dumps(digests))


def _hash_of_settings(how: Conversion) -> str:
    """Return a hash of the options.

    Only what is given counts, and in any order, so that a new release need not start anew.
    """
    given = {name: value for name, value in asdict(how).items() if value}
    return _sha256(json.dumps(given, sort_keys=True, default=repr))


def _receipt_in(destination: str) -> Receipt | None:
    """Return a result's receipt, unless it may have gained data that its source lacks."""
    with contextlib.suppress(OSError, ValueError), open_source(destination) as tree:
        if (receipt := take_receipt(tree)) and _is_first_write(destination, tree):
            # Plain HDF5 shows other variables than netCDF's view of it does.
            is_plain = format_named_by(destination) == HDF5
            return receipt if is_plain or cells_in(tree) <= receipt.cells else None
    return None


def _is_first_write(location: str, tree: Tree) -> bool:
    """Whether a result is as our first write left it.

    Another program's copy has no digest, and a store's digest tells of our later writes.
    """
    if not is_store(location):
        return kind_of(location) == "hdf5" and (has_digest(location) or not variables_of(tree))
    found = [generations_of(objects_of(each.array), len(each.shape)) for each in variables_of(tree)]
    return not found or set[int]().union(*found) == {0}


def _why_outdated(earlier: Receipt | None, receipt: Receipt) -> str:
    if not earlier:
        return "it is not a result as --into left it"
    if earlier.content != receipt.content:
        return "it was made from another source, or before this one changed"
    return "its settings have changed" * (earlier.settings != receipt.settings)


def _why_unsound(options: BatchOptions, how: Conversion, source: str, destination: str) -> str:
    """Return what is wrong with a result that has the right receipt, if anything is."""
    try:
        checks = check_alone(destination, False)
    except (OSError, ValueError) as error:
        return f"it was damaged ({error})"
    if checks.problems:
        return f"it was damaged ({checks.problems[0]})"
    try:
        if options.verifies:
            check_result([source], how, False, destination)
    except MismatchError:
        return "it failed --verify"
    return ""
