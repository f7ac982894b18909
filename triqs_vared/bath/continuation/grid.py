"""The real frequencies on which a spectrum is sought, and the splines in which it is written."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ...model.arrays import Array
from ...model.functions.continuum import Continuum

_FINEST = 4.0
"""In units of πT. Below that the knots are even, or the fit would put ripples between the frequencies."""
_KNOTS, _POINTS_PER_KNOT = 101, 6
"""Several times more knots than the data fix, and so many points that the lines between them do not show."""
_STEPS_OF_TABLE = 4000
"""For inverting the variable."""
_RANK = 1e-13
"""Singular values below this share of the largest are rounding."""
_OF_SLOPE, _OF_SIZE = 0.3, 0.03
"""The penalties on the slope and on the size, over that on the curvature. They settle what the data leave open."""


@dataclass(frozen=True)
class Grid:
    """For data at i·``nodes``. It reaches from ``low`` < 0 to ``high`` > 0.

    It is even in a variable that is logarithmic near the Fermi level, and linear beyond the ``spread``. For a
    prior with lines, it has more points by the factor ``finer``.
    """

    nodes: Array
    low: float
    high: float
    spread: float
    finer: int = 1

    def variable(self, omega: Array) -> Array:
        return np.arcsinh(omega / (_FINEST * self.nodes[0])) + omega / self.spread

    @cached_property
    def omega(self) -> Array:
        ends, count = np.array([self.low, self.high]), (_KNOTS - 1) * _POINTS_PER_KNOT * self.finer + 1
        (low, high), (first, last) = np.arcsinh(ends / self.nodes[0]), self.variable(ends)
        table = self.nodes[0] * np.sinh(np.linspace(low, high, _STEPS_OF_TABLE))
        return np.asarray(np.interp(np.linspace(first, last, count), self.variable(table), table))

    @cached_property
    def splines(self) -> Array:
        """From the values at the knots to those at `omega`."""
        return np.asarray(CubicSpline(np.linspace(0, 1, _KNOTS), np.eye(_KNOTS))(np.linspace(0, 1, len(self.omega))))

    @cached_property
    def roughness(self) -> Array:
        """R, with which |R·knots|² is the penalty."""
        step, one = np.ptp(self.variable(np.array([self.low, self.high]))) / (_KNOTS - 1), np.eye(_KNOTS)
        terms = np.diff(one, 2, axis=0) / step**2, _OF_SLOPE * np.diff(one, axis=0) / step, _OF_SIZE * one
        return np.asarray(np.linalg.qr(np.vstack(terms) * np.sqrt(step), "r"))

    @cached_property
    def whitened(self) -> Array:
        """`splines` for coefficients whose sum of squares is the penalty."""
        return self.splines @ np.linalg.inv(self.roughness)

    @cached_property
    def kernel(self) -> Array:
        """From a density at `omega` to its function at the nodes, first real and then imaginary, and its weight."""
        values = Continuum(self.omega, np.eye(len(self.omega))[:, :, None])(1j * self.nodes)[:, :, 0]
        widths = np.convolve(np.diff(self.omega), [0.5, 0.5])
        rows = np.vstack([values.real, values.imag, widths])
        rows[:, [0, -1]] = 0  # the density vanishes at the ends
        return rows

    def of_pole(self, energy: float) -> tuple[Array, Array]:
        """The same rows for a pole of unit weight, and their derivative by its energy."""
        value = 1 / (1j * self.nodes - energy)
        return np.concatenate([value.real, value.imag, [1]]), np.concatenate([(value**2).real, (value**2).imag, [0]])


def decomposed(matrix: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition, without the values that are rounding."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > _RANK * values[0]
    return left[:, kept], values[kept], right[kept]
