"""Read a `.npy` file as one stored variable."""

from functools import partial
from typing import Any

import numpy as np

from ..datasets.model import Group, LazyArray, Region, Tree, Variable, define_dims

_LONGEST_RUN = 1 << 14


def read_npy(path: str) -> Tree:
    """Return a tree with the file's array as the variable "data", not yet read."""
    mapped = np.load(path, mmap_mode="r")
    dtype = mapped.dtype.newbyteorder("=")
    values = LazyArray(mapped.shape, dtype, partial(_read_mapped, path, dtype))
    dims, chunks = tuple(f"dim_{axis}" for axis in range(mapped.ndim)), None
    if not mapped.flags.c_contiguous:
        chunks = (min(mapped.shape[0], _LONGEST_RUN), *(1,) * (mapped.ndim - 1))
    tree = [Group("", variables=[Variable("data", dims, values, {}, chunks)])]
    define_dims(tree)
    tree[0].is_plain, tree[0].made_up = True, list(dims)
    return tree


def _read_mapped(path: str, dtype: np.dtype[Any], region: Region) -> Any:
    """Map the file anew for each read, so that no pages stay in memory."""
    return np.array(np.load(path, mmap_mode="r")[region], dtype, order="C")
