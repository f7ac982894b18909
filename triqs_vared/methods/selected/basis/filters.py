"""Functions of H on blocks of vectors, as Chebyshev series."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.fft import dct

from ....model.arrays import Array
from .matrix import Matrix

_FIRST_NODES, _MOST_NODES = 64, 2**14
"""The nodes of a series are doubled within this range."""


def series(functions: Callable[[Array], Array], low: float, high: float, accuracy: float) -> Array:
    """The coefficients (orders, columns) of ``functions``, which gives (energies, columns).

    The ``accuracy`` is relative to the size of each column.
    """
    count = _FIRST_NODES
    while True:
        values = functions(low + (high - low) * np.cos(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2)
        coefficients = dct(values, axis=0) / count
        coefficients[0] /= 2
        needed = np.flatnonzero((np.abs(coefficients) > accuracy * np.abs(coefficients).max(axis=0)).any(axis=1))
        if count >= _MOST_NODES or (len(needed) and needed[-1] < count * 3 // 4):
            return coefficients[: needed.max(initial=0) + 1]
        count *= 2


def applied(matrix: Matrix, x: Array, functions: Callable[[Array], Array], low: float, accuracy: float) -> Array:
    """Function l of H on column l. The spectrum begins at ``low``, or only a little below."""
    high = max(matrix.top, low + abs(low) * 1e-3)
    return matrix.chebyshev(x, low, high, series(functions, low, high, accuracy))


def windows(u: Array, count: int) -> Array:
    """Smooth functions around u = 0, 1, … whose squares add up to 1. The first and the last have no outer edge."""
    exponents = -2 * (u[:, None] - np.arange(count)) ** 2
    shares = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return np.sqrt(shares / shares.sum(axis=1, keepdims=True))
