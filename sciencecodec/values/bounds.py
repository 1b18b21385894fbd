"""The error bound for one dtype, and the values that must be kept exactly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..jit import Array, compilable
from .dtypes import BOOLEAN, COMPLEX, FLOAT, bits_of, number_kind, number_type
from .noise import NoiseModel

FULL_SCALES = 1.0, 100.0  # Shares never pass them, even if few cells come near.
SATURATED_SHARE = 1 / 256  # Of the cells. If more lie on an end of the values, it is a limit.
_SHARE_OF_MODULUS = 0.7071  # Each part of a complex value may use up just under 1 / sqrt(2).


@dataclass(frozen=True, eq=False)
class Bound:
    """The limit on the error, and the values to keep exactly, in terms of one dtype's numbers.

    The arrays hold bit patterns. Both errors are 0 for lossless coding. Compiled code can use its
    members too.
    """

    kind: int  # Of the numbers.
    is_complex: bool
    stated: float  # The absolute error of a whole value, which a header states.
    absolute: float
    relative: float
    floor: float  # An absolute error that is allowed where the relative one is less.
    sentinels: Array  # Kept exactly, and no other value may decode to one.
    valid: Array  # No value may cross these two.
    pinned: (
        Array  # The data's own range, or empty. Of each end, one cell in a tile is kept exactly.
    )
    noise: NoiseModel | None  # Values move to its nearest level, and so have no other bound.
    marked: bool  # An absolute error's results are marks, and marks must not move.

    @property
    def lossy(self) -> bool:
        return self.absolute > 0 or self.relative > 0 or self.noise is not None

    @property
    def limits(self) -> Array:
        """The range to which a method should clip: `valid`, or tighter."""
        return self.pinned if len(self.pinned) else self.valid

    def lossless(self) -> "Bound":
        """Return a bound that allows no error, with the same sentinels and valid range."""
        kind, fills, none = self.kind, self.sentinels, self.pinned[:0]
        return Bound(
            kind, self.is_complex, 0.0, 0.0, 0.0, 0.0, fills, self.valid, none, None, self.marked
        )

    def within(self, sentinels: Array, valid: Array) -> "Bound":
        """Return the same errors, with other sentinels and another valid range."""
        return Bound(
            self.kind, self.is_complex, self.stated, self.absolute, self.relative, self.floor,
            sentinels, valid, self.pinned, self.noise, self.marked,
        )  # fmt: skip


@compilable
def new_bound(
    kind: int,
    errors: tuple[float, float, float],
    patterns: tuple[Array, Array, Array],
    may_mark: bool,
    noise: NoiseModel | None,
) -> Bound:
    """Make the bound for a dtype's `kind`, from an absolute and a relative error and a floor.

    `patterns` are the sentinels, the valid range and the pinned one.
    """
    stated, relative, floor = (0.0, 0.0, 0.0) if kind == BOOLEAN else errors
    floor = 0.0 if kind == COMPLEX else floor  # One part's floor could add to the other's share.
    absolute = stated * _SHARE_OF_MODULUS if kind == COMPLEX else stated
    sentinels, valid, pinned = patterns
    pinned, marked = pinned if absolute else pinned[:0], may_mark and kind == FLOAT
    numbers, is_complex = number_kind(kind), kind == COMPLEX
    return Bound(
        numbers,
        is_complex,
        stated,
        absolute,
        relative,
        floor,
        sentinels,
        valid,
        pinned,
        noise,
        marked,
    )


def patterns_of(values: Any, numbers: np.dtype[Any]) -> Array:
    """Return the bit patterns that some values have as `numbers`."""
    return bits_of(np.array(values, numbers))


def narrow_to_range(bound: Bound, error: float, low: Any, high: Any, dtype: np.dtype[Any]) -> Bound:
    """Return the bound with an absolute `error`, and with the data's range pinned.

    The range stays exact, so that compressing the result again finds the same bound.
    """
    patterns = bound.sentinels, bound.valid, patterns_of((low, high), number_type(dtype))
    return new_bound(ord(dtype.kind), (error, 0.0, 0.0), patterns, bound.marked, None)
