"""The engine that diagonalizes a cluster with TRIQS's AtomDiag."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ...model.arrays import Array, real_if_exact
from ...model.operators import operator_terms
from .hamiltonian import FockHamiltonian

try:
    from triqs.atom_diag import AtomDiagComplex, AtomDiagReal
    from triqs.operators import Operator, c, c_dag
except ImportError as error:
    raise ImportError(
        'engine="atom_diag" needs TRIQS (https://triqs.github.io/triqs/latest/install.html). '
        'Install it, or use engine="native".'
    ) from error

_NORM_IN_UNITS = 100
"""AtomDiag drops small numbers by absolute thresholds, so it gets H in the unit in which |H| is this."""


class AtomDiagEngine:
    """AtomDiag's subspaces are as fine as the sectors or finer, and its bit strings follow the same convention."""

    def __init__(self, hamiltonian: FockHamiltonian) -> None:
        self._space, self._dtype = hamiltonian.basis, hamiltonian.dtype
        sectors = self._space.sectors
        if not sectors.is_complete:
            raise ValueError(
                'engine="atom_diag" needs every state of the cluster, so it cannot honour loc_n_min and loc_n_max, '
                'or leave out rare states of the bath. Use engine="native".'
            )
        labels = [("mode", mode) for mode in range(sectors.n_modes)]
        one_body, two_body = real_if_exact(hamiltonian.one_body), real_if_exact(hamiltonian.cluster.two_body)
        unit = hamiltonian.norm / _NORM_IN_UNITS
        operator = Operator()
        for monomial, coefficient in operator_terms(one_body / unit, two_body / unit, labels):
            term = Operator(1.0) * coefficient
            for creates, label in monomial:
                term *= (c_dag if creates else c)(*label)
            operator += term
        atom = (AtomDiagComplex if hamiltonian.cluster.is_complex else AtomDiagReal)(operator, labels)
        self._subspaces: dict[int, list[tuple[Array, Array, Array]]] = defaultdict(list)
        for states, energies, vectors in zip(atom.fock_states, atom.energies, atom.unitary_matrices, strict=True):
            occupied = (int(states[0]) >> np.arange(sectors.n_modes)) & 1
            sector = int(sectors.find(np.bincount(sectors.copy_of, occupied)))
            shifted = (np.array(energies) + atom.gs_energy) * unit
            self._subspaces[sector].append((np.array(states, np.int64), shifted, vectors))

    def spectrum(self, sector: int) -> tuple[Array, Array]:
        energies = np.concatenate([part[1] for part in self._subspaces[sector]])
        vectors, filled = np.zeros((len(energies),) * 2, self._dtype), 0
        for states, _, block in self._subspaces[sector]:
            vectors[self._space.rows(sector, states), filled : filled + len(states)] = block
            filled += len(states)
        order = np.argsort(energies, kind="stable")
        return energies[order], vectors[:, order]

    def has(self, sector: int) -> bool:
        return True
