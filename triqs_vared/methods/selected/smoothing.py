"""The continuum that the poles of Σ stand for, if they come from coarse meshes."""

from __future__ import annotations

import numpy as np

from ...bath.meshes import Mesh
from ...model.arrays import Array
from ...model.functions.continuum import Continuum
from ...model.functions.poles import Poles

_WIDTH_PER_SPACING = 0.6
"""Equidistant Gaussians of this width add up to a constant within 2e-3."""
_POINTS_PER_WIDTH, _REACH_IN_WIDTHS = 2.5, 5
"""A Gaussian is sampled this densely, out to where it has fallen to 4e-6."""
_EDGE_PER_SPREAD = np.sqrt(3)
"""The half width of a flat band over its standard deviation."""
_NARROWEST = 0.2
"""A band counts as at least this share of the mesh's reach, or the grid under a wide Σ would be very long."""
_TAIL = 1e-9
"""Poles that hold this share of the weight beyond all others are moved inwards, to keep the grid short."""


def smoothed(sigma: Poles, bath: Poles, mesh: Mesh, n_meshes: int) -> Continuum:
    """The dynamic part of Σ, with each pole as a Gaussian as wide as the spacing of all the meshes' levels.

    The Gaussians are those of the variable that the meshes would have for a flat band of the same spread. Each is moved
    so that it keeps its pole's part of Re Σ(0), on which Friedel's sum rule rests.
    """
    weights, lowest = np.linalg.norm(sigma.couplings, axis=0) ** 2, mesh.lowest
    reach = max(np.abs(sigma.energies[weights >= _TAIL * weights.sum()]).max(initial=0), lowest)
    even = mesh.evenness / (2 * np.arctan(max(_EDGE_PER_SPREAD * bath.spread / mesh.reach, _NARROWEST)))
    width = _WIDTH_PER_SPACING * mesh.step / n_meshes

    def variable(x: Array) -> Array:
        return np.arcsinh(x / lowest) + even * np.arctan(x / mesh.reach)

    top = variable(np.array(reach)) + _REACH_IN_WIDTHS * width
    count = int(top / width * _POINTS_PER_WIDTH) + 1
    table = lowest * np.sinh(
        np.linspace(-1, 1, 8 * count + 1) * (np.arcsinh(reach / lowest) + _REACH_IN_WIDTHS * width)
    )
    omega = np.interp(np.linspace(-top, top, 2 * count + 1), variable(table), table)
    x = np.clip(sigma.energies, -reach, reach)
    radius = np.hypot(x, lowest)
    slope = 1 / radius + even * mesh.reach / (x**2 + mesh.reach**2)
    centres = variable(x) + width**2 * x / (slope * radius**2) * (1 - 1 / (2 * slope * radius))
    v = variable(omega)
    shares = np.exp(-(((v[:, None] - centres) / width) ** 2) / 2) * np.gradient(v)[:, None]
    density = np.tensordot(shares / shares.sum(axis=0), sigma.residues, 1) / np.gradient(omega)[:, None, None]
    density[[0, -1]] = 0
    return Continuum(omega, density)
