"""Decide once how a tree is written, whatever the format and the front end. Writers decide nothing.

`requests` turns keywords into settings by variable, and judges each variable's role. `sample` reads
a little of each lossy one, from which `harm` spares those that a bound for all would damage, and
`codings` finds the codec's settings. `stored` checks what goes into arrays that exist.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from sciencecodec.interface import round_array

from ..codecs.configuration import Configuration
from ..datasets.chunking import Chunking, plan_chunks
from ..datasets.model import Tree, Variable, converted, variables_of
from ..writing.copies import plan_copy
from ..writing.ranges import has_actual_range
from .codings import Coding, choose_codings
from .harm import SAVES_NOTHING
from .kept_bits import update_quantization
from .requests import Request
from .stored import Amendment, plan_stored


class Container(NamedTuple):
    """What a destination allows."""

    # Whether a variable is better left uncompressed. It gets any codec, and whether it is portable.
    stays_plain: Callable[[Variable, Configuration | None, bool], bool] | None = None
    takes_codec: Callable[[Variable], bool] | None = None  # By default, all numbers do.
    is_template: bool = False  # The values may only stand in for those that are to come.


@dataclass(frozen=True)
class VariablePlan:
    """How one variable is written. An array that exists keeps its own chunks and codec."""

    chunking: Chunking
    coding: Coding | None = None  # Without one, it gets standard codecs.
    rounds_first: bool = False  # Its values are rounded before any codec sees them.
    is_plain: bool = False  # It is too small to gain by compression.
    copies_chunks: bool = False  # The chunks of its source may pass through.
    outdates_range: bool = False  # Its `actual_range` must be found anew.

    def apply(self, variable: Variable) -> Variable:
        """Return a variable as the writer is to store it, with its record among its attributes."""
        data, error = variable.data, self.coding.error if self.coding else variable.error
        if self.coding and self.rounds_first:
            rounding = partial(round_array, settings=self.coding.settings)
            data = converted(data, rounding, variable.dtype)
        return replace(variable, data=data, error=error, attrs=variable.attrs | error.to_attrs())


@dataclass(frozen=True)
class Plan:
    """How a tree is written. All is by path."""

    tree: Tree  # As it is to be stored.
    variables: Mapping[str, VariablePlan]
    spared: Mapping[str, str]  # From a bound for all, and why.
    amendments: Mapping[str, Amendment]  # To the arrays that exist, before any value goes in.
    compresses: bool
    portable: bool  # Standard filters compress the values.

    def for_more(self, tree: Tree) -> "Plan":
        """Return the same plan for further steps of the same variables."""
        more, plans, groups = {v.path: v for v in variables_of(tree)}, dict(self.variables), []
        for group in self.tree:
            groups.append(replace(group, variables=[]))
            for each in group.variables:
                own = plans[each.path] = replace(
                    plans[each.path], outdates_range=has_actual_range(each)
                )
                groups[-1].variables.append(own.apply(more.get(each.path, each)))
        return replace(self, tree=groups, variables=plans)


def plan_write(
    request: Request,
    container: Container,
    stored: Mapping[str, Variable] | None = None,
    held: Tree | None = None,
) -> Plan:
    """Return the plan for a request. It reads a sample of each lossy variable, and changes nothing.

    `held` describes the store that exists, if any, and `stored` its arrays that take new values.
    """
    tree = [replace(g, variables=[replace(each) for each in g.variables]) for g in request.tree]
    stored, options = stored or {}, request.options
    new = {each.path: each for each in variables_of(tree) if each.path not in stored}
    codings, spared = choose_codings(request, new, container.is_template)
    plans = {}
    for path, variable in new.items():
        plans[path] = _plan_new(variable, codings.get(path), request, container)
        dropped = None if plans[path].coding else codings.pop(path, None)
        if dropped and dropped.rounding and plans[path].is_plain and variable.dims:
            spared[path] = SAVES_NOTHING
    if options.settings is not None:
        update_quantization(tree, codings, stored, held or [])
    roundings, amendments = plan_stored(request, stored)
    for group in tree:
        for variable in group.variables:
            if variable.path not in plans:
                coding = roundings.get(variable.path)
                is_stale = variable.path in stored and has_actual_range(stored[variable.path])
                plans[variable.path] = VariablePlan(
                    plan_chunks(variable), coding, bool(coding), outdates_range=is_stale
                )
        group.variables = [plans[each.path].apply(each) for each in group.variables]
    return Plan(tree, plans, spared, amendments, options.settings is not None, options.portable)


def _plan_new(
    variable: Variable, coding: Coding | None, request: Request, container: Container
) -> VariablePlan:
    options = request.options
    # Kept bits are a promise about the values, also where rounding saves nothing.
    keeps_bits = bool(coding and coding.settings.keep_bits is not None)
    is_demanded = keeps_bits or variable.path in request.named
    is_demanded |= bool(coding and (options.chunks or {}).keys() & set(variable.dims))
    if container.takes_codec and not container.takes_codec(variable):
        coding = None
    is_plain = False
    is_on_trial = options.settings is not None and not (is_demanded and variable.dims)
    if container.stays_plain and is_on_trial:
        is_plain = container.stays_plain(variable, coding and coding.codec, options.portable)
    if is_plain and not keeps_bits:
        coding = None
    moves = bool(coding and coding.moves(variable))
    copy = None
    if coding and not options.portable:
        copy = plan_copy(variable, coding.settings, moves, options.chunks, options.shards)
    return VariablePlan(
        copy or request.chunkings[variable.path],
        coding,
        rounds_first=bool(coding and coding.settings.lossy and (options.portable or is_plain)),
        is_plain=is_plain,
        copies_chunks=bool(copy),
        outdates_range=(moves or variable.is_joined) and has_actual_range(variable),
    )
