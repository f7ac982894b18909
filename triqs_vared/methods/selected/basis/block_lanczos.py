"""X†(z − H)⁻¹X for a few vectors X by block Lanczos, whose residues are positive at every length of the run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from ....linalg.fractions import block_fraction
from ....linalg.jit import helper, in_place
from ....linalg.lanes import fma, load_wide, new_panels, store, zero_like
from ....model.arrays import Array, dagger, largest
from .matrix import Entries, Matrix, row_product

_DEPENDENT = 1e-7
"""A direction this much shorter than the terms that it comes from is rounding, as its length is the root of a sum."""
_STEPS_PER_LOOK = 12
"""The number of steps between two checks of the residual."""
_TURNS = 4
"""Rows add their overlaps to that many sums in turn, so that none waits for the last."""
MOST_POLES = 1600
"""The poles are the eigenvalues of a dense matrix, whose cost grows as the cube of their number."""


@dataclass(frozen=True)
class Resolution:
    """A run has that relative ``accuracy`` at the frequency i·``lowest``, and gives that many ``poles`` at least.

    It ends at the ``most`` poles, whatever its accuracy. The ``real_axis`` also asks more of the basis.
    """

    lowest: float
    accuracy: float
    poles: int
    real_axis: bool
    most: int = MOST_POLES


class BlockLanczos:
    """A run of up to ``most`` steps from ``columns`` of order one. The spectrum has about the width ``norm``.

    Nothing is reorthogonalized: the run is a quadrature rule, and survives ghosts. Directions that run out go on as
    zeros.
    """

    def __init__(self, matrix: Matrix, columns: Array, norm: float, most: int) -> None:
        self._matrix, self._norm, self._most, self.steps, width = matrix, norm, most, 0, columns.shape[1]
        self._root, inverse = np.zeros((2, width, width), matrix.dtype)
        _factorize(dagger(columns) @ columns, 1.0, self._root, inverse)
        self.lanes = 1 << (width - 1).bit_length()  # other widths take twice as long
        self._pair = new_panels((2, len(matrix)), matrix.dtype, self.lanes)
        self._padded = new_panels((2, most + 1, self.lanes), matrix.dtype, self.lanes)
        self._pair[0, :, :width], (self._diagonals, self._links) = columns @ inverse, self._padded[..., :width, :width]

    def advance(self, steps: int) -> None:
        matrix, lanes, last = self._matrix, self.lanes, min(self.steps + steps, self._most)
        scratch = tuple(new_panels((count * lanes,), matrix.dtype, lanes) for count in (1, 1, _TURNS))
        for first in range(self.steps, last, matrix.stride):
            matrix.workers.checkpoint()
            span = first, min(first + matrix.stride, last)
            _lanczos_steps(matrix.entries, self._pair, *self._padded, span, self._norm, scratch, (0,) * lanes)
        self.steps = last

    def residual(self, z: complex) -> float:
        """That of the run's solution of (z − H) x = start, from its block tridiagonal matrix."""
        diagonals, links, steps = self._diagonals, self._links, self.steps
        width, k = diagonals.shape[1], np.arange(steps)[:, None, None]
        (i, j), half = np.indices((width, width)), 2 * width - 1
        if not steps:
            return 1.0
        bands = np.zeros((2 * half + 1, steps * width), complex)
        bands[half + i - j, k * width + j] = z * np.eye(width) - diagonals[:steps]
        bands[half + width + i - j, k[:-1] * width + j] = -links[1:steps]
        bands[half - width + i - j, k[1:] * width + j] = -dagger(links[1:steps])
        solution = solve_banded((half, half), bands, np.eye(steps * width, width), check_finite=False)
        return largest(links[steps] @ solution[-width:])

    def poles(self) -> tuple[Array, Array]:
        """See `block_poles`."""
        steps, width, root, links = self.steps, len(self._root), self._root, self._links[1 : self.steps]
        blocks, k = np.zeros((steps, width, steps, width), root.dtype), np.arange(steps)
        blocks[k, :, k], blocks[k[1:], :, k[:-1]] = self._diagonals[:steps], links
        alive, root = np.flatnonzero(np.vstack([root, *links]).any(axis=1)), root[root.any(axis=1)]
        energies, vectors = np.linalg.eigh(blocks.reshape(steps * width, -1)[alive[:, None], alive], "L")
        return energies, dagger(root) @ vectors[: len(root)]

    def __call__(self, z: Array) -> Array:
        """columns† (z − H)⁻¹ columns"""
        diagonals, links = (own[: self.steps + 1].astype(complex) for own in (self._diagonals, self._links))
        return dagger(self._root) @ block_fraction(diagonals[:-1], links, z) @ self._root


def block_poles(matrix: Matrix, columns: Array, energy: float, resolution: Resolution) -> tuple[Array, Array]:
    """Energies E and amplitudes w, with columns† (z − H)⁻¹ columns ≈ Σ_k w_k w_k† / (z − E_k) around ``energy``."""
    width, z, most = columns.shape[1], energy + 1j * resolution.lowest, resolution.most // columns.shape[1]
    if len(matrix) <= max(resolution.poles, width * _STEPS_PER_LOOK):
        energies, vectors = np.linalg.eigh(matrix.dense())
        return energies, dagger(columns) @ vectors
    run = BlockLanczos(matrix, columns, abs(matrix.top - energy) + resolution.lowest, most)
    while run.steps < most and (run.steps * width < resolution.poles or run.residual(z) ** 2 > resolution.accuracy):
        run.advance(_STEPS_PER_LOOK)
    return run.poles()


@helper
def _times(x: Array, r: int, matrix: Array, total: Array, lanes: tuple) -> Array:
    """total + x[r] @ matrix"""
    for k in range(len(lanes)):
        total = fma(x[np.uint64(r), k], load_wide(matrix, k, lanes), total)
    return total


@helper
def _add_overlaps(x: Array, r: int, row: Array, sums: Array, turn: int, lanes: tuple) -> None:
    first = (turn & (_TURNS - 1)) * len(lanes)
    for k in range(len(lanes)):
        store(sums, first + k, fma(np.conj(x[np.uint64(r), k]), row, load_wide(sums, first + k, lanes)))


@helper
def _collect(sums: Array, total: Array) -> None:
    """Move the overlaps into ``total``."""
    for k in range(len(sums)):
        for j in range(len(total)):
            total[k % len(total), j] = sums[k, j] + (k >= len(total)) * total[k % len(total), j]
            sums[k, j] = 0


@in_place
def _lanczos_steps(
    entries: Entries,
    pair: Array,
    diagonals: Array,
    links: Array,
    steps: tuple,
    norm: float,
    scratch: tuple,
    lanes: tuple,
) -> None:
    """Block k is ``pair[k % 2]``. Step k fills diagonals[k] = ⟨k|H|k⟩ and links[k + 1] = ⟨k + 1|H|k⟩."""
    diagonal, rows, (factor, gram, sums) = entries.diagonal, entries.rows, scratch
    for step in range(*steps):
        now, other, alpha = pair[step % 2], pair[1 - step % 2], diagonals[step]
        for i in range(len(lanes)):
            for j in range(len(lanes)):
                factor[i, j] = -np.conj(links[step, j, i])
        for p in range(len(now)):
            r = rows[np.uint64(p)]
            own = load_wide(now, r, lanes)
            total = row_product(
                entries, p, now, fma(diagonal[r], own, _times(other, r, factor, zero_like(own), lanes)), lanes
            )
            store(other, r, total)
            _add_overlaps(now, r, total, sums, p, lanes)
        _collect(sums, alpha)
        for i in range(len(lanes)):
            for j in range(len(lanes)):
                factor[i, j] = -alpha[i, j]
        for r in range(len(now)):
            total = _times(now, r, factor, load_wide(other, r, lanes), lanes)
            store(other, r, total)
            _add_overlaps(other, r, total, sums, r, lanes)
        _collect(sums, gram)
        _factorize(gram, norm, links[step + 1], factor)
        for r in range(len(now)):
            store(other, r, _times(other, r, factor, zero_like(load_wide(gram, 0, lanes)), lanes))


@in_place
def _factorize(gram: Array, norm: float, root: Array, inverse: Array) -> None:
    """Cholesky's factor of X†X, with pivots: X·inverse is orthonormal or zero, and times ``root`` it is X again.

    Directions that are rounding against ``norm`` are left out. This overwrites ``gram``.
    """
    n = len(gram)
    for k in range(n):
        for i in range(n):
            root[k, i], inverse[k, i] = 0, 0
    for k in range(n):
        pivot = 0
        for i in range(n):
            pivot = i if gram[i, i].real > gram[pivot, pivot].real else pivot
        if not gram[pivot, pivot].real > (_DEPENDENT * norm) ** 2:
            return
        length = np.sqrt(gram[pivot, pivot].real)
        inverse[pivot, k] = 1 / length
        for i in range(n):
            root[k, i] = gram[pivot, i] / length
            for earlier in range(k):
                inverse[i, k] -= inverse[i, earlier] * root[earlier, pivot] / length
        for i in range(n):
            for j in range(n):
                gram[i, j] -= np.conj(root[k, i]) * root[k, j]
