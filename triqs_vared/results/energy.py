"""The interaction energy that G and Σ have, by the formula of Galitskii and Migdal."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..model.functions.dyson import dyson
from ..model.functions.fermi import matsubara_rule
from ..model.model import Model
from .density import tail_poles


def correlation_energy(model: Model, omega: Array, sigma: Array, moments: Array) -> float:
    """½ tr (Σ − Σ₀) G, which is the interaction energy less that of the mean field. Σ is in the user's basis."""
    nodes, weights = matsubara_rule(model.mesh_beta, len(omega))
    z = 1j * nodes
    total, by_channel = 0.0, (model.symmetry.split(model.symmetry.to_adapted(x)) for x in (sigma, *moments))
    for bath, copies, values, static, first in zip(model.baths, model.symmetry.copies, *by_channel, strict=True):
        dynamic = np.concatenate([values - static, tail_poles(first, omega[-1], values[-1] - static)(z[len(omega) :])])
        total += copies * np.einsum("w,wij,wji->", weights, dynamic, dyson(z, bath(z), static + dynamic)).real
    return float(total) / 2
