"""The nearest causal function to given data: a convex problem, so the answer is unique and continuous."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ..model.arrays import Array, hermitian, imaginary
from ..model.poles import Poles

_FINE_STEP = 0.004
_COARSE_STRIDE = 40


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
    kept = rows[:, strengths > (1e-10 if d == 1 else 1e-7) * strengths[0]].T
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
    floor = max(floor, 1e-9 * float(misfit))
    for turn in range(12 if d == 1 else 30 if d < 6 else 8):
        if not misfit > floor:
            break
        near = sites[:, None] + np.array([-12, -4, -1, 0, 1, 4, 12] if d == 1 else [-12, -3, 0, 3, 12])
        trial = np.union1d(coarse, np.clip(near, 0, kernel.shape[1] - 1)) if d < 6 else coarse
        slopes, directions = np.linalg.eigh(np.tensordot(kernel[:, trial].T, residual, 1))
        at, which = np.nonzero((slopes > 0) | (turn == 0))
        sites = np.concatenate([sites, trial[at]])
        vectors = np.concatenate([vectors, directions[at, :, which]])
        if not len(sites):
            break
        projectors = np.einsum("ki,kj->kij", vectors, vectors.conj())
        design = np.einsum("rk,ke->rek", kernel[:, sites], flatten(projectors)).reshape(-1, len(sites))
        amounts = nnls(design, flatten(target).ravel(), maxiter=100 * len(sites))[0]
        used = amounts > 0
        sites, vectors, amounts = sites[used], vectors[used], amounts[used]
        residual = target - np.tensordot(kernel[:, sites] * amounts, projectors[used], 1)
        previous, misfit = misfit, np.linalg.norm(residual)
        slow = slow + 1 if misfit > 0.999 * previous else 0
        if slow == 2:
            break
    return sites, vectors, amounts
