"""The chains of one model: what a length of them costs, and their diagrams."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...bath.reduce import log_frequencies
from ...model.arrays import Array
from ...model.diagrams import Diagrams
from ...model.functions.dyson import dyson
from ...model.model import Model
from ...runtime.parallel import Scheduler
from ..cost import Cost, Work, seconds_of
from ..method import Answer
from ..task import Task
from .chain import Chain
from .guide import Guide
from .work import Counts

_CHAINS = 16
"""Their scatter tells the noise within a fifth of itself. No number of threads or ranks changes them."""
_WARM_UP, _OF_ALL = 32, 1 / 16
"""A chain's first diagrams remember its start. So many are left out, and at least this share."""
_FEWEST = 2 * _WARM_UP
_SWEEPS, _SWEEPS_IN_LOOP = 2, 5
"""From one diagram to the next. A loop keeps the noise of its last sample, and pays for weighing it each time."""
_FIRST_SECONDS = 1.5
"""A first sample is no larger than it takes to measure the sign, the noise and the work."""
_LEAST_SECONDS = 5.0
"""An error that is not worth this time is left to diagonalization."""
_NOISE = 0.5
"""The relative noise of a single diagram is hardly ever less."""


@dataclass(frozen=True)
class SampledStep:
    """Each chain gets that ``length``. With 0, earlier diagrams are weighed anew."""

    length: int
    work: Work
    cost: Cost
    n_bath: int

    def __str__(self) -> str:
        return f"sampling {_CHAINS * self.length} diagrams" if self.length else "weighing the earlier diagrams anew"


class Sampler:
    """``sigmas`` are a guess of Σ on the model's `nodes`. Measuring takes as long as that many ``weighings``."""

    def __init__(self, task: Task, sigmas: Sequence[Array], weighings: float = 1.0, *, in_loop: bool = False) -> None:
        lines, integrals, occupations = _of_green(task.model, sigmas)
        self.guide, self._task, self._weighings = Guide(task.model, integrals), task, weighings
        self._counts = Counts.guessed(self.guide, _SWEEPS_IN_LOOP if in_loop else _SWEEPS, lines, occupations)
        self._electrons = occupations.sum()
        self._chains: list[Chain] = []
        self._length = 0

    def first_step(self, budget: float, best: Answer | None) -> SampledStep | None:
        """As `Method.first_step`. There is none if the noise would not fall below the ``best`` error."""
        if best is None:
            return self.smallest_step()
        step = self._first
        can_win = best.relative_error * np.sqrt(_CHAINS * self._affordable(budget)) > _NOISE
        return step if can_win and self._task.affords(step.cost, budget) and self._task.fits(step.cost.memory) else None

    def smallest_step(self) -> SampledStep:
        if not (step := self._first).cost.memory.fits(self._task.limit):
            raise ValueError(
                f"Sampling needs {step.cost.memory}, as the atom has subspaces of up to "
                f"{self.guide.subspaces.sizes.max()} states. Raise max_memory, or pass sampling=False."
            )
        return step

    def next_step(self, budget: float, least: int = 0, most: float = np.inf) -> SampledStep | None:
        """One that doubles the chains and the ``least`` length, and makes them no more than ``most`` times as long."""
        length = int(min(self._length + self._affordable(budget), max(most, 2) * (self._length or np.inf)))
        while length > _FEWEST and not self._task.fits(self._of_length(length).cost.memory):
            length //= 2
        return self._of_length(length) if length >= 2 * max(self._length, least) else None

    def step_like(self, count: int) -> SampledStep:
        """One that leaves about that many diagrams."""
        return self._of_length(max(count // _CHAINS + _WARM_UP, round(count / _CHAINS / (1 - _OF_ALL)), _FEWEST))

    def weighing(self, count: int) -> SampledStep:
        return self._step(0, 0, count)

    def drawn(self, step: SampledStep, scheduler: Scheduler) -> Diagrams:
        """The warm-up sets the pace of all that follows."""
        guide = self.guide.prepared()
        if not self._chains:
            self._extend(_starts(guide, self._electrons), _WARM_UP, scheduler)
        self._extend(self._chains, step.length - self._length, scheduler)
        self._chains = [own.last(step.length - max(_WARM_UP, int(_OF_ALL * step.length))) for own in self._chains]
        return Diagrams(guide.frame, tuple(chain.sample for chain in self._chains))

    @property
    def _first(self) -> SampledStep:
        return self._of_length(max(self._affordable(_FIRST_SECONDS), _FEWEST))

    def _extend(self, chains: list[Chain], count: int, scheduler: Scheduler) -> None:
        pace, seconds = self._counts.pace, seconds_of(self._counts.work(_CHAINS * count, 0)) / _CHAINS
        self._chains = scheduler.map(
            lambda chain: chain.extended(self.guide, pace, count, scheduler), chains, [seconds] * _CHAINS, "sampling"
        )
        self._length, self._counts = self._length + count, self._counts.measured(self._chains, count)

    def _affordable(self, seconds: float) -> int:
        """The diagrams that each chain can gain in that time."""
        least, one_more = (self._of_length(self._length + more).cost.seconds for more in (0, 1))
        return max(int((seconds - least) / (one_more - least)), 0)

    def _of_length(self, length: int) -> SampledStep:
        return self._step(length, _CHAINS * (length - self._length), _CHAINS * length)

    def _step(self, length: int, drawn: int, weighed: int) -> SampledStep:
        model, work = self._task.model, self._counts.work(drawn, self._weighings * weighed)
        cost = Cost(seconds_of(work), seconds_of(work), self._counts.memory(weighed))
        return SampledStep(length, work, cost, max(model.n_bath([bath.n_levels for bath in model.baths]), 1))


def is_worth_sampling(budget: float, best: Answer | None) -> bool:
    """It needs no look at the atom."""
    return best is None or budget >= _LEAST_SECONDS


def _of_green(model: Model, sigmas: Sequence[Array]) -> tuple[float, Array, Array]:
    """The lines of a diagram, Σ_n tr Δ G; and about ∫ |G(τ)| dτ and the occupation of each adapted orbital."""
    omega, counts = log_frequencies(model.baths, model.beta, model.scale)
    z, weights, symmetry = 1j * omega, 2 / model.beta * counts, model.symmetry
    green = symmetry.join([dyson(z, bath(z), own) for bath, own in zip(model.baths, sigmas, strict=True)])
    delta, diagonal = symmetry.join([bath(z) - bath.constant for bath in model.baths]), np.einsum("wii->wi", green)
    lines = -model.beta * np.einsum("w,wij,wji->", weights, delta, green).real
    integrals = np.maximum(-2 * (weights / omega) @ diagonal.imag, np.abs(diagonal[0]))
    return float(lines), integrals, (0.5 + weights @ diagonal.real).clip(0, 1)


def _starts(guide: Guide, electrons: float) -> list[Chain]:
    """In different subspaces with the two nearest charges, so that chains that stick do so in different states."""
    charges = np.array([int(own[0]).bit_count() for own in guide.subspaces.members])
    near, generator = np.flatnonzero(np.abs(charges - electrons) <= 1), np.random.default_rng(0)
    seeds = generator.integers(np.iinfo(np.int64).max, size=_CHAINS).tolist()
    return list(map(Chain.starting_in, np.resize(generator.permutation(near), _CHAINS).tolist(), seeds))
