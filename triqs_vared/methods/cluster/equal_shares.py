"""Clusters of a given size, and then with one more site for each orbital at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ...manybody.solver import ClusterSolver
from ...model.model import Sites
from ...results.state import NOT_CONVERGED, VariationalState
from ...runtime.parallel import Scheduler
from ..cost import Cost
from ..method import Solved
from ..task import Task
from .planning.step import ClusterStep, checked_step, step_with_sites
from .solving import WHOLE_BATH, Diagonalized, cluster_solution, step_solver

_SOLUTIONS_PER_SEARCH = 100
"""A search for the lowest free energy costs about as much as this many self-energies."""


Search = Callable[[Task, ClusterSolver, Sites], VariationalState]
"""For the state of lowest free energy whose cluster has these sites."""


class EqualShares:
    """A `Method` that begins with the step ``first``. With a ``search``, Σ comes from the cluster that it finds."""

    def __init__(self, task: Task, first: ClusterStep, search: Search | None = None) -> None:
        self.task, self._first, self._search = task, first, search
        self.obstacle, self._last = "no larger cluster could be afforded", first

    def first_step(self, budget: float, best: Solved | None) -> ClusterStep:
        """If that exceeds the budget: a plain fit with as many of its sites as do not, and one at least."""
        step = self._with_search(self._first)
        if step.cost.charged <= budget:
            return step
        self.task, self._search = replace(self.task, engine="native", correction=False), None
        for n_bath in reversed(range(min(step.n_bath, 1), step.n_bath + 1)):
            step = checked_step(self.task, self.task.model.capped(step.sites, n_bath))
            if step.cost.charged <= budget:
                break
        return step

    def next_step(self, budget: float) -> ClusterStep | None:
        model = self.task.model
        if self.task.is_exact(self._last.sites):
            self.obstacle = WHOLE_BATH
            return None
        found = step_with_sites(self.task, model.sites(self._last.n_bath + 1))
        if not isinstance(found, ClusterStep):
            self.obstacle = f"n_bath = {self._last.n_bath + 1} would need {found} (raise max_memory)"
            return None
        step = self._with_search(found)
        return step if step.cost.charged <= budget else None

    def solve(self, step: ClusterStep, scheduler: Scheduler) -> Solved:
        task, state, said = self.task, None, []
        solver = step_solver(task, step, scheduler)
        if self._search is not None and not task.is_exact(step.sites):
            state = self._search(task, solver, step.sites)
            if not state.converged:
                scheduler.checkpoint_together()  # a search cut short may have a smaller cluster than the step
                said.append(NOT_CONVERGED)
        own = Diagonalized.of(solver, (state and state.cluster) or step.cluster)
        solution, self._last = cluster_solution(task, step, solver, own, state), step
        if step.too_costly:
            said.append(
                f"The correction was left out, as it would take very long for this cluster. The result has {solution}. "
                "Pass correction=True or False to decide, or leave n_bath to the solver."
            )
        # A larger cluster may have to do without the correction, and be the worse for it.
        return replace(solution, warnings=tuple(said), supersedes=task.is_exact(step.sites))

    def _with_search(self, step: ClusterStep) -> ClusterStep:
        if self._search is None or self.task.is_exact(step.sites):
            return step
        seconds = _SOLUTIONS_PER_SEARCH * step.cost.seconds
        return replace(step, cost=Cost(seconds, seconds, step.cost.memory))
