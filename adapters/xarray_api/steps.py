"""A writer to which a simulation or a camera appends one step at a time."""

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import xarray as xr

from sciencecodec import Settings, StepSettings

from ..datasets.chunking import Sizes, check_sizes, plan_chunks
from ..datasets.conventions import FILL_ATTRIBUTES, PACKING_ATTRIBUTES, same_attributes
from ..datasets.error_bound import ErrorBound
from ..datasets.locations import Watch
from ..datasets.model import Group, Variable, variables_of
from ..datasets.quantization import is_our_container, without_quantization
from ..datasets.regions import whole_region
from ..datasets.units import SAME, Units, conversion, units_of
from ..formats.hdf5.layouts import container_for
from ..formats.hdf5.writer import FileWriter
from ..formats.xarray import stored_form
from ..formats.xarray.origins import traced_datasets
from ..formats.xarray.packing import drop_packing, masked_integers
from ..formats.xarray.stored_form import SOURCE
from ..formats.xarray.times import time_encoding
from ..formats.xarray.trees import netcdf_tree
from ..formats.zarr.arrays import unit_of
from ..formats.zarr.reader import read_zarr
from ..jobs.creation import ZARR, Attempt, StoreJob, fit_to_format, format_named_by
from ..jobs.updates import is_write_once, refuse_rewrite
from ..plan import Plan, plan_write
from ..plan.codings import warn_of_spared
from ..plan.requests import WriteOptions, check_names, sparing
from ..plan.stored import own_rounding
from ..writing.destinations import objects_at, stage_for
from ..writing.object_stage import holds_store
from ..writing.staging import ONLY_COPY, staged
from .zarr_updates import fit_to_store, refuse_repeats
from .zarr_writer import update

_MOST_STEPS = 1024


@Settings.listed_in
class StepWriter:
    """Compress steps as they come, to zarr or netCDF. It holds one slab of chunks in memory.

    The destination appears when the `with` block ends. After an error, the steps so far are kept
    beside it, and the error says where.

    Each setting is one value, or a mapping by variable name in which "*" stands for the others.
    There is no `range_error`, since the range of the steps to come is unknown.

    Args:
        destination: A path that ends in .zarr, .nc or .h5, or the URL of a zarr store.
        dim: The dimension along which steps are appended.
        dims: The dimensions of one step, for plain arrays: one sequence, or one for each variable.
        mode: "w-" refuses to replace anything, "w" replaces, and "a" continues a zarr store.
        attrs: Attributes for the dataset.
        chunks: Stored chunk lengths by dimension. The others are planned.
        zarr_format: 2 or 3. A new store has 3 by default.
        portable: Round within the bound and use Blosc or zlib, so readers need nothing of ours.
        storage_options: For fsspec.

    Example:
        >>> import numpy as np
        >>> from sciencecodec.adapters import StepWriter
        >>> with StepWriter("run.zarr", dims=("y", "x"), abs_error=0.01) as writer:
        ...     for hour in range(24):
        ...         writer.append({"T": np.full((60, 100), 270 + hour, "f4")}, hour)
    """

    def __init__(
        self,
        destination: str | os.PathLike[str],
        *,
        dim: str = "time",
        dims: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
        mode: str = "w-",
        attrs: Mapping[str, Any] | None = None,
        chunks: Sizes | None = None,
        zarr_format: int | None = None,
        portable: bool = False,
        storage_options: dict[str, Any] | None = None,
        **settings: Unpack[StepSettings],
    ) -> None:
        if TYPE_CHECKING:  # It shows jedi the settings.
            Settings(range_error=None, **settings)
        self._location = os.fspath(destination)
        self._format = format_named_by(self._location)
        if mode not in ("w-", "w", "a") or (mode == "a" and self._format != ZARR):
            raise ValueError(f"mode must be 'w-', 'w' or, for zarr, 'a', not {mode!r}")
        if settings.get("range_error"):
            raise ValueError(
                "the range of steps to come is unknown: give abs_error, not range_error"
            )
        self._dim, self._dims, self._mode, self._attrs = dim, dims, mode, dict(attrs or {})
        self._options = WriteOptions(dict(settings), portable, zarr_format, chunks)
        self._objects = objects_at(self._location, storage_options)
        self._stack: ExitStack | None = None
        self._first: xr.Dataset | None = None
        self._slab: dict[Hashable, Any] = {}
        self._plan: Plan | None = None  # Of a file.
        self._roundings: dict[Hashable, ErrorBound] = {}  # Known once a slab is written.
        self._held = self._written = self._length = 0

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        stage = stage_for(self._objects, self._location)
        if self._mode != "w" and stage.holds_work():
            raise stage.unfinished()
        if self._mode != "a":
            self._stack.enter_context(staged(stage, self._mode == "w", ONLY_COPY, keeps=True))
            self._location, self._objects = stage.location, replace(stage.objects, is_durable=True)
        self._file = FileWriter(self._location, progress=False)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        stack, self._stack = self._stack or ExitStack(), None
        try:
            self._flush()
            if error is None and self._first is None and self._mode != "a":
                raise ValueError("no step was appended, so there is nothing to write")
        except BaseException as failure:
            error = failure
            raise
        finally:
            if error is not None and self._written:
                error.add_note(f"The {self._written} steps so far are in {self._location}")
            stack.__exit__(error and type(error), error, trace)  # type: ignore[arg-type]

    def append(self, step: Any, coordinate: Any = None) -> None:
        """Add an array, a mapping of arrays by name, a DataArray or a Dataset. It is copied.

        Args:
            step: The values, with the same variables and shapes each time.
            coordinate: The step's place along `dim`, such as its time.
        """
        if self._stack is None:
            raise ValueError("append to a StepWriter inside its `with` block")
        dataset = self._as_dataset(step, coordinate)
        if self._first is None:
            self._begin(dataset)
        if self._held == self._length:
            self._flush()  # The last attempt failed.
        values = self._checked_values(dataset)
        for name, value in values.items():
            self._slab[name][self._held, ...] = value
        self._held += 1
        if self._held == self._length:
            self._flush()

    def _as_dataset(self, step: Any, coordinate: Any) -> xr.Dataset:
        """Return a step as a dataset without `dim`, packing or quantization metadata."""
        if isinstance(step, xr.DataArray):
            step = step.to_dataset(name=step.name or "data")
        elif not isinstance(step, xr.Dataset):
            arrays = step if isinstance(step, Mapping) else {"data": step}
            step = xr.Dataset({name: self._labelled(name, each) for name, each in arrays.items()})
        if step.sizes.get(self._dim, 1) != 1:
            raise ValueError(
                f"a step has length 1 along {self._dim!r}, not {step.sizes[self._dim]}"
            )
        dataset = traced_datasets(step)[""]
        dataset = dataset.squeeze(self._dim) if self._dim in dataset.dims else dataset
        ours = [name for name, each in dataset.variables.items() if is_our_container(each.attrs)]
        dataset = dataset.drop_vars(ours)
        for name, variable in dataset.variables.items():
            variable.attrs = without_quantization(variable.attrs)  # Later steps may belie it.
            if any(key in variable.encoding for key in PACKING_ATTRIBUTES):
                drop_packing(str(name), variable)  # Later steps may not fit it.
        return dataset if coordinate is None else dataset.assign_coords({self._dim: coordinate})

    def _labelled(self, name: str, array: Any) -> Any:
        """Return an array with names for its dimensions."""
        if isinstance(array, xr.DataArray | xr.Variable | tuple):
            return array
        dims = self._dims.get(name) if isinstance(self._dims, Mapping) else self._dims
        unnamed = [f"dim_{axis}" for axis in range(np.ndim(array))]
        return xr.Variable(dims if dims and unnamed else unnamed, array)

    def _begin(self, first: xr.Dataset) -> None:
        """Plan the chunks from the first step, and allocate a slab of them.

        Data variables and scalar coordinates change with each step; other coordinates stay.
        """
        names = [n for n, each in first.variables.items() if n in first.data_vars or not each.ndim]
        many = {name: _many_steps(name, first.variables[name], self._dim) for name in names}
        # They are stored as floats, since later steps need not be whole.
        settings = sparing(self._options.settings or {}, masked_integers(first))
        self._options = replace(self._options, settings=settings)
        check_names(stored_form.stored_tree({"": first}), settings)
        check_sizes([Group("", variables=list(many.values()))], "chunks", self._options.chunks)
        plans = (plan_chunks(each, self._options.chunks) for each in many.values())
        alone = self._stacked(first, {name: first.variables[name].values[None] for name in names})
        self._length = self._whole_chunks(alone) or min(plan.chunks[0] for plan in plans)
        chunks = {**(self._options.chunks or {}), self._dim: self._length}
        self._options = replace(self._options, chunks=chunks)
        if self._mode != "a":  # The plan is made from the first slab, which has to show a change.
            self._length = max(self._length, 2)
        for name, each in many.items():
            dtype = _roomy(each.dtype)
            self._slab[name] = np.empty((self._length, *each.shape[1:]), dtype)
        self._first = first.copy(data={n: _blank(v) for n, v in first.data_vars.items()})

    def _whole_chunks(self, first: xr.Dataset) -> int:
        """Return the steps to write at a time if the store takes only new chunks, or else 0."""
        if self._mode != "a" or not holds_store(self._objects):
            return 0
        work = fit_to_store({"": first}, read_zarr(self._objects), "a-", self._dim, None)
        refuse_repeats(work)  # Now, while no step would be lost.
        lengths = []
        for stored in work.stored.values():
            if self._dim in stored.dims and is_write_once(stored):
                axis, cells = stored.dims.index(self._dim), list(whole_region(stored.shape))
                cells[axis] = slice(end := stored.shape[axis], end + 1)
                refuse_rewrite(stored, tuple(cells))
                lengths.append(unit_of(stored.array)[axis])
        return math.lcm(*lengths) if lengths else 0

    def _checked_values(self, step: xr.Dataset) -> dict[Hashable, Any]:
        """Return a step's values by name, or raise if it is unlike the first step."""
        assert self._first is not None
        for name in set(step.variables) ^ set(self._first.variables):
            raise ValueError(f"variable {name!r} is in only one of this step and the first")
        values = {}
        for name, first in self._first.variables.items():
            variable = step.variables[name]
            if variable.dims != first.dims or variable.shape != first.shape:
                raise ValueError(
                    f"{name!r} was {dict(first.sizes)}, and is now {dict(variable.sizes)}"
                )
            if name not in self._slab:
                if not variable.equals(first):
                    raise ValueError(f"coordinate {name!r} changed: pass it as a data variable")
                continue
            self._check_attributes(name, variable, first)
            values[name], dtype = variable.values, self._slab[name].dtype
            if values[name].dtype != dtype and not _fits(values[name], dtype):
                raise ValueError(
                    f"{name!r} is stored as {dtype}, like its first step, which cannot hold these "
                    f"{values[name].dtype} values"
                )
        return values

    def _check_attributes(self, name: Hashable, variable: xr.Variable, first: xr.Variable) -> None:
        """Refuse a step whose error, packing, fill value or units are not those of the first."""
        error, recorded = _error_of(variable), _error_of(first)
        is_covered = error == recorded or self._roundings.get(name, recorded).keeps(error)
        if error and self._written and recorded.is_known and not (is_covered and error.is_known):
            raise ValueError(
                f"{name!r} was compressed with another bound or rounding than its first step"
            )
        if error and error != recorded:
            joined = ErrorBound.join([recorded, error])
            first.attrs[SOURCE] = replace(variable.attrs[SOURCE], error=joined, codec=None)
        if not same_attributes(first.attrs, variable.attrs, FILL_ATTRIBUTES + PACKING_ATTRIBUTES):
            raise ValueError(f"{name!r} has another packing or fill value than its first step")
        units, first_units = _units_of(variable), _units_of(first)
        if units.text and first_units.text and conversion(units, first_units) != SAME:
            raise ValueError(f"{name!r} had the units {first_units}, and now has {units}")

    def _flush(self) -> None:
        """Write the steps that the slab holds."""
        if not self._held or self._first is None:
            return
        if (self._options.settings or {}).get("bits_per_value") and not self._written:
            # A budget would count the padding of a chunk that is longer than the whole run.
            chunks = {**(self._options.chunks or {}), self._dim: self._held}
            self._options = replace(self._options, chunks=chunks)
        held = {name: slab[: self._held] for name, slab in self._slab.items()}
        datasets = {"": self._stacked(self._first, held)}
        # Arrays that this writer has made need no settings, and so no roles are judged again.
        options = replace(self._options, settings={}) if self._written else self._options
        if self._format == ZARR:
            self._write_zarr(datasets, options)
        else:
            self._write_file(datasets, options)
        self._written, self._held = self._written + self._held, 0
        self._length = (self._options.chunks or {})[self._dim]

    def _stacked(self, first: xr.Dataset, steps: dict[Hashable, Any]) -> xr.Dataset:
        """Return a dataset of several steps' values, with the first step's metadata."""
        variables = dict(first.variables)
        for name, values in steps.items():
            dims, attrs = (self._dim, *variables[name].dims), variables[name].attrs
            stacked = variables[name] = xr.Variable(dims, values, attrs)
            stacked.encoding = time_encoding(stacked)  # It holds any later time.
        dataset = xr.Dataset(variables, attrs={**first.attrs, **self._attrs})
        return dataset.set_coords(list(first.coords))

    def _write_zarr(self, datasets: stored_form.Datasets, options: WriteOptions) -> None:
        job = StoreJob(self._objects, self._location, is_exact=False)
        dim = self._dim if holds_store(self._objects) else None
        attempt = Attempt(Watch([]), progress=False)
        report = update(datasets, job, options, attempt, "a-", dim, may_repeat=True)
        if not self._written:
            warn_of_spared(report.spared)
            arrays = variables_of(read_zarr(self._objects))
            self._roundings = {each.path: own_rounding(each) for each in arrays}

    def _write_file(self, datasets: stored_form.Datasets, options: WriteOptions) -> None:
        tree = netcdf_tree(datasets, [self._dim])
        request = fit_to_format(tree, self._format, options)
        if self._plan and self._written:
            self._file.append(self._plan.for_more(tree), {self._dim: self._written})
        else:
            self._plan = plan_write(request, container_for(tree, grows=True))
            warn_of_spared(self._plan.spared)
            self._file.create(self._plan)
            plans = self._plan.variables.items()
            self._roundings = {path: each.coding.rounding for path, each in plans if each.coding}


def _error_of(variable: xr.Variable) -> ErrorBound:
    error: ErrorBound = variable.attrs[SOURCE].error if SOURCE in variable.attrs else ErrorBound()
    return error


def _units_of(variable: xr.Variable) -> Units:
    return units_of(Variable("", (), variable, variable.attrs))


def _many_steps(name: Hashable, step: xr.Variable, dim: str) -> Variable:
    """Return a stand-in for a long run of such steps, from which to plan chunks."""
    values = np.broadcast_to(np.empty((), step.dtype), (_MOST_STEPS, *step.shape))
    return Variable(str(name), (dim, *map(str, step.dims)), values, {}, (1, *step.shape))


def _blank(variable: xr.DataArray) -> Any:
    return np.broadcast_to(np.zeros((), variable.dtype), variable.shape)


def _roomy(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return a dtype for the slab that also holds longer strings and finer times."""
    if dtype.kind in "Mm" and np.datetime_data(dtype)[0] != "ns":
        return np.dtype(f"{dtype.kind}8[us]")
    return np.dtype(object) if dtype.kind == "U" else dtype


def _fits(values: Any, dtype: np.dtype[Any]) -> bool:
    with np.errstate(all="ignore"):
        back = values.astype(dtype).astype(values.dtype)
    return bool(
        ((back == values) | (values != values)).all()
        and ((back != back) == (values != values)).all()
    )
