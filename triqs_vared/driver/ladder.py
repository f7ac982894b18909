"""Sites by need: a sequence of clusters, each chosen with the Σ of the last, for as long as the gain is worth it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..methods.fitted.estimate import refined
from ..methods.fitted.need import BathNeeds, earlier_self_energy, guessed_self_energies, nodes
from ..methods.variational.states import restricted_densities
from ..model.accuracy import warn
from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.model import Sites
from ..model.workers import Stopped
from ..results.record import Record
from .allocation import Allocator, Candidate
from .memory import likely_electrons
from .plan import Plan, check_memory, make_plan, plan_for, quick_sites
from .stage import Bench, Solution, Stage, describe
from .work import count_work

MOST_WORK = 225.0
"""The counted work of the last cluster, unless a tolerance asks for more: a few minutes on two cores at worst."""
_GROWTH, _RUNGS = 5, 5
"""Each budget is this many times the last, so that all clusters before the last add a quarter to its work."""
_ASSURED_WORK = 7.0
"""Clusters up to this work are solved whatever the time limit."""
_CHEAP_WORK = 0.9
"""This much work is spent on any gain."""
_ERROR_WORTH_MOST, _WORTH_POWER = 0.04, 1.3
"""A relative error of this size is worth the most work, and a smaller one less by this power."""
_LEAST_GROWTH = 1.5
"""A budget that is not this many times the work of the last cluster would only buy the same again."""
_WORTHWHILE = 0.7
"""A cluster is solved only if it promises to leave no more than this share of the error."""
_WORTH_FEWER_SITES = 0.25
"""A smaller cluster must promise more. All its gain is the correction's, which is foreseen less well."""
_MISPLACED = 3
"""The sites of an earlier result are given up if they leave a doubtful error, this many times what others would."""
_LARGEST_WHOLE_SHELL = 10
"""Up to a d shell all charge states are kept. Beyond, the far ones are most of the basis."""
_LIKELY_CHARGES = ((0.1, 2), (1e-3, 1))
"""Around each charge that has the first probability, that many more are kept. G then loses next to no weight."""
_RUNGS_FOR_TOLERANCE = 6
"""A tolerance adds this many budgets, the last of which is a month's work."""
_USABLE_PILOT = 0.3
"""A Σ with a larger relative error, such as a metal's bare atom, is no better guide than the guess before it."""
_QUICK_TO_COUNT = 20
"""Spin-orbitals up to which the whole pole model is considered at once."""
DOUBTFUL = 0.05
"""An estimated error above this fraction of the largest |G| shows in a plot of G, and is warned about."""


def worth(relative_error: float, most: float) -> float:
    """The work that is spent on lowering an error."""
    return max(most * min(relative_error / _ERROR_WORTH_MOST, 1) ** _WORTH_POWER, _CHEAP_WORK)


class Ladder:
    """``earlier`` is the record of a problem with the same channels. Its sites are kept, and its fits followed."""

    def __init__(self, bench: Bench, earlier: Record | None = None) -> None:
        self.bench, self.earlier, self.task, self.model = bench, earlier, bench.task, bench.task.model
        self.stages: list[Stage] = []
        self._branch = None if earlier is None else earlier.self_energy.cluster
        self._floor = self._least_sites(self._branch)
        self._charges = self.task.options.charges(self.model.n_spin_orbitals)
        self._work = 0.0
        self._obstacle = "no larger cluster could be found"

    def top(self) -> Stage:
        """The last stage, after a warning if it is not what was asked for."""
        tolerance, reason = self.task.options.tolerance, ""
        try:
            self._climb()
        except Stopped:
            reason = "time ran out (raise max_time)"
        last = self.stages[-1]
        if tolerance and last.record.error_estimate > tolerance:
            if last.plan.route == "exact":
                reason = "the cluster holds the whole pole model, so the input's accuracy is the limit"
            reason = reason or self._obstacle
            warn(f"tolerance = {tolerance:g} was not met: {reason}. The best result has {describe(last.record)}.")
        elif reason:
            warn(f"max_time ran out. The result is the best so far, with {describe(last.record)}. Raise max_time.")
        return last.marked(finished=not reason)

    def _climb(self) -> None:
        if (whole := self.cheap_whole_bath()) is not None:
            self.stages.append(self.bench.carry_out(whole, assured=True))
            return
        budgets = list(self._budgets())
        if self.earlier is None:
            guesses = guessed_self_energies(self.model, restricted_densities(self.model))
            sigmas = [guess(1j * nodes(self.model)) for guess in guesses]
            self._begin(self._allocator(sigmas), budgets[0])
        else:
            sigmas = earlier_self_energy(self.model, self.earlier)
            self._resume(sigmas, self.earlier, budgets[0])
        allocator, informed = self._allocator(sigmas), 0
        for budget in budgets[1:]:
            last, tolerance = replace(self.stages[-1], solution=None), self.task.options.tolerance
            if last.plan.route == "exact" or (tolerance and last.record.error_estimate <= tolerance):
                return
            if informed < len(self.stages):
                assert last.derivation is not None
                if last.relative_error < _USABLE_PILOT:
                    sigmas = [channel.final for channel in last.derivation.channels]
                self._widen_charges(last)
                allocator, informed = self._allocator(sigmas), len(self.stages)
            if not tolerance:
                budget = min(budget, worth(last.relative_error, MOST_WORK))
            if budget > _LEAST_GROWTH * self._work and (candidate := self._better(allocator, last, budget)) is not None:
                self._solve(allocator, candidate)

    def _budgets(self) -> Iterator[float]:
        for rung in range(1 - _RUNGS, 1 + (_RUNGS_FOR_TOLERANCE if self.task.options.tolerance else 0)):
            yield MOST_WORK * float(_GROWTH) ** rung

    def cheap_whole_bath(self) -> Plan | None:
        model, sites = self.model, tuple(bath.n_levels for bath in self.model.baths)
        if model.n_modes(sites) > _QUICK_TO_COUNT or self.task.options.tolerance:
            return None
        is_small = model.holds_whole_bath(quick_sites(model))
        plan = make_plan(self.task, sites)
        assert plan.cluster is not None and plan.sectors is not None
        columns = sum(bath.matrix_size for bath in model.baths)
        work = count_work(model, plan.cluster, plan.sectors, likely_electrons(model, plan.cluster), columns)
        return plan if (is_small or work.plain <= _CHEAP_WORK) and plan.fits(self.bench.limit) else None

    def _begin(self, allocator: Allocator, budget: float) -> None:
        """The first stage: the sites that the user has named, or what the least budget buys."""
        candidate = allocator.best(budget, self._floor) if self.task.wanted is None else None
        if candidate is not None:
            self._solve(allocator, candidate)
            return
        plan = make_plan(self.task, self._floor)
        check_memory(self.task, plan, self.bench.limit)
        self._solve(allocator, Candidate(plan, 0.0, 1.0, 1.0))

    def _resume(self, sigmas: list[Array], earlier: Record, budget: float) -> None:
        """The earlier plan once more, after a coarser one against which its error is measured."""
        found, lender = earlier.self_energy, None
        assert found.cluster is not None
        self._charges = self._charges or (found.cluster.charges if found.slope is None else None)
        allocator = self._allocator(sigmas)
        if found.vertex is not None:
            pilot = BathNeeds(self.model, sigmas, found.vertex.baths)
            lent = Allocator(self.task, pilot, self.bench.limit, self._charges, found.vertex)
            small = lent.candidate(self._least_sites(found.vertex), correct=False)
            lender = None if small is None else small.plan.cluster
        wish = self.task.options.correction
        correct = self.task.can_correct and (found.corrected if wish is None else wish)
        same = allocator.candidate(self._floor, correct, lender if correct else None)
        if same is None or not same.plan.fits(self.bench.limit):
            self._floor = self._least_sites(None)
            self._begin(allocator, budget)
            return
        if same.plan.route != "exact":
            coarse = allocator.best(min(same.work / _GROWTH, _ASSURED_WORK), self.model.sites(0), plain=True)
            if coarse is not None and same.need <= _WORTHWHILE * coarse.need:
                self._solve(allocator, coarse)
        self._solve(allocator, same)

    def _better(self, allocator: Allocator, last: Stage, budget: float) -> Candidate | None:
        """A plan within the budget that promises a clear gain."""
        plan, now = last.plan, allocator.predicted(last.plan)
        lender = (plan.vertex or plan.cluster) if plan.correct else None
        candidate = allocator.best(budget, self._floor, lender)
        if self.earlier is not None and last.relative_error > DOUBTFUL:
            free = allocator.best(budget, self._least_sites(None))
            if free is not None and _MISPLACED * free.error < min(now, candidate.error if candidate else now):
                self.bench.scheduler.log("the sites of the earlier result do not suit this problem, and are given up")
                self._floor, candidate = self._least_sites(None), free
        if allocator.beyond_memory is not None:
            larger = allocator.beyond_memory
            self._obstacle = (
                f"n_bath = {larger.n_bath} would need {larger.memory.peak(1) / 1e9:.3g} GB (raise max_memory)"
            )
        if candidate is None:
            return None
        is_last_step = candidate.plan.route == "exact"
        share = _WORTHWHILE if candidate.plan.n_modes >= plan.n_modes else _WORTH_FEWER_SITES
        return candidate if is_last_step or candidate.error <= share * now else None

    def _solve(self, allocator: Allocator, candidate: Candidate) -> None:
        """Add a stage. No time limit leaves the ladder empty, or at the bare atom."""
        plan, bench = candidate.plan, self.bench
        if candidate.work <= _ASSURED_WORK or not (self.stages and any(self.stages[-1].plan.sites)):
            bench = replace(bench, scheduler=bench.scheduler.patient())
        bench.scheduler.log("next is a cluster with the counted work %.2g", candidate.work)
        stage = bench.carry_out(plan, assured=False, known=self._known(plan))
        if not stage.record.finished:
            raise Stopped
        if stage.record.self_energy.slope is not None and not self.task.options.charges(self.model.n_spin_orbitals):
            self._widen_charges(stage)  # the range that was chosen took weight from G
            del stage
            self._solve(allocator, replace(candidate, plan=self._within_charges(plan)))
            return
        stage = self._measured(stage, allocator)
        bench.scheduler.log("reached %s", describe(stage.record))
        self.stages.append(stage)
        self._work = candidate.work

    def _known(self, plan: Plan) -> Solution | None:
        """The last stage's solution, if the plan only adds the correction to it. Else its memory is given back."""
        if not self.stages:
            return None
        known, self.stages[-1] = self.stages[-1].solution, replace(self.stages[-1], solution=None)
        return known if known and plan.cluster and known.is_of(plan.cluster) else None

    def _within_charges(self, plan: Plan) -> Plan:
        assert plan.cluster is not None
        wider = plan_for(
            self.task, replace(plan.cluster, charges=self._charges), correct=plan.correct and not plan.vertex
        )
        return replace(wider, correct=plan.correct, vertex=plan.vertex and replace(plan.vertex, charges=self._charges))

    def _measured(self, stage: Stage, allocator: Allocator) -> Stage:
        """With the error that follows from the last clearly coarser stage."""
        assert stage.plan.cluster is not None and stage.derivation is not None
        need = allocator.need(stage.plan.cluster)
        for coarser in reversed(self.stages if stage.plan.route != "exact" else []):
            assert coarser.plan.cluster is not None and coarser.derivation is not None
            if need < _WORTHWHILE * (before := allocator.need(coarser.plan.cluster)):
                return stage.with_evidence(
                    refined(stage.derivation, coarser.derivation, nodes(self.model), need / before)
                )
        return stage

    def _allocator(self, sigmas: list[Array]) -> Allocator:
        pilot = BathNeeds(self.model, sigmas, None if self._branch is None else self._branch.baths)
        return Allocator(self.task, pilot, self.bench.limit, self._charges, self._branch)

    def _least_sites(self, cluster: Cluster | None) -> Sites:
        """Those of the cluster and those that the user has named, as far as the bath has levels."""
        none = self.model.sites(0)
        sizes = zip(self.task.wanted or none, none if cluster is None else cluster.sites, self.model.baths, strict=True)
        return tuple(min(max(named, own), bath.n_levels) for named, own, bath in sizes)

    def _widen_charges(self, stage: Stage) -> None:
        """Choose the range of charges of a large shell, or add to it what this stage has found likely."""
        n, probabilities = self.model.n_spin_orbitals, stage.charges
        if n <= _LARGEST_WHOLE_SHELL or probabilities is None or self.task.options.charges(n):
            return
        ends = list(self._charges or ())
        for least, margin in _LIKELY_CHARGES:
            likely = np.flatnonzero(probabilities >= min(least, probabilities.max())).tolist()
            ends += [likely[0] - margin, likely[-1] + margin]
        if self._charges and stage.record.self_energy.slope is not None:
            ends += [self._charges[0] - 1, self._charges[1] + 1]
        self._charges = max(min(ends), 0), min(max(ends), n)
