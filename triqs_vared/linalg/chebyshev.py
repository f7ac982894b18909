"""Functions on an interval as Chebyshev series, from their values at the Chebyshev nodes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.fft import dct

from ..model.arrays import Array

_FIRST_NODES, _MOST_NODES = 64, 2**14
"""The nodes of a series are doubled within this range."""


def chebyshev_series(functions: Callable[[Array], Array], low: float, high: float, accuracy: float) -> Array:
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
