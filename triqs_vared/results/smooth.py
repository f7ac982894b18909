"""Σ and Δ on the real axis itself: smooth if the bath is a continuum, and with their true poles if it is none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..bath.build import continued_baths, in_channels, on_fine_levels
from ..bath.continuation.hybridization import ContinuedBath
from ..bath.continuation.matrix import DRAWS, Continued, Lines, continued_self_energy
from ..bath.continuation.rational import smoothed_over
from ..bath.pole_model import OF_OWN_LEVELS
from ..model.accuracy import warn
from ..model.arrays import ROUNDING, TINY, Array, largest
from ..model.functions.dyson import dyson
from ..model.functions.poles import joined_poles
from ..model.functions.spectrum import Spectrum
from ..model.input.samples import thinned
from ..model.model import Model
from .breaking import effect_of_breaking
from .multiplets import line_frequencies, line_width, lines_of
from .real_axis import given_weiss, record_self_energy, with_channels
from .record import Part, Record
from .resolved import Resolved, Spectra
from .uncertainty import Variation

_OF_ERROR, _COARSEST = 0.3, 0.01
"""A fit follows Σ(iω) within this share of the solver's error, and no more loosely than by this share of Σ."""
_FINEST = 3e-5
"""The least relative tolerance of Σ. Below it, a fit follows the single poles of a finite system."""
_LOOSER = 5.0
"""The change to a fit with this many times the tolerance measures what smoothing does to the function."""
_UNFITTED, _BEYOND_TOLERANCE = 3.0, 20.0
"""A fit is warned about if it misses G(iω) by these multiples of its error and of its tolerance, which is a mean."""
_UNRESOLVED_T = 6.0
"""A mesh that starts above this many T does not feel the temperature, and its own smooth Σ is the better one."""
_RESOLUTION = 0.1
"""That Σ is uncertain by what a smoothing over this share of ω, and over the mesh's lowest energy, does to it."""
_SUMMED, _STEP = 20, 1e-3
"""The frequencies on which the slopes of a continuum and of its pole model differ, and their relative step."""
_BATH_POINTS = 301
"""That many frequencies tell the distance of two baths."""
N_CONTINUATIONS = DRAWS + 1
"""The number of other functions on the real axis that have the same values on the imaginary one."""

F = TypeVar("F")
ClusterSpectra = Callable[[], Sequence[Spectrum]]
"""Gives the spectra of a record's cluster, which take time."""


class RealAxis:
    """All matrices are in the user's basis, and Σ lacks the one-body part of ``h_int``.

    Σ keeps the first of the ``lines``, and the second tells its error. ``axes`` are those of the record's parts.
    """

    def __init__(
        self, record: Record, poles: ClusterSpectra, lines: Sequence[Lines] = (), axes: Sequence[RealAxis] = ()
    ) -> None:
        self._record, self._poles, self._lines = record, poles, lines
        if not axes and effect_of_breaking(record) is None:
            axes = [RealAxis(part.record, partial(_some, poles, own)) for part, own in with_channels(record)]
        self._parts = list(zip(record.parts, axes, strict=False))

    @property
    def has_own_poles(self) -> bool:
        return has_few_levels(self._record) and not self.is_continued

    @property
    def lowest(self) -> float:
        """The lowest energy that Σ resolves."""
        return min(
            np.pi / self._record.model.mesh_beta, *(own.mesh[0] for own in self._record.selected if own.mesh), np.inf
        )

    @property
    def is_continued(self) -> bool:
        """Whether Σ is fitted to Σ(iω), as the solver does not know it on the real axis."""
        record, selected = self._record, self._record.solution.selected
        if self._parts:
            return any(axis.is_continued for _, axis in self._parts)
        if self._lines:
            return True
        if selected is not None and selected.mesh is not None:
            return selected.mesh[0] < _UNRESOLVED_T / record.model.beta
        is_known = selected is not None or record.is_exact
        return not (record.is_mean_field or (is_known and has_few_levels(record)))

    @property
    def resolution(self) -> float:
        """The energy within which Σ at the Fermi level shows the single levels of a mesh, or 0."""
        return self.lowest / 2 if not self.is_continued and any(own.mesh for own in self._record.selected) else 0.0

    @property
    def has_exact_poles(self) -> bool:
        if self._parts:
            return all(axis.has_exact_poles for _, axis in self._parts)
        return self._record.is_mean_field or (self._record.is_exact and not self.is_continued)

    def with_lines(self, spectra: Callable[[], Spectra], orbitals: Array) -> RealAxis:
        """With the multiplets that a selected basis finds. The record has these ``orbitals`` of that of the spectra."""
        record = self._record
        if self._parts:
            axes = [axis.with_lines(spectra, part.orbitals) for part, axis in self._parts]
            return RealAxis(record, self._poles, axes=axes)
        if self.has_exact_poles or (width := line_width(record)) is None:
            return self
        z = line_frequencies(record, width)
        found = spectra().rough_self_energy(z, orbitals)
        lines = lines_of(found, self.sigma(z), z, self.weiss(z, None), record.model.beta)
        return RealAxis(record, self._poles, lines) if lines else self

    def resolved(self, spectra: Callable[[], Spectra], z: Array, tolerance: float | None) -> Resolved:
        """Σ at the resolution Im z."""
        if self.has_exact_poles:
            return Resolved.exact(self.sigma(z))
        if not self._parts:
            return spectra().self_energy(z, tolerance, np.eye(self._record.model.n_spin_orbitals))
        found = [
            (
                Resolved.exact(axis.sigma(z))
                if axis.has_exact_poles
                else spectra().self_energy(z, tolerance, part.orbitals)
            ).mapped(part.spread)
            for part, axis in self._parts
        ]
        return Resolved.sum(found)

    def sigma(self, z: Array) -> Array:
        record, found = self._record, self._record.solution
        if self._parts:
            return self._joined([axis.sigma(z) for _, axis in self._parts])
        if not self.is_continued:
            return record_self_energy(record, () if record.is_mean_field else self._poles(), self._lifted(z))
        return found.moments[0] + z[:, None, None] * self._slope + _spread(record.model, self._fits, lambda f: f(z), z)

    def weiss(self, z: Array, number: int | None) -> Array:
        """Level + Δ(z). With a ``number``, that is one of the `N_CONTINUATIONS` others that the input allows."""
        record, model, z = self._record, self._record.model, self._lifted(z)
        if record.problem.continuum is not None or has_few_levels(record):
            return given_weiss(record, z)
        return self._levels + _spread(model, self._baths, lambda fit: fit.smooth(z, number), z)

    @cached_property
    def true_model(self) -> Model:
        """With the bath that `weiss` has, as levels."""
        problem, model = self._record.problem, self._record.model
        if has_few_levels(self._record) or model.has_many_levels:
            return model
        if problem.poles is None:
            return replace(model, baths=tuple(map(on_fine_levels, model.baths, self._baths)))
        whole = joined_poles(problem.structure, problem.poles)
        return replace(model, baths=in_channels(model, whole.with_constant(self._levels)))

    def bath_error(self, eta: float) -> float:
        """That of the continued Δ(ω + iη), as a share of its distance from the pole model."""
        model = self._record.model
        reach = max(largest(bath.energies) for bath in model.baths) + eta
        z = np.linspace(-reach, reach, _BATH_POINTS) + 1j * eta
        smooth, others = self.weiss(z, None), (self.weiss(z, number) for number in range(N_CONTINUATIONS))
        distance, *errors = (np.abs(own - smooth).sum() for own in (model.weiss(z), *others))
        return float(min(np.linalg.norm(errors) / (distance + TINY), 1))

    def green(self, weiss: Array, sigma: Array, z: Array) -> Array:
        return dyson(self._lifted(z), weiss, sigma)

    def change(self, variation: Variation, part: Part | None, z: Array) -> Array:
        """That of Σ(z) which goes with a variation of the record, or of a ``part``."""
        if part is not None and self._parts:
            return part.spread(next(axis for own, axis in self._parts if own is part).change(variation, None, z))
        model, arrays = self._record.model, (variation.on(self._nodes), *variation.moments)
        values, static, first = arrays if part is None else map(part.spread, arrays)
        if self.is_continued:
            pairs = zip(
                *(model.symmetry.split(model.symmetry.to_adapted(x)) for x in (values - static, first)), strict=True
            )
            changes = {id(fit): (own, weight) for fit, (own, weight) in zip(self._fits, pairs, strict=True)}
            return static + _spread(model, self._fits, lambda fit: fit.change(*changes[id(fit)], z), z)
        if (spectra := variation.spectrum) is not None:
            return static + model.symmetry.to_user(
                model.mirror_average(lambda z: [f(z) for f in spectra], z, about_field=False)
            )
        share = np.vdot(self._dynamic, values - static).real / (np.vdot(self._dynamic, self._dynamic).real + TINY)
        return static + share * (self.sigma(z) - self._record.solution.moments[0])

    def other_continuation(self, number: int, z: Array) -> Array:
        """One of `N_CONTINUATIONS` changes of Σ(z) that Σ(iω) allows."""
        model = self._record.model
        if self._parts:
            return self._joined([axis.other_continuation(number, z) for _, axis in self._parts])
        if self.is_continued:
            fits, other = (self._fits, number) if number < DRAWS else (self._looser, None)
            return _spread(model, fits, lambda f: f(z, other), z) - _spread(model, self._fits, lambda f: f(z), z)
        if number < DRAWS or not self.resolution:
            return np.zeros((len(z), *self._dynamic.shape[1:]))
        return smoothed_over(self.sigma, z, np.hypot(_RESOLUTION * z.real / 2, self.resolution)) - self.sigma(z)

    def beyond_pole_model(self, number: int | None) -> tuple[float, float]:
        """What the true bath adds to the entropy and to the bath's electrons of its pole model. See `weiss`.

        The two agree on the Matsubara frequencies, and so in the free energy. But these move with T and with μ. With
        the difference x of the two Δ, the changes are −Σ tr G z x′(z) and −T Σ tr G x′(z).
        """
        record, model, problem = self._record, self._record.model, self._record.problem
        if has_few_levels(record) or np.isinf(model.beta):
            return 0.0, 0.0
        green, z = record.green()[:_SUMMED], 1j * problem.omega[:_SUMMED]
        both = np.outer([1 + _STEP, 1 - _STEP], z).ravel()
        if problem.poles is None:
            true = self._levels + _spread(model, self._baths, lambda fit: fit.between_frequencies(both, number), both)
        else:
            true = given_weiss(record, both)
        above, below = np.split(true - model.weiss(both), 2)
        terms = -np.einsum("wij,wji->w", green, above - below) / _STEP
        return float(terms.sum().real), float((terms / z).sum().real / model.beta)

    @cached_property
    def _fits(self) -> list[Continued | None]:
        fits, model = self._continued(self._tolerance, 0), self._record.model
        misfit = _spread(model, fits, lambda fit: fit(1j * self._nodes), self._nodes) - self._dynamic
        missed, allowed = (largest(self._green @ x @ self._green) for x in (misfit, self._tolerance * self._dynamic))
        if missed > max(_BEYOND_TOLERANCE * allowed, _UNFITTED * self._record.error_estimate):
            warn(
                f"No smooth self-energy has this Sigma_iw: the nearest one changes G(iω) by {missed:.2g}. The spectrum "
                "has sharp lines, or the bath was too small. Pass a positive eta."
            )
        return fits

    @cached_property
    def _looser(self) -> list[Continued | None]:
        return self._continued(_LOOSER * self._tolerance, 1)

    @cached_property
    def _baths(self) -> list[ContinuedBath | None]:
        record, model, z = self._record, self._record.model, 1j * self._nodes
        error = float(np.hypot(record.residual, record.problem.input_error))
        fits = continued_baths(record.problem, model, error)
        misfit = self._levels + _spread(model, fits, lambda fit: fit.smooth(z), z) - model.weiss(z)
        if (missed := largest(self._green @ misfit @ self._green)) > max(_COARSEST, _UNFITTED * error) * largest(
            self._green
        ):
            warn(
                f"No smooth hybridization has this input: the nearest one changes G(iω) by {missed:.2g}. If the bath "
                "is a few levels, pass them to from_poles."
            )
        return fits

    def _continued(self, tolerance: float, guess: int) -> list[Continued | None]:
        symmetry, first = self._record.model.symmetry, self._record.solution.moments[1]
        by_channel = (symmetry.split(symmetry.to_adapted(x)) for x in (self._dynamic, first))
        lines = (
            self._lines[guess].between(symmetry.basis[:, own[0]]) if self._lines else None for own in symmetry.channels
        )
        return [
            continued_self_energy(self._nodes, values, weight, tolerance, own)
            for values, weight, own in zip(*by_channel, lines, strict=True)
        ]

    @cached_property
    def _tolerance(self) -> float:
        relative = self._record.error_estimate / (largest(self._green @ self._dynamic @ self._green) + TINY)
        return float(np.clip(_OF_ERROR * relative, _FINEST, _COARSEST))

    @cached_property
    def _nodes(self) -> Array:
        return self._record.problem.omega[thinned(len(self._record.problem.omega))]

    @cached_property
    def _dynamic(self) -> Array:
        omega = self._record.problem.omega
        return self._record.solution.dynamic(omega)[thinned(len(omega))]

    @cached_property
    def _green(self) -> Array:
        sigma, z = self._record.solution.sigma, 1j * self._nodes
        return dyson(z, self._record.model.weiss(z), sigma[thinned(len(sigma))])

    @property
    def _levels(self) -> Array:
        return self._record.model.symmetry.to_user([bath.constant for bath in self._record.model.baths])

    @property
    def _slope(self) -> Array | float:
        slope = self._record.solution.slope
        return 0.0 if slope is None else slope

    def _lifted(self, z: Array) -> Array:
        return z.real + 1j * np.maximum(z.imag, ROUNDING * self._record.model.scale)

    def _joined(self, by_part: Sequence[Array]) -> Array:
        return np.sum([p.spread(x) for (p, _), x in zip(self._parts, by_part, strict=True)], axis=0)


def has_few_levels(record: Record) -> bool:
    """Whether the bath is a few levels, and stands for no continuum."""
    return not (record.problem.is_continuous or record.model.has_many_levels) and record.residual < OF_OWN_LEVELS


def _some(poles: ClusterSpectra, channels: slice) -> Sequence[Spectrum]:
    return poles()[channels]


def _spread(model: Model, fits: Sequence[F | None], read: Callable[[F], Array], z: Array) -> Array:
    """What is read from the fit of each channel, which is zero without one."""
    sizes = (bath.matrix_size for bath in model.baths)
    parts = [
        np.zeros((len(z), d, d), complex) if fit is None else read(fit) for fit, d in zip(fits, sizes, strict=True)
    ]
    return model.symmetry.to_user(parts)
