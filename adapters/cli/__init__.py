"""The `sciencecodec` command."""

import sys
from collections.abc import Sequence

import click

from .commands import commands

_USAGE, _FAILED, _INTERRUPTED = 2, 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A mistake gets one line on standard error, and no traceback."""
    try:
        return int(commands.main(arguments, "sciencecodec", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as request:
        request.show()
        return _USAGE
    except click.ClickException as error:
        return _fail(error.format_message(), _USAGE)
    except click.Abort:
        return _fail("interrupted", _INTERRUPTED)
    except (ImportError, MemoryError, OSError, TypeError, ValueError) as error:
        return _fail(str(error) or type(error).__name__, _FAILED)


def _fail(message: str, status: int) -> int:
    from ..datasets.report import printable

    print(f"sciencecodec: error: {printable(' '.join(message.split()))}", file=sys.stderr)
    return status
