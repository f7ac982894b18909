"""Impurities with a few bath levels, solved whole by TRIQS's AtomDiag: the reference for the plugin's tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from triqs.atom_diag import AtomDiag, atomic_density_matrix, atomic_g_iw, atomic_g_l, atomic_g_tau, trace_rho_op
from triqs.operators import Operator, c, c_dag, dagger, n

from triqs_vared import Solver
from triqs_vared.interfaces.triqs.compat import gf

MESHES = {"n_iw": 200, "n_tau": 2001, "n_l": 12}


def quadratic(matrices):
    terms = (h[i, j] * c_dag(b, i) * c(b, j) for b, h in matrices.items() for i, j in np.ndindex(h.shape))
    return sum(terms, Operator())


def distance(first, second):
    """The largest difference between two BlockGfs, or between a BlockGf and a dict of arrays."""
    arrays = second if isinstance(second, dict) else {block: g.data for block, g in second}
    return max(np.abs(g.data - arrays[block]).max() for block, g in first)


@dataclass(frozen=True)
class Model:
    """``h`` is the one-body matrix of each block: first the impurity's ``size`` orbitals, then diagonal bath levels."""

    beta: float
    size: int
    h: dict
    h_int: Operator

    @property
    def gf_struct(self):
        return [(block, self.size) for block in self.h]

    @property
    def h_loc0(self):
        return {block: h[: self.size, : self.size] for block, h in self.h.items()}

    @cached_property
    def atom(self):
        return AtomDiag(quadratic(self.h) + self.h_int, [(b, i) for b, h in self.h.items() for i in range(len(h))])

    def expectation(self, operator):
        return trace_rho_op(atomic_density_matrix(self.atom, self.beta), operator, self.atom)

    def green(self, kind, points):
        function = {"iw": atomic_g_iw, "tau": atomic_g_tau, "l": atomic_g_l}[kind]
        whole = function(self.atom, self.beta, [(block, len(h)) for block, h in self.h.items()], points)
        return {block: g.data[:, : self.size, : self.size].copy() for block, g in whole}

    def hybridization(self, mesh):
        Delta = gf.BlockGf(mesh=mesh, gf_struct=self.gf_struct)
        x = np.array([complex(point.value) for point in mesh])[:, None]
        for block, h in self.h.items():
            V, levels = h[: self.size, self.size :], np.diag(h)[self.size :].real
            if isinstance(mesh, gf.MeshImTime):
                kernel = -np.exp(-x * levels) / (1 + np.exp(-self.beta * levels))
            else:
                kernel = 1 / (x - levels)
            Delta[block].data[:] = np.einsum("ik,wk,jk->wij", V, kernel, V.conj())
        return Delta

    def solver(self, **arguments):
        """A Solver with its input filled in."""
        S = Solver(self.beta, self.gf_struct, **MESHES | arguments)
        if S.delta_interface:
            S.Delta_tau << self.hybridization(S.Delta_tau.mesh)
        else:
            Delta = self.hybridization(S.G0_iw.mesh)
            for block, g0 in S.G0_iw:
                g0 << gf.inverse(gf.iOmega_n - self.h_loc0[block] - Delta[block])
        return S

    def solved(self, **options):
        S = self.solver()
        S.solve(h_int=self.h_int, **options)
        return S

    def correlator(self, A, B):
        """Weights w and energies (E_m, E_n) with ⟨A(τ) B⟩ = Σ w exp(−(β − τ) E_m − τ E_n), from dense matrices."""
        modes = [(block, i) for block, h in self.h.items() for i in range(len(h))]
        annihilators = {}
        for position, mode in enumerate(modes):
            matrix = np.eye(1)
            for other in range(len(modes)):
                factor = [[0, 1], [0, 0]] if other == position else np.diag([1, -1 if other < position else 1])
                matrix = np.kron(matrix, factor)
            annihilators[mode] = matrix

        def dense(operator):
            total = np.zeros((2 ** len(modes),) * 2, dtype=complex)
            for monomial, coefficient in operator:
                term = coefficient * np.eye(len(total))
                for creates, mode in monomial:
                    term = term @ (annihilators[tuple(mode)].T if creates else annihilators[tuple(mode)])
                total += term
            return total

        energies, U = np.linalg.eigh(dense(quadratic(self.h) + self.h_int))
        energies -= energies[0]
        weights = (U.conj().T @ dense(A) @ U) * (U.conj().T @ dense(B) @ U).T / np.exp(-self.beta * energies).sum()
        return weights, energies[:, None], energies[None, :]


def anderson():
    """One orbital in a magnetic field, with two bath levels."""
    h = np.array([[-0.8, 0.5, 0.4], [0.5, -0.6, 0.0], [0.4, 0.0, 0.9]])
    field = np.diag([0.05, 0, 0])
    return Model(8.0, 1, {"up": h - field, "down": h + field}, 2.0 * n("up", 0) * n("down", 0))


def dimer():
    """Two orbitals with complex hopping and hybridization, and an exchange term. Its blocks are not in sorted order."""
    h = np.diag([-0.9, -0.6, -0.5, 0.7]).astype(complex)
    h[0, 1], h[:2, 2:] = 0.2 + 0.15j, [[0.5, 0.2j], [0.1, 0.45]]
    h += np.triu(h, 1).conj().T
    exchange = 0.2 * c_dag("up", 0) * c("dn", 0) * c_dag("dn", 1) * c("up", 1)
    h_int = 1.5 * (n("up", 0) * n("dn", 0) + n("up", 1) * n("dn", 1)) + exchange + dagger(exchange)
    return Model(5.0, 2, {"up": h, "dn": h.conj()}, h_int)


def bethe_step(S, U=2.0):
    """One DMFT iteration on the half-filled Bethe lattice, from the solver's own G_iw."""
    for block, g0 in S.G0_iw:
        g0 << gf.inverse(gf.iOmega_n + U / 2 - 0.25 * S.G_iw[block])
    S.solve(h_int=U * n("up", 0) * n("down", 0))
