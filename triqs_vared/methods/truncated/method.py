"""Truncated bases of growing size. The first are small, and only find the natural orbitals and the mesh."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...model.arrays import Array, largest
from ...model.functions.dyson import dyson
from ...model.model import Model
from ...results.record import Record
from ...runtime.parallel import Scheduler
from ..cost import MOST_SECONDS
from ..fitted.planning.need import guessed_self_energies, nodes
from ..method import Solution
from ..task import Task
from ..variational.states import restricted_densities
from .choice import Chooser
from .error import mean_self_energy
from .mesh_depth import ABOVE_T, mesh_depth, misses_kondo_scale
from .solving import joined_solution, solve_meshes, symmetric_self_energies
from .step import SelfEnergies, TruncatedSize, TruncatedStep, is_cold

_MOST_SPIN_ORBITALS = 6
"""With more, the two excitations that beat a fitted cluster are beyond the default's time."""
_MANY_LEVELS = 20
"""Levels per orbital beyond which the default puts a bath on coarse meshes."""
_MOST_ROUGH, _SETTLED = 4, 0.03
"""At most that many small solves choose the orbitals, until G changes by less than this share."""
_LONGEST_STEP = 20.0
"""The most seconds that a discrete bath gets on the word of such a solve, whose estimate is rough."""
_FEW_SITES, _TIE = 2, 1e-9
"""An open shell of a discrete bath, which is hardly coupled, can take so few sites. The free energy then decides."""


def suits_truncation(model: Model) -> bool:
    """Whether the default considers a truncated basis."""
    return is_cold(model) and model.n_spin_orbitals <= _MOST_SPIN_ORBITALS


class Truncated:
    """A `Method`. ``earlier`` is the record of a truncated basis on the same channels. Its Σ gives the first orbitals.

    ``excitations`` and ``mixing`` are the user's.
    """

    obstacle = "no larger basis fits the memory or the given sizes (raise max_memory)"

    def __init__(self, task: Task, excitations: int | None, mixing: str, earlier: Record | None) -> None:
        self.task, self.model, self._earlier = task, task.model, earlier
        model, densities, lowest = task.model, restricted_densities(task.model), None
        sigmas: SelfEnergies = guessed_self_energies(model, densities)
        if earlier is not None and (found := earlier.self_energy.truncation) is not None:
            sigmas = symmetric_self_energies(model, found.functions)
            lowest = None if found.mesh is None else found.mesh[0]
        lowest = mesh_depth(model, sigmas, lowest) if _needs_meshes(task, excitations) else None
        electrons = np.trace(model.symmetry.join(densities)).real
        self._chooser = Chooser(task, excitations, mixing, sigmas, electrons, lowest)
        self._rough: list[tuple[float, Chooser]] = []
        """The free energy of each rough solve, and the chooser that follows from it."""
        self._required: TruncatedSize | None = None
        """The next rough solve, if one is due."""
        self._last: TruncatedSize | None = None

    def is_affordable(self, budget: float = MOST_SECONDS) -> bool:
        return self._chooser.affords(self._chooser.first(self._earlier), budget)

    def misses_kondo_scale(self) -> bool:
        """Whether the Σ so far is no Fermi liquid yet where the mesh starts."""
        lowest = self._chooser.lowest
        return lowest is not None and misses_kondo_scale(self.model, self._chooser.sigmas, lowest)

    def first_step(self, budget: float, best: Solution | None) -> TruncatedStep | None:
        """It competes only if its mesh, which starts above T, resolves the quasiparticles of the ``best`` Σ."""
        if best is not None:
            sigmas = [partial(_channel, best, c) for c in range(len(self.model.baths))]
            lowest = self._chooser.lowest and mesh_depth(self.model, sigmas, None)
            self._chooser = replace(self._chooser, sigmas=sigmas, lowest=lowest)
            if self.misses_kondo_scale() or not self.is_affordable(budget):
                return None
        if self._chooser.excitations is not None:
            self._chooser.check_memory(self._chooser.first(self._earlier))
        self._required = self._chooser.rough()
        return self._chooser.step(self._required)

    def next_step(self, budget: float) -> TruncatedStep | None:
        chooser, size = self._chooser, self._required
        if size is None and self._last is not None:
            size = chooser.larger(self._last, budget)
        elif size is None:
            size = chooser.first(self._earlier)
            if chooser.excitations is not None:
                chooser.check_memory(size)  # the mesh may have become deeper
            elif self._earlier is None:
                size = chooser.larger(size, budget if size.mesh else min(budget, _LONGEST_STEP)) or size
        return None if size is None else chooser.step(size)

    def solve(self, step: TruncatedStep, scheduler: Scheduler) -> Solution:
        model, size, before = self.model, step.size, self._chooser
        at_once = step.cost.memory.threads(size.n_meshes, self.task.limit)
        by_mesh = solve_meshes(model, size, before.sigmas, scheduler, at_once)
        solution = joined_solution(self.task, step, by_mesh)
        assert solution.state is not None
        self._chooser = replace(
            before,
            sigmas=symmetric_self_energies(model, mean_self_energy([each.sample for each in by_mesh])),
            electrons=np.trace(solution.state.density).real,
            states=max(each.states for each in by_mesh),
        )
        if self._required is not None:
            self._required = self._after_rough(size, before, solution.state.free_energy)
            return replace(solution, is_provisional=True)
        self._last = size
        if not (is_cold(model) and self.misses_kondo_scale()):
            return solution
        message = (
            f"The impurity is no Fermi liquid yet at {before.lowest:.2g}, the lowest energy that its mesh resolves. "
            "Its Kondo scale lies lower, or needs more excitations. Do not use A(0), Z or Σ near that energy."
        )
        return replace(solution, warnings=(message,))

    def _after_rough(self, size: TruncatedSize, before: Chooser, free_energy: float) -> TruncatedSize | None:
        """The next rough solve, until orbitals and mesh have settled."""
        model, chooser = self.model, self._chooser
        if size.partners_first:
            energy, natural = self._rough[-1]
            is_lower = free_energy < energy - _TIE * model.scale
            self._chooser = replace(chooser, partners_first=True) if is_lower else natural
            return None
        if chooser.lowest is not None:
            self._chooser = chooser = replace(chooser, lowest=mesh_depth(model, chooser.sigmas, chooser.lowest))
        self._rough.append((free_energy, chooser))
        pairs = zip(self._greens(chooser), self._greens(before), strict=True)
        change = max(largest(new - old) / largest(new) for new, old in pairs)
        if len(self._rough) < _MOST_ROUGH and (chooser.lowest != before.lowest or change > _SETTLED):
            return chooser.rough()
        is_open_shell = chooser.lowest is None and model.n_bath(size.sites) <= _FEW_SITES
        return replace(size, partners_first=True) if is_open_shell else None

    def _greens(self, chooser: Chooser) -> list[Array]:
        z = 1j * nodes(self.model)
        return [dyson(z, bath(z), sigma(z)) for bath, sigma in zip(self.model.baths, chooser.sigmas, strict=True)]


def _channel(solution: Solution, c: int, z: Array) -> Array:
    return solution.sigma(z)[c]


def _needs_meshes(task: Task, excitations: int | None) -> bool:
    """A continuum does. So does, unless excitations are given, a bath with many levels or with thermal ones."""
    baths, lowest = task.model.baths, ABOVE_T / task.model.beta
    is_large = any(b.n_levels > _MANY_LEVELS * b.matrix_size or (np.abs(b.energies) < lowest).any() for b in baths)
    return task.problem.is_continuous or (excitations is None and is_large)
