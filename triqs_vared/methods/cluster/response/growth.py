"""Clusters of growing size for a function that has no correction, and its error from the last step between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ....model.arrays import Array
from ....model.model import Sites
from ....runtime.parallel import Scheduler
from ...cost import MOMENT, Cost
from ...guess import earlier_self_energy
from ...method import distance
from ...response import Probed, Response, ResponseTask, V, response_of
from ...task import Task
from ..planning.allocation import Allocator
from ..planning.bath_error import BathFitter
from ..planning.step import ClusterStep, checked_step, step_for

_SEARCHED_BUDGETS = 3.0 ** np.arange(-8, 1)
"""Shares of a budget within which the next cluster is sought, so that it is the smallest that is clearly better."""
_EXACT_IS_WORTH = 5
"""A whole bath that gave Σ may take this many times the most of any other step, as its user expects an exact answer."""
_CLEARLY_BETTER = 0.6
"""A cluster is solved, and tells the error of another, only if it has at most this share of that one's bath error."""
_LEAST_PER_BATH_ERROR = 0.5
"""The relative error of a plain cluster is about its bath error. benchmarks/response.py shows how well."""


@dataclass(frozen=True)
class ResponseStep(Generic[V]):
    """A plain cluster that leaves this ``bath_error``, and the function that does its work."""

    cluster: ClusterStep
    bath_error: float
    cost: Cost
    evaluate: Callable[[Scheduler], Probed[V]]

    @property
    def n_bath(self) -> int:
        return self.cluster.n_bath

    def __str__(self) -> str:
        return f"the response of {self.cluster}"


Prepare = Callable[[ClusterStep, float, bool], "ResponseStep[V] | None"]
"""The step for a cluster and its bath error. If it exceeds the memory: None, or an error if it is required."""


class Growth(Generic[V]):
    """A `Method`."""

    obstacle = "no larger cluster could be afforded"

    def __init__(self, asked: ResponseTask, task: Task, prepare: Prepare[V]) -> None:
        record = asked.record
        self._sites, self._record, self._own, self._prepare = asked.sites, record, record.fitted_cluster, prepare
        if asked.needs_all_charges and self._own is not None:
            self._own = replace(self._own, charges=task.charges)
        self.task, self.model = replace(task, correction=False, engine="native"), task.model
        fitter = BathFitter(self.model, earlier_self_energy(self.model, record))
        self._allocator = Allocator(
            self.task, fitter, task.charges if self._own is None else self._own.charges, reduced=False
        )
        self._answers: list[tuple[ClusterStep, float, Sequence[Array]]] = []
        """The cluster, the bath error and the probes of each step so far."""
        self._next: ResponseStep[V] | None = None
        self._is_exact, self._is_last = asked.is_exact, False

    def first_step(self, budget: float, best: Response[V] | None) -> ResponseStep[V]:
        """Given sites come after fewer, which measure their error. Else the whole bath if that is cheap, or no bath."""
        none, sites = self.model.sites(0), self._sites
        if sites is None:
            return self._whole_bath() or self._required(self._adaptive(none) or self._given(none))
        given = self._given(sites)
        if self.model.holds_whole_bath(sites) or not any(sites):
            return self._required(given)
        fewer = tuple(max(count - bath.matrix_size, 0) for count, bath in zip(sites, self.model.baths, strict=True))
        return self._required(self._adaptive(fewer) or self._given(none))

    def next_step(self, budget: float) -> ResponseStep[V] | None:
        last, bath_error, _ = self._answers[-1]
        if self._sites is not None:
            return self._required(self._given(self._sites)) if self._is_provisional(last) else None
        for share in [] if self._next or self._is_last or not bath_error else _SEARCHED_BUDGETS:
            found = self._allocator.best(share * budget, last.sites, plain=True)
            if found is not None and found.bath_error <= _CLEARLY_BETTER * bath_error:
                self._next = self._prepare(found.step, self._bath_error(found.step), False)
                self._is_last = self._next is None
                break
        return self._next if self._next is not None and self._next.cost.charged <= budget else None

    def solve(self, step: ResponseStep[V], scheduler: Scheduler) -> Response[V]:
        found, self._next = step.evaluate(scheduler), None
        errors = np.hypot(self._left_over(step.bath_error, found), found.noise)
        self._answers.append((step.cluster, step.bath_error, found.probes))
        response = response_of(step, found, errors, self._record, f"a cluster with n_bath = {step.n_bath}")
        return replace(response, is_provisional=self._is_provisional(step.cluster))

    def _is_provisional(self, cluster: ClusterStep) -> bool:
        return self._sites is not None and cluster.sites != self._sites

    def _whole_bath(self) -> ResponseStep[V] | None:
        sites = tuple(bath.n_levels for bath in self.model.baths)
        cluster = self._given(sites) if self._own is not None and self._own.sites == sites else self._adaptive(sites)
        budget = _EXACT_IS_WORTH * self.task.most_seconds if self._is_exact else MOMENT
        step = None if cluster is None or cluster.cost.charged > budget else self._prepare(cluster, 0.0, False)
        return step if step is not None and step.cost.charged <= budget else None

    def _adaptive(self, sites: Sites) -> ClusterStep | None:
        """The adaptive cluster that has these sites, if it fits."""
        found = self._allocator.candidate(sites, correct=False)
        return found.step if found and found.step.cost.memory.fits(self.task.limit) else None

    def _given(self, sites: Sites) -> ClusterStep:
        """The cluster that gave Σ if it has these sites, and else the one that a solve with them would have."""
        is_own = self._own is not None and self._own.sites == sites
        return step_for(self.task, self._own) if self._own and is_own else checked_step(self.task, sites)

    def _bath_error(self, cluster: ClusterStep) -> float:
        return 0.0 if self.model.holds_whole_bath(cluster.sites) else self._allocator.bath_error(cluster.cluster)

    def _required(self, cluster: ClusterStep) -> ResponseStep[V]:
        step = self._prepare(cluster, self._bath_error(cluster), True)
        assert step is not None
        return step

    def _left_over(self, bath_error: float, found: Probed[V]) -> Array:
        """A heuristic: change·r / (1 − r), with r the bath error over that of a clearly coarser cluster.

        A change may be small by chance, so a share of the bath error is added. At T = 0 the cluster's own gap counts,
        which the bath error does not see, so r = 1/2.
        """
        for _, before, probes in reversed(self._answers if bath_error else []):
            if bath_error <= _CLEARLY_BETTER * before:
                ratio = bath_error / before if np.isfinite(self.model.beta) else 0.5
                changes = [distance(new, old) for new, old in zip(found.probes, probes, strict=True)]
                measured = np.minimum(changes, found.sizes) * ratio / (1 - ratio)
                return np.hypot(measured, _LEAST_PER_BATH_ERROR * min(bath_error, 1) * found.sizes)
        return found.sizes * min(bath_error, 1)
