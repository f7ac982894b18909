"""Correlation functions of two number-conserving operators on the impurity."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ..manybody.basis import Hamiltonian
from ..manybody.ensemble import Ensemble
from ..manybody.impurity import between_sectors
from ..manybody.transitions import Resolution, Transition, lehmann_sums
from ..model.spectrum import Spectrum
from ..results.correlation import Correlation


def correlation(ensemble: Ensemble[Hamiltonian], first: csr_array, second: csr_array, lowest: float) -> Correlation:
    """For operators given as matrices on the impurity's Fock space."""
    basis = ensemble.hamiltonian.basis
    means = []
    for operator in (first, second):
        diagonal = [(s.amplitudes, between_sectors(basis, s.sector, operator).get(s.sector)) for s in ensemble.states]
        means.append(sum(np.vdot(vectors, block @ vectors) for vectors, block in diagonal if block is not None))
    one = csr_array((np.ones(first.shape[0]), (np.arange(first.shape[0]),) * 2))
    a, b = first - means[0] * one, second - means[1] * one
    same = not (a != b).nnz and not (a != a.conj().T).nnz
    pairs = [[a]] if same else [[a.conj().T, b], [b.conj().T, a]]

    def transitions(sector: int) -> list[Transition]:
        found = []
        for slot, operators in enumerate(pairs):
            blocks = [between_sectors(basis, sector, operator) for operator in operators]
            for target in sorted(blocks[0].keys() & blocks[-1].keys()):
                found.append(Transition(slot, target, [block[target].dot for block in blocks]))
        return found

    sums = lehmann_sums(ensemble, transitions, [len(p) for p in pairs], Resolution(lowest, 1e-8, real_axis=True))
    forward, backward = (Spectrum(s.energies, s.residues[:, 0, -1]) for s in (sums[0], sums[-1]))
    return Correlation(ensemble.beta, forward, backward, complex(means[0] * means[1]))
