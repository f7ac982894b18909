"""The array type, the warning class and the few matrix helpers that every layer uses."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[Any]


class AccuracyWarning(UserWarning):
    """A result was returned, but it may be less accurate than expected. The message quotes the figure."""


def dagger(matrix: Array) -> Array:
    """The adjoint over the last two axes."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian(matrix: Array) -> Array:
    """(M + M†) / 2."""
    return (matrix + dagger(matrix)) / 2


def imaginary(matrix: Array) -> Array:
    """(M − M†) / 2i: the Hermitian matrix that takes the place of Im M."""
    return (matrix - dagger(matrix)) / 2j


def largest(values: Array) -> float:
    """The largest modulus, 0 for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def real_if_exact(values: Array) -> Array:
    """The real part where the imaginary one is exactly zero."""
    return values if values.imag.any() else np.ascontiguousarray(values.real)


def polar(matrix: Array) -> Array:
    """The isometry nearest to ``matrix``."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def complement(columns: Array) -> Array:
    """An orthonormal basis of what orthonormal ``columns`` do not span."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]


def scaled_identity(z: Array, n: int) -> Array:
    """z·1 for each z, shape (len(z), n, n)."""
    return np.asarray(z)[:, None, None] * np.eye(n)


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
