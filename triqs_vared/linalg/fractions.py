"""(z − T)⁻¹ of a tridiagonal matrix T, as a continued fraction. Above the real axis it needs no pivots."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from .jit import in_place

_AT_ONCE = 32
"""The matrices of that many frequencies stay in the first cache."""


def first_column(alpha: Array, beta: Array, z: Array) -> Array:
    """As (rows, frequencies). T has the diagonal ``alpha``, and beta[k] between the rows k − 1 and k."""
    column = np.zeros((len(alpha) + 1, len(z)), complex)
    _first_column(np.ascontiguousarray(alpha), np.ascontiguousarray(beta), np.ascontiguousarray(z), column)
    return column[:-1]


def fractions(alpha: Array, beta: Array, z: Array) -> Array:
    """The first element of `first_column`, as (frequencies, matrices), for a matrix in each column of the arrays."""
    parts = np.zeros((2, alpha.shape[1], len(z)))
    _fractions(alpha, beta, z.real.copy(), z.imag.copy(), *parts)
    return np.asarray(parts[0] + 1j * parts[1]).T


def block_fraction(diagonals: Array, links: Array, z: Array) -> Array:
    """The first diagonal block. links[k] = ⟨k|T|k − 1⟩, and there is one more of these than of the ``diagonals``."""
    pieces = np.resize(z, (-(-len(z) // _AT_ONCE), _AT_ONCE))
    found = np.zeros((len(pieces) + 1, *links.shape[1:], _AT_ONCE), complex)
    _block_fraction(diagonals, links, pieces, found)
    return np.moveaxis(found[:-1], -1, 1).reshape(-1, *links.shape[1:])[: len(z)]


@in_place
def _first_column(alpha: Array, beta: Array, z: Array, column: Array) -> None:
    for k in range(len(alpha) - 1, -1, -1):
        for w in range(len(z)):
            pivot = z[w] - alpha[k] - beta[k + 1] ** 2 * column[k + 1, w]
            column[k, w] = np.conj(pivot) * (1 / (pivot.real**2 + pivot.imag**2))
    for k in range(1, len(alpha)):
        for w in range(len(z)):
            column[k, w] *= beta[k] * column[k - 1, w]


@in_place
def _fractions(alpha: Array, beta: Array, omega: Array, eta: Array, reals: Array, imaginaries: Array) -> None:
    """In real numbers, for which the compiler uses vector instructions."""
    for column in range(len(reals)):
        real, imaginary = reals[column], imaginaries[column]
        for k in range(len(alpha) - 1, -1, -1):
            level, square = alpha[k, column], beta[k + 1, column] ** 2
            for w in range(len(omega)):
                x, y = omega[w] - level - square * real[w], eta[w] - square * imaginary[w]
                scale = 1 / (x * x + y * y)
                real[w], imaginary[w] = x * scale, -y * scale


@in_place
def _block_fraction(diagonals: Array, links: Array, z: Array, found: Array) -> None:
    """The last of ``found`` is scratch space. Gauss and Jordan's elimination inverts each block in its place."""
    n, half = links.shape[1], found[-1]
    for piece in range(len(z)):
        g = found[piece]
        for step in range(len(diagonals) - 1, -1, -1):
            link = links[step + 1]
            for i in range(n):
                for j in range(n):
                    for w in range(_AT_ONCE):
                        half[i, j, w] = 0
                    for k in range(n):
                        for w in range(_AT_ONCE if link[k, j] else 0):
                            half[i, j, w] += g[i, k, w] * link[k, j]
            for i in range(n):
                for j in range(n):
                    for w in range(_AT_ONCE):
                        g[i, j, w] = z[piece, w] * (i == j) - diagonals[step, i, j]
                    for k in range(n):
                        for w in range(_AT_ONCE if link[k, i] else 0):
                            g[i, j, w] -= np.conj(link[k, i]) * half[k, j, w]
            for k in range(n):
                for w in range(_AT_ONCE):
                    pivot = g[k, k, w]
                    half[0, 0, w], g[k, k, w] = np.conj(pivot) * (1 / (pivot.real**2 + pivot.imag**2)), 1
                for j in range(n):
                    for w in range(_AT_ONCE):
                        g[k, j, w] *= half[0, 0, w]
                for i in range(n):
                    for w in range(_AT_ONCE if i != k else 0):
                        half[0, 0, w], g[i, k, w] = g[i, k, w], 0
                    for j in range(n if i != k else 0):
                        for w in range(_AT_ONCE):
                            g[i, j, w] -= half[0, 0, w] * g[k, j, w]
