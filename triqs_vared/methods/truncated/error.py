"""The error of a truncated basis, from the change of G with the last excitation and from mesh to mesh.

benchmarks/truncated.py sets the estimate beside exact answers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.arrays import TINY, Array, largest
from ...model.functions.dyson import dyson
from ...model.functions.poles import Poles
from ...model.model import Model
from ...results.self_energy import ErrorBudget

_CONVERGENCE = (0.01, 0.6)
"""The range of the share of the error that one more excitation leaves. Within it, the free energy tells that share."""
_FIRST_CONVERGENCE = 0.4
"""The share that is assumed after a single excitation, when there is no second step to compare with."""
_POWER_OF_STEP = 0.4
"""Nor is the share above this power of the last relative change of G: a series with small terms converges fast."""
_UNCONVERGED = 1e-8
"""The relative error that eigenstates and Lanczos runs leave at least."""
_REACH, _NODES_PER_E_FOLD = 30, 3
"""G is compared out to this many times the model's scale, on logarithmic nodes."""
_RESOLUTION = 0.1
"""Spectra are compared at a distance from the real axis of this share of the frequency, which is what they resolve."""


@dataclass(frozen=True)
class Sample:
    """Σ of each channel on one mesh, and with one excitation ``fewer``. ``free_energies`` are for 0, 1, … of them.

    ``rival`` is the most by which an occupation differs in a sector that may yet prove to hold the ground state.
    """

    sigmas: list[Poles]
    fewer: list[Poles]
    free_energies: list[float]
    lost_weight: float
    rival: float


def mean_self_energy(samples: Sequence[Sample]) -> list[Poles]:
    """Σ of each channel, averaged over the meshes."""
    by_channel = zip(*(sample.sigmas for sample in samples), strict=True)
    return [Poles.sum(parts).times(1 / len(samples)) for parts in by_channel]


def truncation_errors(model: Model, samples: Sequence[Sample], lowest: float) -> ErrorBudget:
    """On the imaginary axis, from the first Matsubara frequency or from ``lowest``, whichever is less."""
    first = min(np.pi / model.mesh_beta, lowest if np.isinf(model.beta) else np.inf)
    z = 1j * first * np.exp(np.arange(0, np.log(max(_REACH * model.scale / first, 2)), 1 / _NODES_PER_E_FOLD))
    green, error = _measured(model, samples, z, largest)
    static = _greens(model, [[Poles.bare(sigma.constant) for sigma in sample.sigmas] for sample in samples], z)
    correlated = min(largest(green - static), largest(green))
    thermal = (max(sample.lost_weight for sample in samples) + _UNCONVERGED) * correlated
    return ErrorBudget(largest(green), error, thermal, per_residual=correlated)


def spectrum_error(model: Model, samples: Sequence[Sample], lowest: float) -> float:
    """∫ |δA(ω)| dω of the worst orbital."""
    first = min(np.pi / model.mesh_beta, lowest)
    top = np.arcsinh(max(_REACH * model.scale / first, 2))
    x = first * np.sinh(np.linspace(-top, top, 2 * int(top / _RESOLUTION) + 1))

    def area(change: Array) -> float:
        return largest(np.gradient(x) @ np.abs(np.einsum("wii->wi", change).imag)) / np.pi

    return _measured(model, samples, x + 1j * (_RESOLUTION * np.abs(x) + first), area)[1]


def _measured(model: Model, samples: Sequence[Sample], z: Array, size: Callable[[Array], float]) -> tuple[Array, float]:
    """G, and the ``size`` of its error. That of the meshes is the difference between their two interleaved halves."""
    sigmas = [sample.sigmas for sample in samples]
    green = _greens(model, sigmas, z)
    step = size(green - _greens(model, [sample.fewer for sample in samples], z))
    by_energy = np.mean([_convergence(sample.free_energies) for sample in samples])
    ratio = np.clip(min(by_energy, (step / size(green)) ** _POWER_OF_STEP), *_CONVERGENCE)
    meshes = size(_greens(model, sigmas[::2], z) - _greens(model, sigmas[1::2], z)) if len(samples) > 1 else 0.0
    rival = np.mean([sample.rival for sample in samples]) * size(green)
    return green, float(np.linalg.norm([step * ratio / (1 - ratio), meshes, rival]))


def _convergence(free_energies: Sequence[float]) -> float:
    gains = -np.diff(free_energies)
    return float(gains[-1] / max(gains[-2], TINY)) if len(gains) > 1 else _FIRST_CONVERGENCE


def _greens(model: Model, sigmas: Sequence[Sequence[Poles]], z: Array) -> Array:
    """G in the adapted basis, of the mean of several self-energies."""

    def mean(z: Array) -> list[Array]:
        return [np.mean([sigma(z) for sigma in parts], axis=0) for parts in zip(*sigmas, strict=True)]

    pairs = zip(model.baths, model.mirror_average(mean, z, about_field=True), strict=True)
    return model.symmetry.join([dyson(z, b(z), sigma) for b, sigma in pairs])
