"""Convert groups and variables to the metadata of zarr's groups and arrays, and back."""

import posixpath
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from ...datasets.conventions import exact_fill, numbers_in, usual_unwritten
from ...datasets.forms import known_form
from ...datasets.model import Group, Link, NamedType, Storage, Variable
from .attributes import (
    DIMENSIONS,
    Details,
    as_json,
    decode_fill,
    describe_cells,
    describe_type,
    details_in,
    encode_fill,
    from_json,
    restore_cells,
    restore_type,
    to_json,
    with_details,
)

# xarray shows a variable's details in format 3, so its group holds those that only we need.
_ASIDE = ("forms", "attributes", "storage", "unwritten", "maxshape")


def describe_group(group: Group, is_exact: bool) -> tuple[dict[str, Any], Details]:
    """Return a group's attributes as JSON, and its details.

    If `is_exact`, those include its dimensions, enums and links.
    """
    document, details = to_json(group, is_exact)
    if is_exact:
        details |= {"dims": group.dims, "unlimited": group.unlimited, "made up": group.made_up}
        details |= {"enums": [describe_type(each.type) for each in group.types]}
        details |= {"plain": group.is_plain, "created": group.order, "links": group.followed}
    return document, details


def restore_group(path: str, document: dict[str, Any]) -> Group:
    """Return the group, with no variables yet, that a zarr group's attributes describe."""
    details, (attrs, forms) = details_in(document), from_json(document)
    group = Group(
        path, attrs, dict(details.get("dims", {})), details.get("unlimited", []), [], forms
    )
    kinds = map(restore_type, details.get("enums", []))
    group.types = [NamedType(kind.name, kind) for kind in kinds]
    group.made_up, group.is_plain = details.get("made up", []), details.get("plain", False)
    group.order = details.get("created")
    group.followed = {name: Link(*link) for name, link in details.get("links", {}).items()}
    return group


def describe_array(
    variable: Variable, zarr_format: int, is_exact: bool
) -> tuple[dict[str, Any], Details]:
    """Return keywords for `zarr.create_array`, and the details for the group to hold.

    Attributes, dimensions and the fill value go where xarray looks for them in each format.
    It would fail on a fill value that is no number of the variable's, and on a `missing_value` that
    JSON spells as text, so those are hidden in the details.
    """
    fill = exact_fill(variable) if variable.dtype.kind in "iufc" else None
    document, details = to_json(variable, is_exact)
    hidden = ["_FillValue"] * (fill is None and "_FillValue" in document)
    missing = numbers_in(variable, "missing_value")
    if missing and all(each != each or (np.isinf(each) and each == fill) for each in missing):
        hidden.append("missing_value")
    if (hidden or (zarr_format == 2 and fill is not None)) and is_exact:
        is_first = not hidden and next(iter(document)) == "_FillValue"
        details["attributes"] = None if is_first else list(document)
    details["hidden"] = {name: document.pop(name) for name in hidden}
    if fill is not None:
        fill = fill[()]
        document["_FillValue"] = encode_fill(fill, variable.dtype)
        _leave_out_usual_fill(variable, details)
    elif (fill := _rounded_fill(variable)) is not None:
        document["_FillValue"] = encode_fill(fill, variable.dtype)
    details |= _describe_storage(variable, is_exact)
    aside = {key: value for key in _ASIDE if (value := details.pop(key, None))}
    if zarr_format == 2:
        document.pop("_FillValue", None)
        fill = _text_fill(variable) if fill is None else fill
        document = with_details(document, details) | {DIMENSIONS: list(variable.dims)}
        return {"attributes": document, "fill_value": fill, "order": "C"}, aside
    if fill is None and variable.dtype.kind in "iu" and len(missing) == 1:
        # Cells that were never written would read as 0.
        fill = exact_fill(replace(variable, attrs={"_FillValue": missing[0]}))
        fill = None if fill is None else fill[()]
    fill = np.nan if fill is None and variable.dtype.kind == "f" else fill
    attributes = with_details(document, details)
    return {"attributes": attributes, "fill_value": fill, "dimension_names": variable.dims}, aside


def _rounded_fill(variable: Variable) -> Any:
    """Return the cell nearest to a wider float `_FillValue`, if xarray takes it for missing.

    Later releases do, so the store must show them this cell for it to stay missing.
    """
    fills = numbers_in(variable, "_FillValue")
    if variable.dtype.kind != "f" or len(fills) != 1 or fills[0].dtype.kind != "f":
        return None
    import xarray as xr

    with np.errstate(all="ignore"):
        cell = fills[0].astype(variable.dtype)
    probe = xr.Dataset({"cell": ("x", [cell], {"_FillValue": fills[0]})})
    return cell if xr.decode_cf(probe)["cell"].isnull().all() else None


def _text_fill(variable: Variable) -> Any:
    """Return the fill value of a variable of text, which xarray also masks in format 2."""
    fill, kind = variable.attrs.get("_FillValue"), variable.dtype.kind
    if kind == "S" and exact_fill(variable) is not None:
        return exact_fill(variable).item() or None
    return as_json(fill) if kind in "OUT" and isinstance(fill, str) else None


def _leave_out_usual_fill(variable: Variable, details: Details) -> None:
    """Keep the type of `_FillValue` in the details only if it is not the variable's own.

    Without it, a fill value comes back in the variable's type.
    """
    kind = np.asarray(variable.attrs["_FillValue"]).dtype
    details["types"].pop("_FillValue", None)
    if kind != variable.dtype and known_form(variable, "_FillValue"):
        details["types"]["_FillValue"] = kind.name


def _describe_storage(variable: Variable, is_exact: bool) -> Details:
    storage, kind = variable.storage or Storage(), variable.stored_type
    details: Details = {"borrowed": variable.borrowed, "encoding": variable.text_encoding}
    if kind:
        about = describe_type(kind)
        is_usual = about in ({"dtype": variable.dtype.str}, {"dtype": "|O", "utf-8": True})
        if kind.dtype.kind in "bS" or not is_usual:
            details["type" if "members" in about else "storage"] = about
    if is_exact and variable.storage and variable.dtype.kind != "V":
        own, usual = (
            ["none"] if fill is None else ["bytes", *describe_cells(np.array(fill, variable.dtype))]
            for fill in (storage.fill, usual_unwritten(variable))
        )
        details["unwritten"] = own if own != usual else None
        is_limited = any(
            most not in (None, size)
            for most, size in zip(storage.maxshape or (), variable.shape, strict=False)
        )
        details["maxshape"] = storage.maxshape if is_limited else None
    return details


def restore_variable(path: str, array: "zarr.Array[Any]", aside: Details) -> Variable:
    """Return a zarr array as a variable. `aside` are the details that its group holds for it."""
    document: dict[str, Any] = array.attrs.asdict()
    details, dtype = details_in(document) | aside, array.dtype
    dims = getattr(array.metadata, "dimension_names", None) or document.get(DIMENSIONS)
    has_fill = DIMENSIONS in document and array.fill_value is not None and dtype.kind in "iufc"
    fill = array.fill_value if has_fill else None
    if "_FillValue" in document:
        fill = decode_fill(document["_FillValue"], dtype)
    if _stands_for_hidden(fill, details, dtype):
        document.pop("_FillValue", None)
    elif fill is not None:
        is_noted = any("_FillValue" in details.get(key, ()) for key in ("types", "forms"))
        shown = {"_FillValue": as_json(fill) if is_noted else fill}
        document = (document | shown) if "_FillValue" in document else (shown | document)
    attrs, forms = from_json(document, aside)
    if "fill" in details:  # As format 1 hid it.
        attrs = from_json(details["fill"])[0] | attrs
    prefix = "" if path == "data" else f"{posixpath.basename(path)}_"
    named = enumerate(dims or [None] * array.ndim)
    dims = tuple(dim or f"{prefix}dim_{axis}" for axis, dim in named)
    variable = Variable(path, dims, array, attrs, array.chunks or None, forms=forms)
    variable.borrowed = {int(axis): home for axis, home in details.get("borrowed", {}).items()}
    variable.text_encoding = details.get("encoding")
    variable.storage = _restore_storage(variable, details)
    fills = array.fill_value, variable.storage and variable.storage.fill
    variable.sentinels = tuple(
        np.asarray(each).item() for each in fills if dtype.kind in "iuf" and each
    )
    return variable


def _stands_for_hidden(fill: Any, details: Details, dtype: np.dtype[Any]) -> bool:
    """Whether the fill value is only the source's own, rounded for xarray."""
    hidden = details.get("hidden", {}).get("_FillValue")
    with np.errstate(all="ignore"):
        return dtype.kind == "f" and isinstance(hidden, float) and fill == dtype.type(hidden)


def _restore_storage(variable: Variable, details: Details) -> Storage | None:
    if not details.keys() & {"type", "storage", "unwritten", "maxshape"}:
        return None
    kind = restore_type(about) if (about := details.get("type", details.get("storage"))) else None
    fill = usual_unwritten(variable)
    if "unwritten" in details:
        dtype = np.dtype(object) if variable.dtype.kind == "T" else variable.dtype
        cells = details["unwritten"][1:]
        fill = restore_cells(cells, dtype).reshape(()) if cells else None
    return Storage(kind, fill, tuple(details["maxshape"]) if "maxshape" in details else None)
