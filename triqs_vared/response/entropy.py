"""The free energy and the entropy of impurity and bath, less those of the uncoupled bath, as well as they can be had.

The variational state will not do: it freezes the bath near the Fermi level, which costs little free energy and most of
the entropy. A cluster with the Green's function g and the left-over hybridization x gives, to first order in x,

    F = F_cluster − T Σ_n ln det(1 − x g),

which is exact without interaction. Its derivative is taken between two temperatures. A selected basis needs no x.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..manybody.selected.ensemble import Ensemble
from ..manybody.selected.search import Found
from ..methods.fitted.planning.step import ClusterStep
from ..methods.fitted.solving import Diagonalized, step_solver
from ..methods.selected.step import Size
from ..methods.task import Task
from ..model.arrays import TINY, Array
from ..model.functions.fermi import fermi_entropy, fermi_free_energy, matsubara_rule
from ..model.functions.poles import Poles
from ..model.model import Model
from ..runtime.parallel import Scheduler
from .growth import Probed, ResponseStep
from .selected import Measured

_STEP = 0.05
"""The two temperatures differ from T by this share, which changes the entropy by some 1e-3."""
_LEAST_FREQUENCIES, _REACH = 200, 10.0
"""The sum has that many at least, and reaches this many times the model's scale. An integral does the rest."""
_BEYOND_HIGHEST, _OF_LOST = 1.0, 0.5
"""The lost states are taken to lie this many T above the highest ones. This share of what they add is in doubt."""


def entropy_step(task: Task, cluster: ClusterStep, need: float, required: bool) -> ResponseStep[Array]:
    """With the first argument, a `growth.Prepare` for the free energy and the entropy."""

    def evaluate(scheduler: Scheduler) -> Probed[Array]:
        temperatures = np.array([1 - _STEP, 1 + _STEP]) / task.model.beta
        own, left_over, noise = np.array([_at(task, cluster, 1 / T, scheduler) for T in temperatures]).transpose(
            1, 0, 2
        )
        slope = np.diff(left_over[:, 0]) / np.diff(temperatures)
        return _probed(own.mean(axis=0) + np.append(left_over[:, 0].mean(), -slope), noise.max())

    cost = cluster.cost
    return ResponseStep(cluster, need, replace(cost, seconds=2 * cost.seconds, charged=2 * cost.charged), evaluate)


def selected_entropy(found: Found, lost: float, size: Size, scheduler: Scheduler) -> Measured[Array]:
    """A `selected.Measure`."""
    fine, model = found.fine, found.fine.shell.model
    energies, warmer = [states.free_energies(0) for states in fine.sectors], fine.weights_with(lost) or fine.weights
    rise = model.beta * (np.concatenate(warmer) @ np.concatenate(energies) - fine.mean(energies))
    added = np.array([1 / model.beta, -1]) * np.log(1 - lost + TINY) + [0, rise + _BEYOND_HIGHEST * lost]

    def of(ensemble: Ensemble) -> Array:
        return np.array([ensemble.total_free_energy, ensemble.entropy]) + added - _uncoupled(model, model.baths)

    return Measured(_probed(of(fine), 0.0), [_probed(of(found.coarse), 0.0).probes], _OF_LOST * added[1:])


def _probed(values: Array, noise: float) -> Probed[Array]:
    """The entropy is judged against k_B."""
    return Probed(values, [values[1:]], np.ones(1), np.array([noise]))


def _at(task: Task, step: ClusterStep, beta: float, scheduler: Scheduler) -> Array:
    """The cluster's free energy and entropy, what the left-over bath adds to the first, and the trace's errors."""
    model = replace(task.model, beta=beta, mesh_beta=beta)
    own = Diagonalized.of(step_solver(replace(task, model=model, engine="native"), step, scheduler), step.cluster)
    omega, weights = matsubara_rule(beta, max(_LEAST_FREQUENCIES, int(_REACH * model.scale * beta / (2 * np.pi))))
    z, ensemble, added = 1j * omega, own.ensemble, 0.0
    for copies, bath, small, g in zip(model.symmetry.copies, model.baths, step.cluster.baths, own.green, strict=True):
        added -= copies * weights @ np.linalg.slogdet(np.eye(bath.matrix_size) - (bath(z) - small(z)) @ g(z))[1]
    totals = np.array([ensemble.free_energy, ensemble.entropy]) - _uncoupled(model, step.cluster.baths)
    return np.array([totals, [added, 0], [ensemble.noise, ensemble.lost_weight]])


def _uncoupled(model: Model, baths: Sequence[Poles]) -> Array:
    each = [(fermi_free_energy(bath.energies, model.beta), fermi_entropy(bath.energies, model.beta)) for bath in baths]
    return np.dot(model.symmetry.copies, each)
