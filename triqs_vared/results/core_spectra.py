"""`Result.xas`, `Result.xps` and `Result.rixs`, from the user's arguments."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ..model.arrays import Array
from ..model.core_level import components, core_hole
from ..model.input.real_axis import checked_tolerance, frequencies
from .values import Values

_POINTS_PER_WIDTH, _DEGREE, _WORTH_INTERPOLATING = 5, 5, 2
"""Those of a spline that has a Lorentzian within 1e-5, and the least factor that it must save."""


def xas(values: Values, core: Any, omega: Any, eta: Any, polarization: Any, tolerance: Any) -> Array:
    """All polarizations come from one calculation, so that its errors cancel in a dichroism."""
    hole, rows = core_hole(core, values.record.problem, by_dipole=True), components(polarization, "polarization")

    def spectrum(z: Array) -> Array:
        matrices = values.varied(values.spectra.absorption(hole, z, checked_tolerance(tolerance)))
        return np.asarray(np.einsum("kp,wpq,kq->w", rows.conj(), matrices, rows).real)

    return _on_enough_points(spectrum, _broadened(omega, eta))


def xps(values: Values, core: Any, omega: Any, eta: Any, tolerance: Any) -> Array:
    hole = core_hole(core, values.record.problem, by_dipole=False)
    compute = partial(values.spectra.photoemission, hole, tolerance=checked_tolerance(tolerance))
    return _on_enough_points(lambda z: values.varied(compute(z)), _broadened(omega, eta))


def rixs(
    values: Values, core: Any, photon: tuple[Any, Any], loss: tuple[Any, Any], polarization: Any, tolerance: Any
) -> Array:
    """``photon`` and ``loss`` each have energies and their broadening."""
    hole, pair = (
        core_hole(core, values.record.problem, by_dipole=True),
        (None, None) if polarization is None else polarization,
    )
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ValueError(
            f"polarization is {polarization!r}, but RIXS has two photons. Pass a pair of vectors: in, out."
        )
    rows = components(pair[0], "polarization[0]"), components(pair[1], "polarization[1]")
    z, tolerance = _broadened(*photon), checked_tolerance(tolerance)
    compute = partial(values.spectra.scattering, hole, z, polarizations=rows, tolerance=tolerance)
    return _on_enough_points(lambda own: values.varied(compute(own)), _broadened(*loss, ("loss", "eta_loss")))


def _broadened(omega: Any, eta: Any, names: tuple[str, str] = ("omega", "eta")) -> Array:
    if not len(z := frequencies(omega, eta, names)):
        raise ValueError(f"{names[0]} is empty. Pass the energies at which the spectrum is wanted.")
    if not z.imag.all():
        raise ValueError(f"{names[1]} must be positive, as it is the half width of each line. Pass the lifetime's.")
    return z


def _on_enough_points(spectrum: Callable[[Array], Array], z: Array) -> Array:
    """At the distance η from the axis a spectrum is smooth. So a far finer grid, on its last axis, is interpolated."""
    count = int(np.ptp(z.real) / z.imag.min() * _POINTS_PER_WIDTH) + _DEGREE + 1
    if np.ptp(z.imag) or not np.ptp(z.real) or _WORTH_INTERPOLATING * count > len(z):
        return spectrum(z)
    omega = np.linspace(z.real.min(), z.real.max(), count)
    return np.asarray(make_interp_spline(omega, spectrum(omega + 1j * z[0].imag), _DEGREE, axis=-1)(z.real))
