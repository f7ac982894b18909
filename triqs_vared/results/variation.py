"""The ways in which a self-energy may be wrong. Their effects on any quantity add as squares to its error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..model.arrays import Array


@dataclass(frozen=True)
class Variation:
    """A change of Σ at some of the Matsubara frequencies ``omega``, and of its two ``moments``, in the user's basis."""

    omega: Array
    sigma: Array
    moments: Array

    def times(self, factor: float) -> Variation:
        return Variation(self.omega, factor * self.sigma, factor * self.moments)

    def on(self, mesh: Array) -> Array:
        """The change of Σ on the whole mesh. It is smooth in ln ω."""
        if len(self.omega) == len(mesh):
            return self.sigma
        return np.asarray(CubicSpline(np.log(self.omega), self.sigma)(np.log(mesh)))
