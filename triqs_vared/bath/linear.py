"""The small change of a bath that follows a small change of its hybridization."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array, dagger, hermitian, imaginary, largest
from ..model.functions.poles import Poles

_SAME_LEVEL = 1e-10
"""Levels this close, over the largest energy, are copies of one."""
_STATIC = 1e-7
"""A change that varies with frequency by less than this share of itself is one of the level alone."""
_RANK = 1e-6
"""Mixtures of frequencies on which no change of the bath has this share of its largest effect are left out."""
_RIDGE = 1e-3
"""Neighbouring levels can undo each other's change. A change that gains only this share of its size is not made."""


@dataclass(frozen=True)
class Tangent:
    """A ``bath``, and the ``change`` of its level, energies and couplings."""

    bath: Poles
    change: Poles

    def at(self, strength: float) -> Poles:
        old, new = self.bath, self.change
        return Poles(
            old.constant + strength * new.constant,
            old.energies + strength * new.energies,
            old.couplings + strength * new.couplings,
        )


def tangent(bath: Poles, omega: Array, change: Array, weights: Array) -> Tangent:
    """The one that changes level + Δ(iω) by ``change``, as nearly as it can to first order under these ``weights``.

    Degenerate levels are turned so that the change does not mix them. A real bath stays real.
    """
    v, is_real = bath.couplings, not np.iscomplexobj(bath.couplings)
    change = (change + change.swapaxes(1, 2)) / 2 if is_real else change
    mean = np.average(hermitian(change), axis=0, weights=weights**2)
    mean = mean.real if is_real else mean
    if (
        not bath.n_levels
        or largest((change - mean) * weights[:, None, None]) <= _STATIC * largest(mean) * weights.max()
    ):
        return Tangent(bath, Poles(mean, 0 * bath.energies, 0 * v))
    same = np.abs(bath.energies[:, None] - bath.energies) <= _SAME_LEVEL * largest(bath.energies)
    level, couplings, hopping = _least_squares(bath, same, omega, change - mean, weights)
    shifts, turn = np.zeros(bath.n_levels), np.zeros_like(hopping)
    for members in map(np.flatnonzero, np.unique(same, axis=0)):
        shifts[members], turn[np.ix_(members, members)] = np.linalg.eigh(hopping[np.ix_(members, members)])
    return Tangent(Poles(bath.constant, bath.energies, v @ turn), Poles(mean + level, shifts, couplings @ turn))


def _least_squares(bath: Poles, same: Array, omega: Array, change: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The changes of the level, of the couplings, and of the hopping among levels that are the ``same``.

    Each unknown x adds f(iω) (x a b† + h.c.), with a function f and two vectors a and b of its own.
    """
    v, d, count, one = bath.couplings, bath.matrix_size, bath.n_levels, np.eye(bath.matrix_size)
    (i, j), (m, k), (p, q) = np.triu_indices(d), np.indices((d, count)).reshape(2, -1), np.nonzero(np.triu(same))
    poles = 1 / (1j * omega[:, None] - bath.energies)
    functions = weights[:, None] * np.hstack([np.ones((len(omega), 1)), poles, poles**2])
    functions = np.concatenate([functions.real, functions.imag])
    norms = np.linalg.norm(functions, axis=0)
    rows, strengths, _ = np.linalg.svd(functions / norms, full_matrices=False)
    rows = rows[:, strengths > _RANK * strengths[0]].T
    which = np.concatenate([0 * i, 1 + k, 1 + count + p])
    a, b = np.hstack([one[:, i], one[:, m], v[:, p]]), np.hstack([one[:, j], v[:, k], v[:, q]])
    phases = np.array([1, 1j] if np.iscomplexobj(v) else [1.0])
    halves = np.einsum("s,iu,ju->suij", phases, a, b.conj())
    sizes = norms[which] * np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    shapes = _flat(halves + dagger(halves)).reshape(-1, d * d)
    kernel = np.tile(rows @ functions[:, which] / sizes, len(phases))
    target = np.concatenate([hermitian(change), imaginary(change)]) * np.tile(weights, 2)[:, None, None]
    gram = (kernel.T @ kernel) * (shapes @ shapes.T) + _RIDGE**2 * np.eye(len(shapes))
    solved = np.linalg.solve(gram, np.einsum("ru,ru->u", kernel, rows @ _flat(target) @ shapes.T))
    x = np.split(phases @ solved.reshape(len(phases), -1) / sizes, np.cumsum([len(i), len(k)]))
    level, hopping = np.zeros((d, d), phases.dtype), np.zeros((count, count), phases.dtype)
    level[i, j], hopping[p, q] = x[0], x[2]
    return level + dagger(level), x[1].reshape(d, count), hopping + dagger(hopping)


def _flat(matrices: Array) -> Array:
    """Hermitian matrices as real vectors of the same length."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)
