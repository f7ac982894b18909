"""Samples of growing size, or the sample of an earlier solve weighed anew."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...bath.reduce import log_frequencies
from ...model.arrays import Array
from ...model.diagrams import Diagrams
from ...model.functions.dyson import dyson
from ...results.record import Record
from ...runtime.parallel import Scheduler
from ..cost import Cost
from ..guess import earlier_self_energy, guessed_self_energies
from ..method import Solved, probes_of
from ..task import Task
from .averages import Averages, sampled_solution
from .chain import Chain
from .guide import Guide
from .weighing import Weigher
from .work import Counts

_CHAINS = 16
"""Their scatter tells the noise within a fifth of itself. No number of threads or ranks changes them."""
_WARM_UP, _OF_ALL = 32, 1 / 16
"""A chain's first diagrams remember its start. So many are left out, and at least this share."""
_FEWEST = 2 * _WARM_UP
_FIRST_SECONDS = 1.5
"""A first sample is no larger than it takes to measure the sign, the noise and the work."""
_LEAST_SECONDS = 5.0
"""An error that is not worth this time is left to diagonalization."""
_NOISE = 0.5
"""The relative noise of G from a single diagram is hardly ever less."""
_OUTDATED = 0.7
"""Diagrams are drawn anew when the share that counts has fallen by this factor, for a fifth more noise."""


@dataclass(frozen=True)
class SampledStep:
    """Each chain gets that ``length``. With 0, the earlier diagrams are weighed anew."""

    length: int
    cost: Cost
    n_bath: int

    def __str__(self) -> str:
        return f"sampling {_CHAINS * self.length} diagrams" if self.length else "weighing the earlier diagrams anew"


class Sampled:
    """A `Method`. ``earlier`` are the diagrams of a similar problem, and ``known`` has a Σ on the same channels."""

    obstacle = "no larger sample fits into the memory (raise max_memory)"

    def __init__(self, task: Task, earlier: Diagrams | None = None, known: Record | None = None) -> None:
        self.task, self.model, self._earlier = task, task.model, earlier
        self._known: Record | Solved | None = known
        self._chains: list[Chain] = []
        self._length = self._last = 0

    def first_step(self, budget: float, best: Solved | None) -> SampledStep | None:
        if best is not None and budget < _LEAST_SECONDS:
            return None
        self._known = best or self._known
        if self._earlier is not None and best is None:
            return self.weighing(self._earlier.count)
        step = self._of_length(max(self._counts.affordable(_FIRST_SECONDS, 0) // _CHAINS, _FEWEST))
        if best is None:
            if not step.cost.memory.fits(self.task.limit):
                raise MemoryError(
                    f"sampling=True needs {step.cost.memory}, as the atom has subspaces of up to "
                    f"{self._counts.largest} states. Raise max_memory, or leave sampling out."
                )
            return step
        can_win = _NOISE < best.relative_error * np.sqrt(self._counts.affordable(budget, 0))
        return step if can_win and self.task.affords(step.cost, budget) and self.task.fits(step.cost.memory) else None

    def next_step(self, budget: float) -> SampledStep | None:
        """One that doubles the sample at least."""
        length = self._length + self._counts.affordable(budget, _CHAINS * self._length) // _CHAINS
        while length >= 2 * self._last and not self.task.fits(self._of_length(length).cost.memory):
            length //= 2
        return self._of_length(length) if length >= 2 * self._last else None

    def solve(self, step: SampledStep, scheduler: Scheduler) -> Solved:
        scheduler, earlier = self.task.scheduler(step.cost, scheduler), self._earlier
        if not step.length:
            assert earlier is not None
            self._last = _with_warm_up(earlier.count // _CHAINS)
            if (weigher := Weigher(self.model, earlier.frame)).suits:
                found = Averages.of(weigher.prepared(), earlier.chains, step.cost.seconds, scheduler)
                if found.share >= _OUTDATED * earlier.share:
                    return replace(self._solved(step, earlier, found), is_final=True)
            scheduler.log("too little of the earlier diagrams counts, so they are drawn anew")
            step = self._of_length(self._last)
        return self._solved(step, *self._drawn(step.length, scheduler))

    def weighing(self, count: int) -> SampledStep:
        return self._step(0, self._counts.cost(0, count))

    def drawn_again(self, count: int, scheduler: Scheduler) -> Diagrams:
        """About that many new diagrams."""
        return self._drawn(_with_warm_up(count // _CHAINS), scheduler)[0]

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.model, self._of_green[1])

    @cached_property
    def _counts(self) -> Counts:
        return Counts.guessed(self.guide, self._of_green[0], self._of_green[2])

    @cached_property
    def _weigher(self) -> Weigher:
        return Weigher(self.model, self.guide.frame).prepared()

    @cached_property
    def _of_green(self) -> tuple[float, float, Array]:
        """The lines of a diagram, Σ_n tr Δ G; about ∫ |tr G(τ)| dτ; and the occupation of each adapted orbital."""
        model, symmetry, known = self.model, self.model.symmetry, self._known
        omega, counts = log_frequencies(model.baths, model.beta, model.scale)
        z, weights = 1j * omega, 2 / model.beta * counts
        if isinstance(known, Record):
            sigmas = earlier_self_energy(model, known)
        else:
            sigmas = [own(z) for own in guessed_self_energies(model)] if known is None else known.sigma(z)
        green = symmetry.join([dyson(z, bath(z), own) for bath, own in zip(model.baths, sigmas, strict=True)])
        delta, diagonal = symmetry.join([bath(z) - bath.constant for bath in model.baths]), np.einsum("wii->wi", green)
        lines = -model.beta * np.einsum("w,wij,wji->", weights, delta, green).real
        integral = -2 * (weights / omega) @ diagonal.imag.sum(axis=1)
        return float(lines), float(integral), (0.5 + weights @ diagonal.real).clip(0, 1)

    def _drawn(self, length: int, scheduler: Scheduler) -> tuple[Diagrams, Averages]:
        """The first diagrams set the pace of all others."""
        guide = self.guide.prepared()
        if not self._chains:
            self._extend(_starts(guide, self._of_green[2].sum()), _WARM_UP, scheduler)
        self._extend(self._chains, length - self._length, scheduler)
        self._last, kept = length, length - max(_WARM_UP, int(_OF_ALL * length))
        self._chains = [chain.last(kept) for chain in self._chains]
        diagrams = Diagrams(guide.frame, tuple(chain.sample for chain in self._chains))
        seconds = self._counts.cost(0, diagrams.count).seconds
        found = Averages.of(self._weigher, diagrams.chains, seconds, scheduler.with_grace())
        return replace(diagrams, share=found.share), found

    def _extend(self, chains: list[Chain], count: int, scheduler: Scheduler) -> None:
        guide, pace, seconds = self.guide, self._counts.pace, self._counts.cost(_CHAINS * count, 0).seconds / _CHAINS
        self._chains = scheduler.map(
            lambda chain: chain.extended(guide, pace, count, scheduler), chains, [seconds] * _CHAINS, "sampling"
        )
        self._length, self._counts = self._length + count, self._counts.measured(self._chains, count)

    def _solved(self, step: SampledStep, diagrams: Diagrams, found: Averages) -> Solved:
        solution, sigma, diagrams = sampled_solution(self.task, diagrams, found)
        fields = probes_of(self.model, sigma, solution.uncertainty)
        return Solved(step=step, solution=solution, sigma=sigma, diagrams=diagrams, is_statistical=True, **fields)

    def _of_length(self, length: int) -> SampledStep:
        return self._step(length, self._counts.cost(_CHAINS * (length - self._length), _CHAINS * length))

    def _step(self, length: int, cost: Cost) -> SampledStep:
        return SampledStep(length, cost, max(self.model.n_bath([bath.n_levels for bath in self.model.baths]), 1))


def _with_warm_up(kept: int) -> int:
    return max(kept + _WARM_UP, round(kept / (1 - _OF_ALL)), _FEWEST)


def _starts(guide: Guide, electrons: float) -> list[Chain]:
    """In different subspaces with the two nearest charges, so that chains that stick do so in different states."""
    charges = np.array([int(own[0]).bit_count() for own in guide.subspaces.members])
    near, generator = np.flatnonzero(np.abs(charges - electrons) <= 1), np.random.default_rng(0)
    seeds = generator.integers(np.iinfo(np.int64).max, size=_CHAINS).tolist()
    return list(map(Chain.starting_in, np.resize(generator.permutation(near), _CHAINS).tolist(), seeds))
