"""From what a method has measured about its Σ to the variations of its solution."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..model.arrays import Array, dagger, hermitian, largest
from ..model.functions.dyson import dyson
from ..model.input.samples import thinned
from ..model.model import Channels
from ..results.uncertainty import Uncertainty, Variation, green_error
from .task import Task

_FAR = 1e4
"""At this many times the model's scale, two moments are all that is left of Σ, and rounding spares the second."""
_ROUNDING = 1e-11
"""A change of G by this share of its size has no direction."""
_NODES_PER_E_FOLD = 3
"""Of the frequencies below the mesh. G is smooth in ln ω."""


class Variations:
    """For a task's Σ(z) = ``slope``·z + Σ₀ + Σ₁/z + … with these ``moments``.

    They are given on a part of the problem's mesh, and from the frequency ``lowest`` on if that lies below it.
    """

    def __init__(
        self, task: Task, sigma: Channels, moments: Array, slope: Array | None = None, lowest: float = np.inf
    ) -> None:
        self._task, self._model, self._moments, self._slope = task, task.model, moments, slope
        mesh = task.problem.omega[thinned(len(task.problem.omega))]
        below = mesh[0] * np.exp(np.arange(np.log(min(lowest / mesh[0], 1)), -0.1, 1 / _NODES_PER_E_FOLD))
        self.omega = np.append(below, mesh)
        self._z = 1j * np.append(self.omega, _FAR * task.model.scale)
        self._sigma = task.model.symmetry.to_user(sigma(self._z))
        self.green = dyson(self._z[:-1], task.model.weiss(self._z[:-1]), self._sigma[:-1])

    def towards(self, name: str, sigma: Channels) -> Variation:
        """The change to another Σ(z), which has no linear term."""
        model = self._model
        change = model.symmetry.to_user(model.mirror_average(sigma, self._z, about_field=True)) - self._sigma
        return Variation(name, self.omega, change[:-1], hermitian(np.array([change[-1], self._z[-1] * change[-1]])))

    def along(self, name: str, sigma: Channels, error: float) -> list[Variation]:
        """An error of G whose direction is that of another Σ."""
        found = [] if self._slope is not None else self._with_error([self.towards(name, sigma)], error)
        return found or self.of_size(name, error)

    def of_size(self, name: str, error: float) -> list[Variation]:
        """An error of G of unknown direction: a factor on the dynamic part of Σ, and a shift of its static part.

        Particle-hole symmetry forbids the shift.
        """
        model, first = self._model, self._moments[1]
        scaled = Variation(name, self.omega, self._dynamic, np.array([0 * first, first]))
        if model.particle_hole is not None and (found := self._with_error([scaled], error)):
            return found
        acts = model.pairs.action()
        shift = model.symmetry.basis @ acts @ dagger(acts) @ dagger(model.symmetry.basis)
        shift = model.scale * (shift / largest(shift) if shift.any() else np.eye(len(shift)))
        shifted = Variation(
            name, self.omega, np.tile(shift + 0j, (len(self.omega), 1, 1)), np.array([shift, 0 * shift])
        )
        return self._with_error([scaled, shifted], error)

    def error(self, variations: Iterable[Variation]) -> float:
        return green_error(variations, self.green)

    @property
    def correlated(self) -> float:
        """The part of G that the dynamic Σ makes, to first order, and no more than G."""
        return min(largest(self.green @ self._dynamic @ self.green), largest(self.green))

    def uncertainty(self, of_method: Iterable[Variation]) -> Uncertainty:
        """With what the misfit of the pole model does to Σ, and the input's own error."""
        task = self._task
        of_model = self.of_size("pole model", task.residual * self.correlated)
        of_input = self.of_size("input", task.problem.input_error * largest(self.green))
        return Uncertainty.of([*of_method, *of_model, *of_input], self.green)

    @property
    def _dynamic(self) -> Array:
        rising = 0 if self._slope is None else self._z[:-1, None, None] * self._slope
        return self._sigma[:-1] - self._moments[0] - rising

    def _with_error(self, directions: Sequence[Variation], error: float) -> list[Variation]:
        """Those that change G at all, in equal shares."""
        least = _ROUNDING * largest(self.green)
        units = [own.times(1 / change) for own in directions if error and (change := self.error([own])) > least]
        return [own.times(error / self.error(units)) for own in units]
