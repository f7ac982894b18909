"""The outer resolvents of a four-point function: all functions v(H − E) of c|n⟩ or c†|n⟩, as a few vectors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....linalg.lanczos import MAX_STEPS, Lanczos
from ....linalg.lanes import WIDTH
from ....manybody.basis import Hamiltonian
from ....manybody.thermal.ensemble import Ensemble
from ....model.accuracy import warn
from ....model.arrays import Array, dagger
from .frequencies import Resolvents

_STEPS_AT_ONCE = 10
"""Lanczos steps between two looks at the residual."""


@dataclass(frozen=True)
class States:
    """Up to eight unit eigenvectors of one sector as columns, and the error that the vectors of each may have."""

    sector: int
    vectors: Array
    energies: Array
    weights: Array
    tolerances: Array


@dataclass(frozen=True)
class Leg:
    """v_l(H − E)·``start`` ≈ vectors·values[:, l] in a ``sector``, and the same for dv/dx with ``slopes``."""

    sector: int
    start: Array
    vectors: Array
    values: Array
    slopes: Array


def legs_of(ensemble: Ensemble[Hamiltonian], states: States, operator: int, basis: Resolvents) -> list[Leg]:
    """One for each state, or none if the operator leads out of the basis."""
    hamiltonian, mode, creates = ensemble.hamiltonian, operator // 2, bool(operator % 2)
    if (target := hamiltonian.basis.neighbour(states.sector, mode, creates)) < 0:
        return []
    starts = hamiltonian.basis.ladder(states.sector, states.vectors, mode, creates)
    lanes = range(len(states.energies))

    def shortened(lane: int, energies: Array, components: Array) -> tuple[Array, Array, Array]:
        x = energies - states.energies[lane]
        functions = components[:, None] * np.hstack([basis(x), basis.slopes(x) / ensemble.beta])
        left, singular, right = np.linalg.svd(functions, full_matrices=False)
        kept = singular > states.tolerances[lane]
        return left[:, kept] * singular[kept], right[kept, : basis.size], ensemble.beta * right[kept, basis.size :]

    if ensemble.engine.has(target):
        energies, axes = ensemble.engine.spectrum(target)
        components = dagger(dagger(starts) @ axes)
        parts = [shortened(lane, energies, components[:, lane]) for lane in lanes]
        ends = np.cumsum([part[0].shape[1] for part in parts])
        vectors = np.split(axes @ np.hstack([part[0] for part in parts]), ends[:-1], axis=1)
    else:
        run = _converged(hamiltonian, target, starts, states, ensemble.beta)
        mixing, parts = np.zeros((run.steps, 2 * basis.size, WIDTH)), []
        for lane in lanes:
            energies, components, axes = run.ritz(lane, np.eye(run.length(lane)))
            parts.append(shortened(lane, energies, components))
            mixing[: len(energies), : len(parts[-1][1]), lane] = axes.T @ parts[-1][0]
        sums = run.combine(mixing[:, : max(len(part[1]) for part in parts)])
        vectors = [sums[: len(part[1]), :, lane].T.copy() for lane, part in enumerate(parts)]
    return [Leg(target, starts[:, lane], vectors[lane], *parts[lane][1:]) for lane in lanes]


def _converged(hamiltonian: Hamiltonian, sector: int, starts: Array, states: States, beta: float) -> Lanczos:
    """The lowest frequency converges last."""
    run, z = Lanczos(hamiltonian.on(sector), starts), states.energies + 1j * np.pi / beta
    while ((errors := run.norms * run.resolvent_residuals(z)) > states.tolerances).any() or not run.steps:
        if run.steps >= MAX_STEPS:
            warn(f"A Lanczos run did not converge: G2 may be off by {errors @ states.weights:.1e} (relative).")
            break
        run.advance(_STEPS_AT_ONCE)
    return run
