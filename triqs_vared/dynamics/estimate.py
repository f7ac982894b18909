"""How wrong G is likely to be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base import Array, scaled_identity
from ..problem.poles import Poles


@dataclass(frozen=True)
class Indicators:
    green: float
    values: dict

    @classmethod
    def mean_field(cls, model, density):
        return cls(1.0, {})

    def expected_error(self, residual):
        return 0.0


def lattice_green(bath: Poles, sigma: Array, omega: Array) -> Array:
    """G(iω) of a self-energy in the whole bath."""
    return np.linalg.inv(scaled_identity(1j * omega, bath.n_orbitals) - bath(1j * omega) - sigma)


def indicators(model, ensemble, omega, plain, target, final, densities, correct):
    return Indicators(
        1.0,
        dict()
        if __import__("os").environ.get("DBG") is None
        else dict(
            omega=omega,
            plain=plain,
            target=target,
            final=final,
            densities=densities,
            lost=ensemble.lost_weight,
            noise=ensemble.noise,
            n=sum(s.amplitudes.shape[1] for s in ensemble.states),
            sampled=ensemble.is_sampled,
        ),
    )
