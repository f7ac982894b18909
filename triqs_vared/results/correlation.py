"""The correlation function of two operators, as a sum over transitions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_expit

from ..model.arrays import ROUNDING, Array, largest, real_if_exact
from ..model.functions.poles import pole_sum
from ..model.functions.spectrum import Spectrum
from ..model.input.checks import finite_array, real_vector

_TIMES_AT_ONCE = 64
"""Bounds the memory of the table of times by transitions."""
_ELASTIC = 1e-8
"""A transition this far below the largest connects degenerate states, whose energies differ by the solver's error."""
_NO_MOMENT = 1e-9
"""An elastic weight below this, over the size of the operators, is the error of the states and no free moment."""


@dataclass(frozen=True)
class Correlation:
    """The correlation of two operators A and B in a cluster, a selected basis or sampled diagrams."""

    _beta: float
    _forward: Spectrum
    """The transitions of ⟨δA(τ) δB⟩, with δA = A − ⟨A⟩; ``_backward`` has those of ⟨δB(τ) δA⟩."""
    _backward: Spectrum
    _means: tuple[complex, complex]
    _size: float
    """The size of A times that of B, which is the unit of the weights."""
    _errors: tuple[float, float] = (0.0, 0.0)
    _resolved: Callable[[Array], Array | None] | None = None
    """χ(z) at a resolution, where the transitions are only right on the imaginary axis."""

    @property
    def error_estimate(self) -> float:
        """The expected largest error of `susceptibility` at Matsubara frequencies."""
        return self._errors[0]

    @property
    def tau_error_estimate(self) -> float:
        """The expected largest error of `tau`."""
        return self._errors[1]

    def tau(self, taus: Any) -> Array:
        """⟨A(τ) B(0)⟩ for 0 ≤ τ ≤ β."""
        taus = real_vector(taus, "taus")
        if not ((taus >= -ROUNDING * self._beta) & (taus <= self._beta * (1 + ROUNDING))).all():
            raise ValueError(f"taus must lie between 0 and beta = {self._beta:g}.")
        total = np.full(len(taus), self._means[0] * self._means[1], complex)
        # Detailed balance splits each transition between the two orders, so that no exponential grows.
        orders = [(self._forward, taus), (self._backward, self._beta - taus)]
        for spectrum, times in orders if np.isfinite(self._beta) else orders[:1]:
            omega = spectrum.energies
            share = log_expit(self._beta * omega) if np.isfinite(self._beta) else 0.0
            for at in range(0, len(taus), _TIMES_AT_ONCE):
                part = slice(at, at + _TIMES_AT_ONCE)
                total[part] += np.exp(share - np.outer(times[part], omega)) @ spectrum.residues
        return real_if_exact(total)

    def susceptibility(self, z: Any) -> Array:
        """χ(z) = ∫₀^β dτ e^{zτ} ⟨δA(τ) δB(0)⟩, continued to any z in the upper half plane.

        At z = 0 it includes the Curie term, which is infinite for a free moment at zero temperature. If any
        z = ω + iη lies off the imaginary axis, the default solve grows a basis until χ at the resolution η settles.
        `Result.error_of` gives its error.
        """
        z = finite_array(z, "z").astype(complex).ravel()
        total, is_above = self._of_transitions(z), z.imag > 0
        if self._resolved is None or not z.real.any():
            return total
        if z.real[~is_above].any():
            raise ValueError("z has a real frequency with no positive imaginary part. Pass omega + 1j * eta.")
        total[is_above] = total[is_above] if (found := self._resolved(z[is_above])) is None else found
        return total

    def _of_transitions(self, z: Array) -> Array:
        total, static = np.zeros(len(z), complex), z == 0
        for spectrum, sign in ((self._forward, 1), (self._backward, -1)):
            omega, weights = spectrum.energies, spectrum.residues
            elastic = np.abs(omega) <= _ELASTIC * largest(omega)
            curie = weights[elastic].sum()
            omega, weights = omega[~elastic], weights[~elastic] * np.tanh(self._beta * omega[~elastic] / 2)
            total -= pole_sum(omega, weights, sign * z)
            if np.isfinite(self._beta):
                total[static] += curie * self._beta / 2
            elif abs(curie) > _NO_MOMENT * self._size:
                total[static] = np.copysign(np.inf, curie.real)
        return total


def with_real_axis(correlation: Correlation, function: Callable[[Array], Array | None] | None) -> Correlation:
    return replace(correlation, _resolved=function)


def with_errors(correlation: Correlation, of_susceptibility: float, of_tau: float) -> Correlation:
    return replace(correlation, _errors=(of_susceptibility, of_tau))


def one_error_larger(correlation: Correlation) -> Correlation:
    """With its transitions scaled, so that the largest susceptibility grows by its error."""
    own = np.abs(correlation.susceptibility([0, 1j / correlation._beta]))  # noqa: SLF001
    factor = 1 + correlation.error_estimate / (largest(own[np.isfinite(own)]) or np.inf)
    orders = correlation._forward, correlation._backward  # noqa: SLF001
    forward, backward = (Spectrum(order.energies, factor * order.residues) for order in orders)
    return replace(correlation, _forward=forward, _backward=backward)


def fluctuations(correlation: Correlation) -> float:
    """The size of δA times that of δB."""
    return correlation._size  # noqa: SLF001


def independent_sum(beta: float, terms: Sequence[Correlation], first: complex, second: complex) -> Correlation:
    """The correlation of A = ``first`` + Σ A_k and B = ``second`` + Σ B_k, from those of independent systems k."""
    forward, backward, means, size = [], [], np.array([first, second], complex), 0.0
    for term in terms:
        forward.append(term._forward)  # noqa: SLF001
        backward.append(term._backward)  # noqa: SLF001
        means, size = means + term._means, size + term._size  # noqa: SLF001
    errors = sum((t.error_estimate for t in terms), 0.0), sum((t.tau_error_estimate for t in terms), 0.0)
    return Correlation(beta, _all_of(forward), _all_of(backward), (means[0], means[1]), size, errors)


def _all_of(spectra: Sequence[Spectrum]) -> Spectrum:
    none = np.zeros(0)
    return Spectrum(
        np.hstack([none, *(s.energies for s in spectra)]), np.hstack([none, *(s.residues for s in spectra)])
    )
