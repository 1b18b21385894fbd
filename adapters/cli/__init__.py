"""The `sciencecodec` command: `commands` has the subcommands, and `main` reports their errors."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from ..datasets.notices import Notice, explain, ignore_zarr_warnings
from .commands import commands
from .running import FAILED, INTERRUPTED, USAGE, say

_WARNING_DELAY = 5  # Seconds.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A mistake gets one line on standard error, and no traceback."""
    try:
        with _plain_warnings():
            return int(commands.main(arguments, "sciencecodec", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as request:
        request.show()
        return USAGE
    except click.ClickException as error:
        return _fail(error.format_message(), USAGE)
    except click.Abort:
        return _fail("interrupted", INTERRUPTED)
    except Exception as error:
        return _fail(explain(error), FAILED)


def _fail(message: str, status: int) -> int:
    say("error", " ".join(message.split()))
    return status


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning as one line, a little later: an error that follows makes it moot."""
    waiting: list[str] = []
    timers: list[threading.Timer] = []

    def flush() -> None:
        while waiting:
            say("warning", waiting.pop(0))

    def hold(message: Warning | str, *_place: Any, **_more: Any) -> None:
        waiting.append(" ".join(str(message).split()))
        timers.append(threading.Timer(_WARNING_DELAY, flush))
        timers[-1].start()

    with warnings.catch_warnings(action="always", category=Notice):
        warnings.showwarning = hold
        ignore_zarr_warnings()
        try:
            yield
        finally:
            for timer in timers:
                timer.cancel()
                timer.join()
    flush()
