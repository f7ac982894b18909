"""The thermal states that operators act on: all that are heavy, and an even sample of the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....model.arrays import Array
from ....model.orbitals import Orbitals
from ..basis.bits import packed, unpacked
from ..basis.ensemble import Ensemble
from ..basis.hamiltonian import SelectedHamiltonian
from ..basis.shell import Atom, Shell
from ..sampling import SampledState, StateSample, Stratified, candidate_weights, least_weight


@dataclass(frozen=True)
class State:
    """An eigenstate, whose ``vector`` is a column on the ``determinants``."""

    shell: Shell
    orbitals: Sequence[Orbitals]
    determinants: Array
    vector: Array
    energy: float

    @classmethod
    def of(cls, ensemble: Ensemble, sector: int, state: int) -> State:
        own = ensemble.sectors[sector]
        return cls(ensemble.shell, own.orbitals, own.determinants, own.vectors[:, state, None], own.energies[state])

    def under(self, atom: Atom) -> tuple[SelectedHamiltonian, Array, Array, float]:
        """H with this atom, the determinants and the vector in its form, and the energy from its origin."""
        h, determinants = SelectedHamiltonian(self.shell, self.orbitals, None, atom), self.determinants
        if atom.core_bits:
            determinants = packed(
                np.pad(unpacked(determinants, self.shell.numbering.n_modes), ((0, 0), (atom.core_bits, 0)))
            )
        return h, determinants, self.vector.astype(h.dtype), self.energy - h.origin

    def image(self, copies: Array) -> State:
        """Each copy gets the electrons of one of these."""
        modes, sources = self.shell.modes, np.empty(self.shell.numbering.n_modes, int)
        sources[np.concatenate(modes)] = np.concatenate([modes[k] for k in copies])
        occupied = unpacked(self.determinants, len(sources))[:, sources]
        crossings = np.tril(sources[:, None] < sources).astype(np.float32)
        signs = 1 - 2 * (np.einsum("rm,rm->r", occupied @ crossings, occupied) % 2)
        orbitals = [self.orbitals[k] for k in copies]
        return State(self.shell, orbitals, packed(occupied), signs[:, None] * self.vector, self.energy)


class Sample(NamedTuple):
    """``items`` with their ``weights``. It ``is_whole`` if it leaves no state out."""

    items: list[SampledState]
    weights: Array
    is_whole: bool


def by_channel(ensemble: Ensemble, most: int, tolerance: float) -> Sample:
    """States with a copy of each channel. The weights of each channel add up to one."""
    sample = StateSample.of(ensemble, most, tolerance)
    return Sample(sample.sampled, sample.weights(ensemble.weights), not sample.groups)


def by_image(ensemble: Ensemble, most: int, tolerance: float) -> Sample:
    """States with the number of an image, for operators that need not have the symmetry of H.

    The sample has the ensemble's occupations. States with less weight in all than the ``tolerance`` are passed over.
    """
    shell, every, shares, features = ensemble.shell, [], [], []
    least = least_weight(ensemble, tolerance)
    for sector, (states, weights) in enumerate(zip(ensemble.sectors, ensemble.weights, strict=True)):
        orbit = _orbit(ensemble, sector)
        for state in np.flatnonzero(weights >= least).tolist():
            for number, copies in enumerate(orbit):
                own = states.occupations[np.concatenate([shell.numbering.copies[k] for k in copies]), state]
                every.append(SampledState(sector, state, number))
                shares.append(1 / len(orbit))
                features.append([own.sum(), *own])
    weights = candidate_weights(every, np.array(shares), ensemble.weights)
    sample = Stratified.of(every, np.array(shares), weights, np.array(features), most)
    return Sample(sample.sampled, sample.weights(ensemble.weights, None), not sample.groups)


def imaged(ensemble: Ensemble, item: SampledState) -> State:
    """An item of `by_image`."""
    return State.of(ensemble, item.sector, item.state).image(_orbit(ensemble, item.sector)[item.copy])


def _orbit(ensemble: Ensemble, sector: int) -> Array:
    shell = ensemble.shell
    return shell.orbit(shell.fillings_of(ensemble.sectors[sector].determinants[:1])[0])
