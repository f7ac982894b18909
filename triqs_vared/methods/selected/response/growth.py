"""Selected bases of growing size for what is read from their thermal states, and its error by its causes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ....model.arrays import Array, largest
from ....runtime.parallel import Scheduler
from ...guess import earlier_self_energy
from ...response import Probed, Response, ResponseTask, V, response_of
from ...task import Task
from ..basis.search import Found, thermal_state
from ..basis.seeds import Quasiparticles
from ..basis.shell import Shell
from ..choice import Chooser
from ..error import Causes, basis_error
from ..step import ROUGH, Census, SelectedStep, Setting, Size, counted_step, lost_weight

Probes = Sequence[Array]


@dataclass(frozen=True)
class Measured(Generic[V]):
    """What was ``found``, and its probes with each part ``coarse`` in turn, and ``without`` each group of picks.

    ``thermal`` is the error of each that the lost weight causes. It ``took`` some of the picks that were ``there``,
    whose Lanczos runs had that many ``steps``.
    """

    found: Probed[V]
    coarse: Sequence[Probes]
    thermal: Array
    without: Sequence[Probes] = ()
    took: int = 0
    there: int = 0
    steps: float = 0.0


Measure = Callable[[Found, float, Size, Scheduler], Measured[V]]
"""Of a thermal state that has lost this weight."""


def can_select(asked: ResponseTask, task: Task) -> bool:
    """Given sites ask for a cluster. A bath of very many levels would need meshes, which resolve no slow moment."""
    is_free = asked.sites is None and not asked.is_exact and task.charges is None
    return bool(is_free and np.isfinite(task.model.beta) and not task.model.has_many_levels)


class SelectedGrowth(Generic[V]):
    """A `Method`."""

    obstacle = "no larger basis could be afforded"

    def __init__(self, asked: ResponseTask, task: Task, measure: Measure[V]) -> None:
        self._record, self._task, self._measure = asked.record, task, measure
        self._setting = Setting(task.model.sites(0), None, None, 1)
        self._chooser: Chooser | None = None
        self._has_stalled = False

    def first_step(self, budget: float, best: Response[V] | None) -> SelectedStep | None:
        step = counted_step(self._task.model, self._setting, Census.guessed(self._task.model, ROUGH))
        return (
            self._with_bath(step) if step.cost.charged <= budget and step.cost.memory.fits(self._task.limit) else None
        )

    def next_step(self, budget: float) -> SelectedStep | None:
        assert self._chooser is not None
        size = self._chooser.best(budget)
        is_worth = self._chooser.is_worth(size, budget) and not self._has_stalled
        return self._with_bath(self._chooser.step(size)) if is_worth else None

    def solve(self, step: SelectedStep, scheduler: Scheduler) -> Response[V]:
        model = self._task.model
        scheduler = replace(scheduler, threads=step.cost.memory.threads(scheduler.threads, self._task.limit))
        sigmas = [sigma[0] for sigma in earlier_self_energy(model, self._record)]
        guide = Quasiparticles(Shell(model), sigmas, np.pi / model.beta)
        states = thermal_state(guide, step.size.limits, None, scheduler)
        measured = self._measure(states, lost_weight(guide, states, step.size), step.size, scheduler)
        found, convergence = measured.found, states.fine.lack / states.coarse.lack
        elsewhere = states.fine.weights_in(states.coarse) is None
        causes = []
        for k, (probe, size) in enumerate(zip(found.probes, found.sizes, strict=True)):
            change = float(np.linalg.norm([largest(probe - own[k]) for own in measured.coarse]))
            basis = basis_error(change, convergence, elsewhere * size)
            scatter = largest(np.std([own[k] for own in measured.without or [found.probes]], axis=0))
            noise = scatter * np.sqrt(max(len(measured.without) - 1, 0))
            causes.append(Causes(basis, float(measured.thermal[k]), float(noise), float(found.noise[k])))
        errors = np.array([each.total for each in causes])
        response = response_of(step, found, errors, self._record, 1.0, "a selected basis")
        census = Census.of(step.size, states, measured.took, measured.there, measured.steps)
        worst = causes[int(np.argmax(response.errors / found.sizes))]
        last, self._chooser = self._chooser, Chooser(self._task, self._setting, census, worst)
        self._has_stalled = last is not None and self._chooser.has_stalled(last)
        return response

    def _with_bath(self, step: SelectedStep) -> SelectedStep:
        return replace(step, n_bath=self._task.model.n_bath([bath.n_levels for bath in self._task.model.baths]))
