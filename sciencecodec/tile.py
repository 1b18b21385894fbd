"""What a method is given to encode."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from .bounds import Bound
from .jit import Array
from .sampling import corner_places
from .settings import Settings
from .tiling import Shape


@dataclass(frozen=True)
class Tile:
    values: Array  # Flat, read-only integers or floats. Those that are not missing are finite.
    shape: Shape
    missing: Array  # A flat uint8 mask of the cells that need no coding, or empty.
    bound: Bound
    settings: Settings
    sample: Array  # Some of the values to code, in order.
    is_growing: bool = False  # It was cropped from a chunk to which more is likely to be appended.

    @cached_property
    def corners(self) -> Array:
        """The places of small whole cubes, on which to try out a mapping."""
        return corner_places(self.shape, self.missing)

    def without(self, skipped: Array) -> Self:
        """The same tile, with the `skipped` cells as the missing ones."""
        return replace(self, missing=skipped if skipped.any() else skipped[:0])
