"""All that a result reads from its record and its source, on all spinors and in the user's basis."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.input.box import Request
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from .correlation import Correlation
from .density import histogram_of
from .joined import acts_on_folded
from .lines import with_lines
from .quasiparticles import at_fermi_level, insulating, warn_of_no_quasiparticles
from .real_axis import has_one_green, record_green, record_self_energy, state_green
from .record import Record
from .smooth import RealAxis
from .source import Source
from .state import VariationalState
from .two_particle import TwoParticle


class Values:
    """Σ lacks the one-body part of ``h_int``. The subclasses in `variants` read the same of other answers."""

    def __init__(self, record: Record, source: Source) -> None:
        self.record, self.source = record, source

    def __reduce__(self) -> tuple[Any, ...]:
        return Values, (self.record, self.source)

    def state(self) -> VariationalState:
        return self.source.state()

    def density(self) -> Array:
        return self.state().density if self.record.density is None else self.record.density

    def cumulant(self, *, with_folded: bool) -> Pairs:
        """What Wick's theorem misses of the Γ that belongs to `density`."""
        if self.record.density is None:
            return self.source.state().cumulant
        return self.source.cumulant(with_folded=with_folded)

    def expectation(self, operator: OperatorTensors) -> complex:
        pairs = operator.pairs
        cumulant = self.cumulant(with_folded=acts_on_folded(self.record, pairs)) if pairs else pairs
        return operator.expectation(self.density(), cumulant, self.density_of_state())

    def density_of_state(self) -> Array:
        """That of the state which has the `cumulant`."""
        return self.density() if self.record.density is None else self.record.solution.density

    def valence_histogram(self) -> Array:
        """A state that is corrected to first order need not be positive."""
        holes = self.record.problem.spinors.holes
        own = histogram_of(self.source.impurity_density_matrix(), holes) if holes else self.source.valence_histogram()
        return own.clip(0) / own.clip(0).sum()

    def free_energy(self) -> float:
        return self.record.free_energy(self.state())

    def entropy(self) -> float:
        return self.source.thermodynamics().entropy + self.beyond_pole_model()[0]

    def state_entropy(self) -> float:
        return self.state().entropy

    def beyond_pole_model(self) -> tuple[float, float]:
        return self.axis.beyond_pole_model(None)

    def correlation(self, first: OperatorTensors, second: OperatorTensors, n_bath: int | None) -> Correlation:
        return self.source.correlation(first, second, n_bath)

    def two_particle(self, request: Request, n_bath: int | None, comm: Any) -> TwoParticle:
        return self.source.two_particle([request], n_bath, comm)[0]

    @cached_property
    def axis(self) -> RealAxis:
        return RealAxis(self.record, self.source.cluster_spectra)

    def sigma(self, z: Array) -> Array:
        """The smooth Σ if any z is on the real axis, and else the solver's own poles."""
        if not z.imag.all():
            return self.smooth_sigma(z)
        if self.record.sampled:  # diagrams have no poles
            return self.axis.sigma(z)
        return record_self_energy(self.record, self.source.cluster_spectra(), z)

    def green(self, z: Array, *, by_dyson: bool) -> Array:
        """The same for G. Its own poles are those of the variational state, unless they come ``by_dyson``."""
        if not z.imag.any():
            return with_lines(self.smooth_green, z.real)
        if not z.imag.all():
            return self.smooth_green(z)
        if by_dyson or has_one_green(self.record):
            return record_green(self.record, self.sigma(z), z)
        return state_green(self.record, self.source.state(), self.source.state_spectra(), z)

    def smooth_sigma(self, z: Array) -> Array:
        return self.axis.sigma(z)

    def smooth_green(self, z: Array) -> Array:
        return self.axis.green(self.axis.weiss(z, None), self.smooth_sigma(z), z)

    @cached_property
    def quasiparticles(self) -> tuple[Array, Array]:
        """Z and −Im Σ(0). A hole has those of its particle."""
        weight, rate = at_fermi_level(self.smooth_sigma, self.axis)
        return np.where(self.is_insulating, 0.0, weight), rate

    @cached_property
    def is_insulating(self) -> Array:
        return insulating(self.smooth_sigma, self.smooth_green, self.axis)

    def checked_weight(self) -> Array:
        warn_of_no_quasiparticles(self.quasiparticles[0])
        return self.quasiparticles[0]
