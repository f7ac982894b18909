"""Hartree-Fock theory, as a method with a single step."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...model.arrays import Array
from ...results.self_energy import SelfEnergy
from ...results.state import NOT_CONVERGED
from ...runtime.parallel import Scheduler
from ..cost import Cost, MemoryNeed
from ..method import Solution
from ..second_order import mean_field_errors
from ..task import Task
from .ansatz import Ansatz


@dataclass(frozen=True)
class MeanFieldStep:
    cost: Cost = field(default_factory=lambda: Cost(0.0, 0.0, MemoryNeed()))
    n_bath: int = 0

    def __str__(self) -> str:
        return "the mean field"


@dataclass(frozen=True)
class MeanField:
    """A `Method`."""

    task: Task
    ansatz: Ansatz
    obstacle: str = "a mean field has no bath to enlarge"

    def first_step(self, budget: float, best: Solution | None) -> MeanFieldStep:
        return MeanFieldStep()

    def next_step(self, budget: float) -> None:
        return None

    def solve(self, step: MeanFieldStep, scheduler: Scheduler) -> Solution:
        task = self.task
        state = self.ansatz.state(task, task.solver(scheduler), task.model.sites(0))
        model, density = state.model, state.density
        fields = model.fields(model.symmetry.split(model.symmetry.to_adapted(density)))
        static, errors = model.symmetry.to_user(fields), mean_field_errors(model, fields)
        on_mesh = np.tile(static.astype(complex), (len(task.problem.omega), 1, 1))

        def sigma(z: Array) -> list[Array]:
            return [np.tile(part + 0j, (len(z), 1, 1)) for part in fields]

        return Solution(
            step=step,
            error=task.expected_error(errors),
            size=errors.green,
            warnings=() if state.converged else (NOT_CONVERGED,),
            route="mean field",
            sigma=sigma,
            self_energy=SelfEnergy(on_mesh, np.array([static, 0 * static]), density, None, None, False, errors),
            state=state,
        )
