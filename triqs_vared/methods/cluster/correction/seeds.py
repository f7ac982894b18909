"""The few vectors over which the response's trace is taken."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from ....linalg.random_vectors import Stream, random_signs
from ....manybody.basis import Hamiltonian
from ....manybody.thermal.ensemble import Ensemble, SectorState
from ....model.arrays import Array, dagger

COARSEST_SINGLE, LEAST_PER_SINGLE = 3e-2, 1 / 6
"""The thresholds that leave a few dozen seeds. Higher ones would leave out whole sectors that matter."""
_SINGLES_PER_VECTOR = 10
"""One random vector stands for at most this many times the probability ``single``, which bounds its noise."""
_SINGLES_PER_SHARED_VECTOR = 2 / 3
"""A sector that stands for several gets up to one vector for each of them, as long as a vector has this much to do."""


def trace_seeds(ensemble: Ensemble[Hamiltonian], single: float, least: float, most: float) -> list[tuple[int, Array]]:
    """(sector, vector) pairs whose projectors add up, on average, to the identity on the thermal states.

    A state more probable than ``single`` is a seed of its own. The others in a sector share random vectors, unless
    together they are less probable than ``least``. Both are raised if there would be more than ``most`` seeds. They are
    soft, so the result has no jumps. With a reduction, the seeds are weighted as its states are.
    """
    states = [(state.sector, *_natural(state, ensemble.reduction is not None)) for state in ensemble.states]

    sectors = np.array([ensemble.reduction.stands_for(s) if ensemble.reduction else 1 for s, _, _ in states])

    def counts(remainders: Array | float, stands_for: Array | int, threshold: float) -> Array:
        shared = np.minimum(remainders / (_SINGLES_PER_SHARED_VECTOR * threshold), stands_for)
        return np.maximum(np.maximum(remainders / (_SINGLES_PER_VECTOR * threshold), shared), 1)

    def excess(log_single: float) -> float:
        threshold = np.exp(log_single)
        shares = [(p, _step(p / threshold)) for _, p, _ in states]
        remainders = np.array([p @ (1 - share) for p, share in shares])
        vectors = _step(remainders / (LEAST_PER_SINGLE * threshold)) * counts(remainders, sectors, threshold)
        return float(sum(share.sum() for _, share in shares) + vectors.sum() - most)

    if excess(np.log(single)) > 0:
        ends = np.log([single, COARSEST_SINGLE])
        single = COARSEST_SINGLE if excess(ends[1]) > 0 else float(np.exp(brentq(excess, *ends)))
        least = LEAST_PER_SINGLE * single
    seeds = []
    for (sector, probabilities, vectors), stands_for in zip(states, sectors, strict=True):
        share = _step(probabilities / single)
        own = vectors[:, share > 0] / np.sqrt(probabilities[share > 0])
        columns = own * np.sqrt(share[share > 0])
        remainder = float(probabilities @ (1 - share))
        if weight := float(_step(np.array(remainder / least))):
            count = float(counts(remainder, stands_for, single))
            parts = np.minimum(count - np.arange(count), 1) / count  # the last vector fades in
            random = random_signs(sector, (len(vectors), len(parts)), Stream.CORRECTION)
            random = random - (own * (1 - np.sqrt(1 - share[share > 0]))) @ (dagger(own) @ random)
            columns = np.hstack([columns, random * np.sqrt(weight * parts)])
        if ensemble.reduction is not None:
            columns = ensemble.reduction.weighted(sector, columns)
        seeds += [(sector, column) for column in columns.T]
    return seeds


def _natural(state: SectorState, is_weighted: bool) -> tuple[Array, Array]:
    """The probabilities of a sector's orthogonal states, and these times the root of that."""
    if state.energies is not None and not is_weighted:
        return state.probabilities, state.amplitudes
    squares, rotation = np.linalg.eigh(dagger(state.amplitudes) @ state.amplitudes)
    return np.maximum(squares, np.finfo(float).tiny), state.amplitudes @ rotation


def _step(ratio: Array) -> Array:
    """Rises smoothly from 0 at ratio 1/2 to 1 at ratio 2."""
    x = np.clip(np.log2(np.maximum(ratio, np.finfo(float).tiny)) / 2 + 0.5, 0, 1)
    return x * x * (3 - 2 * x)
