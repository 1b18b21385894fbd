"""A dataset as it is stored: packed values and plain attributes, with nothing decoded.

Every source is read into this form and every destination written from it. So a file whose times
no library can parse is copied as faithfully as any other.
"""

import math
import posixpath
import uuid
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import dask.array
import numpy as np

from sciencecodec.elements import is_supported

from .origin import Origin

Region: TypeAlias = tuple[slice, ...]


@dataclass
class Variable:
    path: str  # From the root, without a leading slash: "T" or "forecast/T".
    dims: tuple[str, ...]
    data: Any  # A Dask array, or anything with `shape` and `dtype` that slices and pickles.
    attrs: dict[str, Any]
    source_chunks: tuple[int, ...] | None = None  # What the source reads at a time.
    sentinels: tuple[Any, ...] = ()  # Values that mean "missing", though no attribute says so.
    inherited: dict[str, Any] = field(default_factory=dict)  # Attributes that another one implies.
    origin: Origin | None = None

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.data.dtype)
        return dtype

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def is_numeric(self) -> bool:
        return is_supported(self.dtype)

    def in_blocks(self, blocks: tuple[Any, ...]) -> Any:
        return as_blocks(self.data, blocks)


@dataclass
class Group:
    path: str  # "" for the root.
    attrs: dict[str, Any] = field(default_factory=dict)
    dims: dict[str, int] = field(default_factory=dict)  # Those that this group defines.
    unlimited: list[str] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)


Tree: TypeAlias = list[Group]  # Parents before their children.


def variables_of(tree: Tree) -> list[Variable]:
    return [variable for group in tree for variable in group.variables]


def define_dims(tree: Tree) -> None:
    """Give each group the dimensions that its variables use and no ancestor has at that size."""
    visible: dict[str, dict[str, int]] = {}
    for group in tree:
        inherited = visible.get(posixpath.dirname(group.path), {})
        used: dict[str, int] = {}
        for variable in group.variables:
            for dim, size in zip(variable.dims, variable.shape, strict=True):
                if used.setdefault(dim, size) != size:
                    raise ValueError(
                        f"dimension {dim!r} has length {size} in {variable.path!r}, "
                        f"but {used[dim]} in another variable"
                    )
                if dim in group.dims or inherited.get(dim) != size:
                    group.dims[dim] = size
        visible[group.path] = inherited | group.dims


def as_blocks(data: Any, blocks: tuple[Any, ...]) -> Any:
    """`data` as a Dask array with these chunks, without reading, copying or hashing it."""
    if isinstance(data, dask.array.Array):
        return data.rechunk(blocks)
    meta = np.empty((0,) * len(data.shape), data.dtype)
    name = f"read-{uuid.uuid4().hex}"
    return dask.array.from_array(_Slices(data), blocks, name=name, meta=meta, fancy=False)


class _Slices:
    def __init__(self, data: Any) -> None:
        self._data = data
        self.shape, self.dtype, self.ndim = tuple(data.shape), data.dtype, len(data.shape)

    def __getitem__(self, region: Any) -> Any:
        return np.asarray(self._data[region], self.dtype)
