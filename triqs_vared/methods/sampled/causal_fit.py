"""The causal function with a given first moment that fits noisy values, by the method of maximum entropy.

Its residues are A_j = m_j exp(Σ_r K_rj Λ_r) for the kernel K and a prior m, so they are positive. The Hermitian Λ_r
minimize a strictly convex function (Bryan, Eur. Biophys. J. 18, 165 (1990); for matrices, Kraberger et al., Phys. Rev.
B 96, 155128). So the fit follows its input smoothly, which a DMFT loop needs in order to settle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...model.arrays import ROUNDING, TINY, Array, dagger, hermitian, imaginary, largest
from ...model.functions.poles import Poles

_STEP = 0.04
"""That of the poles in asinh(ε/πT). A line between two of them is missed by a quarter of its square."""
_BEYOND, _WIDTHS = 3.0, 6.0
"""The poles reach this many times as far as the data, and as that many times the expected width."""
_ENTROPY = 3.0
"""Its weight against χ²/2. It settles what the data leave open, and moves the rest by less than the noise."""
_SOFTENING = 10.0
"""The weight falls to that by such steps, so that Newton's method begins each time near its minimum."""
_RESOLVED = 0.01
"""A mixture of the data is left out if all the spectral weight would change it by only this share of its noise."""
_MOST_STEPS, _HALVINGS, _NEARLY, _CONVERGED = 200, 30, 1e-4, 1e-14
"""Of Newton's method: its steps, the halvings of one, and the gain in entropy that ends a stage and the last stage."""
_NO_WEIGHT = 1e-6
"""A direction with this share of the largest first moment has none, within single precision."""


@dataclass(frozen=True)
class _Point:
    """The ``multipliers`` Λ, and the eigenvalues ``logs`` and eigenvectors ``axes`` of each ln A_j."""

    multipliers: Array
    logs: Array
    axes: Array

    @property
    def residues(self) -> Array:
        return (self.axes * np.exp(self.logs)[:, None, :]) @ dagger(self.axes)


class CausalFit:
    """To ``values`` at i·``omega`` with this ``noise`` at each frequency, and the tail ``first`` / z.

    Its spectrum is expected to have about this ``width``.
    """

    def __init__(self, omega: Array, values: Array, noise: Array, first: Array, width: float) -> None:
        weights, axes = np.linalg.eigh(first)
        kept = weights > _NO_WEIGHT * max(weights[-1], _NO_WEIGHT * omega[-1] ** 2)
        self._root, self._inverse = (
            axes[:, kept] * np.sqrt(weights[kept]),
            dagger(axes[:, kept] / np.sqrt(weights[kept])),
        )
        self._energies = omega[0] * sinh_grid(_BEYOND * max(omega[-1], _WIDTHS * width) / omega[0], _STEP)
        prior = np.gradient(self._energies) / (1 + (self._energies / width) ** 2) ** 2
        self._log_prior, self._units = np.log(prior / prior.sum()), _hermitian_units(kept.sum(), first.dtype)
        terms, scale = 1 / (1j * omega[:, None] - self._energies), np.tile(weights[-1] / noise, 2)
        left, strengths, right = np.linalg.svd(scale[:, None] * np.vstack([terms.real, terms.imag]), False)
        rank = np.count_nonzero(strengths > _RESOLVED)
        self._mixtures = left[:, :rank].T * scale
        self._kernel = np.vstack([np.ones(len(prior)), strengths[:rank, None] * right[:rank]])
        self._point = self._at(np.zeros((len(self._kernel), len(self._units))))
        data = self._data(values, first)
        stages = int(np.log(1 + largest(self._kernel) ** 2) / np.log(_SOFTENING))
        for stage in range(stages, -1, -1) if kept.any() else ():
            self._minimize(data, _ENTROPY * _SOFTENING**stage, _NEARLY if stage else _CONVERGED)

    @property
    def poles(self) -> Poles:
        couplings = self._root @ (self._point.axes * np.exp(self._point.logs / 2)[:, None, :])
        d, rank = self._root.shape
        flat = couplings.swapaxes(0, 1).reshape(d, len(self._energies) * rank)
        return Poles(np.zeros((d, d), flat.dtype), np.repeat(self._energies, rank), flat)

    def change(self, values: Array, first: Array, z: Array) -> Array:
        """That of the function at z, to first order, if its data change by these."""
        if not len(self._units):
            return np.zeros((len(z), *first.shape), complex)
        step = cho_solve(self._curvature, self._data(values, first).ravel()).reshape(len(self._kernel), -1)
        residues = np.einsum("jab,jb->ja", self._slopes, self._kernel.T @ step)
        inner = np.tensordot(1 / (z[:, None] - self._energies) @ residues, self._units, 1)
        return np.asarray(self._root @ inner @ dagger(self._root))

    def _data(self, values: Array, first: Array) -> Array:
        rows = np.tensordot(self._mixtures, np.concatenate([hermitian(values), imaginary(values)]), 1)
        return self._components(self._inverse @ np.concatenate([[first], rows]) @ dagger(self._inverse))

    def _components(self, matrices: Array) -> Array:
        return np.tensordot(matrices, self._units.conj(), ([1, 2], [1, 2])).real

    def _at(self, multipliers: Array) -> _Point:
        logs, axes = np.linalg.eigh(np.tensordot(self._kernel.T @ multipliers, self._units, 1))
        return _Point(multipliers, logs + self._log_prior[:, None], axes)

    def _minimize(self, data: Array, entropy: float, enough: float) -> None:
        """The first row is the moment, which is a condition and so has no penalty."""
        penalties = np.where(np.arange(len(data)) > 0, entropy, 0.0)[:, None] * np.ones(data.shape)

        def cost(point: _Point) -> float:
            with np.errstate(over="ignore"):
                return float(
                    np.exp(point.logs).sum() + np.vdot(point.multipliers, penalties * point.multipliers / 2 - data)
                )

        for _ in range(_MOST_STEPS):
            point, before = self._point, cost(self._point)
            gradient = self._kernel @ self._components(point.residues) - data + penalties * point.multipliers
            self._linearize(penalties)
            step = -cho_solve(self._curvature, gradient.ravel()).reshape(data.shape)
            trials = (self._at(point.multipliers + step / 2**k) for k in range(_HALVINGS))
            slack = ROUNDING * np.abs(point.multipliers * data).sum()
            self._point = next((trial for trial in trials if cost(trial) <= before + slack), point)
            if -np.vdot(gradient, step) < enough or self._point is point:
                break

    def _linearize(self, penalties: Array) -> None:
        """The derivative of each residue by its logarithm, and the factors of the second derivative of the cost."""
        logs, axes, kernel = self._point.logs, self._point.axes, self._kernel
        gaps = np.abs(logs[:, :, None] - logs[:, None, :]) + TINY
        differences = np.exp(np.maximum(logs[:, :, None], logs[:, None, :])) * -np.expm1(-gaps) / gaps
        turned = dagger(axes)[:, None] @ self._units @ axes[:, None] * np.sqrt(differences)[:, None]
        turned = turned.reshape(len(logs), len(self._units), -1)
        self._slopes = (turned @ dagger(turned)).real
        curvature = np.tensordot(kernel[:, None] * kernel, self._slopes, 1).swapaxes(1, 2).reshape(penalties.size, -1)
        self._curvature = cho_factor(curvature + np.diag(penalties.ravel() + ROUNDING * curvature.diagonal()))


def _hermitian_units(d: int, dtype: np.dtype) -> Array:
    """An orthonormal basis of the Hermitian matrices of this type."""
    single = np.eye(d * d).reshape(d * d, d, d)
    rows, columns = np.divmod(np.arange(d * d), max(d, 1))
    units = hermitian(single[rows <= columns])
    if dtype.kind == "c":
        units = np.concatenate([units, imaginary(single[rows < columns])])
    return np.asarray(units / np.linalg.norm(units, axis=(1, 2), keepdims=True))


def sinh_grid(reach: float, step: float) -> Array:
    """From −``reach`` to ``reach``, with zero among them and this step in asinh."""
    x = step * np.arange(1, np.arcsinh(reach) / step)
    return np.sinh(np.concatenate([-x[::-1], [0], x]))
