"""Between Matsubara frequencies, imaginary time and Legendre coefficients, for one block.

Arrays are (points, n, n), on the positive frequencies or on equidistant times from 0 to β inclusive. No tail is
fitted: a sum of poles with the function's tail is transformed in closed form, and only the small rest numerically.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ive, spherical_jn

from ..model.arrays import dagger, hermitian


def frequencies(beta: float, n_iw: int) -> np.ndarray:
    return (2 * np.arange(n_iw) + 1) * np.pi / beta


@dataclass(frozen=True)
class Poles:
    """f(z) = Σ_k v_k v_k† / (z − ε_k), with ``energies`` (k,) and ``vectors`` (n, k)."""

    energies: np.ndarray
    vectors: np.ndarray

    def _sum(self, kernel: np.ndarray) -> np.ndarray:
        return np.tensordot(kernel, np.einsum("ik,jk->kij", self.vectors, self.vectors.conj()), axes=1)

    def matsubara(self, beta: float, n_iw: int) -> np.ndarray:
        return self._sum(1 / (1j * frequencies(beta, n_iw)[:, None] - self.energies))

    def tau(self, beta: float, n_tau: int) -> np.ndarray:
        tau = np.linspace(0, beta, n_tau)[:, None]
        return self._sum(-np.exp(-tau * self.energies - np.logaddexp(0, -beta * self.energies)))

    def legendre(self, beta: float, n_l: int) -> np.ndarray:
        l = np.arange(n_l)[:, None]
        x = np.clip(beta * np.abs(self.energies) / 2, 1e-100, 1e9)  # the range of ive
        bessel_over_cosh = np.sqrt(np.pi / (2 * x)) * ive(l + 0.5, x) / (1 + np.exp(-2 * x))
        parity = np.where(self.energies > 0, -1.0, 1.0) ** l
        return self._sum(-beta * np.sqrt(2 * l + 1) * parity * bessel_over_cosh)


def green_tail(h_loc0: np.ndarray, bath: Poles, Sigma_moments: np.ndarray, omega: float, Sigma: np.ndarray) -> Poles:
    """Poles that share the first three moments of G, and its value at the mesh's last frequency ``omega``.

    They are those of a free system: the impurity, its bath, and a chain of two sites that stands for the self-energy,
    Σ(z) ≈ Σ₀ + S (z − E − B B† / z)⁻¹ S†, with S S† = Σ₁ and with E and B matched to ``Sigma`` = Σ(i ``omega``).
    """
    static, first = Sigma_moments
    weights, directions = np.linalg.eigh(first)
    kept = weights > 1e-12 * max(weights[-1], omega**2)
    S = directions[:, kept] * np.sqrt(weights[kept])
    S_inverse = dagger(directions[:, kept] / np.sqrt(weights[kept]))
    rest = 1j * omega * np.eye(kept.sum()) - np.linalg.pinv(S_inverse @ (Sigma - static) @ dagger(S_inverse))
    weights, directions = np.linalg.eigh(hermitian(1j * omega * rest))
    B = directions * np.sqrt(weights.clip(0))

    n, k, m = len(static), len(bath.energies), len(B)
    impurity, levels, near, far = slice(n), slice(n, n + k), slice(n + k, n + k + m), slice(n + k + m, None)
    h = np.zeros((n + k + 2 * m,) * 2, dtype=complex)
    h[impurity, impurity] = h_loc0 + static
    h[impurity, levels] = bath.vectors
    h[levels, levels] = np.diag(bath.energies)
    h[impurity, near] = S
    h[near, near] = hermitian(rest)
    h[near, far] = B
    energies, vectors = np.linalg.eigh(h, UPLO="U")
    return Poles(energies, vectors[impurity])


def to_tau(values: np.ndarray, tail: Poles, beta: float, n_tau: int) -> np.ndarray:
    """f(τ) from f(iω), with ``tail`` standing in beyond the mesh. Needs at least as many times as frequencies."""
    steps = n_tau - 1
    rest = np.fft.fft(values - tail.matsubara(beta, len(values)), steps, axis=0)
    rest *= np.exp(-1j * np.pi * np.arange(steps) / steps)[:, None, None] / beta
    return hermitian(tail.tau(beta, n_tau) + 2 * np.concatenate([rest, -rest[:1]]))


def to_legendre(values: np.ndarray, tail: Poles, beta: float, n_l: int) -> np.ndarray:
    """f_l = √(2l + 1) ∫ P_l(2τ/β − 1) f(τ) dτ from f(iω), with ``tail`` standing in beyond the mesh."""
    l, n = np.arange(n_l)[:, None], np.arange(len(values))
    kernel = (-1) ** n * (-1j) ** ((l + 1) % 4) * np.sqrt(2 * l + 1) * spherical_jn(l, (n + 0.5) * np.pi)
    rest = np.tensordot(kernel, values - tail.matsubara(beta, len(values)), axes=1)
    return hermitian(tail.legendre(beta, n_l) + 2 * rest)


def from_tau(values: np.ndarray, beta: float, n_iw: int) -> np.ndarray:
    """f(iω) = ∫ exp(iωτ) f(τ) dτ of the quintic spline through f(τ).

    The spline has the right 1/ω tail by itself. Unlike a tail taken from derivatives, it does not amplify noise.
    """
    steps = len(values) - 1
    spline = make_interp_spline(np.arange(steps + 1), values, k=min(5, steps))
    shift = np.exp(1j * np.pi * np.arange(steps) / steps)[:, None, None]
    total = np.zeros((n_iw, *values.shape[1:]), dtype=complex)
    nodes, weights = np.polynomial.legendre.leggauss(10)  # exact to rounding while ω Δτ ≤ π
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        phase = np.exp(1j * frequencies(steps, n_iw) * node)[:, None, None]
        total += weight * phase * np.fft.ifft(shift * spline(np.arange(steps) + node), axis=0)[:n_iw]
    return beta * total
