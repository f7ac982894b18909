"""What a result reads on the real axis. Matrices are on all spinors, in the user's basis."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from ..model.arrays import Array
from . import real_axis
from .quasiparticles import at_fermi_level, warn_of_no_quasiparticles
from .record import Record
from .smooth import RealAxis
from .source import Source

Solved = tuple[Record, Source]
Change = Callable[[RealAxis, Array], Array | float]
"""That of Σ(z) on an axis."""


class Spectral:
    """Of a solve, unless a ``finer`` one is made for the purpose. Σ lacks the one-body part of ``h_int``.

    A z on the axis itself asks for the smooth functions, and one above it for the solver's own poles.
    """

    def __init__(self, own: Solved, finer: Callable[[], Solved] | None) -> None:
        self._own, self._finer = own, finer
        self._own_axis = RealAxis(own[0], own[1].cluster_spectra)

    @property
    def solved(self) -> Solved:
        return self._own if self._finer is None else self._finer()

    @cached_property
    def axis(self) -> RealAxis:
        record, source = self.solved
        return self._own_axis if self._finer is None else RealAxis(record, source.cluster_spectra)

    @property
    def is_quick(self) -> bool:
        """Whether the smooth Σ takes a fit, and no further many-body work."""
        return self._finer is None and self.axis.is_continued

    @property
    def has_quasiparticles(self) -> bool:
        """Whether they have been computed."""
        return "quasiparticles" in vars(self)

    @cached_property
    def quasiparticles(self) -> tuple[Array, Array]:
        """Z and −Im Σ(0). A hole has those of its particle."""
        return at_fermi_level(self._smooth_sigma, self.axis.lowest, has_poles=self.axis.has_own_poles)

    def checked_weight(self) -> Array:
        warn_of_no_quasiparticles(self.quasiparticles[0])
        return self.quasiparticles[0]

    def entropy_of_continuum(self) -> tuple[float, float]:
        return self._own_axis.entropy_of_continuum

    def sigma(self, z: Array) -> Array:
        return self._smooth_sigma(z) if self._is_smooth(z) else self._sigma_of_poles(z)

    def green(self, z: Array, *, by_dyson: bool) -> Array:
        record, source = self.solved
        if self._is_smooth(z):
            return self.axis.green(self._smooth_sigma(z), z)
        if by_dyson or real_axis.has_one_green(record):
            return real_axis.record_green(record, self._sigma_of_poles(z), z)
        return real_axis.state_green(record, source.state(), source.state_spectra(), z)

    def _is_smooth(self, z: Array) -> bool:
        return not z.imag.all()

    def _smooth_sigma(self, z: Array) -> Array:
        return self.axis.sigma(z)

    def _sigma_of_poles(self, z: Array) -> Array:
        record, source = self.solved
        return real_axis.record_self_energy(record, source.cluster_spectra(), z)


class VariedSpectral(Spectral):
    """That of another, with a ``change`` of Σ(z)."""

    def __init__(self, base: Spectral, change: Change) -> None:
        self._base, self._change = base, change

    @property
    def solved(self) -> Solved:
        return self._base.solved

    @cached_property
    def axis(self) -> RealAxis:
        return self._base.axis

    @property
    def is_quick(self) -> bool:
        return False

    def checked_weight(self) -> Array:
        """The result itself has warned."""
        return self.quasiparticles[0]

    def entropy_of_continuum(self) -> tuple[float, float]:
        return self._base.entropy_of_continuum()

    def _smooth_sigma(self, z: Array) -> Array:
        return super()._smooth_sigma(z) + self._change(self.axis, z)

    def _sigma_of_poles(self, z: Array) -> Array:
        return super()._sigma_of_poles(z) + self._change(self.axis, z)


class SmoothedSpectral(VariedSpectral):
    """The smooth Σ takes the place of broadened poles, and the continuum's entropy is off by its error."""

    def entropy_of_continuum(self) -> tuple[float, float]:
        return sum(super().entropy_of_continuum()), 0.0

    def _is_smooth(self, z: Array) -> bool:
        return True
