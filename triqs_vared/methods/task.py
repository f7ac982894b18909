"""What a method is asked to solve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..bath.fit import default_power, fit_bath, stay_on_branch
from ..bath.reduce import log_frequencies
from ..manybody.sectors import Sectors
from ..manybody.solver import ClusterSolver
from ..model.cluster import Cluster
from ..model.functions.poles import Poles
from ..model.input.samples import condense
from ..model.model import Model, Sites
from ..model.problem import ProblemData
from ..model.workers import Workers
from ..runtime.machine import MemoryLimit
from ..runtime.parallel import Scheduler
from .cost import Cost, MemoryNeed


@dataclass(frozen=True)
class Task:
    """A problem, and its pole model with the ``residual`` of that. The other fields are the user's wishes.

    ``wanted`` are sites, ``charges`` the fewest and the most electrons on the impurity, and ``given`` the baths of a
    cluster. A ``fit_weight`` asks for the paper's plain fit. No adaptive cluster may exceed
    ``most_seconds`` or ``most_bytes``.
    """

    problem: ProblemData
    model: Model
    residual: float
    limit: MemoryLimit
    wanted: Sites | None = None
    charges: tuple[int, int] | None = None
    correction: bool | None = None
    engine: str = "native"
    fit_weight: float | None = None
    given: tuple[Poles, ...] | None = None
    most_seconds: float = np.inf
    most_bytes: float = np.inf

    @property
    def can_correct(self) -> bool:
        """A range of charges is an interaction too."""
        return bool(np.isfinite(self.model.beta) and (self.model.pairs or self.charges))

    def is_exact(self, sites: Sites) -> bool:
        """Whether the cluster with these sites is the whole pole model."""
        return self.given is None and self.model.holds_whole_bath(sites)

    def fits(self, memory: MemoryNeed) -> bool:
        """Within the limit of memory, and within ``most_bytes``."""
        return memory.fits(self.limit) and memory.peak(1) <= self.most_bytes

    def affords(self, cost: Cost, budget: float) -> bool:
        return cost.charged <= budget and cost.memory.fits(self.limit)

    def scheduler(self, cost: Cost, whole: Scheduler) -> Scheduler:
        """With as many of its threads as the memory allows."""
        return replace(whole, threads=cost.memory.threads(whole.threads, self.limit))

    def solver(self, workers: Workers, counted: Sectors | None = None) -> ClusterSolver:
        return ClusterSolver(self.model, self.engine, workers, counted)

    def fitted_cluster(self, sites: Sites, branch: Cluster | None = None) -> Cluster:
        """The default fit stays on the ``branch`` of an earlier cluster with the same channels."""
        if self.given is not None:
            baths = self.given
        elif self.fit_weight is not None:
            baths = self.plain_fit(sites, self.fit_weight)
        else:
            baths = tuple(self._default_fit(c, count, branch) for c, count in enumerate(sites))
        return Cluster(baths, self.model.two_body, charges=self.charges)

    def plain_fit(self, sites: Sites, power: float) -> tuple[Poles, ...]:
        """The paper's fit, on the problem's own mesh."""
        omega = self.problem.omega
        nodes = condense(omega, np.zeros((len(omega), 1, 1)))
        sizes = zip(self.model.baths, sites, strict=True)
        return tuple(fit_bath(bath, count, nodes.omega, nodes.counts, power, search=True) for bath, count in sizes)

    def _default_fit(self, c: int, count: int, branch: Cluster | None) -> Poles:
        bath, (omega, counts) = self.model.baths[c], log_frequencies(self.model.baths, self.model.mesh_beta)
        power = default_power(bath, count)
        fit = fit_bath(bath, count, omega, counts, power, search=False)
        return fit if branch is None else stay_on_branch(bath, fit, branch.baths[c], omega, counts, power)
