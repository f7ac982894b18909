"""Preconditioned L-BFGS over the cluster's orbitals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...manybody.product.functional import Derivatives, Functional
from ...model.arrays import Array, dagger, hermitian, polar

_MEMORY = 25
"""The earlier steps from which the curvature is learnt. They cost little beside a cluster solution."""
_LONGEST_STEP = 0.6
"""The tangent of the largest rotation in one step, about 30°: the functional is periodic, and quadratic only nearby."""
_FLAT = 1e-3
"""A step that promises less than this share of the tolerance is not worth an evaluation."""
_BACKTRACKS = 6
"""Evaluations after which a direction is given up."""
_ARMIJO = 1e-4
"""The share of the promised gain that a step must deliver; the usual value for quasi-Newton methods."""
_SHRINK = (0.1, 0.5)
"""Bounds on the factor by which a parabola shortens a failed step, so that it neither stalls nor collapses."""
_CONVEX = 1e-8
"""The least cosine between a step and its change of gradient, which keeps the inverse Hessian positive."""
_QUIET_STEPS = 2
"""Steps in a row that gain less than the tolerance end the descent. One alone may only have been short."""
_SOFTEST = 1e-8
"""The least curvature over the model's scale, since rotations among full or among empty orbitals have none."""


@dataclass(frozen=True)
class Point:
    """An evaluated state. The functional's orbitals are ``orbitals @ gauge``; ``carry`` helps the next evaluation."""

    orbitals: list[Array]
    gauges: list[Array]
    functional: Functional
    derivatives: list[Derivatives]
    carry: Any = None

    @property
    def value(self) -> float:
        return self.functional.value


Evaluate = Callable[[list[Array], Point], Point]


@dataclass
class Descent:
    """A minimization that can be paused. With ``frozen``, the impurity's own orbitals stay as they are.

    ``spans`` are orthonormal bases, one per channel, that the orbitals may not leave.
    """

    point: Point
    frozen: bool
    tolerance: float
    spans: Sequence[Array] | None = None
    converged: bool = False
    evaluations: int = 1
    _pairs: list[tuple[Array, Array]] = field(default_factory=list)
    _quiet: int = 0

    def run(self, evaluate: Evaluate, steps: int) -> Descent:
        for _ in range(steps):
            if self.converged:
                break
            self._step(evaluate)
        return self

    def _step(self, evaluate: Evaluate) -> None:
        old = self.point
        gradient = self._gradient()
        direction = self._tangent(-self._inverse_hessian(gradient))
        slope = float(np.vdot(gradient, direction).real)
        if not slope < -_FLAT * self.tolerance:
            self.converged, self._pairs = not self._pairs, []
            return
        longest = max(float(np.linalg.norm(part, 2)) for part in self._split(direction) if part.size)
        length = min(1.0, _LONGEST_STEP / longest)
        for _ in range(_BACKTRACKS):
            moved = [polar(q + length * step) for q, step in zip(old.orbitals, self._split(direction), strict=True)]
            new = evaluate(moved, old)
            self.evaluations += 1
            gain = old.value - new.value
            if gain > -_ARMIJO * length * slope or -length * slope < self.tolerance:
                break
            length *= np.clip(slope * length / (2 * (gain + slope * length)), *_SHRINK)
        if not gain > 0:  # the floor of the evaluation's own noise, unless the memory misled
            self.converged, self._pairs = not self._pairs or -slope < self.tolerance, []
            return
        self.point = new
        step, change = self._tangent(length * direction), self._gradient() - self._tangent(gradient)
        pairs = [*(self._tangent(np.array(self._pairs[-_MEMORY:])) if self._pairs else ()), (step, change)]
        self._pairs = [(s, y) for s, y in pairs if np.vdot(s, y).real > _CONVEX * np.linalg.norm(s) * np.linalg.norm(y)]
        self._quiet = self._quiet + 1 if gain < self.tolerance else 0
        self.converged = self._quiet >= _QUIET_STEPS

    def _split(self, vector: Array) -> list[Array]:
        """Each channel's part of one vector, or of several in rows."""
        orbitals = self.point.orbitals
        parts = np.split(vector, np.cumsum([q.size for q in orbitals])[:-1], axis=-1)
        return [
            (p if np.iscomplexobj(q) else p.real).reshape(*p.shape[:-1], *q.shape)
            for p, q in zip(parts, orbitals, strict=True)
        ]

    def _tangent(self, vector: Array) -> Array:
        parts = []
        for c, (q, part) in enumerate(zip(self.point.orbitals, self._split(vector), strict=True)):
            part = part.copy() if self.spans is None else self.spans[c] @ (dagger(self.spans[c]) @ part)
            if self.frozen:
                d = self.point.functional.model.baths[c].matrix_size
                part[..., :d, :], part[..., :d] = 0, 0
            parts.append((part - q @ hermitian(dagger(q) @ part)).reshape(*vector.shape[:-1], q.size))
        return np.concatenate(parts, axis=-1)

    def _gradient(self) -> Array:
        point = self.point
        parts = zip(point.functional.model.symmetry.copies, point.derivatives, point.gauges, strict=True)
        return self._tangent(np.concatenate([2 * n * (d.gradient() @ dagger(u)).ravel() for n, d, u in parts]))

    def _precondition(self, vector: Array, floor: float) -> Array:
        point, model = self.point, self.point.functional.model
        parts = []
        for c, part in enumerate(self._split(vector)):
            frozen, gauge = model.baths[c].matrix_size * self.frozen, point.gauges[c]
            solved = point.derivatives[c].solve_curvature(part @ gauge, frozen, floor) @ dagger(gauge)
            parts.append(solved.ravel() / (2 * model.symmetry.copies[c]))
        return np.concatenate(parts)

    def _inverse_hessian(self, gradient: Array) -> Array:
        model = self.point.functional.model
        floor = float(np.linalg.norm(gradient)) / model.n_spin_orbitals + _SOFTEST * model.scale
        vector, factors = gradient, []
        for s, y in reversed(self._pairs):
            factors.append(np.vdot(s, vector).real / np.vdot(s, y).real)
            vector = vector - factors[-1] * y
        vector = self._precondition(vector, floor)
        for (s, y), factor in zip(self._pairs, reversed(factors), strict=True):
            vector = vector + (factor - np.vdot(y, vector).real / np.vdot(s, y).real) * s
        return vector
