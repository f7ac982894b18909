"""The family of states in which the free energy is lowered."""

from __future__ import annotations

from dataclasses import dataclass

from ...manybody.product.exact import whole_state
from ...manybody.solver import ClusterSolver
from ...model.cluster import Cluster
from ...model.model import Sites
from ...results.state import VariationalState
from ..task import Task
from .states import general_state, paper_state, restricted_state, unrestricted_state


@dataclass(frozen=True)
class Ansatz:
    """``kind`` is "general", "paper", "fit" for the paper's with a fitted cluster, "rhf" or "uhf".

    A search begins at the earlier state ``start``, if that suits it.
    """

    kind: str
    mixing: str = "all"
    chebyshev: int | None = None
    start: VariationalState | None = None

    def state(self, task: Task, solver: ClusterSolver, sites: Sites, *, short: bool = False) -> VariationalState:
        """``short`` asks the general ansatz for its short search."""
        model = task.model
        if self.kind == "rhf":
            return restricted_state(model)
        if self.kind == "uhf":
            return unrestricted_state(model, task.problem.structure)
        if task.is_exact(sites):
            patient = solver.using(solver.workers.patient())
            return whole_state(model, patient.solve(Cluster(model.baths, model.two_body)))
        if self.kind == "general":
            return general_state(solver, sites, self.mixing, self.start, short=short)
        vary = self.kind == "paper"
        fits = [task.plain_fit(sites, p) for p in (0, 1, 2)] if vary else [task.fitted_cluster(sites).baths]
        return paper_state(solver, fits, self.mixing, self.chebyshev, vary=vary)
