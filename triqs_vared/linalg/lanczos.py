"""Eight Lanczos runs at a time, as Gauss quadratures of ⟨v|f(H)|v⟩. Those need no reorthogonalization."""

from __future__ import annotations

import math

import numpy as np

from ..model.arrays import Array, column_norms
from .jit import in_place
from .lanes import WIDTH, new_panels
from .operator import LanczosOperator
from .recurrence import Recurrence

MAX_STEPS = 2000
"""The room for a run's coefficients. It also bounds the cost of its Ritz values, which grows as the square."""
_NEGLIGIBLE_COUPLING = 1e-16
"""An off-diagonal element this small against the matrix is below the rounding of its eigenvalues."""
_MAX_SWEEPS = 100
"""QL with Wilkinson's shift needs a few sweeps for each eigenvalue; this only ends a loop on NaN or overflow."""


class Lanczos:
    """Runs from up to eight columns. ``probes`` are panels whose overlaps with the Lanczos vectors are recorded.

    With ``rough_near``, an energy at the lower end of the spectrum, they may be in single precision.
    """

    def __init__(
        self, operator: LanczosOperator, columns: Array, probes: Array | None = None, rough_near: float | None = None
    ) -> None:
        self._operator, self.columns = operator, columns
        self.dtype, self._origin = operator.panel_type(rough=rough_near is not None), float(rough_near or 0)
        self.norms = column_norms(columns)
        self._none = new_panels((0, len(columns)), self.dtype)
        self.probes = self._none if probes is None else probes.astype(self.dtype, copy=False)
        self.alpha, self.beta = np.zeros((MAX_STEPS, WIDTH)), np.zeros((MAX_STEPS + 1, WIDTH))
        self.overlaps = np.zeros((MAX_STEPS, len(self.probes), WIDTH), self.dtype)
        self._restart()

    def _restart(self) -> None:
        self.pair = new_panels((2, len(self.columns)), self.dtype)
        self.pair[0, :, : len(self.norms)] = self.columns / np.where(self.norms > 0, self.norms, 1)
        self.steps = 0

    def advance(self, steps: int, mixing: Array | None = None, sums: Array | None = None) -> None:
        mixing, sums = self.overlaps if mixing is None else mixing, self._none if sums is None else sums
        run = Recurrence(self.pair, self.alpha, self.beta, self.probes, self.overlaps, mixing, sums, self._origin)
        first, self.steps = self.steps, min(self.steps + steps, MAX_STEPS)
        self._operator.lanczos_steps(run, first, self.steps)

    def length(self, lane: int) -> int:
        """The number of steps before the lane ran out of directions."""
        ended = np.flatnonzero(self.beta[1 : self.steps + 1, lane] == 0)
        return int(ended[0]) + 1 if len(ended) else self.steps

    def ritz(self, lane: int, rows: Array | None = None) -> tuple[Array, Array, Array]:
        """Rising Ritz values, the start vector's components on them, and ``rows`` (steps, r) in their basis.

        By default the rows are the overlaps with the probes, which makes the last item ⟨probe|Ritz vector⟩.
        """
        m = self.length(lane)
        rows = self.overlaps[:m, :, lane].astype(self._operator.dtype) if rows is None else rows[:m]
        tracked = np.hstack([np.eye(m, 1), np.ascontiguousarray(rows).view(float)])
        values = self.alpha[:m, lane].copy()
        _diagonalize(values, self.beta[1 : m + 1, lane].copy(), tracked)
        order = np.argsort(values)
        tracked = tracked[order]
        return values[order], self.norms[lane] * tracked[:, 0], tracked[:, 1:].copy().view(rows.dtype)

    def resolvent_residuals(self, z: Array) -> Array:
        """The relative residual of each lane's solution of (z − H) x = start."""
        residuals = np.ones(len(z))
        _resolvent_residuals(self.alpha[: self.steps], self.beta, z.astype(complex), residuals)
        return residuals

    def weight_below(self, energy: float) -> float:
        """The most weight that the normalized start vectors can have together on all states below this energy."""
        return float(_christoffel(self.alpha[: self.steps], self.beta, float(energy), len(self.norms)))

    def combine(self, mixing: Array) -> Array:
        """The panels Σ_k mixing[k, s]·(Lanczos vector k), from a second pass."""
        sums = new_panels((mixing.shape[1], len(self.columns)), self.dtype)
        self._restart()
        self.advance(len(mixing), np.ascontiguousarray(mixing, self.dtype), sums)
        return sums


@in_place
def _resolvent_residuals(alpha: Array, beta: Array, z: Array, residuals: Array) -> None:
    for lane in range(len(z)):
        pivot = 1.0 + 0j
        for k in range(len(alpha)):
            pivot = z[lane] - alpha[k, lane] - beta[k, lane] * beta[k, lane] / pivot
            residuals[lane] *= beta[k + 1, lane] / abs(pivot)


@in_place
def _christoffel(alpha: Array, beta: Array, energy: float, lanes: int) -> float:
    """1/Σ p_k(energy)² of a lane's orthonormal polynomials bounds its weight beyond (Chebyshev and Markov).

    This is the sum over the lanes. One with a Ritz value below the energy counts as 1.
    """
    weight = 0.0
    for lane in range(lanes):
        pivot, square, total = 1.0, 1.0, 1.0
        for k in range(len(alpha)):
            pivot = alpha[k, lane] - energy - beta[k, lane] * beta[k, lane] / pivot
            if not pivot > 0:
                total = 1.0
                break
            growth = pivot / beta[k + 1, lane]
            square *= growth * growth
            total += square
            if beta[k + 1, lane] == 0:
                break
        weight += 1 / total
    return weight


@in_place
def _diagonalize(diagonal: Array, off: Array, tracked: Array) -> None:
    """Implicit QL on a tridiagonal matrix: ``diagonal`` becomes its eigenvalues, and ``tracked`` (m, r) Uᵀ·tracked.

    LAPACK offers all of U or none. Following a few rows, as in the Golub-Welsch algorithm, costs m² instead of m³.
    """
    m = len(diagonal)
    off[m - 1] = 0.0
    tiny = 0.0
    for k in range(m):
        tiny = max(tiny, _NEGLIGIBLE_COUPLING * (abs(diagonal[k]) + 2 * abs(off[k])))
    for top in range(m):
        for _ in range(_MAX_SWEEPS):
            end = top
            while abs(off[end]) > tiny:
                end += 1
            if end == top:
                break
            g = (diagonal[top + 1] - diagonal[top]) / (2 * off[top])
            g = diagonal[end] - diagonal[top] + off[top] / (g + math.copysign(math.sqrt(g * g + 1), g))
            sine, cosine, shift = 1.0, 1.0, 0.0
            for i in range(end - 1, top - 1, -1):
                f, b = sine * off[i], cosine * off[i]
                off[i + 1] = radius = math.sqrt(f * f + g * g)
                sine, cosine = (f / radius, g / radius) if radius > 0 else (0.0, 1.0)
                g = diagonal[i + 1] - shift
                radius = (diagonal[i] - g) * sine + 2 * cosine * b
                shift = sine * radius
                diagonal[i + 1] = g + shift
                g = cosine * radius - b
                for r in range(tracked.shape[1]):
                    low, high = tracked[i, r], tracked[i + 1, r]
                    tracked[i + 1, r] = sine * low + cosine * high
                    tracked[i, r] = cosine * low - sine * high
            diagonal[top] -= shift
            off[top], off[end] = g, 0.0
