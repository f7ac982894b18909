"""The free energy and the entropy of impurity and bath, less those of the uncoupled bath, as well as they can be had.

The variational state will not do: it freezes the bath near the Fermi level, which costs little free energy and most of
the entropy. A cluster with the Green's function g and the left-over hybridization x gives, to first order in x,

    F = F_cluster − T Σ_n ln det(1 − x g),

which is exact without interaction. Its derivative is taken between two temperatures.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....model.arrays import Array
from ....model.functions.fermi import matsubara_rule
from ....runtime.parallel import Scheduler
from ...response import Probed, probed_entropy, uncoupled
from ...task import Task
from ..planning.step import ClusterStep
from ..solving import Diagonalized, step_solver
from .growth import ResponseStep

_STEP = 0.05
"""The two temperatures differ from T by this share, which changes the entropy by some 1e-3."""
_LEAST_FREQUENCIES, _REACH = 200, 10.0
"""The sum has that many at least, and reaches this many times the model's scale. An integral does the rest."""


def entropy_step(task: Task, cluster: ClusterStep, need: float, required: bool) -> ResponseStep[Array]:
    """With the first argument, a `growth.Prepare` for the free energy and the entropy."""

    def evaluate(scheduler: Scheduler) -> Probed[Array]:
        temperatures = np.array([1 - _STEP, 1 + _STEP]) / task.model.beta
        own, left_over, noise = np.array([_at(task, cluster, 1 / T, scheduler) for T in temperatures]).transpose(
            1, 0, 2
        )
        slope = np.diff(left_over[:, 0]) / np.diff(temperatures)
        return probed_entropy(own.mean(axis=0) + np.append(left_over[:, 0].mean(), -slope), noise.max())

    cost = cluster.cost
    return ResponseStep(cluster, need, replace(cost, seconds=2 * cost.seconds, charged=2 * cost.charged), evaluate)


def _at(task: Task, step: ClusterStep, beta: float, scheduler: Scheduler) -> Array:
    """The cluster's free energy and entropy, what the left-over bath adds to the first, and the trace's errors."""
    model = replace(task.model, beta=beta, mesh_beta=beta)
    own = Diagonalized.of(step_solver(replace(task, model=model, engine="native"), step, scheduler), step.cluster)
    omega, weights = matsubara_rule(beta, max(_LEAST_FREQUENCIES, int(_REACH * model.scale * beta / (2 * np.pi))))
    z, ensemble, added = 1j * omega, own.ensemble, 0.0
    for copies, bath, small, g in zip(model.symmetry.copies, model.baths, step.cluster.baths, own.green, strict=True):
        added -= copies * weights @ np.linalg.slogdet(np.eye(bath.matrix_size) - (bath(z) - small(z)) @ g(z))[1]
    totals = np.array([ensemble.free_energy, ensemble.entropy]) - uncoupled(model, step.cluster.baths)
    return np.array([totals, [added, 0], [ensemble.noise, ensemble.lost_weight]])
