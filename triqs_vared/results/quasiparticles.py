"""The weight and the scattering rate of the quasiparticles, from Σ at the Fermi level."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.accuracy import warn
from ..model.arrays import Array

_STEP = 0.05
"""In units of the lowest energy that Σ resolves: far below that, and above the spacing of the grid that holds it."""
_INSULATING = 1e-3
"""A weight that is negative by less is that of a pole of Σ at the Fermi level, and zero."""


def at_fermi_level(sigma: Callable[[Array], Array], lowest: float, *, has_poles: bool) -> tuple[Array, Array]:
    """1 / (1 − ∂ Re Σ_ii / ∂ω) and −Im Σ_ii. The slope of a sum of poles is taken along the imaginary axis."""
    step = _STEP * lowest
    below, middle, above, high = np.einsum("wii->wi", sigma(np.array([-step, 0, step, 1j * _STEP * step])))
    slope = high.imag / (_STEP * step) if has_poles else (above - below).real / (2 * step)
    weight = 1 / (1 - slope)
    return np.where(np.abs(weight) < _INSULATING, np.abs(weight), weight), np.maximum(-middle.imag, 0)


def warn_of_no_quasiparticles(weight: Array) -> None:
    if ((weight < 0) | (weight > 1 + _INSULATING)).any():
        worst = weight[np.abs(weight - 0.5).argmax()]
        warn(
            f"quasiparticle_weight is {worst:.2g} for an orbital, as its Re Σ rises at the Fermi level. It has no "
            "quasiparticles at this temperature, so do not read that as a mass."
        )
