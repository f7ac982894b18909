"""What a record's deferred parts need where the result is read, which need not be where it was made."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from ..results.record import Record
from ..runtime.machine import MemoryLimit, default_threads, is_first_rank, shared_memory_limit
from ..runtime.parallel import Scheduler
from .options import Options


@contextmanager
def working(record: Record, comm: Any = None) -> Iterator[tuple[Scheduler, MemoryLimit]]:
    """The threads and the memory."""
    comm, options = None if comm is None or comm.size == 1 else comm, Options(**record.options)
    threads = options.threads or default_threads(1 if comm is None else comm.size)
    with threadpool_limits(1):
        scheduler = Scheduler(threads, comm, speaks=is_first_rank() if comm is None else comm.rank == 0)
        yield scheduler, shared_memory_limit(options.max_memory, comm)
