"""The self-energy on the Matsubara axis, and what is known of its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.functions.continuum import Continuum
from ..model.functions.poles import Poles

DOUBTFUL = 0.05
"""An estimated error above this share of a function's largest value shows in a plot, and is warned about."""


@dataclass(frozen=True)
class ErrorBudget:
    """``green`` is the largest |G|. The others are errors of G, each from one cause.

    ``per_residual`` is the error for a unit relative residual of the pole model.
    """

    green: float
    left_over_bath: float
    thermal: float = 0.0
    density_gap: float = 0.0
    per_residual: float = 0.0

    def expected_error(self, residual: float, input_error: float = 0.0) -> float:
        causes = (self.left_over_bath, self.thermal, self.density_gap, self.per_residual * residual, 1e-12 * self.green)
        return float(np.hypot(np.linalg.norm(causes), input_error * self.green))


@dataclass(frozen=True)
class Truncation:
    """What a selected basis with that many ``excitations`` knows of Σ(z) = constants + dynamic(z), by channel.

    ``mesh`` is the lowest energy, the step and the evenness of the coarse meshes, if the bath was put on such. The
    dynamic part is then smooth. ``spectrum_error`` is the expected ∫ |δA(ω)| dω.
    """

    excitations: int
    constants: tuple[Array, ...]
    dynamic: tuple[Poles | Continuum, ...]
    mesh: tuple[float, float, float] | None
    spectrum_error: float

    @property
    def functions(self) -> list[Callable[[Array], Array]]:
        """Σ(z) of each channel."""
        return [partial(_shifted, *parts) for parts in zip(self.constants, self.dynamic, strict=True)]


def _shifted(constant: Array, dynamic: Poles | Continuum, z: Array) -> Array:
    return constant + dynamic(z)


@dataclass(frozen=True)
class SelfEnergy:
    """Σ on the mesh without the one-body part of ``h_int``, its two moments, and the density that belongs to them.

    These are in the user's basis. ``impurity`` is the many-body state of the cluster's impurity, in the adapted one.
    Σ has the term ``slope``·z if a range of charges takes weight from G. ``vertex`` is the smaller cluster
    from which the correction was borrowed, if it was. A selected basis leaves its ``truncation``.
    """

    sigma: Array
    moments: Array
    density: Array
    cluster: Cluster | None
    impurity: csr_array | None
    corrected: bool
    errors: ErrorBudget
    slope: Array | None = None
    vertex: Cluster | None = None
    truncation: Truncation | None = None

    @property
    def weight(self) -> Array:
        """Z = ⟨{c, c†}⟩, the coefficient of 1/z in G."""
        one = np.eye(len(self.density))
        return one if self.slope is None else np.linalg.inv(one - self.slope)
