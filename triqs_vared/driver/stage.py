"""Carrying out one plan."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

from ..manybody.densities import impurity_state
from ..model.accuracy import warn
from ..model.arrays import Array
from ..model.problem import data_of
from ..results.record import LaterParts, Record
from ..results.self_energy import SelfEnergy
from ..results.state import VariationalState
from ..selfenergy.estimate import Evidence, Workings, error_budget, with_lender, with_need
from ..selfenergy.need import Pilot, corrected_need, missed_share, total_need
from ..selfenergy.routes import cluster_green, cluster_self_energy, static_self_energy
from ..variational.exact import whole_state
from .machine import MemoryLimit
from .parallel import Team
from .plan import Plan
from .task import Task


@dataclass(frozen=True)
class Stage:
    """A plan and its outcome. ``charges`` has the probability of each number of electrons on the cluster's impurity.

    That and the ``workings`` are None for a mean field.
    """

    plan: Plan
    record: Record
    later: LaterParts
    workings: Workings | None = None
    charges: Array | None = None

    @property
    def relative_error(self) -> float:
        return self.record.error_estimate / self.record.self_energy.errors.green

    def marked(self, *, finished: bool) -> Stage:
        return replace(self, record=replace(self.record, finished=finished))

    def with_evidence(self, evidence: Evidence) -> Stage:
        assert self.workings is not None
        record, errors = self.record, error_budget(evidence)
        estimate = errors.expected_error(record.residual, record.problem.input_error)
        record = replace(record, self_energy=replace(record.self_energy, errors=errors), error_estimate=estimate)
        return replace(self, record=record, workings=replace(self.workings, evidence=evidence))


@dataclass(frozen=True)
class Bench:
    """Where plans are carried out. ``start`` is an earlier state from which to search."""

    task: Task
    team: Team
    limit: MemoryLimit
    start: VariationalState | None = None

    def carry_out(self, plan: Plan, *, assured: bool) -> Stage:
        """Raises `Stopped` if time runs out before there is a self-energy, unless that is ``assured``."""
        task, mesh = self.task, data_of(self.task.problem).omega
        team = replace(self.team, threads=plan.threads(self.team.threads, self.limit))
        team.log("%s, about %.0f MB", plan, plan.memory.peak(team.threads) / 1e6)
        solver = task.solver(team.patient() if assured else team, plan.sectors)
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
        ensemble, vertex = solver.solve(cluster), None
        if plan.vertex is not None:
            lender = solver.solve(plan.vertex)
            vertex = lender, cluster_green(solver, lender)
        green = cluster_green(solver, ensemble)
        workers = (team.with_grace() if assured else team) if plan.correct else None
        found, workings = cluster_self_energy(
            task.model, ensemble, green, mesh, correct_with=workers, density=density, vertex=vertex
        )
        state = whole_state(task.model, ensemble) if plan.route == "exact" else state
        charges = impurity_state(ensemble).charge_probabilities()
        stage = replace(self._stage(plan, found, state), workings=workings, charges=charges)
        if plan.route != "fit":
            return stage
        pilot = Pilot(task.model, [channel.final for channel in workings.channels])
        needs = pilot.needs(cluster)
        evidence = with_need(workings.evidence, (corrected_need if found.corrected else total_need)(needs))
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


def describe(record: Record) -> str:
    how = f"{'with' if record.self_energy.corrected else 'without'} the correction"
    how = f"excitations = {record.truncations[0].excitations}" if record.route == "truncated" else how
    return f"n_bath = {record.n_bath}, {how}, and an estimated error of {record.error_estimate:.2g}"
