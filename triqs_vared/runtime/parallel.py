"""Share independent tasks among threads and MPI ranks, and stop them on time.

A task's result never depends on who ran it, and results are combined in the order of the tasks. So the numbers are the
same for any count of threads and ranks.
"""

from __future__ import annotations

import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..model.workers import Item, Stopped, Value
from .progress import Progress, duration, logger

_WORTH_SHARING = 0.02
"""Fewer seconds of work in all are done by every rank itself, as messages would take longer."""
_WORTH_A_THREAD = 0.005
"""Shorter tasks spend their time in Python, where threads only wait for each other."""
_MOST_OVERRATED = 10
"""No step is quicker than foretold by this factor."""
_LEAST_SECONDS = 5.0
"""No time limit is shorter. One left over from a Monte Carlo script should not spoil a solve that takes a moment."""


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


def broadcast(comm: Any, value: Value, root: int = 0) -> Value:
    """The value of one rank. Unlike ``comm.bcast``, this carries more than 2 GiB."""
    if comm is None or comm.size == 1:
        return value
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm).bcast(value if comm.rank == root else None, root)


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Scheduler:
    """The threads and ranks of one solve. ``deadline`` is a reading of `time.monotonic`.

    ``expected`` tells the user how long the present step will take.
    """

    threads: int = 1
    comm: Any = None
    deadline: float = np.inf
    speaks: bool = True
    expected: str = ""
    _abort: threading.Event = field(default_factory=threading.Event)
    _running: set[int] = field(default_factory=set)
    _libraries: ThreadpoolController | None = None

    def __post_init__(self) -> None:
        # The search for BLAS and OpenMP takes milliseconds, so it is made once, and copies share what it has found.
        if self._libraries is None and self.threads > 1:
            object.__setattr__(self, "_libraries", ThreadpoolController())

    def _pool(self, threads: int) -> ThreadPoolExecutor:
        """Threads with the caller's limits on BLAS and OpenMP, which MKL and OpenMP keep for each thread apart."""
        assert self._libraries is not None
        limits = [(library, library.num_threads) for library in self._libraries.lib_controllers]

        def inherit() -> None:
            for library, limit in limits:
                if library.num_threads != limit:
                    library.set_num_threads(limit)

        return ThreadPoolExecutor(threads, initializer=inherit)

    def checkpoint(self) -> None:
        """Called by long tasks between steps."""
        if self._abort.is_set() or time.monotonic() > self.deadline:
            raise Stopped

    def checkpoint_together(self) -> None:
        """As `checkpoint`, outside of tasks, where all ranks must take the same turn."""
        together(self.comm, self.checkpoint)

    def alone(self) -> Scheduler:
        """The workers for use inside a task."""
        return replace(self, threads=1, comm=None, speaks=False)

    def within_one_of(self, tasks: int, at_once: int) -> Scheduler:
        """The workers inside one of that many tasks, which share a rank's threads, up to ``at_once`` at a time."""
        here = -(-tasks // (1 if self.comm is None else self.comm.size))
        return replace(self.alone(), threads=max(self.threads // min(here, at_once), 1), _running=set())

    def split(self, function: Callable[[int, int], None], most: int) -> None:
        """Call ``function(k, count)`` for each k < count, on that many idle threads of this rank: ``most`` at most."""
        count = min(self.threads // max(len(self._running), 1), most)
        if count <= 1:
            function(0, 1)
            return
        with self._pool(count - 1) as pool:
            others = [pool.submit(function, k, count) for k in range(1, count)]
            function(0, count)
            for other in others:
                other.result()

    def patient(self) -> Scheduler:
        return replace(self, deadline=np.inf)

    def within(self, seconds: float | None) -> Scheduler:
        """With a deadline that many seconds from now, but no sooner than a few."""
        return replace(self, deadline=time.monotonic() + max(seconds or np.inf, _LEAST_SECONDS))

    def with_grace(self) -> Scheduler:
        """With a few more seconds, if the deadline is nearer than that."""
        return replace(self, deadline=max(self.deadline, time.monotonic() + _LEAST_SECONDS))

    def for_step(self, step: object, seconds: float, memory: float) -> Scheduler:
        """Announce a step of that many ``seconds`` on one core and bytes. If it cannot end in time, raise `Stopped`."""
        cores = self.threads * (1 if self.comm is None else self.comm.size)
        if np.isfinite(self.deadline):
            replace(self, deadline=self.deadline - seconds / cores / _MOST_OVERRATED).checkpoint_together()
        expected = f"about {duration(seconds)} on one core" + (f", shared among {cores}" if cores > 1 else "")
        self.log("next: %s. It takes %s, and %.0f MB", step, expected, memory / 1e6)
        return replace(self, expected=expected)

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
        if self.comm is not None:
            parts = [broadcast(self.comm, done, rank) for rank in range(self.comm.size)]
            done = {index: outcome for part in parts for index, outcome in part.items()}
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
            self._running.add(index)
            try:
                return function(items[index]), time.perf_counter() - begin
            finally:
                self._running.discard(index)

        done = {}
        with Progress(label, sum(seconds[i] for i in items), self.speaks, self.expected) as progress:
            if self.threads == 1 or max(seconds, default=0) < _WORTH_A_THREAD:
                for index in items:
                    done[index] = timed(index)
                    progress.advance(seconds[index])
                return done
            pool = self._pool(self.threads)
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
