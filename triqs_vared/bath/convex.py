"""The nearest causal function to given data: a convex problem, so the answer is unique and continuous."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ..model.arrays import Array, hermitian, imaginary
from ..model.functions.poles import Poles

_FINE_STEP = 0.004
"""The spacing of poles in asinh(ε/ω₀). A level between two of them is missed by about its square."""
_COARSE_STRIDE = 40
"""Every round tries each such grid point. The kernel changes over steps of order one, so no valley lies between."""
_NEIGHBOURS_SCALAR = (-12, -4, -1, 0, 1, 4, 12)
"""Grid steps from the atoms in use that are tried too, so that a pole closes in on its place over the rounds."""
_NEIGHBOURS_MATRIX = (-12, -3, 0, 3, 12)
"""Fewer of them for matrices, where each grid point brings several atoms."""
_LARGE_BLOCK = 6
"""From this many orbitals on only the coarse grid is tried, as the least-squares problem grows quickly."""
_ROUNDS_SCALAR, _ROUNDS_MATRIX, _ROUNDS_LARGE = 12, 30, 8
"""Limits of work. Matrices need more rounds, to find directions too; large ones cannot afford them."""
_RANK_SCALAR, _RANK_MATRIX = 1e-10, 1e-7
"""The kernel's singular values below this share are dropped; sooner for matrices, where each costs more rows."""
_EXACT = 1e-9
"""A misfit this far below the data ends the search: that is how well condensed samples hold the data."""
_STALLED = 0.999
"""Two rounds in a row that each leave this share of the misfit end the search."""
_PIVOTS_PER_ATOM = 100
"""Nearly parallel atoms can need more iterations than SciPy's default of three each."""


def nearest_causal(
    omega: Array,
    values: Array,
    weights: Array,
    *,
    reach: float,
    real: bool,
    free_constant: bool,
    pinned_tail: bool = False,
    enough: float = 0.0,
) -> Poles:
    """Minimize Σ weights² |F(iω) − values|² over all F with poles within ±``reach`` and positive residues.

    Non-negative least squares over rank-one residues on a fine grid. Only a few of those atoms are in play at a time:
    each round adds the ones along which the misfit falls fastest. With ``pinned_tail``, only the imaginary part
    of the last node counts, which makes it a condition on the sum of the residues. The search ends early at a
    misfit of ``enough``.
    """
    d = values.shape[1]
    half = int(np.ceil(np.arcsinh(reach / omega[0]) / _FINE_STEP / _COARSE_STRIDE)) * _COARSE_STRIDE
    grid = omega[0] * np.sinh(_FINE_STEP * np.arange(-half, half + 1))
    denominator = weights[:, None] / (omega[:, None] ** 2 + grid**2)
    kernel = np.concatenate([-grid * denominator, -omega[:, None] * denominator])
    if pinned_tail:
        kernel[len(omega) - 1] = 0
    target = np.concatenate([hermitian(values), imaginary(values)]) * np.tile(weights, 2)[:, None, None]
    target = target.real if real else target
    coarse = kernel[:, :: _COARSE_STRIDE // 2]
    if free_constant:
        level = np.concatenate([weights, 0 * weights]) / np.linalg.norm(weights)
        coarse = coarse - np.outer(level, level @ coarse)
    rows, strengths, _ = np.linalg.svd(coarse, full_matrices=False)
    kept = rows[:, strengths > (_RANK_SCALAR if d == 1 else _RANK_MATRIX) * strengths[0]].T
    kernel, target = kept @ kernel, np.tensordot(kept, target, 1)
    norms = np.linalg.norm(kernel, axis=0)
    kernel /= norms

    sites, vectors, amounts = _generate_atoms(kernel, target, np.sqrt(enough))
    poles = Poles(np.zeros((d, d), target.dtype), grid[sites], vectors.T * np.sqrt(amounts / norms[sites]))
    return with_best_constant(poles, omega, values, weights) if free_constant else poles


def with_best_constant(poles: Poles, omega: Array, values: Array, weights: Array) -> Poles:
    shift = np.average(hermitian(values - poles(1j * omega)), axis=0, weights=weights**2)
    return poles.with_constant(poles.constant + (shift if np.iscomplexobj(poles.couplings) else shift.real))


def _generate_atoms(kernel: Array, target: Array, floor: float) -> tuple[Array, Array, Array]:
    """Grid sites, unit vectors and amounts of the atoms whose sum is nearest to ``target``."""
    d = target.shape[1]
    upper = np.triu_indices(d)
    root = np.where(upper[0] == upper[1], 1.0, np.sqrt(2))

    def flatten(matrices: Array) -> Array:
        entries = matrices[:, upper[0], upper[1]] * root
        return np.hstack([entries.real, entries.imag[:, root > 1]]) if np.iscomplexobj(entries) else entries

    coarse = np.arange(0, kernel.shape[1], _COARSE_STRIDE)
    sites, vectors, amounts = np.zeros(0, int), np.zeros((0, d), target.dtype), np.zeros(0)
    residual, misfit, slow = target, np.linalg.norm(target), 0
    floor = max(floor, _EXACT * float(misfit))
    for turn in range(_ROUNDS_SCALAR if d == 1 else _ROUNDS_MATRIX if d < _LARGE_BLOCK else _ROUNDS_LARGE):
        if not misfit > floor:
            break
        near = sites[:, None] + np.array(_NEIGHBOURS_SCALAR if d == 1 else _NEIGHBOURS_MATRIX)
        trial = np.union1d(coarse, np.clip(near, 0, kernel.shape[1] - 1)) if d < _LARGE_BLOCK else coarse
        slopes, directions = np.linalg.eigh(np.tensordot(kernel[:, trial].T, residual, 1))
        at, which = np.nonzero((slopes > 0) | (turn == 0))
        sites = np.concatenate([sites, trial[at]])
        vectors = np.concatenate([vectors, directions[at, :, which]])
        if not len(sites):
            break
        projectors = np.einsum("ki,kj->kij", vectors, vectors.conj())
        design = np.einsum("rk,ke->rek", kernel[:, sites], flatten(projectors)).reshape(-1, len(sites))
        amounts = nnls(design, flatten(target).ravel(), maxiter=_PIVOTS_PER_ATOM * len(sites))[0]
        used = amounts > 0
        sites, vectors, amounts = sites[used], vectors[used], amounts[used]
        residual = target - np.tensordot(kernel[:, sites] * amounts, projectors[used], 1)
        previous, misfit = misfit, np.linalg.norm(residual)
        slow = slow + 1 if misfit > _STALLED * previous else 0
        if slow == 2:
            break
    return sites, vectors, amounts
