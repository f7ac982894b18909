"""The Matsubara fit of a small bath: minimize Σ_n ω_n⁻ᵖ |Δ(iω_n) − Δ_cluster(iω_n)|² at a fixed impurity level."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..model.poles import Poles
from .reduce import principal_orbitals
from .refine import is_mirror_symmetric, misfit, refine

_TILTS = (0.0, 0.5, -0.5, 1.5)
"""Powers of ω on the weight of the starts, which place their levels nearer to or farther from the Fermi level."""
_OTHER_SIDE = 0.1
"""A lopsided start weakens the couplings on one side by this. Zero could leave it too few levels."""
_PRECISION = 1e-13
"""The fit goes on to rounding: parameters are only as good as the square root of the misfit's precision."""
_TIE = 1e-8
"""Of fits this close in relative misfit, such as mirror images, the first is taken: rounding must not choose."""


def fit_bath(bath: Poles, n_levels: int, omega: Array, counts: Array, power: float, *, search: bool) -> Poles:
    """The best ``n_levels`` levels for ``bath`` on nodes that stand for ``counts`` frequencies each.

    Without ``search`` this is the minimum next to the principal orbitals, which moves smoothly with the bath and
    keeps its symmetry. With it, the lowest of several minima.
    """
    if n_levels >= bath.n_levels:
        return bath
    if n_levels == 0:
        return Poles.bare(bath.constant)
    values = bath(1j * omega)
    weights = np.sqrt(counts * (omega / omega[0]) ** -float(power))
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
