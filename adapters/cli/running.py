"""Set up where a command's tasks run, and tell the user how the command is going."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import click

from sciencecodec.interface import activity

USAGE, FAILED, INTERRUPTED = 2, 1, 130  # Exit statuses.

_LOCAL = "127.0.0.1"
_COMPILING = (
    "Compiling kernels for this machine; later runs reuse them. "
    "`sciencecodec compile` builds the usual ones ahead of time."
)


def say(kind: str, message: str) -> None:
    """Print a warning or an error on standard error."""
    from ..datasets.reporting.report import printable

    print(f"sciencecodec: {kind}: {printable(message)}", file=sys.stderr)


@contextmanager
def running(scheduler: str | None, workers: int | None) -> Iterator[None]:
    """Choose where tasks run, for the length of a `with` statement.

    That is the cluster at `scheduler`, or `workers` new processes, or else this process's threads.
    """
    notice = cache(lambda: click.echo(_COMPILING, err=True))
    with ExitStack() as stack:
        stack.enter_context(activity.listening(activity.COMPILING, notice))
        if scheduler or workers:
            from distributed import Client

            client = Client(scheduler or stack.enter_context(_local_cluster(workers)))
            stack.enter_context(client)
            client.wait_for_workers(workers or 1)
        yield


def _local_cluster(workers: int | None) -> Any:
    from distributed import LocalCluster

    from ..writing.executor import warm_kernel_cache

    warm_kernel_cache()
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOCAL,
        dashboard_address=f"{_LOCAL}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )
