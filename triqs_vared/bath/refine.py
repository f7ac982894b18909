"""Least-squares fit of a fixed number of levels, from a good start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..model.arrays import TINY, Array, dagger, hermitian, imaginary, largest
from ..model.functions.poles import Poles
from ..model.symmetry.channels import TOLERANCE

_PRECISION, _MAX_STEPS = 1e-10, 300
"""Unless the caller says otherwise, a fit settles its parameters to about five digits, within this much work."""
_FIRST_DAMPING = 1e-4
"""Over the largest curvature. It is small since the start is good."""
_LEAST_DAMPING, _MOST_DAMPING = 1e-17, 1e3
"""Less is lost in the rounding of the curvatures. If a step damped by more gains nothing, the fit is at a minimum."""
_STIFFEN, _RELAX = 6, 10
"""Factors on the damping after a failed and a good step. They differ, so that it does not cycle between two values."""
_LONGEST_BEND = 0.5
"""Over the step. A longer second-order term shows that the expansion does not hold."""
_QUIET_STEPS = 3
"""Steps in a row without gain that end the fit. One alone may only have been damped too much."""
_EXACT = 1e-28
"""A misfit this far below the squared data is rounding in the fourteenth digit."""
_WEAKEST = 1e-3
"""A coupling is measured in no less than this share of the largest, so that a weak one can grow in a few steps."""
_MOST_DIAGONALIZED = 300
"""Beyond this many parameters, diagonalizing their curvature would be most of a step's time."""
_FARTHEST = 40
"""The bound on asinh(ε/ω₀), against overflow: such a level is 1e17 ω₀ away."""


def misfit(poles: Poles, omega: Array, values: Array, weights: Array) -> float:
    """Σ weights² |F(iω) − values|²."""
    return float(np.sum(np.abs(weights[:, None, None] * (poles(1j * omega) - values)) ** 2))


def is_mirror_symmetric(values: Array) -> bool:
    """Whether these are the values of a single orbital's bath with levels in pairs ±ε."""
    return values.shape[1] == 1 and np.ptp(values.real) < TOLERANCE * largest(values)


def refine(
    start: Poles,
    omega: Array,
    values: Array,
    weights: Array,
    *,
    free_constant: bool = False,
    mirror: bool = False,
    precision: float = _PRECISION,
    max_steps: int = _MAX_STEPS,
) -> Poles:
    """Levenberg-Marquardt on `misfit`, until a step gains less than the fraction ``precision``.

    With ``mirror`` the levels are kept in pairs ±ε of equal coupling.
    """
    if not start.n_levels:
        return start
    fit = _Fit(start, omega, values, weights, free_constant, mirror)
    x = fit.pack(start)
    residual = fit.residual(x)
    cost, damping, quiet = residual @ residual, _FIRST_DAMPING, 0
    floor = _EXACT * (fit.target @ fit.target)
    for _ in range(max_steps):
        jacobian = fit.jacobian(x)
        curvature, slope = _Curvature(jacobian.gram()), jacobian.pulled(residual)
        while True:
            if (inverse := curvature.damped_inverse(damping)) is not None:
                step = -inverse(slope)
                trial = fit.residual(x + step)
                # A second solve bends the step along the narrow, curved valleys that pole fits have.
                bend = -inverse(jacobian.pulled(trial - residual - jacobian.pushed(step)))
                if np.linalg.norm(bend) < _LONGEST_BEND * np.linalg.norm(step):
                    step = step + bend
                    trial = fit.residual(x + step)
                if trial @ trial < cost and np.abs(step).max() < 1:
                    break
            damping *= _STIFFEN
            if damping > _MOST_DAMPING:
                return fit.unpack(x)
        x, residual, damping = x + step, trial, max(damping / _RELAX, _LEAST_DAMPING)
        previous, cost = cost, residual @ residual
        quiet = quiet + 1 if previous - cost < precision * cost else 0
        if quiet == _QUIET_STEPS or cost < floor:
            break
    return fit.unpack(x)


class _Curvature:
    """Jᵀ J. A small one is diagonalized, which serves every damping. For a large one Cholesky is ten times quicker."""

    def __init__(self, gram: Array) -> None:
        self._gram, self._spectrum = gram, np.linalg.eigh(gram) if len(gram) <= _MOST_DIAGONALIZED else None

    def damped_inverse(self, damping: float) -> Callable[[Array], Array] | None:
        """None if the damping is lost in rounding."""
        if self._spectrum is not None:
            curvatures, axes = np.maximum(self._spectrum[0], 0), self._spectrum[1]
            inverse = 1 / (curvatures + damping * curvatures[-1] + TINY)
            return lambda slope: axes @ (inverse * (slope @ axes))
        damped = self._gram + damping * np.linalg.norm(self._gram) * np.eye(len(self._gram))
        try:
            return partial(cho_solve, cho_factor(damped, overwrite_a=True, check_finite=False), check_finite=False)
        except np.linalg.LinAlgError:
            return None


@dataclass(frozen=True)
class _Jacobian:
    """Each column is one of the ``functions`` of frequency times one of the ``matrices``, so it is never written out.

    ``unmirror`` leads from the fit's parameters to these columns.
    """

    functions: Array
    matrices: Array
    unmirror: Array | None

    def gram(self) -> Array:
        gram = (self.functions.T @ self.functions) * (self.matrices @ self.matrices.T)
        return gram if self.unmirror is None else self.unmirror.T @ gram @ self.unmirror

    def pushed(self, step: Array) -> Array:
        """J·step"""
        step = step if self.unmirror is None else self.unmirror @ step
        return ((self.functions * step) @ self.matrices).ravel()

    def pulled(self, residual: Array) -> Array:
        """Jᵀ·residual"""
        slope = np.einsum("wp,wp->p", self.functions, residual.reshape(len(self.functions), -1) @ self.matrices.T)
        return slope if self.unmirror is None else slope @ self.unmirror


class _Fit:
    """The misfit in parameters of order one: asinh(ε/ω₀), couplings over their size at the start, and the constant."""

    def __init__(
        self, start: Poles, omega: Array, values: Array, weights: Array, free_constant: bool, mirror: bool
    ) -> None:
        self.start, self.z, self.weights, self.unit = start, 1j * omega, weights, omega[0]
        self.is_complex = np.iscomplexobj(start.couplings)
        d, k = start.couplings.shape
        self.upper = np.triu_indices(d)
        self.root = np.where(self.upper[0] == self.upper[1], 1.0, np.sqrt(2))
        self.free_constant, self.mirror = free_constant, mirror
        sizes = np.linalg.norm(self._ordered(start).couplings, axis=0)
        self.sizes = np.maximum((sizes + sizes[::-1]) / 2 if mirror else sizes, _WEAKEST * sizes.max() or TINY)
        self.unmirror = np.eye(k * (1 + d * (1 + self.is_complex)))
        if mirror:
            even, odd = np.eye(k) + np.eye(k)[::-1], np.eye(k) - np.eye(k)[::-1]
            both = np.block(
                [[odd[:, : k // 2], 0 * even[:, : (k + 1) // 2]], [0 * odd[:, : k // 2], even[:, : (k + 1) // 2]]]
            )
            self.unmirror = both / np.linalg.norm(both, axis=0)
        self.values = values - start.constant
        self.shares = weights**2 / (weights @ weights)
        parts = (
            (hermitian(self.values), imaginary(self.values))
            if self.is_complex
            else (self.values.real, self.values.imag)
        )
        self.target = self._weighted(*map(self._entries, parts)).ravel()

    def _ordered(self, poles: Poles) -> Poles:
        order = np.argsort(poles.energies)
        couplings = poles.couplings[:, order]
        return Poles(poles.constant, poles.energies[order], np.abs(couplings) if self.mirror else couplings)

    def pack(self, poles: Poles) -> Array:
        poles = self._ordered(poles)
        v = (poles.couplings / self.sizes).ravel()
        parts = [np.arcsinh(poles.energies / self.unit), v.real] + ([v.imag] if self.is_complex else [])
        return np.concatenate(parts) @ self.unmirror

    def _levels(self, x: Array) -> Poles:
        x = self.unmirror @ x
        d, k = self.start.couplings.shape
        v = x[k : k + d * k] + 1j * x[k + d * k :] if self.is_complex else x[k:]
        energies = self.unit * np.sinh(np.clip(x[:k], -_FARTHEST, _FARTHEST))
        return Poles(0 * self.start.constant, energies, v.reshape(d, k) * self.sizes)

    def unpack(self, x: Array) -> Poles:
        poles, constant = self._levels(x), self.start.constant
        if self.free_constant:
            shift = np.average(hermitian(self.values - poles(self.z)), axis=0, weights=self.weights**2)
            constant = constant + (shift if self.is_complex else shift.real)
        return self._ordered(poles).with_constant(constant)

    def _entries(self, matrices: Array) -> Array:
        """Hermitian matrices as real rows of the same norm."""
        upper = matrices[:, self.upper[0], self.upper[1]] * self.root
        return np.hstack([upper.real, upper.imag[:, self.root > 1]]) if self.is_complex else upper

    def _weighted(self, even: Array, odd: Array) -> Array:
        """Both parts of functions (frequency, column), less their best constant if that is free."""
        even = even - self.shares @ even if self.free_constant else even
        return np.concatenate([even * self.weights[:, None], odd * self.weights[:, None]])

    def residual(self, x: Array) -> Array:
        poles = self._levels(x)
        resolvent = 1 / (self.z[:, None] - poles.energies)
        return (self._weighted(resolvent.real, resolvent.imag) @ self._entries(poles.residues)).ravel() - self.target

    def jacobian(self, x: Array) -> _Jacobian:
        poles = self._levels(x)
        d, k = poles.couplings.shape
        resolvent = 1 / (self.z[:, None] - poles.energies)
        half = np.einsum("ia,jk->akij", np.eye(d), poles.couplings.conj() * self.sizes).reshape(d * k, d, d)
        matrices = [poles.residues, half + dagger(half)] + ([1j * (half - dagger(half))] if self.is_complex else [])
        by_energy = resolvent**2 * np.hypot(poles.energies, self.unit)
        functions = np.hstack([by_energy, np.tile(resolvent, d * (len(matrices) - 1))])
        unmirror = self.unmirror if self.mirror else None
        return _Jacobian(
            self._weighted(functions.real, functions.imag), self._entries(np.concatenate(matrices)), unmirror
        )
