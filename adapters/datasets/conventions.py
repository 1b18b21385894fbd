"""Read the CF attributes of a stored variable: its packing, fill values and valid range."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from .forms import Attributed, content_of, to_bytes
from .model import Variable

FILL_ATTRIBUTES = ("_FillValue", "missing_value")
PACKING_ATTRIBUTES = ("scale_factor", "add_offset")
DECODING_ATTRIBUTES = ("_Unsigned", *FILL_ATTRIBUTES, *PACKING_ATTRIBUTES)  # Readers apply them.
VALID_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")

# What the netCDF library, and its way of writing zarr, keep for themselves.
BOOKKEEPING = (
    *("_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict", "_IsNetcdf4"),
    *("_SuperblockVersion", "_Format", "_ARRAY_DIMENSIONS"),
)

# As HDF-EOS, GPM, GDAL and others spell them, in lower case and with letters alone.
_NAMING_SENTINELS = re.compile(
    r"(code|f|hdf|orig|original)?(fill|missing|nodata|bad|undef|undefined|undetect)(val|values?)?"
)


class Packing(NamedTuple):
    """CF's packing: physical value = stored value * scale + offset."""

    scale: float
    offset: float
    rounding: float  # The relative error of one operation, in the dtype that readers unpack to.


def numbers_in(variable: Attributed, name: str) -> list[Any]:
    """Return an attribute's values as a list, which is empty if it is absent or not numeric."""
    values = np.ravel(variable.attrs.get(name, ()))
    values = values.astype(np.int8) if values.dtype.kind == "b" else values  # As netCDF has them.
    return list(values) if values.dtype.kind in "iufc" else []


def packing_of(variable: Variable) -> Packing | None:
    """Return a variable's packing, or `None` if its stored values are the physical ones."""
    scale, offset = (numbers_in(variable, name)[:1] for name in PACKING_ATTRIBUTES)
    single = variable.dtype == np.float32 or any(n.dtype == np.float32 for n in scale + offset)
    packing = Packing(float(*scale or [1]), float(*offset or [0]), 2.0 ** (-24 if single else -53))
    return None if (packing.scale, packing.offset) == (1, 0) else packing


def scale_of(variable: Variable) -> float:
    """Return the physical size of one stored unit."""
    return abs(packing.scale) if (packing := packing_of(variable)) else 1.0


def is_packed_alike(first: Variable, second: Variable) -> bool:
    """Whether two variables store a physical value as the same number."""
    packings = [packing[:2] if (packing := packing_of(each)) else None for each in (first, second)]
    return first.dtype.str[1:] == second.dtype.str[1:] and packings[0] == packings[1]


def without_bookkeeping(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes without those that the netCDF library keeps for itself."""
    return {
        name: value
        for name, value in attrs.items()
        if name not in BOOKKEEPING and not str(name).lower().startswith("_nczarr_")
    }


def has_other_sign(variable: Variable) -> bool:
    """Whether `_Unsigned` makes signed integers stand for unsigned ones, or the reverse."""
    words = {"i": ("true", "1"), "u": ("false", "0")}.get(variable.dtype.kind, ())
    return _word_in(variable, "_Unsigned") in words


def _word_in(variable: Variable, name: str) -> str:
    """Return an attribute's first value as text in lower case, which is empty if it is absent."""
    said = np.ravel(variable.attrs.get(name, ""))[:1].tolist()
    word = "".join(
        each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in said
    )
    return word.strip().lower()


def holds_booleans(variable: Variable) -> bool:
    """Whether it holds booleans, also as the bytes that stand for them in xarray's netCDF."""
    return variable.dtype.kind == "b" or _word_in(variable, "dtype") == "bool"


def with_true_sign(variable: Variable, values: Any) -> Any:
    """Return stored values, viewed with the sign that `_Unsigned` gives them."""
    if not has_other_sign(variable):
        return values
    return values.view(values.dtype.str.translate(str.maketrans("iu", "ui")))


def names_fill(name: str) -> bool:
    """Whether an attribute's name is some producer's spelling of "fill value"."""
    return bool(_NAMING_SENTINELS.fullmatch(re.sub("[^a-z]", "", str(name).lower())))


def fill_values(variable: Attributed) -> list[Any]:
    """Return the values that any attribute declares missing, also one that holds text."""
    fills = []
    for name, value in variable.attrs.items():
        if names_fill(name):
            fills += numbers_in(variable, name) or _numbers_in_text(value)
    return fills


def _numbers_in_text(value: Any) -> list[Any]:
    numbers: list[Any] = []
    for text in np.ravel(np.array(value, object)):
        words = to_bytes(text).replace(b",", b" ").split() if isinstance(text, str | bytes) else []
        for word in words:
            with contextlib.suppress(ValueError, OverflowError):
                is_whole = word.lstrip(b"+-").isdigit() and len(word) < 19
                numbers.append(np.int64(word) if is_whole else np.float64(word.rstrip(b"fF")))
    return numbers


def exact_fill(variable: Variable) -> Any:
    """Return `_FillValue` in the variable's dtype, or `None` if that cannot hold it exactly."""
    fill, dtype = variable.attrs.get("_FillValue"), variable.dtype
    if isinstance(fill, str | bytes):
        fits = dtype.kind == "S" and len(to_bytes(fill)) <= dtype.itemsize
        return np.array(to_bytes(fill), dtype) if fits else None
    numbers = numbers_in(variable, "_FillValue")
    if (
        len(numbers) != 1
        or dtype.kind not in "iufc"
        or (np.iscomplexobj(numbers) and dtype.kind != "c")
    ):
        return None
    with np.errstate(all="ignore"):
        cell = np.array(numbers[0]).astype(dtype)
    # A plain Python float, as from JSON, stands for the nearest value, as it does to NumPy.
    is_near = type(fill) is float and dtype.kind in "fc"
    is_nan = bool(np.isnan(cell) and np.isnan(numbers[0]))
    return cell if is_near or is_nan or cell.item() == numbers[0].item() else None


def default_fills(dtype: Any) -> tuple[Any, ...]:
    """Return what netCDF leaves in cells never written, if readers always take it for missing."""
    is_masked = isinstance(dtype, np.dtype) and dtype.kind in "iuf" and dtype.itemsize > 1
    default = netCDF4.default_fillvals.get(dtype.str[1:]) if is_masked else None
    return () if default is None else (default,)


def usual_unwritten(variable: Variable) -> Any:
    """Return the fill that our HDF5 writer gives to a variable whose file declares none."""
    fill = exact_fill(variable)
    # With a fill value of its own, netCDF4-python would take the byte 255 for missing.
    fill = next(iter(default_fills(variable.dtype)), None) if fill is None else fill
    return None if fill is None else np.array(fill, variable.dtype)


def valid_ranges(variable: Variable) -> list[tuple[Any, Any]]:
    """Return each reading of the valid range, in stored units and the likeliest first.

    Floats beside packed integers are physical values to most programs, and stored ones to CF and
    netCDF4-python. An open end is `None`.
    """
    both, low, high = (numbers_in(variable, name) for name in VALID_ATTRIBUTES)
    both = both or numbers_in(variable, "ValidRange")  # HDF-EOS's name.
    ends = both if len(both) == 2 else [next(iter(low), None), next(iter(high), None)]
    ends = [None if end is None or not np.isfinite(end) else end for end in ends]
    ends = [_as_meant(variable, end) for end in ends]
    given = [end for end in ends if end is not None]
    if not given or given != sorted(given) or variable.dtype.kind not in "iuf":
        return []
    stored, packing = (ends[0], ends[1]), packing_of(variable)
    if variable.dtype.kind == "f" or not packing or all(end.dtype.kind != "f" for end in given):
        return [stored]
    physical, limits = range_as_stored(stored, packing), np.iinfo(variable.dtype)
    if not any(end == int(end) and limits.min <= end <= limits.max for end in given):
        return [physical]
    is_likely = all(end is None or abs(end) <= 2 * limits.max for end in physical)
    return [physical, stored] if is_likely else [stored, physical]


def _as_meant(variable: Variable, end: Any) -> Any:
    """Apply `_Unsigned` to an end of a valid range, if it has the variable's own type."""
    is_own = end is not None and end.dtype == variable.dtype
    return with_true_sign(variable, end) if is_own else end


def valid_range(variable: Variable) -> tuple[Any, Any] | None:
    """Return the likeliest reading of the valid range, in stored units, if there is one."""
    return next(iter(valid_ranges(variable)), None)


def is_within(values: Any, ends: tuple[Any, Any] | None) -> Any:
    """Return a mask of the values that lie in a range, its ends included. An open end is `None`."""
    low, high = ends or (None, None)
    with np.errstate(invalid="ignore"):
        return (values >= (-np.inf if low is None else low)) & (
            values <= (np.inf if high is None else high)
        )


def range_as_stored(ends: tuple[Any, Any], packing: Packing | None) -> tuple[Any, Any]:
    """Convert a range from physical units to stored ones."""
    if not packing or not packing.scale:
        return ends
    low, high = (
        None if end is None else (float(end) - packing.offset) / packing.scale for end in ends
    )
    return (low, high) if packing.scale > 0 else (high, low)


def is_index(variable: Variable) -> bool:
    """Whether it is a coordinate variable: one that is named for its only dimension."""
    return variable.dims == (variable.name,)


def unpacked_attributes(variable: Variable, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return the attributes that suit the variable once it is unpacked to `dtype`.

    Missing values are then NaN.
    """
    dropped = ("dtype", *DECODING_ATTRIBUTES)
    attrs = {name: value for name, value in variable.attrs.items() if name not in dropped}
    if (packing := packing_of(variable)) is None and not has_other_sign(variable):
        return attrs
    scale, offset = (packing.scale, packing.offset) if packing else (1.0, 0.0)
    attrs = {name: value for name, value in attrs.items() if name not in VALID_ATTRIBUTES}
    ends = valid_range(variable) or (None, None)
    for name, end in zip(VALID_ATTRIBUTES[1:], ends[:: 1 if scale > 0 else -1], strict=True):
        if isinstance(end, np.generic):  # It is rounded as the values are that lie on it.
            attrs[name] = dtype.type(end) * dtype.type(scale) + dtype.type(offset)
        elif end is not None:
            attrs[name] = dtype.type(end * scale + offset)
    return attrs


def unpacked_dtype(variable: Variable) -> np.dtype[Any]:
    """Return the dtype that readers unpack to, widened if two stored integers would merge."""
    factors = [number.dtype for name in PACKING_ATTRIBUTES for number in numbers_in(variable, name)]
    dtype: np.dtype[Any] = np.result_type(np.float32, variable.dtype, *factors)
    return dtype


def is_missing(variable: Variable, values: Any) -> Any:
    """Return a mask of the stored values that are NaN or a fill value."""
    missing = values != values
    with np.errstate(all="ignore"):
        for fill in (*fill_values(variable), *variable.sentinels):
            missing |= values == (values.dtype.type(fill) if values.dtype.kind == "f" else fill)
            if has_other_sign(variable):
                missing |= with_true_sign(variable, values) == fill
    return missing


def unpack(variable: Variable, values: Any, dtype: np.dtype[Any]) -> Any:
    """Convert stored values to physical ones in `dtype`, with NaN where they are missing."""
    with np.errstate(all="ignore"):
        physical = np.array(with_true_sign(variable, values), dtype)
        if packing := packing_of(variable):
            physical *= dtype.type(packing.scale)
            physical += dtype.type(packing.offset)
    np.putmask(physical, is_missing(variable, values), np.nan)
    return physical


def same_attributes(first: dict[str, Any], second: dict[str, Any], names: Iterable[str]) -> bool:
    """Whether two sets of attributes have equal values for these names. NaN equals NaN."""
    return all(_same_value(first.get(name), second.get(name)) for name in names)


def _same_value(first: Any, second: Any) -> bool:
    if isinstance(first, dict | list) and first.__class__ is second.__class__:
        return bool(repr(first) == repr(second))
    arrays = np.ravel(first), np.ravel(second)
    if all(array.dtype.kind in "biufc" for array in arrays):
        return bool(np.array_equal(*arrays, equal_nan=True))
    return bool(content_of(arrays[0]) == content_of(arrays[1]))
