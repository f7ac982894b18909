"""How wrong G is likely to be. doc/accuracy.md shows how well this works.

The constants were fitted to 50 random problems of one to three orbitals (benchmarks/random_problems.py, seeds 1000 to
1049), none of which is among those that the docs report.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..bath.reduce import log_frequencies
from ..manybody.basis import Hamiltonian
from ..manybody.ensemble import Ensemble
from ..model.arrays import Array, largest, scaled_identity
from ..model.model import Model
from ..model.poles import Poles
from ..results.self_energy import ErrorBudget
from .imaginary_time import TimeGrid

_PER_SECOND_ORDER = 2.4
"""Fitted: the error per correction, times the relative change of the second-order diagram."""
_PER_MOVE = 0.026
"""Fitted: the error that the correction leaves, per change of G from the cluster's bath to the whole one."""
_PER_REPAIR = 0.86
"""Fitted: the error per change of G by which the corrected Σ was made causal."""
_PLAIN_PER_SECOND_ORDER, _PLAIN_PER_MOVE = 0.75, 0.15
"""Fitted: the errors per change of the diagram and of G, without the correction."""
_LEAST_SCREENING, _SCREENING_POWER = 0.015, -0.7
"""Fitted: those two grow as this power of the pure number |G|·|Δ|, down to this value of it."""
_PER_DENSITY_GAP = 0.05
"""Fitted: the relative error of G's correlated part, per mismatch between the densities of G and of the state."""


@dataclass(frozen=True)
class SigmaSteps:
    """The steps towards one channel's Σ, on the nodes of `log_frequencies`.

    ``plain`` is the cluster's Σ, ``static`` its limit, ``raw`` the same with the correction, and ``final`` what is
    returned. ``density_shift`` is the density that belongs to ``final``, less the cluster's.
    """

    bath: Poles
    cluster_green: Array
    static: Array
    plain: Array
    raw: Array
    final: Array
    density_shift: Array


def lattice_green(bath: Poles, sigma: Array, omega: Array) -> Array:
    """G(iω) of a self-energy in the whole bath."""
    return np.linalg.inv(scaled_identity(1j * omega, bath.n_orbitals) - bath(1j * omega) - sigma)


def cluster_errors(
    model: Model,
    ensemble: Ensemble[Hamiltonian],
    grid: TimeGrid,
    omega: Array,
    channels: Sequence[SigmaSteps],
    corrected: bool,
    response_noise: float,
) -> ErrorBudget:
    """``response_noise`` is the relative noise of the correction's trace."""
    plain, raw, final = (
        [lattice_green(c.bath, getattr(c, kind), omega) for c in channels] for kind in ("plain", "raw", "final")
    )
    green = _peak(plain)
    dynamic = [g @ (c.plain - c.static) @ g for g, c in zip(plain, channels, strict=True)]

    # The relative change of the second-order diagram, as the cluster's G gives way to the full one, is taken for that
    # of the whole Σ.
    inside = [grid.from_matsubara(omega, c.cluster_green) for c in channels]
    change = [grid.from_matsubara(omega, g - c.cluster_green) for g, c in zip(plain, channels, strict=True)]
    bubble, bubble_change = _bubble(model, grid, inside, inside), _bubble(model, grid, inside, change)
    bubble_change = bubble_change + grid.reversed(bubble_change)
    second_order = 0.0
    for effect, g, dg in zip(dynamic, inside, change, strict=True):
        diagram, shift = (grid.to_matsubara(omega, x) for x in (g * bubble, dg * bubble + g * bubble_change))
        second_order = max(second_order, largest(_size(effect) * _size(shift) / _size(diagram)))
    correlated = min(_peak(dynamic), green)
    moved = _peak([g - c.cluster_green for g, c in zip(plain, channels, strict=True)]) * correlated / green
    thermal = (ensemble.lost_weight + ensemble.noise) * correlated
    if corrected:
        correction, repair = (_peak([a - b for a, b in zip(final, other, strict=True)]) for other in (plain, raw))
        left_over = _PER_SECOND_ORDER * correction * second_order / green + _PER_MOVE * moved + _PER_REPAIR * repair
        thermal += response_noise * (correction + moved)
    else:  # a weakly screened moment responds more strongly than the diagram
        screening = green * _peak([c.bath(1j * omega) - c.bath.constant for c in channels])
        left_over = _PLAIN_PER_SECOND_ORDER * second_order + _PLAIN_PER_MOVE * moved
        left_over *= max(screening, _LEAST_SCREENING) ** _SCREENING_POWER
    gaps = [
        grid.from_matsubara(omega, g - c.cluster_green)[len(grid.half)] - c.density_shift
        for g, c in zip(final, channels, strict=True)
    ]
    return ErrorBudget(
        green=green,
        left_over_bath=float(left_over),
        thermal=thermal,
        density_gap=_PER_DENSITY_GAP * correlated * max(map(largest, gaps)),
        per_residual=correlated,
    )


def mean_field_errors(model: Model, fields: Sequence[Array]) -> ErrorBudget:
    """The error is taken to be the effect of the second-order diagram, but no more than G itself."""
    omega, grid = log_frequencies(model.baths, model.mesh_beta, model.scale)[0], TimeGrid(model.mesh_beta, model.scale)
    greens = [lattice_green(bath, field, omega) for bath, field in zip(model.baths, fields, strict=True)]
    in_time = [grid.from_matsubara(omega, g) for g in greens]
    bubble = _bubble(model, grid, in_time, in_time) * np.sum(np.abs(model.two_body) ** 2) / (2 * model.n_orbitals)
    effect = _peak([g @ grid.to_matsubara(omega, t * bubble) @ g for g, t in zip(greens, in_time, strict=True)])
    return ErrorBudget(_peak(greens), min(effect, _peak(greens)))


def _bubble(model: Model, grid: TimeGrid, first: Sequence[Array], second: Sequence[Array]) -> Array:
    """tr first(τ)·second(β − τ) per spin-orbital, as (τ, 1, 1)."""
    traces = [np.einsum("tij,tji->t", a, grid.reversed(b)).real for a, b in zip(first, second, strict=True)]
    return np.dot(model.symmetry.copies, traces)[:, None, None] / model.n_orbitals


def _size(function: Array) -> Array:
    """The norm at each frequency, which can be divided by."""
    return np.linalg.norm(function, 2, axis=(1, 2)) + np.finfo(float).tiny


def _peak(functions: Sequence[Array]) -> float:
    return max(largest(_size(function)) for function in functions)
