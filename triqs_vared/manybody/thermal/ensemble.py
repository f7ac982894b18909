"""A cluster's thermal state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from ...model.arrays import Array
from ..basis import Hamiltonian
from ..engine import Engine
from ..impurity import ImpurityState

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


class Reduction(Protocol):
    """Lets one state stand for all that symmetry makes of it, and carry their weight.

    Such a ρ is right for operators that have the symmetry themselves: the energy, or G averaged over `copies`.
    """

    sectors: list[int]
    """Those that hold such states."""

    def stands_for(self, sector: int) -> int:
        """About how many sectors hold the states that this one's stand for."""

    def weighted(self, sector: int, vectors: Array) -> Array:
        """The columns times the root of the number of states that each stands for: an operator that commutes with H."""

    def copies(self, sector: int, channel: int, *, distinct: bool) -> list[tuple[int, float]]:
        """Copies, and their shares in the channel's mean. ``distinct`` leaves one of those that the sector can swap."""

    def averaged(self, state: ImpurityState) -> ImpurityState:
        """The impurity's part of the whole ρ, from that of the reduced one."""


@dataclass(frozen=True)
class Hints:
    """What the solution of a similar Hamiltonian on the same space tells: the sectors to look at, and their states."""

    vectors: dict[int, Array | None]


@dataclass(frozen=True)
class Ensemble(Generic[H_co]):
    """``lost_weight`` is the estimated probability of the states left out; ``noise`` is the sampled part's error.

    With a ``reduction``, the states stand for others too.
    """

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
    reduction: Reduction | None = None

    @property
    def is_sampled(self) -> bool:
        return any(state.energies is None for state in self.states)

    def copies(self, sector: int, channel: int, *, distinct: bool = True) -> list[tuple[int, float]]:
        """The copies on which a channel's G is measured in a sector, with their shares."""
        if self.reduction is None:
            return [(int(np.searchsorted(self.hamiltonian.basis.numbering.channel_of, channel)), 1.0)]
        return self.reduction.copies(sector, channel, distinct=distinct)

    @cached_property
    def impurity(self) -> ImpurityState:
        """The thermal state with the bath traced out."""
        traced = ImpurityState(self.hamiltonian.basis, {})
        for state in self.states:
            traced.add(state.sector, state.amplitudes, state.amplitudes)
        return self.whole(traced)

    def whole(self, state: ImpurityState) -> ImpurityState:
        """A trace over the bath of these states, completed by those that they stand for."""
        return state if self.reduction is None else self.reduction.averaged(state)
