"""The finite-temperature Lanczos trace, for sectors with too many thermal states to find one by one."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ...linalg.lanczos import Lanczos
from ...linalg.lanes import WIDTH
from ...linalg.random_vectors import Stream, random_signs
from ...model.arrays import Array, dagger
from ..basis import Hamiltonian

_LIGHTEST_PIECE = 1e-4
"""Pieces below this share of a seed's amplitude are dropped: their weight, its square, is far below the noise."""
_FILTER_EXPONENT, _FILTER_EXTRA_STEPS = 7, 12
"""Order m misses exp(−βH/2) by about exp(−2m²/(β·width)), here e⁻¹⁴. The extra steps serve small β·width."""


def thermal_pieces(
    hamiltonian: Hamiltonian, sector: int, seeds: Array, beta: float, origin: float, steps: int, *, resolved: bool
) -> tuple[Array, Array]:
    """exp(−β(H − origin)/2) on up to eight seeds, as panels that add up to it, and each piece's energy per lane.

    There is one piece, or with ``resolved`` one for each Ritz value that has any weight.
    """
    run = Lanczos(hamiltonian.on(sector), seeds)
    run.advance(steps)
    lanes = []
    for lane in range(seeds.shape[1]):
        values, components, vectors = _ritz_vectors(run, lane)
        weights = components * np.exp(-beta * (values - origin) / 2)
        keep = np.abs(weights) > _LIGHTEST_PIECE * np.linalg.norm(weights) if resolved else slice(None)
        lanes.append((values[keep], vectors[:, keep] * weights[keep]))
    count = max(len(values) for values, _ in lanes) if resolved else 1
    mixing, energies = np.zeros((run.steps, count, WIDTH)), np.full((count, WIDTH), origin)
    for lane, (values, columns) in enumerate(lanes):
        if resolved:
            mixing[: len(columns), : len(values), lane], energies[: len(values), lane] = columns, values
        else:
            mixing[: len(columns), 0, lane] = columns.sum(axis=1)
    return run.combine(mixing), energies


def _ritz_vectors(run: Lanczos, lane: int) -> tuple[Array, Array, Array]:
    m = run.length(lane)
    values, vectors = eigh_tridiagonal(run.alpha[:m, lane], run.beta[1:m, lane])
    return values, run.norms[lane] * vectors[0], vectors


def _filter_steps(beta: float, width: float) -> int:
    """Lanczos steps that give exp(−βH/2) to about 1e-6 on a spectrum of this width."""
    return int(np.sqrt(_FILTER_EXPONENT * beta * width)) + _FILTER_EXTRA_STEPS


def sample_sector(
    hamiltonian: Hamiltonian, sector: int, beta: float, origin: float, width: float, n_exact: int, n_random: int
) -> tuple[Array, Array, float]:
    """Seeds, their thermal amplitudes, and the variance of the sum of their weights.

    The first ``n_exact`` seeds span the lowest states roughly, and the trace over them is exact. The random ones are
    orthogonal to them, so the sum has no bias however rough that span is (Hutch++).
    """
    dimension = int(hamiltonian.basis.dimensions[sector])

    def cooled(columns: Array, inverse_temperature: float) -> Array:
        steps = _filter_steps(inverse_temperature, width)
        chunks = (columns[:, at : at + WIDTH] for at in range(0, columns.shape[1], WIDTH))
        return np.hstack(
            [
                thermal_pieces(hamiltonian, sector, c, inverse_temperature, origin, steps, resolved=False)[0][
                    0, :, : c.shape[1]
                ]
                for c in chunks
            ]
        )

    seeds = random_signs(sector, (dimension, n_random), Stream.TRACE) / np.sqrt(n_random)
    if n_exact:
        low = np.linalg.qr(cooled(random_signs(sector, (dimension, n_exact), Stream.DEFLATION), 2 * beta))[0]
        seeds = np.hstack([low, seeds - low @ (dagger(low) @ seeds)])
    amplitudes = cooled(seeds, beta)
    weights = np.linalg.norm(amplitudes[:, n_exact:], axis=0) ** 2
    return seeds.astype(hamiltonian.dtype), amplitudes, float(n_random * np.var(weights, ddof=1))
