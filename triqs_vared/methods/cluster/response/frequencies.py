"""A few real functions of energy, from which 1/(x − iω) follows at every Matsubara frequency of a box.

A frequency is written as the integer m of ω = mπ/β: odd for fermions and even for bosons.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from ....model.arrays import Array

EQUAL_TIME = -1
"""The row of `Resolvents.values` for two operators at the same time, between which stands 1 and no resolvent."""
_POINTS_PER_E_FOLD = 12
"""Of the energies on which the functions are chosen. They are smooth on the scale of an e-fold."""
_RARITY = 0.5
"""A state must be e^(βx) rare to meet a negative x. Such states are many, so only this power of that is counted."""


class Resolvents:
    """1/(x − imπ/β) ≈ Σ_l values[reach + m, l] v_l(x), for 0 < |m| ≤ ``reach`` of one parity, and |x| < ``width``.

    An error ε of the pure numbers v is one of about ε/``scale`` at low frequencies. It falls as 1/ω for bosons, and as
    1/ω² for fermions, whose leading terms cancel in a connected function.
    """

    def __init__(self, beta: float, reach: int, *, fermionic: bool, scale: float, width: float, tolerance: float):
        m = np.arange(1 if fermionic else 2, reach + 1, 2)
        omega, self.reach = m * np.pi / beta, reach
        weights = (omega**2 + scale**2) / scale if fermionic else np.hypot(omega, scale)
        top = np.arcsinh(beta * width)
        x = np.sinh(np.linspace(-top, top, 2 * int(_POINTS_PER_E_FOLD * (top + 1)) + 1)) / beta
        self._omega, self._rows = np.tile(omega, 2), np.arange(2 * len(m) + 1)
        self._factors = np.concatenate([weights, -1j * weights])
        importance = np.exp(_RARITY * beta * np.minimum(x, 0)) / np.sqrt(_POINTS_PER_E_FOLD)
        axes, singular, _ = np.linalg.svd(self._samples(x, 1).T * importance, full_matrices=False)
        axes = axes[:, singular > tolerance]
        # As many rows as there are functions fix them all.
        self._rows = np.sort(qr(axes.T, mode="r", pivoting=True)[1][: axes.shape[1]])
        self._from_rows = np.linalg.inv(axes[self._rows]).T
        self.size = axes.shape[1]
        self.values = np.zeros((2 * reach + 2, self.size), complex)
        self.values[reach + m] = (axes[: len(m)] + 1j * axes[len(m) : -1]) / weights[:, None]
        self.values[reach - m], self.values[EQUAL_TIME] = self.values[reach + m].conj(), axes[-1]

    def __call__(self, x: Array) -> Array:
        """v as (len(x), size)."""
        return self._samples(x, 1) @ self._from_rows

    def slopes(self, x: Array) -> Array:
        """dv/dx."""
        return -self._samples(x, 2) @ self._from_rows

    def _samples(self, x: Array, power: int) -> Array:
        """The weighted real and imaginary parts of the resolvent's power, and last the constant or its slope."""
        rows = self._rows[self._rows < len(self._omega)]
        samples = np.full((len(x), len(self._rows)), float(power == 1))
        samples[:, : len(rows)] = (self._factors[rows] / (x[:, None] - 1j * self._omega[rows]) ** power).real
        return samples
