"""The lowest eigenstates, by Chebyshev-filtered subspace iteration.

Each round multiplies a block of vectors by a Chebyshev polynomial T_n(H) that is small between the block's highest Ritz
value and the top of the spectrum, and diagonalizes H in the block. A block finds every member of a multiplet, and can
start from the eigenvectors of a similar H. Its highest states are *guards*: they only open a gap above the others.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.arrays import Array, column_norms, dagger
from .lanes import WIDTH
from .operator import Operator
from .random_vectors import Stream, random_signs

_GUARD_FACTOR, _GUARD_STATES = 1.25, 5
"""A block has this many times the wanted states, and this many more."""
_ROUNDS_PER_GROWTH = 3
"""New states get this many rounds to settle before the block's gap is judged again."""
_NARROW_GAP = 0.15
"""A gap below this share of the block's range of energies makes the filter slow."""
_FRESH_GAIN = 1e3
"""Random vectors are filtered by this gain before they join a block, so that they do not raise its edge."""
_OVERSHOOT, _LEAST_GAIN = 2, 10
"""A filter aims this far beyond the goal, and at no less than this gain, as each round costs a diagonalization."""
_LARGEST_GAIN, _LARGEST_ROUGH_GAIN = 1e9, 1e4
"""The most by which the lowest state may outgrow the guards in double and in single precision, lest they be lost."""
_ROUGH_RESIDUAL = 1e-5
"""Single precision reaches residuals of this share of the spectrum's width."""
_MAX_DEGREE = 200
"""After this degree the Ritz values are renewed, as the filter's edge rests on them."""
_LEAST_INTERVAL = 0.1
"""The least share of the spectrum that a filter damps, as a block may reach its top."""
_CHOLESKY_FAILS, _CHOLESKY_SUFFICES = 1e-13, 0.05
"""A pass loses rounding over the Gram matrix's lowest eigenvalue: nearly all at the first, one digit at the second."""


class Eigenpairs(NamedTuple):
    """The rising Ritz values of a whole block, and its vectors."""

    values: Array
    vectors: Array
    converged: bool


def block_size(wanted: float) -> int:
    """Room for the wanted states and their guards."""
    return WIDTH * int(np.ceil((_GUARD_FACTOR * wanted + _GUARD_STATES) / WIDTH))


def lowest_states(
    operator: Operator,
    vectors: Array,
    tolerance: Callable[[Array], Array],
    *,
    floor: float,
    top: float,
    rounds: int,
    limit: int | None = None,
    trusted: bool = False,
) -> Eigenpairs:
    """Iterate for at most that many ``rounds``. ``floor`` estimates the lowest energy, and none exceeds ``top``.

    ``tolerance`` maps the block's Ritz values to the residuals |Hv − Ev| that the wanted states, the lowest, may keep.
    With a ``limit``, a block that lacks guards or a gap is widened, and is given up if it needs more columns than that.
    Only ``trusted`` vectors, the states of a similar H, may pass without being filtered once.
    """
    for turn in range(1, rounds + 1):
        values, vectors, residuals = _rayleigh_ritz(operator, vectors)
        goal, edge, low = tolerance(values), values[-1], min(values[0], floor)
        excess, has_guard = residuals[: len(goal)] / goal, len(goal) < len(values)
        if has_guard and excess.max() < 1 and (trusted or turn > 1):
            return Eigenpairs(values, vectors, True)
        open_ = np.flatnonzero(excess >= min(excess.max(), 1))
        is_slow = turn % _ROUNDS_PER_GROWTH == 0 and edge - values[open_[-1]] < _NARROW_GAP * (edge - values[0])
        size = len(values) if limit is None or (has_guard and not is_slow) else block_size(len(values))
        if turn == rounds or (limit is not None and size > limit):
            break
        if has_guard:
            gains = np.maximum(_OVERSHOOT * excess[open_], _LEAST_GAIN)
            rough = goal.min() > _ROUGH_RESIDUAL * (top - low)
            vectors = _filtered(operator, vectors, (low, edge, top), values[open_], gains, rough=rough)
        vectors = widened(operator, vectors, size, (low, edge, top))
    return Eigenpairs(values, vectors, False)


def widened(operator: Operator, vectors: Array, size: int, energies: tuple[float, float, float]) -> Array:
    """With random columns up to this ``size``. ``energies`` are the lowest, the block's highest, and the top."""
    dimension, width = vectors.shape
    if width >= size:
        return vectors
    fresh = random_signs(dimension, (dimension, size - width), Stream.SUBSPACE + width)
    return np.hstack([vectors, _filtered(operator, fresh, energies, energies[0], _FRESH_GAIN, rough=True)])


def _filtered(
    operator: Operator,
    vectors: Array,
    energies: tuple[float, float, float],
    targets: Array | float,
    gains: Array | float,
    *,
    rough: bool,
) -> Array:
    """T_n(H)·vectors on [edge, top], with n such that |T_n(E)| = cosh(n·rate(E)) is ``gains`` at the ``targets``."""
    low, edge, top = energies
    edge = min(edge, top - _LEAST_INTERVAL * (top - low))

    def rate(energy: Array | float) -> Array:
        return np.arccosh(np.maximum(1 + 2 * (edge - energy) / (top - edge), np.cosh(1 / _MAX_DEGREE)))

    swamping = np.log(_LARGEST_ROUGH_GAIN if rough else _LARGEST_GAIN) / rate(low)
    degree = min(np.max(np.arccosh(gains) / rate(targets)), swamping, _MAX_DEGREE)
    return operator.polynomial(vectors, edge, top, int(degree) + 1, rough=rough)


def _rayleigh_ritz(operator: Operator, vectors: Array) -> tuple[Array, Array, Array]:
    """The eigenpairs of H within the span of the vectors, and their residuals."""
    basis = _orthonormal(vectors.astype(operator.dtype, copy=False))
    product = operator.apply(basis)
    values, rotation = np.linalg.eigh(dagger(basis) @ product)
    vectors, product = basis @ rotation, product @ rotation
    product -= vectors * values
    return values, vectors, column_norms(product)


def _orthonormal(vectors: Array) -> Array:
    """An orthonormal basis of the columns: by Cholesky where they are well conditioned, as QR is slow."""
    for _ in range(2):
        gram = dagger(vectors) @ vectors
        norms = np.sqrt(gram.diagonal().real)
        values = np.linalg.eigvalsh(gram / np.outer(norms, norms))
        if not values[0] > _CHOLESKY_FAILS:
            return np.linalg.qr(vectors)[0]
        vectors = vectors @ dagger(np.linalg.inv(np.linalg.cholesky(gram / np.outer(norms, norms))) / norms)
        if values[0] > _CHOLESKY_SUFFICES:
            break
    return vectors
