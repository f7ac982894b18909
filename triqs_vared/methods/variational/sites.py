"""Which sites the variational state keeps, if it cannot afford all that Σ has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model.arrays import Array
from ...model.model import Model, Sites

_NEXT_SITE = 3
"""Each further site of an orbital lowers the free energy about this many times less than the last."""
_ALIKE = 1.05
"""Channels whose last sites gain the same within this factor lose them together, so that symmetry is kept."""


def most_needed(model: Model, sites: Sites, densities: Sequence[Array], most_modes: int) -> Sites:
    """``sites`` less those of the least active orbitals, until the cluster has no more than ``most_modes``."""
    fillings = [np.linalg.eigvalsh(density) for density in densities]
    activity = np.array([np.abs(n * (1 - n)).mean() for n in fillings])
    kept, orbitals = np.array(sites), np.array([bath.matrix_size for bath in model.baths])
    while kept.any() and model.n_modes(kept.tolist()) > most_modes:
        gains = np.where(kept > 0, activity * float(_NEXT_SITE) ** (-kept / orbitals), np.inf)
        kept -= gains <= _ALIKE * gains.min()
    return tuple(kept.tolist())
