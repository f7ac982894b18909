"""A cluster's thermal state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..model.arrays import Array
from .basis import Hamiltonian
from .engine import Engine

H_co = TypeVar("H_co", bound=Hamiltonian, covariant=True)
"""The kind of Hamiltonian: ``Ensemble[Hamiltonian]`` is a thermal state in any basis."""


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
class Ensemble(Generic[H_co]):
    """``lost_weight`` is the estimated probability of the states left out; ``noise`` is the sampled part's error."""

    hamiltonian: H_co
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
