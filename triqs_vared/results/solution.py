"""The self-energy that a method has found, with the impurity's density matrices and their uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.functions.continuum import Continuum
from ..model.functions.poles import Poles
from .uncertainty import Uncertainty


class Route(Enum):
    """Where Σ comes from. The values are those of `Result.route`."""

    EXACT = "exact"
    FIT = "fit"
    VARIATIONAL = "variational"
    SELECTED = "truncated"
    SAMPLED = "sampled"
    MEAN_FIELD = "mean field"


@dataclass(frozen=True)
class ClusterDetail:
    """The ``cluster`` that gave Σ, and whether that ``is_corrected`` for the bath that it leaves over."""

    cluster: Cluster
    is_corrected: bool = False


@dataclass(frozen=True)
class SelectedDetail:
    """What a selected basis with that many ``excitations`` knows of Σ(z) = constants + dynamic(z), by channel.

    ``mesh`` is the lowest energy, the step and the evenness of the coarse meshes, if the bath was put on such. The
    dynamic part is then smooth. ``spectrum_error`` is the expected ∫ |δA(ω)| dω. ``open_orbitals`` has the baths of the
    natural orbitals that are least full or empty.
    """

    excitations: int
    constants: tuple[Array, ...]
    dynamic: tuple[Poles | Continuum, ...]
    mesh: tuple[float, float, float] | None
    spectrum_error: float
    open_orbitals: tuple[Poles, ...]

    @property
    def functions(self) -> list[Callable[[Array], Array]]:
        """Σ(z) of each channel."""
        return [partial(_shifted, *parts) for parts in zip(self.constants, self.dynamic, strict=True)]


@dataclass(frozen=True)
class SampledDetail:
    """Σ is that of so many diagrams, whose weights have this mean ``sign``.

    ``fitted_baths`` have one site for each orbital. A variational search begins with them.
    """

    n_diagrams: int
    sign: float
    fitted_baths: tuple[Poles, ...]

    def __str__(self) -> str:
        return f"{self.n_diagrams} diagrams sampled by Monte Carlo, with a mean sign of {self.sign:.2f}"


def _shifted(constant: Array, dynamic: Poles | Continuum, z: Array) -> Array:
    return constant + dynamic(z)


@dataclass(frozen=True)
class Solution:
    """Σ on the mesh without the one-body part of ``h_int``, its two moments, and the density that belongs to them.

    These are in the user's basis. ``impurity`` is the many-body density matrix in the adapted one, if it was kept. Σ
    has the term ``slope``·z if a range of charges takes weight from G. The ``detail`` is what only one method has. A
    solution that is joined from parts has none, and the ``kind`` of the first part that is not exact.
    """

    kind: Route
    sigma: Array
    moments: Array
    density: Array
    uncertainty: Uncertainty
    impurity: csr_array | None = None
    slope: Array | None = None
    detail: ClusterDetail | SelectedDetail | SampledDetail | None = None

    @property
    def cluster(self) -> Cluster | None:
        return self.detail.cluster if isinstance(self.detail, ClusterDetail) else None

    @property
    def selected(self) -> SelectedDetail | None:
        return self.detail if isinstance(self.detail, SelectedDetail) else None

    @property
    def sampled(self) -> SampledDetail | None:
        return self.detail if isinstance(self.detail, SampledDetail) else None

    @property
    def is_corrected(self) -> bool:
        return isinstance(self.detail, ClusterDetail) and self.detail.is_corrected

    @property
    def weight(self) -> Array:
        """Z = ⟨{c, c†}⟩, the coefficient of 1/z in G."""
        one = np.eye(len(self.density))
        return one if self.slope is None else np.linalg.inv(one - self.slope)

    def dynamic(self, omega: Array) -> Array:
        """Σ less its constant and linear terms, on the mesh ``omega``."""
        return self.sigma - self.moments[0] - (0 if self.slope is None else 1j * omega[:, None, None] * self.slope)
