"""Free fermions in equilibrium."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..arrays import Array

_BEYOND_SUM = 8
"""The nodes of the integral that continues a Matsubara sum. Its integrand is a low polynomial in 1/ω."""


def matsubara_rule(beta: float, count: int) -> tuple[Array, Array]:
    """Frequencies and weights for 2T Σ over the positive ones: that many of them, and nodes for all the others."""
    nodes, weights = np.polynomial.legendre.leggauss(_BEYOND_SUM)
    edge, inverse = 2 * np.pi * count / beta, (nodes + 1) / 2
    omega = np.append(np.arange(1, 2 * count, 2) * np.pi / beta, edge / inverse)
    return omega, np.append(np.full(count, 2 / beta), edge * weights / (2 * np.pi * inverse**2))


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
