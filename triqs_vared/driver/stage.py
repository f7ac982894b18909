"""Carrying out one plan."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

from ..manybody.fock.hamiltonian import FockHamiltonian
from ..manybody.solver import ClusterSolver
from ..manybody.thermal.ensemble import Ensemble
from ..methods.fitted.estimate import Derivation, Evidence, error_budget, with_lender, with_need
from ..methods.fitted.need import BathNeeds, corrected_need, missed_share, total_need
from ..methods.fitted.self_energy import cluster_green, cluster_self_energy, static_self_energy
from ..methods.variational.exact import whole_state
from ..model.accuracy import warn
from ..model.arrays import Array, largest
from ..model.cluster import Cluster
from ..model.functions.spectrum import Spectrum
from ..model.problem import data_of
from ..results.record import LaterParts, Record
from ..results.self_energy import SelfEnergy
from ..results.state import VariationalState
from ..runtime.machine import MemoryLimit
from ..runtime.parallel import Scheduler
from .plan import Plan
from .task import Task

_SAME_BATH = 1e-7
"""Two fits this close, over their largest number, have found the same minimum."""


@dataclass(frozen=True)
class Solution:
    """A cluster's thermal state and its own G."""

    ensemble: Ensemble[FockHamiltonian]
    green: list[Spectrum]

    def is_of(self, cluster: Cluster) -> bool:
        own = self.ensemble.hamiltonian.cluster
        if (own.sites, own.charges) != (cluster.sites, cluster.charges) or own.rarity or cluster.rarity:
            return False
        pairs = ((a.hamiltonian(), b.hamiltonian()) for a, b in zip(own.baths, cluster.baths, strict=True))
        return all(largest(a - b) <= _SAME_BATH * largest(a) for a, b in pairs)


@dataclass(frozen=True)
class Stage:
    """A plan and its outcome. ``charges`` has the probability of each number of electrons on the cluster's impurity.

    That, the ``derivation`` and the ``solution`` are None for a mean field.
    """

    plan: Plan
    record: Record
    later: LaterParts
    derivation: Derivation | None = None
    charges: Array | None = None
    solution: Solution | None = None

    @property
    def relative_error(self) -> float:
        return self.record.error_estimate / self.record.self_energy.errors.green

    def marked(self, *, finished: bool) -> Stage:
        return replace(self, record=replace(self.record, finished=finished))

    def with_evidence(self, evidence: Evidence) -> Stage:
        assert self.derivation is not None
        record, errors = self.record, error_budget(evidence)
        estimate = errors.expected_error(record.residual, record.problem.input_error)
        record = replace(record, self_energy=replace(record.self_energy, errors=errors), error_estimate=estimate)
        return replace(self, record=record, derivation=replace(self.derivation, evidence=evidence))


@dataclass(frozen=True)
class Bench:
    """Where plans are carried out. ``start`` is an earlier state from which to search."""

    task: Task
    scheduler: Scheduler
    limit: MemoryLimit
    start: VariationalState | None = None

    def carry_out(self, plan: Plan, *, assured: bool, known: Solution | None = None) -> Stage:
        """Raises `Stopped` if time runs out before there is a self-energy, unless that is ``assured``.

        A ``known`` solution of the plan's cluster spares solving it again.
        """
        task, mesh = self.task, data_of(self.task.problem).omega
        scheduler = replace(self.scheduler, threads=plan.threads(self.scheduler.threads, self.limit))
        scheduler.log("%s, about %.0f MB", plan, plan.memory.peak(scheduler.threads) / 1e6)
        solver = task.solver(scheduler.patient() if assured else scheduler, plan.sectors)
        state, cluster, density = None, plan.cluster, None
        if plan.route in ("mean field", "variational"):
            state = task.state(solver, plan.sites, self.start)
            cluster, density = state.cluster, None if plan.correct else state.density
            if not state.converged:
                solver.workers.checkpoint_together()  # a search cut short may have a smaller cluster than the plan
                warn("The search for the lowest free energy did not converge. It is still an upper bound.")
        if cluster is None:
            assert state is not None
            return self._stage(plan, static_self_energy(state.model, state.density, len(mesh)), state)
        solution = known or _solved(solver, cluster)
        lender = None if plan.vertex is None else _solved(solver, plan.vertex)
        ensemble, vertex = solution.ensemble, None if lender is None else (lender.ensemble, lender.green)
        workers = (scheduler.with_grace() if assured else scheduler) if plan.correct else None
        found, derivation = cluster_self_energy(
            task.model, ensemble, solution.green, mesh, correct_with=workers, density=density, vertex=vertex
        )
        state = whole_state(task.model, ensemble) if plan.route == "exact" else state
        charges = ensemble.impurity.charge_probabilities()
        stage = replace(self._stage(plan, found, state), derivation=derivation, charges=charges, solution=solution)
        if plan.route != "fit":
            return stage
        pilot = BathNeeds(task.model, [channel.final for channel in derivation.channels])
        needs = pilot.needs(cluster)
        evidence = with_need(derivation.evidence, (corrected_need if found.corrected else total_need)(needs))
        if found.vertex is not None:
            evidence = with_lender(evidence, missed_share(needs, pilot.needs(found.vertex)))
        return stage.with_evidence(evidence)

    def _stage(self, plan: Plan, found: SelfEnergy, state: VariationalState | None) -> Stage:
        task, problem = self.task, data_of(self.task.problem)
        record = Record(
            problem=problem,
            options=asdict(task.options),
            model=task.model,
            residual=task.residual,
            route=plan.route,
            self_energy=found,
            error_estimate=found.errors.expected_error(task.residual, problem.input_error),
            finished=found.corrected == plan.correct,
        )
        return Stage(plan, record, LaterParts(state, self.start if state is None else None))


def _solved(solver: ClusterSolver, cluster: Cluster) -> Solution:
    ensemble = solver.solve(cluster, reduced=True)
    return Solution(ensemble, cluster_green(solver, ensemble))


def describe(record: Record) -> str:
    how = f"{'with' if record.self_energy.corrected else 'without'} the correction"
    how = f"excitations = {record.truncations[0].excitations}" if record.route == "truncated" else how
    return f"n_bath = {record.n_bath}, {how}, and an estimated error of {record.error_estimate:.2g}"
