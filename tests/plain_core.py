"""Core-level spectra in the whole Fock space of shell, bath and core, for an s and a p shell in cubic harmonics.

There every matrix element has a closed form. It shares no code with triqs_vared.
"""

from itertools import product

import numpy as np

from brute_force import annihilators, fock_matrix

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))


class PlainCore:
    """The shell is the block "shell", with spin up first. The core is the other one of s and p."""

    def __init__(self, *, beta, h_loc0, energies, couplings, h_int, spin_orbit, F0, G1):
        level, bath, hops = h_loc0["shell"], energies["shell"], couplings["shell"]
        n, n_valence = len(level), len(level) + len(bath)
        c = annihilators(n_valence + 8 - n)
        shell, core = (np.array(own, object).reshape(2, -1) for own in (c[:n], c[n_valence:]))
        one_body = np.block([[level, hops], [hops.conj().T, np.diag(bath)]])
        H = fock_matrix(h_int, {("shell", i): c[i] for i in range(n)})
        H = H + sum(x * c[i].T @ c[j] for (i, j), x in np.ndenumerate(one_body) if x)
        one = c[0] @ c[0].T + c[0].T @ c[0]
        holes = sum(own @ own.T for own in core.flat)
        H = H - F0 * holes @ sum(own.T @ own for own in shell.flat)
        self._dipoles = [0 * one] * 3
        for a, s, t in product(range(3), range(2), range(2)):
            d, p = shell[:, a % shell.shape[1]], core[:, a % core.shape[1]]
            H = H - G1 / 3 * d[s].T @ d[t] @ (p[t].T @ p[s] - (s == t) * one)
            self._dipoles[a] = self._dipoles[a] + (s == t) * d[s].T @ p[s] / np.sqrt(3)
        if core.shape[1] == 3:
            for (s, a, t, b), x in np.ndenumerate(np.einsum("kab,kst->satb", -1j * LEVI_CIVITA, PAULI / 2)):
                H = H + spin_orbit * x * core[s, a].T @ core[t, b]
        self._rows = [np.flatnonzero(holes.diagonal() == count) for count in (0, 1)]
        (self._low, self._states), (self._high, self._excited) = (
            np.linalg.eigh(H.tocsr()[rows][:, rows].toarray()) for rows in self._rows
        )
        weights = np.exp(-beta * (self._low - self._low[0]))
        self._thermal = [(i, w) for i, w in enumerate(weights / weights.sum()) if w > 1e-12]
        self._core = list(core.flat)

    def _between(self, operator):
        return self._excited.conj().T @ operator.tocsr()[self._rows[1]][:, self._rows[0]] @ self._states

    def _dipole(self, polarization):
        return self._between(sum(x * own for x, own in zip(polarization, self._dipoles, strict=True)))

    def _lines(self, elements, omega, eta):
        return sum(
            w * lorentzians(omega, self._high - self._low[i], eta) @ np.abs(elements[:, i]) ** 2
            for i, w in self._thermal
        )

    def xas(self, omega, eta, polarization):
        return self._lines(self._dipole(polarization), omega, eta)

    def xps(self, omega, eta):
        return sum(self._lines(self._between(own), omega, eta) for own in self._core)

    def rixs(self, omega, loss, eta, eta_loss, polarizations):
        (absorbed, emitted), total = map(self._dipole, polarizations), 0
        for i, w in self._thermal:
            amplitudes = absorbed[:, i] / (omega[:, None] + self._low[i] - self._high + 1j * eta) @ emitted.conj()
            total = total + w * np.abs(amplitudes) ** 2 @ lorentzians(loss, self._low - self._low[i], eta_loss).T
        return total


def lorentzians(omega, energies, eta):
    return eta / np.pi / ((omega[:, None] - energies) ** 2 + eta**2)
