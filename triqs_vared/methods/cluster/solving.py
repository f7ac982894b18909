"""Taking one step with a cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from ...manybody.fock.hamiltonian import FockHamiltonian
from ...manybody.product.exact import whole_state
from ...manybody.solver import ClusterSolver
from ...manybody.thermal.ensemble import Ensemble
from ...model.arrays import Array, largest
from ...model.cluster import Cluster
from ...model.functions.spectrum import Spectrum
from ...results.state import VariationalState
from ...runtime.parallel import Scheduler
from ..method import Alternative, Solution
from ..task import Task
from .estimate import Derivation, Evidence, error_budget, with_borrowed_vertex, with_need
from .planning.need import BathNeeds, corrected_need, missed_share, total_need
from .planning.step import ClusterStep
from .self_energy import cluster_green, cluster_self_energy

WHOLE_BATH = "the cluster holds the whole pole model, so the input's accuracy is the limit"
"""The `Method.obstacle` of an exact step."""
_OF_CORRECTION = 0.7
"""This share of a corrected Σ's error lies along the correction, whose next order is the error."""
_SAME_BATH = 1e-7
"""Two fits this close, over their largest number, have found the same minimum."""


@dataclass(frozen=True)
class Diagonalized:
    """A cluster's thermal state and its own G."""

    ensemble: Ensemble[FockHamiltonian]
    green: list[Spectrum]

    @classmethod
    def of(cls, solver: ClusterSolver, cluster: Cluster) -> Diagonalized:
        ensemble = solver.solve(cluster, reduced=True)
        return cls(ensemble, cluster_green(solver, ensemble))

    def is_of(self, cluster: Cluster) -> bool:
        own = self.ensemble.hamiltonian.cluster
        if (own.sites, own.charges) != (cluster.sites, cluster.charges) or own.rarity or cluster.rarity:
            return False
        pairs = ((a.hamiltonian(), b.hamiltonian()) for a, b in zip(own.baths, cluster.baths, strict=True))
        return all(largest(a - b) <= _SAME_BATH * largest(a) for a, b in pairs)


@dataclass(frozen=True, kw_only=True)
class ClusterSolution(Solution):
    """``charges`` has the probability of each number of electrons on the cluster's impurity."""

    step: ClusterStep
    derivation: Derivation
    charges: Array

    def with_evidence(self, task: Task, evidence: Evidence) -> ClusterSolution:
        errors = error_budget(evidence)
        found, derivation = replace(self.self_energy, errors=errors), replace(self.derivation, evidence=evidence)
        return replace(self, error=task.expected_error(errors), self_energy=found, derivation=derivation)


def step_solver(task: Task, step: ClusterStep, scheduler: Scheduler) -> ClusterSolver:
    """With as many threads as the memory allows."""
    threads = step.cost.memory.threads(scheduler.threads, task.limit)
    return task.solver(replace(scheduler, threads=threads), step.sectors)


def cluster_solution(
    task: Task, step: ClusterStep, solver: ClusterSolver, own: Diagonalized, state: VariationalState | None = None
) -> ClusterSolution:
    """Σ of the step's cluster, or that of a variational ``state``. Time may cut the correction short."""
    model, ensemble, is_exact = task.model, own.ensemble, task.is_exact(step.sites)
    smaller = None if step.vertex is None else Diagonalized.of(solver, step.vertex)
    found, derivation = cluster_self_energy(
        model,
        ensemble,
        own.green,
        task.problem.omega,
        correct_with=solver.workers if step.correct else None,
        density=None if state is None or step.correct else state.density,
        vertex=None if smaller is None else (smaller.ensemble, smaller.green),
    )
    solution = ClusterSolution(
        step=step,
        error=task.expected_error(found.errors),
        size=found.errors.green,
        is_cut_short=found.corrected != step.correct,
        route="exact" if is_exact else "fit" if state is None else "variational",
        sigma=derivation.sigma,
        self_energy=found,
        state=whole_state(model, ensemble) if is_exact else state,
        alternatives=(Alternative(_OF_CORRECTION * found.corrected, partial(step.cluster.self_energy, own.green)),),
        derivation=derivation,
        charges=ensemble.impurity.charge_probabilities(),
    )
    if solution.state is not None:
        return solution
    needs = BathNeeds(model, [channel.final for channel in derivation.channels])
    left = needs.of_cluster(step.cluster)
    evidence = with_need(derivation.evidence, (corrected_need if found.corrected else total_need)(left))
    if found.vertex is not None:
        evidence = with_borrowed_vertex(evidence, missed_share(left, needs.of_cluster(found.vertex)))
    return solution.with_evidence(task, evidence)
