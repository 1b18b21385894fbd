"""Keep each variable's quantization metadata true of the values that a write will store."""

import operator
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from sciencecodec import Settings
from sciencecodec.interface import count_unrounded, is_usual_sentinel

from ..datasets import quantization
from ..datasets.chunking import plan_chunks
from ..datasets.model import Region, Tree, Variable, variables_of
from ..datasets.notices import listed, warn
from ..datasets.quantization import (
    NSB,
    QUANTIZATION,
    declared_bits,
    declared_rounding,
    quantization_attributes,
)
from ..writing.executor import Work, results_of
from .codings import Coding


def update_quantization(
    tree: Tree, codings: dict[str, Coding], skipped: Collection[str], held: Tree
) -> None:
    """Add CF's metadata for `keep_bits`, and remove any that this write would leave untrue.

    The `skipped` paths are arrays of the store `held`, which keep their own attributes.
    """
    variables = [each for each in variables_of(tree) if each.path not in skipped]
    paths = {each.path for each in variables_of([*tree, *held])}
    lost, forbidden = [], quantization.may_not_be_quantized([*tree, *held])
    for variable in variables:
        settings = codings[variable.path].settings if variable.path in codings else Settings()
        was_ours = variable.error.keep_bits is not None
        if quantization_attributes(variable.attrs) and not _outlives(variable, settings):
            variable.attrs = quantization.without_quantization(variable.attrs)
            lost += [variable.path] * (not (was_ours and settings.lossy))
        if variable.name not in forbidden and (bits := _bits_to_declare(variable, settings, paths)):
            variable.error = (
                codings[variable.path].error if variable.path in codings else variable.error
            )
            quantization.declare_bits(tree, variable, bits, held)
    ours = {each.path for each in variables if quantization.is_our_container(each.attrs)}
    used = {quantization.container_of(each, ours) for each in variables}
    quantization.remove_variables(tree, ours - used)
    if lost:
        warn(f"the quantization metadata of {listed(lost)} is left out: it would be untrue")


def _outlives(variable: Variable, settings: Settings) -> bool:
    """Whether a variable's quantization metadata is true, and stays so under these settings."""
    bits = declared_bits(variable)
    if settings.lossy and (bits is None or settings.keep_bits is None or settings.keep_bits < bits):
        return False
    if bits is None or (settings.keep_bits == bits and _spares_only_declared(variable, settings)):
        return True
    origin = variable.origin
    if origin and variable.data is origin.values and origin.settings.keep_bits == bits:
        return _spares_only_declared(variable, origin.settings) or has_bits(variable, bits)
    return has_bits(variable, bits)


def _bits_to_declare(variable: Variable, settings: Settings, paths: Collection[str]) -> int | None:
    """Return the bits that we must declare for a variable, if any. CF cannot declare 0 bits."""
    declared = declared_bits(variable)
    if NSB in variable.attrs:  # Selecting a variable in xarray leaves its container behind.
        is_ours = settings.keep_bits is not None or variable.error.keep_bits is not None
        return declared if is_ours and not quantization.container_of(variable, paths) else None
    if settings.keep_bits is None or not _spares_only_declared(variable, settings):
        return None
    if variable.stored_type and variable.stored_type.encoded:  # HDF5 files leave it as it is.
        return None
    if QUANTIZATION in variable.attrs:
        warn(f"{variable.path!r} has its own attribute {QUANTIZATION!r}, so it does not get CF's")
        return None
    return settings.keep_bits if declared is None else declared


def _spares_only_declared(variable: Variable, settings: Settings) -> bool:
    """Whether a reader can tell from the attributes which values were left unrounded."""
    declared = declared_rounding(variable, 0)
    fills = [
        {variable.dtype.type(fill) for fill in each.fill_value or () if fill == fill}
        for each in (settings, declared)
    ]
    others = np.array([*fills[0] - fills[1]], variable.dtype)
    return bool(is_usual_sentinel(others).all()) and settings.valid_range in (
        None,
        declared.valid_range,
    )


def has_bits(variable: Variable, bits: int) -> bool:
    """Read a variable, and return whether every value fits in so many bits of mantissa."""
    count = partial(_count, declared_rounding(variable, bits))
    work = Work(variable, plan_chunks(variable).blocks, count)
    return not results_of([work], operator.add, 0)[0]


def _count(rounding: Settings, _region: Region, values: Any) -> int:
    return count_unrounded(values, rounding)
