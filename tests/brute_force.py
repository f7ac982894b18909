"""An Anderson model solved in its whole Fock space, as the tests' reference. It shares no code with triqs_vared.

    H = Σ h_ij c†_i c_j + Σ ε_k b†_k b_k + Σ (V_ik c†_i b_k + h.c.) + h_int

Bit p of a Fock state's index is the occupation of spin-orbital p. H is diagonalized densely on each set of Fock states
that it connects, which without pair terms is one particle number at most.
It is practical up to 12 spin-orbitals, or 14 with S_z conserved.
"""

from functools import cached_property
from itertools import permutations

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

MAX_SPIN_ORBITALS = 14
NEGLIGIBLE = 36.0  # exp(-36) is below the rounding error


def annihilators(n_modes):
    """Jordan-Wigner matrices of c_0 ... c_(n_modes - 1)."""
    lower, parity = sp.csr_matrix([[0.0, 1.0], [0.0, 0.0]]), sp.diags([1.0, -1.0])
    string, operators = sp.identity(1), []
    for p in range(n_modes):
        operators.append(sp.kron(sp.identity(2 ** (n_modes - 1 - p)), sp.kron(lower, string, "csr"), "csr"))
        string = sp.kron(parity, string, "csr")
    return operators


def charges_between(fewest, most):
    """A ``keep`` for `BruteForce`: the states with that many electrons on the impurity."""
    return lambda impurity, bath: (fewest <= impurity.sum(axis=1)) & (impurity.sum(axis=1) <= most)


def fock_matrix(operator, c):
    """The sparse matrix of an iterable of (monomial, coefficient), given the annihilators c[block, index]."""
    identity = sp.identity(next(iter(c.values())).shape[0], format="csr")
    total = 0.0 * identity
    for monomial, coefficient in operator:
        term = identity
        for dagger, label in monomial:
            term = term @ (c[tuple(label)].T if dagger else c[tuple(label)])
        total = total + coefficient * term
    return total


class BruteForce:
    """The exact thermal state. With beta=inf, the average over the degenerate ground states.

    ``keep(impurity, bath)`` picks Fock states by their occupations, two arrays (state, spin-orbital). H and all other
    operators are then projected on these.
    """

    def __init__(self, *, beta, h_loc0, energies, couplings, h_int, keep=None):
        self.beta = float(beta)
        self.h_loc0 = {b: np.atleast_2d(h) for b, h in h_loc0.items()}
        self.energies = {b: np.atleast_1d(np.asarray(energies[b], float)) for b in h_loc0}
        self.couplings = {b: np.reshape(couplings[b], (len(h), len(self.energies[b]))) for b, h in self.h_loc0.items()}

        impurity = [(b, i) for b, h in self.h_loc0.items() for i in range(len(h))]
        bath = [(b, k) for b, levels in self.energies.items() for k in range(len(levels))]
        n_modes = len(impurity) + len(bath)
        if n_modes > MAX_SPIN_ORBITALS:
            raise ValueError(f"{n_modes} spin-orbitals are too many for brute force: use {MAX_SPIN_ORBITALS} at most.")
        modes = annihilators(n_modes)
        self._c = c = dict(zip(impurity, modes[: len(impurity)], strict=True))

        H = fock_matrix(h_int, c)
        for b, h in self.h_loc0.items():
            for (i, j), value in np.ndenumerate(h):
                H = H + value * (c[b, i].T @ c[b, j])
        self._hopping = self._bath_number = sp.csr_matrix(H.shape)
        for (b, k), level in zip(bath, modes[len(impurity) :], strict=True):
            number = level.T @ level
            H = H + self.energies[b][k] * number
            self._bath_number = self._bath_number + number
            for i, V in enumerate(self.couplings[b][:, k]):
                hop = V * (c[b, i].T @ level)
                self._hopping = self._hopping + hop + hop.conj().T
        H = (H + self._hopping).tocsr()
        self._scale = abs(H).max() or 1.0
        if not abs(H - H.conj().T).max() <= 1e-10 * self._scale:
            raise ValueError("The Hamiltonian is not Hermitian: check h_loc0 and h_int.")
        self._H = H if np.any(H.data.imag) else H.real
        occupations = (np.arange(2**n_modes)[:, None] >> np.arange(n_modes)) & 1
        kept = np.ones(2**n_modes, bool) if keep is None else keep(*np.hsplit(occupations, [len(impurity)]))
        self._projector = sp.diags(kept.astype(float))
        self._H = (self._projector @ self._H @ self._projector).tocsr()
        self._H.eliminate_zeros()

        n_sectors, self._sector_of = connected_components(abs(self._H), directed=False)
        self._sectors = [np.flatnonzero(self._sector_of == s) for s in range(n_sectors)]
        self._kept_sectors = [s for s, states in enumerate(self._sectors) if kept[states[0]]]
        self._eigensystems = {}
        self._find_thermal_states()

    def _dense(self, s):
        return self._H[self._sectors[s]][:, self._sectors[s]].toarray()

    def _eigensystem(self, s):
        if s not in self._eigensystems:
            self._eigensystems[s] = np.linalg.eigh(self._dense(s))
        return self._eigensystems[s]

    def _lies_above(self, s, energy):
        """H − energy has a Cholesky factor exactly if all eigenvalues are higher; that is far cheaper than eigh."""
        try:
            scipy.linalg.cholesky(self._dense(s) - energy * np.eye(len(self._sectors[s])), check_finite=False)
        except np.linalg.LinAlgError:
            return False
        return True

    def _find_thermal_states(self):
        # Twice the usual window, because correlation_tau weighs states with as little as exp(-βE/2).
        window = 1e-11 * self._scale if np.isinf(self.beta) else 2 * NEGLIGIBLE / self.beta
        diagonal = self._H.diagonal().real
        starts = {s: diagonal[self._sectors[s]].min() for s in self._kept_sectors}
        lowest = min(starts.values())
        for s in sorted(starts, key=starts.get):
            if not self._lies_above(s, lowest + window):
                lowest = min(lowest, self._eigensystem(s)[0][0])
        self.ground_state_energy = lowest
        self._low_states = []
        for s, (E, vectors) in self._eigensystems.items():
            if (keep := E <= lowest + window).any():
                self._low_states.append((s, E[keep] - lowest, vectors[:, keep]))
        self._Z = sum(self._boltzmann(E).sum() for _, E, _ in self._low_states)

    def _boltzmann(self, E, tau=0.0):
        return np.ones_like(E) if np.isinf(self.beta) else np.exp(-(self.beta - tau) * E)

    def _average(self, matrix):
        total = 0.0
        for s, E, vectors in self._low_states:
            block = matrix[self._sectors[s]][:, self._sectors[s]]
            total += np.sum(vectors.conj() * (block @ vectors), axis=0) @ self._boltzmann(E)
        return total / self._Z

    def _transitions(self, matrices, highest=np.inf):
        """Yield E_m, E_n and <n|matrices[i]|m> as [i, n, m], by pair of sectors, for low states m and all n."""
        matrices = [(self._projector @ matrix).tocsr() for matrix in matrices]
        for s, E, vectors in self._low_states:
            if not (keep := E <= highest).any():
                continue
            columns = [matrix[:, self._sectors[s]] for matrix in matrices]
            for t in np.unique(np.concatenate([self._sector_of[column.nonzero()[0]] for column in columns])):
                E_n, final = self._eigensystem(t)
                elements = [final.conj().T @ (column[self._sectors[t]] @ vectors[:, keep]) for column in columns]
                yield E[keep], E_n - self.ground_state_energy, np.array(elements)

    @cached_property
    def free_energy(self):
        """The grand potential, minus that of the uncoupled bath."""
        levels = np.concatenate(list(self.energies.values()))
        if np.isinf(self.beta):
            return self.ground_state_energy - levels[levels < 0].sum()
        return self.ground_state_energy - (np.log(self._Z) - np.logaddexp(0, -self.beta * levels).sum()) / self.beta

    @cached_property
    def energy(self):
        """<H> of the whole model, bath included."""
        return self.ground_state_energy + sum(E @ self._boltzmann(E) for _, E, _ in self._low_states) / self._Z

    @cached_property
    def entropy(self):
        """The entropy of the whole model, bath included."""
        thermal = 0.0 if np.isinf(self.beta) else self.beta * (self.energy - self.ground_state_energy)
        return np.log(self._Z) + thermal

    @cached_property
    def bath_occupation(self):
        """The number of electrons in all bath levels together."""
        return self._average(self._bath_number).real

    @cached_property
    def hybridization_energy(self):
        """<Σ V_ik c†_i b_k + h.c.>."""
        return self._average(self._hopping).real

    @cached_property
    def density(self):
        """density[block][i, j] = <c†_j c_i>."""
        c = self._c
        return {
            b: np.array([[self._average(c[b, j].T @ c[b, i]) for j in range(len(h))] for i in range(len(h))])
            for b, h in self.h_loc0.items()
        }

    def expectation(self, operator):
        """The average of any operator on the impurity; complex only if the model or the operator is."""
        return self._average(fock_matrix(operator, self._c))

    def G(self, z):
        """The impurity's Green's function by block, of shape (len(z), n, n)."""
        z = np.atleast_1d(np.asarray(z, complex))
        highest = np.inf if np.isinf(self.beta) else NEGLIGIBLE / self.beta
        result = {}
        for b, h in self.h_loc0.items():
            n = len(h)
            G = np.zeros((len(z), n, n), complex)
            for sign in (+1, -1):  # an electron, then a hole
                operators = [self._c[b, i].T if sign > 0 else self._c[b, i] for i in range(n)]
                for E_m, E_n, elements in self._transitions(operators, highest):
                    poles = sign * (E_n[:, None] - E_m).ravel()
                    amplitudes = (elements * np.sqrt(self._boltzmann(E_m) / self._Z)).reshape(n, -1)
                    amplitudes = amplitudes.conj() if sign > 0 else amplitudes
                    for start in range(0, len(poles), 2048):
                        a, chunk = amplitudes[:, start : start + 2048], poles[start : start + 2048]
                        G += np.tensordot(1 / (z[:, None] - chunk), a[:, None] * a.conj(), axes=(1, 2))
            result[b] = G
        return result

    def anomalous_G(self, first, second, z):
        """−<T c_first c_second>, for two labels (block, index)."""
        a, b, z, total = self._c[first], self._c[second], np.asarray(z, complex)[:, None, None], 0.0
        for sign, left, right in ((1, a, b), (-1, b, a)):
            for E_m, E_n, (bra, ket) in self._transitions([left.T, right]):
                terms = bra.conj() * ket * self._boltzmann(E_m) / (z - sign * (E_n[:, None] - E_m))
                total = total + terms.sum(axis=(1, 2))
        return total / self._Z

    def G0(self, z):
        """The Green's function without h_int, by block."""
        z = np.atleast_1d(np.asarray(z, complex))
        result = {}
        for b, h in self.h_loc0.items():
            V = self.couplings[b]
            Delta = np.einsum("ik,zk,jk->zij", V, 1 / (z[:, None] - self.energies[b]), V.conj())
            result[b] = np.linalg.inv(z[:, None, None] * np.eye(len(h)) - h - Delta)
        return result

    def Sigma(self, z):
        """G0⁻¹ − G⁻¹ by block."""
        G0 = self.G0(z)
        return {b: np.linalg.inv(G0[b]) - np.linalg.inv(G) for b, G in self.G(z).items()}

    def correlation_tau(self, A, B, taus):
        """<A(τ) B(0)> for 0 ≤ τ ≤ β, with no sign and nothing subtracted."""
        taus = np.atleast_1d(np.asarray(taus, float))
        if not np.all((taus >= 0) & (taus <= self.beta)):
            raise ValueError("taus must lie between 0 and beta.")
        A, B = fock_matrix(A, self._c), fock_matrix(B, self._c)
        early = taus <= self.beta / 2
        result = np.zeros(len(taus), np.result_type(A.dtype, B.dtype, self._H.dtype))
        # <A(τ) B> = <B(β − τ) A>, so the outer state always carries at least half of its Boltzmann exponent.
        for left, right, times, where in ((A, B, taus, early), (B, A, self.beta - taus, ~early)):
            for E_m, E_n, (bra, ket) in self._transitions([left.conj().T, right]):
                products = bra.conj() * ket
                for i in np.flatnonzero(where):
                    result[i] += np.exp(-times[i] * E_n) @ products @ self._boltzmann(E_m, times[i])
        return result / self._Z

    def time_ordered(self, operators, frequencies):
        """∫ dτ₁ dτ₂ … exp(iΣωτ) <T O₁(τ₁) O₂(τ₂) … O_last(0)>, for operators of which all but the last are fermions.

        Each order in time is the corner of one matrix exponential (Van Loan), so degenerate states need no care.
        """
        matrices = [(self._projector @ fock_matrix(operator, self._c)).tocsr() for operator in operators]
        H = self._H - self.ground_state_energy * sp.identity(self._H.shape[0])
        electrons = np.array([state.bit_count() for state in range(H.shape[0])])
        gains = [int((electrons[m.nonzero()[0]] - electrons[m.nonzero()[1]])[0]) for m in matrices]
        total = 0.0
        for order in permutations(range(len(frequencies))):
            sign = np.linalg.det(np.eye(len(order))[list(order)])
            shifts = np.cumsum([0, *(frequencies[k] for k in order)])
            for first in np.unique(electrons):
                counts = first - np.cumsum([0, *(gains[k] for k in order)])
                states = [np.flatnonzero((electrons == count) & (self._projector.diagonal() > 0)) for count in counts]
                if not all(map(len, states)):
                    continue
                blocks = [[None] * len(states) for _ in states]
                for k, (rows, shift) in enumerate(zip(states, shifts, strict=True)):
                    blocks[k][k] = 1j * shift * sp.identity(len(rows)) - H[rows][:, rows]
                    if k < len(order):
                        blocks[k][k + 1] = matrices[order[k]][rows][:, states[k + 1]]
                corner = scipy.linalg.expm(self.beta * sp.bmat(blocks).toarray())[: len(states[0]), -len(states[-1]) :]
                total += sign * np.trace(matrices[-1][states[-1]][:, states[0]] @ corner)
        return total / self._Z
