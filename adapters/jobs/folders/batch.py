"""Compress many sources into a folder: share out the work, and gather the outcomes."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from dask.system import CPU_COUNT

from ...datasets.locations import is_remote, local_path
from ...datasets.model import Group
from ...datasets.progress import progress_bar
from ...formats.sources import GRIB_ENGINE, by_numbers
from ...plan.requests import WriteOptions, make_request
from ...writing.executor import current_client, warm_kernel_cache
from ..convert import check_flags
from ..creation import format_named_by
from .listing import Item, list_items
from .narrowing import names_in, narrowed
from .outcomes import Outcome, Summary
from .pool import Task, TaskProgress, WorkerDeath, WorkerPool
from .task import BatchOptions, compress_item, names_found

_OVERHEAD = 1 << 20  # The work of any source, however small, as so many bytes more.


def compress_into(
    patterns: Sequence[str],
    folder: str,
    suffix: str,
    options: BatchOptions,
    tell: Callable[[Outcome], None],
    workers: int | None = None,
    progress: bool | None = None,
) -> Summary:
    """Give each source a result under `folder`, and `tell` each outcome as it comes.

    After Ctrl-C it returns at once, and what was not done is "unfinished".
    """
    _check(folder, suffix, options)
    items, outcomes = list_items(patterns, local_path(folder), suffix, options.how.engine)
    if not items and all(each.status == "ignored" for each in outcomes):
        raise ValueError(f"there is no file or store of a known format in {', '.join(patterns)}")
    for outcome in outcomes:
        tell(outcome)
    size = min(workers or CPU_COUNT, len(items))
    # The largest go first, so that no process is left with one at the end.
    left = dict.fromkeys(sorted(items, key=lambda item: -item.size))
    try:
        if in_processes := size > 1 and not current_client():
            warm_kernel_cache()
        with WorkerPool(size * in_processes) as pool, progress_bar("Compressing", progress) as show:
            _refuse_unknown_names(pool, options, items)
            tally = _Tally(items, options.verifies, show)
            for item, outcome in pool.run(_tasks(options, list(left), tally), tally.advance):
                if isinstance(outcome, WorkerDeath):
                    reason = f"the process that had it died: {outcome.cause}"
                    outcome = Outcome(item.source, item.destination, "failed", reason)
                outcomes.append(outcome)
                del left[item]
                tally.finish(item)
                tell(outcome)
    except KeyboardInterrupt:
        outcomes += (Outcome(item.source, item.destination, "unfinished") for item in left)
    return Summary(sorted(outcomes, key=lambda each: by_numbers(each.source)), options.verifies)


def _check(folder: str, suffix: str, options: BatchOptions) -> None:
    """Raise once for a mistake that would make every source fail."""
    if is_remote(folder):
        raise ValueError(f"--into takes a local folder, unlike {folder}")
    if local_path(folder).exists() and not local_path(folder).is_dir():
        raise ValueError(f"--into takes a folder, but {folder} is a file")
    check_flags(format_named_by(suffix), options.how, options.resume)
    make_request([Group("")], WriteOptions(narrowed(options.how, [Group("")]).settings))
    if options.how.engine not in (None, GRIB_ENGINE):
        from ...formats.engines import backend_named

        backend_named(options.how.engine or "")


def _refuse_unknown_names(pool: WorkerPool, options: BatchOptions, items: list[Item]) -> None:
    """Raise, before anything is written, if a flag names what no source has.

    A mistyped name would leave its variable to the bound for all.
    """
    missing = names_in(options.how) if items else set()
    unread = itertools.takewhile(lambda _item: missing, items)
    tasks = (Task(partial(names_found, options), item) for item in unread)
    for _, found in pool.run(tasks, lambda _item, _step: None):
        missing -= set() if isinstance(found, WorkerDeath) else found
    for flag, name in sorted(missing):
        raise ValueError(f"--{flag.replace('_', '-')} names {name!r}, which no readable source has")


def _tasks(options: BatchOptions, items: list[Item], tally: "_Tally") -> Iterator[Task]:
    """Yield a task for each item, with threads in proportion to its share of the work left."""
    for item in items:
        threads = math.ceil(CPU_COUNT * _weight(item) / tally.unfinished)
        yield Task(partial(compress_item, options), item, threads)


def _weight(item: Item) -> int:
    return item.size + _OVERHEAD


class _Tally:
    """Adds up the progress of all the sources, for one bar."""

    def __init__(self, items: list[Item], verifies: bool, show: Callable[[float], None]) -> None:
        self._total = self.unfinished = sum(map(_weight, items))
        self._phases = ["Compressing", "Verifying"][: 1 + verifies]
        self._show, self._begun = show, dict[Item, float]()

    def advance(self, item: Item, step: TaskProgress) -> None:
        if step.label in self._phases:
            share = (self._phases.index(step.label) + step.share) / len(self._phases)
            self._begun[item] = max(self._begun.get(item, 0), share * _weight(item))
            self._update()

    def finish(self, item: Item) -> None:
        self._begun.pop(item, None)
        self.unfinished -= _weight(item)
        self._update()

    def _update(self) -> None:
        self._show(1 - (self.unfinished - sum(self._begun.values())) / self._total)
