"""The thermal state of a cluster: eigenstates by Boltzmann weight, and a random trace where they are too many."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ...linalg.lanes import WIDTH
from ...linalg.subspace import Eigenpairs, block_size, lowest_states, widened
from ...model.arrays import Array, column_norms
from ..basis import Hamiltonian
from ..engine import LARGEST_DENSE, Engine
from .ensemble import Ensemble, Hints, Reduction, SectorState
from .sampling import sample_sector
from .survey import survey_sectors

H = TypeVar("H", bound=Hamiltonian)

_DEGENERATE = 1e-10
"""Levels this close, relative to |H|, are one multiplet: well above the rounding of an eigenvalue."""
_USUAL_NUMBERS = 1e6
"""The default of `Precision.numbers`: a block of 8 MB, if it is real."""
_WINDOW_MARGIN = 6
"""The survey looks this many T beyond the weight that may be left out, as many light states add up."""
_CEILING_MARGIN = 1e-3
"""The ceiling lies this many T above the last level that is needed, so that it cuts no multiplet."""
_ALWAYS_ITERATED = 6 * WIDTH
"""A block of this size is iterated whatever `Precision.numbers` says, so that cold sectors are not sampled."""
_STATES_PER_COLUMN = 5
"""A block must start this much smaller than its sector, or dense algebra is no dearer."""
_BLOCK_OVERDRAFT = 2
"""A block that is under way may outgrow its limit by this factor, rather than lose its work."""
_PRODUCTS_PER_COLUMN, _PRODUCTS_PER_SAMPLE, _SECONDS_PER_CUBE = 25, 600, 2e-10
"""Rough costs of iterating, sampling and diagonalizing. They deal out tasks, and change no result."""
_RESIDUAL_UNIT_AT_ZERO_T = 2e-05
"""At β = ∞ this share of |H| stands in for T, as the energy by which residuals are measured."""
_RESIDUAL_PER_WEIGHT = 3
"""A state's residual in units of T may be this many times the weight left out over its own Boltzmann factor."""
_LARGEST_RESIDUAL = 0.1
"""In units of T, so that even the lightest state has about its right Boltzmann factor."""
_SMALLEST_RESIDUAL = 1e-13
"""Relative to |H|. Rounding in H·v may not allow less."""
_GUARD_RESIDUAL = 0.3
"""A state whose residual is this share of its height above the ceiling lies mostly above it."""
_MOST_ROUNDS = 200
"""A block that has not converged by then is given up for dense algebra or sampling."""
_COLUMNS_PER_PANEL, _MOST_PANELS = 12, 16
"""A panel of seeds is charged as this many columns of `Precision.numbers`. The noise falls only as the root."""
_DEFLATED_PER_PANEL = WIDTH // 2
"""Half the seeds are spent on the lowest states, if the sector's whole weight is that of fewer states."""
_NEARBY = 0.002
"""Sectors within this share of |H| above the ceiling stay in the hints, as a small change may bring them down."""


@dataclass(frozen=True)
class Precision:
    """The accuracy of a thermal state.

    ``weight`` is the probability that may be left out. A sector is sampled instead if its thermal states would hold
    more than ``numbers`` numbers.
    """

    weight: float
    numbers: float = _USUAL_NUMBERS


@dataclass(frozen=True)
class _Solved:
    """Eigenpairs, or with ``seeds`` the thermal amplitudes relative to the surveyed ground energy.

    ``weighted`` are the vectors below the ceiling, as a `Reduction` leaves them.
    """

    vectors: Array
    energies: Array | None
    seeds: Array | None = None
    variance: float = 0.0
    weighted: Array | None = None


def thermal_state(
    hamiltonian: H,
    engine: Engine,
    beta: float,
    precision: Precision,
    hints: Hints | None = None,
    reduction: Reduction | None = None,
) -> Ensemble[H]:
    """With ``hints``, only the sectors named there are looked at, which gives an upper bound on the free energy."""
    return ThermalSearch(hamiltonian, engine, beta, precision, hints, reduction).state()


class ThermalSearch(Generic[H]):
    """`thermal_state` in two steps, so that a caller can see the number of states before they are found.

    ``counts`` has about how many lie below the ``ceiling``, in one sector of each orbit.
    """

    def __init__(
        self,
        hamiltonian: H,
        engine: Engine,
        beta: float,
        precision: Precision,
        hints: Hints | None = None,
        reduction: Reduction | None = None,
    ) -> None:
        self.hamiltonian, self.engine, self.beta, self.precision = hamiltonian, engine, beta, precision
        self.guesses, self.reduction = hints.vectors if hints else {}, reduction
        window = float((np.log(1 / precision.weight) + _WINDOW_MARGIN) / beta + _DEGENERATE * hamiltonian.norm)
        only, among = hints.vectors if hints else None, reduction.sectors if reduction else None
        self.surveys = surveys = survey_sectors(hamiltonian, engine, window, only, among)
        self.images = {sector: 1 + len(hamiltonian.basis.orbits[sector]) for sector in surveys}
        self.ground = min(survey.energies[0] for survey in surveys.values())
        self.ceiling, self.lost, self.partition = self.ground + _DEGENERATE * hamiltonian.norm, 0.0, 1.0
        if np.isfinite(beta):
            energies = np.concatenate([survey.energies for survey in surveys.values()])
            counts = np.concatenate([self.images[sector] * survey.counts for sector, survey in surveys.items()])
            order = np.argsort(-energies)
            tail = np.cumsum((counts * np.exp(-beta * (energies - self.ground)))[order])
            cut = np.searchsorted(tail, precision.weight * tail[-1])
            self.ceiling = max(
                self.ceiling - np.log(precision.weight) / beta, energies[order[cut]] + _CEILING_MARGIN / beta
            )
            self.lost, self.partition = tail[energies[order] > self.ceiling].max(initial=0) / tail[-1], tail[-1]

        self.counts = {
            sector: survey.count_below(self.ceiling)
            for sector, survey in surveys.items()
            if survey.energies[0] < self.ceiling + (0.0 if engine.has(sector) else survey.margin)
        }

    def state(self) -> Ensemble[H]:
        sectors = list(self.counts)
        solved = self.hamiltonian.workers.map(self._solve, sectors, list(map(self._seconds, sectors)), "thermal states")
        return _assemble(self, dict(zip(sectors, solved, strict=True)))

    def _sizes(self, sector: int) -> tuple[int, int, int]:
        """The sector's dimension, the block that its thermal states need, and the largest block worth iterating."""
        dimension = int(self.hamiltonian.basis.dimensions[sector])
        size = block_size(self.surveys[sector].count_below(self.ceiling))
        limit = max(_ALWAYS_ITERATED, self.precision.numbers / dimension) if np.isfinite(self.beta) else dimension
        return dimension, size, int(min(limit, dimension / _STATES_PER_COLUMN))

    def _seconds(self, sector: int) -> float:
        dimension, size, limit = self._sizes(sector)
        if self.engine.has(sector):
            return 0.0
        if size <= limit:
            return self.hamiltonian.seconds(sector, _PRODUCTS_PER_COLUMN * size)
        if dimension <= LARGEST_DENSE:
            return _SECONDS_PER_CUBE * dimension**3
        return self.hamiltonian.seconds(sector, _PRODUCTS_PER_SAMPLE)

    def _solve(self, sector: int) -> _Solved:
        found, reduction = self._states(sector), self.reduction
        if reduction is None:
            return found
        if found.energies is not None:
            return replace(found, weighted=reduction.weighted(sector, found.vectors[:, found.energies < self.ceiling]))
        assert found.seeds is not None
        vectors, seeds = reduction.weighted(sector, found.vectors), reduction.weighted(sector, found.seeds)
        gain = np.linalg.norm(vectors) / (np.linalg.norm(found.vectors) or 1)
        return _Solved(vectors, None, seeds, found.variance * gain**4)

    def _states(self, sector: int) -> _Solved:
        dimension, size, limit = self._sizes(sector)
        if not self.engine.has(sector) and size <= limit:
            found = self._iterated(sector, dimension, size, _BLOCK_OVERDRAFT * limit)
            if found.converged:
                return _Solved(found.vectors, found.values)
        if self.engine.has(sector) or dimension <= LARGEST_DENSE or np.isinf([self.beta, self.precision.numbers]).any():
            energies, vectors = self.engine.spectrum(sector)
            count = block_size(int(np.count_nonzero(energies < self.ceiling)))
            return _Solved(vectors[:, :count].copy(), energies[:count])
        return self._sample(sector, dimension)

    def _iterated(self, sector: int, dimension: int, size: int, limit: int) -> Eigenpairs:
        survey, operator, guess = self.surveys[sector], self.hamiltonian.on(sector), self.guesses.get(sector)
        if guess is None or not np.can_cast(guess.dtype, operator.dtype):
            guess = np.zeros((dimension, 0))
        floor, edge, top = survey.energies[0], max(survey.energy_of_state(size), self.ceiling), survey.top
        block, trusted = widened(operator, guess[:, : size + WIDTH], size, (floor, edge, top)), guess.shape[1] >= size
        return lowest_states(
            operator, block, self._tolerance, floor=floor, top=top, rounds=_MOST_ROUNDS, limit=limit, trusted=trusted
        )

    def _tolerance(self, values: Array) -> Array:
        """The residuals that the states below the ceiling may keep, in inverse proportion to their Boltzmann factors.

        The next state must be known to lie above the ceiling, or a wanted one may still come down.
        """
        values = values[: np.searchsorted(values, self.ceiling) + 1]
        temperature = 1 / self.beta if np.isfinite(self.beta) else _RESIDUAL_UNIT_AT_ZERO_T * self.hamiltonian.norm
        heights = (np.minimum(values, self.ceiling) - self.ground) / temperature
        shares = np.exp(np.minimum(heights + np.log(_RESIDUAL_PER_WEIGHT * self.precision.weight), 0))
        residuals = np.minimum(shares, _LARGEST_RESIDUAL) * temperature
        least = np.maximum(_GUARD_RESIDUAL * (values - self.ceiling), _SMALLEST_RESIDUAL * self.hamiltonian.norm)
        return np.maximum(residuals, least)

    def _sample(self, sector: int, dimension: int) -> _Solved:
        survey = self.surveys[sector]
        boltzmann = np.exp(-self.beta * (survey.energies - self.ground))
        weight = survey.counts @ boltzmann
        share = self.images[sector] * weight / self.partition
        panels = int(np.clip(self.precision.numbers / dimension * np.sqrt(share) / _COLUMNS_PER_PANEL, 1, _MOST_PANELS))
        # Deflation pays where a few states carry much of the weight.
        n_exact = panels * _DEFLATED_PER_PANEL if weight < _DEFLATED_PER_PANEL * panels * boltzmann[0] else 0
        width = survey.top - survey.energies[0]
        seeds, amplitudes, variance = sample_sector(
            self.hamiltonian, sector, self.beta, self.ground, width, n_exact, panels * WIDTH - n_exact
        )
        return _Solved(amplitudes, None, seeds, variance)


def _assemble(search: ThermalSearch[H], solved: dict[int, _Solved]) -> Ensemble[H]:
    """Weigh and normalize the states, and copy them into the equivalent sectors."""
    hamiltonian, beta, basis = search.hamiltonian, search.beta, search.hamiltonian.basis
    ground = min([search.ground, *(s.energies[0] for s in solved.values() if s.energies is not None)])
    ceiling = search.ceiling if np.isfinite(beta) else ground + _DEGENERATE * hamiltonian.norm
    reduction, leaders, energy, variance = search.reduction, [], 0.0, 0.0
    images = dict.fromkeys(solved, 1) if reduction else search.images
    for sector, s in solved.items():
        if s.energies is None:
            factor = np.exp(-beta * (search.ground - ground) / 2)
            leaders.append(SectorState(sector, factor * s.vectors, None, s.seeds))
            energy += images[sector] * factor**2 * np.vdot(s.vectors, hamiltonian.apply(sector, s.vectors)).real
            variance += (images[sector] * factor**2) ** 2 * s.variance
        elif len(energies := s.energies[s.energies < ceiling]):
            weights = np.exp(-beta * (energies - ground)) if np.isfinite(beta) else np.ones(len(energies))
            vectors = (s.vectors if s.weighted is None else s.weighted)[:, : len(energies)]
            leaders.append(SectorState(sector, vectors * np.sqrt(weights), energies))
            energy += images[sector] * leaders[-1].probabilities @ energies
    partition = sum(images[state.sector] * state.probabilities.sum() for state in leaders)
    states = []
    for leader in leaders:
        sector, seeds = leader.sector, leader.seeds
        amplitudes = leader.amplitudes / np.sqrt(partition)
        states.append(SectorState(sector, amplitudes, leader.energies, seeds))
        for image, path in [] if reduction else basis.orbits[sector]:
            moved = None if seeds is None else basis.permute(sector, seeds, path, image)
            states.append(SectorState(image, basis.permute(sector, amplitudes, path, image), leader.energies, moved))
    energy /= partition
    margin = max(ceiling - ground, _NEARBY * hamiltonian.norm)
    nearby = [sector for sector, survey in search.surveys.items() if survey.energies[0] < ceiling + margin]
    guesses = {sector: s.vectors for sector, s in solved.items() if s.energies is not None}
    return Ensemble(
        hamiltonian=hamiltonian,
        engine=search.engine,
        beta=beta,
        states=states,
        free_energy=float(ground - np.log(partition) / beta),
        energy=float(energy),
        entropy=float(np.log(partition) + (beta * (energy - ground) if np.isfinite(beta) else 0)),
        ground_energy=float(ground),
        lost_weight=float(search.lost * _spin_of_tail(search, solved)),
        noise=float(np.sqrt(variance) / partition),
        hints=Hints({sector: guesses.get(sector) for sector in nearby}),
        reduction=reduction,
    )


def _spin_of_tail(search: ThermalSearch[H], solved: dict[int, _Solved]) -> float:
    """The plain mean of 2S + 1 over its thermal mean. It corrects the lost weight, in which a multiplet counts once."""
    sizes, energies = [], []
    for sector, s in solved.items():
        if s.weighted is not None and s.energies is not None:
            sizes += (column_norms(s.weighted) ** 2 / search.images[sector]).tolist()
            energies += s.energies[: s.weighted.shape[1]].tolist()
    if not sizes or np.isinf(search.beta):
        return 1.0
    return float(
        np.mean(sizes) / np.average(sizes, weights=np.exp(-search.beta * (np.array(energies) - min(energies))))
    )
