"""The size of Σ's second-order diagram, by which the errors of rough answers are judged."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..bath.imaginary_time import TimeGrid
from ..model.arrays import Array, largest
from ..model.functions.dyson import dyson
from ..model.model import Model
from .guess import nodes


def second_order_effect(model: Model, fields: Sequence[Array]) -> float:
    """The largest change that the diagram makes to the G of these mean fields, but no more than G itself."""
    omega, grid = nodes(model), TimeGrid(model.mesh_beta, model.scale)
    greens = [dyson(1j * omega, bath(1j * omega), field) for bath, field in zip(model.baths, fields, strict=True)]
    in_time = [grid.from_matsubara(omega, g) for g in greens]
    strength = np.sum(np.abs(model.pairs.values) ** 2) / (2 * model.n_spin_orbitals)
    bubble = strength * particle_hole_bubble(model, grid, in_time, in_time)
    effects = [g @ grid.to_matsubara(omega, t * bubble) @ g for g, t in zip(greens, in_time, strict=True)]
    return min(largest_norm(effects), largest_norm(greens))


def particle_hole_bubble(model: Model, grid: TimeGrid, first: Sequence[Array], second: Sequence[Array]) -> Array:
    """tr first(τ)·second(β − τ) per spin-orbital, as (τ, 1, 1)."""
    traces = [np.einsum("tij,tji->t", a, grid.reversed(b)).real for a, b in zip(first, second, strict=True)]
    return np.dot(model.symmetry.copies, traces)[:, None, None] / model.n_spin_orbitals


def norms(function: Array) -> Array:
    """The norm at each frequency, which can be divided by."""
    return np.linalg.norm(function, 2, axis=(1, 2)) + np.finfo(float).tiny


def largest_norm(functions: Sequence[Array]) -> float:
    return max(largest(norms(function)) for function in functions)
