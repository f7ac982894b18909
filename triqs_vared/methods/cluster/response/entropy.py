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
from ....model.functions.fermi import log_rule
from ....runtime.parallel import Scheduler
from ...response import Probed, probed_entropy
from ...task import Task
from ..planning.step import ClusterStep
from ..solving import Diagonalized, step_solver
from .growth import ResponseStep

_STEP = 0.05
"""The two temperatures differ from T by this share, which changes the entropy by some 1e-3."""


def entropy_step(task: Task, cluster: ClusterStep, bath_error: float, required: bool) -> ResponseStep[Array]:
    """With the first argument, a `growth.Prepare` for the free energy and the entropy."""

    def evaluate(scheduler: Scheduler) -> Probed[Array]:
        temperatures = np.array([1 - _STEP, 1 + _STEP]) / task.model.beta
        own, left_over, noise = np.array(
            [free_energy_terms(task, cluster, 1 / T, scheduler) for T in temperatures]
        ).transpose(1, 0, 2)
        slope = np.diff(left_over[:, 0]) / np.diff(temperatures)
        of_step = _STEP * np.ptp(own[:, 1]) / 2  # the mean of S is off by its curvature, which is about its slope
        values = own.mean(axis=0) + np.append(left_over[:, 0].mean(), -slope)
        values[0] += np.diff(temperatures).item() * np.diff(own[:, 1]).item() / 8  # that of F, as F″ = −S′
        return probed_entropy(values, float(np.hypot(noise.max(), of_step)))

    cost = cluster.cost
    return ResponseStep(
        cluster, bath_error, replace(cost, seconds=2 * cost.seconds, charged=2 * cost.charged), evaluate
    )


def free_energy_terms(task: Task, step: ClusterStep, beta: float, scheduler: Scheduler) -> Array:
    """The cluster's free energy and entropy, what the left-over bath adds to the first, and the trace's errors."""
    model = replace(task.model, beta=beta, mesh_beta=beta if np.isfinite(beta) else task.model.mesh_beta)
    own = Diagonalized.of(step_solver(replace(task, model=model, engine="native"), step, scheduler), step.cluster)
    omega, weights = log_rule(beta, model.scale)
    z, ensemble, added = 1j * omega, own.ensemble, 0.0
    for copies, bath, small, g in zip(model.symmetry.copies, model.baths, step.cluster.baths, own.green, strict=True):
        added -= copies * weights @ np.linalg.slogdet(np.eye(bath.matrix_size) - (bath(z) - small(z)) @ g(z))[1]
    totals = np.array([ensemble.free_energy, ensemble.entropy]) - model.uncoupled(step.cluster.baths)[:2]
    return np.array([totals, [added, 0], [ensemble.noise, ensemble.lost_weight]])
