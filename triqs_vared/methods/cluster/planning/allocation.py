"""The sites, with or without the correction, that leave the least error for a given time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....manybody.fock.multiplets import group_of
from ....manybody.sectors import Sectors, TooManyFillings, charge_range, strings_with_charges
from ....model.cluster import Cluster
from ....model.families import with_families_merged
from ....model.model import Sites
from ...cost import seconds_of
from ...task import Task
from .bath_error import BathFitter, Leftover, corrected_bath_error, plain_bath_error
from .step import ClusterStep, step_for
from .work import ClusterWork, WorkCounter, green_columns

MOST_ADDED = 2
"""Sites per orbital that are tried at once. One alone may gain nothing, as for a symmetric bath with a gap."""
LEAST_GAIN = 0.03
"""Sites that remove a smaller share of the bath error are not added, even if the budget has room for them."""
WORTHWHILE = 0.7
"""A cluster is solved, and measures the error of another, only if it promises no more than this share of that error."""
_MOST_STATES = 2**24
"""In a larger Fock space, ruling out the sectors far from the filling takes longer than any work that is counted."""
MOST_FILLINGS = 5e6
"""Counting a cluster's sectors lists this many fillings in a second or two."""


@dataclass(frozen=True)
class Candidate:
    """``bath_error`` is the relative error expected without the correction, and ``error`` that of the step as it is."""

    step: ClusterStep
    bath_error: float
    error: float


@dataclass(frozen=True)
class _Counted:
    """The ``work`` of a cluster, and what it would be if the channels that are alike were equal."""

    cluster: Cluster
    sectors: Sectors
    work: ClusterWork
    symmetric_work: ClusterWork


class Allocator:
    """Chooses steps by the bath errors that the ``fitter`` estimates from one Σ.

    ``charges`` is the range that clusters keep.
    ``reduced`` says that one state will stand for its images under symmetry, as it does for Σ.
    """

    def __init__(
        self,
        task: Task,
        fitter: BathFitter,
        charges: tuple[int, int] | None,
        *,
        reduced: bool = True,
    ) -> None:
        self.task, self.fitter, self.charges = task, fitter, charges
        self.model, self.groups = task.model, fitter.groups()
        model = task.model
        self._electrons = float(np.dot(model.symmetry.copies, [np.trace(n).real for n in fitter.densities]))
        self._counter = WorkCounter(model, self._electrons, green_columns(model.baths))
        columns = green_columns(model.baths[group[0]] for group in self.groups)
        self._symmetric = WorkCounter(model, self._electrons, columns, with_families_merged(model, fitter.families))
        group = group_of(model) if reduced else None
        self._images = 1.0 if group is None else np.sqrt(len(group.permutations))  # some states are their own images
        self._counted: dict[Sites, _Counted | None] = {}
        self.beyond_memory: ClusterStep | None = None
        """A step that was within its budget of time, but not of memory."""

    def bath_error(self, cluster: Cluster) -> float:
        return plain_bath_error(self.fitter.of_cluster(cluster))

    def predicted(self, step: ClusterStep) -> float:
        """The relative error of G that a step is expected to leave."""
        return (corrected_bath_error if step.correct else plain_bath_error)(self.fitter.of_cluster(step.cluster))

    def best(self, budget: float, floor: Sites, *, plain: bool = False) -> Candidate | None:
        """With no fewer sites than ``floor``."""
        wish = False if plain or not self.task.can_correct else self.task.correction
        kinds = (False, True) if wish is None else (wish,)
        found = [candidate for correct in kinds if (candidate := self._grown(budget, floor, correct))]
        return min(found, key=lambda candidate: (candidate.error, candidate.step.cost.charged), default=None)

    def candidate(self, sites: Sites, correct: bool) -> Candidate | None:
        """None if the cluster is too large to even count."""
        if sites not in self._counted:
            try:
                cluster = self._cluster(sites)
                self._counted[sites] = None if cluster is None else self._count(cluster, MOST_FILLINGS)
            except TooManyFillings:
                self._counted[sites] = None
        if (own := self._counted[sites]) is None:
            return None
        leftovers, correct = self.fitter.of_sites(sites), correct and not self.model.holds_whole_bath(sites)
        error = (corrected_bath_error if correct else plain_bath_error)(leftovers)
        return Candidate(self._step(own, correct), plain_bath_error(leftovers), error)

    def _grown(self, budget: float, floor: Sites, correct: bool) -> Candidate | None:
        """Add the sites that gain most for their work, for as long as any can be afforded."""
        best = self._affordable(self.candidate(floor, correct), budget)
        sites, closed = floor, set[tuple[int, int]]()
        judge = corrected_bath_error if correct else plain_bath_error
        while best is not None and (steps := sorted(self._additions(sites, closed, judge), reverse=True)):
            _, group, count, larger = steps[0]
            found = self._affordable(self.candidate(larger, correct), budget)
            if found is None:
                closed.add((group, count))
            else:
                sites, best = larger, found
        return best

    def _additions(
        self, sites: Sites, closed: set[tuple[int, int]], judge: Callable[[list[Leftover]], float]
    ) -> Iterator[tuple[float, int, int, Sites]]:
        """The gain per spin-orbital added, the group, its new number of sites, and the sites of all channels."""
        model, now = self.model, judge(self.fitter.of_sites(sites))
        for g, group in enumerate(self.groups):
            least, d = min(sites[c] for c in group), model.baths[group[0]].matrix_size
            for count in range(least + 1, least + max(MOST_ADDED, d) + 1):
                if any(other == g and top <= count for other, top in closed):
                    break
                larger = tuple(
                    max(own, min(count, model.baths[c].n_levels)) if c in group else own for c, own in enumerate(sites)
                )
                if larger != sites and (gain := now - judge(self.fitter.of_sites(larger))) > LEAST_GAIN * now:
                    yield gain / (model.n_modes(larger) - model.n_modes(sites)), g, count, larger

    def _affordable(self, candidate: Candidate | None, budget: float) -> Candidate | None:
        if candidate is None:
            return None
        task, cost = self.task, candidate.step.cost
        if cost.charged > budget or cost.seconds > task.most_seconds or cost.memory.peak(1) > task.most_bytes:
            return None
        if not cost.memory.fits(task.limit):
            self.beyond_memory = candidate.step
            return None
        return candidate

    def _step(self, counted: _Counted, correct: bool) -> ClusterStep:
        step = step_for(
            self.task, counted.cluster, counted.sectors, correct=correct, work=counted.work, images=self._images
        )
        charged = seconds_of(counted.symmetric_work.plain) + correct * seconds_of(counted.symmetric_work.correction)
        return replace(step, cost=replace(step.cost, charged=charged))

    def _count(self, cluster: Cluster, most_fillings: float = np.inf) -> _Counted:
        model, copies = self.model, self.model.symmetry.copies
        sectors = Sectors(model, cluster.sites, None, cluster.charges, most_fillings)
        total = np.dot(copies, [self.fitter.electrons(c, bath) for c, bath in enumerate(cluster.baths)])
        work = (
            counter.count(cluster, sectors, total - self._electrons) for counter in (self._counter, self._symmetric)
        )
        return _Counted(cluster, sectors, *work)

    def _cluster(self, sites: Sites) -> Cluster | None:
        model, charges = self.model, self.charges
        impurity = len(strings_with_charges(model.n_spin_orbitals, *charge_range(model.n_spin_orbitals, charges)))
        if impurity * 2.0 ** (model.n_modes(sites) - model.n_spin_orbitals) > _MOST_STATES:
            return None
        sizes = np.repeat(
            [b.matrix_size + n + 1.0 for b, n in zip(model.baths, sites, strict=True)], model.symmetry.copies
        )
        if charges is None and sizes.prod() > MOST_FILLINGS:
            return None
        return Cluster(tuple(self.fitter.fit(c, n)[0] for c, n in enumerate(sites)), model.two_body, charges=charges)
