"""The first-order (dual-fermion) correction of Σ for the hybridization x = Δ − Δ_cluster that a cluster leaves over.

With the cluster's g, let s be the linear response of its Σ to the change (1 − x g)⁻¹ x of its hybridization. Then
Σ = Σ_cluster + (1 + s g)⁻¹ s.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....bath.imaginary_time import TimeGrid
from ....linalg.lanes import WIDTH
from ....manybody.fock.hamiltonian import FockHamiltonian
from ....manybody.impurity import ImpurityState
from ....manybody.sectors import Sectors
from ....manybody.thermal.ensemble import Ensemble
from ....model.arrays import ROUNDING, Array, hermitian, largest
from ....model.model import Model
from ....model.workers import Workers
from .line_series import Lines
from .propagator import Propagator
from .seeds import COARSEST_SINGLE, LEAST_PER_SINGLE, trace_seeds

_GROWING, _GROWING_FINE = (-12.0, -3.0), (-8.0, -5.0, -2.5, 0.0)
"""The lowest line energies, times β. Faster growth would cost the Chebyshev series its precision."""
_SLOWEST_DECAY = 1.5
"""The lowest positive line energy, times β. Slower exponentials look alike on 0 < τ < β."""
_BEYOND_REACH, _LEAST_TOP = 1.5, 40
"""The fastest line lies this far beyond the bath's typical energy, and at this many T at least."""
_FINE_EXTENSION = 3
"""Fine lines, which have a panel more, reach this many times as far."""
_WIDE_RANGE = 150
"""Beyond this β times the model's scale, the energies span so many octaves that they get a panel more."""
_SERIES_TIGHTENS_FROM, _TIGHTENING_POWER = 50, 3
"""Beyond this β·scale the series must be more precise by this power of it: the response grows, and so does G⁻¹."""
_RIDGE = 1e-4
"""Exponentials are nearly dependent. This damps their amplitudes, which multiply the propagator's error."""


@dataclass(frozen=True)
class Effort:
    """The thresholds of `trace_seeds`, and the Chebyshev series' tolerance.

    Charge states of the impurity that are not next to one with the probability ``charge`` are ``flattened``.
    The thresholds are low because a long line leaves the cluster in a state that is rare in itself.
    ``usual_seeds`` are the numbers of seeds that they lead to, roughly, in a cold cluster and at most.
    """

    single: float
    least: float
    tolerance: float
    charge: float = -np.inf
    fine_lines: bool = False
    most_seeds: float = np.inf
    usual_seeds: tuple[float, float] = (2.4, 30)


_FINE_MODES, _FINE = 8, Effort(1e-14, np.inf, 1e-7, fine_lines=True, usual_seeds=(9, 256))
"""So few modes cost little even with nearly every state as a seed."""
_EXACT_DIMENSION, _EXACT_TRACE = 500, Effort(1e-7, np.inf, 1e-6, fine_lines=True, most_seeds=150, usual_seeds=(9, 150))
"""With sectors up to this size, each state that matters can still be a seed of its own."""
_CAREFUL_DIMENSION, _CAREFUL_TRACE = (
    2000,
    Effort(3e-3, 5e-4, 1e-5, 1e-3, fine_lines=True, most_seeds=50, usual_seeds=(2.4, 50)),
)
"""Up to this size the noise can be kept to a per cent of the correction."""
_RANDOM_TRACE = Effort(COARSEST_SINGLE, COARSEST_SINGLE * LEAST_PER_SINGLE, 1e-4, 0.02)
"""Larger clusters afford a few dozen seeds. The noise of that is measured, and enters the error estimate."""


def effort_for(sectors: Sectors) -> Effort:
    dimension = sectors.dimensions.max()
    if sectors.n_modes <= _FINE_MODES:
        return _FINE
    if dimension <= _EXACT_DIMENSION:
        return _EXACT_TRACE
    return _CAREFUL_TRACE if dimension <= _CAREFUL_DIMENSION else _RANDOM_TRACE


def line_panels(model: Model, effort: Effort) -> int:
    """The number of sets of lines, each of which takes a run of its own."""
    return 1 + effort.fine_lines + (model.beta * model.scale > _WIDE_RANGE)


def first_order(
    model: Model,
    ensemble: Ensemble[FockHamiltonian],
    state: ImpurityState,
    grid: TimeGrid,
    omega: Array,
    green: Sequence[Array],
    workers: Workers,
) -> tuple[list[Array], ImpurityState, float]:
    """The change of Σ(iω) in each channel, given the cluster's G there, and the impurity's corrected ``state``.

    The last item is the relative noise of the trace, measured by how well the same seeds reproduce G.
    """
    hamiltonian = ensemble.hamiltonian
    space, z = hamiltonian.basis, 1j * omega
    effort = effort_for(space.sectors)
    likely = np.flatnonzero(state.charge_probabilities() >= effort.charge)
    ensemble = replace(ensemble, hamiltonian=hamiltonian.flattened(likely[0] - 1, likely[-1] + 1, workers))
    energies = _line_energies(model, effort)
    tolerance = effort.tolerance / max(model.beta * model.scale / _SERIES_TIGHTENS_FROM, 1) ** _TIGHTENING_POWER
    losses, gains, represented = [], [], []
    for bath, small, g in zip(model.baths, hamiltonian.cluster.baths, green, strict=True):
        x = bath(z) - small(z)
        change = np.linalg.solve(np.eye(x.shape[1]) - x @ g, x)
        change = grid.from_matsubara(omega, change)
        loss, gain, effective = _as_lines(grid, change if hamiltonian.dtype.kind == "c" else change.real, energies)
        losses.append(loss)
        gains.append(gain)
        represented.append(grid.to_matsubara(omega, effective))

    seeds = trace_seeds(ensemble, effort.single, effort.least, effort.most_seeds)
    workers.log("the correction has %d seeds and %d lines", len(seeds), len(energies))
    sums = [np.zeros((2, 2, len(grid.half), *g.shape[1:]), hamiltonian.dtype) for g in green]
    changes = []
    for lanes in (slice(at, at + WIDTH) for at in range(0, len(energies), WIDTH)):
        lines = Lines(energies[lanes], [loss[lanes] for loss in losses], [gain[lanes] for gain in gains])
        propagator = Propagator(ensemble, lines, grid.half, max(tolerance, ROUNDING))
        seconds = [propagator.seconds(sector) for sector, _ in seeds]
        responses = workers.map(propagator.respond, seeds, seconds, "correction")
        partition, shift = np.sum([response.partition for response in responses], axis=0)
        for c, total in enumerate(sums):
            plain, first = np.sum([response.green[c] for response in responses], axis=0) / partition
            total[0], total[1] = plain, total[1] + first - plain * shift / partition
        for order, factor in enumerate((-shift / partition**2, 1 / partition)):
            changes += [(factor, ImpurityState(space, response.impurity[order])) for response in responses]
    moved = ensemble.whole(ImpurityState.sum(changes))
    corrected = ImpurityState.sum([(1, state), (1, moved.hermitian())])

    corrections, noise = [], 0.0
    for total, x, g in zip(sums, represented, green, strict=True):
        plain, first = (grid.to_matsubara(omega, hermitian(order.reshape(-1, *g.shape[1:]))) for order in total)
        noise = max(noise, largest(plain - g) / largest(g))
        inverse = np.linalg.inv(g)
        s = inverse @ (first - plain @ x @ plain) @ inverse
        corrections.append(np.linalg.solve(np.eye(g.shape[1]) + s @ g, s))
    return corrections, corrected, noise


def _line_energies(model: Model, effort: Effort) -> Array:
    """Decay rates from which any hybridization on 0 < τ < β can be built: a geometric series up to the bath's width."""
    reach, fine = 0.0, effort.fine_lines
    for bath in model.baths:
        if bath.n_levels:
            weights = np.linalg.norm(bath.couplings, axis=0) ** 2 / (np.abs(bath.energies) + model.scale)
            reach = max(reach, np.sqrt(np.average(bath.energies**2, weights=weights)))
    top = max(_BEYOND_REACH * reach * model.beta, _LEAST_TOP) * (_FINE_EXTENSION if fine else 1)
    count = WIDTH * line_panels(model, effort)
    growing = _GROWING_FINE if fine else _GROWING
    return np.concatenate([growing, np.geomspace(_SLOWEST_DECAY, top, count - len(growing))]) / model.beta


def _as_lines(grid: TimeGrid, change: Array, energies: Array) -> tuple[Array, Array, Array]:
    """The amplitudes of the lines that take and give an electron, and the hybridization that they stand for.

    A line of length τ fits between the ends of the trace with the probability 1 − τ/β. Otherwise it is met as a line of
    the other kind and the length β − τ. So the longest lines, which would need fast-growing exponentials, hardly count.
    """
    share = 1 - grid.taus / grid.beta
    root = np.sqrt(grid.weights) * share
    kernel = np.exp(-np.outer(grid.taus, energies))
    norms = np.linalg.norm(root[:, None] * kernel, axis=0)
    design = np.vstack([root[:, None] * kernel / norms, _RIDGE * np.eye(len(energies))])
    fit = np.linalg.pinv(design)[:, : len(root)] * root / norms[:, None]
    loss, gain = np.tensordot(fit, change, 1), np.tensordot(fit, grid.reversed(change), 1)
    seen = share[:, None] * kernel
    return loss, gain, np.tensordot(seen, loss, 1) + grid.reversed(np.tensordot(seen, gain, 1))
