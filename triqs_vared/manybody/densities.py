"""Reduced density matrices of a thermal state."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import block_diag, csr_array

from ..model.arrays import Array, dagger
from .ensemble import Ensemble
from .lanes import WIDTH
from .space import FockSpace
from .strings import add_densities


@dataclass(frozen=True)
class ImpurityState:
    """The many-body density matrix of the impurity, by group of strings. Groups without weight may be missing."""

    space: FockSpace
    blocks: dict[int, Array]

    def add(self, sector: int, kets: Array, bras: Array) -> None:
        """Add the bath's trace of Σ |ket⟩⟨bra| over the columns."""
        for group, rows in self.space.blocks(sector):
            size = self.space.impurity.sizes[group]
            part = kets[rows].reshape(size, -1) @ dagger(bras[rows].reshape(size, -1))
            self.blocks[group] = self.blocks.get(group, 0) + part

    def densities(self) -> tuple[Array, Array]:
        """γ and Γ."""
        n, strings = self.space.n, self.space.impurity
        dtype = np.result_type(*self.blocks.values())
        one, two = np.zeros((n, n), dtype), np.zeros((n,) * 4, dtype)
        for group, rho in self.blocks.items():
            add_densities(strings.members(group), strings.position, strings.group, rho.astype(dtype), one, two)
        return one, _antisymmetric(two)

    def charge_probabilities(self) -> Array:
        """The probability of each number of electrons."""
        electrons = self.space.impurity.examples.sum(axis=1)[list(self.blocks)]
        return np.bincount(electrons, [np.trace(rho).real for rho in self.blocks.values()], self.space.n + 1)

    def matrix(self) -> csr_array:
        """The density matrix, with the bit strings as indices."""
        strings = np.concatenate([self.space.impurity.members(group) for group in self.blocks])
        packed = block_diag(list(self.blocks.values()), format="coo")
        return csr_array((packed.data, (strings[packed.row], strings[packed.col])), shape=(1 << self.space.n,) * 2)


def impurity_state(ensemble: Ensemble) -> ImpurityState:
    reduced = ImpurityState(ensemble.hamiltonian.space, {})
    for state in ensemble.states:
        reduced.add(state.sector, state.amplitudes, state.amplitudes)
    return reduced


def channel_densities(ensemble: Ensemble) -> list[Array]:
    """γ of the impurity and bath modes of each channel, averaged over its copies."""
    space = ensemble.hamiltonian.space
    sectors = space.sectors
    totals: list[Array] = [np.zeros((), ensemble.hamiltonian.dtype)] * len(sectors.channels)
    for state in ensemble.states:
        if state.sector not in sectors.orbits:
            continue  # the average over copies is the same in equivalent sectors
        images = 1 + len(sectors.orbits[state.sector])
        for copy, channel in enumerate(sectors.channel_of):
            modes = sectors.modes(copy)
            gram = np.zeros((len(modes),) * 2)
            if space.neighbour(state.sector, modes[0], False) >= 0:
                holes = np.array([space.ladder(state.sector, state.amplitudes, m, False).ravel() for m in modes])
                gram = holes @ dagger(holes)
            totals[channel] = totals[channel] + gram * (images / len(sectors.channels[channel]))
    return totals


def cluster_pair_density(ensemble: Ensemble) -> Array:
    """Γ of all the cluster's modes."""
    space = ensemble.hamiltonian.space
    m = space.sectors.n_modes
    total = np.zeros((m,) * 4, ensemble.hamiltonian.dtype)
    for state in ensemble.states:
        by_target = defaultdict(list)
        for k, l in combinations(range(m), 2):
            middle = space.neighbour(state.sector, k, False)
            if middle >= 0 and (target := space.neighbour(middle, l, False)) >= 0:
                by_target[target].append((k, l, middle))
        for at in range(0, state.amplitudes.shape[1], WIDTH):
            columns = state.amplitudes[:, at : at + WIDTH]
            holes = {
                k: space.ladder(state.sector, columns, k, False)
                for k in {p[0] for ps in by_target.values() for p in ps}
            }
            for pairs in by_target.values():
                vectors = np.array([space.ladder(middle, holes[k], l, False).ravel() for k, l, middle in pairs])
                first, second, _ = np.array(pairs).T
                total[first[:, None], second[:, None], first, second] += vectors @ dagger(vectors)
    return _antisymmetric(total)


def _antisymmetric(ordered: Array) -> Array:
    ordered = ordered - ordered.swapaxes(0, 1)
    return ordered - ordered.swapaxes(2, 3)
