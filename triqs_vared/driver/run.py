"""Solving one model under a limit of time: by need, at a given size, or with equal shares that grow to a tolerance."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..bath.build import same_channels
from ..model.accuracy import warn
from ..model.model import Sites
from ..model.workers import Stopped
from ..results.record import LaterParts, Record
from ..results.state import VariationalState
from ..runtime.machine import MemoryLimit
from ..runtime.parallel import Scheduler
from .ladder import Ladder
from .plan import Plan, check_memory, make_plan, quick_sites
from .stage import Bench, Stage, describe
from .task import Task
from .truncated_run import TruncatedRun, wants_truncation

_ASSURED_MODES = 18
"""A cluster of this size takes a few seconds, so it is solved whatever the time limit."""


@dataclass(frozen=True)
class Run:
    """``start`` is an earlier state from which to search, and ``earlier`` the record of a similar problem."""

    task: Task
    scheduler: Scheduler
    limit: MemoryLimit
    start: VariationalState | None = None
    earlier: Record | None = None

    def outcome(self) -> tuple[Record, LaterParts]:
        task, tolerance = self.task, self.task.options.tolerance
        ladder = Ladder(Bench(task, self.scheduler, self.limit, self.start), self._similar(("fit", "exact")))
        if wants_truncation(task.model, task.options) and not self._is_exact(ladder):
            found = TruncatedRun(task, self.scheduler, self.limit, self._similar(("truncated",))).outcome()
            if found is not None:
                return found
        if task.goes_by_need:
            stage = ladder.top()
        elif tolerance:
            stage = self._to_tolerance(task.model.sites(1) if task.wanted is None else task.wanted, tolerance)
        else:
            stage = self._at_fixed_size(quick_sites(task.model) if task.wanted is None else task.wanted)
        if stage.plan.too_costly:
            warn(
                f"The correction was left out, as it would take very long for this cluster. The result has "
                f"{describe(stage.record)}. Pass correction=True or False to decide, or leave n_bath to the solver."
            )
        return stage.record, stage.later

    def _is_exact(self, ladder: Ladder) -> bool:
        """Whether the cluster holds the whole bath, so that there is nothing to truncate."""
        task = self.task
        if task.options.excitations is None:
            return ladder.cheap_whole_bath() is not None
        return task.model.holds_whole_bath(task.wanted or task.model.sites(1))

    def _similar(self, routes: tuple[str, ...]) -> Record | None:
        """The earlier record, if it took one of these routes on the same channels."""
        earlier = self.earlier
        if earlier is None or earlier.route not in routes or earlier.options["method"] != "variational":
            return None
        return earlier if same_channels(earlier.model.symmetry, self.task.model.symmetry) else None

    def _at_fixed_size(self, sites: Sites) -> Stage:
        plan = self._checked_plan(sites)
        try:
            stage = self._carry_out(plan)
        except Stopped:
            stage = self._fallback(plan)
        if not stage.record.finished:
            warn(f"max_time ran out. The result is the best so far, with {describe(stage.record)}. Raise max_time.")
        return stage

    def _to_tolerance(self, sites: Sites, tolerance: float) -> Stage:
        plan, stages = self._checked_plan(sites), list[Stage]()
        while True:
            try:
                stage = self._carry_out(plan)
            except Stopped:
                reason = "time ran out (raise max_time)"
                stages = stages or [self._fallback(plan)]
                break
            self.scheduler.log("reached %s", describe(stage.record))
            if stage.record.error_estimate <= tolerance:
                return stage.marked(finished=True)
            stage = replace(stage, solution=None)
            stages.append(stage)
            if plan.route == "exact":
                reason = "the cluster holds the whole pole model, so the input's accuracy is the limit"
                break
            plan = make_plan(self.task, self.task.model.sites(plan.n_bath + 1))
            if not plan.fits(self.limit):
                reason = f"n_bath = {plan.n_bath} would need {plan.memory.peak(1) / 1e9:.3g} GB (raise max_memory)"
                break
        stage = min(stages, key=lambda stage: stage.record.error_estimate)
        warn(f"tolerance = {tolerance:g} was not met: {reason}. The best result has {describe(stage.record)}.")
        return stage.marked(finished=False)

    def _carry_out(self, plan: Plan) -> Stage:
        return Bench(self.task, self.scheduler, self.limit, self.start).carry_out(plan, assured=self._is_assured(plan))

    def _checked_plan(self, sites: Sites) -> Plan:
        earlier = self._similar(("fit", "exact"))
        plan = make_plan(self.task, sites, None if earlier is None else earlier.self_energy.cluster)
        check_memory(self.task, plan, self.limit)
        return plan

    def _assured(self, sites: Sites) -> Sites:
        """The share of these sites that no time limit takes away. It is never the bare atom if they have a bath."""
        model = self.task.model
        shares = [model.capped(sites, n) for n in range(model.n_bath(sites) + 1)]
        return [share for n, share in enumerate(shares) if n <= 1 or model.n_modes(share) <= _ASSURED_MODES][-1]

    def _is_assured(self, plan: Plan) -> bool:
        """A search, and the dense engine, can take minutes on any cluster."""
        is_quick = plan.route != "variational" and self.task.options.engine != "atom_diag"
        return plan.route == "mean field" or (is_quick and plan.sites == self._assured(plan.sites))

    def _fallback(self, plan: Plan) -> Stage:
        """What a few seconds' work gives, when time has run out before any result."""
        options = self.task.options
        dynamics = "auto" if options.dynamics == "variational" else options.dynamics
        task = replace(self.task, options=replace(options, dynamics=dynamics, engine="native"))
        bench = Bench(task, self.scheduler, self.limit, self.start)
        return bench.carry_out(make_plan(task, self._assured(plan.sites)), assured=True).marked(finished=False)
