"""Clusters of growing size for a function that has no correction, and its error from the last step between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ..methods.fitted.need import BathNeeds, earlier_self_energy
from ..model.arrays import TINY, Array, dagger, largest
from ..model.cluster import Cluster
from ..model.model import Model, Sites
from ..model.parts import Piece
from ..model.problem import ImpurityProblem
from ..results.record import Record, part_problem
from ..runtime.machine import MemoryLimit, default_threads, is_first_rank, shared_memory_limit
from ..runtime.parallel import Scheduler
from .allocation import Allocator
from .ladder import worth
from .options import Options
from .plan import Plan, check_memory, make_plan, plan_for
from .task import Task

V = TypeVar("V")

_LEAST_WORK, _GROWTH = 0.015, 3
"""The first budget, which buys a single orbital one site, and the ratio of one to the next."""
_CHEAP_WORK = 1.0
"""A whole bath that takes no more is solved at once."""
_EXACT_IS_WORTH = 5
"""One that gave Σ may take this many times the largest budget, as its user expects an exact answer."""
_GOAL = 1e-3
"""The bath stops growing at this relative error."""
_CLEARLY_BETTER = 0.6
"""A cluster is solved, and tells the error of another, only if it leaves this share of that one's need at most."""
_LEAST_PER_NEED = 0.5
"""The relative error of a plain cluster is about its need. benchmarks/response.py shows how well."""
_ERROR_PER_RESIDUAL = 4
"""A two-particle function feels a relative error of the input through each of its four legs."""


@dataclass(frozen=True)
class Subject:
    """A model with a record of its Σ. With ``sites`` its cluster has those, and else it grows."""

    record: Record
    sites: Sites | None

    @classmethod
    def of(cls, record: Record, n_bath: int | None) -> Subject:
        return cls(record, None if n_bath is None else record.model.sites(n_bath))

    @classmethod
    def on_piece(cls, whole: Record, piece: Piece, model: Model, modes: Array, n_bath: int | None) -> Subject:
        """For a ``model`` on these ``modes`` of a piece of a problem that was solved in other parts."""
        u, found = piece.orbitals[0][:, modes], whole.self_energy
        found = replace(found, sigma=dagger(u) @ found.sigma @ u, moments=dagger(u) @ found.moments @ u)
        problem = part_problem(whole.problem, piece, model)
        return cls.of(replace(whole, problem=problem, model=model, self_energy=found, parts=()), n_bath)

    @property
    def task(self) -> Task:
        record = self.record
        options = replace(Options(**record.options), tolerance=None)
        return Task(ImpurityProblem(record.problem), record.model, record.residual, options)


@dataclass(frozen=True)
class Rung:
    """A plain cluster, the need that it leaves, and the counted work of its Σ."""

    plan: Plan
    need: float
    work: float = 0.0

    @property
    def cluster(self) -> Cluster:
        assert self.plan.cluster is not None
        return self.plan.cluster


@dataclass(frozen=True)
class Trial(Generic[V]):
    """What a cluster gave. Each of the ``probes`` has a size, and an error ``noise`` that no bath site changes."""

    value: V
    probes: Sequence[Array]
    sizes: Array
    noise: Array


@dataclass(frozen=True)
class Refined(Generic[V]):
    """The last trial, with an error for each of its probes."""

    trial: Trial[V]
    rung: Rung
    errors: Array

    @property
    def relative_error(self) -> float:
        return largest(self.errors / (self.trial.sizes + TINY))


Attempt = Callable[[Rung, float], "Trial[V] | None"]
"""Solves a cluster, unless that would take more than this work. An infinite one leaves no choice."""


class Refinement(Generic[V]):
    def __init__(self, subject: Subject, attempt: Attempt[V], limit: MemoryLimit, scheduler: Scheduler) -> None:
        self.subject, self.attempt, self.limit, self.scheduler = subject, attempt, limit, scheduler
        self.task, self.model = subject.task, subject.record.model
        self.steps: list[tuple[float, Sequence[Array]]] = []
        """The need and the probes of each cluster so far."""
        found = subject.record.self_energy
        self._own = found.cluster if subject.record.route in ("fit", "exact") else None
        charges = self.task.options.charges(self.model.n_spin_orbitals) if self._own is None else self._own.charges
        pilot = BathNeeds(self.model, earlier_self_energy(self.model, subject.record))
        self._allocator = Allocator(self.task, pilot, limit, charges)

    def outcome(self, most_work: float) -> Refined[V]:
        sites = self.subject.sites
        if sites is None:
            return self._whole_bath(most_work) or self._climbed(most_work)
        rung = self._given(sites)
        if rung.need and any(sites):
            fewer = (max(count - bath.matrix_size, 0) for count, bath in zip(sites, self.model.baths, strict=True))
            self._try(self._found(tuple(fewer)) or self._given(self.model.sites(0)), np.inf)
        return self._certainly(rung)

    def _whole_bath(self, most_work: float) -> Refined[V] | None:
        """If that is cheap, or if it gave Σ and is within the budget."""
        sites = tuple(bath.n_levels for bath in self.model.baths)
        rung, budget = self._found(sites), _CHEAP_WORK
        if self.subject.record.route == "exact":
            budget = _EXACT_IS_WORTH * most_work
        if self._own is not None and self._own.sites == sites:
            rung = self._given(sites)
        return None if rung is None or rung.work > budget else self._try(rung, budget)

    def _climbed(self, most_work: float) -> Refined[V]:
        last = self._certainly(self._found(self.model.sites(0)) or self._given(self.model.sites(0)))
        budget = _LEAST_WORK
        while last.relative_error > _GOAL and last.rung.need:
            allowed = worth(last.relative_error, most_work)
            found = self._allocator.best(min(budget, allowed), last.rung.plan.sites, plain=True)
            if found is not None and found.need <= _CLEARLY_BETTER * last.rung.need:
                if (larger := self._try(Rung(found.plan, found.need, found.work), allowed)) is None:
                    break
                last = larger
            elif budget >= allowed:
                break
            budget *= _GROWTH
        return last

    def _found(self, sites: Sites) -> Rung | None:
        """The cluster by need that has these sites, if it fits."""
        found = self._allocator.candidate(sites, correct=False)
        return Rung(found.plan, found.need, found.work) if found and found.plan.fits(self.limit) else None

    def _given(self, sites: Sites) -> Rung:
        """The cluster that gave Σ if it has these sites, and else the one that a solve with them would have."""
        if self._own is not None and self._own.sites == sites:
            plan = plan_for(self.task, self._own)
        else:
            options = replace(self.task.options, correction=False, dynamics="auto", engine="native")
            plan = make_plan(replace(self.task, options=options), sites)
            check_memory(self.task, plan, self.limit)
        assert plan.cluster is not None
        return Rung(plan, 0.0 if self.model.holds_whole_bath(sites) else self._allocator.need(plan.cluster))

    def _certainly(self, rung: Rung) -> Refined[V]:
        found = self._try(rung, np.inf)
        assert found is not None
        return found

    def _try(self, rung: Rung, budget: float) -> Refined[V] | None:
        if (trial := self.attempt(rung, budget)) is None:
            return None
        record = self.subject.record
        of_input = _ERROR_PER_RESIDUAL * np.hypot(record.residual, record.problem.input_error) * trial.sizes
        found = Refined(trial, rung, np.hypot(self._left_over(rung, trial), np.hypot(trial.noise, of_input)))
        self.steps.append((rung.need, trial.probes))
        self.scheduler.log("the sites %s leave a relative error of about %.2g", rung.plan.sites, found.relative_error)
        return found

    def _left_over(self, rung: Rung, trial: Trial[V]) -> Array:
        """The error is taken to go as the need, with the factor that the last clear step has shown.

        A step may be small by chance, and one from a cluster that is plain wrong says no more than that.
        """
        for need, probes in reversed(self.steps if rung.need else []):
            if rung.need <= _CLEARLY_BETTER * need:
                ratio = rung.need / need
                changes = [_distance(new, old) for new, old in zip(trial.probes, probes, strict=True)]
                measured = np.minimum(changes, trial.sizes) * ratio / (1 - ratio)
                return np.hypot(measured, _LEAST_PER_NEED * min(rung.need, 1) * trial.sizes)
        return trial.sizes * min(rung.need, 1)


def _distance(first: Array, second: Array) -> float:
    """Equal infinities have none."""
    return largest(first[first != second] - second[first != second])


@contextmanager
def working(record: Record, comm: Any = None) -> Iterator[tuple[Scheduler, MemoryLimit]]:
    """The threads and the memory where a result is read, which need not be where it was made."""
    comm, options = None if comm is None or comm.size == 1 else comm, Options(**record.options)
    threads = options.threads or default_threads(1 if comm is None else comm.size)
    with threadpool_limits(1):
        scheduler = Scheduler(threads, comm, speaks=is_first_rank() if comm is None else comm.rank == 0)
        yield scheduler, shared_memory_limit(options.max_memory, comm)
