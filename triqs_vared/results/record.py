"""All that a solve has found, as plain values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.arrays import Array, scaled_identity
from ..model.model import Model, Sites
from ..model.problem import ProblemData
from ..model.spectrum import Spectrum
from .self_energy import SelfEnergy
from .state import VariationalState


@dataclass(frozen=True)
class Record:
    """What is known when a solve returns.

    ``residual`` is that of the pole model ``model``. ``finished`` is false if a limit cut the work short, or the
    tolerance was missed.
    """

    problem: ProblemData
    options: Mapping[str, Any]
    model: Model
    residual: float
    route: str
    self_energy: SelfEnergy
    error_estimate: float
    finished: bool

    @property
    def sites(self) -> Sites:
        cluster = self.self_energy.cluster
        return self.model.sites(0) if cluster is None else cluster.sites

    @property
    def n_bath(self) -> int:
        return self.model.n_bath(self.sites)

    def sigma(self) -> Array:
        """Σ(iω) on all spin-orbitals. Users count the one-body part of ``h_int`` to it, and the model to the level."""
        return self.self_energy.sigma + self.problem.interaction.one_body

    def green(self) -> Array:
        """(G0⁻¹ − Σ)⁻¹ on all spin-orbitals, with the input's own G0."""
        problem = self.problem
        inverse = scaled_identity(1j * problem.omega, problem.structure.size) - problem.structure.join(problem.weiss)
        return np.linalg.inv(inverse - self.self_energy.sigma - problem.interaction.one_body)

    def free_energy(self, state: VariationalState) -> float:
        return state.free_energy + self.problem.interaction.constant.real


@dataclass(frozen=True)
class LaterParts:
    """What is computed when first read, as far as it has been.

    ``start`` is an earlier state from which to search for ``state``. The spectra are the poles of G by channel: of the
    state's cluster, projected on the impurity, and of the cluster that gave Σ.
    """

    state: VariationalState | None = None
    start: VariationalState | None = None
    state_spectra: tuple[Spectrum, ...] | None = None
    cluster_spectra: tuple[Spectrum, ...] | None = None
