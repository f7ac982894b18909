"""A cluster's thermal state, and the interface through which an engine supplies exact spectra."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..model.arrays import Array
from .hamiltonian import Hamiltonian

_ALWAYS_DENSE = 110


class Engine(Protocol):
    """Diagonalizes whole sectors of one Hamiltonian. Those it does not have are left to Krylov methods."""

    def __init__(self, hamiltonian: Hamiltonian) -> None: ...

    def spectrum(self, sector: int) -> tuple[Array, Array]:
        """All energies, rising, and the eigenvectors as columns."""
        ...

    def has(self, sector: int) -> bool:
        """Whether `spectrum` is cheap for this sector."""
        ...


class NativeEngine:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        self._known: dict[int, tuple[Array, Array]] = {}

    def spectrum(self, sector: int) -> tuple[Array, Array]:
        if sector in self._known:
            return self._known[sector]
        energies, vectors = np.linalg.eigh(self._hamiltonian.dense(sector))
        if self.has(sector):
            self._known[sector] = energies, vectors
        return energies, vectors

    def has(self, sector: int) -> bool:
        return bool(self._hamiltonian.space.dimensions[sector] <= _ALWAYS_DENSE)


@dataclass(frozen=True)
class SectorState:
    """The part ρ = amplitudes·amplitudes† of the density matrix in one sector.

    Either the columns are eigenvectors with ``energies``, times the root of their probability. Or they are
    exp(−β(H − Φ)/2)·seeds, where Σ |seed⟩⟨seed| is on average the identity, and ``energies`` is None.
    """

    sector: int
    amplitudes: Array
    energies: Array | None
    seeds: Array | None = None

    @property
    def probabilities(self) -> Array:
        return np.einsum("ij,ij->j", self.amplitudes.conj(), self.amplitudes).real


@dataclass(frozen=True)
class Hints:
    """What the solution of a similar Hamiltonian on the same space tells: the sectors to look at, and their states."""

    vectors: dict[int, Array | None]


@dataclass(frozen=True)
class Ensemble:
    """``lost_weight`` is the estimated probability of the states left out; ``noise`` is the sampled part's error."""

    hamiltonian: Hamiltonian
    engine: Engine
    beta: float
    states: list[SectorState]
    free_energy: float
    energy: float
    entropy: float
    ground_energy: float
    lost_weight: float
    noise: float
    hints: Hints

    @property
    def is_sampled(self) -> bool:
        return any(state.energies is None for state in self.states)
