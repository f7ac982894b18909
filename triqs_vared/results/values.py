"""All that a result reads from its record and its source, on all spinors and in the user's basis."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.functions.dyson import dyson
from ..model.input.box import Request
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from .correlation import Correlation
from .density import histogram_of
from .joined import acts_on_folded
from .lines import with_lines
from .multiplets import FINEST, distance
from .quasiparticles import at_fermi_level, insulating, warn_of_no_quasiparticles
from .real_axis import has_one_green, record_green, record_self_energy, state_green
from .record import Record
from .resolved import Resolved, Spectra, is_default
from .smooth import RealAxis, has_few_levels
from .source import Source
from .state import VariationalState
from .two_particle import TwoParticle

_FEWEST_POINTS = 4
"""Fewer frequencies are no spectrum that could settle, and a loop over them must not grow a basis for each."""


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

    @cached_property
    def axis_with_lines(self) -> RealAxis:
        orbitals = np.eye(self.record.model.n_spin_orbitals)
        return self.axis.with_lines(lambda: self.spectra, orbitals) if self.is_resolved else self.axis

    @cached_property
    def spectra(self) -> Spectra:
        return self.source.spectra(self.axis)

    @property
    def is_resolved(self) -> bool:
        """Whether spectra come from a basis of their own. Else they are those of the approximation that was asked."""
        return is_default(self.record) and not (has_few_levels(self.record) and self.axis.has_exact_poles)

    def varied(self, found: Resolved) -> Array:
        return found.varied(None)

    def susceptibility(self, first: OperatorTensors, second: OperatorTensors, z: Array) -> Array | None:
        return None if (found := self.spectra.susceptibility(first, second, z)) is None else self.varied(found)

    def sigma(self, z: Array, tolerance: float | None = None) -> Array:
        """A continuum has its smooth Σ at single frequencies, where no mesh is fine enough, and where it errs less."""
        is_on_mesh = self.is_resolved and not has_few_levels(self.record)
        finest, fewest = (FINEST * self.record.model.scale, _FEWEST_POINTS) if is_on_mesh else (0.0, 1)
        if len(z) < fewest or z.imag.min() <= finest:
            return self.smooth_sigma(z, self.axis_with_lines)
        if not self.is_resolved:
            return self.own_sigma(z)
        found, smooth = self.resolved_sigma(z, tolerance)
        return self.varied(found) + (0 if smooth is None else self.smooth_sigma(z, self.axis) - smooth)

    def resolved_sigma(self, z: Array, tolerance: float | None) -> tuple[Resolved, Array | None]:
        """And the smooth Σ, if that errs less. The squares of both errors add up to that of their distance."""
        found = self.axis.resolved(lambda: self.spectra, z, tolerance)
        if has_few_levels(self.record):
            return found, None
        smooth, green = self.axis.sigma(z), partial(dyson, z, self.weiss(z))
        if distance(green(found.values), green(smooth)) > np.sqrt(2) * found.error:
            return found, None
        changes = np.zeros_like(found.changes)
        changes[0] = (found.values - smooth) / np.sqrt(2)
        return Resolved(smooth, changes, found.error), smooth

    def green(self, z: Array, source: str | None, tolerance: float | None = None) -> Array:
        if not z.imag.any():
            return with_lines(partial(self.smooth_green, axis=self.axis_with_lines), z.real)
        if z.imag.all() and (source == "state" or not self.is_resolved):
            return self.own_green(z, by_dyson=source == "dyson")
        return self.axis.green(self.weiss(z), self.sigma(z, tolerance), z)

    def own_sigma(self, z: Array) -> Array:
        """That of the solver's own poles."""
        if self.record.sampled:  # diagrams have none
            return self.axis.sigma(z)
        return record_self_energy(self.record, self.source.cluster_spectra(), z)

    def own_green(self, z: Array, *, by_dyson: bool) -> Array:
        """That of the variational state, unless it comes ``by_dyson``."""
        if by_dyson or has_one_green(self.record):
            return record_green(self.record, self.own_sigma(z), z)
        return state_green(self.record, self.source.state(), self.source.state_spectra(), z)

    def weiss(self, z: Array) -> Array:
        return self.axis.weiss(z, None)

    def smooth_sigma(self, z: Array, axis: RealAxis) -> Array:
        return axis.sigma(z)

    def smooth_green(self, z: Array, axis: RealAxis) -> Array:
        return axis.green(self.weiss(z), self.smooth_sigma(z, axis), z)

    @cached_property
    def quasiparticles(self) -> tuple[Array, Array]:
        """Z and −Im Σ(0), which no line changes. A hole has those of its particle."""
        weight, rate = at_fermi_level(partial(self.smooth_sigma, axis=self.axis), self.axis)
        return np.where(self.is_insulating, 0.0, weight), rate

    @cached_property
    def is_insulating(self) -> Array:
        sigma, green = (partial(own, axis=self.axis) for own in (self.smooth_sigma, self.smooth_green))
        return insulating(sigma, green, self.axis)

    def checked_weight(self) -> Array:
        warn_of_no_quasiparticles(self.quasiparticles[0])
        return self.quasiparticles[0]
