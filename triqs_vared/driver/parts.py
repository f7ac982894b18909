"""A run for each subproblem of a problem, under one limit of time and one tolerance."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial

from ..model.accuracy import AccuracyWarning, warn
from ..model.arrays import largest
from ..results.joined import amplification, joined_record
from ..results.record import LaterParts, Part, part_problem
from ..runtime.parallel import Scheduler
from .division import Subproblem, divide
from .options import Options
from .run import Outcome, Run

_SAME_ORBITALS = 0.1
"""A part of an earlier result whose orbitals differ by less than this is the same part."""


@dataclass(frozen=True)
class DividedRun:
    """``whole`` is the run of the undivided problem."""

    whole: Run

    def outcome(self) -> Outcome:
        run, task = self.whole, self.whole.task
        subproblems = divide(task.model, task.problem.structure, run.options)
        if not subproblems[0].is_whole:
            return self.in_parts(subproblems)
        earlier = None if run.earlier is None or run.earlier[0].parts else run.earlier
        return replace(
            run, task=replace(task, model=subproblems[0].model, wanted=subproblems[0].wanted), earlier=earlier
        ).outcome()

    def in_parts(self, subproblems: Sequence[Subproblem]) -> Outcome:
        run, task, parts, later, messages = self.whole, self.whole.task, [], [], []
        clusters = max(sum(not subproblem.is_free for subproblem in subproblems), 1)
        options = replace(run.options, max_time=run.options.max_time and run.options.max_time / clusters)
        for k, subproblem in enumerate(subproblems):
            now = time.monotonic()
            scheduler = replace(run.scheduler, deadline=now + (run.scheduler.deadline - now) / (len(subproblems) - k))
            solve = partial(self._solve, subproblem, scheduler, task.most_seconds / clusters)
            with collected_warnings() as said:
                part, known = solve(Options(method="rhf") if subproblem.is_free else options)
                tolerance, factor = part.record.options["tolerance"], amplification(part)
                if tolerance and part.record.finished and part.record.error_estimate * factor > tolerance:
                    part, known = solve(replace(options, tolerance=tolerance / factor))
            parts.append(part)
            later.append(known)
            messages.append((-part.record.error_estimate, said))
        record = joined_record(task.problem, asdict(run.options), task.model, task.residual, parts)
        said = [message for _, some in sorted(messages) for message in some]
        if options.tolerance and record.finished and record.error_estimate > options.tolerance:
            record = replace(record, finished=False)
            said.append(
                f"tolerance = {options.tolerance:g} was not met on the orbitals without interaction. The estimated "
                f"error is {record.error_estimate:.2g}: raise tolerance."
            )
        warn_once(said)
        return record, LaterParts(parts=tuple(later))

    def _solve(
        self, subproblem: Subproblem, scheduler: Scheduler, most_seconds: float, options: Options
    ) -> tuple[Part, LaterParts]:
        whole = self.whole.task
        problem = part_problem(whole.problem, subproblem.piece, subproblem.model)
        scheduler.log("part %s, which occurs %d times", list(problem.structure.names), len(subproblem.piece.orbitals))
        is_folded = subproblem.model.n_spin_orbitals < subproblem.piece.model.n_spin_orbitals
        task = options.task(problem, subproblem.model, whole.residual, whole.limit, subproblem.wanted)
        task = replace(task, most_seconds=most_seconds)
        record, later = Run(task, options, scheduler, self._earlier_part(subproblem), is_folded).outcome()
        return Part(subproblem.piece, record), later

    def _earlier_part(self, subproblem: Subproblem) -> Outcome | None:
        if self.whole.earlier is None or subproblem.is_free:
            return None
        here = subproblem.piece.orbitals[0]
        for part, later in zip(self.whole.earlier[0].parts, self.whole.earlier[1].parts, strict=True):
            alike = part.piece.orbitals.shape[1:] == here.shape and len(part.modes) == subproblem.model.n_spin_orbitals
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
