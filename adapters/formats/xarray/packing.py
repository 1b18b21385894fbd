"""Check that values survive the packing and fill values in xarray's encodings, and mend those."""

import operator
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from ...datasets import conventions
from ...datasets.chunking import plan_chunks
from ...datasets.conventions import DECODING_ATTRIBUTES
from ...datasets.model import Region, Variable
from ...internals import xarray_conventions
from ...writing.executor import Work, results_of
from .stored_form import Datasets, in_planned_blocks, is_plain_numbers, unencoded, variables_by_path

Parts: TypeAlias = Callable[[xr.Variable], Iterable[xr.Variable]]

_PACKING_KEYS = ("dtype", *DECODING_ATTRIBUTES)
CF_KEYS = (*_PACKING_KEYS, "units", "calendar")


def settle_encodings(
    datasets: Datasets, skipped: Collection[str] = (), parts: Parts | None = None
) -> None:
    """Make each encoding one that xarray can write, and that gives the values back exactly.

    Packing outlives the values that it was made for: after a `concat`, say, it can wrap around.
    With `parts`, only those of each variable are read to find out.
    """
    variables = {k: v for k, v in variables_by_path(datasets).items() if k not in skipped}
    for variable in variables.values():
        _keep_idle_fills(variable)
        settle_fill_values(variable)
    for path in misfits(variables, parts):
        drop_packing(path, variables[path])


def _keep_idle_fills(variable: xr.Variable) -> None:
    """Move a fill value that masks nothing from the encoding to the attributes.

    A file's double fill on floats may be one. Cast to a float, it would mask values.
    """
    stored = np.dtype(variable.encoding.get("dtype", "O"))
    if "source" not in variable.encoding or stored.kind != "f" or not is_plain_numbers(variable):
        return
    for key in conventions.FILL_ATTRIBUTES:
        fill = variable.encoding.get(key)
        with np.errstate(all="ignore"):
            if isinstance(fill, np.floating) and fill == fill and fill.astype(stored) != fill:
                variable.attrs[key] = variable.encoding.pop(key)


def settle_fill_values(variable: xr.Variable) -> None:
    """Move `missing_value` from the encoding to the attributes, if it is not `_FillValue`.

    xarray masks both, but refuses to write them if they differ.
    """
    fill, missing = (variable.encoding.get(key) for key in conventions.FILL_ATTRIBUTES)
    if missing is None or not is_plain_numbers(variable):
        return
    if fill is None and np.size(missing) > 1:
        fill = variable.encoding["_FillValue"] = np.ravel(missing)[0]
    if fill is not None and not np.array_equal(fill, missing, equal_nan=True):
        variable.attrs["missing_value"] = variable.encoding.pop("missing_value")


def adopt_packing(path: str, variable: xr.Variable, theirs: Mapping[Any, Any]) -> None:
    """Give a variable the encoding of a stored one, whether or not xarray has decoded it."""
    wanted = dict(theirs)
    if any(key in variable.attrs for key in DECODING_ATTRIBUTES):
        _decode(path, variable, wanted)
    # JSON has turned any float32 factor into float64, which unpacks to other last digits.
    factors = {key: wanted[key] for key in conventions.PACKING_ATTRIBUTES if key in wanted}
    singles = {key: np.float32(factor) for key, factor in factors.items()}
    if variable.dtype == np.float32 and all(float(singles[key]) == factors[key] for key in factors):
        wanted |= singles
    variable.encoding = wanted
    settle_fill_values(variable)


def _decode(path: str, variable: xr.Variable, wanted: dict[Any, Any]) -> None:
    """Unpack a variable that holds stored values, since xarray packs whatever it writes."""
    raw = {key: variable.attrs.pop(key) for key in DECODING_ATTRIBUTES if key in variable.attrs}
    only_fills = raw.keys() <= set(conventions.FILL_ATTRIBUTES)
    if only_fills and conventions.same_attributes(raw, wanted, raw):
        return
    is_exact = variable.dtype.itemsize < 8 if variable.dtype.kind in "iu" else only_fills
    if not is_exact:
        raise ValueError(f"{path!r} holds undecoded {variable.dtype} values: use xarray.decode_cf")
    # In float64, every packed integer comes back.
    raw |= {key: np.float64(raw[key]) for key in conventions.PACKING_ATTRIBUTES if key in raw}
    stored = xr.Variable(variable.dims, in_planned_blocks(variable).data, raw)
    variable.data = xarray_conventions().decode_cf_variable(path, stored).data


def misfits(variables: dict[str, xr.Variable], parts: Parts | None = None) -> list[str]:
    """Return the paths of the variables whose encoding would change their values.

    It reads those whose encoding might.
    """
    works = []
    for path, variable in variables.items():
        if not (isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"):
            continue
        packing = _packing(variable)
        narrows = not np.can_cast(variable.dtype, packing.get("dtype", variable.dtype))
        if narrows or any(key in packing for key in conventions.PACKING_ATTRIBUTES):
            for piece in parts(variable) if parts else [variable]:
                source = unencoded(path, piece)
                works.append(Work(source, plan_chunks(source).blocks, partial(_survives, packing)))
    results = zip(works, results_of(works, operator.and_, True), strict=True)
    return list(dict.fromkeys(work.variable.path for work, survived in results if not survived))


def masked_integers(dataset: xr.Dataset) -> set[str]:
    """Return the names of the floats that xarray made from integers, to mask their fill value."""
    variables = {
        str(name): each
        for name, each in dataset.variables.items()
        if each.dtype.kind == "f" and np.dtype(each.encoding.get("dtype", "O")).kind in "iu"
        if not each.encoding.keys() & set(conventions.PACKING_ATTRIBUTES)
    }
    return variables.keys() - set(misfits(variables))


def _survives(packing: dict[Hashable, Any], _region: Region, block: Any) -> bool:
    values = np.ravel(block)
    if np.dtype(packing.get("dtype", values.dtype)).kind in "iu":
        has_fill = any(packing.get(key) is not None for key in conventions.FILL_ATTRIBUTES)
        if not has_fill and not np.isfinite(values).all():
            return False
    with np.errstate(all="ignore"):
        stored = xarray_conventions().encode_cf_variable(
            xr.Variable("cell", values, encoding=dict(packing))
        )
        back = xarray_conventions().decode_cf_variable("cell", stored).values
    return bool(np.array_equal(back, values, equal_nan=True))


def _packing(variable: xr.Variable) -> dict[Hashable, Any]:
    return {key: variable.encoding[key] for key in _PACKING_KEYS if key in variable.encoding}


def drop_packing(path: str, variable: xr.Variable) -> None:
    """Remove the packing from a variable's encoding, so that it is stored as it is.

    A valid range in packed units becomes one in physical units.
    """
    packed = Variable(path, (), np.empty((), variable.encoding.get("dtype")), {})
    packed.attrs = variable.attrs | {key: variable.encoding.get(key) for key in _PACKING_KEYS}
    variable.attrs = conventions.unpacked_attributes(packed, variable.dtype)
    variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING_KEYS}
