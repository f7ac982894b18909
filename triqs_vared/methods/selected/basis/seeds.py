"""The first determinants of a sector, and the fillings that free quasiparticles expect of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.arrays import Array, dagger, hermitian, imaginary
from ....model.functions.fermi import fermi
from ....model.functions.poles import Poles
from ....model.orbitals import Orbitals
from .bits import distinct, packed
from .hamiltonian import SelectedHamiltonian
from .shell import Shell
from .states import FLOOR

_SATELLITE = 2.0
"""The poles of Σ lie about this many times the model's scale from the Fermi level."""
_THERMAL_SHARE, _WARMER = 0.1, 1.5
"""This share of the distribution at this many times T gives the levels at the Fermi energy orbitals of their own."""
_LISTED_STATES = 50_000
"""The most free states that are listed to estimate a lost weight. No ensemble stands for as many."""
_LISTED_FILLINGS = 2000
"""The number of lowest fillings that are listed: far more than a basis can follow in one sector."""


class Quasiparticles:
    """Free particles with the Σ(i·``omega``) of each channel. They seed the search, and change no weight.

    One filled and one empty level for each orbital stand in for that Σ, so that all is a free system.
    """

    def __init__(self, shell: Shell, sigmas: Sequence[Array], omega: float) -> None:
        self.shell, model = shell, shell.model
        self._systems = [
            _free_system(*pair, omega, _SATELLITE * model.scale) for pair in zip(model.baths, sigmas, strict=True)
        ]
        by_copy = [self._systems[c][0][(d := model.baths[c].matrix_size) : -d] for c in shell.numbering.channel_of]
        self._levels = by_copy
        self._costs = np.full((len(by_copy), max(map(len, by_copy)) + 2), np.inf)
        fillings, costs = np.zeros((1, 0), int), np.zeros(1)
        for copy, own in enumerate(by_copy):
            self._costs[copy, : len(own) + 1] = steps = np.append(0, np.cumsum(own)) - own[own < 0].sum()
            total = np.add.outer(costs, steps).ravel()
            kept = np.argsort(total, kind="stable")[:_LISTED_FILLINGS]
            fillings, costs = np.column_stack([fillings[kept // len(steps)], kept % len(steps)]), total[kept]
        self.fillings, self._keys = fillings, shell.keys(fillings)

    def orbitals(self, fillings: Array, *, warm: bool) -> list[Orbitals]:
        """The natural ones of each copy, in an even mixture of these fillings, and if ``warm`` of their excitations."""
        found = []
        for c, counts in zip(self.shell.numbering.channel_of, fillings.T, strict=True):
            bath, (levels, vectors) = self.shell.model.baths[c], self._systems[c]
            occupations = (np.arange(len(levels)) < counts[:, None] + bath.matrix_size).mean(axis=0)
            occupations += warm * _THERMAL_SHARE * (fermi(levels, self.shell.model.beta / _WARMER) - occupations)
            found.append(Orbitals.natural(bath, vectors * occupations @ dagger(vectors)))
        return found

    def energy(self, fillings: Array) -> Array:
        """Above the lowest. It is infinite for a copy with one electron too few or too many."""
        return self._costs[np.arange(len(self._costs)), fillings].sum(axis=-1)

    def lost_weight(self, count: float, temperature: float) -> float:
        """The share of all but that many of the lowest states."""
        energies, levels = np.zeros(1), np.abs(np.concatenate(self._levels)) / temperature
        for level in np.sort(levels):
            energies = np.sort(np.append(energies, energies + level), kind="stable")[
                : min(round(count), _LISTED_STATES)
            ]
        return float(max(1 - np.exp(-energies - np.logaddexp(0, -levels).sum()).sum(), 0))

    def like(self, filling: Array, count: int, window: float) -> Array:
        """This filling, and up to that many of the lowest in its sector, within a ``window`` of their energies."""
        others = self.fillings[self._keys == self.shell.keys(filling[None])][:count]
        energies = self.energy(others)
        return np.unique(np.vstack([filling, others[energies <= energies.min(initial=np.inf) + window]]), axis=0)


def atomic_fillings(shell: Shell, count: int) -> Array:
    """The free baths with the lowest string of the atom, for that many of its best charges."""
    charges, order = shell.string_fillings.sum(axis=1), np.argsort(shell.atom.energies, kind="stable")
    strings = order[np.sort(np.unique(charges[order], return_index=True)[1])[:count]]
    in_baths = np.array([np.count_nonzero(bath.energies < -FLOOR * shell.model.scale) for bath in shell.model.baths])
    return shell.string_fillings[strings] + in_baths[shell.numbering.channel_of]


def _free_system(bath: Poles, sigma: Array, omega: float, satellite: float) -> tuple[Array, Array]:
    """Its levels, and their parts on the bath."""
    slopes, axes = np.linalg.eigh(-imaginary(sigma) / omega)
    couplings = np.tile(axes * np.sqrt(slopes.clip(0) / 2 * (satellite**2 + omega**2)), 2)
    whole = Poles.sum([bath, Poles(hermitian(sigma), np.repeat([-satellite, satellite], len(sigma)), couplings)])
    levels, vectors = np.linalg.eigh(
        whole.hamiltonian() if np.iscomplexobj(bath.couplings) else whole.hamiltonian().real
    )
    return levels, vectors[len(sigma) : len(sigma) + bath.n_levels]


def aufbau(h: SelectedHamiltonian, strings: Array, counts: Array) -> Array:
    """The impurity's ``strings``, with ``counts[:, copy]`` electrons in the fullest orbitals of each copy's bath."""
    numbering = h.shell.numbering
    copy_of = numbering.copy_of[numbering.n :]
    in_bath = np.arange(len(copy_of)) - numbering.first_bath_mode[copy_of] < counts[:, copy_of]
    return packed(np.hstack([(strings[:, None] >> np.arange(numbering.n)) & 1 == 1, in_bath]))


def first_determinants(h: SelectedHamiltonian, fillings: Array, count: int) -> Array:
    """For each filling, that many of the lowest determinants of `aufbau`."""
    shell, found = h.shell, []
    first, levels = shell.numbering.first_bath_mode, np.append(0, np.cumsum(h.levels[shell.numbering.n :]))
    for filling in fillings:
        counts = filling - shell.string_fillings
        strings = np.flatnonzero(((counts >= 0) & (counts <= np.diff(first))).all(axis=1))
        energies = shell.atom.energies[strings] + levels[first[:-1] + counts[strings]].sum(axis=1)
        strings = strings[np.argsort(energies, kind="stable")[: count if h.excitations is None else None]]
        determinants = aufbau(h, strings, counts[strings])
        found.append(determinants[h.allows(determinants)][:count])
    return distinct(np.vstack(found))[0]
