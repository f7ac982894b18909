"""A run for each share of a problem, under one limit of time and one tolerance."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..model.accuracy import AccuracyWarning, warn
from ..model.arrays import largest
from ..model.problem import ImpurityProblem, data_of
from ..results.joined import amplification, density_of_green, joined_record
from ..results.record import LaterParts, Part, Record, part_problem
from ..results.state import VariationalState
from ..runtime.machine import MemoryLimit
from ..runtime.parallel import Scheduler
from .division import Share, divide
from .options import Options
from .run import Run
from .task import Task

_SAME_ORBITALS = 0.1
"""A part of an earlier result whose orbitals differ by less than this is the same part."""

Outcome = tuple[Record, LaterParts]


@dataclass(frozen=True)
class DividedRun:
    """``task`` is that of the whole problem, and ``earlier`` the outcome of a similar one."""

    task: Task
    scheduler: Scheduler
    limit: MemoryLimit
    earlier: Outcome | None = None

    def outcome(self) -> Outcome:
        task = self.task
        shares = divide(task.model, data_of(task.problem).structure, task.options)
        if shares[0].is_whole:
            earlier = None if self.earlier is None or self.earlier[0].parts else self.earlier
            record, later = self._run(
                replace(task, model=shares[0].model, wanted=shares[0].wanted), self.scheduler, earlier
            )
        else:
            record, later = self._in_parts(shares)
        options = task.options
        is_default = options.method == "variational" and options.dynamics == "auto"
        if is_default and record.route == "fit" and np.isfinite(record.problem.beta):
            record = replace(record, density=density_of_green(record))
        return record, later

    def _in_parts(self, shares: Sequence[Share]) -> Outcome:
        task, parts, later, messages = self.task, [], [], []
        clusters = sum(not share.is_free for share in shares)
        options = replace(task.options, max_time=task.options.max_time and task.options.max_time / max(clusters, 1))
        for k, share in enumerate(shares):
            now = time.monotonic()
            scheduler = replace(self.scheduler, deadline=now + (self.scheduler.deadline - now) / (len(shares) - k))
            with collected_warnings() as said:
                part, known = self._solve(share, Options(method="rhf") if share.is_free else options, scheduler)
                tolerance, factor = part.record.options["tolerance"], amplification(part)
                if tolerance and part.record.finished and part.record.error_estimate * factor > tolerance:
                    part, known = self._solve(share, replace(options, tolerance=tolerance / factor), scheduler)
            parts.append(part)
            later.append(known)
            messages.append((-part.record.error_estimate, said))
        record = joined_record(data_of(task.problem), asdict(task.options), task.model, task.residual, parts)
        said = [message for _, some in sorted(messages) for message in some]
        if options.tolerance and record.finished and record.error_estimate > options.tolerance:
            record = replace(record, finished=False)
            said.append(
                f"tolerance = {options.tolerance:g} was not met on the orbitals without interaction. The estimated "
                f"error is {record.error_estimate:.2g}: raise tolerance."
            )
        warn_once(said)
        return record, LaterParts(parts=tuple(later))

    def _solve(self, share: Share, options: Options, scheduler: Scheduler) -> tuple[Part, LaterParts]:
        problem = part_problem(data_of(self.task.problem), share.piece, share.model)
        scheduler.log("part %s, which occurs %d times", list(problem.structure.names), len(share.piece.orbitals))
        if share.model.n_spin_orbitals < share.piece.model.n_spin_orbitals:  # only a product state can be unfolded
            options = replace(options, excitations=0)
        task = Task(ImpurityProblem(problem), share.model, self.task.residual, options, wanted=share.wanted)
        record, later = self._run(task, scheduler, self._earlier_part(share))
        return Part(share.piece, record), later

    def _run(self, task: Task, scheduler: Scheduler, earlier: Outcome | None) -> Outcome:
        start: VariationalState | None = earlier and (earlier[1].state or earlier[1].start)
        return Run(task, scheduler, self.limit, start, earlier and earlier[0]).outcome()

    def _earlier_part(self, share: Share) -> Outcome | None:
        if self.earlier is None or share.is_free:
            return None
        here = share.piece.orbitals[0]
        for part, later in zip(self.earlier[0].parts, self.earlier[1].parts, strict=True):
            alike = part.piece.orbitals.shape[1:] == here.shape and len(part.modes) == share.model.n_spin_orbitals
            if alike and part.interacts:
                before = part.piece.orbitals[:, :, part.modes]
                if any(largest(u - here[:, part.modes]) < _SAME_ORBITALS for u in before):
                    return part.record, later
        return None


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that holds, afterwards, the message of each `AccuracyWarning` in place of the warning."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield messages
    for item in caught:
        if issubclass(item.category, AccuracyWarning):
            messages.append(str(item.message))
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


def warn_once(messages: Sequence[str]) -> None:
    """Only the first of the messages that begin with the same clause, numbers apart."""
    kinds: dict[str, str] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"\d[\d.e+-]*", "", re.split(r"[.:,] ", message)[0]), message)
    for message in kinds.values():
        warn(message)
