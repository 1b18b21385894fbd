"""How far a variable's values may be from their originals, and the attributes that record it.

No other module names those attributes. Errors are in physical units. An "aim" is a budget or an
RMS error, whose largest error is known only once a chunk is coded.
"""

import contextlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from sciencecodec import NoiseModel, Settings
from sciencecodec.interface import errors_of_rounding, method_named

# The set that rounded values lie in, which tells whether rounding them again would move them.
Grid: TypeAlias = Literal["lattice", "marked", "ordered", "binary", "bits", "free"]
# "in headers": `abs_error` leaves out what an aim left, which the chunks' headers hold.
# "unconfirmed": another program copied the record, and may have changed the values.
# "unknown": the numbers cover only the roundings that are known.
Certainty: TypeAlias = Literal["known", "in headers", "unconfirmed", "unknown"]

_PREFIX = "sciencecodec_"
_ERRORS = ("abs_error", "rel_error", "abs_floor", "rms_error")
_BOUNDS = (*_ERRORS, "keep_bits", "bits_per_value", "noise")
_ROUNDING, _KNOWN_PART = f"{_PREFIX}rounding", f"{_PREFIX}known_part"
_ATTRIBUTES = frozenset((*(_PREFIX + name for name in _BOUNDS), _ROUNDING, _KNOWN_PART))
_AIMED, _UNBOUNDED = "aimed", "unbounded"  # What `_ROUNDING` says in place of a grid.
_SLACK = 1 + 1e-12  # For the rounding in a sum of bounds, or in a change of their units.


@dataclass(frozen=True)
class ErrorBound:
    """A limit on the error: `abs_error`, plus the larger of the relative error and its floor.

    It is false if the values are their originals.
    """

    abs_error: float = 0.0
    rel_error: float = 0.0
    abs_floor: float = 0.0
    rms_error: float = 0.0
    keep_bits: int | None = None  # It comes with the `rel_error` that it implies.
    bits_per_value: float = 0.0
    noise: NoiseModel | None = None
    grid: Grid = "lattice"
    certainty: Certainty = "known"
    smallest_normal: float = field(default=0.0, compare=False)  # Of the floats that hold them.

    @classmethod
    def of(
        cls, settings: Settings, dtype: np.dtype[Any], portable: bool = False, bare: bool = False
    ) -> Self:
        """Return the error of originals that are stored as `dtype`, under physical settings."""
        none = cls(smallest_normal=_smallest_normal(dtype))
        if settings.noise:
            return replace(none, noise=settings.noise)
        if (bits := settings.keep_bits) is not None:
            relative = errors_of_rounding(bits, dtype)[0]
            return (
                replace(none, rel_error=relative, keep_bits=bits, grid="bits") if relative else none
            )
        numbers: Any = {
            name: getattr(settings, name) or 0.0 for name in (*_ERRORS, "bits_per_value")
        }
        if not (bound := replace(none, **numbers)):
            return none
        if portable or method_named(settings.method).rounds_first:
            return replace(bound, grid="binary")
        if settings.needs_write_once:
            return replace(bound, grid="free", certainty="in headers" if settings.aim else "known")
        if dtype.kind in "fc" and settings.keep_order:
            return replace(bound, grid="ordered")
        is_marked = dtype.kind in "fc" and settings.abs_error and not bare
        return replace(bound, grid="marked") if is_marked else bound

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any], dtype: np.dtype[Any]) -> Self:
        """Return what a variable's attributes record. A record that is garbled is unknown."""
        none, rounding = cls(smallest_normal=_smallest_normal(dtype)), str(attrs.get(_ROUNDING))
        with contextlib.suppress(AttributeError, TypeError, ValueError):
            if rounding == _UNBOUNDED and _KNOWN_PART in attrs:
                return cls.from_attrs(json.loads(attrs[_KNOWN_PART]), dtype).unknown()
            found: Any = {
                name: np.ravel(attrs[_PREFIX + name]) for name in _BOUNDS if _PREFIX + name in attrs
            }
            noise = NoiseModel(*map(float, found.pop("noise"))) if "noise" in found else None
            bits = int(found.pop("keep_bits").item()) if "keep_bits" in found else None
            numbers: Any = {name: float(values.item()) for name, values in found.items()}
            stored = attrs.get(_ROUNDING, "lattice")
            grid: Any = stored if str(stored) in get_args(Grid) else "free"
            bound = replace(none, **numbers, noise=noise, keep_bits=bits, grid=grid)
            if rounding == _UNBOUNDED:
                return bound.unknown()
            is_partial = rounding == _AIMED or (bound.has_aim and "abs_error" not in found)
            return replace(bound, certainty="in headers") if is_partial else bound
        return none.unknown()

    def to_attrs(self) -> dict[str, Any]:
        """Return the attributes that record it. There are none for originals."""
        attrs = {_PREFIX + name: value for name, value in self.keywords.items()}
        if self.noise:
            attrs[f"{_PREFIX}noise"] = list(astuple(self.noise))
        if self.has_aim and self.certainty == "known":
            attrs[f"{_PREFIX}abs_error"] = self.abs_error
        if self.certainty == "in headers" and self.abs_error:
            attrs[_ROUNDING] = _AIMED
        elif attrs and self.grid != "lattice":
            attrs[_ROUNDING] = self.grid
        if self.is_known:
            return attrs
        return {_ROUNDING: _UNBOUNDED} | ({_KNOWN_PART: json.dumps(attrs)} if attrs else {})

    def __bool__(self) -> bool:
        return bool(self.keywords) or not self.is_known

    def __str__(self) -> str:
        words = [f"{name}={value}" for name, value in self.keywords.items()]
        return ", ".join(words if self.is_known else ["an unknown error"]) or "no error"

    @property
    def keywords(self) -> dict[str, Any]:
        """The bounds that it has, by the names of their settings."""
        values = {name: getattr(self, name) for name in _BOUNDS}
        return {n: v for n, v in values.items() if v or (n == "keep_bits" and v is not None)}

    @property
    def is_known(self) -> bool:
        return self.certainty in ("known", "in headers")

    @property
    def has_aim(self) -> bool:
        return bool(self.rms_error or self.bits_per_value)

    @property
    def floor(self) -> float:
        """The least error that the relative bound allows: as recorded, or for subnormal bits."""
        of_bits = 0.0 if self.keep_bits is None else 2.0 ** -(self.keep_bits + 1)
        return max(self.abs_floor, of_bits * self.smallest_normal)

    def unknown(self) -> Self:
        """Return the bound of values that may have lost more since."""
        return replace(self, certainty="unknown")

    def unconfirmed(self) -> Self:
        """Return the bound of values that another program has copied, and perhaps changed."""
        return self if self.certainty == "unknown" else replace(self, certainty="unconfirmed")

    def off_grid(self) -> Self:
        """Return the bound of the same values in another dtype or packing."""
        return replace(self, grid="free") if self.keywords else self

    def with_largest(self, error: float) -> Self:
        """Return the bound with the largest error that its aim left."""
        if not np.isfinite(error):
            return self.unknown()
        return replace(self, abs_error=self.abs_error + error, certainty="known")

    def keeps(self, earlier: "ErrorBound") -> bool:
        """Whether this rounding leaves as they are the values that have the `earlier` one."""
        grids = {self.grid, earlier.grid}
        if self.abs_error and earlier.grid == "ordered" != self.grid:
            grids = {self.grid, "marked"}  # Values that were rounded in order are marks.
        is_alike = len(grids) == 1 or grids == {"marked", "lattice"}
        return is_alike and "free" not in grids and self.keywords == earlier.keywords

    def repeats(self, earlier: "ErrorBound", share: float = 0.0) -> bool:
        """Whether the `earlier` rounding has met this bound already, which another would break.

        `share` is that of the range, if this one came from a `range_error`: the range has moved.
        """
        if self.keep_bits is not None and earlier.keep_bits is not None:
            return earlier.keep_bits <= self.keep_bits
        if self.rms_error:
            return earlier.rms_error == self.rms_error
        is_near = abs(earlier.abs_error - self.abs_error) <= 2.001 * share * earlier.abs_error
        is_same = replace(self, abs_error=earlier.abs_error).keywords == earlier.keywords
        return is_near and is_same and not self.bits_per_value

    def then(self, new: "ErrorBound") -> "ErrorBound":
        """Return the error after values with this one are rounded again.

        A floor adds up as an absolute error does.
        """
        if not new:
            return self
        certainty = new.certainty if self.certainty == "known" else "unknown"
        if not self.keywords or (new.keeps(self) and not new.has_aim):
            return replace(new, certainty=certainty)
        if self.noise and new.noise:
            certainty = "unknown"  # A record has room for one model.
        # A relative bound applies to values that the first rounding may have made larger.
        growth, first, second = 1 + new.rel_error, _absolute(self), _absolute(new)
        relative = self.rel_error * growth + new.rel_error
        is_tiny = _has_tiny_floor(self) or _has_tiny_floor(new)
        # An aim whose largest error is known, and so is added here, is no longer the variable's.
        aim = ErrorBound() if self.certainty == "known" else self
        rms = (aim.rms_error or first) * growth + (new.rms_error or second)
        return replace(
            new,
            abs_error=first * growth + second,
            rel_error=relative,
            abs_floor=relative * new.smallest_normal if is_tiny else 0.0,
            rms_error=rms if aim.rms_error or new.rms_error else 0.0,
            bits_per_value=new.bits_per_value or aim.bits_per_value,
            noise=new.noise or self.noise,
            grid="free",
            certainty=certainty,
        )

    @classmethod
    def join(cls, parts: Sequence["ErrorBound"]) -> "ErrorBound":
        """Return the error of variables that are joined: the loosest of each bound."""
        if not (lossy := [each for each in parts if each]):
            return parts[0]
        first, grids = lossy[0], {each.grid for each in lossy}
        joined = first
        if len(grids) > 1 or any(each.keywords != first.keywords for each in lossy):
            is_on_lattice = all(replace(first, grid="lattice").keeps(each) for each in lossy)
            joined = replace(first, grid="lattice" if is_on_lattice else "free")
        loosest: Any = {name: max(getattr(each, name) for each in lossy) for name in _ERRORS}
        if loosest["rms_error"]:  # A part's largest error is a limit on its RMS error too.
            loosest["rms_error"] = max(p.rms_error or p.abs_error + p.abs_floor for p in lossy)
        if len({each.keep_bits for each in parts}) > 1:
            loosest |= {"abs_floor": max(p.floor for p in lossy), "keep_bits": None, "grid": "free"}
        budgets = [each.bits_per_value for each in lossy if each.bits_per_value]
        models = list(dict.fromkeys(each.noise for each in lossy if each.noise))
        loosest |= {"bits_per_value": min(budgets, default=0.0), "noise": next(iter(models), None)}
        is_known = len(models) < 2 and all(each.certainty == "known" for each in lossy)
        return replace(joined, **loosest, certainty="known" if is_known else "unknown")

    def covers(self, other: "ErrorBound") -> bool:
        """Whether the numbers of this bound hold for values that keep to those of the `other`."""
        beyond = other.abs_floor if other.abs_floor > self.abs_floor * _SLACK else 0.0
        largest = other.abs_error + beyond
        pairs = [(other.rel_error, self.rel_error), (other.rms_error, self.rms_error)]
        if self.rms_error:  # A largest error is a limit on the RMS error too.
            pairs.append((0.0 if other.rms_error else largest, self.rms_error))
        if not self.rms_error or self.certainty != "in headers" or other.has_aim:
            pairs.append((largest, self.abs_error))
        is_alike = other.noise in (None, self.noise)
        is_alike &= other.bits_per_value in (0, self.bits_per_value)
        return is_alike and all(needed <= allowed * _SLACK for needed, allowed in pairs)


def without_record(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a variable's attributes without those that record its error."""
    return {name: value for name, value in attrs.items() if name not in _ATTRIBUTES}


def _has_tiny_floor(bound: ErrorBound) -> bool:
    """Whether it has a floor that is for subnormal numbers alone."""
    return 0 < bound.floor <= bound.rel_error * bound.smallest_normal


def _absolute(bound: ErrorBound) -> float:
    return bound.abs_error + (0.0 if _has_tiny_floor(bound) else bound.floor)


def _smallest_normal(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).smallest_normal) if dtype.kind == "f" else 0.0
