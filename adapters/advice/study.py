"""Compress a sample of one variable's chunks in several ways."""

import itertools
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from numba.core import event

from sciencecodec import Settings, decompress
from sciencecodec.api import compress_with
from sciencecodec.bounds import resolve_bound, valid_extremes
from sciencecodec.elements import as_numbers
from sciencecodec.tiling import plan_tiles

from ..datasets import conventions
from ..datasets.model import Region, Variable
from ..datasets.regions import padded
from ..datasets.stored_bounds import stored_settings
from .codecs import OURS, PLAIN, Codec, our_codec, peers, plain_codec
from .ladder import ladder, usual_range
from .result import Trial
from .sampling import cells_in, count_chunks, spread_chunks, standard_error
from .timing import Stopwatch

_FIRST_CHUNKS = 12  # Or more, if they are small: as many as make `_FIRST_BYTES`, up to a limit.
_FIRST_BYTES, _MOST_FIRST_CHUNKS = 16 << 20, 128
_DOUBLINGS = 3  # Of the sample, while its standard error is above `_WANTED_ERROR`.
_WANTED_ERROR = 0.04
_DECODED_CHUNKS = 4
_VALUES_FOR_RANGE = 1 << 20
_KEPT_BYTES = 512 << 20  # Of all variables' samples. The rest is read again when it is needed.
_MOST_THREADS = 8

Key = tuple[str, float | None]  # A codec's name, and the bound.


@dataclass
class Bench:
    """What the studies of one dataset share."""

    pool: ThreadPoolExecutor
    stopwatch: Stopwatch
    room: int = _KEPT_BYTES


@contextmanager
def open_bench() -> Iterator[Bench]:
    pool, stopwatch = ThreadPoolExecutor(min(CPU_COUNT, _MOST_THREADS)), Stopwatch()
    with event.install_listener(Stopwatch.EVENT, stopwatch):
        try:
            yield Bench(pool, stopwatch)
        finally:
            pool.shutdown(cancel_futures=True)


class _Run(NamedTuple):
    size: int
    encode_seconds: float
    decode_seconds: float | None


@dataclass
class Study:
    """Sizes are those in zarr format 3, with these chunks."""

    variable: Variable
    chunks: tuple[int, ...]
    request: Settings | None  # In physical units. `None` for a variable that passes through.
    bench: Bench
    spread: float = 0.0  # The usual range of the sample's physical values.
    rungs: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        # The codec cuts a huge chunk into tiles, which are coded apart and so can stand for it.
        self.chunks = plan_tiles(self.chunks)
        self._population = math.prod(count_chunks(self.variable.shape, self.chunks))
        self._order = spread_chunks(self.variable.shape, self.chunks)
        self._lossless: Key = (OURS if self.request else PLAIN, None)
        self._regions: list[Region] = []
        self._kept: dict[int, Any] = {}
        self._runs: dict[Key, list[_Run]] = {}
        self._extremes: list[Any] = []

    def survey(self, with_bounds: bool) -> None:
        """Try lossless, the peers and a ladder, on as many chunks as it takes to be sure."""
        chunk_bytes = math.prod(self.chunks) * max(self.variable.dtype.itemsize, 1)
        first = min(max(_FIRST_BYTES // chunk_bytes, _FIRST_CHUNKS), _MOST_FIRST_CHUNKS)
        codecs = {self._lossless: self._codec(None)}
        for doubling in range(_DOUBLINGS + 1):
            known = len(self._regions)
            self._regions += itertools.islice(self._order, known or first)
            self._keep(range(known, len(self._regions)))
            if with_bounds and self._widen_range(range(known, len(self._regions))):
                self.rungs = [bound for bound in ladder(self.spread) if self.loses(bound)]
                codecs = {self._lossless: self._codec(None)} | self._codecs(self.rungs)
            self._run(codecs)
            if not doubling and self.request:
                rivals = peers(self.variable.dtype.itemsize).items()
                self._run({(name, None): codec for name, codec in rivals})
            # A sample in which nothing varies may have missed the part that does.
            blank = with_bounds and not self.spread
            if not blank and max(map(self._error, codecs)) <= _WANTED_ERROR:
                break
        self._forget_if_short_of_room()

    def measure(self, bounds: Iterable[float]) -> None:
        self._run(self._codecs(bounds))

    def loses(self, bound: float) -> bool:
        """False for a bound below the step of packed integers, among others."""
        return self._settings(bound).lossy

    def sizes(self) -> dict[float, float]:
        """By the bounds that were tried on the whole sample."""
        whole = (key for key, runs in self._runs.items() if len(runs) == len(self._regions))
        return {bound: self._size((name, bound)) for name, bound in whole if bound}

    def trial(self, bound: float | None = None) -> Trial:
        return self._trial((OURS, bound) if bound else self._lossless)

    def peer_trials(self) -> list[Trial]:
        return [self._trial(key) for key in self._runs if key[0] not in (OURS, PLAIN)]

    @property
    def sampled_share(self) -> float:
        return sum(map(cells_in, self._regions)) / max(math.prod(self.variable.shape), 1)

    def round_trip(self, values: Any, bound: float | None) -> Any:
        """What a reader would get for a chunk's values."""
        data = compress_with(self._padded(values), self._settings(bound))
        return decompress(data)[tuple(map(slice, values.shape))]

    def _settings(self, bound: float | None) -> Settings:
        request = replace(self.request or Settings(), abs_error=bound)
        return stored_settings(self.variable, request, self._extremes)

    def _codec(self, bound: float | None) -> Codec:
        return our_codec(self._settings(bound)) if self.request else plain_codec()

    def _codecs(self, bounds: Iterable[float]) -> dict[Key, Codec]:
        return {(OURS, bound): self._codec(bound) for bound in bounds}

    def _read(self, number: int) -> Any:
        if number in self._kept:
            return self._kept[number]
        return np.asarray(self.variable.data[self._regions[number]])

    def _keep(self, numbers: range) -> None:
        for number, values in zip(numbers, self.bench.pool.map(self._read, numbers), strict=True):
            self._kept[number] = values

    def _forget_if_short_of_room(self) -> None:
        if (needed := sum(values.nbytes for values in self._kept.values())) > self.bench.room:
            self._kept.clear()
        else:
            self.bench.room -= needed

    def _padded(self, values: Any) -> Any:
        """As zarr fills a chunk at the array's edge."""
        dtype = self.variable.dtype
        if dtype.kind not in "iuf" or values.shape == self.chunks:
            return np.ascontiguousarray(values).reshape(values.shape)
        fills = conventions.numbers_in(self.variable, "_FillValue")
        with np.errstate(all="ignore"):
            fill = np.array(fills[0] if fills else np.nan if dtype.kind == "f" else 0).astype(dtype)
        return padded(values, self.chunks, fill)

    def _widen_range(self, numbers: range) -> bool:
        """Take in more chunks. Returns whether there is a range."""
        # With a bound, the settings name every fill value and the valid range.
        settings = stored_settings(self.variable, replace(self.request or Settings(), abs_error=1))
        bound, found = resolve_bound(settings, self.variable.dtype), []
        for values in map(self._read, numbers):
            step = values.size * len(numbers) // _VALUES_FOR_RANGE
            some = values.reshape(-1)
            if step > 1:
                some = some[np.random.default_rng(0).integers(some.size, size=some.size // step)]
            if self.variable.dtype.kind == "f":
                self._extremes.append(valid_extremes(as_numbers(some), bound))
            found.append(_valid_values(self.variable, some, settings))
        if found:
            self.spread = max(self.spread, usual_range(np.concatenate(found)))
        return bool(self.spread)

    def _run(self, codecs: dict[Key, Codec]) -> None:
        """On the chunks of the sample that each has not seen yet."""
        done = {key: len(self._runs.setdefault(key, [])) for key in codecs}

        def run_chunk(number: int) -> dict[Key, _Run]:
            values, runs = self._padded(self._read(number)), {}
            for key in (key for key in codecs if done[key] <= number):
                data, seconds = self.bench.stopwatch.time(codecs[key].encode, values)
                back = None
                if number < _DECODED_CHUNKS:
                    back = self.bench.stopwatch.time(codecs[key].decode, data)[1]
                runs[key] = _Run(len(data), seconds, back)
            return runs

        first = min(done.values(), default=len(self._regions))
        for runs in self.bench.pool.map(run_chunk, range(first, len(self._regions))):
            for key, run in runs.items():
                self._runs[key].append(run)

    def _error(self, key: Key) -> float:
        sizes = [run.size for run in self._runs[key]]
        cells = list(map(cells_in, self._regions[: len(sizes)]))
        return standard_error(sizes, cells, self._population)

    def _size(self, key: Key) -> float:
        """The slow peers see only the first chunks, and keep their proportion to lossless."""
        runs, lossless = self._runs[key], self._runs[self._lossless]
        if not runs:
            return 0.0
        scale = sum(run.size for run in lossless) / sum(run.size for run in lossless[: len(runs)])
        return sum(run.size for run in runs) * scale / self.sampled_share

    def _trial(self, key: Key) -> Trial:
        runs, stored = self._runs[key], round(self._size(key))
        decodes = [run.decode_seconds for run in runs if run.decode_seconds is not None]
        return Trial(
            *key,
            stored_bytes=stored,
            ratio=self.variable.nbytes / stored if stored else None,
            uncertainty=self._error(key),
            encode_speed=self._speed([run.encode_seconds for run in runs]),
            decode_speed=self._speed(decodes),
        )

    def _speed(self, seconds: list[float]) -> float | None:
        cells = sum(map(cells_in, self._regions[: len(seconds)]))
        return cells * self.variable.dtype.itemsize / sum(seconds) if sum(seconds) else None


def _valid_values(variable: Variable, stored: Any, settings: Settings) -> Any:
    """Physical and finite. A complex value gives its two parts."""
    if variable.dtype.kind in "mM":
        return stored[~np.isnat(stored)].astype(np.int64).astype(float)
    low, high = settings.valid_range or (None, None)
    with np.errstate(all="ignore"):
        stored = stored if low is None else stored[stored >= low]
        stored = stored if high is None else stored[stored <= high]
    masked = replace(variable, sentinels=(*variable.sentinels, *(settings.fill_value or ())))
    values = conventions.unpack(masked, stored, np.result_type(float, stored.dtype))
    return values[np.isfinite(values)].view(float)
