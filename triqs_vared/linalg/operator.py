"""What the iterative methods need of a Hermitian matrix H."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..model.arrays import Array
from .lanes import WIDTH, to_panel
from .recurrence import Recurrence


class Operator(Protocol):
    """Acts on the columns of an array. ``rough`` work needs five digits only, and may be done in single precision."""

    @property
    def dtype(self) -> np.dtype: ...

    def apply(self, vectors: Array) -> Array:
        """H·vectors"""

    def polynomial(self, vectors: Array, low: float, high: float, degree: int, *, rough: bool) -> Array:
        """T_n(H)·vectors, for a Chebyshev polynomial of the interval [low, high] with n = degree or degree + 1."""


class LanczosOperator(Operator, Protocol):
    """One that runs the three-term recurrence itself, as a call for each product would be slow for a small H."""

    def panel_type(self, *, rough: bool) -> np.dtype: ...

    def lanczos_steps(self, run: Recurrence, first: int, last: int) -> None:
        """Steps ``first`` to ``last`` of the run."""


def by_panel(function: Callable[[Array], Array], columns: Array, dtype: np.dtype) -> Array:
    """A function of one panel of this type, on any number of columns. The result is in double precision."""
    out = np.empty(columns.shape, np.result_type(dtype, float))
    for at in range(0, columns.shape[1], WIDTH):
        part = columns[:, at : at + WIDTH]
        out[:, at : at + WIDTH] = function(to_panel(part, dtype))[:, : part.shape[1]]
    return out
