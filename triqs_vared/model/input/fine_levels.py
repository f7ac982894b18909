"""A hybridization function on the real axis as a continuum, and as levels that are dense at the Fermi level."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..accuracy import warn
from ..arrays import ROUNDING, Array, positive_part
from ..functions.continuum import Continuum
from ..functions.poles import Poles
from .real_axis import check_sign, checked_data, checked_window, spectral_part

_LOWEST = 1e-5
"""The levels resolve this share of the bath's reach, far below any Kondo scale that a cluster can follow."""
_STEP, _EVENNESS = 0.35, 20
"""Two levels stand for each step of asinh(ε / lowest) + evenness·(share of the weight). Δ(iω) is good to 1e-5."""
_CUT_BAND = 0.02
"""The grid ends inside the band if the spectrum there has this share of its typical height."""


def continuum_of(omega: ArrayLike, Delta_w: ArrayLike, window: tuple[float, float] | None) -> Continuum:
    """The spectral part of one block within the ``window``, without what noise has made negative."""
    omega, Delta = checked_data(omega, Delta_w)
    whole = Continuum(omega, spectral_part(Delta))
    check_sign(whole.density * np.gradient(omega)[:, None, None])
    low, high = checked_window(omega, window)
    inside = np.unique(np.clip(omega, *np.clip([low, high], omega[0], omega[-1])))
    density = positive_part(whole.at(inside))
    if len(inside) < 2 or np.abs(density).max() < ROUNDING * np.abs(whole.density).max():
        raise ValueError(f"window is {window}, where Delta_w has no weight. Choose one that covers the bath.")
    density[:, ~whole.density.any(axis=0)] = 0
    return Continuum(inside, density)


def warn_of_cut_band(omega: ArrayLike, Delta_w: ArrayLike, block: str) -> None:
    """The weight beyond the grid is unknown, and counts as zero."""
    omega, Delta = checked_data(omega, Delta_w)
    height = np.einsum("wii->w", spectral_part(Delta)).real.clip(0)
    if height.any():
        typical = np.average(height, weights=height * np.gradient(omega))
        end = -int(height[-1] > height[0])
        if height[end] > _CUT_BAND * typical:
            warn(
                f"omega ends at {omega[end]:g}, inside the band of Delta_w[{block!r}], which has "
                f"{height[end] / typical:.0%} of its typical height there. The weight beyond counts as zero. "
                "Widen the grid, or pass a window if the band is meant to end there."
            )


def fine_levels(continua: Mapping[str, Continuum], beta: float) -> dict[str, Poles]:
    """A few hundred levels for each orbital. All blocks get the same mesh, so that equal orbitals stay equal."""
    omega = np.unique(np.concatenate([continuum.omega for continuum in continua.values()]))
    grid = _logarithmic(omega, beta)[1]
    traces = [Continuum(c.omega, np.einsum("wii->w", c.density).real[:, None, None]) for c in continua.values()]
    total = Poles.sum([trace.levels(grid) for trace in traces])
    if not total.n_levels:
        return {block: Poles.bare(0 * continuum.density[0]) for block, continuum in continua.items()}
    edges = level_edges(total, beta, omega)
    return {block: continuum.levels(edges).condensed(edges) for block, continuum in continua.items()}


def level_edges(bath: Poles, beta: float, omega: Array | None = None) -> Array:
    """Those of the intervals in which two levels stand for the bath. ``omega`` is its grid, if it has one."""
    lowest, grid = _logarithmic(bath.energies if omega is None else omega, beta)
    u = np.arcsinh(grid / lowest) + _EVENNESS * bath.weight_up_to(grid)
    return np.asarray(np.interp(_STEP * np.arange(np.ceil(u[0] / _STEP), u[-1] / _STEP), u, grid))


def _logarithmic(omega: Array, beta: float) -> tuple[float, Array]:
    """The lowest energy to resolve, and ``omega`` with points that do."""
    lowest = min(_LOWEST * np.abs(omega).max(), _STEP / beta if np.isfinite(beta) else np.inf)
    top = np.arcsinh(np.abs(omega).max() / lowest)
    return lowest, np.union1d(omega, lowest * np.sinh(np.linspace(-top, top, 2 * int(top / _STEP) + 1)))
