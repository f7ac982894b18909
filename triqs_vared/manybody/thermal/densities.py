"""Reduced density matrices of a thermal state."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations

import numpy as np

from ...linalg.lanes import WIDTH
from ...model.arrays import Array, dagger
from ..basis import Basis, Hamiltonian
from ..impurity import antisymmetric
from .ensemble import Ensemble


def channel_densities(ensemble: Ensemble[Hamiltonian]) -> list[Array]:
    """γ of the impurity and bath modes of each channel, averaged over its copies."""
    basis, cluster = ensemble.hamiltonian.basis, ensemble.hamiltonian.cluster
    if cluster.charges is None or cluster.rarity is not None:
        _complete(basis)
    numbering = basis.numbering
    totals: list[Array] = [np.zeros((), ensemble.hamiltonian.dtype)] * len(numbering.channels)
    for state in ensemble.states:
        if state.sector not in basis.orbits:
            continue  # the average over copies is the same in equivalent sectors
        for channel, members in enumerate(numbering.channels):
            if ensemble.reduction:
                copies = ensemble.copies(state.sector, channel, distinct=state.energies is not None)
            else:
                share = (1 + len(basis.orbits[state.sector])) / len(members)
                copies = [(copy, share) for copy in np.flatnonzero(numbering.channel_of == channel).tolist()]
            for copy, share in copies:
                modes = numbering.modes(copy)
                gram = np.zeros((len(modes),) * 2)
                if basis.neighbour(state.sector, modes[0], False) >= 0:
                    holes = np.array([basis.ladder(state.sector, state.amplitudes, m, False).ravel() for m in modes])
                    gram = holes @ dagger(holes)
                totals[channel] = totals[channel] + gram * share
    if not basis.is_complete:  # a hole on the impurity may leave the range of charges, but one in the bath cannot
        one = ensemble.impurity.densities()[0]
        for total, members in zip(totals, numbering.channels, strict=True):
            total[: members.shape[1], : members.shape[1]] = one[members[:, :, None], members[:, None, :]].mean(axis=0)
    return totals


def cluster_pair_density(ensemble: Ensemble[Hamiltonian]) -> Array:
    """Γ of all the cluster's modes."""
    assert ensemble.reduction is None
    basis = _complete(ensemble.hamiltonian.basis)
    m = basis.numbering.n_modes
    total = np.zeros((m,) * 4, ensemble.hamiltonian.dtype)
    for state in ensemble.states:
        by_target = defaultdict(list)
        for k, l in combinations(range(m), 2):
            middle = basis.neighbour(state.sector, k, False)
            if middle >= 0 and (target := basis.neighbour(middle, l, False)) >= 0:
                by_target[target].append((k, l, middle))
        for at in range(0, state.amplitudes.shape[1], WIDTH):
            columns = state.amplitudes[:, at : at + WIDTH]
            holes = {
                k: basis.ladder(state.sector, columns, k, False)
                for k in {p[0] for ps in by_target.values() for p in ps}
            }
            for pairs in by_target.values():
                vectors = np.array([basis.ladder(middle, holes[k], l, False).ravel() for k, l, middle in pairs])
                first, second, _ = np.array(pairs).T
                total[first[:, None], second[:, None], first, second] += vectors @ dagger(vectors)
    return antisymmetric(total)


def _complete(basis: Basis) -> Basis:
    """⟨c†_j c_i⟩ is taken as the overlap of two holes, which is wrong if the basis drops a part of each."""
    if not basis.is_complete:
        raise ValueError("Densities of the bath's modes need a complete basis.")
    return basis
