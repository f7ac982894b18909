"""Between Matsubara frequencies, imaginary time and Legendre coefficients, for one block.

Arrays are (points, n, n), on the positive frequencies or on equidistant times from 0 to β inclusive. No tail is
fitted: a sum of poles with the function's tail is transformed in closed form, and only the small rest numerically.
The constant of such a sum must be zero.
"""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ive, spherical_jn

from ....model.arrays import hermitian
from ....model.functions.poles import Poles
from ....model.input.samples import matsubara

SPLINE_DEGREE = 5

_BESSEL_RANGE = (1e-100, 1e9)
"""The values of β|ε|/2 for which ``ive`` is finite. The coefficients have reached their limits at both ends."""
_GAUSS_NODES = 10
"""They integrate a piece of the spline times exp(iωτ) to rounding while ω Δτ ≤ π."""
_TIMES_AT_ONCE = 2048
"""Bounds the memory of a kernel on a long mesh."""


def tau_kernel(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    """The transforms of 1 / (iω − ε), with a row for each time."""
    return -np.exp(-tau[:, None] * energies - np.logaddexp(0, -beta * energies))


def pole_sum_in_tau(energies: np.ndarray, residues: np.ndarray, beta: float, n_tau: int) -> np.ndarray:
    pieces = np.split(np.linspace(0, beta, n_tau), range(_TIMES_AT_ONCE, n_tau, _TIMES_AT_ONCE))
    return np.concatenate([np.tensordot(tau_kernel(tau, energies, beta), residues, axes=1) for tau in pieces])


def pole_sum_in_legendre(energies: np.ndarray, residues: np.ndarray, beta: float, n_l: int) -> np.ndarray:
    l = np.arange(n_l)[:, None]
    x = np.clip(beta * np.abs(energies) / 2, *_BESSEL_RANGE)
    bessel_over_cosh = np.sqrt(np.pi / (2 * x)) * ive(l + 0.5, x) / (1 + np.exp(-2 * x))
    parity = np.where(energies > 0, -1.0, 1.0) ** l
    return np.tensordot(-beta * np.sqrt(2 * l + 1) * parity * bessel_over_cosh, residues, axes=1)


def to_tau(values: np.ndarray, tail: Poles, beta: float, n_tau: int) -> np.ndarray:
    """f(τ) from f(iω), with ``tail`` standing in beyond the mesh. Needs at least as many times as frequencies."""
    steps = n_tau - 1
    rest = np.fft.fft(values - tail(1j * matsubara(beta, len(values))), steps, axis=0)
    rest *= np.exp(-1j * np.pi * np.arange(steps) / steps)[:, None, None] / beta
    return hermitian(pole_sum_in_tau(tail.energies, tail.residues, beta, n_tau) + 2 * np.concatenate([rest, -rest[:1]]))


def to_legendre(values: np.ndarray, tail: Poles, beta: float, n_l: int) -> np.ndarray:
    """f_l = √(2l + 1) ∫ P_l(2τ/β − 1) f(τ) dτ from f(iω), with ``tail`` standing in beyond the mesh."""
    l, n = np.arange(n_l)[:, None], np.arange(len(values))
    kernel = (-1) ** n * (-1j) ** ((l + 1) % 4) * np.sqrt(2 * l + 1) * spherical_jn(l, (n + 0.5) * np.pi)
    rest = np.tensordot(kernel, values - tail(1j * matsubara(beta, len(values))), axes=1)
    return hermitian(pole_sum_in_legendre(tail.energies, tail.residues, beta, n_l) + 2 * rest)


def from_tau(values: np.ndarray, beta: float, n_iw: int) -> np.ndarray:
    """f(iω) = ∫ exp(iωτ) f(τ) dτ of the quintic spline through f(τ).

    The spline has the right 1/ω tail by itself. Unlike a tail taken from derivatives, it does not amplify noise.
    """
    steps = len(values) - 1
    spline = make_interp_spline(np.arange(steps + 1), values, k=min(SPLINE_DEGREE, steps))
    shift = np.exp(1j * np.pi * np.arange(steps) / steps)[:, None, None]
    total = np.zeros((n_iw, *values.shape[1:]), dtype=complex)
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        phase = np.exp(1j * matsubara(steps, n_iw) * node)[:, None, None]
        total += weight * phase * np.fft.ifft(shift * spline(np.arange(steps) + node), axis=0)[:n_iw]
    return beta * total
