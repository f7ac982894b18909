"""The warning that a result may be less accurate than expected."""

from __future__ import annotations

import inspect
import warnings

_PACKAGE = __name__.partition(".")[0]


class AccuracyWarning(UserWarning):
    """A result was returned, but it may be less accurate than expected. The message quotes the figure."""


def warn(message: str) -> None:
    """Give an `AccuracyWarning` that points at the user's line, however deep in the package it arises."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (_PACKAGE, "contextlib", "functools"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)
