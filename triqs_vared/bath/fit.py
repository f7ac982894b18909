"""The Matsubara fit of a small bath: minimize Σ_n ω_n⁻ᵖ |Δ(iω_n) − Δ_cluster(iω_n)|² at a fixed impurity level."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array, largest
from ..model.functions.poles import Poles
from .reduce import principal_orbitals, responses
from .refine import is_mirror_symmetric, misfit, refine

_TILTS = (0.0, 0.5, -0.5, 1.5)
"""Powers of ω on the weight of the starts, which place their levels nearer to or farther from the Fermi level."""
_OTHER_SIDE = 0.1
"""A lopsided start weakens the couplings on one side by this. Zero could leave it too few levels."""
_PRECISION = 1e-13
"""The fit goes on to rounding: parameters are only as good as the square root of the misfit's precision."""
_TIE = 1e-8
"""Of fits this close in relative misfit, such as mirror images, the first is taken: rounding must not choose."""
_ONE_SITE_POWER, _SEVERAL_SITES_POWER = 0.5, 1.5
"""See `default_power`."""
_NEARLY_MIRRORED = 0.1
"""A bath whose Re Δ is below this share of its Δ is fitted from levels in pairs ±ε."""
_STEEPEST = 30
"""Levels leave those pairs by at most this many times the bath's own asymmetry."""
_FAR_BETTER = 2
"""A fit leaves its branch only for a minimum with a misfit this many times lower, so that it cannot hop to and fro."""


def fit_bath(bath: Poles, n_levels: int, omega: Array, counts: Array, power: float, *, search: bool) -> Poles:
    """The best ``n_levels`` levels for ``bath`` on nodes that stand for ``counts`` frequencies each.

    Without ``search`` this is the minimum next to the principal orbitals, which moves smoothly with the bath and
    keeps its symmetry. With it, the lowest of several minima.
    """
    if n_levels >= bath.n_levels:
        return bath
    if n_levels == 0:
        return Poles.bare(bath.constant)
    values, weights = bath(1j * omega), _weights(omega, counts, power)
    if not search and bath.matrix_size == 1 and (asymmetry := _asymmetry(bath, values, weights)) < _NEARLY_MIRRORED:
        return _near_mirror_fit(bath, n_levels, omega, weights, asymmetry)
    mirror = is_mirror_symmetric(values)
    starts = []
    for tilt in _TILTS if search else _TILTS[:1]:
        orbitals = principal_orbitals(bath, omega, weights * np.sqrt(counts) * (omega / omega[0]) ** (tilt - 0.5))[0]
        starts.append((bath.projected(orbitals[:, :n_levels]), mirror))
    for side in (1, -1) if search else ():
        lopsided = bath.couplings * np.where(side * bath.energies > 0, 1, _OTHER_SIDE)
        orbitals = principal_orbitals(Poles(bath.constant, bath.energies, lopsided), omega, weights)[0]
        starts.append((bath.projected(orbitals[:, :n_levels]), False))
    fits = [refine(start, omega, values, weights, mirror=paired, precision=_PRECISION) for start, paired in starts]
    costs = np.array([misfit(fit, omega, values, weights) for fit in fits])
    return fits[int(np.argmax(costs <= costs.min() * (1 + _TIE)))]


def stay_on_branch(bath: Poles, fit: Poles, earlier: Poles, omega: Array, counts: Array, power: float) -> Poles:
    """The minimum next to the ``earlier`` fit of a similar bath, unless the fresh ``fit`` is far better."""
    if not 0 < earlier.n_levels == fit.n_levels < bath.n_levels or earlier.couplings.dtype != fit.couplings.dtype:
        return fit
    values, weights = bath(1j * omega), _weights(omega, counts, power)
    if bath.matrix_size == 1 and _asymmetry(bath, values, weights) < _NEARLY_MIRRORED:
        return fit  # it has one branch only
    followed = refine(earlier.with_constant(bath.constant), omega, values, weights, precision=_PRECISION)
    return (
        fit
        if _FAR_BETTER * misfit(fit, omega, values, weights) < misfit(followed, omega, values, weights)
        else followed
    )


def _weights(omega: Array, counts: Array, power: float) -> Array:
    return np.sqrt(counts * (omega / omega[0]) ** -float(power))


def _asymmetry(bath: Poles, values: Array, weights: Array) -> float:
    delta = weights * (values - bath.constant)[:, 0, 0]
    return float(np.linalg.norm(delta.real) / np.linalg.norm(delta))


def _near_mirror_fit(bath: Poles, n_levels: int, omega: Array, weights: Array, asymmetry: float) -> Poles:
    """A fit that goes over smoothly into levels in pairs ±ε as the bath becomes symmetric.

    Those pairs may be a saddle between two lopsided minima, of which the least asymmetry would otherwise pick one.
    """
    values, half = bath(1j * omega), Poles(bath.constant, np.abs(bath.energies), np.abs(bath.couplings) / np.sqrt(2))
    whole = Poles(bath.constant.real, np.append(half.energies, -half.energies), np.tile(half.couplings, 2))
    odd, even = (np.linalg.svd(part, False)[0] for part in np.hsplit(responses(half, omega, weights**2), 2))
    odd, even = odd[:, : n_levels // 2], even[:, : (n_levels + 1) // 2]
    start = whole.projected(np.block([[even, odd], [even, -odd]]) / np.sqrt(2))
    paired = refine(start, omega, values, weights, mirror=True, precision=_PRECISION)
    if not is_mirror_symmetric(values):
        free = refine(paired, omega, values, weights, precision=_PRECISION)
        distance = largest((free.energies - paired.energies) / np.hypot(paired.energies, omega[0]))
        share = _STEEPEST * asymmetry / max(distance, _STEEPEST * asymmetry)
        energies = paired.energies + share * (free.energies - paired.energies)
        paired = Poles(paired.constant, energies, (1 - share) * paired.couplings + share * np.abs(free.couplings))
    return Poles(bath.constant, paired.energies, paired.couplings.astype(bath.couplings.dtype))


def default_power(bath: Poles, n_levels: int) -> float:
    """The p of the default fit. A single site cannot afford to crowd at the Fermi level; with more, it matters most."""
    return _ONE_SITE_POWER if n_levels <= bath.matrix_size else _SEVERAL_SITES_POWER
