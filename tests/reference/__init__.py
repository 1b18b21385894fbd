"""A slow, plain decoder of the predictive and wavelet methods, from docs/format.md alone.

It shares no code with the package. Its modules and names follow the page's sections.
"""

from .branches import taken
from .chunk import decode

__all__ = ["decode", "taken"]
