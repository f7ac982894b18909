"""The correlation function of two operators in a cluster that is yet to be solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..manybody.hamiltonian import operator_matrix
from ..methods.fitted.planning.step import ClusterStep
from ..methods.fitted.solving import step_solver
from ..methods.task import Task
from ..model.arrays import largest
from ..model.model import Model
from ..model.operators import OperatorTensors
from ..results.correlation import Correlation, fluctuations
from ..runtime.parallel import Scheduler
from .correlation import correlation
from .growth import Probed, ResponseStep

_PROBES = np.array([0, 1, -1, 2, 4, 8, 16])
"""The bosonic frequencies at which clusters are compared. A small bath errs most at the lowest."""
_TIMES = np.array([0, 0.03, 0.1, 0.3, 0.5])
"""The same for τ/β."""
_LEAST_SIZE = 0.03
"""An error is judged against this share of fluctuations²/energy at least, as symmetry may make χ itself vanish."""


def correlation_step(
    task: Task, first: OperatorTensors, second: OperatorTensors, cluster: ClusterStep, need: float, required: bool
) -> ResponseStep[Correlation]:
    """With the first three arguments, a `growth.Prepare` for operators on the adapted orbitals, less their constants.

    It costs as Σ does.
    """
    model, a, b = task.model, operator_matrix(first), operator_matrix(second)

    def evaluate(scheduler: Scheduler) -> Probed[Correlation]:
        solver = step_solver(replace(task, engine="native"), cluster, scheduler)
        ensemble = solver.solve(cluster.cluster, force_complex=np.iscomplexobj(a.data) or np.iscomplexobj(b.data))
        found = correlation(ensemble, a, b, np.pi / model.mesh_beta)
        return probed(model, found, ensemble.noise + ensemble.lost_weight)

    return ResponseStep(cluster, need, cluster.cost, evaluate)


def probed(model: Model, found: Correlation, noise: float) -> Probed[Correlation]:
    """At some frequencies and at some times, with that relative ``noise``."""
    chi, tau = found.susceptibility(2j * np.pi / model.mesh_beta * _PROBES), found.tau(model.mesh_beta * _TIMES)
    least = _LEAST_SIZE * fluctuations(found) * min(model.beta, 1 / model.scale)
    sizes = np.array([max(largest(chi[np.isfinite(chi)]), least), max(largest(tau), fluctuations(found))])
    return Probed(found, [chi, tau], sizes, noise * sizes)
