"""The array type, and the few matrix helpers that every layer uses."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

Array = NDArray[Any]

ROUNDING = 1e-12
"""A number this far below the largest of its kind is what sums and rotations leave of zero in double precision."""
TINY = 1e-300
"""Keeps a divisor from being zero. It lies far below any square of an energy, so the unit does not matter."""
_FEW_ROWS = 16
"""Matrices this small are multiplied or inverted sooner than their blocks are found."""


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


def positive_part(matrices: Array) -> Array:
    """Hermitian matrices with their negative eigenvalues set to zero."""
    values, axes = np.linalg.eigh(matrices)
    return (axes * np.maximum(values, 0)[..., None, :]) @ dagger(axes)


def blockwise(function: Callable[..., Array], *matrices: Array) -> Array:
    """A product or an inverse of matrices (..., n, n), taken on each set of indices that their elements link."""
    n = matrices[0].shape[-1]
    if n <= _FEW_ROWS:
        return function(*matrices)
    labels = connected_components(sum(m.reshape(-1, n, n).any(axis=0) for m in matrices), directed=False)[1]
    found = np.zeros(np.broadcast_shapes(*(m.shape for m in matrices)), np.result_type(*matrices))
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)[labels]
    for size in np.unique(sizes):
        sets = order[sizes[order] == size].reshape(-1, size)
        blocks = ..., sets[:, :, None], sets[:, None, :]
        found[blocks] = function(*(m[blocks] for m in matrices))
    return found


def block_product(*matrices: Array) -> Array:
    """That of square matrices (..., n, n), at the cost of their blocks."""
    return blockwise(lambda *own: reduce(np.matmul, own), *matrices)


def column_norms(columns: Array) -> Array:
    """Several times quicker than NumPy's own norm on a tall, thin matrix."""
    return np.sqrt(np.einsum("...ij,...ij->...j", columns.conj(), columns).real)
