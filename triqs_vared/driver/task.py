"""A problem with its pole model and options: what stays the same for every bath size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..bath.fit import fit_bath
from ..bath.reduce import log_frequencies
from ..manybody.sectors import Sectors
from ..manybody.solver import ClusterSolver
from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.model import Model, Sites
from ..model.poles import Poles
from ..model.problem import ImpurityProblem, data_of
from ..model.samples import condense
from ..model.workers import Workers
from ..results.state import VariationalState
from ..variational.exact import whole_state
from ..variational.methods import general_state, paper_state, restricted_state, unrestricted_state
from .options import Options

_ONE_SITE_POWER, _SEVERAL_SITES_POWER = 0.5, 1.5
"""The default fit's p. A single site cannot afford to crowd at the Fermi level; with several, it matters most."""


@dataclass(frozen=True)
class Task:
    """``residual`` is that of ``model``. ``given`` is a cluster bath from the user, in place of the fit.

    ``wanted`` are the sites that the user has asked for, or None if they go by need.
    """

    problem: ImpurityProblem
    model: Model
    residual: float
    options: Options
    given: tuple[Poles, ...] | None = None
    wanted: Sites | None = None

    def solver(self, workers: Workers, counted: Sectors | None = None) -> ClusterSolver:
        return ClusterSolver(self.model, self.options.engine, workers, counted)

    def route(self, sites: Sites) -> str:
        """Where Σ comes from."""
        if self.options.is_mean_field:
            return "mean field"
        if self.given is None and self.model.holds_whole_bath(sites):
            return "exact"
        return "variational" if self.options.dynamics == "variational" else "fit"

    def fitted_cluster(self, sites: Sites) -> Cluster:
        if self.given is not None:
            baths = self.given
        elif self.options.method == "fit" or self.options.dynamics == "fit":
            baths = self.plain_fit(sites, self.options.fit_weight)
        else:
            omega, counts = log_frequencies(self.model.baths, self.model.mesh_beta)
            power = _ONE_SITE_POWER if self.model.n_bath(sites) == 1 else _SEVERAL_SITES_POWER
            baths = self._fit(sites, omega, counts, power, search=False)
        return Cluster(baths, self.model.two_body, charges=self.options.charges(self.model.n_orbitals))

    def plain_fit(self, sites: Sites, power: float) -> tuple[Poles, ...]:
        """The paper's fit, on the problem's own mesh."""
        omega = data_of(self.problem).omega
        nodes = condense(omega, np.zeros((len(omega), 1, 1)))
        return self._fit(sites, nodes.omega, nodes.counts, power, search=True)

    def _fit(self, sites: Sites, omega: Array, counts: Array, power: float, *, search: bool) -> tuple[Poles, ...]:
        sizes = zip(self.model.baths, sites, strict=True)
        return tuple(fit_bath(bath, count, omega, counts, power, search=search) for bath, count in sizes)

    def state(self, solver: ClusterSolver, sites: Sites, start: VariationalState | None = None) -> VariationalState:
        """The variational state of the options' method."""
        options, model = self.options, self.model
        if options.method == "rhf":
            return restricted_state(model)
        if options.method == "uhf":
            return unrestricted_state(model, data_of(self.problem).structure)
        if self.route(sites) == "exact":
            patient = solver.using(solver.workers.patient())
            return whole_state(model, patient.solve(Cluster(model.baths, model.two_body)))
        if not options.uses_paper_ansatz:
            return general_state(solver, sites, options.mixing, start)
        vary = options.method == "variational"
        fits = [self.plain_fit(sites, p) for p in (0, 1, 2)] if vary else [self.fitted_cluster(sites).baths]
        return paper_state(solver, fits, options.mixing, options.chebyshev, vary=vary)
