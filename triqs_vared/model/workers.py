"""What the lower floors may ask of threads and ranks. The driver supplies it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


class Stopped(Exception):
    """The time limit has passed, or another task has failed."""


class Workers(Protocol):
    """Runs independent tasks. A result never depends on how many workers there are."""

    def map(
        self, function: Callable[[Item], Value], items: Sequence[Item], seconds: Sequence[float], label: str
    ) -> list[Value]:
        """``function`` of each item. ``seconds`` is a rough cost of each, by which they are dealt out."""

    def split(self, function: Callable[[int, int], None], most: int) -> None:
        """Call ``function(k, count)`` for each k < count, on that many idle threads of this rank: ``most`` at most."""

    def checkpoint(self) -> None:
        """Raise `Stopped` if it is time to. Long tasks call this between their steps."""

    def checkpoint_together(self) -> None:
        """As `checkpoint`, outside of tasks, where all ranks must take the same turn."""

    def alone(self) -> Workers:
        """The workers for use inside a task."""

    def patient(self) -> Workers:
        """The same workers without a time limit."""

    def log(self, message: str, *args: object) -> None:
        """Report progress, once for all ranks."""
