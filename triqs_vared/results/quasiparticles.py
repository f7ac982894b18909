"""The weight and the scattering rate of the quasiparticles, from Σ at the Fermi level."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..bath.continuation.rational import smoothed_over
from ..model.accuracy import warn
from ..model.arrays import Array
from .smooth import RealAxis

_STEP = 0.05
"""In units of the lowest energy that Σ resolves: far below that, and above the spacing of the grid that holds it."""
_LADDER = 2 ** np.arange(0, 20, 0.5)
"""The frequencies on which the end of a gap is sought, in the same unit."""
_GAP = 0.05
"""In a gap, Im G has less than this share of its value at the first of them. In a metal it has more than that value."""
_SIZEABLE = 0.25
"""That weight is reached at the energy of a Hubbard band. Weakly coupled levels of the bath have far less."""
_NONLINEAR = 2.0
"""Σ has a pole within a gap if 1 − Im Σ(iω) / ω falls by more than this factor on the way to its edge."""
_INSULATING = 1e-3
"""A weight that is negative by less is that of a pole of Σ at the Fermi level, and zero."""


def at_fermi_level(sigma: Callable[[Array], Array], axis: RealAxis) -> tuple[Array, Array]:
    """1 / (1 − ∂ Re Σ_ii / ∂ω) and −Im Σ_ii. The slope of a sum of poles is taken along the imaginary axis."""
    step = _STEP * axis.lowest
    middle, high = np.einsum("wii->wi", sigma(np.array([0, 1j * _STEP * step])))
    below, above = np.einsum("wii->wi", smoothed_over(sigma, np.array([-step, step]), np.array(axis.resolution)))
    slope = high.imag / (_STEP * step) if axis.has_own_poles else (above - below).real / (2 * step)
    weight = 1 / (1 - slope)
    return np.where(np.abs(weight) < _INSULATING, np.abs(weight), weight), np.maximum(-middle.imag, 0)


def warn_of_no_quasiparticles(weight: Array) -> None:
    if ((weight < 0) | (weight > 1 + _INSULATING)).any():
        worst = weight[np.abs(weight - 0.5).argmax()]
        warn(
            f"quasiparticle_weight is {worst:.2g} for an orbital, as its Re Σ rises at the Fermi level. It has no "
            "quasiparticles at this temperature, so do not read that as a mass."
        )


def insulating(sigma: Callable[[Array], Array], green: Callable[[Array], Array], axis: RealAxis) -> Array:
    """The orbitals with a gap that holds a pole of Σ, so that the slope of Σ there says nothing of any state.

    If there is one, and no orbital is metallic, that holds for all. The gap ends where the weight −ω Im G(iω) is
    sizeable. A bath of a few levels may stand for a metal, so its gap ends at the first line.
    """
    omega = axis.lowest * np.append(0, _LADDER)
    spectrum = -np.einsum("wii->wi", green(1j * omega)).imag
    has_gap, omega, spectrum = spectrum[0] < _GAP * spectrum[1], omega[1:, None], spectrum[1:]
    is_beyond = spectrum / omega < spectrum[0] / omega[0] / 2 if axis.has_own_poles else spectrum * omega > _SIZEABLE
    masses = 1 - np.einsum("wii->wi", sigma(1j * omega[:, 0])).imag / omega
    is_mott = has_gap & (masses[0] > _NONLINEAR * masses[is_beyond.argmax(axis=0), np.arange(len(has_gap))])
    return np.asarray(is_mott | (is_mott.any() & has_gap.all() & (masses[0] > 1)))
