"""The low end of a matrix's spectrum: eigenstates, and typical states for all that lie above them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....linalg.lanes import WIDTH, single
from ....linalg.operator import by_panel
from ....linalg.subspace import lowest_states
from ....model.arrays import Array, column_norms, dagger
from .matrix import Matrix

_DENSE_PER_COLUMN = 6
"""A matrix with no more rows for each column of the block is diagonalized whole."""
_MOST_ROUNDS = 30
"""States that have not converged by then lie in a band, whose mixtures serve as well."""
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
    """The `lowest_states`, as many as ``guess`` has columns, or all states of a small matrix."""
    if len(matrix) <= _DENSE_PER_COLUMN * guess.shape[1]:
        energies, vectors = np.linalg.eigh(matrix.dense())
    else:
        floor = matrix.entries.diagonal.min()
        energies, vectors, _ = lowest_states(matrix, guess, tolerance, floor=floor, top=matrix.top, rounds=_MOST_ROUNDS)
    return Low(energies, vectors, np.zeros(len(energies)))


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

    low, starts = exact.energies[0] - temperature, without_exact(signs)
    vectors = without_exact(
        by_panel(lambda x: matrix.function(x, functions, low, _TRACE_ACCURACY), starts, single(matrix.dtype))
    )
    norms = column_norms(vectors)
    vectors /= norms
    energies = np.einsum("rk,rk->k", vectors.conj(), matrix.apply(vectors)).real
    return Low(energies, vectors, np.log(norms**2 * WIDTH / len(norms)) + (energies - edge) / temperature)


def windows(u: Array, count: int) -> Array:
    """Smooth functions around u = 0, 1, … whose squares add up to 1. The first and the last have no outer edge."""
    exponents = -2 * (u[:, None] - np.arange(count)) ** 2
    shares = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return np.sqrt(shares / shares.sum(axis=1, keepdims=True))
