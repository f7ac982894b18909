"""Spherical harmonics, and their integrals by a quadrature that is exact."""

from __future__ import annotations

from collections.abc import Sequence
from math import factorial

import numpy as np
from scipy.special import lpmv

from .arrays import Array

_CUBIC_ORDER = ((0,), (1, -1, 0), (-2, -1, 0, 1, 2), (3, 2, 1, 0, -1, -2, -3))
"""TRIQS's order of the real harmonics, by l: m > 0 stands for cos(mφ), and m < 0 for sin(|m|φ)."""


class Sphere:
    """Unit vectors ``points`` with ``weights`` that integrate any product of four harmonics up to ``l``."""

    def __init__(self, l: int) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(2 * l + 1)
        n_phi = 4 * l + 1
        z, phi = np.repeat(nodes, n_phi), np.tile(2 * np.pi * np.arange(n_phi) / n_phi, len(nodes))
        self._phi, self.weights = phi, np.repeat(weights, n_phi) * 2 * np.pi / n_phi
        self.points = np.stack([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z], axis=1)

    def harmonics(self, l: int, basis: str = "spherical") -> Array:
        """A row for each orbital. The spherical ones have Condon and Shortley's phases."""
        rows, phi = [], self._phi
        for m in range(-l, l + 1) if basis == "spherical" else _CUBIC_ORDER[l]:
            norm = np.sqrt((2 * l + 1) / (4 * np.pi) * factorial(l - abs(m)) / factorial(l + abs(m)))
            polar = norm * (-1) ** abs(m) * lpmv(abs(m), l, self.points[:, 2])  # without the sign that lpmv includes
            if basis == "spherical":
                rows.append((-1) ** max(m, 0) * polar * np.exp(1j * m * phi))
            else:
                rows.append(polar * np.sqrt(2 if m else 1) * (np.cos(m * phi) if m >= 0 else np.sin(-m * phi)))
        return np.array(rows)

    def charges(self, left: Array, right: Array) -> Array:
        """Y*_i Y_k times the weight, at each point."""
        return np.asarray(left.conj()[:, None] * right * self.weights)

    def coulomb(self, orbitals: Sequence[Array], integrals: Sequence[float], first: int = 0) -> Array:
        """U_ijkl = ∬ Y*_i(r) Y*_j(r′) Σ_n R^n P_n(r·r′) Y_k(r) Y_l(r′), for four sets of ``orbitals``.

        The radial ``integrals`` R^n are those of n = ``first``, first + 2, …
        """
        multipoles = np.zeros(first + 2 * len(integrals) + 1)
        multipoles[first:-1:2] = integrals
        kernel = np.polynomial.legendre.legval(self.points @ self.points.T, multipoles)
        here, there = self.charges(*orbitals[::2]), self.charges(*orbitals[1::2])
        return np.asarray(np.einsum("ikp,pq,jlq->ijkl", here, kernel, there, optimize=True).real)


def slater_tensor(l: int, integrals: Sequence[float], basis: str = "spherical") -> Array:
    """`Sphere.coulomb` within one shell."""
    sphere = Sphere(l)
    return sphere.coulomb([sphere.harmonics(l, basis)] * 4, integrals)


def spin_orbit_matrix(l: int) -> Array:
    """l·s on the spherical harmonics, with the spin as the slow index and up first."""
    m = np.arange(-l, l + 1)
    raising = np.diag(np.sqrt(l * (l + 1) - m[:-1] * m[1:]), -1)
    return np.asarray(np.block([[np.diag(m), raising.T], [raising, -np.diag(m)]]) / 2)
