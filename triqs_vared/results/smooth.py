"""Σ and Δ on the real axis itself: smooth if the bath is a continuum, and with their true poles if it is none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ..bath.continuation.matrix import DRAWS, Continued, continued
from ..model.accuracy import warn
from ..model.arrays import TINY, Array, dagger, largest
from ..model.functions.dyson import dyson
from ..model.functions.spectrum import Spectrum
from ..model.input.samples import matsubara, thinned
from ..model.model import Model
from .breaking import effect_of_breaking
from .real_axis import record_green, record_self_energy, with_channels
from .record import Record
from .variation import Variation

_OF_ERROR, _COARSEST = 0.3, 0.01
"""A fit follows Σ(iω) within this share of the solver's error, and no more loosely than by this share of Σ."""
_FINEST, _FINEST_BATH = 3e-5, 1e-5
"""The least relative tolerances of Σ and of Δ. Below them, a fit follows the single poles of a finite system."""
_LOOSER = 5.0
"""The change to a fit with this many times the tolerance measures what smoothing does to the function."""
_UNFITTED, _BEYOND_TOLERANCE = 3.0, 20.0
"""A fit is warned about if it misses G(iω) by these multiples of its error and of its tolerance, which is a mean."""
_DISCRETE = 3e-12
"""A pole model with a smaller residual has found the input's own levels. Even a hot continuum's is larger."""
_UNRESOLVED_T = 6.0
"""A mesh that starts above this many T does not feel the temperature, and its own smooth Σ is the better one."""
_RESOLUTION = 0.1
"""That Σ is uncertain by what a broadening of this share of ω does to it."""
_ABOVE_AXIS = 1e-12
"""In units of the model's scale. It keeps a sum of poles finite."""
_BATH_FREQUENCIES = 2000
"""Δ is continued from that many frequencies, whatever the mesh has."""
_SUMMED, _STEP = 20, 1e-3
"""The frequencies on which the slopes of a continuum and of its pole model differ, and their relative step."""
N_DOUBTS = DRAWS + 1
"""The number of ways in which a function may be wrong on the real axis though it is right on the imaginary one."""

ClusterSpectra = Callable[[], Sequence[Spectrum]]
"""Gives the spectra of a record's cluster, which take time."""


class RealAxis:
    """All matrices are in the user's basis, and Σ lacks the one-body part of ``h_int``."""

    def __init__(self, record: Record, poles: ClusterSpectra) -> None:
        self._record, self._poles = record, poles
        is_divided = bool(record.parts) and effect_of_breaking(record) is None
        self._parts = [
            (part, RealAxis(part.record, partial(_some, poles, channels)))
            for part, channels in (with_channels(record) if is_divided else ())
        ]

    @property
    def has_own_poles(self) -> bool:
        return has_few_levels(self._record) and not self.is_continued

    @property
    def lowest(self) -> float:
        """The lowest energy that Σ resolves."""
        meshes = [truncation.mesh[0] for truncation in self._record.truncations if truncation.mesh]
        return min(np.pi / self._record.model.mesh_beta, *meshes, np.inf)

    @property
    def is_continued(self) -> bool:
        """Whether Σ is fitted to Σ(iω), as the solver does not know it on the real axis."""
        record, truncation = self._record, self._record.self_energy.truncation
        if self._parts:
            return any(axis.is_continued for _, axis in self._parts)
        if truncation is not None and truncation.mesh is not None:
            return truncation.mesh[0] < _UNRESOLVED_T / record.model.beta
        is_known = truncation is not None or record.is_exact
        return not (record.is_mean_field or (is_known and has_few_levels(record)))

    def sigma(self, z: Array) -> Array:
        record, found = self._record, self._record.self_energy
        if self._parts:
            return self._joined([axis.sigma(z) for _, axis in self._parts])
        if not self.is_continued:
            return record_self_energy(record, () if record.is_mean_field else self._poles(), self._lifted(z))
        return found.moments[0] + z[:, None, None] * self._slope + _spread(record.model, self._fits, lambda f: f(z), z)

    def green(self, sigma: Array, z: Array) -> Array:
        record, model = self._record, self._record.model
        if record.problem.continuum is not None or has_few_levels(record):
            return record_green(record, sigma, self._lifted(z))
        levels = model.symmetry.to_user([bath.constant for bath in model.baths])
        return dyson(self._lifted(z), levels + _spread(model, self._baths, lambda f: f(z), z), sigma)

    def change(self, variation: Variation, z: Array) -> Array:
        """That of Σ(z) which goes with a variation of Σ(iω)."""
        model, (static, first) = self._record.model, variation.moments
        if self._parts:
            within = (part.piece.orbitals[0][:, part.modes] for part, _ in self._parts)
            own = (
                Variation(variation.omega, *(dagger(u) @ x @ u for x in (variation.sigma, variation.moments)))
                for u in within
            )
            return self._joined([axis.change(each, z) for (_, axis), each in zip(self._parts, own, strict=True)])
        if not self.is_continued:
            dynamic, found = self._dynamic, self._record.self_energy
            share = np.vdot(dynamic, variation.sigma - static).real / (np.vdot(dynamic, dynamic).real + TINY)
            return static + share * (self.sigma(z) - found.moments[0])
        values, weights = (
            model.symmetry.split(model.symmetry.to_adapted(x)) for x in (variation.sigma - static, first)
        )
        changes = dict(zip(map(id, self._fits), zip(values, weights, strict=True), strict=True))
        return static + _spread(model, self._fits, lambda fit: fit.change(*changes[id(fit)], z), z)

    def doubt(self, number: int, z: Array) -> Array:
        """One of `N_DOUBTS` changes of Σ(z) that Σ(iω) allows."""
        model = self._record.model
        if self._parts:
            return self._joined([axis.doubt(number, z) for _, axis in self._parts])
        if not self.is_continued:
            is_smoothed = number == DRAWS and any(truncation.mesh for truncation in self._record.truncations)
            return self.sigma(z + 1j * is_smoothed * _RESOLUTION * np.abs(z)) - self.sigma(z)
        if number < DRAWS:
            return _spread(model, self._fits, lambda fit: fit.draw(number, z), z)
        return _spread(model, self._looser, lambda f: f(z), z) - _spread(model, self._fits, lambda f: f(z), z)

    @cached_property
    def entropy_of_continuum(self) -> tuple[float, float]:
        """What the smooth Δ adds to the entropy of its pole model, and the error of that.

        The two agree on the Matsubara frequencies, and so in the free energy. But these move with T.
        """
        record, model = self._record, self._record.model
        if record.problem.poles is not None or has_few_levels(record) or np.isinf(model.beta):
            return 0.0, 0.0
        green, z = record.green()[:_SUMMED], 1j * record.problem.omega[:_SUMMED]

        def added(fits: list[Continued | None]) -> float:
            both = np.outer([1 + _STEP, 1 - _STEP], z).ravel()
            above, below = np.split(_spread(model, fits, lambda fit: fit(both), both) - model.weiss(both), 2)
            return -float(np.einsum("wij,wji->", green, above - below).real) / _STEP

        tight, loose = added(self._baths), added(self._continued_baths(_LOOSER))  # their ripples are independent
        return (tight + loose) / 2, abs(tight - loose) / 2

    @cached_property
    def _fits(self) -> list[Continued | None]:
        fits, model = self._continued(self._tolerance), self._record.model
        misfit = _spread(model, fits, lambda fit: fit(1j * self._nodes), self._nodes) - self._dynamic
        missed, allowed = (largest(self._green @ x @ self._green) for x in (misfit, self._tolerance * self._dynamic))
        if missed > max(_BEYOND_TOLERANCE * allowed, _UNFITTED * self._record.error_estimate):
            warn(
                f"No smooth self-energy has this Sigma_iw: the nearest one changes G(iω) by {missed:.2g}. The spectrum "
                "has sharp lines, or the bath was too small. Compare with the poles, which a positive eta gives."
            )
        return fits

    @cached_property
    def _looser(self) -> list[Continued | None]:
        return self._continued(_LOOSER * self._tolerance)

    @cached_property
    def _baths(self) -> list[Continued | None]:
        return self._continued_baths(1.0)

    def _continued_baths(self, looser: float) -> list[Continued | None]:
        model = self._record.model
        nodes = matsubara(model.mesh_beta, _BATH_FREQUENCIES)[thinned(_BATH_FREQUENCIES)]
        error = looser * np.clip(
            np.hypot(self._record.residual, self._record.problem.input_error), _FINEST_BATH, _COARSEST
        )
        return [
            continued(nodes, b(1j * nodes) - b.constant, b.couplings @ dagger(b.couplings), error, dips=False)
            for b in model.baths
        ]

    def _continued(self, tolerance: float) -> list[Continued | None]:
        symmetry, first = self._record.model.symmetry, self._record.self_energy.moments[1]
        pairs = zip(*(symmetry.split(symmetry.to_adapted(x)) for x in (self._dynamic, first)), strict=True)
        return [continued(self._nodes, values, weight, tolerance, dips=True) for values, weight in pairs]

    @cached_property
    def _tolerance(self) -> float:
        relative = self._record.error_estimate / (largest(self._green @ self._dynamic @ self._green) + TINY)
        return float(np.clip(_OF_ERROR * relative, _FINEST, _COARSEST))

    @cached_property
    def _nodes(self) -> Array:
        return self._record.problem.omega[thinned(len(self._record.problem.omega))]

    @cached_property
    def _dynamic(self) -> Array:
        found = self._record.self_energy
        return found.sigma[thinned(len(found.sigma))] - found.moments[0] - 1j * self._nodes[:, None, None] * self._slope

    @cached_property
    def _green(self) -> Array:
        sigma, z = self._record.self_energy.sigma, 1j * self._nodes
        return dyson(z, self._record.model.weiss(z), sigma[thinned(len(sigma))])

    @property
    def _slope(self) -> Array | float:
        slope = self._record.self_energy.slope
        return 0.0 if slope is None else slope

    def _lifted(self, z: Array) -> Array:
        return z.real + 1j * np.maximum(z.imag, _ABOVE_AXIS * self._record.model.scale)

    def _joined(self, by_part: Sequence[Array]) -> Array:
        return np.sum([p.piece.spread(p.padded(x)) for (p, _), x in zip(self._parts, by_part, strict=True)], axis=0)


def has_few_levels(record: Record) -> bool:
    """Whether the bath is a few levels, and stands for no continuum."""
    return not (record.problem.is_continuous or record.model.has_many_levels) and record.residual < _DISCRETE


def _some(poles: ClusterSpectra, channels: slice) -> Sequence[Spectrum]:
    return poles()[channels]


def _spread(model: Model, fits: Sequence[Continued | None], read: Callable[[Continued], Array], z: Array) -> Array:
    """What is read from the fit of each channel, which is zero without one."""
    sizes = (bath.matrix_size for bath in model.baths)
    parts = [
        np.zeros((len(z), d, d), complex) if fit is None else read(fit) for fit, d in zip(fits, sizes, strict=True)
    ]
    return model.symmetry.to_user(parts)
