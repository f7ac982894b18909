"""Correlation functions of two even operators on the impurity."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ...model.arrays import largest
from ...model.functions.spectrum import Spectrum
from ...results.correlation import Correlation
from ..basis import Hamiltonian
from ..impurity import between_sectors
from .ensemble import Ensemble
from .transitions import Resolution, Transition, lehmann_sums

_TOLERANCE = 1e-8
"""The convergence of the sums, relative to the operators' fluctuations: that of the finest large clusters."""
_LEAST_FLUCTUATION = 1e-3
"""Relative to an operator's largest element. The rounding of a conserved one must not be scaled up to order one."""


def correlation(ensemble: Ensemble[Hamiltonian], first: csr_array, second: csr_array, lowest: float) -> Correlation:
    """For operators given as matrices on the impurity's Fock space."""
    basis = ensemble.hamiltonian.basis
    (mean_a, size_a, a), (mean_b, size_b, b) = _standardized(ensemble, first), _standardized(ensemble, second)
    same = not (a != b).nnz and not (a != a.conj().T).nnz
    pairs = [[a]] if same else [[a.conj().T, b], [b.conj().T, a]]

    def transitions(sector: int) -> list[Transition]:
        found = []
        for slot, operators in enumerate(pairs):
            blocks = [between_sectors(basis, sector, operator) for operator in operators]
            for target in sorted(blocks[0].keys() & blocks[-1].keys()):
                found.append(Transition(slot, target, [block[target].dot for block in blocks]))
        return found

    sums = lehmann_sums(ensemble, transitions, [len(p) for p in pairs], Resolution(lowest, _TOLERANCE, real_axis=True))
    forward, backward = (Spectrum(s.energies, size_a * size_b * s.residues[:, 0, -1]) for s in (sums[0], sums[-1]))
    return Correlation(ensemble.beta, forward, backward, (complex(mean_a), complex(mean_b)), size_a * size_b)


def _standardized(ensemble: Ensemble[Hamiltonian], operator: csr_array) -> tuple[complex, float, csr_array]:
    """The mean, the fluctuation and the pure number δ in operator = mean + fluctuation·δ, whatever its unit."""
    basis, mean, square = ensemble.hamiltonian.basis, 0.0, 0.0
    for state in ensemble.states:
        for target, matrix in between_sectors(basis, state.sector, operator).items():
            image = matrix @ state.amplitudes
            mean += np.vdot(state.amplitudes, image) if target == state.sector else 0.0
            square += np.vdot(image, image).real
    centred = operator - mean * csr_array((np.ones(operator.shape[0]), (np.arange(operator.shape[0]),) * 2))
    size = max(np.sqrt(max(square - abs(mean) ** 2, 0.0)), _LEAST_FLUCTUATION * largest(operator.data))
    return mean, size, centred / size if size else centred
