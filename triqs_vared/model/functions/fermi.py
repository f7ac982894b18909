"""Free fermions in equilibrium."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..arrays import Array

_LOG_RANGE, _LOG_STEP = (-20.0, 6.0), 0.4
"""The ends and the step of the integral over ln(ω / scale). The trapezoidal rule converges exponentially."""
_SUMMED = 48
"""That many Matsubara frequencies precede the integral, which is then right to 1e-4 of its own small share."""

_BEYOND_SUM = 8
"""The nodes of the integral that continues a Matsubara sum. Its integrand is a low polynomial in 1/ω."""


def matsubara_rule(beta: float, count: int) -> tuple[Array, Array]:
    """Frequencies and weights for 2T Σ over the positive ones: that many of them, and nodes for all the others."""
    nodes, weights = np.polynomial.legendre.leggauss(_BEYOND_SUM)
    edge, inverse = 2 * np.pi * count / beta, (nodes + 1) / 2
    omega = np.append(np.arange(1, 2 * count, 2) * np.pi / beta, edge / inverse)
    return omega, np.append(np.full(count, 2 / beta), edge * weights / (2 * np.pi * inverse**2))


def log_rule(beta: float, scale: float) -> tuple[Array, Array]:
    """The same for any β, even an infinite one, with nodes that are even in ln ω beyond the first frequencies."""
    first, edge = np.pi / beta * np.arange(1, 2 * _SUMMED * np.isfinite(beta), 2), 2 * np.pi * _SUMMED / beta
    beyond = (scale + edge) * np.exp(np.arange(*_LOG_RANGE, _LOG_STEP))
    return np.append(first, edge + beyond), np.append(np.full(len(first), 2 / beta), beyond * _LOG_STEP / np.pi)


def free_levels(energies: Array, beta: float) -> Array:
    """The free energy, the entropy and the number of free fermions on these levels."""
    return np.array([fermi_free_energy(energies, beta), fermi_entropy(energies, beta), fermi(energies, beta).sum()])


def fermi(energies: Array, beta: float) -> Array:
    """The Fermi function; at β = ∞ a step with the value 1/2 at zero."""
    return (1 - np.sign(energies)) / 2 if np.isinf(beta) else expit(-beta * energies)


def fermi_entropy(energies: Array, beta: float) -> float:
    """The entropy of free fermions on these levels."""
    if np.isinf(beta):
        return float(np.log(2) * np.count_nonzero(energies == 0))
    x = beta * np.abs(energies)
    return float(np.sum(np.log1p(np.exp(-x)) + x * expit(-x)))


def fermi_free_energy(energies: Array, beta: float) -> float:
    """−T ln Z of free fermions on these levels."""
    return float(energies @ fermi(energies, beta)) - fermi_entropy(energies, beta) / beta
