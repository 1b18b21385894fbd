"""Warnings for users: the command line prints each as one line."""

import inspect
import os
import warnings

_OUR_FOLDER = os.path.dirname(os.path.dirname(__file__))


class Notice(UserWarning):
    """Something about a result that its user should know."""


def warn(text: str) -> None:
    """Warn at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_OUR_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, Notice, stacklevel=level)


def listed(names: list[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(map(repr, names[:most])) + more
