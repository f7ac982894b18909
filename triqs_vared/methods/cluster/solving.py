"""Taking one step with a cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...manybody.fock.hamiltonian import FockHamiltonian
from ...manybody.product.summary import whole_state
from ...manybody.solver import ClusterSolver
from ...manybody.thermal.ensemble import Ensemble
from ...model.arrays import largest
from ...model.cluster import Cluster
from ...model.functions.spectrum import Spectrum
from ...results.solution import ClusterDetail, Route, Solution
from ...results.state import VariationalState
from ...runtime.parallel import Scheduler
from ..method import Solved, probes_of
from ..task import Task
from ..variations import Variations
from .estimate import Derivation, Evidence, with_bath_error
from .planning.bath_error import BathFitter, corrected_bath_error, plain_bath_error
from .planning.step import ClusterStep
from .self_energy import cluster_green, cluster_self_energy

WHOLE_BATH = "the cluster holds the whole pole model, so the input's accuracy is the limit"
"""The `Method.obstacle` of an exact step."""
LARGEST_KEPT_STATE = 10
"""The impurity's density matrix is kept up to a d shell. Beyond, it is large, and is kept only if corrected."""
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
        if (own.sites, own.charges) != (cluster.sites, cluster.charges):
            return False
        pairs = ((a.hamiltonian(), b.hamiltonian()) for a, b in zip(own.baths, cluster.baths, strict=True))
        return all(largest(a - b) <= _SAME_BATH * largest(a) for a, b in pairs)


@dataclass(frozen=True, kw_only=True)
class SolvedCluster(Solved):
    step: ClusterStep
    derivation: Derivation
    varied: Variations

    def with_evidence(self, evidence: Evidence) -> SolvedCluster:
        uncertainty = self.varied.uncertainty(evidence.variations(self.varied))
        return replace(
            self,
            errors=np.array([uncertainty.estimate]),
            solution=replace(self.solution, uncertainty=uncertainty),
            derivation=replace(self.derivation, evidence=evidence),
        )


def step_solver(task: Task, step: ClusterStep, scheduler: Scheduler) -> ClusterSolver:
    return task.solver(task.scheduler(step.cost, scheduler), step.sectors)


def cluster_solution(
    task: Task, step: ClusterStep, solver: ClusterSolver, own: Diagonalized, state: VariationalState | None = None
) -> SolvedCluster:
    """Σ of the step's cluster, or that of a variational ``state``. Time may cut the correction short."""
    model, ensemble, is_exact = task.model, own.ensemble, task.is_exact(step.sites)
    derivation = cluster_self_energy(
        model,
        ensemble,
        own.green,
        correct_with=solver.workers if step.correct else None,
        density=None if state is None or step.correct else state.density,
    )
    form, evidence, to_user = derivation.form, derivation.evidence, model.symmetry.to_user
    is_corrected = evidence.is_corrected
    detail = ClusterDetail(ensemble.hamiltonian.cluster, is_corrected)
    if not is_exact and state is None:
        fitter = BathFitter(model, [channel.final for channel in derivation.channels])
        left = fitter.of_cluster(step.cluster)
        evidence = with_bath_error(evidence, (corrected_bath_error if is_corrected else plain_bath_error)(left))
    moments, slope = form.moments(model), to_user(form.slopes) if derivation.is_rising else None
    varied = Variations(task, form, moments, slope)
    solution = Solution(
        kind=Route.EXACT if is_exact else Route.FIT if state is None else Route.VARIATIONAL,
        sigma=to_user(form(1j * task.problem.omega)),
        moments=moments,
        density=to_user(form.densities),
        uncertainty=varied.uncertainty(evidence.variations(varied)),
        impurity=derivation.impurity.matrix() if model.n_spin_orbitals <= LARGEST_KEPT_STATE or is_corrected else None,
        slope=slope,
        detail=detail,
    )
    return SolvedCluster(
        step=step,
        solution=solution,
        sigma=form,
        state=whole_state(model, ensemble) if is_exact else state,
        is_cut_short=is_corrected != step.correct,
        derivation=replace(derivation, evidence=evidence),
        varied=varied,
        **probes_of(model, form, solution.uncertainty),
    )
