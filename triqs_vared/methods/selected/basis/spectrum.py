"""The low end of a matrix's spectrum."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....linalg.subspace import lowest_states
from ....model.arrays import Array
from .matrix import Matrix

_DENSE_PER_COLUMN = 6
"""A matrix with no more rows for each column of the block is diagonalized whole."""
_MOST_ROUNDS = 30
"""States that have not converged by then lie in a band, whose mixtures serve as well."""


class Low(NamedTuple):
    """Normalized ``vectors`` and their ``energies``."""

    energies: Array
    vectors: Array


def eigenstates(matrix: Matrix, guess: Array, tolerance: Callable[[Array], Array]) -> Low:
    """The `lowest_states`, as many as ``guess`` has columns, or all states of a small matrix."""
    if len(matrix) <= _DENSE_PER_COLUMN * guess.shape[1]:
        energies, vectors = np.linalg.eigh(matrix.dense())
    else:
        floor = matrix.entries.diagonal.min()
        energies, vectors, _ = lowest_states(matrix, guess, tolerance, floor=floor, top=matrix.top, rounds=_MOST_ROUNDS)
    return Low(energies, vectors)
