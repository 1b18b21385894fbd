"""Compress a sample of one variable's chunks with several candidates, and estimate the whole.

A candidate is a codec and a bound. Chunks differ much more in their sizes than in the ratio between
two candidates. So one candidate leads, and is tried on many chunks. Each other one follows a
neighbour on the ladder of bounds, and is tried only until its ratio to that is known.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from sciencecodec import Settings, decompress
from sciencecodec.interface import ValueRange, activity, compress_with, method_named

from ...datasets import conventions
from ...datasets.model import Variable
from ...datasets.regions import whole_region
from ...datasets.reporting.effects import FIGURES, Effects, Gauge
from ...plan.codings import coding_for, with_sentinels
from ...plan.sample import take_samples
from .bounds import ABSOLUTE, RELATIVE, TrialBound, with_bound
from .codecs import OURS, PLAIN, Codec, our_codec, peers, plain_codec
from .ladder import RELATIVE_RUNGS, Tail, dries, ladder, suggested_bound, tail_of, usual_range
from .result import Trial
from .sample import Sample, SampleMemory, standard_error

_WANTED_ERROR = 0.04  # A standard error, above which a candidate gets twice the chunks.
_EMPTY_RATIO = 200  # Chunks that shrink so much may be all missing or all alike.
_DECODED_CHUNKS = 4
_ENOUGH_NON_ZERO = 100_000  # Cells, after which the effects are measured on no further chunks.
_CHUNKS_WRITTEN_ONCE = 2
_BLOCKS_FOR_RANGE = 12, 64  # More than a write starts with, since bounds are shares of the range.
_KEPT_BYTES = 512 << 20  # Of all variables' samples.
_MOST_THREADS = 8
_MOST_TIMINGS = 3  # Of one call.


class Stopwatch:
    """Times calls by the thread's own CPU time, so that other work matters little."""

    def __init__(self) -> None:
        self._events = 0

    def interrupt(self) -> None:
        """Note that Numba has started or ended some work."""
        self._events += 1

    def time(self, call: Callable[[Any], Any], argument: Any) -> tuple[Any, float]:
        """Return a call's result and its seconds. It is repeated if Numba worked meanwhile.

        Any chunk may be the first to need a kernel, so one warm-up would not do.
        """
        for _ in range(_MOST_TIMINGS):
            events, start = self._events, time.thread_time()
            result = call(argument)
            seconds = time.thread_time() - start
            if events == self._events:
                break
        return result, seconds


class Bench(NamedTuple):
    """What the studies of one dataset share: threads, a stopwatch, and memory for samples."""

    pool: ThreadPoolExecutor
    stopwatch: Stopwatch
    room: SampleMemory


@contextmanager
def open_bench() -> Iterator[Bench]:
    """Yield a bench, and stop its threads at the end."""
    pool, stopwatch = ThreadPoolExecutor(min(CPU_COUNT, _MOST_THREADS)), Stopwatch()
    with activity.listening(activity.BUSY, stopwatch.interrupt):
        try:
            yield Bench(pool, stopwatch, SampleMemory(_KEPT_BYTES))
        finally:
            pool.shutdown(cancel_futures=True)


@dataclass(eq=False)
class _TrialCandidate:
    """A codec and a bound, with what they gave on the sample's first chunks."""

    name: str
    bound: TrialBound | None
    codec: Codec
    follows: "_TrialCandidate | None" = None  # It has seen at least as many chunks.
    sizes: list[int] = field(default_factory=list)
    encode_seconds: list[float] = field(default_factory=list)
    decode_seconds: list[float] = field(default_factory=list)
    effects: Effects = field(default_factory=Effects)


class _Run(NamedTuple):
    """What one candidate gave on one chunk."""

    candidate: _TrialCandidate
    size: int
    encode_seconds: float
    decode_seconds: list[float]
    effects: Effects


class Study:
    """Estimates one variable's size, speeds and errors under each codec and bound that is tried.

    Sizes are those in zarr format 3. Without a `request`, the variable passes through.
    """

    def __init__(
        self, variable: Variable, chunks: tuple[int, ...], request: Settings | None, bench: Bench
    ) -> None:
        self.variable, self.sample = variable, Sample(variable, chunks, bench.room)
        self.spread = 0.0  # The usual range of the physical values.
        self.tail: Tail | None = None  # Only if the values have one sign.
        self.rungs: list[TrialBound] = []
        self.relative_rungs: list[TrialBound] = []  # Only for a field like rain.
        self._request, self._bench = request or Settings(), bench
        self._range: ValueRange | None = None  # Of the stored values.
        codec = our_codec(self._settings(None)) if request else plain_codec()
        self._lossless = _TrialCandidate(OURS if request else PLAIN, None, codec)
        rivals = peers(variable.dtype.itemsize) if request else {}
        self._peers = [
            _TrialCandidate(name, None, each, self._lossless) for name, each in rivals.items()
        ]
        self._bounded: dict[TrialBound, _TrialCandidate] = {}

    def survey(self, with_bounds: bool) -> None:
        """Try lossless coding, the peers and, if `with_bounds`, a ladder of absolute bounds.

        A field like rain gets a ladder of relative bounds too.
        """
        if with_bounds and self.variable.nbytes:
            self._look_at_values()
        if self.spread:
            rungs = (TrialBound(ABSOLUTE, each) for each in ladder(self.spread))
            self.rungs = list(filter(self.loses, rungs))
            for bound in sorted(self.rungs, key=_distance_from(suggested_bound(self.spread))):
                self._add(bound)
            self._lossless.follows = self._bounded[self.rungs[0]] if self.rungs else None
        self._settle([*self._bounded.values(), self._lossless, *self._peers])
        if self.tail and self._is_like_rain(self.tail):
            floor = self.tail.floor
            rungs = (TrialBound(RELATIVE, each, floor) for each in RELATIVE_RUNGS)
            self.relative_rungs = list(filter(self.loses, rungs))
            self._settle(list(map(self._add, self.relative_rungs)))

    def measure(self, bound: TrialBound) -> None:
        """Try a bound, unless it has been tried."""
        if bound not in self._bounded:
            self._settle([self._add(bound)])

    def loses(self, bound: TrialBound) -> bool:
        """Whether a bound is lossy. One below the step of packed integers is not, among others."""
        return self._settings(bound).lossy

    def sizes(self) -> dict[TrialBound | None, int]:
        """Return the estimated size for each bound that was tried, and for `None`, or lossless."""
        candidates = (self._lossless, *self._bounded.values())
        return {candidate.bound: round(self._size(candidate)) for candidate in candidates}

    def saving(self, bound: TrialBound) -> float:
        """Return the share of the lossless size that a bound saves, once it has been tried."""
        sizes = self.sizes()
        return 1 - sizes[bound] / max(sizes[None], 1)

    def could_write_once(self, bound: TrialBound) -> bool:
        """Whether `write_once` would open another method to this bound."""
        settings = self._settings(bound)
        return replace(settings, write_once=True).needs_write_once > settings.needs_write_once

    def write_once_saving(self, bound: TrialBound) -> float:
        """Return the share that `write_once` saves on a few chunks that are not nearly empty."""
        sizes, settings = (
            self._bounded[bound].sizes,
            replace(self._settings(bound), write_once=True),
        )
        least = sum(sizes) / len(sizes) / 2
        numbers = [each for each, size in enumerate(sizes) if size >= least][:_CHUNKS_WRITTEN_ONCE]
        chunks = (self.sample.as_stored(self.sample.read(number)) for number in numbers)
        results = self._bench.pool.map(our_codec(settings).encode, chunks)
        return 1 - sum(map(len, results)) / sum(sizes[number] for number in numbers)

    def trial(self, bound: TrialBound | None = None) -> Trial:
        """Return the estimates for a bound that was tried, by default for lossless coding."""
        return self._trial(self._bounded[bound] if bound else self._lossless)

    def peer_trials(self) -> list[Trial]:
        """Return the estimates for the other compressors."""
        return list(map(self._trial, self._peers))

    @property
    def sampled_share(self) -> float:
        """The share of the variable's values that was compressed."""
        count = max(len(candidate.sizes) for candidate in (self._lossless, *self._bounded.values()))
        return sum(self.sample.cells(count)) / math.prod(self.variable.shape) if count else 1.0

    def round_trip(self, values: Any, bound: TrialBound | None) -> Any:
        """Compress and decompress a chunk's values, and return what a reader would get."""
        data = compress_with(self.sample.as_stored(values), self._settings(bound))
        return decompress(data)[whole_region(values.shape)]

    def _settings(self, bound: TrialBound | None) -> Settings:
        request, packing = with_bound(self._request, bound), conventions.packing_of(self.variable)
        # For any other bound on integers, `compress` goes by the ends of their type.
        by_value = request.range_error or (request.rel_error and packing and packing.offset)
        found = self._range if by_value or (packing and self.variable.dtype.kind == "f") else None
        return coding_for(self.variable, with_sentinels(self.variable, request), found).settings

    def _is_like_rain(self, tail: Tail) -> bool:
        """Whether a relative bound would suit the values, and the method can keep one."""
        if not method_named(self._request.method).keeps_rel_error:
            return False
        suggested = TrialBound(ABSOLUTE, suggested_bound(self.spread))
        return tail.is_heavy or (suggested in self.rungs and dries(self.trial(suggested)))

    def _look_at_values(self) -> None:
        """Take the range, the sentinels and the tail from a sample, as `compress` does."""
        variable, request = self.variable, self._request
        # With a bound, the settings name every fill value and the valid range.
        settings = with_sentinels(variable, with_bound(request, TrialBound(ABSOLUTE, 1.0)))
        sample = take_samples([variable], {variable.path: settings}, _BLOCKS_FOR_RANGE)[
            variable.path
        ]
        self._range = low, high, sentinels = sample.range
        self._request = replace(request, fill_value=(*(request.fill_value or ()), *sentinels))
        stored = np.append(sample.values, np.array([low, high], sample.values.dtype))
        values = conventions.unpack(variable, stored, np.dtype(float))
        values = values[np.isfinite(values)]
        self.spread = usual_range(values)
        if self.spread and variable.dtype.kind in "iuf":
            self.tail = tail_of(values, self.spread)

    def _add(self, bound: TrialBound) -> _TrialCandidate:
        """Add a candidate for a bound.

        An absolute bound follows the nearest rung, and any other the candidate that leads.
        """
        candidate = _TrialCandidate(OURS, bound, our_codec(self._settings(bound)))
        absolute = [each for each in self._bounded if each.setting == ABSOLUTE]
        if bound.setting == ABSOLUTE and absolute:
            rungs = [each for each in absolute if each in self.rungs] or absolute
            candidate.follows = self._bounded[min(sorted(rungs), key=_distance_from(bound.value))]
        elif self.rungs:
            candidate.follows = next(iter(self._bounded.values()), None)
        self._bounded[bound] = candidate
        return candidate

    def _settle(self, candidates: list[_TrialCandidate]) -> None:
        """Try the candidates, and double the chunks of those in doubt until none is."""
        count, doubtful = self.sample.first, candidates
        while doubtful:
            self._run(doubtful, count)
            doubtful = [
                candidate for candidate in candidates if self._wants_more(candidate, candidates)
            ]
            for candidate in doubtful:  # The list grows, to take in all that they follow.
                if candidate.follows in candidates and candidate.follows not in doubtful:
                    doubtful.append(candidate.follows)
            count = min(2 * count, len(self.sample.regions))
        for candidate in candidates:
            candidate.effects.open_seams.clear()  # The chunks beyond them are not in the sample.

    def _wants_more(self, candidate: _TrialCandidate, candidates: list[_TrialCandidate]) -> bool:
        """Whether a candidate's estimate is still in doubt, and more chunks can be had.

        Empty chunks agree with each other, and say nothing of those that hold values.
        """
        count, other = len(candidate.sizes), candidate.follows
        # A candidate that joins later leaves the estimates of the earlier ones as they are.
        if count == len(other.sizes if other and other not in candidates else self.sample.regions):
            return False
        if other is None:
            empty = self._size(candidate) * _EMPTY_RATIO < self.variable.nbytes
        else:
            empty = bool(np.mean(other.sizes[:count]) < np.mean(other.sizes) / 4)
        return empty or self._own_error(candidate) > _WANTED_ERROR

    def _run(self, candidates: list[_TrialCandidate], count: int) -> None:
        """Try each candidate on those of the first `count` chunks that it has yet to see."""
        timed = self._bench.stopwatch.time
        seen = {candidate: len(candidate.sizes) for candidate in candidates}
        gauge = Gauge(self.variable, self.variable, self._request.fill_value)
        gauged = [
            candidate
            for candidate in candidates
            if candidate.bound and candidate.effects.non_zero < _ENOUGH_NON_ZERO
        ]

        def run_chunk(number: int) -> list[_Run]:
            original, runs = self.sample.read(number), []
            values, region = self.sample.as_stored(original), self.sample.regions[number]
            for candidate in (candidate for candidate in candidates if seen[candidate] <= number):
                data, seconds = timed(candidate.codec.encode, values)
                back, effects = [], Effects()
                if number < _DECODED_CHUNKS or candidate in gauged:
                    decoded, decode_seconds = timed(candidate.codec.decode, data)
                    back = [decode_seconds]
                    if candidate in gauged:
                        decoded = decoded[whole_region(original.shape)]
                        effects = gauge.measure(region, original, decoded)
                runs.append(_Run(candidate, len(data), seconds, back, effects))
            return runs

        results = self._bench.pool.map(run_chunk, range(min(seen.values()), count))
        for run in itertools.chain.from_iterable(results):
            run.candidate.sizes.append(run.size)
            run.candidate.encode_seconds.append(run.encode_seconds)
            run.candidate.decode_seconds += run.decode_seconds
            run.candidate.effects.add(run.effects)

    def _basis(self, candidate: _TrialCandidate) -> list[int]:
        """Return what a candidate's sizes are taken to be in proportion to, chunk by chunk."""
        count = len(candidate.sizes)
        return candidate.follows.sizes[:count] if candidate.follows else self.sample.cells(count)

    def _size(self, candidate: _TrialCandidate) -> float:
        whole = (
            self._size(candidate.follows) if candidate.follows else math.prod(self.variable.shape)
        )
        return whole * sum(candidate.sizes) / max(sum(self._basis(candidate)), 1)

    def _own_error(self, candidate: _TrialCandidate) -> float:
        return standard_error(candidate.sizes, self._basis(candidate), self.sample.population)

    def _error(self, candidate: _TrialCandidate) -> float:
        """Return the relative standard error of a candidate's estimated size.

        One that saw as many chunks as the leader takes on no error from the others.
        """
        if not candidate.follows or len(candidate.sizes) == self._most_seen(candidate):
            cells = self.sample.cells(len(candidate.sizes))
            return standard_error(candidate.sizes, cells, self.sample.population)
        return math.hypot(self._own_error(candidate), self._error(candidate.follows))

    def _most_seen(self, candidate: _TrialCandidate) -> int:
        return self._most_seen(candidate.follows) if candidate.follows else len(candidate.sizes)

    def _trial(self, candidate: _TrialCandidate) -> Trial:
        stored = round(self._size(candidate))
        keywords = candidate.bound.keywords if candidate.bound else {}
        figures = candidate.effects.figures() if candidate.bound else dict.fromkeys(FIGURES, 0.0)
        is_measured = self.variable.dtype.kind in "iuf" or not candidate.bound
        return Trial(
            candidate.name,
            keywords.get(ABSOLUTE),
            stored_bytes=stored,
            ratio=reported_bytes(self.variable) / stored if stored else None,
            uncertainty=self._error(candidate),
            encode_speed=self._speed(candidate.encode_seconds),
            decode_speed=self._speed(candidate.decode_seconds),
            bound=keywords,
            max_error=candidate.effects.max_error if is_measured else None,
            **figures,
        )

    def _speed(self, seconds: list[float]) -> float | None:
        nbytes = sum(self.sample.cells(len(seconds))) * self.variable.dtype.itemsize
        return nbytes / sum(seconds) if sum(seconds) else None


def _distance_from(bound: float) -> Callable[[TrialBound], float]:
    return lambda other: abs(math.log(other.value) - math.log(bound))


def reported_bytes(variable: Variable) -> int:
    """Return a variable's uncompressed size as `compress` counts it, with text in zarr's dtype."""
    is_text = variable.dtype.kind == "O"
    return math.prod(variable.shape) * np.dtype("T").itemsize if is_text else variable.nbytes
