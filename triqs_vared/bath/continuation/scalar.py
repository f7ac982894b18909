"""The smoothest positive density, prior × exp(spline), that reproduces one function within its tolerance.

The weight of the penalty falls until the mean squared misfit, in units of the tolerance, is one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...model.arrays import Array, largest
from .grid import Grid

_STIFFEST, _SOFTEST, _SOFTENING = 30.0, 1e-6, 4.0
"""The range of the penalty's weight, and its steps. The stiffest leaves the logarithm free by some tens of per cent."""
_MODESTY = 0.1
"""A true spectrum is rougher than the smoothest one. Its freedom is that of a penalty with this share of the weight."""
_STALLED = 0.9
"""A step that leaves more of the misfit shows that no smooth density has these data."""
_MOST_STEPS, _CONVERGED, _HALVINGS = 60, 1e-7, 12
"""Of Gauss-Newton's method: its steps, the relative gain at which it ends, and the halvings of one step."""
_LARGEST_STEP = 3.0
"""That of the logarithm, beyond which the linear model says nothing."""
_ROUNDING = 1e-15
"""This share of the curvature keeps it positive."""
_BISECTIONS = 8
"""These bring the misfit to its goal, so that the result follows its input smoothly."""


@dataclass(frozen=True)
class Fit:
    """The ``density`` on the grid, and the ``weight`` and ``energy`` of one isolated pole.

    The columns of ``freedom`` are changes of the density's logarithm that the data allow, by one standard deviation.
    """

    density: Array
    weight: float
    energy: float
    stiffness: float
    misfit: float
    freedom: Array


@dataclass(frozen=True)
class Problem:
    """The ``data`` and their ``tolerance`` have the rows of the grid's kernel. ``pole`` guesses a weight and an energy.

    The unknowns are the spline's coefficients, and with a pole the logarithm of its weight and its energy over πT.
    """

    grid: Grid
    data: Array
    tolerance: Array
    prior: Array
    pole: tuple[float, float] | None = None
    uncertainty: Array | None = None
    """The share by which the prior may be wrong at each frequency, if that is known. It scales the spline."""

    @cached_property
    def _splines(self) -> Array:
        return self.grid.whitened if self.uncertainty is None else self.uncertainty[:, None] * self.grid.whitened

    def solved(self) -> Fit:
        x = np.zeros(self._splines.shape[1])
        x = x if self.pole is None else np.append(x, [np.log(self.pole[0]), self.pole[1] / self.grid.nodes[0]])
        path, stiffness = list[tuple[float, float]](), _STIFFEST * _SOFTENING**3  # so that each begins near its minimum
        while not path or (stiffness >= _SOFTEST and not self._has_ended(path)):
            x = self._minimum(x, stiffness)
            path, stiffness = [*path, (np.log(stiffness), np.log(self._misfit(x)))], stiffness / _SOFTENING
        low, high = path[-1][0], path[-2][0]
        if path[-1][1] < 0 and low < np.log(_STIFFEST) - _CONVERGED:
            for _ in range(_BISECTIONS):
                trial = self._minimum(x, np.exp(middle := (low + high) / 2))
                low, high, x = (middle, high, trial) if self._misfit(trial) <= 1 else (low, middle, x)
        return self._fit(x, float(np.exp(low)))

    def _has_ended(self, path: list[tuple[float, float]]) -> bool:
        stiffness, misfit = np.exp(path[-1])
        has_stalled = stiffness < 1 and misfit > _STALLED * np.exp(path[-2][1])
        return stiffness <= _STIFFEST * (1 + _CONVERGED) and (misfit <= 1 or has_stalled)

    def _parts(self, x: Array) -> tuple[Array, float, float]:
        count = self._splines.shape[1]
        density = self.prior * np.exp(self._splines @ x[:count])
        return (density, 0.0, 0.0) if self.pole is None else (density, np.exp(x[-2]), x[-1] * self.grid.nodes[0])

    def _residual(self, x: Array) -> Array:
        density, weight, energy = self._parts(x)
        return (self.grid.kernel @ density + weight * self.grid.of_pole(energy)[0] - self.data) / self.tolerance

    def _misfit(self, x: Array) -> float:
        return float(np.mean(self._residual(x) ** 2)) + _CONVERGED

    def _jacobian(self, x: Array) -> Array:
        density, weight, energy = self._parts(x)
        columns = [self.grid.kernel * density @ self._splines]
        if self.pole is not None:
            columns += [weight * np.column_stack(self.grid.of_pole(energy)) * [1, self.grid.nodes[0]]]
        return np.hstack(columns) / self.tolerance[:, None]

    def _penalties(self, x: Array, stiffness: float) -> Array:
        return np.where(np.arange(len(x)) < self._splines.shape[1], stiffness, 0.0)

    def _minimum(self, x: Array, stiffness: float) -> Array:
        penalties = self._penalties(x, stiffness)

        def cost(x: Array) -> float:
            return float(np.sum(self._residual(x) ** 2) + penalties @ x**2)

        def corrected(step: Array) -> Array:
            """For the residual's own curvature along the step, without which the narrow valleys take very many."""
            excess = self._residual(x + step) - residual - jacobian @ step
            back = cho_solve(factor, jacobian.T @ excess)
            return x + step - (back if self._reach(back) < _LARGEST_STEP else 0)

        for _ in range(_MOST_STEPS):
            jacobian, residual, before = self._jacobian(x), self._residual(x), cost(x)
            curvature = jacobian.T @ jacobian
            factor = cho_factor(curvature + np.diag(np.maximum(penalties, _SOFTEST) + _ROUNDING * curvature.trace()))
            step = -cho_solve(factor, jacobian.T @ residual + penalties * x)
            step *= _LARGEST_STEP / max(self._reach(step), _LARGEST_STEP)
            trials = (corrected(step / 2**k) for k in range(_HALVINGS))
            x = next((trial for trial in trials if cost(trial) < before), x)
            if before - cost(x) <= _CONVERGED * before:
                break
        return x

    def _reach(self, step: Array) -> float:
        count = self._splines.shape[1]
        return largest(np.append(self._splines @ step[:count], step[count:]))

    def _fit(self, x: Array, stiffness: float) -> Fit:
        jacobian = self._jacobian(x)[:, : self._splines.shape[1]]
        values, axes = np.linalg.eigh(jacobian.T @ jacobian)
        freedom = self._splines @ (axes / np.sqrt(values.clip(0) + _MODESTY * stiffness)) @ axes.T
        return Fit(*self._parts(x), stiffness, self._misfit(x), freedom)
