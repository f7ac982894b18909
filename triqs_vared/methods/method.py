"""What every method offers to the loop that refines a result, and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from ..model.arrays import TINY, Array, largest
from ..model.bases import Bases
from ..model.diagrams import Diagrams
from ..model.functions.dyson import dyson
from ..model.model import Channels, Model
from ..results.solution import Solution
from ..results.state import VariationalState
from ..results.uncertainty import Uncertainty
from ..runtime.parallel import Scheduler
from .cost import Cost
from .guess import nodes


class Step(Protocol):
    """One size of a method. Its ``str`` is for the log."""

    @property
    def cost(self) -> Cost: ...

    @property
    def n_bath(self) -> int:
        """The most bath sites that an orbital has."""


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What a step gave, as far as the loop reads it: some ``probes``, the largest error of each, and their ``sizes``.

    A provisional answer only prepares the next step, which follows whatever the budget. So does the next step of one
    that ``is_unconfirmed``, if that is the best. One that ``is_cut_short`` lacks a part of its step, as time ran out.
    One that ``supersedes`` is better than its method's earlier ones, whatever their errors say. One that ``is_final``
    needs no further step: it repeats the last of an earlier loop on nearly the same problem, or has met its own goal.
    The errors of one that ``is_statistical`` are the scatter of independent samples. ``warnings`` are for the user, if
    this is the answer that is returned.
    """

    step: Step
    probes: Sequence[Array]
    errors: Array
    sizes: Array
    is_provisional: bool = False
    is_unconfirmed: bool = False
    is_cut_short: bool = False
    supersedes: bool = True
    is_final: bool = False
    is_statistical: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        """That of the probe with the largest relative error."""
        return float(self.errors[np.argmax(self.errors / (self.sizes + TINY))])

    @property
    def relative_error(self) -> float:
        return largest(self.errors / (self.sizes + TINY))

    def distances(self, other: Answer) -> Array:
        return np.array([distance(*pair) for pair in zip(self.probes, other.probes, strict=True)])


@dataclass(frozen=True, kw_only=True)
class Solved(Answer):
    """A ``solution``, whose probe is G. ``sigma`` is its causal Σ(z) of each channel.

    ``state`` is the variational state, if Σ comes from one. ``bases`` and ``diagrams`` are for the next solve.
    """

    solution: Solution
    sigma: Channels
    state: VariationalState | None = None
    bases: Bases | None = None
    diagrams: Diagrams | None = None

    def __str__(self) -> str:
        if (sampled := self.solution.sampled) is not None:
            return f"{sampled}, and an estimated error of {self.error:.2g}"
        selected, corrected = self.solution.selected, "with" if self.solution.is_corrected else "without"
        how = f"{corrected} the correction" if selected is None else f"excitations = {selected.excitations}"
        return f"n_bath = {self.step.n_bath}, {how}, and an estimated error of {self.error:.2g}"


def probes_of(model: Model, sigma: Channels, uncertainty: Uncertainty) -> dict[str, Any]:
    """The fields of an `Answer` for this Σ."""
    z = 1j * nodes(model)
    green = model.symmetry.join([dyson(z, bath(z), own) for bath, own in zip(model.baths, sigma(z), strict=True)])
    return {"probes": [green], "errors": np.array([uncertainty.estimate]), "sizes": np.array([uncertainty.size])}


def distance(first: Array, second: Array) -> float:
    """Equal infinities have none."""
    return largest(first[first != second] - second[first != second])


A = TypeVar("A", bound=Answer)


class Method(Protocol[A]):
    """Steps of growing cost. A budget is in `Cost.charged` seconds."""

    @property
    def obstacle(self) -> str:
        """Why there is no further step, with the remedy."""

    def first_step(self, budget: float, best: A | None) -> Step | None:
        """``best`` is what other methods have reached. Without one there is a step, even if it exceeds the budget."""

    def next_step(self, budget: float) -> Step | None:
        """One that is clearly better than the last, and within the budget unless the last answer calls for it."""

    def solve(self, step: Any, scheduler: Scheduler) -> A:
        """Take a step that this method has offered. Raises `Stopped` if time runs out before there is an answer."""
