"""Apply a function to each block of some variables, on Dask's current scheduler.

Dask gets a window of tasks at a time, so that the start is quick and memory does not grow with the
data. Only a lazy array whose blocks depend on each other, as after a mean, is computed in one go.
"""

import itertools
import math
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array
import dask.base
import dask.local
import dask.threaded
import numpy as np
from dask.blockwise import Blockwise
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT

import sciencecodec

from ..datasets.model import Region, Variable, as_blocks
from ..datasets.progress import progress_bar
from ..datasets.regions import corner_of, split_region, whole_region
from ..internals import is_in_dask_task, keys_held_by
from .regrouping import Spill, passes_between

_SMALLEST_WINDOW, _TASKS_PER_THREAD = 128, 32
_SMALL_LAYER = 64  # Tasks.
_POLL_SECONDS = 0.05

Receiver = Callable[[int, Any], None]


class Work(NamedTuple):
    """A function to apply to each block of a variable, as `function(region, values)`."""

    variable: Variable
    blocks: tuple[int, ...]
    function: Callable[[Region, Any], Any]
    reads: bool = True  # If not, the function gets `None` for the values.
    shift: tuple[int, ...] = ()  # Along each axis, what the first block lacks of its length.
    wanted: Callable[[Region], bool] | None = None  # Picks the blocks, if not all are needed.


class _Window(NamedTuple):
    """The blocks of one work that go to Dask together."""

    number: int  # Of its work.
    work: Work
    cuts: list[list[slice]]  # Its blocks' spans, by axis.


def current_client() -> Any:
    """Return the `distributed.Client` that Dask would compute on, if any."""
    distributed = sys.modules.get("distributed")
    owner = getattr(_chosen_scheduler(), "__self__", None)
    return owner if distributed and isinstance(owner, distributed.Client) else None


def shares_memory() -> bool:
    """Whether tasks run in this process."""
    return _chosen_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


def warm_kernel_cache() -> None:
    """Compile the usual kernels here, so that new processes do not all do so at the same time."""
    sciencecodec.decompress(sciencecodec.compress(np.arange(4096) ** 2 % 1000))


def _chosen_scheduler() -> Any:
    """Return the scheduler that the user has chosen for Dask, if any.

    Asking Dask imports `distributed`, which is slow, and has no client unless it is imported.
    """
    if "distributed" in sys.modules or dask.config.get("scheduler", None):
        return dask.base.get_scheduler()
    return None


def run(
    works: Sequence[Work],
    receive: Receiver,
    label: str = "",
    progress: bool | None = False,
    scratch: str | None = None,
) -> None:
    """Run the works, and call `receive` in this thread with each block's work number and result.

    `scratch` is a folder for temporary files.
    """
    with ExitStack() as stack:
        works = [_regrouped(work, stack, progress, scratch) for work in works]
        show = stack.enter_context(progress_bar(label, progress))
        compute = stack.enter_context(_computer())
        total, done = sum(math.prod(_counts(work)) for work in works), itertools.count(1)

        def finish(number: int, result: Any) -> None:
            receive(number, result)
            show(next(done) / total)

        size = max(_window_size() // max(sum(_is_large(work) for work in works), 1), 8)
        series = [_windows(number, work, size) for number, work in enumerate(works)]
        # Variables advance together, so that what they share is computed once.
        for windows in itertools.zip_longest(*series):
            graph, numbers = _graph([window for window in windows if window], {})
            if numbers:
                compute(graph, numbers, finish)
        show(1)


def run_here(works: Sequence[Work], *arguments: Any) -> None:
    """Do as `run` does, but on this process's threads whatever the scheduler is."""
    with dask.config.set({} if shares_memory() else {"scheduler": "threads"}):
        run(works, *arguments)


def results_of(works: Sequence[Work], fold: Callable[[Any, Any], Any], first: Any) -> list[Any]:
    """Run the works, and return one result for each: its blocks' results, folded from `first`."""
    results = [first] * len(works)

    def receive(number: int, result: Any) -> None:
        results[number] = fold(results[number], result)

    run(works, receive)
    return results


def deferred(
    works: Sequence[Work], before: Callable[[], Any], after: Callable[[Any, list[Any]], None]
) -> Any:
    """Return a Dask object that does the work, between calls of `before` and `after`.

    `after` gets the result of `before`, and each block's work number and result.
    """
    start, end = (f"{step}-{uuid.uuid4().hex}" for step in ("start", "finish"))
    windows = [each for number, work in enumerate(works) for each in _windows(number, work, None)]
    graph, numbers = _graph(windows, {start: (before,)})
    finish = (partial(_finish, after, list(numbers.values())), start, list(numbers))
    return Delayed(end, _with_layer(graph, end, {end: finish}))


def _finish(after: Any, numbers: list[int], started: Any, results: list[Any]) -> None:
    after(started, list(zip(numbers, results, strict=True)))


def _regrouped(work: Work, stack: ExitStack, progress: bool | None, scratch: str | None) -> Work:
    """Return the work with a source that can be read in its blocks, without rereading much."""
    variable = work.variable
    if not (passes := passes_between(variable, work.blocks) if work.reads else []):
        return work
    if not _sees_our_files():
        return work._replace(variable=replace(variable, data=as_blocks(variable.data, passes[0])))
    for blocks, following in itertools.pairwise(passes):
        spill = Spill(variable, blocks, following, scratch)
        stack.callback(spill.discard)
        run([Work(variable, blocks, spill.write)], _ignore, "Regrouping", progress)
        if isinstance(variable.data, Spill):
            variable.data.discard()
        variable = replace(variable, data=spill, source_chunks=following)
    return work._replace(variable=variable)


def _ignore(*_results: Any) -> None:
    pass


def _sees_our_files() -> bool:
    """Whether every task runs on this machine. Workers that are yet to come may be anywhere."""
    client = current_client()
    return not client or {"://127.0.0.1:" in address for address in client.nthreads()} == {True}


def _window_size() -> int:
    client = current_client()
    threads = sum(client.nthreads().values()) if client else _thread_count()
    return max(_SMALLEST_WINDOW, _TASKS_PER_THREAD * threads)


def _thread_count() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _shifts(work: Work) -> tuple[int, ...]:
    return work.shift or (0,) * len(work.blocks)


def _counts(work: Work) -> tuple[int, ...]:
    axes = zip(work.variable.shape, _shifts(work), work.blocks, strict=True)
    return tuple(-(-(size + shift) // block) if size else 0 for size, shift, block in axes)


def _is_large(work: Work) -> bool:
    return math.prod(_counts(work)) > 8


def _is_blockwise(data: Any) -> bool:
    """Whether part of an array can be computed at a cost in proportion to that part."""
    layers = data.dask.layers.values() if isinstance(data, dask.array.Array) else ()
    return all(isinstance(layer, Blockwise) or len(layer) <= _SMALL_LAYER for layer in layers)


def _windows(number: int, work: Work, size: int | None) -> Iterator[_Window]:
    counts = _counts(work)
    left = size if size and _is_blockwise(work.variable.data) else math.prod(counts)
    box: list[int] = []
    for count in reversed(counts):
        box.insert(0, max(min(count, left), 1))
        left //= box[0]
    for places in split_region(whole_region(counts), tuple(box)):
        cuts = []
        axes = zip(places, work.blocks, _shifts(work), work.variable.shape, strict=True)
        for span, block, shift, length in axes:
            starts = range(span.start * block - shift, span.stop * block - shift, block)
            cuts.append([slice(max(at, 0), min(at + block, length)) for at in starts])
        yield _Window(number, work, cuts)


def _graph(windows: list[_Window], first: dict[str, Any]) -> tuple[Any, dict[Any, int]]:
    """Return the windows' tasks after the `first`, and the work's number for each block's key."""
    graph: dict[Any, Any] = dict(first)
    numbers, arrays, inputs = {}, [], []
    for number, work, cuts in windows:
        name, variable = f"write-{uuid.uuid4().hex}", work.variable
        is_lazy = work.reads and isinstance(variable.data, dask.array.Array)
        source = Variable(variable.path, variable.dims, variable.data, {})
        shared = work.function, source if work.reads and not is_lazy else None
        graph[f"shared-{name}"] = (partial(_first, shared), *first)
        if is_lazy:
            arrays.append(_in_blocks(variable.data, cuts))
        for place in np.ndindex(*map(len, cuts)):
            region = tuple(spans[at] for spans, at in zip(cuts, place, strict=True))
            if work.wanted is None or work.wanted(region):
                block = [(arrays[-1].name, *place)] if is_lazy else []
                graph[name, 0, *place] = (partial(_apply, region), f"shared-{name}", *block)
                numbers[name, 0, *place] = number
                inputs += block
    merged = HighLevelGraph.merge(*(array.dask for array in arrays))
    sources = dask.array.optimize(merged, inputs) if inputs else {}
    if not isinstance(sources, HighLevelGraph):
        sources = HighLevelGraph.from_collections(f"read-{uuid.uuid4().hex}", sources)
    return _with_layer(sources, f"write-{uuid.uuid4().hex}", graph), numbers


def _with_layer(graph: HighLevelGraph, name: str, tasks: dict[Any, Any]) -> HighLevelGraph:
    """Add tasks to a graph, whose layers keep their annotations, such as retries."""
    layers: Any = {**graph.layers, name: tasks}
    return HighLevelGraph(layers, {**graph.dependencies, name: set(graph.layers)})


def _in_blocks(array: Any, cuts: list[list[slice]]) -> Any:
    box = tuple(slice(spans[0].start, spans[-1].stop) for spans in cuts)
    sizes = tuple(tuple(span.stop - span.start for span in spans) for spans in cuts)
    return array[box].rechunk(sizes) if corner_of(box) else array


def _first(value: Any, *_others: Any) -> Any:
    return value


def _apply(region: Region, shared: tuple[Any, Variable | None], values: Any = None) -> Any:
    function, source = shared
    if source:
        return function(region, source.read(region))
    return function(region, None if values is None else np.asarray(values))


@contextmanager
def _computer() -> Iterator[Callable[[Any, dict[Any, int], Receiver], None]]:
    """Yield a function that computes a graph on the current scheduler, and reports each result."""
    if client := current_client():
        from distributed.worker_client import worker_client

        # A task that waits for others must give up its place, or they may never get one.
        with worker_client() if is_in_dask_task() else nullcontext():
            yield partial(_compute_on_cluster, client)
    elif _chosen_scheduler() not in (None, dask.threaded.get) or dask.config.get("pool", None):
        yield partial(_compute_here, _chosen_scheduler() or dask.threaded.get)
    else:
        # Dask's shared pool would go on with its tasks after an error, under whatever cleans up.
        with ThreadPoolExecutor(_thread_count()) as pool:
            yield partial(_compute_here, partial(dask.threaded.get, pool=pool))


def _compute_here(get: Any, graph: Any, numbers: dict[Any, int], receive: Receiver) -> None:
    def after_task(key: Any, result: Any, *_state: Any) -> None:
        if key in numbers:
            receive(numbers.pop(key), result)

    # Dask keeps the results that were asked for, so ask for something small made from each.
    ends = {(f"end-{key[0]}", *key[1:]): (_ignore, key) for key in numbers}
    callbacks = [*Callback.active, (None, None, None, after_task, None)]
    get(dict(graph) | ends, list(ends), callbacks=callbacks, optimize_graph=False)
    if numbers:
        raise ValueError("the current Dask scheduler does not report finished tasks: use another")


def _compute_on_cluster(
    client: Any, graph: Any, numbers: dict[Any, int], receive: Receiver
) -> None:
    from distributed import as_completed

    futures = client.get(graph, list(numbers), sync=False)
    try:
        for future in as_completed(futures):
            receive(numbers[future.key], future.result())
            future.release()
    except BaseException:
        with suppress(Exception):  # If the cluster is gone, so are its tasks.
            client.cancel(futures)
            _await_stop(client, {key[0] for key in numbers})
        raise


def _await_stop(client: Any, names: set[str]) -> None:
    """Wait for cancelled tasks, which run on, and would store chunks under whatever cleans up."""
    quiet = 0
    while quiet < 2:  # A task may be on its way to a worker.
        time.sleep(_POLL_SECONDS)
        quiet = 0 if any(client.run(keys_held_by, names=names).values()) else quiet + 1
