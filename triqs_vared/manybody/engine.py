"""Exact spectra of whole sectors."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..model.arrays import Array
from .basis import Hamiltonian

ALWAYS_DENSE = 110
"""Up to this dimension a Krylov run would take about as many steps as the sector has states."""
LARGEST_DENSE = 1300
"""The largest sector that is diagonalized whole to spare Krylov runs: the time grows as the cube."""


class Engine(Protocol):
    """Diagonalizes whole sectors of one Hamiltonian. Those it does not have are left to Krylov methods."""

    def spectrum(self, sector: int) -> tuple[Array, Array]:
        """All energies, rising, and the eigenvectors as columns."""

    def has(self, sector: int) -> bool:
        """Whether `spectrum` is cheap for this sector."""


class NativeEngine:
    """LAPACK on `Hamiltonian.dense`, for any basis. It has and keeps the sectors up to the dimension ``largest``."""

    def __init__(self, hamiltonian: Hamiltonian, largest: int = ALWAYS_DENSE) -> None:
        self._hamiltonian, self._largest = hamiltonian, largest
        self._known: dict[int, tuple[Array, Array]] = {}

    def spectrum(self, sector: int) -> tuple[Array, Array]:
        if sector in self._known:
            return self._known[sector]
        energies, vectors = np.linalg.eigh(self._hamiltonian.dense(sector))
        if self.has(sector):
            self._known[sector] = energies, vectors
        return energies, vectors

    def has(self, sector: int) -> bool:
        return bool(self._hamiltonian.basis.dimensions[sector] <= self._largest)
