"""netCDF attributes as zarr's JSON and back, in the form that xarray reads.

JSON has no float32 or int16, and zarr has no unlimited dimensions. Such details go into one
attribute. Its prefix makes xarray hide it in most places, and it is text so that netCDF can hold
it in the others.
"""

import base64
import json
import struct
from typing import Any

import numpy as np

DETAILS = "_nc_sciencecodec"
DIMENSIONS = "_ARRAY_DIMENSIONS"


def to_json(attrs: dict[str, Any], **details: Any) -> dict[str, Any]:
    document, types = {}, {}
    for name, value in attrs.items():
        if isinstance(value, bytes):
            value, types[name] = value.decode("latin-1"), "bytes"
        elif isinstance(value, np.ndarray | np.generic):
            if value.dtype.kind in "iuf" and (
                value.dtype.name not in ("int64", "float64") or not value.size
            ):
                types[name] = value.dtype.name
            value = value.tolist()
        document[name] = value
    details = {key: value for key, value in (details | {"types": types}).items() if value}
    document.pop(DETAILS, None)  # An earlier store's, which xarray copied.
    return document | ({DETAILS: json.dumps(details)} if details else {})


def from_json(document: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attributes, and the details that were stored beside them."""
    attrs = {name: value for name, value in document.items() if name not in (DETAILS, DIMENSIONS)}
    details = json.loads(document.get(DETAILS, "{}"))
    for name, kind in details.get("types", {}).items():
        if name in attrs:
            attrs[name] = _typed(attrs[name], kind)
    return attrs, details


def _typed(value: Any, kind: str) -> Any:
    """An attribute that was edited since keeps its new value, even if that needs another type."""
    try:
        with np.errstate(all="ignore"):
            typed = value.encode("latin-1") if kind == "bytes" else np.array(value, kind)[()]
        return typed if kind == "bytes" or np.array_equal(typed, value, equal_nan=True) else value
    except (AttributeError, OverflowError, TypeError, ValueError):
        return value


def encode_fill(value: Any, dtype: np.dtype[Any]) -> Any:
    """`_FillValue` as xarray writes it in format 3, for a numeric dtype."""
    if dtype.kind == "c":
        return [encode_fill(part, np.dtype(float)) for part in (value.real, value.imag)]
    if dtype.kind == "f":
        return base64.standard_b64encode(struct.pack("<d", float(value))).decode()
    return bool(value) if dtype.kind == "b" else int(value)


def decode_fill(value: Any, dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "c" and isinstance(value, list):
        value = complex(*(decode_fill(part, np.dtype(float)) for part in value))
    elif dtype.kind == "f" and isinstance(value, str):
        (value,) = struct.unpack("<d", base64.standard_b64decode(value))
    return dtype.type(value) if dtype.kind in "biufc" else value
