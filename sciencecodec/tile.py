"""What a method is given to encode."""

from dataclasses import dataclass
from functools import cached_property

from .bounds import Bound
from .jit import Array
from .sampling import sorted_sample
from .settings import Settings
from .tiling import Shape


@dataclass(frozen=True)
class Tile:
    values: Array  # Flat, read-only integers or floats. Those that are not missing are finite.
    shape: Shape
    missing: Array  # A flat uint8 mask of the cells that need no coding, or empty.
    bound: Bound
    settings: Settings

    @cached_property
    def sample(self) -> Array:
        """Some of the values to code, in order."""
        return sorted_sample(self.values, self.missing)
