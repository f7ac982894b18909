"""The low end of a matrix's spectrum: eigenstates, and typical states for all that lie above them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....linalg.lanes import WIDTH, single
from ....linalg.subspace import orthonormal
from ....model.arrays import Array, column_norms, dagger
from .filters import applied, windows
from .matrix import Matrix

_DENSE_PER_COLUMN = 6
"""A matrix with no more rows for each column of the block is diagonalized whole."""
_MOST_ROUNDS = 30
"""States that have not converged by then lie in a band, whose mixtures serve as well."""
_LEAST_GAIN, _MOST_GAIN, _MOST_DEGREE = 10.0, 1e4, 300
"""A filter gains enough to be worth the rotation after it, and so little that single precision keeps all directions."""
_SINGLE_RESIDUAL = 3e-6
"""Single precision reaches residuals of this share of the spectrum's width."""
_WINDOW_WIDTH = 2.5
"""In units of T. The energy of a typical state then spreads by less than T, which G cannot resolve."""
_TRACE_ACCURACY = 1e-5
"""The ripple of a series lets in all states of the matrix, so its square must stay below one over their number."""


class Low(NamedTuple):
    """Normalized ``vectors`` and their mean ``energies``. Each stands for exp(``entropies``) states."""

    energies: Array
    vectors: Array
    entropies: Array


def eigenstates(matrix: Matrix, guess: Array, tolerance: Callable[[Array], Array]) -> Low:
    """As many of the lowest as ``guess`` has columns, by filtered subspace iteration.

    ``tolerance`` gives the residual that each may keep, from all their energies.
    """
    width = guess.shape[1]
    if len(matrix) <= _DENSE_PER_COLUMN * width:
        energies, vectors = np.linalg.eigh(matrix.dense())
        return Low(energies, vectors, np.zeros(len(energies)))
    vectors = guess
    for turn in range(_MOST_ROUNDS):
        basis = orthonormal(vectors.astype(matrix.dtype))
        product = _by_panel(basis, matrix.apply)
        energies, rotation = np.linalg.eigh(dagger(basis) @ product)
        vectors, goal = basis @ rotation, tolerance(energies)
        excess = column_norms(product @ rotation - vectors * energies) / goal
        if turn == _MOST_ROUNDS - 1 or (turn and excess.max() < 1):
            break
        vectors = _filtered(matrix, vectors, energies, excess, goal.min())
    return Low(energies, vectors, np.zeros(width))


def _filtered(matrix: Matrix, vectors: Array, energies: Array, excess: Array, goal: float) -> Array:
    """With all above the last energy damped against the highest state whose residual is in ``excess``."""
    width = matrix.top - energies[0]
    edge = min(energies[-1], matrix.top - width / 2)
    lowest = min(energies[0], matrix.entries.diagonal.min())  # random vectors lie far above what the filter amplifies
    depths = (edge - np.append(energies, lowest)) / (matrix.top - edge)
    *rates, fastest = np.arccosh(np.maximum(1 + 2 * depths, np.cosh(1 / _MOST_DEGREE)))
    needed = np.log(2 * np.maximum(2 * excess, _LEAST_GAIN)) / rates
    degree = int(min(needed[excess >= min(excess.max(), 1)].max(), np.log(_MOST_GAIN) / fastest, _MOST_DEGREE)) + 1
    series = np.zeros((degree + 1, WIDTH))
    series[-1] = 1
    dtype = single(matrix.dtype) if goal > _SINGLE_RESIDUAL * width else matrix.dtype
    return _by_panel(vectors.astype(dtype), lambda x: matrix.chebyshev(x, edge, matrix.top, series))


def typical_states(matrix: Matrix, exact: Low, signs: Array, temperature: float) -> Low:
    """One for each column of random ``signs``, for the trace over all states but the ``exact`` ones.

    Smooth windows divide the energies, and each column is filtered to one of them.
    """
    edge = exact.energies[-1]

    def functions(energies: Array) -> Array:
        u = (energies - edge) / temperature
        return windows(u / _WINDOW_WIDTH, WIDTH) * np.exp(-u / 2)[:, None]

    def without_exact(x: Array) -> Array:
        return x - exact.vectors @ (dagger(exact.vectors) @ x)

    low, starts = exact.energies[0] - temperature, without_exact(signs).astype(single(matrix.dtype))
    vectors = without_exact(_by_panel(starts, lambda x: applied(matrix, x, functions, low, _TRACE_ACCURACY)))
    norms = column_norms(vectors)
    vectors /= norms
    energies = np.einsum("rk,rk->k", vectors.conj(), _by_panel(vectors, matrix.apply)).real
    return Low(energies, vectors, np.log(norms**2 * WIDTH / len(norms)) + (energies - edge) / temperature)


def _by_panel(columns: Array, function: Callable[[Array], Array]) -> Array:
    if columns.shape[1] == WIDTH:
        return function(np.ascontiguousarray(columns))
    return np.hstack([function(np.ascontiguousarray(x)) for x in np.hsplit(columns, columns.shape[1] // WIDTH)])
