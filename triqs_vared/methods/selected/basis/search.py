"""Which sectors hold the thermal state: a best-first search.

The free energy of an unsolved sector is estimated, as a heuristic, by that of a solved neighbour plus the energy of one
quasiparticle more or less, or of the atom's change to another member of its multiplet. That is its *promise*.
Sectors are solved in the order of these estimates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....model.arrays import Array
from ....model.bases import SectorBases
from ....model.orbitals import Orbitals
from ....model.workers import Workers
from .ensemble import Ensemble, weighed
from .growth import Grown, grow, measured_slope, solved_again
from .hamiltonian import SelectedHamiltonian
from .rounds import Diagonalizer
from .seeds import Quasiparticles, atomic_fillings
from .states import E2_UNCERTAINTY, SectorStates, task_seconds

_BATCH_SHARE, _LEAST_BATCH = 0.25, 4
"""A batch of sectors is solved in parallel. It has this share of the number solved so far, and this many at least."""
_CHARGES = 2
"""The search also starts from that many charges of the atom, as the energy need not be convex in the charge."""
_LEAST_VISITS = 12
"""That many sectors follow the lowest one, whatever they promise: a pair may be bound where one electron is not."""
_LARGEST_MULTIPLET = 48
"""An insulator may visit that many more sectors: the neighbours of the lowest, and a multiplet of an f shell."""
_FILLING_WINDOW = 5.0
"""A sector starts from the fillings that lie within this many T of its lowest."""
_SECONDS_PER_ROW = 2e-6
"""Of a sector that is solved again in a kept basis. It deals out tasks, and changes no result."""


@dataclass(frozen=True)
class Limits:
    """That many ``determinants`` for each state, ``states`` in a sector, and ``sectors``, within ``depth`` times T."""

    determinants: int
    states: int
    sectors: int
    depth: float


@dataclass(frozen=True)
class Restriction:
    """No more than that many ``excitations`` in the sea of these ``orbitals``, which are those of each channel.

    It can only raise the sectors above where they lie ``without`` it.
    """

    excitations: int
    orbitals: Sequence[Orbitals]
    without: Found


@dataclass(frozen=True)
class Found:
    """The thermal state in the ``fine`` and in the ``coarse`` bases.

    The ``coarse_states`` are those of the fine ensemble's sectors. The ``lost_weight`` is what
    the sectors not ``visited`` promise, with the states that the others passed over. ``bases`` are those of all
    visited sectors.
    """

    fine: Ensemble
    coarse: Ensemble
    coarse_states: list[SectorStates]
    visited: list[SectorStates]
    bases: tuple[SectorBases, ...]
    limits: Limits
    lost_weight: float


class _Promise(NamedTuple):
    """``energy`` is the free energy of a sector together with its ``images``."""

    energy: float
    filling: Array
    images: int


def thermal_state(
    quasiparticles: Quasiparticles,
    limits: Limits,
    restriction: Restriction | None,
    workers: Workers,
    smaller: Found | None = None,
) -> Found:
    """The sectors of a ``smaller`` search are solved side by side, once the lowest and the heaviest are known."""
    if smaller is not None and smaller.limits == limits:
        return smaller
    return _Search(quasiparticles, limits, restriction, workers).run(smaller)


def thermal_state_again(
    quasiparticles: Quasiparticles, limits: Limits, bases: Sequence[SectorBases], workers: Workers
) -> Found:
    """In the ``bases`` of a similar problem. Only sectors that have gained weight since then are selected."""
    return _Search(quasiparticles, limits, None, workers).resume(bases)


class _Search:
    """All neighbours of the lowest sector are visited, so that it is a true minimum among them."""

    def __init__(
        self, quasiparticles: Quasiparticles, limits: Limits, restriction: Restriction | None, workers: Workers
    ) -> None:
        self._quasiparticles = quasiparticles
        self._limits = limits
        self._restriction = restriction
        self._workers = workers
        self._shell, self._temperature = quasiparticles.shell, 1 / quasiparticles.shell.model.beta
        one = np.eye(len(self._shell.modes), dtype=int)
        self._steps, self._promised, self._seen = np.vstack([one, -one]), dict[int, _Promise](), set[int]()
        self._grown: list[tuple[Grown, int]] = []
        self._slope = 0.0
        self._lowest, self._lowest_at, self._heaviest = np.inf, 0, np.inf
        """The free energy of a state, the visits before it, and the free energy of a state with its images."""

    def run(self, smaller: Found | None) -> Found:
        shell, temperature = self._shell, self._temperature
        if self._restriction is None:
            first, second = self._quasiparticles.fillings[:1], atomic_fillings(shell, _CHARGES)
            if smaller is not None:
                met = np.array([self._fillings(states)[0] for states in smaller.visited])
                lowest = np.array([states.extrapolated[0] for states in smaller.visited])
                heaviest = lowest - temperature * np.log([sector.images for sector in smaller.bases])
                first, second = met[[lowest.argmin(), heaviest.argmin()]], np.vstack([met, first, second])
            for fillings in (first, second):
                self._visit(self._promise(fillings, np.zeros(len(fillings))))
        else:
            without = self._restriction.without
            for states in without.visited:
                self._promise(self._fillings(states)[:1], states.extrapolated)
            for states in without.fine.sectors:
                self._promise(self._fillings(states)[:1], np.array([-np.inf]))
            self._visit([key for key, promise in self._promised.items() if np.isinf(promise.energy)])
        return self._finish()

    def resume(self, bases: Sequence[SectorBases]) -> Found:
        every = [basis for sector in bases for basis in (sector.fine, sector.coarse)]
        solver = Diagonalizer(self._limits.states, self._slope, self._workers)
        seconds = [_SECONDS_PER_ROW * len(basis.determinants) for basis in every]
        states = self._workers.map(partial(solved_again, self._shell, solver=solver), every, seconds, "sectors")
        self._seen.update(self._shell.leaders(np.array([self._fillings(own)[0] for own in states]))[1].tolist())
        self._add(list(zip(map(Grown, states[::2], states[1::2]), (sector.images for sector in bases), strict=True)))
        self._lowest_at = 0
        starts = np.vstack([self._quasiparticles.fillings[:1], atomic_fillings(self._shell, _CHARGES)])
        self._promise(starts, np.full(len(starts), -np.inf))
        return self._finish()

    def _finish(self) -> Found:
        shell, temperature = self._shell, self._temperature
        while keys := self._next_batch():
            self._visit(keys)
        images = [images for _, images in self._grown]
        visited = [grown.fine for grown, _ in self._grown]
        fine = weighed(shell, visited, images)
        coarse = weighed(shell, [grown.coarse for grown, _ in self._grown], images)
        promised = np.array([promise.energy for promise in self._promised.values()])
        lost = np.exp(np.minimum(fine.total_free_energy - promised, 0) / temperature).sum() if temperature else 0.0
        lost += sum(own[0] * states.passed_over for states, own in zip(fine.sectors, fine.weights, strict=True))
        bases = tuple(SectorBases(grown.fine.basis, grown.coarse.basis, images) for grown, images in self._grown)
        coarse_states = [self._grown[k][0].coarse for k in fine.places]
        return Found(fine, coarse, coarse_states, visited, bases, self._limits, float(lost / (1 + lost)))

    def _next_batch(self) -> list[int]:
        promised, count = self._promised, len(self._seen)
        order = sorted(promised, key=lambda key: promised[key].energy)
        least = self._lowest_at + _LEAST_VISITS - count if self._restriction is None else 0
        due = max(sum(np.isinf(promise.energy) for promise in promised.values()), least)
        likely = sum(promise.energy < self._ceiling() for promise in promised.values())
        if not due and self._is_gapped():  # the limit is for the many states of a metal
            due = min(likely, max(_LARGEST_MULTIPLET + self._limits.sectors - count, 0))
        return order[
            : min(max(due, min(likely, self._limits.sectors - count)), max(int(_BATCH_SHARE * count), _LEAST_BATCH))
        ]

    def _is_gapped(self) -> bool:
        """Whether all sectors with any weight have the same number of electrons."""
        low = (grown.fine for grown, _ in self._grown if grown.fine.extrapolated[0] < self._ceiling())
        return len({int(self._fillings(states)[0].sum()) for states in low}) == 1

    def _ceiling(self) -> float:
        """The highest free energy worth a visit. It rises by T·ln √count, as many light sectors add up."""
        return self._heaviest + self._temperature * (self._limits.depth + np.log(len(self._seen) + 1) / 2)

    def _promise(self, fillings: Array, energies: Array) -> list[int]:
        """Note these sectors, and give the keys of those that have not been seen."""
        exists = np.isfinite(self._quasiparticles.energy(fillings))
        leaders, keys, images = self._shell.leaders(fillings[exists])
        energies = energies[: len(fillings)][exists] - self._temperature * np.log(images)
        for key, promise in zip(keys.tolist(), map(_Promise, energies, leaders, images), strict=True):
            if key not in self._seen and (key not in self._promised or promise.energy < self._promised[key].energy):
                self._promised[key] = promise
        return [key for key in dict.fromkeys(keys.tolist()) if key not in self._seen]

    def _visit(self, keys: list[int]) -> None:
        promises = [self._promised.pop(key) for key in keys]
        seconds = task_seconds(self._limits.determinants)
        task = partial(self._solve, self._heaviest)
        found = self._workers.map(task, promises, [seconds] * len(keys), "sectors")
        self._seen.update(keys)
        self._add(
            [(grown, promise.images) for grown, promise in zip(found, promises, strict=True) if grown is not None]
        )
        if not self._grown and self._restriction is not None:  # the limit on excitations has left them empty
            for promise in promises:
                self._promise(promise.filling + self._steps, np.full(len(self._steps), -np.inf))

    def _add(self, new: list[tuple[Grown, int]]) -> None:
        count, self._grown = len(self._grown), self._grown + new
        if new:
            self._extrapolate(count)
        if self._restriction is None:
            added = (grown for grown, _ in self._grown[count:])
            for grown in sorted(added, key=lambda grown: grown.fine.extrapolated[0]):
                self._promise_neighbours(grown)

    def _extrapolate(self, count: int) -> None:
        """Renew the one `SectorStates.slope` of all sectors, and the lowest energy among the first ``count``."""
        grown, images = [each for each, _ in self._grown], np.array([images for _, images in self._grown])
        ensemble = weighed(self._shell, [replace(each.fine, slope=0.0) for each in grown], images.tolist())
        weights = np.array([own.sum() for own in ensemble.weights])
        self._slope = measured_slope([grown[k] for k in ensemble.places], weights)
        self._grown = [(each.with_slope(self._slope), images) for each, images in self._grown]
        energies = np.array([each.fine.extrapolated[0] for each, _ in self._grown])
        self._lowest = energies[:count].min(initial=np.inf)
        self._heaviest = (energies - self._temperature * np.log(images)).min()

    def _promise_neighbours(self, grown: Grown) -> None:
        states, quasiparticles = grown.fine, self._quasiparticles
        energies = states.extrapolated + E2_UNCERTAINTY * states.second_orders
        if energies[0] - E2_UNCERTAINTY * states.second_orders[0] < self._lowest:
            self._lowest, self._lowest_at = energies[0] - E2_UNCERTAINTY * states.second_orders[0], len(self._seen)
            energies = np.append(-np.inf, energies[1:])
            self._promise_multiplet(states)
        fillings = self._fillings(states)
        rises = quasiparticles.energy(fillings[:, None] + self._steps) - quasiparticles.energy(fillings)[:, None]
        self._promise(
            (fillings[:, None] + self._steps).reshape(-1, fillings.shape[1]),
            (energies[:, None] + np.where(np.isfinite(rises), rises, 0)).ravel(),
        )

    def _promise_multiplet(self, states: SectorStates) -> None:
        """No quasiparticle leads there in an insulator, but over the gap."""
        heaviest = states.determinants[np.abs(states.vectors[:, 0]).argmax()]
        steps, rises = self._shell.multiplet(int(heaviest[0]) & (len(self._shell.atom.energies) - 1))
        self._promise(self._fillings(states)[0] + steps, states.extrapolated[0] + np.abs(rises))

    def _fillings(self, states: SectorStates) -> Array:
        """That of each state's heaviest determinant."""
        return self._shell.fillings_of(states.determinants[np.abs(states.vectors).argmax(axis=0)])

    def _solve(self, heaviest: float, promise: _Promise) -> Grown | None:
        limits, restriction, shell = self._limits, self._restriction, self._shell
        fillings = self._quasiparticles.like(promise.filling, limits.states, _FILLING_WINDOW * self._temperature)
        if restriction is None:
            h = SelectedHamiltonian(shell, self._quasiparticles.orbitals(fillings, warm=limits.states > 1), None)
        else:
            h = SelectedHamiltonian(
                shell, [restriction.orbitals[c] for c in shell.numbering.channel_of.tolist()], restriction.excitations
            )
        solver = Diagonalizer(limits.states, self._slope, self._workers)
        return grow(h, fillings, limits.determinants, heaviest + self._temperature * np.log(promise.images), solver)
