"""The first-order (dual-fermion) correction of Σ for the hybridization x = Δ − Δ_cluster that a cluster leaves over.

With the cluster's g, let s be the linear response of its Σ to the change (1 − x g)⁻¹ x of its hybridization. Then
Σ = Σ_cluster + (1 + s g)⁻¹ s.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from .._base import Array, hermitian, imaginary
from ..ed.densities import ImpurityState
from ..ed.ensemble import Ensemble
from ..ed.lanes import WIDTH
from ..problem.model import Model
from ..problem.poles import pole_sum
from .response import Lines, Propagator
from .seeds import trace_seeds

_HIGHEST_FILLED = 15.0
"""A level more than this many T above the Fermi energy never starts filled."""


@dataclass(frozen=True)
class Effort:
    """The thresholds of `trace_seeds`, the ratio between neighbouring poles, and the Chebyshev series' tolerance."""

    single: float
    least: float
    ratio: float
    tolerance: float

    @classmethod
    def for_size(cls, n_modes: int, dimension: int) -> Effort:
        if n_modes <= 8:
            return cls(1e-8, np.inf, 3.0, 1e-7)
        if dimension <= 500:
            return cls(1e-4, np.inf, 3.0, 1e-6)
        return cls(2e-2, 2e-3, 3.0, 1e-4)


def first_order(
    model: Model, ensemble: Ensemble, omega: Array, green: Sequence[Array], effort: Effort | None = None
) -> tuple[list[Array], ImpurityState]:
    """The change of Σ(iω) in each channel, given the cluster's G there; and the change of the impurity's state."""
    beta, hamiltonian = model.beta, ensemble.hamiltonian
    space, z = hamiltonian.space, 1j * omega
    effort = effort or Effort.for_size(space.sectors.n_modes, int(space.dimensions.max()))
    poles = _pole_grid(model, effort.ratio)
    residues = []
    for bath, small, g in zip(model.baths, hamiltonian.cluster.baths, green, strict=True):
        x = bath(z) - small(z)
        found = _expand(omega, np.linalg.solve(np.eye(x.shape[1]) - x @ g, x), poles, np.linalg.norm(g, axis=(1, 2)))
        residues.append(found if hamiltonian.dtype.kind == "c" else found.real)

    taus, quadrature = _time_nodes(beta, model.scale)
    seeds = trace_seeds(ensemble, effort.single, effort.least)
    sums = [np.zeros((2, 2, len(taus), *g.shape[1:]), hamiltonian.dtype) for g in green]
    change = ImpurityState(space, {})
    for lines in _lines(poles, residues, beta):
        propagator = Propagator(ensemble, lines, taus, effort.tolerance)
        seconds = [propagator.seconds(sector) for sector, _ in seeds]
        responses = hamiltonian.workers.map(lambda seed, p=propagator: p.respond(*seed), seeds, seconds, "correction")  # type: ignore[misc]
        partition, shift = np.sum([response.partition for response in responses], axis=0)
        for c, total in enumerate(sums):
            plain, first = np.sum([response.green[c] for response in responses], axis=0) / partition
            total[0], total[1] = plain, total[1] + first - plain * shift / partition
        for response in responses:
            for part, factor in zip(response.impurity, (-shift / partition**2, 1 / partition), strict=True):
                for group, block in part.blocks.items():
                    change.blocks[group] = change.blocks.get(group, 0) + factor * hermitian(block)

    transform = _fourier(beta, taus, quadrature, z, model.scale)
    corrections = []
    for total, residue, g in zip(sums, residues, green, strict=True):
        plain, first = np.einsum("wt,otij->owij", transform, hermitian(total.reshape(2, -1, *g.shape[1:])))
        inverse = np.linalg.inv(g)
        s = inverse @ (first - plain @ pole_sum(poles, residue, z) @ plain) @ inverse
        corrections.append(np.linalg.solve(np.eye(g.shape[1]) + s @ g, s))
    return corrections, change


def _pole_grid(model: Model, ratio: float) -> Array:
    """Poles ±1.5 T, ±1.5 T·ratio, and so on, out to where the bath has its weight."""
    reach = 0.0
    for bath in model.baths:
        if bath.n_levels:
            weights = np.linalg.norm(bath.couplings, axis=0) ** 2 / (np.abs(bath.energies) + model.scale)
            reach = max(reach, np.sqrt(np.average(bath.energies**2, weights=weights)))
    count = max(5, int(np.ceil(np.log(max(reach * model.beta / 1.5, 1)) / np.log(ratio))) + 1)
    positive = 1.5 * ratio ** np.arange(count) / model.beta
    return np.concatenate([-positive[::-1], positive])


def _expand(omega: Array, values: Array, poles: Array, importance: Array) -> Array:
    """Hermitian residues, of any sign, on fixed poles. A weak ridge keeps them from cancelling each other."""
    weights = np.sqrt(importance * np.gradient(omega))[:, None]
    kernel = weights / (1j * omega[:, None] - poles)
    norms = np.linalg.norm(kernel, axis=0)
    design = np.vstack([kernel.real / norms, kernel.imag / norms, 1e-3 * np.eye(len(poles))])
    flat = [weights * part(values).reshape(len(omega), -1) for part in (hermitian, imaginary)]
    target = np.vstack([*flat, np.zeros((len(poles), flat[0].shape[1]))])
    return (np.linalg.pinv(design) @ target / norms[:, None]).reshape(-1, *values.shape[1:])


def _lines(poles: Array, residues: list[Array], beta: float) -> list[Lines]:
    kept = np.flatnonzero(beta * poles > -_HIGHEST_FILLED)
    batches = (kept[at : at + WIDTH] for at in range(0, len(kept), WIDTH))
    return [Lines(poles[at], [r[at] for r in residues], [r[::-1][at] for r in residues]) for at in batches]


def _time_nodes(beta: float, scale: float) -> tuple[Array, Array]:
    """Gauss nodes and weights on [0, β/2], in panels that shrink towards 0."""
    edges = np.concatenate([[0], beta / 2 * 0.5 ** np.arange(int(np.log2(max(30 * beta * scale, 4))), -1, -1)])
    x, w = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


def _fourier(beta: float, taus: Array, quadrature: Array, z: Array, scale: float) -> Array:
    """The matrix from −G at ``taus`` and at β − ``taus`` to G(z), through a fit by poles."""
    top = np.arcsinh(max(100 * beta * scale, 30))
    poles = np.sinh(np.linspace(-top, top, 2 * int(4 * top) + 1)) / beta
    root = np.sqrt(np.tile(quadrature, 2))
    kernel = root[:, None] * np.exp(log_expit(beta * poles) - np.outer(np.concatenate([taus, beta - taus]), poles))
    return (1 / (z[:, None] - poles)) @ np.linalg.pinv(kernel, rcond=1e-7) * root
