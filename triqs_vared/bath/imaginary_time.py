"""A coarse imaginary-time grid, and the linear maps between it and the Matsubara axis."""

from __future__ import annotations

import numpy as np
from scipy.special import log_expit

from ..model.arrays import Array, hermitian, imaginary

_FASTEST_DECAY, _LEAST_RANGE = 30, 4
"""The first panel resolves decay at about this many times the model's scale. The floor leaves three panels."""
_GAUSS_NODES = 8
"""Per panel. A panel spans one octave, on which every exponential that still matters is smooth."""
_POLE_REACH, _LEAST_POLE_REACH = 100, 30
"""The poles reach this many times the model's scale, far beyond any transition, and this many T at least."""
_POLES_PER_E_FOLD = 4
"""Dense enough that a pole in between is a combination of its neighbours."""
_RCOND = 1e-7
"""Both fits are ill-conditioned. Weaker singular values would amplify the data's error more than they gain."""


class TimeGrid:
    """Gauss nodes ``half`` on [0, β/2], in panels that shrink towards 0. ``taus`` are these and then β minus these.

    Both maps go through a least-squares fit by poles, and work on −G(τ), which is positive.
    """

    def __init__(self, beta: float, scale: float) -> None:
        self.beta = beta
        halvings = int(np.log2(max(_FASTEST_DECAY * beta * scale, _LEAST_RANGE)))
        edges = np.concatenate([[0], beta / 2 * 0.5 ** np.arange(halvings, -1, -1)])
        x, w = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        radii = np.diff(edges)[:, None] / 2
        self.half = (edges[:-1, None] + radii * (x + 1)).ravel()
        self.taus = np.concatenate([self.half, beta - self.half])
        self.weights = np.tile((radii * w).ravel(), 2)
        top = np.arcsinh(max(_POLE_REACH * beta * scale, _LEAST_POLE_REACH))
        self._poles = np.sinh(np.linspace(-top, top, 2 * int(_POLES_PER_E_FOLD * top) + 1)) / beta
        self._kernel = np.exp(log_expit(beta * self._poles) - np.outer(self.taus, self._poles))
        root = np.sqrt(self.weights)
        self._fit = np.linalg.pinv(root[:, None] * self._kernel, rcond=_RCOND) * root
        self._from_meshes: dict[bytes, Array] = {}

    def to_matsubara(self, omega: Array, values: Array) -> Array:
        return np.tensordot((1 / (1j * omega[:, None] - self._poles)) @ self._fit, values, 1)

    def from_matsubara(self, omega: Array, values: Array) -> Array:
        if (mesh := omega.tobytes()) not in self._from_meshes:
            root = np.sqrt(np.gradient(omega))
            kernel = root[:, None] / (1j * omega[:, None] - self._poles)
            fit = np.linalg.pinv(np.vstack([kernel.real, kernel.imag]), rcond=_RCOND) * np.tile(root, 2)
            self._from_meshes[mesh] = self._kernel @ fit
        return np.tensordot(self._from_meshes[mesh], np.concatenate([hermitian(values), imaginary(values)]), 1)

    def reversed(self, values: Array) -> Array:
        """The values at β − τ."""
        return np.roll(values, len(self.half), axis=0)
