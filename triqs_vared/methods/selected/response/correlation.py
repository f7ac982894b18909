"""The correlation of two operators in the thermal state of a selected basis.

The means of the operators in every state give Curie's term. The transitions out of a state need a Lanczos run, and come
from a sample of the states. They spread over many low states, so their basis is far larger than the state's own.
A sector stands for its images, so the operators are averaged over theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import expit, exprel

from ....manybody.hamiltonian import operator_matrix
from ....model.arrays import ROUNDING, TINY, Array, dagger, largest
from ....model.functions.spectrum import Spectrum
from ....model.operators import OperatorTensors
from ....results.correlation import Correlation
from ....runtime.parallel import Scheduler
from ...method import distance
from ...response import probed
from ..basis.block_lanczos import Resolution
from ..basis.green import Propagator
from ..basis.growth import COARSER
from ..basis.hamiltonian import SelectedHamiltonian, row_weights
from ..basis.search import Found
from ..basis.shell import Shell, local
from ..basis.states import SLOWER, SectorStates
from ..sampling import SampledState, Stratified, candidate_weights
from ..step import Size
from .growth import Measured

_ACCURACY, _POLES = 1e-4, 100
"""Of each Lanczos run. The error of the basis is larger."""
_PER_LOST = 0.1
"""The least relative error for a unit of lost weight: excitations of the bath carry a part of Pauli's term."""
_MOST_MOVED = 0.5
"""No larger share of Curie's term, or of the transitions, is handed to the other."""
_SECONDS = 0.05
"""Of one task. They deal out tasks, and change no result."""

Transitions = list[tuple[Array, Array]]
"""The energies and the weights of those out of each sampled state."""


class _Image:
    """One image of A and B, and the ``share`` of all images that are the same, or the negative of both.

    ``sign`` is the mean of their signs. H acts on the ``parts``, of which ``mixing`` makes A†, B, B† and A.
    """

    def __init__(self, shell: Shell, pair: Sequence[OperatorTensors], share: float, sign: float) -> None:
        a, b = map(operator_matrix, pair)
        wanted, self.mixing = [a.conj().T, b, b.conj().T, a], np.eye(4)
        if not any((own != a).nnz for own in wanted):
            wanted, self.mixing = [a, a], np.full((4, 2), 0.5)
        if shell.dtype.kind != "c" and any(own.dtype.kind == "c" for own in wanted):
            wanted = [*(own.real for own in wanted), *(own.imag for own in wanted)]
            self.mixing = np.hstack([self.mixing, 1j * self.mixing])
        self.parts, self.share, self.sign = [local(own, shell.dtype) for own in wanted], share, sign


def selected_correlation(
    first: OperatorTensors,
    second: OperatorTensors,
    is_screened: bool,
    found: Found,
    lost: float,
    size: Size,
    scheduler: Scheduler,
) -> Measured[Correlation]:
    """With the first three arguments, a `growth.Measure` for adapted operators, less their constants.

    At T = 0, a moment that ``is_screened`` by a metal is free only for the mesh's gap. Its Curie term then stands for
    transitions at that energy, as does one that is no larger than the basis's own error.
    """
    ensemble, shell = found.fine, found.fine.shell
    images, model = _images(shell, first, second), shell.model
    every = [
        SampledState(k, s, i)
        for k, own in enumerate(ensemble.weights)
        for s in range(len(own))
        for i in range(len(images))
    ]
    shares, signs = np.array([(images[one.copy].share, images[one.copy].sign) for one in every]).T
    fine, coarse = (
        _moments(shell, sectors, images, every, scheduler) for sectors in (ensemble.sectors, found.coarse_states)
    )
    of_candidates = partial(candidate_weights, every, shares)
    sample = Stratified.of(
        every, shares, of_candidates(ensemble.weights), _features(fine), size.n_sampled * len(model.baths)
    )
    sampled = sample.sampled
    resolution = Resolution(np.pi / model.mesh_beta, _ACCURACY, _POLES, real_axis=False)

    def spectra(larger: float) -> Transitions:
        task = partial(_transitions, shell, ensemble.sectors, images, resolution, larger, scheduler)
        return scheduler.map(task, sampled, [_SECONDS] * len(sampled), "susceptibility")

    # Errors go with the root of |E₂|. Slower convergence than the usual is not extrapolated.
    left = min(ensemble.second_order / found.coarse.second_order, 1 / COARSER) ** (SLOWER / 2)
    reshared = _reshared(fine, coarse, left, sample.own, signs)

    def correlation(
        moments: Array,
        own: Transitions,
        weights: list[Array],
        group: int | None,
        factors: tuple[float, float] = reshared,
        gap: float = resolution.lowest,
    ) -> Correlation:
        of_all, (of_curie, of_transitions) = of_candidates(weights), factors
        means = (of_all * signs) @ moments[:, :2]
        curie = of_curie * (of_all @ (moments[:, 0] * moments[:, 1]) - means[0] * means[1])
        drawn = of_transitions * sample.with_features(_features(moments)).weights(weights, group)
        energies = np.concatenate([[0.0], *(energies for energies, _ in own)])
        residues = np.hstack([np.full((2, 1), curie), *(w * r[:2] for w, (_, r) in zip(drawn, own, strict=True))])
        variances = of_all @ moments[:, 2:4].real - np.abs(means) ** 2
        fluctuations = float(np.sqrt(np.prod(variances.clip(0)))) or largest(moments[:, 2:4])
        if np.isinf(model.beta) and (is_screened or abs(curie) < ensemble.second_order * fluctuations):
            energies[0] = gap
        forward, backward = (Spectrum(energies, each) for each in residues)
        return Correlation(model.beta, forward, backward, (complex(means[0]), complex(means[1])), fluctuations)

    plain, weights, warmer = spectra(COARSER), ensemble.weights, ensemble.weights_with(lost)
    own = _extrapolated(plain, spectra(1.0), left, sample.weights(weights, None), model.mesh_beta)
    best = probed(model, correlation(fine, own, weights, None), 0.0)
    # These can cancel, so each is measured by itself.
    rough = (
        correlation(fine, plain, weights, None),
        correlation(fine, own, weights, None, (1.0, 1.0)),
        correlation(coarse, own, weights, None),
        correlation(fine, own, ensemble.weights_in(found.coarse) or weights, None),
        correlation(fine, own, weights, None, gap=resolution.lowest / 2),
    )
    thermal = lost * best.sizes
    if warmer is not None:
        others = probed(model, correlation(fine, own, warmer, None), 0.0).probes
        thermal = np.hypot([distance(a, b) for a, b in zip(best.probes, others, strict=True)], _PER_LOST * thermal)
    without = [probed(model, correlation(fine, own, weights, group), 0.0).probes for group in sample.groups]
    steps = float(np.mean([len(energies) for energies, _ in own])) / len(images[0].parts)
    return Measured(
        best, [probed(model, each, 0.0).probes for each in rough], thermal, without, len(sampled), len(every), steps
    )


def _images(shell: Shell, first: OperatorTensors, second: OperatorTensors) -> list[_Image]:
    orders, flats, counts = list[Array](), list[Array](), list[Array]()
    for order in shell.group:
        tensors = (t[np.ix_(*[order] * t.ndim)] for own in (first, second) for t in own.tensors)
        flat = np.concatenate([tensor.ravel() for tensor in tensors])
        same = (
            (k, s)
            for k, other in enumerate(flats)
            for s in (1, -1)
            if largest(flat - s * other) <= ROUNDING * largest(flat)
        )
        number, sign = next(same, (len(flats), 1))
        if number == len(flats):
            orders, flats, counts = [*orders, order], [*flats, flat], [*counts, np.zeros(2)]
        counts[number] += 1, sign
    turns = (np.eye(len(order))[:, order] for order in orders)
    return [
        _Image(shell, (first.rotated(turn), second.rotated(turn)), count / len(shell.group), total / count)
        for turn, (count, total) in zip(turns, counts, strict=True)
    ]


def _moments(
    shell: Shell, sectors: list[SectorStates], images: list[_Image], sampled: list[SampledState], scheduler: Scheduler
) -> Array:
    """⟨A⟩, ⟨B⟩, ⟨A†A⟩ and ⟨B†B⟩ of each state, and the part of ⟨A†A + B†B⟩ from transitions within T.

    Unlike ⟨A⟩², that part does not depend on how degenerate states are mixed.
    A sector with too few states gives its last.
    """

    def of_sector(states: SectorStates) -> Array:
        h, found = SelectedHamiltonian(shell, states.orbitals, None), []
        nearness = np.exp(-np.square((states.energies[:, None] - states.energies) * shell.model.mesh_beta))
        for image in images:
            _, vectors, acted = h.on_common_basis(image.parts, states.determinants, states.vectors)
            a, b = np.tensordot(image.mixing[[3, 1]], acted, 1)
            means = (np.einsum("rs,rs->s", x.conj(), y) for x, y in ((vectors, a), (vectors, b), (a, a), (b, b)))
            found.append([*means, sum((np.abs(dagger(vectors) @ x) ** 2 * nearness).sum(axis=0) for x in (a, b))])
        return np.array(found)

    by_sector = scheduler.map(of_sector, sectors, [_SECONDS] * len(sectors), "susceptibility")
    return np.array([by_sector[sector][image, :, : state + 1][:, -1] for sector, state, image in sampled])


def _features(moments: Array) -> Array:
    a, b, of_a, of_b, _ = moments.T
    return np.column_stack([(a * b).real, (of_a - np.abs(a) ** 2).real, (of_b - np.abs(b) ** 2).real])


def _reshared(fine: Array, coarse: Array, left: float, weights: Array, signs: Array) -> tuple[float, float]:
    """The factors of Curie's term and of the transitions in a complete basis, from the `_moments` in two others.

    The share ``left`` of the coarse basis's error in the slow fluctuations remains. The sum of both terms is kept.
    """

    def parts(moments: Array) -> Array:
        """Of the fluctuations: Curie's, those of the transitions, and the slow ones."""
        diagonal = weights @ row_weights(moments[:, :2])
        of_means = np.sum(np.abs((weights * signs) @ moments[:, :2]) ** 2)
        total, slow = weights @ moments[:, 2:4].real.sum(axis=1), weights @ moments[:, 4].real
        return np.array([diagonal - of_means, total - diagonal, slow - of_means])

    curie, transitions, slow = parts(fine).clip(0)
    most = _MOST_MOVED * min(curie, transitions)
    moved = np.clip((slow - parts(coarse)[2]) * left / (1 - left), -most, most)
    return 1 + moved / (curie + TINY), 1 - moved / (transitions + TINY)


def _transitions(
    shell: Shell,
    sectors: list[SectorStates],
    images: list[_Image],
    resolution: Resolution,
    larger: float,
    scheduler: Scheduler,
    one: SampledState,
) -> tuple[Array, Array]:
    """Their energies, and their weights in ⟨δA δB⟩, in ⟨δB δA⟩, and in the fluctuations of both operators."""
    states, image, ground = sectors[one.sector], images[one.copy], min(own.energies.min() for own in sectors)
    propagator = Propagator(SelectedHamiltonian(shell, states.orbitals, None), ground, resolution, scheduler)
    poles = propagator.fluctuations(states, min(one.state, len(states.energies) - 1), image.parts, larger)
    amplitudes = image.mixing.conj() @ poles.couplings
    return poles.energies, np.vstack([amplitudes[[0, 2]] * amplitudes[[1, 3]].conj(), row_weights(amplitudes.T)])


def _extrapolated(fine: Transitions, coarse: Transitions, left: float, weights: Array, beta: float) -> Transitions:
    """With the energies that a complete basis would have, by one factor that keeps all weights and their signs.

    A basis has a larger |E₂| for the transitions than for the state that it was made for. Of the static response that
    this costs in the ``coarse`` basis, the share ``left`` remains in the ``fine`` one.
    """

    def static(own: Transitions) -> float:
        return float(weights @ [r[2].real @ (expit(beta * abs(e)) * exprel(-beta * abs(e))) for e, r in own])

    reached = static(fine)
    missing = max(reached - static(coarse), 0) * left / (1 - left)
    factor = 1 - missing / (reached + missing + TINY)
    return [(factor * energies, residues) for energies, residues in fine]
