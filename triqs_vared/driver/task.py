"""A problem with its pole model and options: what stays the same for every bath size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..bath.fit import default_power, fit_bath, stay_on_branch
from ..bath.reduce import log_frequencies
from ..manybody.sectors import Sectors
from ..manybody.solver import ClusterSolver
from ..methods.variational.exact import whole_state
from ..methods.variational.states import general_state, paper_state, restricted_state, unrestricted_state
from ..model.cluster import Cluster
from ..model.functions.poles import Poles
from ..model.input.samples import condense
from ..model.model import Model, Sites
from ..model.problem import ImpurityProblem, data_of
from ..model.workers import Workers
from ..results.state import VariationalState
from .options import Options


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

    @property
    def goes_by_need(self) -> bool:
        """The paper's methods, and the dense engine, keep equal shares."""
        options = self.options
        is_default = (options.method, options.dynamics, options.ansatz) == ("variational", "auto", "general")
        return is_default and options.engine != "atom_diag" and (self.wanted is None or bool(options.tolerance))

    @property
    def can_correct(self) -> bool:
        """A range of charges is an interaction too."""
        model = self.model
        return bool(np.isfinite(model.beta) and (model.two_body.any() or self.options.charges(model.n_spin_orbitals)))

    def route(self, sites: Sites) -> str:
        """Where Σ comes from."""
        if self.options.is_mean_field:
            return "mean field"
        if self.given is None and self.model.holds_whole_bath(sites):
            return "exact"
        return "variational" if self.options.dynamics == "variational" else "fit"

    def fitted_cluster(self, sites: Sites, branch: Cluster | None = None) -> Cluster:
        """The default fit stays on the ``branch`` of an earlier cluster with the same channels."""
        if self.given is not None:
            baths = self.given
        elif self.options.method == "fit" or self.options.dynamics == "fit":
            baths = self.plain_fit(sites, self.options.fit_weight)
        else:
            baths = tuple(self._default_fit(c, count, branch) for c, count in enumerate(sites))
        return Cluster(baths, self.model.two_body, charges=self.options.charges(self.model.n_spin_orbitals))

    def plain_fit(self, sites: Sites, power: float) -> tuple[Poles, ...]:
        """The paper's fit, on the problem's own mesh."""
        omega = data_of(self.problem).omega
        nodes = condense(omega, np.zeros((len(omega), 1, 1)))
        sizes = zip(self.model.baths, sites, strict=True)
        return tuple(fit_bath(bath, count, nodes.omega, nodes.counts, power, search=True) for bath, count in sizes)

    def _default_fit(self, c: int, count: int, branch: Cluster | None) -> Poles:
        bath, (omega, counts) = self.model.baths[c], log_frequencies(self.model.baths, self.model.mesh_beta)
        power = default_power(bath, count)
        fit = fit_bath(bath, count, omega, counts, power, search=False)
        return fit if branch is None else stay_on_branch(bath, fit, branch.baths[c], omega, counts, power)

    def state(
        self, solver: ClusterSolver, sites: Sites, start: VariationalState | None = None, *, short: bool = False
    ) -> VariationalState:
        """The variational state of the options' method. ``short`` asks the general ansatz for its short search."""
        options, model = self.options, self.model
        if options.method == "rhf":
            return restricted_state(model)
        if options.method == "uhf":
            return unrestricted_state(model, data_of(self.problem).structure)
        if self.route(sites) == "exact":
            patient = solver.using(solver.workers.patient())
            return whole_state(model, patient.solve(Cluster(model.baths, model.two_body)))
        if not options.uses_paper_ansatz:
            return general_state(solver, sites, options.mixing, start, short=short)
        vary = options.method == "variational"
        fits = [self.plain_fit(sites, p) for p in (0, 1, 2)] if vary else [self.fitted_cluster(sites).baths]
        return paper_state(solver, fits, options.mixing, options.chebyshev, vary=vary)
