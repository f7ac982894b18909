"""A hybridization function on the real axis and the options of its fit, as clean arrays or refused."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ROUNDING, Array, dagger
from .checks import finite_array, finite_number, positive_number, real_vector, whole_number

_MAX_NEGATIVE_WEIGHT = 0.05
"""More than this share of negative spectral weight is a mistake, not noise."""
_MAX_NEGATIVE_TOTAL = 0.1 * _MAX_NEGATIVE_WEIGHT
"""The same for an orbital's total over the largest one. It is stricter, since noise cancels in a total."""


def spectral_part(Delta: Array) -> Array:
    spectrum = 1j * (Delta - dagger(Delta)) / (2 * np.pi)
    rounding = ROUNDING * abs(Delta).max()
    if abs(spectrum).max() <= rounding:
        if abs(Delta - Delta[0]).max() > rounding:
            raise ValueError(
                "Delta_w has no imaginary part, so it shows no bath. Pass the complex retarded function: "
                "-1j * pi * A for a spectral density A, or Δ(ω + iη) for discrete levels."
            )
        return np.zeros(spectrum.shape)
    # Rounding errors off the diagonal would mix degenerate orbitals at random.
    spectrum[:, abs(spectrum).max(axis=0) <= ROUNDING * abs(spectrum).max()] = 0
    return spectrum.real if abs(spectrum.imag).max() <= ROUNDING * abs(spectrum).max() else spectrum


def check_sign(data: Array) -> None:
    """Look at the weight by energy, and at each orbital's total, where a weak orbital cannot hide behind the others."""
    values, totals = np.linalg.eigvalsh(data), np.linalg.eigvalsh(data.sum(axis=0))
    negative = -values[values < 0].sum() / abs(values).sum() if values.any() else 0.0
    if negative > _MAX_NEGATIVE_WEIGHT or totals[0] < -_MAX_NEGATIVE_TOTAL * abs(totals).max():
        raise ValueError(
            f"Delta_w has the wrong sign: {negative:.1%} of its spectral weight is negative, but Im Δ(ω + i0) must be "
            "≤ 0. Pass the retarded function; if this is the advanced one, take its Hermitian conjugate."
        )


def checked_data(omega: ArrayLike, Delta_w: ArrayLike) -> tuple[Array, Array]:
    """Ascending frequencies, and Δ on them as (n_w, n, n)."""
    grid, Delta = finite_array(omega, "omega").astype(complex), finite_array(Delta_w, "Delta_w").astype(complex)
    if grid.ndim != 1 or len(grid) < 3:
        raise ValueError(f"omega has shape {grid.shape}. Pass a one-dimensional grid of at least three frequencies.")
    if grid.imag.any():
        raise ValueError("omega is complex. Pass the real frequencies, without iη.")
    shape = Delta.shape
    if Delta.ndim == 1:
        Delta = Delta[:, None, None]
    if Delta.ndim != 3 or len(Delta) != len(grid) or not Delta.shape[1] == Delta.shape[2] > 0:
        raise ValueError(
            f"Delta_w has shape {shape}, which does not match omega. Pass shape ({len(grid)}, n, n) or ({len(grid)},)."
        )
    order = np.argsort(grid.real)
    grid = grid.real[order]
    if len(repeated := grid[1:][np.diff(grid) == 0]):
        raise ValueError(f"omega has repeated points, the first at {repeated[0]:g}. Give each frequency once.")
    return grid, Delta[order]


def checked_window(omega: Array, window: tuple[float, float] | None) -> tuple[float, float]:
    ends = omega[[0, -1]] if window is None else finite_array(window, "window").astype(complex)
    if ends.shape != (2,) or ends.imag.any() or not ends[0].real < ends[1].real:
        raise ValueError(f"window is {window}, which is no interval. Pass (lowest energy, highest energy).")
    return float(ends[0].real), float(ends[1].real)


def level_grid(omega: Array, n_levels: int, window: tuple[float, float] | None) -> Array:
    n_levels = whole_number(n_levels, "n_levels", 2)
    return np.linspace(*checked_window(omega, window), n_levels)


def check_broadening(broadening: float | None) -> None:
    if broadening is not None and finite_number(broadening, "broadening") < 0:
        raise ValueError(f"broadening is {broadening}. Pass a width >= 0, or None for half the level spacing.")


def checked_eta(eta: Any, count: int, name: str = "eta") -> Array:
    """The distance of each of that many frequencies from the real axis. None is 0."""
    values = real_vector(0.0 if eta is None else eta, name)
    if np.ndim(eta) and len(values) != count:
        raise ValueError(f"{name} has {len(values)} values for {count} frequencies. Pass one number, or one for each.")
    if (values < 0).any():
        raise ValueError(f"{name} is {values.min():g} at its least, but must not be negative. It is a half width.")
    return np.broadcast_to(values, count)


def frequencies(omega: Any, eta: Any, names: tuple[str, str] = ("omega", "eta")) -> Array:
    """ω + iη, from an array or a real mesh of TRIQS."""
    omega = mesh_points(omega) if is_real_mesh(omega) else real_vector(omega, names[0])
    return np.asarray(omega + 1j * checked_eta(eta, len(omega), names[1]))


def checked_tolerance(tolerance: Any) -> float | None:
    return None if tolerance is None else positive_number(tolerance, "tolerance")


def is_real_mesh(mesh: object) -> bool:
    """Whether this is TRIQS's MeshReFreq, or one of its uneven kin, MeshReFreqPts and MeshReFreqLog."""
    return type(mesh).__name__.startswith("MeshReFreq")


def mesh_points(mesh: Any) -> Array:
    return np.array(list(mesh.values()), float)
