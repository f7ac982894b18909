"""Whether the determinants of one solve may serve the next."""

from __future__ import annotations

import numpy as np

from ...model.bases import Bases
from ...model.model import Model
from ...model.workers import Workers
from .basis.search import Found, Limits, thermal_state_again
from .basis.seeds import Quasiparticles
from .basis.shell import Shell
from .sampling import StateSample

_OUTDATED = 1.5
"""Bases are selected anew when their |E₂| is this many times that at first, for a fifth more error."""
_NEW_WEIGHT = 0.1
"""With this weight in sectors that the earlier search never met, the impurity is in another state."""
_MOST_KEPT, _PER_TRANSITIONS = 4e6, 4
"""A result holds no more determinants, or some 60 MB. A state's transitions have this many times its own."""


def have_same_determinants(earlier: Model, model: Model) -> bool:
    """Whether they mean the same and have the same sectors in both models, which have the same channels."""

    def frame(own: Model) -> tuple[object, ...]:
        baths = [(bath.n_levels, bath.couplings.dtype) for bath in own.baths]
        permutations = [permutation.tolist() for permutation in own.permutations]
        return own.beta, own.two_body.dtype, (own.two_body != 0).tobytes(), baths, permutations

    return frame(earlier) == frame(model)


def kept_thermal_state(quasiparticles: Quasiparticles, limits: Limits, bases: Bases, workers: Workers) -> Found | None:
    """None if the ``bases`` no longer serve.

    They cannot show a multiplet that lay above the depth of their search, so none may have moved by as much.
    """
    if _largest_splitting(quasiparticles.shell, bases) > limits.depth / quasiparticles.shell.model.beta:
        return None
    found = thermal_state_again(quasiparticles, limits, bases.sectors, workers)
    ensemble = found.fine
    new = sum(own.sum() for k, own in zip(ensemble.places, ensemble.weights, strict=True) if k >= len(bases.sectors))
    return found if ensemble.second_order < _OUTDATED * bases.second_order and new < _NEW_WEIGHT else None


def fits_into_a_result(found: Found, sample: StateSample) -> bool:
    shares = sum(found.fine.sectors[one.sector].share for one in sample.sampled)
    return sum(len(states.determinants) for states in found.visited) + _PER_TRANSITIONS * shares < _MOST_KEPT


def _largest_splitting(shell: Shell, bases: Bases) -> float:
    """How far two of the impurity's determinants with one charge have moved against each other."""
    shifts, charges = shell.atom.energies - bases.energies, shell.string_fillings.sum(axis=1)
    return max(float(np.ptp(shifts[charges == charge])) for charge in np.unique(charges))
