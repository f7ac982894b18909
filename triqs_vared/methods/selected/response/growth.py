"""Selected bases of growing size for what is read from their thermal states, and its error by its causes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ....bath.meshes import Mesh
from ....model.arrays import Array, largest
from ....runtime.parallel import Scheduler
from ...guess import earlier_self_energy, guessed_self_energies
from ...method import distance
from ...response import Probed, Response, ResponseTask, V, response_of
from ...task import Task
from ..basis.search import Found, thermal_state
from ..basis.seeds import Quasiparticles
from ..basis.shell import Shell
from ..choice import Chooser
from ..error import Causes, left_over
from ..mesh_depth import mesh_depth, mesh_from, projected
from ..step import ROUGH, BasisCounts, SelectedStep, Setting, Size, counted_step, lost_weight

Probes = Sequence[Array]


@dataclass(frozen=True)
class Measured(Generic[V]):
    """What was ``found``, and its probes with each part ``coarse`` in turn, and ``without`` each group of the sample.

    ``thermal`` is the error of each that the lost weight causes. Of ``n_candidates`` states it took ``n_sampled``,
    whose Lanczos runs had that many ``steps``.
    """

    found: Probed[V]
    coarse: Sequence[Probes]
    thermal: Array
    without: Sequence[Probes] = ()
    n_sampled: int = 0
    n_candidates: int = 0
    steps: float = 0.0


Measure = Callable[[Found, float, Size, Scheduler], Measured[V]]
"""Of a thermal state that has lost this weight."""


def can_select(asked: ResponseTask, task: Task) -> bool:
    """Given sites ask for a cluster. A bath of many levels needs a mesh, which resolves no thermal states."""
    is_free = asked.sites is None and not asked.is_exact and task.charges is None
    return is_free and (task.model.is_cold or not task.model.has_many_levels)


class SelectedGrowth(Generic[V]):
    """A `Method`."""

    obstacle = "no larger basis could be afforded"

    def __init__(self, asked: ResponseTask, task: Task, measure: Measure[V]) -> None:
        self._record, self._task, self._measure = asked.record, task, measure
        model, selected = task.model, asked.record.solution.selected
        self._lowest, mesh = np.pi / model.mesh_beta, None
        self._sigmas = [own[0] for own in earlier_self_energy(model, asked.record)]
        if model.has_many_levels:
            functions = guessed_self_energies(model) if selected is None else selected.functions
            self._lowest = mesh_depth(model, functions, selected.mesh[0] if selected and selected.mesh else None)
            mesh = mesh_from(model, self._lowest)
            if selected is not None:
                self._sigmas = [f(np.array([1j * self._lowest]))[0] for f in functions]
        self._setting = Setting(model.sites(0), None, mesh, 1 if mesh is None else 2)
        self._chooser: Chooser | None = None

    def first_step(self, budget: float, best: Response[V] | None) -> SelectedStep | None:
        step = counted_step(self._task.model, self._setting, BasisCounts.guessed(self._task.model, ROUGH))
        return self._with_bath(step) if best is None or self._task.affords(step.cost, budget) else None

    def next_step(self, budget: float) -> SelectedStep | None:
        assert self._chooser is not None
        step = self._chooser.next_step(budget)
        return step and self._with_bath(step)

    def solve(self, step: SelectedStep, scheduler: Scheduler) -> Response[V]:
        scheduler, mesh = self._task.scheduler(step.cost, scheduler), self._setting.mesh
        states, measured = self._on(mesh, step.size, scheduler)
        other = measured
        if mesh is not None:  # a shifted mesh with twice the gap measures the error of the first
            other = self._on(replace(mesh, lowest=2 * mesh.lowest, shift=0.5), step.size, scheduler)[1]
        found, convergence = measured.found, states.fine.second_order / states.coarse.second_order
        elsewhere = states.fine.weights_in(states.coarse) is None
        causes = []
        for k, (probe, size) in enumerate(zip(found.probes, found.sizes, strict=True)):
            change = float(np.linalg.norm([distance(probe, own[k]) for own in measured.coarse]))
            basis = float(np.hypot(change * left_over(convergence), min(convergence, 1) * elsewhere * size))
            scatter = largest(np.std([own[k] for own in measured.without or [found.probes]], axis=0))
            noise = scatter * np.sqrt(max(len(measured.without) - 1, 0))
            fixed = float(np.hypot(found.noise[k], distance(probe, other.found.probes[k])))
            causes.append(Causes(basis, float(measured.thermal[k]), float(noise), fixed))
        errors = np.array([each.total for each in causes])
        response = response_of(step, found, errors, self._record, "a selected basis")
        counts = BasisCounts.of(step.size, states, measured.n_sampled, measured.n_candidates, measured.steps)
        worst = causes[int(np.argmax(response.errors / found.sizes))]
        self._chooser = Chooser(self._task, self._setting, counts, worst).after(self._chooser)
        return response

    def _on(self, mesh: Mesh | None, size: Size, scheduler: Scheduler) -> tuple[Found, Measured[V]]:
        model = projected(self._task.model, mesh)[0]
        model = replace(model, mesh_beta=np.pi / self._lowest) if np.isinf(model.beta) else model
        quasiparticles = Quasiparticles(Shell(model), self._sigmas, self._lowest)
        states = thermal_state(quasiparticles, size.limits, None, scheduler)
        return states, self._measure(states, lost_weight(quasiparticles, states, size), size, scheduler)

    def _with_bath(self, step: SelectedStep) -> SelectedStep:
        return replace(step, n_bath=self._task.model.n_bath([bath.n_levels for bath in self._task.model.baths]))
