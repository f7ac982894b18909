"""Adaptive clusters: sites go where the bath error is largest, as judged with the Σ of the last cluster."""

from __future__ import annotations

from dataclasses import replace

from ...model.arrays import Array
from ...model.cluster import Cluster
from ...model.model import Sites
from ...results.record import Record
from ...results.uncertainty import LARGE_ERROR
from ...runtime.parallel import Scheduler
from ..cost import MOMENT, QUICK
from ..guess import earlier_self_energy, guessed_self_energies, nodes
from ..method import Solved
from ..task import Task
from .charge_range import reachable_charges
from .estimate import refined
from .planning.allocation import WORTHWHILE, Allocator
from .planning.bath_error import BathFitter
from .planning.step import ClusterStep, checked_step, quick_sites, step_with_sites
from .solving import WHOLE_BATH, Diagonalized, SolvedCluster, cluster_solution, step_solver

_WORTH_FEWER_SITES = 0.25
"""A smaller cluster must promise more. All its gain is the correction's, which is foreseen less well."""
_MISPLACED = 3
"""The sites of an earlier result are given up if they leave a large error, this many times what others would."""
_COARSE_SHARE = 0.2
"""The cluster that measures the error of an earlier result's sites may add this share to their time."""
_USABLE = 0.3
"""A Σ with a larger relative error, such as a metal's bare atom, chooses sites no better than the guess before it."""
_MOST_REPEATS = 2
"""The same sites are solved at most this often, so that two clusters whose Σ favour each other do not alternate."""
_QUICK_TO_COUNT = 20
"""Spin-orbitals up to which the whole pole model is considered at once."""


def cheap_whole_bath(task: Task) -> ClusterStep | None:
    """The exact step, if there is no reason to begin with less."""
    model, sites = task.model, tuple(bath.n_levels for bath in task.model.baths)
    if model.n_modes(sites) > _QUICK_TO_COUNT or not isinstance(step := step_with_sites(task, sites), ClusterStep):
        return None
    is_small = model.holds_whole_bath(quick_sites(model)) and reachable_charges(task)[0] is None
    return step if step.cost.seconds <= (task.most_seconds if is_small else MOMENT) else None


class AdaptiveCluster:
    """A `Method`. ``earlier`` has a fitted cluster on the same channels. Its sites are kept, its fits followed."""

    def __init__(self, task: Task, earlier: Record | None = None) -> None:
        reachable, self._error_of_range = reachable_charges(task)
        self.task, self.model, self._earlier = replace(task, charges=task.charges or reachable), task.model, earlier
        self.obstacle = "no larger cluster could be found"
        self._branch = None if earlier is None else earlier.solution.cluster
        self._floor = self._least_sites(self._branch)
        self._solutions: list[SolvedCluster] = []
        self._diagonalized: Diagonalized | None = None
        self._required: ClusterStep | None = None
        self._sigmas: list[Array]
        self._allocator: Allocator

    def first_step(self, budget: float, best: Solved | None) -> ClusterStep:
        """The earlier result's cluster, the sites that the user has named, or the best within `MOMENT` / 2."""
        step = self._begun()
        if step.cost.charged <= budget:
            return step
        self._required, smaller = None, self._allocator.best(budget, self.model.sites(0))
        return step if smaller is None or not any(smaller.step.sites) else smaller.step

    def next_step(self, budget: float) -> ClusterStep | None:
        if self._required is not None:
            step, self._required = self._required, None
            return step
        last, allocator = self._solutions[-1], self._allocator
        if self.task.is_exact(last.step.sites):
            self.obstacle = WHOLE_BATH
            return None
        now, candidate = allocator.predicted(last.step), allocator.best(budget, self._floor)
        if self._earlier is not None and last.relative_error > LARGE_ERROR:
            free = allocator.best(budget, self._least_sites(None))
            if free is not None and _MISPLACED * free.error < min(now, candidate.error if candidate else now):
                self._floor, candidate = self._least_sites(None), free
        if (larger := allocator.beyond_memory) is not None:
            self.obstacle = f"n_bath = {larger.n_bath} would need {larger.cost.memory} (raise max_memory)"
        if candidate is None or sum(_is_alike(candidate.step, done.step) for done in self._solutions) >= _MOST_REPEATS:
            return None
        step = candidate.step
        share = WORTHWHILE if step.sectors.n_modes >= last.step.sectors.n_modes else _WORTH_FEWER_SITES
        return step if self.task.is_exact(step.sites) or candidate.error <= share * now else None

    def solve(self, step: ClusterStep, scheduler: Scheduler) -> Solved:
        solver = step_solver(self.task, step, scheduler)
        if self._diagonalized is None or not self._diagonalized.is_of(step.cluster):  # else only the correction is new
            self._diagonalized = None  # its memory is given back first
            self._diagonalized = Diagonalized.of(solver, step.cluster)
        solution = self._measured(cluster_solution(self.task, step, solver, self._diagonalized))
        self._solutions.append(solution)
        self._choose_by(solution.sigma(1j * nodes(self.model)) if solution.relative_error < _USABLE else self._sigmas)
        return replace(solution, is_provisional=self._required is not None)

    def _begun(self) -> ClusterStep:
        model, earlier = self.model, self._earlier
        if earlier is None:
            self._choose_by([g(1j * nodes(model)) for g in guessed_self_energies(model)])
        else:
            self._choose_by(earlier_self_energy(model, earlier))
            if (step := self._resumed(earlier)) is not None:
                return step
            self._floor = self._least_sites(None)
        candidate = self._allocator.best(MOMENT / 2, self._floor) if self.task.wanted is None else None
        return checked_step(self.task, self._floor) if candidate is None else candidate.step

    def _resumed(self, earlier: Record) -> ClusterStep | None:
        """The earlier step once more, after a coarser one that measures its error. None if it does not fit."""
        task = self.task
        correct = task.can_correct and (earlier.is_corrected if task.correction is None else task.correction)
        same = self._allocator.candidate(self._floor, correct)
        if same is None or not same.step.cost.memory.fits(task.limit):
            return None
        budget = min(_COARSE_SHARE * same.step.cost.charged, QUICK)
        coarse = None if task.is_exact(self._floor) else self._allocator.best(budget, self.model.sites(0), plain=True)
        if coarse is None or same.bath_error > WORTHWHILE * coarse.bath_error:
            return same.step
        self._required = same.step
        return coarse.step

    def _measured(self, solution: SolvedCluster) -> SolvedCluster:
        """With the errors that follow from the last clearly coarser cluster, and from charges that are out of reach."""
        evidence, bath_error = solution.derivation.evidence, self._allocator.bath_error(solution.step.cluster)
        for coarser in [] if self.task.is_exact(solution.step.sites) else reversed(self._solutions):
            if bath_error < WORTHWHILE * (before := self._allocator.bath_error(coarser.step.cluster)):
                evidence = refined(solution.derivation, coarser.derivation, nodes(self.model), bath_error / before)
                break
        known = {**evidence.known, "range of charges": self._error_of_range * evidence.size**2}
        return solution.with_evidence(replace(evidence, known=known))

    def _choose_by(self, sigmas: list[Array]) -> None:
        fitter = BathFitter(self.model, sigmas, None if self._branch is None else self._branch.baths)
        self._sigmas, self._allocator = sigmas, Allocator(self.task, fitter, self.task.charges)

    def _least_sites(self, cluster: Cluster | None) -> Sites:
        """Those of the cluster and those that the user has named, as far as the bath has levels."""
        none = self.model.sites(0)
        sizes = zip(self.task.wanted or none, none if cluster is None else cluster.sites, self.model.baths, strict=True)
        return tuple(min(max(named, own), bath.n_levels) for named, own, bath in sizes)


def _is_alike(first: ClusterStep, second: ClusterStep) -> bool:
    return (first.sites, first.correct) == (second.sites, second.correct)
