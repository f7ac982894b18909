"""Free fermions in equilibrium."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..arrays import Array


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
