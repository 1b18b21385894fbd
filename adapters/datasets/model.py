"""The model of a dataset as it is stored: packed values and plain attributes, nothing decoded.

Every source is read into this form and every destination written from it. So a file whose times
no library can parse is copied as faithfully as any other.
"""

import math
import operator
import posixpath
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import dask.array
import numpy as np

from sciencecodec import CorruptDataError
from sciencecodec.interface import is_supported

from ..codecs.configuration import Configuration
from .error_bound import ErrorBound
from .forms import Attributed, AttributeForm, StoredType
from .origin import Origin

Region: TypeAlias = tuple[slice, ...]


class Storage(NamedTuple):
    """What a netCDF or HDF5 file declares of a variable, beyond its dtype and attributes."""

    type: StoredType | None = None
    fill: Any = None  # The value of cells that were never written, as an array, if one is set.
    maxshape: tuple[int | None, ...] | None = None
    is_null: bool = False  # HDF5's null dataspace, which has not even a scalar's one cell.
    name: str = ""  # The dataset's path in its HDF5 file.


class Link(NamedTuple):
    """An HDF5 link. `file` is set in an external one."""

    kind: Literal["hard", "soft", "external"]
    target: str
    file: str = ""

    def target_from(self, group: str) -> str:
        """Return the path of the target, from the root, for a link that lies in `group`."""
        start = group * (self.kind == "soft")
        return posixpath.normpath(posixpath.join("/", start, self.target)).lstrip("/")


@dataclass
class NamedType:
    """A type that has a name in its file: one of netCDF's user-defined types."""

    path: str
    type: StoredType
    attrs: dict[str, Any] = field(default_factory=dict)
    forms: dict[str, AttributeForm] = field(default_factory=dict)


@dataclass
class Variable:
    """An array of stored values, usually not yet read, with its dimensions and attributes."""

    path: str  # From the root, without a leading slash: "T" or "forecast/T".
    dims: tuple[str, ...]
    data: Any  # A Dask array, or anything with `shape` and `dtype` that slices and pickles.
    attrs: dict[str, Any]
    source_chunks: tuple[int, ...] | None = None  # What the source reads at a time.
    sentinels: tuple[Any, ...] = ()  # Values that mean "missing", though no attribute says so.
    inherited: dict[str, Any] = field(default_factory=dict)  # Attributes that another one implies.
    error: ErrorBound = field(default_factory=ErrorBound)  # Its record is not among the attributes.
    codec: Configuration | None = None  # Ours, if that stores it.
    origin: Origin | None = None
    forms: dict[str, AttributeForm] = field(default_factory=dict)  # Of the attributes.
    storage: Storage | None = None
    # By axis, the group that defines a dimension, if it is not the nearest with that name.
    borrowed: dict[int, str] = field(default_factory=dict)
    array: Any = None  # The zarr array from which it was opened.
    is_joined: bool = False
    unjoined: tuple[str, ...] = ()  # The attributes in which joined sources differ.
    text_encoding: str | None = None  # That in which zarr's strings stand for other bytes.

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
        """Whether the codec takes its dtype."""
        return is_supported(self.dtype)

    @property
    def stored_type(self) -> StoredType | None:
        """The type that it had in its file, unless its values have been converted since."""
        kind = self.storage and self.storage.type
        own = "O" if self.dtype.kind == "T" else self.dtype.str[1:]  # zarr's strings are HDF5's.
        return kind if kind and kind.dtype.str[1:] == own else None

    @property
    def stored_dtype(self) -> np.dtype[Any]:
        """The dtype that it had in its file, with any enum's members; or else its own."""
        return self.stored_type.dtype if self.stored_type else self.dtype

    @property
    def is_in_memory(self) -> bool:
        """Whether its values can be had without reading or computing them."""
        return bool(getattr(self.data, "is_in_memory", isinstance(self.data, np.ndarray)))

    def described(self) -> "Variable":
        """Return the variable without its values, to send to a task."""
        return replace(self, data=np.empty(0, self.dtype), origin=None, forms={}, array=None)

    def read(self, region: Region | None = None) -> Any:
        """Read all values, or a region. Whatever goes wrong, the error names the variable."""
        region = tuple(slice(0, size) for size in self.shape) if region is None else region
        try:
            return np.asarray(self.data[region or ()], self.dtype)
        except MemoryError:
            raise
        except Exception as error:  # Each library and compressor has its own way to fail.
            cells = ", ".join(f"{span.start}:{span.stop}" for span in region)
            kind = CorruptDataError if isinstance(error, CorruptDataError) else OSError
            cause = str(error) or type(error).__name__
            raise kind(f"cannot read variable {self.path!r} at [{cells}]: {cause}") from error


@dataclass
class Group:
    """A group's own attributes, dimensions and members. Its subgroups follow it in the `Tree`."""

    path: str  # "" for the root.
    attrs: dict[str, Any] = field(default_factory=dict)
    dims: dict[str, int] = field(default_factory=dict)  # Those that this group defines.
    unlimited: list[str] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    forms: dict[str, AttributeForm] = field(default_factory=dict)  # Of the attributes.
    types: list[NamedType] = field(default_factory=list)
    links: dict[str, Link] = field(default_factory=dict)
    followed: dict[str, Link] = field(default_factory=dict)  # Links that became copies.
    order: list[str] | None = None  # Of its members, where an HDF5 file keeps one.
    made_up: list[str] = field(default_factory=list)  # Dimensions that no dataset stands for.
    unjoined: tuple[str, ...] = ()  # The attributes in which joined sources differ.
    # These two describe the whole file, and are set on its root.
    is_plain: bool = False  # It does not follow netCDF's conventions.
    user_block: bytes = b""


Tree: TypeAlias = list[Group]  # Parents before their children.


def variables_of(tree: Tree) -> list[Variable]:
    """Return the variables of every group, in order."""
    return [variable for group in tree for variable in group.variables]


def nodes_of(tree: Tree) -> Iterator[Attributed]:
    """Yield all that can have attributes: each group, named type and variable."""
    for group in tree:
        yield group
        yield from group.types
        yield from group.variables


def subgroups_of(tree: Tree, path: str) -> list[Group]:
    """Return the groups that lie directly in the one at `path`."""
    return [group for group in tree[1:] if posixpath.dirname(group.path) == path]


def lineage(path: str) -> Iterator[str]:
    """Yield the paths of the groups that hold `path`, from the nearest to the root."""
    while path:
        yield (path := posixpath.dirname(path))


def nearest_with(groups: dict[str, Group], path: str, dim: str) -> Group | None:
    """Return the group whose dimension the name `dim` means to the variable at `path`."""
    return next((groups[at] for at in lineage(path) if dim in groups[at].dims), None)


def homes_of(groups: dict[str, Group], variable: Variable) -> list[Group]:
    """Return the group that defines each of a variable's dimensions. `groups` are by path."""
    homes = []
    for axis, dim in enumerate(variable.dims):
        lender = groups.get(variable.borrowed[axis]) if axis in variable.borrowed else None
        homes.append(lender or nearest_with(groups, variable.path, dim) or groups[""])
    return homes


def define_dims(tree: Tree) -> None:
    """Give each group the dimensions that its variables use and no ancestor has at that size."""
    visible: dict[str, dict[str, int]] = {}
    for group in tree:
        inherited = visible.get(posixpath.dirname(group.path), {})
        used: dict[str, int] = {}
        for variable in group.variables:
            for axis, (dim, size) in enumerate(zip(variable.dims, variable.shape, strict=True)):
                if axis in variable.borrowed:
                    continue
                if used.setdefault(dim, size) != size:
                    raise ValueError(
                        f"dimension {dim!r} has length {size} in {variable.path!r}, "
                        f"but {used[dim]} in another variable"
                    )
                if dim in group.dims or inherited.get(dim) != size:
                    group.dims[dim] = size
        visible[group.path] = inherited | group.dims


class LazyArray:
    """An array whose regions a function reads on demand. It pickles if that function does."""

    def __init__(self, shape: Iterable[int], dtype: Any, read: Callable[[Any], Any]) -> None:
        self.shape, self.dtype, self._read = tuple(shape), dtype, read
        self.ndim, self.is_in_memory = len(self.shape), False

    def __getitem__(self, region: Any) -> Any:
        return np.asarray(self._read(region), self.dtype)


def as_blocks(data: Any, blocks: tuple[Any, ...]) -> Any:
    """Return `data` as a Dask array with these chunks, without reading, copying or hashing it."""
    if isinstance(data, dask.array.Array):
        return data.rechunk(blocks)
    # Dask is to see only its shape, dtype and slices.
    slices = LazyArray(data.shape, data.dtype, partial(operator.getitem, data))
    meta = np.empty((0,) * len(data.shape), data.dtype)
    name = f"read-{uuid.uuid4().hex}"
    return dask.array.from_array(slices, blocks, name=name, meta=meta, fancy=False)


def part_of(variable: Variable, region: Region) -> Variable:
    """Return one region of a variable, without reading it."""
    if isinstance(data := variable.data, dask.array.Array):
        part = data[region]
    else:
        shape = [span.stop - span.start for span in region]
        part = LazyArray(shape, data.dtype, partial(_read_part, data, region))
    return replace(variable, data=part, source_chunks=None, origin=None)


def _read_part(data: Any, part: Region, region: Region) -> Any:
    spans = zip(region, part, strict=True)
    return data[tuple(slice(a.start + b.start, a.stop + b.start) for a, b in spans)]


def converted(data: Any, convert: Callable[[Any], Any], dtype: np.dtype[Any]) -> Any:
    """Return `data` with a function applied to its cells, once they are read."""
    if isinstance(data, dask.array.Array):
        return data.map_blocks(convert, dtype=dtype, meta=np.empty((0,) * data.ndim, dtype))
    result = LazyArray(data.shape, dtype, partial(_read_converted, data, convert))
    result.is_in_memory = getattr(data, "is_in_memory", isinstance(data, np.ndarray))
    return result


def _read_converted(data: Any, convert: Callable[[Any], Any], region: Region) -> Any:
    return convert(np.asarray(data[region]))
