"""A second basis, from SciPy's sparse matrices. It supplies what the protocol demands and no more.

It shares no code with the Fock space, and differs where it can: only N is conserved, and the bath's index is the slow
one. It can be truncated.
"""

import numpy as np

from brute_force import annihilators
from triqs_vared.manybody.basis import Basis, Hamiltonian, Tile
from triqs_vared.manybody.numbering import Numbering


def count(bits):
    return np.array([int(b).bit_count() for b in bits])


class SparseBasis(Basis):
    """The states with at most ``excitations`` particles and holes in the Fermi sea of the bath."""

    def __init__(self, model, cluster, excitations=np.inf):
        numbering = Numbering(model, cluster.sites)
        levels = np.concatenate([cluster.baths[c].energies for c in numbering.channel_of])
        sea, states = int((levels < 0) @ 2 ** np.arange(len(levels))), np.arange(2**numbering.n_modes)
        states = states[count((states >> numbering.n) ^ sea) <= excitations]
        electrons, sector_of, dimensions = np.unique(count(states), return_inverse=True, return_counts=True)
        super().__init__(numbering, dimensions, electrons, is_complete=excitations >= len(levels))
        self.states = [states[sector_of == sector] for sector in range(len(electrons))]
        self.c = annihilators(numbering.n_modes)

    def neighbour(self, sector, mode, creates):
        target = sector + (1 if creates else -1)
        return target if target < len(self.states) else -1

    def ladder(self, sector, vectors, mode, creates):
        operator = self.c[mode].T.tocsr() if creates else self.c[mode]
        return operator[self.states[self.neighbour(sector, mode, creates)]][:, self.states[sector]] @ vectors

    def tiles(self, sector):
        baths, strings = np.divmod(self.states[sector], 2**self.numbering.n)
        runs = {bath: np.flatnonzero(baths == bath) for bath in np.unique(baths).tolist()}
        return [Tile(tuple(strings[rows].tolist()), bath, rows) for bath, rows in runs.items()]


class SparseHamiltonian(Hamiltonian):
    def __init__(self, cluster, basis, workers):
        c, numbering = basis.c, basis.numbering
        whole = 0 * c[0]
        for copy, channel in enumerate(numbering.channel_of):
            modes = numbering.modes(copy)
            for (i, j), value in np.ndenumerate(cluster.baths[channel].hamiltonian()):
                whole = whole + value * (c[modes[i]].T @ c[modes[j]])
        for i, j, k, l in np.argwhere(cluster.two_body):
            whole = whole + cluster.two_body[i, j, k, l] / 4 * (c[i].T @ c[j].T @ c[l] @ c[k])
        whole = (whole if cluster.is_complex else whole.real).tocsr()
        self.matrices = [whole[states][:, states] for states in basis.states]
        super().__init__(cluster, basis, workers, whole.dtype, abs(whole).sum(axis=1).max())

    def product(self, sector, x, z, y, scale, factors):
        y[:] = scale * (self.matrices[sector] @ x + factors[0] * x) + factors[1] * z
