"""A matrix function on the real axis, from its values on the imaginary one. doc/explanation/real-axis.md explains it.

It is fitted in the eigenbasis of its own values, so that a rotation of the orbitals rotates the result. The diagonal is
positive by its form. The other elements are linear fits under the diagonal's envelope, cut back to positive matrices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, nnls

from ...model.arrays import TINY, Array, dagger, hermitian, imaginary, largest, positive_part
from ...model.functions.continuum import Continuum
from ...model.functions.poles import Poles
from .grid import Grid, decomposed
from .scalar import Fit, Problem

_NO_WEIGHT = 1e-10
"""A direction with this share of the largest weight, or of the last frequency squared, has no spectrum."""
_OF_WEIGHT = 0.1
"""The tolerance of the total weight, over that of the values."""
_ROUGH_POLES, _ROUGH_REACH = 241, 3.0
"""A first fit has that many candidate poles, up to this many times the last frequency."""
_PIVOTS_PER_POLE = 100
"""Nearly parallel columns need more iterations than SciPy's default."""
_TAIL, _MARGIN, _MOST_SPREADS = 1e-3, 1.6, 8.0
"""The grid ends that many times beyond all but this share of their weight, but within that many spreads."""
_THERMAL_REACH = 6.0
"""In units of πT, the least that it reaches to either side."""
_SMEARING, _BACKGROUND = 0.5, 0.1
"""The prior is the first fit, with each pole as wide as this share of its energy, on this share of a broad peak."""
_DIP = 1 / 3
"""Within this share of the spread, the prior of a self-energy falls as ω² + (πT)², as that of a Fermi liquid does."""
_PEAK = 0.1
"""In the grid's variable, the width of a peak that stands for a pole."""
_POLE_SHARE = 0.3
"""A pole of the first fit with this share of the function at the lowest frequency may be an isolated one."""
_ISOLATED, _SMOOTHER = 3e-3, 3.0
"""It is, if the continuum within πT has less than this share of its weight, and may be that many times as stiff."""
_POLE_WIDTH = 1e-6
"""In units of πT. It keeps the function finite at an isolated pole."""
_PROJECTIONS = 12
"""Alternating ones, on the data and on positive matrices."""
_SOFTEST = 1e-4
"""The least weight of a linear fit's penalty."""
_FOLLOWED = 1e-3
"""The fit of a change leaves this share of its square."""
_FINER, _BETWEEN_LINES = 3, 0.01
"""A prior with lines has this many times the points, and this share of the smooth prior between the lines."""
DRAWS = 8
"""Seeded spectra that the data allow. Their scatter tells the error within a quarter of itself."""


@dataclass(frozen=True)
class Lines:
    """A ``spectrum`` that is known from elsewhere within a relative ``error``, but not within ``inner`` of ω = 0."""

    spectrum: Continuum
    inner: float
    error: float

    def between(self, axes: Array) -> Lines:
        return replace(self, spectrum=Continuum(self.spectrum.omega, dagger(axes) @ self.spectrum.density @ axes))

    def unknown(self, omega: Array) -> Array:
        """Falls from 1 to 0."""
        return 1 / (1 + (omega / self.inner) ** 4)

    def density(self, omega: Array) -> Array:
        known = self.spectrum.at(omega.clip(*self.spectrum.omega[[0, -1]]))
        return known * (1 - self.unknown(omega))[:, None, None]


@dataclass(frozen=True)
class Continued:
    """F(z) = ∫ ρ(ω) / (z − ω) dω on the orthonormal ``axes``. The ``fits`` are those of the diagonal of ``density``.

    ``others`` are changes of ρ that the data allow. Their squares add up to its variance.
    """

    grid: Grid
    axes: Array
    fits: list[Fit]
    density: Array
    tolerance: Array
    others: Array

    def __call__(self, z: Array, other: int | None = None) -> Array:
        weights, energies = np.array([(fit.weight, fit.energy) for fit in self.fits]).T
        poles = Poles(np.zeros((len(weights),) * 2), energies, np.diag(np.sqrt(weights)))
        above = z.real + 1j * np.maximum(z.imag, _POLE_WIDTH * self.grid.nodes[0])
        density = self.density if other is None else self.density + self.others[other]
        return self._function(density, z) + self.axes @ poles(above) @ dagger(self.axes)

    def change(self, values: Array, weight: Array, z: Array) -> Array:
        """That of the function, to first order, if its values at the nodes and its total weight change by these."""
        rows = dagger(self.axes) @ as_rows(values, weight) @ self.axes
        return self._function(self._linear.fitted(rows, _FOLLOWED * self._linear.misfit(rows)), z)

    def _function(self, density: Array, z: Array) -> Array:
        return self.axes @ Continuum(self.grid.omega, density)(z) @ dagger(self.axes)

    @cached_property
    def _linear(self) -> _LinearFit:
        return _LinearFit(self.grid, self.fits, self.tolerance)


def continued_self_energy(
    nodes: Array, values: Array, weight: Array, error: float, lines: Lines | None = None
) -> Continued | None:
    """The function with these ``values`` at i·``nodes``, within that relative ``error``, and the tail ``weight`` / z.

    It is None if it has no weight. It keeps the ``lines``.
    """
    if (axes := principal_axes(nodes, values, weight)) is None:
        return None
    rows = dagger(axes) @ as_rows(values, weight) @ axes
    diagonal = np.einsum("rii->ir", rows).real
    sizes = np.abs(np.einsum("ai,wab,bi->iw", axes.conj(), values, axes))
    tolerance = error * np.column_stack([sizes, sizes, _OF_WEIGHT * diagonal[:, -1]]) + TINY
    rough = [rough_poles(nodes, *pair) for pair in zip(diagonal, tolerance, strict=True)]
    grid = replace(grid_for(nodes, *np.hstack(rough)), finer=1 if lines is None else _FINER)
    each = zip(diagonal, tolerance, rough, axes.T, strict=True)
    fits = [_fit(grid, data, own, poles, lines and lines.between(axis[:, None])) for data, own, poles, axis in each]
    isolated = np.array([fit.weight * grid.of_pole(fit.energy)[0] for fit in fits]).T[:, :, None] * np.eye(len(fits))
    guess = np.zeros(1) if lines is None else lines.between(axes).density(grid.omega) * (1 - np.eye(len(fits)))
    density = completed(grid, fits, tolerance, rows - isolated, guess)
    scaling = _root(rows[-1] - isolated[-1], 0.5) @ _root(np.tensordot(grid.kernel[-1], density, 1), -0.5)
    density = scaling @ density @ dagger(scaling)
    steps = np.array([np.random.default_rng(number).normal(size=grid.whitened.shape[1]) for number in range(DRAWS)])
    logarithms = np.stack([steps @ fit.freedom.T for fit in fits], axis=-1) / np.sqrt(DRAWS)
    others = density * (logarithms[..., :, None] + logarithms[..., None, :]) / 2
    return Continued(grid, axes, fits, density, tolerance, others)


def principal_axes(nodes: Array, values: Array, weight: Array) -> Array | None:
    """The eigenbasis of the first value, without the directions that have no weight."""
    strengths, axes = np.linalg.eigh(weight)
    axes = axes[:, strengths > _NO_WEIGHT * max(strengths[-1], _NO_WEIGHT * nodes[-1] ** 2)]
    if not axes.size or not largest(values):
        return None
    inner = dagger(axes) @ values[0] @ axes
    return axes @ np.linalg.eigh(imaginary(inner) + hermitian(inner) / np.e)[1]  # any generic mixture serves


def completed(
    grid: Grid, fits: list[Fit], tolerance: Array, rows: Array, off_diagonal: Array, uncertainty: Array | None = None
) -> Array:
    """The positive density with these ``rows`` that is nearest to the fits, with a guess of the other elements.

    Where the ``uncertainty`` of that guess is known, it changes by no more than about that share.
    """
    density = np.array([fit.density for fit in fits]).T[:, :, None] * np.eye(len(fits)) + off_diagonal
    if len(fits) > 1:
        linear = _LinearFit(grid, fits, tolerance, uncertainty)
        for _ in range(_PROJECTIONS):
            density = linear.positive(density + linear.fitted(rows - np.tensordot(grid.kernel, density, 1), 1))
    density[[0, -1]] = 0
    return density


def as_rows(values: Array, weight: Array) -> Array:
    """Hermitian matrices in the order of the grid's kernel."""
    return np.concatenate([hermitian(values), imaginary(values), [weight]])


def _root(matrix: Array, power: float) -> Array:
    values, axes = np.linalg.eigh(hermitian(matrix))
    return axes * np.maximum(values, _NO_WEIGHT * largest(values) + TINY) ** power @ dagger(axes)


def rough_poles(nodes: Array, data: Array, tolerance: Array) -> Array:
    """The energies and the weights of a few poles that have these data."""
    energies = nodes[0] * np.sinh(np.linspace(-1, 1, _ROUGH_POLES) * np.arcsinh(_ROUGH_REACH * nodes[-1] / nodes[0]))
    values = 1 / (1j * nodes[:, None] - energies)
    kernel = np.vstack([values.real, values.imag, np.ones(len(energies))]) / tolerance[:, None]
    norms = np.linalg.norm(kernel, axis=0)
    ridge = np.diag(1 / (data[-1] * np.sqrt(_TAIL) * norms))  # which makes them unique, and no sparser than need be
    design, target = np.vstack([kernel / norms, ridge]), np.append(data / tolerance, 0 * energies)
    return np.array([energies, nnls(design, target, maxiter=_PIVOTS_PER_POLE * len(energies))[0] / norms])


def grid_for(nodes: Array, energies: Array, weights: Array) -> Grid:
    order = np.argsort(energies)
    sums = np.cumsum(weights[order]) / weights.sum()
    ends = energies[order][np.searchsorted(sums, [_TAIL, 1 - _TAIL])]
    spread = float(np.sqrt(np.average(energies.clip(*ends) ** 2, weights=weights) + nodes[0] ** 2))
    low, high = np.clip(_MARGIN * ends * [-1, 1], spread / 2, _MOST_SPREADS * spread) + _THERMAL_REACH * nodes[0]
    return Grid(nodes, -low, high, spread)


def _fit(grid: Grid, data: Array, tolerance: Array, rough: Array, lines: Lines | None) -> Fit:
    (energies, weights), lowest = rough, grid.nodes[0]

    def solved(weights: Array, pole: tuple[float, float] | None = None) -> Fit:
        prior, uncertainty = _prior(grid, energies, weights), None
        if lines is not None:
            unknown = lines.unknown(grid.omega)
            prior = np.maximum(unknown, _BETWEEN_LINES) * prior + lines.density(grid.omega)[:, 0, 0].real.clip(0)
            uncertainty = np.maximum(unknown, min(lines.error, 1))
        return Problem(grid, data, tolerance, prior, pole, uncertainty).solved()

    smooth = solved(weights)
    effects = weights / np.hypot(energies, lowest)
    is_near = np.abs(grid.variable(energies) - grid.variable(energies[effects.argmax()])) < _SMEARING / 2
    if effects[is_near].sum() < _POLE_SHARE * effects.sum():
        return smooth
    pole = weights[is_near].sum(), np.average(energies[is_near], weights=weights[is_near])
    sharp = solved(np.where(is_near, _ISOLATED, 1) * weights, pole)
    around = grid.kernel[-1] @ (sharp.density * (np.abs(grid.omega - sharp.energy) < lowest))
    is_better = sharp.misfit * _SMOOTHER < smooth.misfit or sharp.stiffness > _SMOOTHER * smooth.stiffness
    return sharp if is_better and around < _ISOLATED * sharp.weight else smooth


def _prior(grid: Grid, energies: Array, weights: Array) -> Array:
    omega, lowest = grid.omega, grid.nodes[0]
    widths = lowest + _SMEARING * np.abs(energies)
    peaks = np.exp(-(((omega[:, None] - energies) / widths) ** 2) / 2) @ (weights / widths)
    broad = np.exp(-((omega / grid.spread) ** 2) / 2) * weights.sum() / grid.spread
    prior = (peaks + _BACKGROUND * broad) * (1 - 1 / (1 + (omega**2 + lowest**2) / (_DIP * grid.spread) ** 2))
    return prior * weights.sum() / (grid.kernel[-1] @ prior)


class _LinearFit:
    """Hermitian densities whose element i, j is a spline times the root of the two diagonal ones."""

    def __init__(self, grid: Grid, fits: list[Fit], tolerance: Array, uncertainty: Array | None = None) -> None:
        self._splines = grid.whitened if uncertainty is None else uncertainty[:, None] * grid.whitened
        self._softest = _SOFTEST if uncertainty is None else 1.0
        self._grid, self._roots = grid, np.sqrt([fit.density + _of_pole(grid, fit) for fit in fits])
        self._pairs = [(i, j) for i in range(len(fits)) for j in range(i + 1)]
        self._tolerance = np.sqrt(tolerance.T[:, :, None] * tolerance.T[:, None, :])
        self._maps = [
            decomposed(grid.kernel * self._roots[i] * self._roots[j] @ self._splines / self._tolerance[:, i, j, None])
            for i, j in self._pairs
        ]

    def misfit(self, rows: Array) -> float:
        """That of no density at all."""
        return float(np.sum(np.abs(rows / self._tolerance) ** 2) / rows[..., 0].size)

    def fitted(self, rows: Array, goal: float) -> Array:
        """The smoothest density that has these rows within the misfit ``goal``, as far as any has."""
        scaled, density = rows / self._tolerance, np.zeros((len(self._grid.omega), *rows.shape[1:]), rows.dtype)
        parts = [left.T @ scaled[:, i, j] for (i, j), (left, _, _) in zip(self._pairs, self._maps, strict=True)]
        squares = np.concatenate(
            [np.abs(part) ** 2 * (1 + (i != j)) for part, (i, j) in zip(parts, self._pairs, strict=True)]
        )
        values = np.concatenate([values for _, values, _ in self._maps])

        def excess(logarithm: float) -> float:
            return float(squares @ (1 + values**2 / np.exp(logarithm)) ** -2 / rows[..., 0].size - goal)

        low, high = np.log(self._softest), np.log(values.max() ** 2 / _SOFTEST + 1)
        if excess(high) <= 0:
            return density
        stiffness = np.exp(low if excess(low) >= 0 else brentq(excess, low, high))
        for (i, j), (_, own, right), part in zip(self._pairs, self._maps, parts, strict=True):
            spline = self._splines @ (right.T @ (part * own / (own**2 + stiffness)))
            density[:, i, j] = self._roots[i] * self._roots[j] * spline
            density[:, j, i] = density[:, i, j].conj()
        return density

    def positive(self, density: Array) -> Array:
        """The nearest positive matrices, measured against the envelope."""
        envelope = self._roots.T[:, :, None] * self._roots.T[:, None, :] + TINY
        return positive_part(density / envelope) * envelope


def _of_pole(grid: Grid, fit: Fit) -> Array:
    """A peak that stands for the isolated pole, so that a linear fit can change its weight and energy."""
    peak = np.exp(-(((grid.variable(grid.omega) - grid.variable(np.array(fit.energy))) / _PEAK) ** 2) / 2)
    return fit.weight * peak / (grid.kernel[-1] @ peak + TINY)
