"""Solving one model in a truncated basis: small ones find the natural orbitals, and larger ones follow if they pay."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..methods.fitted.need import guessed_self_energies, nodes
from ..methods.truncated.error import mean_self_energy
from ..methods.variational.states import restricted_densities
from ..model.accuracy import warn
from ..model.arrays import Array, largest
from ..model.functions.dyson import dyson
from ..model.model import Model
from ..model.problem import data_of
from ..model.workers import Stopped
from ..results.record import LaterParts, Record
from ..results.state import VariationalState
from ..runtime.machine import MemoryLimit
from ..runtime.parallel import Scheduler
from .mesh_depth import ABOVE_T, mesh_depth, misses_kondo_scale
from .options import Options
from .stage import describe
from .task import Task
from .truncated_choice import MOST_FIRST_WORK, PILOT_WORK, Chooser
from .truncated_plan import SelfEnergies, TruncatedPlan, is_cold
from .truncated_stage import joined_solution, solve_meshes, symmetric_self_energies

_MOST_ORBITALS = 6
"""With more spin-orbitals, the two excitations that beat a fitted cluster are beyond the default's work."""
_MANY_LEVELS = 20
"""Levels per orbital beyond which the default puts a bath on coarse meshes."""
_PILOTS, _SETTLED = 4, 0.03
"""At most that many small solves choose the orbitals, until G changes by less than this share."""
_MOST_WORK, _ERROR_WORTH_MOST = 75.0, 0.01
"""The default's most work, and the relative error that is worth it. A smaller one is worth its share."""
_LONGEST_STEP = 20.0
"""The most work that a discrete bath gets on the word of a pilot, whose estimate is rough."""
_GROWTH = 5
"""With a tolerance, each basis may take this many times the work of the last."""
_FEW_SITES, _TIE = 2, 1e-9
"""An open shell of a discrete bath, which is hardly coupled, can take so few sites. The free energy then decides."""


def wants_truncation(model: Model, options: Options) -> bool:
    """Whether the user has asked for excitations, or has left a cold problem of few orbitals to the solver."""
    if options.excitations is not None:
        return options.excitations > 0
    is_free = options.n_bath is None and options.obstacle_to_excitations(model.n_spin_orbitals) is None
    return is_free and is_cold(model) and model.n_spin_orbitals <= _MOST_ORBITALS


class TruncatedRun:
    """``earlier`` is the record of a truncated basis on the same channels. Its Σ gives the first orbitals."""

    def __init__(self, task: Task, scheduler: Scheduler, limit: MemoryLimit, earlier: Record | None) -> None:
        self.task, self.model, self.scheduler, self.limit, self.earlier = task, task.model, scheduler, limit, earlier
        model, densities, lowest = task.model, restricted_densities(task.model), None
        sigmas: SelfEnergies = guessed_self_energies(model, densities)
        if earlier is not None and (found := earlier.self_energy.truncation) is not None:
            sigmas = symmetric_self_energies(model, found.functions)
            lowest = None if found.mesh is None else found.mesh[0]
        lowest = mesh_depth(model, sigmas, lowest) if _needs_meshes(task) else None
        self._chooser = Chooser(task, limit, sigmas, np.trace(model.symmetry.join(densities)).real, lowest)

    def outcome(self) -> tuple[Record, LaterParts] | None:
        """None if the choice was the solver's, and no basis worth having can be afforded."""
        options, first = self.task.options, self._chooser.first(self.earlier)
        if options.excitations is not None:
            self._chooser.check_memory(first)
        elif not self._chooser.affords(first, MOST_FIRST_WORK):
            return None
        best, reason = self._pilots(), ""
        try:
            plan = self._chooser.first(self.earlier)
            if options.excitations is not None:
                self._chooser.check_memory(plan)  # the pilots may have deepened the mesh
            elif self.earlier is None:
                budget = min(_worth(best[0]), np.inf if plan.mesh else _LONGEST_STEP)
                plan = self._chooser.larger(plan, budget) or plan
            best = self._solve(plan, self.scheduler)
            while (larger := self._next(plan, best[0])) is not None:
                best, plan = self._solve(larger, self.scheduler), larger
        except Stopped:
            reason = "time ran out (raise max_time)"
        record, state = best
        if options.tolerance and record.error_estimate > options.tolerance:
            reason = reason or "no larger basis fits the memory or the given sizes (raise max_memory)"
            warn(f"tolerance = {options.tolerance:g} was not met: {reason}. The best result has {describe(record)}.")
        elif reason:
            warn(f"max_time ran out. The result is the best so far, with {describe(record)}. Raise max_time.")
        lowest = self._chooser.lowest
        if lowest and np.isinf(self.model.beta) and misses_kondo_scale(self.model, self._chooser.sigmas, lowest):
            warn(
                f"The impurity is no Fermi liquid yet at {lowest:.2g}, the lowest energy that its mesh resolves. Its "
                "Kondo scale lies lower, or needs more excitations. Do not use A(0), Z or Σ near that energy."
            )
        return replace(record, finished=not reason), LaterParts(state)

    def _pilots(self) -> tuple[Record, VariationalState]:
        """Small solves, whatever the time limit, until orbitals and mesh have settled."""
        for _ in range(_PILOTS):
            pilot, before, lowest = self._chooser.pilot(), self._greens(), self._chooser.lowest
            best = self._solve(pilot, self.scheduler.patient())
            if lowest is not None:
                self._chooser = replace(self._chooser, lowest=mesh_depth(self.model, self._chooser.sigmas, lowest))
            changes = (largest(new - old) / largest(new) for new, old in zip(self._greens(), before, strict=True))
            if lowest == self._chooser.lowest and max(changes) <= _SETTLED:
                break
        if lowest is not None or self.model.n_bath(pilot.sites) > _FEW_SITES:
            return best
        natural, other = self._chooser, self._solve(replace(pilot, partners_first=True), self.scheduler.patient())
        is_lower = other[1].free_energy < best[1].free_energy - _TIE * self.model.scale
        self._chooser = replace(self._chooser, partners_first=True) if is_lower else natural
        return other if is_lower else best

    def _solve(self, plan: TruncatedPlan, scheduler: Scheduler) -> tuple[Record, VariationalState]:
        cost = self._chooser.cost(plan)
        at_once = cost.memory.threads(plan.n_meshes, self.limit)
        peak = cost.memory.peak(min(at_once, scheduler.threads)) / 1e6
        scheduler.log("%s: %.0f states, the counted work %.2g, about %.0f MB", plan, cost.rows, cost.work, peak)
        solutions = solve_meshes(self.model, plan, self._chooser.sigmas, scheduler, at_once)
        record, state = joined_solution(self.task, plan, solutions)
        scheduler.log("reached %s", describe(record))
        self._chooser = replace(
            self._chooser,
            sigmas=symmetric_self_energies(self.model, mean_self_energy([s.sample for s in solutions])),
            electrons=np.trace(state.density).real,
            states=max(s.states for s in solutions),
        )
        return record, state

    def _next(self, plan: TruncatedPlan, record: Record) -> TruncatedPlan | None:
        options, larger, work = self.task.options, self._chooser.larger, self._chooser.cost(plan).work
        if not options.tolerance:
            return None if options.excitations else larger(plan, _worth(record) - work)
        if record.error_estimate <= options.tolerance:
            return None
        return larger(plan, _GROWTH * max(work, PILOT_WORK)) or larger(plan, _GROWTH**3 * max(work, PILOT_WORK))

    def _greens(self) -> list[Array]:
        omega, pairs = nodes(self.model), zip(self.model.baths, self._chooser.sigmas, strict=True)
        return [dyson(1j * omega, bath(1j * omega), sigma(1j * omega)) for bath, sigma in pairs]


def _needs_meshes(task: Task) -> bool:
    """A continuum does. So does, unless excitations are given, a bath with many levels or with thermal ones."""
    baths, lowest = task.model.baths, ABOVE_T / task.model.beta
    is_large = any(b.n_levels > _MANY_LEVELS * b.matrix_size or (np.abs(b.energies) < lowest).any() for b in baths)
    return data_of(task.problem).is_continuous or (task.options.excitations is None and is_large)


def _worth(record: Record) -> float:
    share = min(record.error_estimate / record.self_energy.errors.green / _ERROR_WORTH_MOST, 1.0)
    return max(_MOST_WORK * share, PILOT_WORK)
