"""The few vectors over which the response's trace is taken."""

from __future__ import annotations

import numpy as np

from ..manybody.basis import Hamiltonian
from ..manybody.ensemble import Ensemble
from ..manybody.random_vectors import Stream, random_signs
from ..model.arrays import Array, dagger

_SINGLES_PER_VECTOR = 10
"""One random vector stands for at most this many times the probability ``single``, which bounds its noise."""


def trace_seeds(ensemble: Ensemble[Hamiltonian], single: float, least: float) -> list[tuple[int, Array]]:
    """(sector, vector) pairs whose projectors add up, on average, to the identity on the thermal states.

    A state more probable than ``single`` is a seed of its own. The others in a sector share random vectors, unless
    together they are less probable than ``least``. Both thresholds are soft, so the result has no jumps.
    """
    seeds = []
    for state in ensemble.states:
        if state.energies is None:
            squares, rotation = np.linalg.eigh(dagger(state.amplitudes) @ state.amplitudes)
            probabilities, vectors = np.maximum(squares, np.finfo(float).tiny), state.amplitudes @ rotation
        else:
            probabilities, vectors = state.probabilities, state.amplitudes
        share = _step(probabilities / single)
        own = vectors[:, share > 0] / np.sqrt(probabilities[share > 0])
        seeds += [(state.sector, column) for column in (own * np.sqrt(share[share > 0])).T]
        remainder = float(probabilities @ (1 - share))
        if weight := float(_step(np.array(remainder / least))):
            count = int(np.ceil(remainder / (_SINGLES_PER_VECTOR * single)))
            random = random_signs(state.sector, (len(vectors), count), Stream.CORRECTION)
            random = random - (own * (1 - np.sqrt(1 - share[share > 0]))) @ (dagger(own) @ random)
            seeds += [(state.sector, column) for column in (random * np.sqrt(weight / count)).T]
    return seeds


def _step(ratio: Array) -> Array:
    """Rises smoothly from 0 at ratio 1/2 to 1 at ratio 2."""
    x = np.clip(np.log2(np.maximum(ratio, np.finfo(float).tiny)) / 2 + 0.5, 0, 1)
    return x * x * (3 - 2 * x)
