"""The thermal state of a cluster and its sea, found with one excitation more at a time.

Each basis contains the last, so its states start from the last ones. The sectors that were not followed are checked
against the new ground state, by their lower bounds and by Lanczos runs.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Array
from ...model.cluster import Cluster
from ...model.model import Model
from ...model.sea import Sea
from ...model.workers import Workers
from ..engine import NativeEngine
from ..impurity import ImpurityState
from ..sectors import Sectors
from ..thermal.ensemble import Ensemble, Hints
from ..thermal.search import Precision, state_in_sectors, thermal_window
from ..thermal.survey import Survey, spectrum_top, survey_sectors
from .counting import TruncatedSectors
from .hamiltonian import TruncatedHamiltonian
from .space import TruncatedSpace

_LAGGING = 2.0
"""A sector that spends an excitation on its charge lags one step behind. It is followed if it may gain such steps."""
_SURVEYED_EXCITATIONS, _ALWAYS_SURVEYED = 1, 400
"""Up to this many excitations, or states in a sector, all sectors are looked at anew."""
_MARGIN = 0.25
"""Sectors within this share of the model's scale above the lowest are surveyed to the end."""
_SMALL_SECTOR = 2000
"""Up to this dimension full precision is cheap."""
_FINE, _COARSE = Precision(1e-8, np.inf), Precision(1e-4, np.inf)
"""Neither samples a sector, as the self-energy needs eigenstates. The second is far below the truncation's error."""


@dataclass(frozen=True)
class TruncatedState:
    """The thermal state in one basis, and the ``lowest`` state of each sector that was followed, with its energy."""

    ensemble: Ensemble[TruncatedHamiltonian]
    lowest: dict[int, tuple[float, Array]]


def rising_states(model: Model, cluster: Cluster, seas: Sequence[Sea], workers: Workers) -> Iterator[TruncatedState]:
    """The states with at most 0, 1, … excitations, until the sea has no more."""
    core, sizes = Sectors(model, cluster.sites), [sea.sizes for sea in seas]
    surveys, guesses, likely, before = dict[int, Survey](), dict[int, Array | None](), core.n_modes / 2, np.inf
    h = TruncatedHamiltonian(cluster, seas, TruncatedSpace(TruncatedSectors(core, sizes, 0)), workers)
    while True:
        engine, excitations = NativeEngine(h), h.basis.sectors.excitations
        window = thermal_window(h, model.beta, _FINE)
        is_surveyed = excitations <= _SURVEYED_EXCITATIONS or h.basis.dimensions.max() <= _ALWAYS_SURVEYED
        if is_surveyed:
            margin = _MARGIN * model.scale * bool(excitations)
            surveys = survey_sectors(h, engine, window + margin, None, likely)
            lowest = min(survey.energies[0] for survey in surveys.values())
            if excitations and (lag := _LAGGING * (before - lowest)) > margin:  # beyond its window a survey is rough
                surveys = survey_sectors(h, engine, window + lag, None, likely)
            surveys, guesses = _within_reach(surveys, before if excitations else lowest, lowest, window), {}
        precision = _FINE if h.basis.dimensions[list(surveys)].max() <= _SMALL_SECTOR else _COARSE
        ensemble, found = state_in_sectors(h, engine, model.beta, precision, surveys, Hints(guesses))
        window = thermal_window(h, model.beta, precision)
        if not is_surveyed and (overlooked := _overlooked(ensemble, surveys, window)):
            surveys = {sector: _moved(surveys[sector], energy) for sector, (energy, _) in found.items()} | overlooked
            hints = Hints({sector: vectors for sector, (_, vectors) in found.items()})
            ensemble, found = state_in_sectors(h, engine, model.beta, precision, surveys, hints)
        yield TruncatedState(
            ensemble, {sector: (energy, vectors[:, :1]) for sector, (energy, vectors) in found.items()}
        )
        if h.basis.sectors.is_complete:
            return
        surveys = {sector: _moved(surveys[sector], energy) for sector, (energy, _) in found.items()}
        older = _within_reach(surveys, before, ensemble.ground_energy, window)
        smaller, before, likely = h.basis, ensemble.ground_energy, h.basis.electrons[ensemble.states[0].sector]
        h = TruncatedHamiltonian(cluster, seas, TruncatedSpace(TruncatedSectors(core, sizes, excitations + 1)), workers)
        surveys, guesses = {}, {}
        for old, survey in older.items():
            sector, guesses[sector] = h.basis.from_smaller(smaller, old, found[old][1])
            surveys[sector] = replace(survey, top=spectrum_top(h, sector))


def rivals(last: TruncatedState, before: TruncatedState) -> Iterator[ImpurityState]:
    """The impurity in the lowest state of each sector that a step like the last could bring below the ground state."""
    basis, ground = last.ensemble.hamiltonian.basis, last.ensemble.ground_energy
    gaps = {
        basis.from_smaller(before.ensemble.hamiltonian.basis, sector, None)[0]: energy - before.ensemble.ground_energy
        for sector, (energy, _) in before.lowest.items()
    }
    thermal, gain = {state.sector for state in last.ensemble.states}, before.ensemble.ground_energy - ground
    for sector, (energy, vector) in last.lowest.items():
        gap = energy - ground
        if sector not in thermal and gap < (abs(gaps[sector] - gap) if sector in gaps else gain):
            state = ImpurityState(basis, {})
            state.add(sector, vector, vector)
            yield state


def _overlooked(ensemble: Ensemble[TruncatedHamiltonian], followed: Container[int], window: float) -> dict[int, Survey]:
    """The other sectors that reach into the thermal window."""
    h, ground = ensemble.hamiltonian, ensemble.ground_energy
    others = [sector for sector in h.basis.orbits if sector not in followed]
    surveys = survey_sectors(h, ensemble.engine, window, None, among=others, lowest=ground)
    return {s: survey for s, survey in surveys.items() if survey.energies[0] - survey.doubt < ground + window}


def _within_reach(surveys: dict[int, Survey], before: float, lowest: float, window: float) -> dict[int, Survey]:
    """The sectors that may yet come into the thermal window, if the last excitation has lowered the energy that far."""
    reach = lowest + window + _LAGGING * max(before - lowest, 0)
    return {sector: survey for sector, survey in surveys.items() if survey.energies[0] <= reach}


def _moved(survey: Survey, lowest: float) -> Survey:
    return replace(survey, energies=survey.energies - survey.energies[0] + lowest)
