"""A first look at every sector that may hold thermal states: how many it has, and at which energies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...linalg.lanczos import Lanczos
from ...linalg.lanes import WIDTH
from ...linalg.random_vectors import Stream, random_signs
from ...model.arrays import Array
from ..basis import ROUGH_DIMENSION, Hamiltonian
from ..engine import Engine

_STAGES = (16, 16, 24, 32, 48, 64)
"""Lanczos steps between looks at the lowest energy: few at first, as most sectors are soon out of reach."""
_GLANCE = 4
"""Steps between the far cheaper looks at whether a sector is out of reach."""
_SINGLE_ROUNDING = 3e-6
"""Single precision shifts a Ritz value by less than this share of |H|. It is added, so that they stay upper bounds."""
_LONG_STAGE = 32
"""A lowest energy that stood still over this many steps is accepted even if the window is not resolved."""
_TYPICAL_PRODUCTS = 60
"""The length of a survey, as assumed for dealing out tasks."""
_SAFETY = 100
"""A random vector is allowed this much less weight on a hidden state than the average, 1/dimension."""
_RESOLUTION_PARTS, _SETTLED_PARTS = 20, 50
"""Ritz values must resolve one part in the first of the window, and the lowest settle to one in the second."""
_SETTLED_IN_WIDTH = 1e-6
"""Or settle to this share of the spectrum's width, as the window all but vanishes at β = ∞."""
_MARGIN_IN_WIDTH = 2e-4
"""The share of a sector's width allowed for its surveyed lowest energy, a Ritz value, being too high."""
_TOP_MARGIN = 0.005
"""The least room above the highest Ritz value, as a share of the width: a filter blows up what lies beyond."""


@dataclass(frozen=True)
class Survey:
    """A sector's density of states: about ``counts[k]`` states near ``energies[k]``, none above ``top``."""

    energies: Array
    counts: Array
    top: float

    @property
    def margin(self) -> float:
        """How far the lowest energy of a Lanczos run may lie above the true one."""
        return _MARGIN_IN_WIDTH * (self.top - self.energies[0])

    def count_below(self, energy: float) -> float:
        return float(self.counts[self.energies < energy].sum())

    def energy_of_state(self, number: float) -> float:
        return float(self.energies[min(int(np.searchsorted(np.cumsum(self.counts), number)), len(self.energies) - 1)])


def survey_sectors(
    hamiltonian: Hamiltonian, engine: Engine, window: float, only: Iterable[int] | None, among: Iterable[int] | None
) -> dict[int, Survey]:
    """Surveys of one sector per orbit, except those whose lower bound lies more than ``window`` above the ground state.

    Nothing else may leave a sector out: with an attraction or a large J, the energy is not convex in N.
    Particle numbers are taken one by one, the most promising first, so that each can use the lowest energy so far.
    The sectors ``only`` are all looked at, while ``among`` just limits the choice.
    """
    basis = hamiltonian.basis
    if only is None:
        leaders = np.array(list(basis.orbits if among is None else among), int)
        all_bounds = hamiltonian.lower_bounds()
        bounds = all_bounds[leaders]
        waves = [basis.electrons[leaders] == count for count in np.unique(basis.electrons[leaders])]
        waves.sort(key=lambda wave: bounds[wave].min())
    else:
        leaders, all_bounds = np.array(list(only)), np.full(len(basis.dimensions), -np.inf)
        bounds, waves = all_bounds[leaders], [np.ones(len(leaders), bool)]
    surveys, lowest = dict[int, Survey](), np.inf
    for wave in waves:
        todo = leaders[wave & (bounds < lowest + window)].tolist()
        seconds = [0 if engine.has(sector) else hamiltonian.seconds(sector, _TYPICAL_PRODUCTS) for sector in todo]
        task = partial(_survey, hamiltonian, engine, all_bounds, ceiling=lowest + window, window=window)
        surveys.update(zip(todo, hamiltonian.workers.map(task, todo, seconds, "sectors"), strict=True))
        lowest = min([lowest, *(surveys[sector].energies[0] for sector in todo)])
    return surveys


def _survey(
    hamiltonian: Hamiltonian, engine: Engine, bounds: Array, sector: int, *, ceiling: float, window: float
) -> Survey:
    if engine.has(sector):
        energies = engine.spectrum(sector)[0]
        return Survey(energies, np.ones(len(energies)), energies[-1])
    dimension = int(hamiltonian.basis.dimensions[sector])
    near = bounds[sector] if dimension > ROUGH_DIMENSION and np.isfinite(bounds[sector]) else None
    run = Lanczos(hamiltonian.on(sector), random_signs(sector, (dimension, WIDTH), Stream.SURVEY), rough_near=near)
    previous = np.inf
    for steps in _STAGES:
        is_beyond = _passes(run, steps, ceiling)
        rules = [run.ritz(lane)[:2] for lane in range(WIDTH)]
        energies, components = (np.concatenate(part) for part in zip(*rules, strict=True))
        low, width = energies.min(), np.ptp(energies)
        resolved = 2 * width / run.steps**2 < window / _RESOLUTION_PARTS
        settled = previous - low < max(window / _SETTLED_PARTS, _SETTLED_IN_WIDTH * width)
        if is_beyond or (settled and (resolved or steps >= _LONG_STAGE)):
            break
        previous = low
    if run.dtype != hamiltonian.dtype:
        energies += _SINGLE_ROUNDING * hamiltonian.norm
    order = np.argsort(energies)
    return Survey(energies[order], components[order] ** 2 / WIDTH, _top(run, energies, hamiltonian.norm))


def _passes(run: Lanczos, steps: int, ceiling: float) -> bool:
    """Advance by that many steps, or until the run has shown that the sector has no state below the ceiling."""
    for _ in range(steps // _GLANCE):
        run.advance(_GLANCE)
        if run.weight_below(ceiling) * len(run.columns) < WIDTH / _SAFETY:
            return True
    return False


def spectrum_top(hamiltonian: Hamiltonian, sector: int) -> float:
    """`Survey.top` alone."""
    run = Lanczos(
        hamiltonian.on(sector), random_signs(sector, (hamiltonian.basis.dimensions[sector], WIDTH), Stream.SURVEY)
    )
    run.advance(_STAGES[0])
    return _top(run, np.concatenate([run.ritz(lane)[0] for lane in range(WIDTH)]), hamiltonian.norm)


def _top(run: Lanczos, energies: Array, norm: float) -> float:
    """A state further out would by now have grown out of each random vector (Kuczyński and Woźniakowski)."""
    hidden = (np.log(_SAFETY * len(run.columns)) / (4 * run.steps)) ** 2
    return float(energies.max() + max(hidden, _TOP_MARGIN) * np.ptp(energies) + _SINGLE_ROUNDING * norm)
