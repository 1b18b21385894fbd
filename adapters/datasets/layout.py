"""Everything that a writer needs to know beyond the values."""

from functools import partial
from typing import Any, NamedTuple

from sciencecodec.portable import round_array

from .chunking import Plan, Sizes, check_sizes, plan_chunks
from .copies import plan_copy
from .model import Tree, variables_of
from .records import with_record
from .stored_bounds import Coding, choose_codings, written_once


class Layout(NamedTuple):
    plans: dict[str, Plan]  # By path.
    codings: dict[str, Coding]  # For the variables to compress.
    portable: bool  # Values come rounded, and standard filters compress them.
    copied: frozenset[str] = frozenset()  # The variables whose stored chunks may pass through.


def plan_tree(tree: Tree, chunks: Sizes | None, shards: Sizes | None) -> dict[str, Plan]:
    check_sizes(tree, "chunks", chunks)
    check_sizes(tree, "shards", shards)
    return {each.path: plan_chunks(each, chunks, shards) for each in variables_of(tree)}


def apply_settings(
    tree: Tree,
    settings: dict[str, Any],
    portable: bool,
    chunks: Sizes | None,
    shards: Sizes | None = None,
) -> Layout:
    """Also records each bound in its variable's attributes, and rounds portable values."""
    plans, copies = plan_tree(tree, chunks, shards), {}
    codings = written_once(choose_codings(tree, settings, portable=portable))
    for variable in variables_of(tree):
        coding = codings.get(variable.path)
        if not portable and (plan := plan_copy(variable, coding, chunks, shards)):
            copies[variable.path] = plan
        variable.attrs = with_record(variable.attrs, coding.record if coding else {})
        if portable and coding and coding.settings.lossy:
            blocks = variable.in_blocks(plans[variable.path].blocks)
            rounding = partial(round_array, settings=coding.settings)
            variable.data = blocks.map_blocks(rounding, dtype=blocks.dtype, meta=blocks._meta)
    return Layout(plans | copies, codings, portable, frozenset(copies))
