"""Causal matrix functions with a continuous spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, largest
from .poles import Poles

_NEAR = 0.02
"""An interval's logarithm is a series, good to 1e-11, if its half width is below this share of |z − ω|."""
_ABOVE_AXIS = 1e-14
"""Real frequencies are lifted by this share of the spectrum's reach, as two logarithms cancel at a node."""
_CHUNK = 2**17
"""The most pairs of frequency and interval that are held at once."""
_NO_RESIDUE = 1e-14
"""An eigenvalue of the density this far below the largest is rounding."""


@dataclass(frozen=True)
class Continuum:
    """F(z) = ∫ ρ(ω) / (z − ω) dω, where the matrix ρ is ``density`` at the rising ``omega``, and linear in between."""

    omega: Array
    density: Array

    def __call__(self, z: Array) -> Array:
        """Exact for any z with Im z ≥ 0."""
        z = z.real + 1j * np.maximum(z.imag, _ABOVE_AXIS * largest(self.omega))
        flat = self.density.reshape(len(self.omega), -1)
        middle, radius = (self.omega[1:] + self.omega[:-1]) / 2, np.diff(self.omega) / 2
        mean, rise = flat[1:] + flat[:-1], np.diff(flat, axis=0)
        out, step = np.empty((len(z), flat.shape[1]), complex), max(1, _CHUNK // len(middle))
        for at in range(0, len(z), step):
            part = z[at : at + step]
            s = radius / (part[:, None] - middle)
            square = s * s
            excess = square * (1 / 3 + square / 5)  # artanh(s) / s − 1
            i, k = np.nonzero(square.real**2 + square.imag**2 > _NEAR**4)
            excess[i, k] = (np.log(part[i] - self.omega[k]) - np.log(part[i] - self.omega[k + 1])) / (2 * s[i, k]) - 1
            out[at : at + step] = (s * (1 + excess)) @ mean + excess @ rise
        return out.reshape(len(z), *self.density.shape[1:])

    def at(self, omega: Array) -> Array:
        """ρ at other frequencies within the range."""
        k = np.clip(np.searchsorted(self.omega, omega) - 1, 0, len(self.omega) - 2)
        share = ((omega - self.omega[k]) / (self.omega[k + 1] - self.omega[k]))[:, None, None]
        return (1 - share) * self.density[k] + share * self.density[k + 1]

    def less(self, other: Continuum) -> Continuum:
        """The difference of two functions whose densities vanish at their ends."""
        omega = np.union1d(self.omega, other.omega)
        return Continuum(omega, self.at(omega.clip(*self.omega[[0, -1]])) - other.at(omega.clip(*other.omega[[0, -1]])))

    def levels(self, cuts: Array) -> Poles:
        """Two for each orbital and interval, with its moments up to the second. ``cuts`` split intervals."""
        edges = np.union1d(self.omega, cuts[(cuts > self.omega[0]) & (cuts < self.omega[-1])])
        middle, radius = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        nodes = np.concatenate([middle - radius / np.sqrt(3), middle + radius / np.sqrt(3)])
        values, axes = np.linalg.eigh(self.at(nodes) * np.tile(radius, 2)[:, None, None])
        node, column = np.nonzero(values > _NO_RESIDUE * max(values.max(), 0))
        couplings = axes[node, :, column].T * np.sqrt(values[node, column])
        return Poles(np.zeros(self.density.shape[1:], self.density.dtype), nodes[node], couplings)
