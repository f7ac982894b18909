"""The Lehmann sum Σ p_n ⟨n|A_i†|m⟩⟨m|A_j|n⟩ δ(ω − E_m + E_n), from which G and susceptibilities are made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...linalg.lanczos import MAX_STEPS, Lanczos
from ...linalg.lanes import WIDTH, new_panels
from ...model.accuracy import warn
from ...model.arrays import Array, column_norms, dagger
from ...model.functions.spectrum import Spectrum
from ..basis import Hamiltonian
from ..engine import LARGEST_DENSE
from .ensemble import Ensemble, SectorState
from .sampling import thermal_pieces
from .shorten import for_matsubara, for_real_axis

_REAL_AXIS_STEPS = 300
"""The fewest Lanczos steps, and so poles for each state, of a spectrum that is meant for the real axis."""
_REAL_AXIS_SEED_STEPS = 60
"""The same for the pieces into which a random seed is resolved."""
_REAL_AXIS_ALWAYS_DENSE = 500
"""Up to this dimension those steps would span most of the sector, so it is diagonalized instead."""
_FIRST_STEPS = 12
"""A first, short run: enough to see the width of a spectrum, or to judge the residual at all."""
_FEWEST_MORE_STEPS, _STEPS_PER_EXTRA_STEP = 8, 6
"""A run that has not converged grows by a sixth or more, so that it is seldom checked and overshoots little."""
_SEED_STEPS_PER_ROOT, _SEED_EXTRA_STEPS = 4, 10
"""Ritz values at the edge resolve T after a few √(β·width) steps. The extra steps serve small β·width."""
_SHARE_OF_NOISE = 0.01
"""A sampled sum is converged to this share of its noise: more would not show."""
_PRODUCTS_PER_SAMPLE, _PRODUCTS_PER_STATE = 600, 100
"""Rough lengths of the runs from seeds and from eigenstates. They deal out tasks, and change no result."""
_DIMENSION_PER_STATE = 8
"""Once every eighth state of a sector would start a Lanczos run, one diagonalization serves them all instead."""
_SINGLE_ROUNDING = 3e-8
"""Single precision shifts energies by this share of |H| at most. States too light for that to show are run in it."""
_VISIBLE_ERROR = 1e-4
"""A run that ends above this has lost more than large clusters leave out on purpose."""


@dataclass(frozen=True)
class Transition:
    """Operators A_i that lead from one sector to ``target``. Poles are added to ``slot``, with ω times ``sign``
    and residues times ``share``.
    """

    slot: int
    target: int
    operators: Sequence[Callable[[Array], Array]]
    sign: int = 1
    share: float = 1.0


@dataclass(frozen=True)
class Resolution:
    """Sums are converged to ``tolerance`` at ω = i·``lowest``; with ``real_axis`` they also resolve fine structure.

    The tolerance is a pure number, a weight times a relative residual. So the operators must be of order one.
    """

    lowest: float
    tolerance: float
    real_axis: bool = False

    def shorten(self, spectrum: Spectrum) -> Spectrum:
        return for_real_axis(spectrum) if self.real_axis else for_matsubara(spectrum, self.lowest)


def lehmann_sums(
    ensemble: Ensemble[Hamiltonian],
    transitions: Callable[[int], list[Transition]],
    sizes: Sequence[int],
    resolution: Resolution,
) -> list[Spectrum]:
    """One spectrum of matrices sizes[slot]² per slot. ``transitions`` lists what acts on the states of a sector."""
    hamiltonian = ensemble.hamiltonian
    tasks, seconds = [], []
    for state in ensemble.states:
        acting = transitions(state.sector)
        count = state.amplitudes.shape[1]
        if state.energies is None:
            groups, stride = [acting], WIDTH
        else:
            groups, stride = [[t] for t in acting], count
        for group in groups:
            for at in range(0, count, stride):
                tasks.append((state, slice(at, at + stride), group))
                steps = _PRODUCTS_PER_SAMPLE if state.energies is None else _PRODUCTS_PER_STATE
                steps *= -(-min(stride, count) // WIDTH)
                seconds.append(sum(hamiltonian.seconds(t.target, steps * len(t.operators)) for t in group))

    def run(task: tuple[SectorState, slice, list[Transition]]) -> list[tuple[int, Spectrum]]:
        state, columns, group = task
        if state.energies is None:
            parts = _sampled(ensemble, state, columns, group, resolution)
        else:
            parts = [_from_eigenstates(ensemble, state, group[0], resolution)]
        return [
            (t.slot, resolution.shorten(Spectrum(t.sign * part.energies, t.share * part.residues)))
            for t, part in zip(group, parts, strict=True)
        ]

    found = [item for items in hamiltonian.workers.map(run, tasks, seconds, "Green's function") for item in items]
    return [
        resolution.shorten(Spectrum.sum([part for at, part in found if at == slot], d)) for slot, d in enumerate(sizes)
    ]


def green_functions(ensemble: Ensemble[Hamiltonian], orbitals: Sequence[int], resolution: Resolution) -> list[Spectrum]:
    """G of the first ``orbitals[c]`` modes of each channel c."""
    basis = ensemble.hamiltonian.basis
    sampled = {state.sector for state in ensemble.states if state.energies is None}

    def transitions(sector: int) -> list[Transition]:
        found = []
        for channel, count in enumerate(orbitals):
            for copy, share in ensemble.copies(sector, channel, distinct=sector not in sampled):
                modes = basis.numbering.modes(copy)[:count]
                for creates, sign in ((False, -1), (True, 1)):
                    if (target := basis.neighbour(sector, modes[0], creates)) >= 0:
                        operators = [partial(basis.ladder, sector, mode=mode, creates=creates) for mode in modes]
                        found.append(Transition(2 * channel + creates, target, operators, sign, share))
        return found

    sums = lehmann_sums(ensemble, transitions, np.repeat(orbitals, 2).tolist(), resolution)
    totals = []
    for holes, particles, d in zip(sums[::2], sums[1::2], orbitals, strict=True):
        both = Spectrum.sum([Spectrum(holes.energies, holes.residues.swapaxes(1, 2)), particles], d)
        totals.append(resolution.shorten(both).hermitian())
    return totals


def _from_eigenstates(
    ensemble: Ensemble[Hamiltonian], state: SectorState, t: Transition, resolution: Resolution
) -> Spectrum:
    assert state.energies is not None
    hamiltonian, d = ensemble.hamiltonian, len(t.operators)
    dimension, count = hamiltonian.basis.dimensions[t.target], len(state.energies)
    spanned = resolution.real_axis and dimension <= _REAL_AXIS_ALWAYS_DENSE
    dense = dimension <= LARGEST_DENSE and (count > dimension / _DIMENSION_PER_STATE or spanned)
    if ensemble.engine.has(t.target) or dense:
        energies, vectors = ensemble.engine.spectrum(t.target)
        elements = np.array([dagger(vectors) @ operator(state.amplitudes) for operator in t.operators])
        residues = np.einsum("imn,jmn->mnij", elements.conj(), elements).reshape(-1, d, d)
        return Spectrum((energies[:, None] - state.energies).ravel(), residues)
    parts = []
    for at in range(0, count, WIDTH):
        piece, energies = state.amplitudes[None, :, at : at + WIDTH], state.energies[None, at : at + WIDTH]
        parts.append(_krylov(ensemble, piece, energies, t, resolution, resolution.tolerance / np.sqrt(count)))
    return Spectrum.sum(parts, d)


def _sampled(
    ensemble: Ensemble[Hamiltonian], state: SectorState, columns: slice, group: list[Transition], resolution: Resolution
) -> list[Spectrum]:
    assert state.seeds is not None
    hamiltonian, beta = ensemble.hamiltonian, ensemble.beta
    seeds = state.seeds[:, columns]
    probe = Lanczos(hamiltonian.on(state.sector), seeds)
    probe.advance(_FIRST_STEPS)
    width = probe.ritz(0)[0][-1] - ensemble.ground_energy
    steps = int(_SEED_STEPS_PER_ROOT * np.sqrt(beta * width)) + _SEED_EXTRA_STEPS
    steps = max(steps, _REAL_AXIS_SEED_STEPS if resolution.real_axis else 0)
    pieces, energies = thermal_pieces(
        hamiltonian, state.sector, seeds, beta, ensemble.free_energy, steps, resolved=True
    )
    tolerance = max(resolution.tolerance, _SHARE_OF_NOISE * ensemble.noise)
    lanes = slice(seeds.shape[1])
    return [_krylov(ensemble, pieces[..., lanes], energies[:, lanes], t, resolution, tolerance) for t in group]


def _krylov(
    ensemble: Ensemble[Hamiltonian],
    pieces: Array,
    energies: Array,
    t: Transition,
    resolution: Resolution,
    tolerance: float,
) -> Spectrum:
    """The sum for up to eight states, each the sum of ``pieces`` (piece, row, lane) that have definite energies."""
    hamiltonian, d = ensemble.hamiltonian, len(t.operators)
    count, lanes = energies.shape
    images = np.array([[operator(piece) for operator in t.operators] for piece in pieces])
    starts = images.sum(axis=0)
    weights = column_norms(pieces) ** 2
    z = (weights * energies).sum(axis=0) / np.maximum(
        weights.sum(axis=0), np.finfo(float).tiny
    ) + 1j * resolution.lowest
    parts = []
    for at in range(0, lanes * d, WIDTH):  # one lane for each state and each column of the matrix
        states, columns = np.divmod(np.arange(at, min(at + WIDTH, lanes * d)), d)
        probes = None
        if d * count > 1:
            probes = new_panels((count * d, images.shape[2]), hamiltonian.dtype)
            for probe, image in zip(probes, images.reshape(count * d, -1, lanes), strict=True):
                probe[:, : len(states)] = image[:, states]
        rounding = _SINGLE_ROUNDING * t.share * weights[:, states].sum() * hamiltonian.norm / resolution.lowest
        near = ensemble.ground_energy if rounding < tolerance and not resolution.real_axis else None
        run = Lanczos(hamiltonian.on(t.target), starts[columns, :, states].T, probes, rough_near=near)
        run.advance(_REAL_AXIS_STEPS if resolution.real_axis else _FIRST_STEPS)
        # Only the overlap with the start vector itself has an error of second order in the residual.
        order = 2 if probes is None else 1
        while (error := t.share * run.norms**2 @ run.resolvent_residuals(z[states]) ** order) > tolerance:
            if run.steps >= MAX_STEPS:
                if error > _VISIBLE_ERROR:
                    warn(f"A Lanczos run did not converge: its lowest frequency may be off by {error:.1e} (relative).")
                break
            run.advance(max(_FEWEST_MORE_STEPS, run.steps // _STEPS_PER_EXTRA_STEP))
        for lane in np.flatnonzero(run.norms).tolist():
            values, components, overlaps = run.ritz(lane)
            overlaps = components[:, None] if probes is None else overlaps
            residues = np.zeros((len(values), count, d, d), overlaps.dtype)
            residues[..., columns[lane]] = (overlaps * components[:, None]).reshape(-1, count, d)
            parts.append(Spectrum((values[:, None] - energies[:, states[lane]]).ravel(), residues.reshape(-1, d, d)))
    return Spectrum.sum(parts, d)
