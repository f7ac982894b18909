"""A four-index tensor by its non-zero elements. Those of independent parts are few, whereas all would be n⁴."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array, identity, kron

from .arrays import Array, largest, real_if_exact

STRAY = 1e-11
"""What rotations leave of an element that should vanish, over the largest one."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """An interaction or a cumulant T[i, j, k, l], as a sparse ``matrix`` with the rows (i, j) and the columns (k, l).

    It is real unless an element is not.
    """

    matrix: csr_array

    @classmethod
    def of(cls, tensor: Array | Pairs) -> Pairs:
        return tensor if isinstance(tensor, Pairs) else _pruned(tensor.reshape((len(tensor) ** 2,) * 2))

    @classmethod
    def from_elements(cls, size: int, indices: Any = (), values: Any = ()) -> Pairs:
        """``indices`` has a row (i, j, k, l) for each value."""
        i, j, k, l = np.array(indices, np.int64).reshape(-1, 4).T
        return _pruned(csr_array((np.array(values), (i * size + j, k * size + l)), shape=(size**2,) * 2))

    @classmethod
    def wick(cls, density: Array) -> Pairs:
        """Γ of the Gaussian state with this γ."""
        direct = _pruned(kron(csr_array(density), csr_array(density), "csr"))
        return direct - cls.from_elements(len(density), direct.indices[:, [0, 1, 3, 2]], direct.values)

    @property
    def size(self) -> int:
        return isqrt(self.matrix.shape[0])

    @property
    def indices(self) -> Array:
        found = self.matrix.tocoo()
        return np.column_stack([*np.divmod(found.row, self.size), *np.divmod(found.col, self.size)]).astype(np.int64)

    @property
    def values(self) -> Array:
        return np.asarray(self.matrix.data)

    @cached_property
    def dense(self) -> Array:
        """Only for the few orbitals of a Fock space."""
        return np.asarray(self.matrix.toarray()).reshape((self.size,) * 4)

    def __bool__(self) -> bool:
        return bool(self.matrix.nnz)

    def __add__(self, other: Pairs) -> Pairs:
        return _pruned(self.matrix + other.matrix)

    def __sub__(self, other: Pairs) -> Pairs:
        return _pruned(self.matrix - other.matrix)

    def __mul__(self, factor: float) -> Pairs:
        return _pruned(self.matrix * factor)

    def largest(self) -> float:
        return largest(self.values)

    def adjoint(self) -> Pairs:
        return _pruned(self.matrix.conj().T)

    def transformed(self, matrix: Array) -> Pairs:
        """(M ⊗ M) T (M ⊗ M)†, an index at a time."""
        if not self:
            return Pairs.from_elements(len(matrix))
        sparse, found = csr_array(matrix), self.matrix
        first, second = kron(sparse, identity(self.size), "csr"), kron(identity(len(matrix)), sparse, "csr")
        for _ in range(2):
            found = (second @ (first @ found)).conj().T
        return _pruned(found)

    def on(self, modes: Array) -> Pairs:
        """The elements on these modes."""
        return self.transformed(np.eye(self.size)[modes])

    def tidy(self) -> Pairs:
        return _pruned(csr_array((tidy(self.values), self.matrix.indices, self.matrix.indptr), self.matrix.shape))

    def action(self) -> Array:
        """T[i, jkl] as a matrix, without its columns of zeros. Its range is the orbitals on which T acts."""
        indices = self.indices
        others, column = np.unique(indices[:, 1:] @ self.size ** np.arange(2, -1, -1), return_inverse=True)
        found = np.zeros((self.size, len(others)), self.values.dtype)
        found[indices[:, 0], column] = self.values
        return found

    def mean_field(self, density: Array) -> Array:
        """The Hartree-Fock potential of a density matrix."""
        return np.asarray(self._crossed @ density.ravel()).reshape(density.shape)

    def energy(self, other: Pairs) -> complex:
        """¼ Σ T[i, j, k, l] other[k, l, i, j]."""
        return complex(self.matrix.multiply(other.matrix.T).sum()) / 4

    @cached_property
    def _crossed(self) -> csr_array:
        return Pairs.from_elements(self.size, self.indices[:, [0, 2, 3, 1]], self.values).matrix


def tidy(tensor: Array) -> Array:
    """Without the rounding errors of a rotation, which would hide conserved quantities."""
    floor = STRAY * largest(tensor)
    real, imaginary = (np.where(np.abs(part) > floor, part, 0) for part in (tensor.real, tensor.imag))
    return real_if_exact(real + 1j * imaginary)


def _pruned(matrix: Any) -> Pairs:
    own = csr_array(matrix, copy=True)
    own.sum_duplicates()
    own.eliminate_zeros()
    own.data = real_if_exact(own.data)
    return Pairs(own)
