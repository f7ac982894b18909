"""Carrying out plans under a limit of time: one plan, or growing ones until a tolerance is met."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

import numpy as np

from ..model.accuracy import warn
from ..model.problem import data_of
from ..model.workers import Stopped
from ..results.record import LaterParts, Record
from ..results.state import VariationalState
from ..selfenergy.routes import cluster_green, cluster_self_energy, static_self_energy
from ..variational.exact import whole_state
from .machine import MemoryLimit
from .parallel import Team
from .plan import Plan, check_memory, make_plan, quick_bath
from .task import Task

_ASSURED_MODES = 18
"""A cluster of this size takes a few seconds, so it is solved whatever the time limit."""

Outcome = tuple[Record, LaterParts]


@dataclass(frozen=True)
class Run:
    """``start`` is an earlier state from which to search, and ``earlier`` the record of a similar problem."""

    task: Task
    team: Team
    limit: MemoryLimit
    start: VariationalState | None = None
    earlier: Record | None = None

    def outcome(self) -> Outcome:
        task, tolerance = self.task, self.task.options.tolerance
        if tolerance:
            return self.to_tolerance(1 if task.wanted is None else task.model.n_bath(task.wanted), tolerance)
        n_bath = quick_bath(task.model.n_orbitals) if task.wanted is None else task.model.n_bath(task.wanted)
        return self.at_fixed_size(n_bath)

    def at_fixed_size(self, n_bath: int) -> Outcome:
        plan = self._checked_plan(n_bath)
        try:
            record, later = self.carry_out(plan)
        except Stopped:
            record, later = self._fallback(plan)
        if not record.finished:
            warn(f"max_time ran out. The result is the best so far, with {_describe(record)}. Raise max_time.")
        return record, later

    def to_tolerance(self, n_bath: int, tolerance: float) -> Outcome:
        plan = self._checked_plan(n_bath)
        outcomes: list[Outcome] = []
        while True:
            try:
                record, later = self.carry_out(plan)
            except Stopped:
                reason = "time ran out (raise max_time)"
                outcomes = outcomes or [self._fallback(plan)]
                break
            self.team.log("reached %s", _describe(record))
            if record.error_estimate <= tolerance:
                return replace(record, finished=True), later
            outcomes.append((record, later))
            if plan.route == "exact":
                reason = "the cluster holds the whole pole model, so the input's accuracy is the limit"
                break
            plan = make_plan(self.task, self.task.model.sites(plan.n_bath + 1))
            if not plan.fits(self.limit):
                reason = f"n_bath = {plan.n_bath} would need {plan.memory.peak(1) / 1e9:.3g} GB (raise max_memory)"
                break
        record, later = min(outcomes, key=lambda outcome: outcome[0].error_estimate)
        warn(f"tolerance = {tolerance:g} was not met: {reason}. The best result has {_describe(record)}.")
        return replace(record, finished=False), later

    def carry_out(self, plan: Plan) -> Outcome:
        """Raises `Stopped` if time runs out before there is a self-energy."""
        task, problem = self.task, data_of(self.task.problem)
        team = replace(self.team, threads=plan.threads(self.team.threads, self.limit))
        team.log("%s, about %.0f MB", plan, plan.memory.peak(team.threads) / 1e6)
        assured = self._is_assured(plan)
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
            found = static_self_energy(state.model, state.density, len(problem.omega))
        else:
            ensemble = solver.solve(cluster)
            green = cluster_green(solver, ensemble)
            workers = (team.with_grace() if assured else team) if plan.correct else None
            found, _ = cluster_self_energy(
                task.model, ensemble, green, problem.omega, correct_with=workers, density=density
            )
            state = whole_state(task.model, ensemble) if plan.route == "exact" else state
        errors = found.errors
        record = Record(
            problem=problem,
            options=asdict(task.options),
            model=task.model,
            residual=task.residual,
            route=plan.route,
            self_energy=found,
            error_estimate=float(np.hypot(errors.expected_error(task.residual), problem.input_error * errors.green)),
            finished=found.corrected == plan.correct,
        )
        return record, LaterParts(state, self.start if state is None else None)

    def _checked_plan(self, n_bath: int) -> Plan:
        plan = make_plan(self.task, self.task.model.sites(n_bath))
        check_memory(self.task, plan, self.limit)
        return plan

    def _assured_bath(self, n_bath: int) -> int:
        """The size that no time limit takes away. It is never the bare atom if a bath was asked for."""
        return max(
            n
            for n in range(n_bath + 1)
            if n <= 1 or self.task.model.n_modes(self.task.model.sites(n)) <= _ASSURED_MODES
        )

    def _is_assured(self, plan: Plan) -> bool:
        """A search, and the dense engine, can take minutes on any cluster."""
        is_quick = plan.route != "variational" and self.task.options.engine != "atom_diag"
        return plan.route == "mean field" or (is_quick and plan.n_bath == self._assured_bath(plan.n_bath))

    def _fallback(self, plan: Plan) -> Outcome:
        """What a few seconds' work gives, when time has run out before any result."""
        options = self.task.options
        dynamics = "auto" if options.dynamics == "variational" else options.dynamics
        task = replace(self.task, options=replace(options, dynamics=dynamics, engine="native"))
        record, later = replace(self, task=task).carry_out(
            make_plan(task, task.model.sites(self._assured_bath(plan.n_bath)))
        )
        return replace(record, finished=False), later


def _describe(record: Record) -> str:
    correction = "with" if record.self_energy.corrected else "without"
    return (
        f"n_bath = {record.n_bath}, {correction} the correction, and an estimated error of {record.error_estimate:.2g}"
    )
