"""Hartree-Fock theory, as a method with a single step."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...model.arrays import Array
from ...results.solution import Route, Solution
from ...results.state import NOT_CONVERGED
from ...runtime.parallel import Scheduler
from ..cost import Cost, MemoryNeed
from ..method import Solved, probes_of
from ..second_order import second_order_effect
from ..task import Task
from ..variations import Variations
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

    def first_step(self, budget: float, best: Solved | None) -> MeanFieldStep:
        return MeanFieldStep()

    def next_step(self, budget: float) -> None:
        return None

    def solve(self, step: MeanFieldStep, scheduler: Scheduler) -> Solved:
        state = self.ansatz.state(self.task, self.task.solver(scheduler), self.task.model.sites(0))
        model = state.model  # it may have less symmetry than the task's
        fields = model.fields(model.symmetry.split(model.symmetry.to_adapted(state.density)))

        def sigma(z: Array) -> list[Array]:
            return [np.tile(part + 0j, (len(z), 1, 1)) for part in fields]

        moments = np.multiply.outer([1, 0], model.symmetry.to_user(fields))
        varied = Variations(replace(self.task, model=model), sigma, moments)
        uncertainty = varied.uncertainty(varied.of_size("correlation", second_order_effect(model, fields)))
        on_mesh = model.symmetry.to_user(sigma(self.task.problem.omega))
        return Solved(
            step=step,
            solution=Solution(Route.MEAN_FIELD, on_mesh, moments, state.density, uncertainty),
            sigma=sigma,
            state=state,
            warnings=() if state.converged else (NOT_CONVERGED,),
            **probes_of(model, sigma, uncertainty),
        )
