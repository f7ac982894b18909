"""The bath orbitals that matter most at given frequencies."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array, dagger, largest, polar
from ..model.functions.poles import Poles

UNIMPORTANT = 1e-7
"""Dropping an orbital this far below the most important one changes Δ by about the square, which is rounding."""
_BEYOND_BATH = 30
"""The frequencies reach this multiple of the bath's largest energy, where only its first moments are left."""
_LEAST_INDEX = 60.0
"""They reach at least this Matsubara index, so that a fit at high temperature still has some twenty nodes."""
_GROWTH = 1.15
"""The ratio of neighbouring indices: five nodes to an octave, over which Δ(iω) is smooth."""


def log_frequencies(baths: tuple[Poles, ...], beta: float, reach: float = 0.0) -> tuple[Array, Array]:
    """Matsubara frequencies, thinned out towards far beyond the bath, and the number of them that each stands for."""
    top = _BEYOND_BATH * max(reach, *(max(largest(b.energies), float(np.linalg.norm(b.couplings))) for b in baths))
    last = max(_LEAST_INDEX, top * beta / (2 * np.pi))
    index = np.unique(np.floor(_GROWTH ** np.arange(np.log(last + 1) / np.log(_GROWTH) + 1)).astype(int) - 1)
    return (2 * index + 1) * np.pi / beta, np.gradient(index.astype(float))


def responses(bath: Poles, omega: Array, weights: Array) -> Array:
    """The bath's response (±iω − ε)⁻¹ V† to the impurity, as columns of real and imaginary parts."""
    resolvent = np.sqrt(weights) / (1j * omega - bath.energies[:, None])
    parts = np.hstack([resolvent.real, resolvent.imag])
    return (parts[:, :, None] * dagger(bath.couplings)[:, None, :]).reshape(bath.n_levels, -1)


def principal_orbitals(bath: Poles, omega: Array, weights: Array) -> tuple[Array, Array]:
    """Orthonormal bath orbitals by falling importance, and that importance.

    Projecting the bath on the first few is causal by construction, keeps every symmetry, and leaves an error in Δ of
    second order in what was dropped.
    """
    if not bath.n_levels:
        return np.zeros((0, 0), bath.couplings.dtype), np.zeros(0)
    orbitals, importance, _ = np.linalg.svd(responses(bath, omega, weights), full_matrices=False)
    return orbitals, importance


def transfer(old: Poles, new: Poles, beta: float) -> Array:
    """The matrix that takes orbitals of the bath ``old`` to those that play the same part in the bath ``new``."""
    if not (old.n_levels and new.n_levels):
        return np.zeros((new.n_levels, old.n_levels))
    omega, counts = log_frequencies((old, new), beta)
    return polar(responses(new, omega, counts) @ dagger(responses(old, omega, counts)))
