"""Δ on the real axis, from the input's own values on the imaginary one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import TINY, Array, dagger
from ...model.functions.poles import Poles
from ...model.input.samples import Samples
from .matrix import DRAWS, Continued, as_rows, completed, grid_for, principal_axes, rough_poles
from .rational import Approximants, median, spread_out
from .scalar import Problem

_LEAST_DENSITY = 1e-7
"""The prior of a bath has this share of its weight everywhere, so that the fit can fill what the approximants miss."""
_OF_SCATTER = 0.3
"""Nor is it below this share of their scatter, or the fit would heap weight on the few spots where it is positive."""
_LEAST_UNCERTAINTY = 1e-3
"""The prior may be wrong by this share even where all approximants agree, as it is linear between the grid's points."""


@dataclass(frozen=True)
class ContinuedBath:
    """The causal function ``smooth``, and the ``approximants`` on its axes that it was made from."""

    smooth: Continued
    approximants: Approximants

    def between_frequencies(self, z: Array, other: int | None) -> Array:
        """On the imaginary axis the approximants themselves are the more accurate. See `Continued` for ``other``."""
        centre, axes = median(each := self.approximants(z)), self.smooth.axes
        change = 0 if other is None or other >= DRAWS else (each[other] - centre) / np.sqrt(DRAWS)
        return axes @ (centre + change) @ dagger(axes)


def continued_bath(nodes: Array, bath: Poles, given: Samples, error: float) -> ContinuedBath | None:
    """The Δ that is ``given`` with its level, and that ``bath`` reproduces within ``error`` times ω + |Im Δ|.

    Rational approximants of the input are the prior. The fit to the bath at i·``nodes`` changes it only where they are
    uncertain. It is None for a bath without weight.
    """
    values, weight = bath(1j * nodes) - bath.constant, bath.couplings @ dagger(bath.couplings)
    if (axes := principal_axes(nodes, values, weight)) is None:
        return None
    rows = dagger(axes) @ as_rows(values, weight) @ axes
    diagonal, sizes = np.einsum("rii->ir", rows).real, np.abs(np.einsum("ai,wab,bi->iw", axes.conj(), values, axes))
    allowed = np.minimum(error * (nodes - diagonal[:, len(nodes) : -1]), np.sqrt(error) * sizes) + TINY
    tolerance = np.column_stack([allowed, allowed, np.sqrt(error) * diagonal[:, -1] + TINY])
    grid = grid_for(nodes, *np.hstack([rough_poles(nodes, *pair) for pair in zip(diagonal, tolerance, strict=True)]))

    approximants = Approximants(replace(given, values=dagger(axes) @ (given.values - bath.constant) @ axes), DRAWS)
    best, others = approximants.densities(grid.omega)
    floor = _LEAST_DENSITY * np.exp(-np.abs(grid.omega) / grid.spread) / grid.spread
    scatter = np.array([spread_out(own) for own in np.median(np.abs(np.einsum("kwii->kiw", others - best)), axis=0)])
    priors = np.hypot(np.einsum("wii->iw", best).real.clip(0), _OF_SCATTER * scatter) + diagonal[:, -1:] * floor
    uncertainties = np.array([spread_out(own) for own in (scatter / priors).clip(_LEAST_UNCERTAINTY, 1)])
    fits = [
        Problem(grid, data, own, prior, None, uncertainty).solved()
        for data, own, prior, uncertainty in zip(diagonal, tolerance, priors, uncertainties, strict=True)
    ]
    density = completed(grid, fits, tolerance, rows, best * (1 - np.eye(len(fits))), uncertainties.max(axis=0))
    others = np.concatenate([(others - best) / np.sqrt(DRAWS), [best - density]])
    others[:, [0, -1]] = 0
    return ContinuedBath(Continued(grid, axes, fits, density, tolerance, others), approximants)
