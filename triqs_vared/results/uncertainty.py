"""How wrong a solution may be: other answers, one for each approximation. Their effects add as squares."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..model.arrays import ROUNDING, Array, largest
from ..model.functions.continuum import Continuum

LARGE_ERROR = 0.05
"""An estimated error above this share of a function's largest value shows in a plot, and is warned about."""


class StateChange(NamedTuple):
    """That of the impurity's density matrix γ, of the cumulant of its Γ, and of the free energy."""

    density: Array
    cumulant: Array | None = None
    free_energy: float = 0.0

    def times(self, factor: float) -> StateChange:
        cumulant = None if self.cumulant is None else factor * self.cumulant
        return StateChange(factor * self.density, cumulant, factor * self.free_energy)


@dataclass(frozen=True)
class Variation:
    """Another answer, as its difference from the solution, in the user's basis. Its ``name`` is the cause.

    ``sigma`` is the change of Σ at the rising frequencies i·``omega``, and ``moments`` that of Σ₀ and Σ₁. The change of
    the ``state``, and that of the ``spectrum`` of each channel's Σ, follow from these unless the method has measured
    them.
    """

    name: str
    omega: Array
    sigma: Array
    moments: Array
    state: StateChange | None = None
    spectrum: tuple[Continuum, ...] | None = None

    def times(self, factor: float) -> Variation:
        spectrum = self.spectrum and tuple(Continuum(own.omega, factor * own.density) for own in self.spectrum)
        state = self.state and self.state.times(factor)
        return Variation(self.name, self.omega, factor * self.sigma, factor * self.moments, state, spectrum)

    def on(self, omega: Array) -> Array:
        """The change of Σ at other frequencies within the range. It is smooth in ln ω."""
        if len(self.omega) == 1:
            return self.sigma
        return np.asarray(CubicSpline(np.log(self.omega), self.sigma)(np.log(omega)))


@dataclass(frozen=True)
class Uncertainty:
    """The ``estimate`` is the largest error of G(iω) that the ``variations`` give, and ``size`` is the largest |G|.

    Files of the formats 1 and 2 have no variations.
    """

    variations: tuple[Variation, ...] | None
    estimate: float
    size: float

    @classmethod
    def of(cls, variations: Sequence[Variation], green: Array) -> Uncertainty:
        """``green`` is G at the frequencies of the variations."""
        size = largest(green)
        return cls(tuple(variations), float(np.hypot(green_error(variations, green), ROUNDING * size)), size)

    @property
    def relative(self) -> float:
        return self.estimate / self.size


def green_error(variations: Iterable[Variation], green: Array) -> float:
    """The largest √Σ|G δΣ G|² of each cause over elements and frequencies. The causes add as squares too."""
    squares: dict[str, Array] = {}
    for own in variations:
        squares[own.name] = squares.get(own.name, 0) + np.abs(green @ own.sigma @ green) ** 2
    return float(np.sqrt(sum(map(largest, squares.values()))))
