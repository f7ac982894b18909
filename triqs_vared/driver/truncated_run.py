"""Solving one model in a truncated basis: small ones find the natural orbitals, and larger ones follow if they pay."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product

import numpy as np

from ..bath.meshes import Mesh
from ..model.accuracy import warn
from ..model.arrays import Array, hermitian, largest
from ..model.model import Model, Sites
from ..model.problem import data_of
from ..model.workers import Stopped
from ..results.record import LaterParts, Record
from ..results.state import VariationalState
from ..selfenergy.estimate import lattice_green
from ..selfenergy.need import guessed_self_energies
from ..selfenergy.truncation_error import mean_self_energy
from ..variational.methods import restricted_densities
from .machine import MemoryLimit
from .options import Options
from .parallel import Team
from .stage import describe
from .task import Task
from .truncated_plan import (
    COARSE,
    FINE,
    N_MESHES,
    PILOT_STEPS,
    Cost,
    SelfEnergies,
    TruncatedPlan,
    count_cost,
    is_cold,
    lanczos_steps,
    split_baths,
)
from .truncated_stage import joined_solution, solve_meshes, symmetric_self_energies

_MOST_ORBITALS = 6
"""With more spin-orbitals, the two excitations that beat a fitted cluster are beyond the default's work."""
_MANY_LEVELS = 20
"""Levels per orbital beyond which the default puts a bath on coarse meshes."""
_PILOTS, _SETTLED = 4, 0.03
"""At most that many small solves choose the orbitals, until G changes by less than this share."""
_PILOT_WORK, _MOST_WORK, _MOST_FIRST_WORK = 1.2, 75.0, 400.0
"""The work of a pilot; the default's most, and its most for the smallest basis."""
_ERROR_WORTH_MOST = 0.01
"""A relative error of this size is worth the most work, and a smaller one its share of that."""
_LONGEST_STEP = 20.0
"""The most work that a discrete bath gets on the word of a pilot, whose estimate is rough."""
_GROWTH = 5
"""With a tolerance, each basis may take this many times the work of the last."""
_GAIN_OF_SITES = {0: -2.0, 1: 0.0, 2: 0.9, 3: 1.6, 5: 2.5}
"""What that many sites for each orbital gain over one, in excitations: roughly, from Kondo problems."""
_GAIN_OF_FINE_MESH, _LEAST_GAIN = 0.8, 0.7
"""The same for the fine mesh, and what a further solve must gain."""
_SMALL_MODES, _WHOLE_MODES = 12, 16
"""Up to these sizes a cluster takes two more sites than it was given, and its whole bath if that is no more."""
_RESOLVED, _HIGHEST, _DEEPEST = 0.1, 2.0**-7, 2.0**-14
"""A mesh starts at this share of the quasiparticles' energy, within these shares of the model's scale."""
_DEEPER = 4
"""The most by which one solve lowers it, as a poor basis can mistake a Kondo peak for a free moment."""
_ABOVE_T, _NEAR_T = 6.0, 1.5
"""In units of T, where a mesh starts at the earliest: so that the sea is frozen, or else that it is still resolved."""
_FEW_SITES, _TIE = 2, 1e-9
"""An open shell of a discrete bath, which is hardly coupled, can take so few sites. The free energy then decides."""
_NODES_PER_OCTAVE = 2


def wants_truncation(model: Model, options: Options) -> bool:
    """Whether the user has asked for excitations, or has left a cold problem of few orbitals to the solver."""
    if options.excitations is not None:
        return options.excitations > 0
    is_free = options.n_bath is None and options.obstacle_to_excitations(model.n_orbitals) is None
    return is_free and is_cold(model) and model.n_orbitals <= _MOST_ORBITALS


class TruncatedRun:
    """``earlier`` is the record of a problem with the same channels. Its Σ gives the first orbitals."""

    def __init__(self, task: Task, team: Team, limit: MemoryLimit, earlier: Record | None) -> None:
        self.task, self.model, self.team, self.limit = task, task.model, team, limit
        model, asked = task.model, task.options.excitations
        self._earlier = earlier if earlier is not None and earlier.self_energy.truncation is not None else None
        densities = restricted_densities(model)
        self._sigmas: SelfEnergies = guessed_self_energies(model, densities)
        self._electrons, self._states = np.trace(model.symmetry.join(densities)).real, 1
        self._lowest: float | None = None
        self._partners_first = False
        if self._earlier is not None and (found := self._earlier.self_energy.truncation) is not None:
            self._sigmas = symmetric_self_energies(model, found.functions)
            self._lowest = None if found.mesh is None else found.mesh[0]
        has_many = any(bath.n_levels > _MANY_LEVELS * bath.n_orbitals for bath in model.baths)
        is_warm = any(
            (model.beta * np.abs(bath.energies) < _ABOVE_T).any() for bath in model.baths if np.isfinite(model.beta)
        )
        self._on_meshes = data_of(task.problem).is_continuous or (asked is None and (has_many or is_warm))
        self._follow_the_quasiparticles()

    def outcome(self) -> tuple[Record, LaterParts] | None:
        """None if the choice was the solver's, and no basis worth having can be afforded."""
        options, first = self.task.options, self._first_plan()
        if options.excitations is not None:
            self._check_memory(first)
        elif not self._affordable(first, _MOST_FIRST_WORK):
            return None
        best, reason = self._pilots(first), ""
        try:
            plan = self._first_plan()
            if options.excitations is None and self._earlier is None:
                plan = (
                    self._larger(plan, min(self._worth(best[0]), np.inf if self._on_meshes else _LONGEST_STEP)) or plan
                )
            best = self._solve(plan, self.team)
            while (larger := self._next(plan, best[0])) is not None:
                best, plan = self._solve(larger, self.team), larger
        except Stopped:
            reason = "time ran out (raise max_time)"
        record, state = best
        missed = bool(options.tolerance and record.error_estimate > options.tolerance)
        if missed:
            reason = reason or "no larger basis fits the memory or the given sizes (raise max_memory)"
            warn(f"tolerance = {options.tolerance:g} was not met: {reason}. The best result has {describe(record)}.")
        elif reason:
            warn(f"max_time ran out. The result is the best so far, with {describe(record)}. Raise max_time.")
        return replace(record, finished=not reason), LaterParts(state)

    def _pilots(self, first: TruncatedPlan) -> tuple[Record, VariationalState]:
        """Small solves on one mesh, which do not depend on the excitations that were asked for."""
        for _ in range(_PILOTS):
            pilot = replace(first, excitations=2, mesh=self._mesh(COARSE), n_meshes=1, steps=PILOT_STEPS)
            if self.task.options.excitations is None and self._earlier is not None:
                pilot = replace(pilot, sites=self._least_sites())
            pilot = pilot if self._affordable(pilot, _PILOT_WORK) else replace(pilot, excitations=1)
            before, lowest = self._greens(), self._lowest
            best = self._solve(pilot, self.team.patient())
            self._follow_the_quasiparticles()
            pairs = zip(self._greens(), before, strict=True)
            if lowest == self._lowest and all(largest(new - old) <= _SETTLED * largest(new) for new, old in pairs):
                break
        if self._on_meshes or self.model.n_bath(pilot.sites) > _FEW_SITES:
            return best
        sigmas, other = self._sigmas, self._solve(replace(pilot, partners_first=True), self.team.patient())
        self._partners_first = other[1].free_energy < best[1].free_energy - _TIE * self.model.scale
        self._sigmas = self._sigmas if self._partners_first else sigmas
        return other if self._partners_first else best

    def _solve(self, plan: TruncatedPlan, team: Team) -> tuple[Record, VariationalState]:
        cost = self._cost(plan)
        at_once = max(
            n for n in range(1, plan.n_meshes + 1) if n == 1 or cost.memory.peak(n) <= self.limit.available(n)
        )
        peak = cost.memory.peak(min(at_once, team.threads)) / 1e6
        team.log("%s: %.0f states, the counted work %.2g, about %.0f MB", plan, cost.rows, cost.work, peak)
        solutions = solve_meshes(self.model, plan, self._sigmas, team, at_once)
        record, state = joined_solution(self.task, plan, solutions)
        team.log("reached an estimated error of %.2g", record.error_estimate)
        self._sigmas = symmetric_self_energies(self.model, mean_self_energy([s.sample for s in solutions]))
        self._electrons, self._states = np.trace(state.density).real, max(s.states for s in solutions)
        return record, state

    def _first_plan(self) -> TruncatedPlan:
        """What the user has asked for, or else the earlier result's size, or the smallest that is worth having."""
        asked, earlier, is_one = self.task.options.excitations, self._earlier, self.model.n_orbitals <= 2
        least = self._plan(
            self._least_sites(), asked or (3 if is_one and self._on_meshes else 2), FINE if is_one else COARSE
        )
        if asked is None and earlier is not None and (found := earlier.self_energy.truncation):
            kind = FINE if found.mesh and found.mesh[1:] == FINE else COARSE
            same = self._plan(tuple(map(max, earlier.sites, self.model.sites(1))), found.excitations, kind)
            if self._quality(same) > self._quality(least) and self._affordable(same, _MOST_FIRST_WORK):
                return same
        return least

    def _least_sites(self) -> Sites:
        """Given sites get two more where that is cheap: the state without excitations has the impurity on these too."""
        model, wanted = self.model, self.task.wanted
        if wanted is None:
            return model.sites(3 if model.n_orbitals <= 2 else 1)
        more = tuple(
            min(own + 2 * bath.n_orbitals, bath.n_levels) for own, bath in zip(wanted, model.baths, strict=True)
        )
        is_cheap = model.n_modes(more) <= (_WHOLE_MODES if model.holds_whole_bath(more) else _SMALL_MODES)
        return more if is_cheap and any(wanted) and self.task.options.mixing == "all" else wanted

    def _next(self, plan: TruncatedPlan, record: Record) -> TruncatedPlan | None:
        options = self.task.options
        if not options.tolerance:
            return None if options.excitations else self._larger(plan, self._worth(record) - self._cost(plan).work)
        if record.error_estimate <= options.tolerance:
            return None
        work = max(self._cost(plan).work, _PILOT_WORK)
        return self._larger(plan, _GROWTH * work) or self._larger(plan, _GROWTH**3 * work)

    def _worth(self, record: Record) -> float:
        share = min(record.error_estimate / record.self_energy.errors.green / _ERROR_WORTH_MOST, 1.0)
        return max(_MOST_WORK * share, _PILOT_WORK)

    def _larger(self, last: TruncatedPlan, budget: float) -> TruncatedPlan | None:
        """The best plan within the budget, if it is clearly better than the last."""
        found = [(-self._quality(plan), plan.excitations, k, plan) for k, plan in enumerate(self._candidates(budget))]
        best = min(found)[-1] if found else None
        return best if best and self._quality(best) > self._quality(last) + _LEAST_GAIN else None

    def _candidates(self, budget: float) -> Iterator[TruncatedPlan]:
        model, asked, wanted = self.model, self.task.options.excitations, self.task.wanted
        counts = [n for n in _GAIN_OF_SITES if n % 2 or (n and model.particle_hole is None)]  # or it splits a pair
        sizes = {tuple(map(max, model.sites(n), wanted or model.sites(0))) for n in counts}
        for sites, kind in product(sorted(sizes), (FINE, COARSE) if self._on_meshes else (FINE,)):
            sea = sum(
                n * (b.n_levels - own) for n, b, own in zip(model.symmetry.copies, model.baths, sites, strict=True)
            )
            for excitations in [asked] if asked else count(2):
                if not self._affordable(plan := self._plan(sites, excitations, kind), budget):
                    break
                yield plan
                if excitations >= sea:
                    break

    def _quality(self, plan: TruncatedPlan) -> float:
        is_fine = plan.mesh is not None and (plan.mesh.step, plan.mesh.evenness) == FINE
        sites = np.interp(self.model.n_bath(plan.sites), list(_GAIN_OF_SITES), list(_GAIN_OF_SITES.values()))
        return float(plan.excitations + sites + _GAIN_OF_FINE_MESH * is_fine)

    def _plan(self, sites: Sites, excitations: int, kind: tuple[float, float]) -> TruncatedPlan:
        mesh = self._mesh(kind)
        steps = lanczos_steps(self.model, np.pi / self.model.mesh_beta if mesh is None else mesh.lowest)
        return TruncatedPlan(sites, excitations, mesh, 1 if mesh is None else N_MESHES, steps, self._partners_first)

    def _mesh(self, kind: tuple[float, float]) -> Mesh | None:
        reach = max(2 * largest(self.model.two_body), self.model.scale)
        return Mesh(self._lowest, reach, *kind) if self._on_meshes and self._lowest else None

    def _cost(self, plan: TruncatedPlan) -> Cost:
        splits = split_baths(self.model, self._sigmas, plan, plan.meshes[0])[1]
        return count_cost(self.model, plan, splits, self._electrons, self._states)

    def _affordable(self, plan: TruncatedPlan, budget: float) -> bool:
        cost = self._cost(plan)
        return cost.work <= budget and cost.memory.peak(1) <= self.limit.available(1)

    def _check_memory(self, plan: TruncatedPlan) -> None:
        if self._affordable(plan, np.inf):
            return
        fewer = (p for p in count(1) if not self._affordable(replace(plan, excitations=p), np.inf))
        cost, fitting = self._cost(plan), next(fewer) - 1
        other = "Lower n_bath" if self.task.wanted else "Leave excitations to the solver"
        raise ValueError(
            f"excitations = {plan.excitations} gives a basis of {cost.rows:.3g} states, which needs about "
            f"{cost.memory.peak(1) / 1e9:.3g} GB of memory. The limit ({self.limit.source}) is "
            f"{self.limit.size / 1e9:.3g} GB: excitations = {fitting} would fit. {other} to have more."
        )

    def _nodes(self) -> Array:
        octaves = np.arange(np.log2(_DEEPEST), 0, 1 / _NODES_PER_OCTAVE)
        return np.maximum(self.model.scale * 2**octaves, np.pi / self.model.beta)

    def _greens(self) -> list[Array]:
        omega = np.maximum(
            self._nodes(), _HIGHEST * self.model.scale if self._on_meshes else np.pi / self.model.mesh_beta
        )
        return [lattice_green(b, s(1j * omega), omega) for b, s in zip(self.model.baths, self._sigmas, strict=True)]

    def _follow_the_quasiparticles(self) -> None:
        """Start the mesh well below where ω / Z outgrows the rest of G⁻¹. It moves only by an octave or more."""
        model, omega, energy = self.model, self._nodes(), self.model.scale
        for bath, function in zip(model.baths, self._sigmas, strict=True):
            sigma = function(1j * omega)
            rising = np.linalg.norm(
                1j * omega[:, None, None] * np.eye(bath.n_orbitals) - sigma + hermitian(sigma), 2, (1, 2)
            )
            rest = np.linalg.norm(bath(1j * omega) + hermitian(sigma), -2, (1, 2))
            energy = min(energy, omega[rising >= rest].min(initial=energy))
        octave = np.round(np.log2(np.clip(_RESOLVED * energy / model.scale, _DEEPEST, _HIGHEST)))
        floor = (_ABOVE_T if is_cold(model) else _NEAR_T) / model.beta
        wish = max(model.scale * 2**octave, floor)
        if self._lowest is None or not wish / 3 < self._lowest < 1.5 * wish:
            self._lowest = float(max(wish, (self._lowest or 0) / _DEEPER))
