"""Check a file or store: against its sources, or on its own."""

from collections.abc import Sequence
from contextlib import ExitStack

from ..datasets import selection
from ..datasets.chunking import plan_chunks
from ..datasets.locations import Watch
from ..datasets.model import Tree, variables_of
from ..datasets.quantization import declared_bits
from ..datasets.receipts import take_receipt
from ..datasets.regions import split_region, whole_region
from ..datasets.reporting.findings import Check, Checks
from ..formats.hdf5.check import check_file
from ..formats.hdf5.dimensions import is_no_variable
from ..formats.hdf5.inventory import read_through_library, unaccounted
from ..formats.sources import join, kind_of, open_each, open_source, report_on_tree
from ..formats.zarr.check import check_metadata, check_store, lost_objects
from ..plan.kept_bits import has_bits
from ..writing.destinations import objects_at
from .comparison import compare_trees
from .comparison.verdict import Verdict
from .creation import HDF5, suffixes_of
from .page.destination import open_page


def verify(
    sources: Sequence[str],
    destination: str,
    concat_dim: str | None = None,
    variables: Sequence[str] = (),
    drop: Sequence[str] = (),
    report: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    engine: str | None = None,
) -> Verdict:
    """Compare a copy with its sources, less what it or the arguments say was left out."""
    with ExitStack() as stack:
        page = stack.enter_context(open_page(report, overwrite, [*sources, destination]))
        as_netcdf = bool(concat_dim or engine) or not _keeps_hdf5(sources, destination)
        watch = Watch([*sources, destination])
        trees = stack.enter_context(open_each(sources, concat_dim, as_netcdf, engine))
        copy = stack.enter_context(open_source(destination, as_netcdf))
        stored = report_on_tree(copy, destination)
        read_by_us = ({} if engine else trees).items()
        problems = [
            each for pair in (*read_by_us, (destination, copy)) for each in _missed_by_reader(*pair)
        ]
        for tree in (*trees.values(), copy):
            take_receipt(tree)
        left_out = selection.choose(list(trees.values()), variables, drop)
        inherited = {path for tree in trees.values() for path in selection.left_out_of(tree)}
        left_out += [path for path in selection.left_out_of(copy) if path not in inherited]
        for tree in trees.values() if left_out else ():
            selection.leave_out(tree, left_out)
        source = join(trees, concat_dim, engine)
        verdict = compare_trees(source, copy, stored, left_out, progress)
        if kind_of(destination) == "zarr":
            problems += check_metadata(objects_at(destination)).items_with_problems()
            problems += lost_objects(objects_at(destination), copy)
        for path, problem in problems:
            verdict.add_problem(path, problem)
        watch.check()
        if page:
            from .page.contents import write_verdict

            write_verdict(page, destination, source, copy, stored, verdict, progress)
    return verdict


def _keeps_hdf5(sources: Sequence[str], destination: str) -> bool:
    """Return whether the copy has its sources' own structure, and not netCDF's view of it."""
    kinds = {kind_of(each) for each in (*sources, destination)}
    return kinds == {"hdf5"} and destination.lower().endswith(suffixes_of(HDF5))


def _missed_by_reader(location: str, tree: Tree) -> list[tuple[str, str]]:
    if kind_of(location) != "hdf5":
        return []
    read_through_library(tree)
    return [
        (path, f"{location} holds it, but it was not read") for path in unaccounted(location, tree)
    ]


def check_alone(location: str, progress: bool | None = None) -> Checks:
    """Check an archive whose sources are gone."""
    checks = _check_stored(location, progress)
    with open_source(location, as_netcdf=False) as tree:
        for variable in variables_of(tree):
            bits, check = declared_bits(variable), checks.get(variable.path)
            if bits is not None and check and not check.problems and not has_bits(variable, bits):
                check.problems.append(f"it has values with more than the {bits} bits it declares")
    return checks


def _check_stored(location: str, progress: bool | None) -> Checks:
    kind = kind_of(location)
    with open_source(location, as_netcdf=False) as tree:
        if kind == "zarr":
            return check_store(objects_at(location), tree, progress)
        if kind == "hdf5":
            for group in tree:
                group.variables = [each for each in group.variables if not is_no_variable(each)]
            return check_file(location, tree, progress)
        checks = Checks()
        for variable in variables_of(tree):
            for region in split_region(whole_region(variable.shape), plan_chunks(variable).blocks):
                variable.read(region)
            checks[variable.path] = Check(limits=["no checksums: damage may go unnoticed"])
        return checks
