"""What a record's deferred parts need where the result is read, which need not be where it was made."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..model.model import Model
from ..results.record import Record
from ..runtime.machine import MemoryLimit, default_threads, is_first_rank, shared_memory_limit
from ..runtime.parallel import Scheduler
from .doubt import warn_if_doubtful
from .options import Options
from .parts import DividedRun
from .run import Outcome, Run

_COLD = 3000
"""From this β·scale on, the poles of a fitted cluster are far too coarse for the spectrum near the Fermi level."""


@contextmanager
def working(record: Record, comm: Any = None) -> Iterator[tuple[Scheduler, MemoryLimit]]:
    """The threads and the memory."""
    comm, options = None if comm is None or comm.size == 1 else comm, Options(**record.options)
    threads = options.threads or default_threads(1 if comm is None else comm.size)
    with threadpool_limits(1):
        scheduler = Scheduler(threads, comm, speaks=is_first_rank() if comm is None else comm.rank == 0)
        yield scheduler, shared_memory_limit(options.max_memory, comm)


def has_better_spectra(record: Record) -> bool:
    """Whether a fitted cluster gave Σ(iω) of a cold continuum, for which a selected basis has smooth spectra."""
    if np.isinf(record.problem.beta) or not record.problem.is_continuous:
        return False
    options, records = Options(**record.options), [part.record for part in record.parts] or [record]
    return any(
        own.fitted_cluster is not None and options.may_select(own.model) and _is_cold(own.model) for own in records
    )


def _is_cold(model: Model) -> bool:
    return bool(model.beta * model.scale >= _COLD)


def solved_for_spectra(record: Record, comm: Any) -> Outcome:
    options = Options(**record.options)
    with working(record, comm) as (scheduler, limit):
        task = options.task(record.problem, record.model, record.residual, limit)
        found = DividedRun(Run(task, options, scheduler.within(options.seconds), for_spectra=True)).outcome()
    warn_if_doubtful(found[0])
    return found
