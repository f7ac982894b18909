"""The two halves of a solution at one bath size: the variational state, and the self-energy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bath.fit import fit_bath
from ..bath.reduce import log_frequencies
from ..manybody.solver import ClusterSolver
from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.model import Model
from ..model.poles import Poles
from ..model.problem import ImpurityProblem
from ..model.samples import condense
from ..results.self_energy import SelfEnergy
from ..results.state import VariationalState
from ..selfenergy.routes import cluster_self_energy, static_self_energy
from ..variational.methods import general_state, paper_state, restricted_state, unrestricted_state
from .options import Options
from .parallel import Team
from .sizing import correction_pays, memory_needed


@dataclass(frozen=True)
class Stage:
    """``given`` is a cluster bath from the user, which then takes the place of the fit."""

    problem: ImpurityProblem
    model: Model
    options: Options
    n_bath: int
    given: tuple[Poles, ...] | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the cluster is the whole pole model."""
        return not self.options.is_mean_field and self.given is None and self.model.holds_whole_bath(self.n_bath)

    @property
    def route(self) -> str:
        """Where Σ comes from."""
        if self.options.is_mean_field:
            return "mean field"
        if self.is_exact:
            return "exact"
        return "variational" if self.options.dynamics == "variational" else "fit"

    @property
    def wants_correction(self) -> bool:
        options = self.options
        if self.route in ("mean field", "exact") or np.isinf(self.model.beta) or not self.model.two_body.any():
            return False
        if options.correction is None:
            return options.method == "variational" and self.route == "fit" and correction_pays(self.model, self.n_bath)
        return options.correction

    def memory(self, threads: int) -> float:
        """The expected peak, in bytes."""
        correct, engine = self.wants_correction, self.options.engine
        return memory_needed(
            self.model, self.n_bath, self.fitted_cluster, correct=correct, engine=engine, threads=threads
        )

    def solver(self, workers: Team) -> ClusterSolver:
        return ClusterSolver(self.model, self.options.engine, workers)

    def plain_fit(self, power: float) -> tuple[Poles, ...]:
        """The paper's fit, on the problem's own mesh."""
        omega = self.problem.omega_n
        nodes = condense(omega, np.zeros((len(omega), 1, 1)))
        return self._fit(nodes.omega, nodes.counts, power, search=True)

    def fitted_cluster(self) -> Cluster:
        return self._fitted_cluster

    @cached_property
    def _fitted_cluster(self) -> Cluster:
        if self.given is not None:
            return Cluster(self.given, self.model.two_body)
        if self.options.method == "fit" or self.options.dynamics == "fit":
            return Cluster(self.plain_fit(self.options.fit_weight), self.model.two_body)
        omega, counts = log_frequencies(self.model.baths, self.model.mesh_beta)
        # A single site cannot afford to crowd at the Fermi level; with several, the lowest frequencies matter most.
        power = 0.5 if self.n_bath == 1 else 1.5
        return Cluster(self._fit(omega, counts, power, search=False), self.model.two_body)

    def _fit(self, omega: Array, counts: Array, power: float, *, search: bool) -> tuple[Poles, ...]:
        sizes = zip(self.model.baths, self.model.sites(self.n_bath), strict=True)
        return tuple(fit_bath(bath, sites, omega, counts, power, search=search) for bath, sites in sizes)

    def state(self, workers: Team, start: VariationalState | None) -> VariationalState:
        options, solver = self.options, self.solver(workers)
        if options.method == "rhf":
            return restricted_state(self.model)
        if options.method == "uhf":
            return unrestricted_state(self.model, self.problem._blocks)
        if self.is_exact or not options.uses_paper_ansatz:
            return general_state(solver, self.n_bath, options.mixing, None if self.is_exact else start)
        vary = options.method == "variational"
        fits = [self.plain_fit(power) for power in (0, 1, 2)] if vary else [self.fitted_cluster().baths]
        return paper_state(solver, fits, options.mixing, options.chebyshev, vary=vary)

    def dynamics(self, workers: Team, state: VariationalState | None) -> SelfEnergy:
        """``state`` is needed on the routes "mean field" and "variational"."""
        mesh, solver, correct = self.problem.omega_n, self.solver(workers), self.wants_correction
        if self.route in ("fit", "exact"):
            return cluster_self_energy(solver, solver.solve(self.fitted_cluster()), mesh, correct=correct)
        assert state is not None
        if state.cluster is None:
            return static_self_energy(state.model, state.density, len(mesh))
        return cluster_self_energy(
            solver, solver.solve(state.cluster), mesh, correct=correct, density=None if correct else state.density
        )
