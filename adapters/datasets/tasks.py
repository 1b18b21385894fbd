"""Run Dask tasks on the current scheduler, with a progress bar."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import dask
import dask.base
import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from rich.console import Console
from rich.progress import Progress

from .model import Region, Variable
from .regions import split_region, whole_region


class Block(NamedTuple):
    region: Region
    values: Any  # Delayed.


def blocks_of(variable: Variable, shape: tuple[int, ...]) -> list[Block]:
    if 0 in variable.shape:
        return []
    values = variable.in_blocks(shape).to_delayed(optimize_graph=False).ravel()
    return list(map(Block, split_region(whole_region(variable.shape), shape), values))


@contextmanager
def progress_bar(label: str, shown: bool | None) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. By default the bar shows only to a person."""
    console = Console(stderr=True)
    if shown is None:
        shown = console.is_terminal or console.is_jupyter
    if not shown:  # Some releases of rich print an empty line for a bar that is disabled.
        yield lambda _share: None
        return
    with Progress(console=console, transient=console.is_terminal) as progress:
        task = progress.add_task(label, total=1)
        yield lambda share: progress.update(task, completed=share)


def current_client() -> Any:
    """The `distributed.Client` that Dask would compute on, if any."""
    distributed = sys.modules.get("distributed")
    owner = getattr(_chosen_scheduler(), "__self__", None)
    return owner if distributed and isinstance(owner, distributed.Client) else None


def _chosen_scheduler() -> Any:
    """Asking Dask imports `distributed`, which is slow, and has no client unless it is imported."""
    if "distributed" in sys.modules or dask.config.get("scheduler", None):
        return dask.base.get_scheduler()
    return None


def run_tasks(
    tasks: list[Any], receive: Callable[[int, Any], None], label: str, progress: bool | None
) -> None:
    """Hand each task's number and result to `receive`, in this thread, and then forget it."""
    with progress_bar(label, progress) as show:
        if client := current_client():
            _run_on_cluster(client, tasks, receive, show)
        else:
            _run_locally(tasks, receive, show)


def _run_locally(
    tasks: list[Any], receive: Callable[[int, Any], None], show: Callable[[float], None]
) -> None:
    numbers = {task.key: number for number, task in enumerate(tasks)}

    def after_task(key: Any, result: Any, _graph: Any, state: Any, _worker: Any) -> None:
        if key in numbers:
            receive(numbers.pop(key), result)
        left = len(state["ready"]) + len(state["waiting"]) + len(state["running"])
        show(len(state["finished"]) / (len(state["finished"]) + left))

    # Dask keeps the results that were asked for, so ask for something small made from each.
    ends = [dask.delayed(_forget)(task) for task in tasks]
    with _own_threads() as options:
        callbacks = [*Callback.active, (None, None, None, after_task, None)]
        dask.compute(*ends, callbacks=callbacks, optimize_graph=False, **options)
    if numbers:
        raise ValueError("the current Dask scheduler does not report finished tasks: use another")


@contextmanager
def _own_threads() -> Iterator[dict[str, Any]]:
    """Dask's shared pool goes on with its tasks after an error, under whatever cleans up."""
    if _chosen_scheduler() not in (None, dask.threaded.get) or dask.config.get("pool", None):
        yield {}
        return
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        yield {"scheduler": dask.threaded.get, "pool": pool}


def _forget(_result: Any) -> None:
    pass


def _run_on_cluster(
    client: Any,
    tasks: list[Any],
    receive: Callable[[int, Any], None],
    show: Callable[[float], None],
) -> None:
    from distributed import as_completed

    futures = client.compute(tasks, optimize_graph=False)
    numbers = {future.key: number for number, future in enumerate(futures)}
    try:
        for done, future in enumerate(as_completed(futures), 1):
            receive(numbers[future.key], future.result())
            future.release()
            show(done / len(tasks))
    except BaseException:
        client.cancel(futures)
        raise
