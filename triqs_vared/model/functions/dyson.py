"""Dyson's equation, G⁻¹ = z − (h_loc0 + Δ) − Σ, for matrices (len(z), n, n)."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, blockwise, scaled_identity


def dyson(z: Array, weiss: Array, sigma: Array) -> Array:
    """G, from ``weiss`` = h_loc0 + Δ(z) and Σ(z)."""
    return blockwise(np.linalg.inv, scaled_identity(z, weiss.shape[-1]) - weiss - sigma)


def inverse_dyson(z: Array, green: Array) -> Array:
    """h_loc0 + Δ + Σ, from G."""
    return scaled_identity(z, green.shape[-1]) - blockwise(np.linalg.inv, green)
