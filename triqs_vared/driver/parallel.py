"""Share independent tasks among threads and MPI ranks, and stop them on time.

A task's result never depends on who ran it, and results are combined in the order of the tasks. So the numbers are the
same for any count of threads and ranks.
"""

from __future__ import annotations

import logging
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from ..model.workers import Item, Stopped, Value

logger = logging.getLogger("triqs_vared")

_WORTH_SHARING = 0.02
_WORTH_A_THREAD = 0.005
"""Shorter tasks spend their time in Python, where threads only wait for each other."""
_QUIET_SECONDS = 3.0
_LOG_INTERVAL = 15.0


def default_threads(comm: Any) -> int:
    """OMP_NUM_THREADS if it is set; else one per MPI rank, or all cores without MPI."""
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    launched = any(int(os.environ.get(name, 1)) > 1 for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"))
    if launched or (comm is not None and comm.size > 1):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_first_rank() -> bool:
    """Whether this process should speak, as far as that is known without a communicator."""
    return all(os.environ.get(name, "0") == "0" for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK"))


def together(comm: Any, function: Callable[[], Value]) -> Value:
    """Run ``function`` on every rank. If it fails on any, raise that error on all."""
    if comm is None or comm.size == 1:
        return function()
    try:
        value = function()
    except BaseException as error:
        comm.allgather(_portable(error))
        raise
    errors = [error for error in comm.allgather(None) if error is not None]
    if errors:
        raise errors[0]
    return value


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Team:
    """The threads and ranks of one solve. ``deadline`` is a reading of `time.monotonic`."""

    threads: int = 1
    comm: Any = None
    deadline: float = np.inf
    speaks: bool = True
    _abort: threading.Event = field(default_factory=threading.Event)

    def checkpoint(self) -> None:
        """Called by long tasks between steps."""
        if self._abort.is_set() or time.monotonic() > self.deadline:
            raise Stopped

    def checkpoint_together(self) -> None:
        """As `checkpoint`, outside of tasks, where all ranks must take the same turn."""
        together(self.comm, self.checkpoint)

    def alone(self) -> Team:
        """The workers for use inside a task."""
        return replace(self, threads=1, comm=None, speaks=False)

    def until(self, deadline: float) -> Team:
        return replace(self, deadline=deadline)

    def patient(self) -> Team:
        return self.until(np.inf)

    def log(self, message: str, *args: object) -> None:
        if self.speaks:
            logger.info(message, *args)

    def map(
        self, function: Callable[[Item], Value], items: Sequence[Item], seconds: Sequence[float], label: str
    ) -> list[Value]:
        """``function`` of each item. ``seconds`` is a rough cost of each, by which they are dealt out."""
        if sum(seconds) < _WORTH_SHARING:
            return together(self.comm, lambda: [function(item) for item in items])
        mine = [int(i) for i in np.argsort(-np.asarray(seconds), kind="stable")]
        if self.comm is not None:
            mine = deal(seconds, self.comm.size)[self.comm.rank]
        done = together(self.comm, lambda: self._run(function, {i: items[i] for i in mine}, seconds, label))
        for part in self.comm.allgather(done) if self.comm is not None else []:
            done.update(part)
        if self.speaks:
            times = [done[i][1] for i in range(len(items))]
            extra = {"task_seconds": times, "task_estimates": list(seconds)}
            logger.debug("%s: %d tasks, %.2f s of work", label, len(items), sum(times), extra=extra)
        return [done[i][0] for i in range(len(items))]

    def _run(
        self, function: Callable[[Item], Value], items: dict[int, Item], seconds: Sequence[float], label: str
    ) -> dict[int, tuple[Value, float]]:
        def timed(index: int) -> tuple[Value, float]:
            self.checkpoint()
            begin = time.perf_counter()
            return function(items[index]), time.perf_counter() - begin

        done = {}
        with _Progress(label, sum(seconds[i] for i in items), self.speaks) as progress:
            if self.threads == 1 or max(seconds, default=0) < _WORTH_A_THREAD:
                for index in items:
                    done[index] = timed(index)
                    progress.advance(seconds[index])
                return done
            pool = ThreadPoolExecutor(self.threads)
            try:
                futures = {pool.submit(timed, index): index for index in items}
                for future in as_completed(futures):
                    done[futures[future]] = future.result()
                    progress.advance(seconds[futures[future]])
            except BaseException:
                self._abort.set()
                raise
            finally:
                pool.shutdown(cancel_futures=True)
                self._abort.clear()
        return done


def deal(seconds: Sequence[float], hands: int) -> list[list[int]]:
    """The indices of the tasks of each hand: the longest task left goes to the hand with the least work."""
    loads = np.zeros(hands)
    dealt: list[list[int]] = [[] for _ in range(hands)]
    for index in np.argsort(-np.asarray(seconds), kind="stable"):
        hand = int(loads.argmin())
        dealt[hand].append(int(index))
        loads[hand] += seconds[index]
    return dealt


class _Progress:
    """A bar on a terminal and log lines elsewhere, both only once a step has run for a while."""

    def __init__(self, label: str, total: float, speaks: bool) -> None:
        self.label, self.total, self.done, self.speaks = label, total, 0.0, speaks
        self.last = time.monotonic()
        self.bar = None
        if speaks and sys.stderr is not None and sys.stderr.isatty():
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self.bar = tqdm(total=1000, desc=label, delay=_QUIET_SECONDS, leave=False, bar_format=layout)

    def __enter__(self) -> _Progress:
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
