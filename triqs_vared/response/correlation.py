"""Correlation functions of two number-conserving operators on the impurity."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ..manybody.ensemble import Ensemble
from ..manybody.space import FockSpace
from ..manybody.transitions import Excitation, Resolution, lehmann_sums
from ..model.spectrum import Spectrum
from ..results.correlation import Correlation


def correlation(ensemble: Ensemble, first: csr_array, second: csr_array, lowest: float) -> Correlation:
    """For operators given as matrices on the impurity's Fock space."""
    space = ensemble.hamiltonian.space
    means = []
    for operator in (first, second):
        diagonal = [(s.amplitudes, _by_target(space, s.sector, operator).get(s.sector)) for s in ensemble.states]
        means.append(sum(np.vdot(vectors, block @ vectors) for vectors, block in diagonal if block is not None))
    one = csr_array((np.ones(first.shape[0]), (np.arange(first.shape[0]),) * 2))
    a, b = first - means[0] * one, second - means[1] * one
    same = not (a != b).nnz and not (a != a.conj().T).nnz
    pairs = [[a]] if same else [[a.conj().T, b], [b.conj().T, a]]

    def excitations(sector: int) -> list[Excitation]:
        found = []
        for slot, operators in enumerate(pairs):
            blocks = [_by_target(space, sector, operator) for operator in operators]
            for target in sorted(blocks[0].keys() & blocks[-1].keys()):
                found.append(Excitation(slot, target, [block[target].dot for block in blocks]))
        return found

    sums = lehmann_sums(ensemble, excitations, [len(p) for p in pairs], Resolution(lowest, 1e-8, real_axis=True))
    forward, backward = (Spectrum(s.energies, s.residues[:, 0, -1]) for s in (sums[0], sums[-1]))
    return Correlation(ensemble.beta, forward, backward, complex(means[0] * means[1]))


def _by_target(space: FockSpace, sector: int, operator: csr_array) -> dict[int, csr_array]:
    """The operator's matrices from one sector into each that it reaches."""
    states, strings = space.states(sector), space.impurity
    impurity = states & ((1 << space.n) - 1)
    entries = operator.tocsc()[:, impurity].tocoo()
    before, after = impurity[entries.col], entries.row
    moved = strings.examples[strings.group[after]] - strings.examples[strings.group[before]]
    targets = space.sectors.find(space.sectors.examples[sector] + moved)
    images = states[entries.col] - before + after
    blocks = {}
    for target in np.unique(targets).tolist():
        chosen = targets == target
        where = (space.rows(target, images[chosen]), entries.col[chosen])
        blocks[target] = csr_array((entries.data[chosen], where), shape=(space.dimensions[target], len(states)))
    return blocks
