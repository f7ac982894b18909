"""A first look at every sector that may hold thermal states: how many it has, and at which energies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..model.arrays import Array
from .basis import Hamiltonian
from .engine import Engine
from .lanczos import Lanczos
from .lanes import WIDTH
from .subspace import random_signs


@dataclass(frozen=True)
class Survey:
    """A sector's density of states: about ``counts[k]`` states near ``energies[k]``, none above ``top``."""

    energies: Array
    counts: Array
    top: float

    def count_below(self, energy: float) -> float:
        return float(self.counts[self.energies < energy].sum())

    def energy_of_state(self, number: float) -> float:
        return float(self.energies[min(int(np.searchsorted(np.cumsum(self.counts), number)), len(self.energies) - 1)])


def survey_sectors(
    hamiltonian: Hamiltonian, engine: Engine, window: float, only: Iterable[int] | None
) -> dict[int, Survey]:
    """Surveys of one sector per orbit, except those proven to lie more than ``window`` above the ground state.

    Particle numbers are taken one by one, the most promising first, so that each can use the lowest energy so far.
    """
    basis = hamiltonian.basis
    if only is None:
        leaders = np.array(list(basis.orbits))
        bounds = hamiltonian.lower_bounds()[leaders]
        waves = [basis.electrons[leaders] == count for count in np.unique(basis.electrons[leaders])]
        waves.sort(key=lambda wave: bounds[wave].min())
    else:
        leaders = np.array(list(only))
        bounds, waves = np.full(len(leaders), -np.inf), [np.ones(len(leaders), bool)]
    surveys: dict[int, Survey] = {}
    lowest = np.inf
    for wave in waves:
        todo = leaders[wave & (bounds < lowest + window)].tolist()
        seconds = [0 if engine.has(sector) else hamiltonian.seconds(sector, 60) for sector in todo]
        task = partial(_survey, hamiltonian, engine, ceiling=lowest + window, window=window)
        surveys.update(zip(todo, hamiltonian.workers.map(task, todo, seconds, "sectors"), strict=True))
        lowest = min(lowest, *(surveys[sector].energies[0] for sector in todo), np.inf)
    return surveys


def _survey(hamiltonian: Hamiltonian, engine: Engine, sector: int, *, ceiling: float, window: float) -> Survey:
    if engine.has(sector):
        energies = engine.spectrum(sector)[0]
        return Survey(energies, np.ones(len(energies)), energies[-1])
    dimension = int(hamiltonian.basis.dimensions[sector])
    run = Lanczos(hamiltonian, sector, random_signs(sector, (dimension, WIDTH), 0))
    previous = np.inf
    for steps in (16, 16, 24, 32, 48, 64):
        run.advance(steps)
        rules = [run.ritz(lane)[:2] for lane in range(WIDTH)]
        energies, components = (np.concatenate(part) for part in zip(*rules, strict=True))
        low, width = energies.min(), np.ptp(energies)
        # A state further below would by now have grown out of each random vector (Kuczyński and Woźniakowski).
        hidden = width * (np.log(100 * dimension) / (4 * run.steps)) ** 2
        resolved = 2 * width / run.steps**2 < window / 20
        if low - hidden > ceiling or (previous - low < max(window / 50, 1e-6 * width) and (resolved or steps > 24)):
            break
        previous = low
    order = np.argsort(energies)
    top = energies.max() + max(hidden, 0.005 * width) + 1e-9 * hamiltonian.norm
    return Survey(energies[order], components[order] ** 2 / WIDTH, top)
