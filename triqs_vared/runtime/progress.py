"""Telling the user how far a long step has come."""

from __future__ import annotations

import logging
import sys
import time

from tqdm import tqdm

logger = logging.getLogger("triqs_vared")

_QUIET_SECONDS = 3.0
"""A bar for a shorter step would only flicker."""
_LOG_INTERVAL = 15.0
"""Seconds between log lines: enough to show life without flooding a batch job's output."""


def duration(seconds: float) -> str:
    """To one or two digits, which is all that an estimate has."""
    size, unit = next(pair for pair in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 2 * pair[0] or pair[0] == 1)
    return f"{seconds / size:.0f} {unit}" if seconds >= 1 else f"{seconds:.1g} s"


class Progress:
    """A bar on a terminal and log lines elsewhere, both only once a step has run for a while."""

    def __init__(self, label: str, total: float, speaks: bool, expected: str = "") -> None:
        """``expected`` is the time of the whole step that this work is a part of."""
        label = f"{label} (the step takes {expected})" if expected else label
        self.label, self.total, self.done, self.speaks = label, total, 0.0, speaks
        self.last = time.monotonic()
        self.bar = None
        if speaks and sys.stderr is not None and sys.stderr.isatty():
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self.bar = tqdm(total=1000, desc=label, delay=_QUIET_SECONDS, leave=False, bar_format=layout)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def advance(self, seconds: float) -> None:
        self.done += seconds
        if self.bar is not None:
            self.bar.update(int(1000 * self.done / self.total) - self.bar.n)
        elif self.speaks and time.monotonic() - self.last > _LOG_INTERVAL:
            logger.info("%s: %.0f %% done", self.label, 100 * self.done / self.total)
            self.last = time.monotonic()
