"""The free energy and the entropy of the thermal state in a selected basis, less those of the uncoupled bath."""

from __future__ import annotations

import numpy as np

from ....model.arrays import TINY, Array
from ....runtime.parallel import Scheduler
from ...response import probed_entropy
from ..basis.ensemble import Ensemble
from ..basis.search import Found
from ..step import Size
from .growth import Measured

_BEYOND_HIGHEST, _OF_LOST = 1.0, 0.5
"""The lost states are taken to lie this many T above the highest ones. This share of what they add is uncertain."""


def selected_entropy(found: Found, lost: float, size: Size, scheduler: Scheduler) -> Measured[Array]:
    """A `selected.Measure`."""
    fine, model = found.fine, found.fine.shell.model
    energies, warmer = [states.extrapolated for states in fine.sectors], fine.weights_with(lost) or fine.weights
    rise = model.beta * (np.concatenate(warmer) @ np.concatenate(energies) - fine.mean(energies))
    added = np.array([1 / model.beta, -1]) * np.log(1 - lost + TINY) + [0, rise + _BEYOND_HIGHEST * lost]

    def of(ensemble: Ensemble) -> Array:
        return np.array([ensemble.total_free_energy, ensemble.entropy]) + added - model.uncoupled(model.baths)[:2]

    return Measured(probed_entropy(of(fine), 0.0), [probed_entropy(of(found.coarse), 0.0).probes], _OF_LOST * added[1:])
