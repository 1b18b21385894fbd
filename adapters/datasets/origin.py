"""The stored chunks behind an opened variable, which a copy may reuse without decoding them.

It lies apart from `model`, so that our xarray engine loads without Dask.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from sciencecodec import Settings


class Origin(NamedTuple):
    """The chunks, stored by our codec alone and in C order, from which a variable was opened."""

    settings: Settings
    chunks: tuple[int, ...]
    fill: Any  # What pads the chunks at the edges, in the stored dtype.
    read: Callable[[tuple[int, ...]], bytes | None]  # The chunk that starts at a corner, if any.
    headers: Callable[[], Iterable[bytes]]  # The start of each stored chunk.
    values: Any = None  # A variable whose `data` is this very object holds the chunks' values.
