"""What every method offers to the loop that refines a result, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from ..model.arrays import Array
from ..model.bases import Bases
from ..results.self_energy import SelfEnergy
from ..results.state import VariationalState
from ..runtime.parallel import Scheduler
from .cost import Cost


class Step(Protocol):
    """One size of a method. Its ``str`` is for the log."""

    @property
    def cost(self) -> Cost: ...

    @property
    def n_bath(self) -> int:
        """The most bath sites that an orbital has."""


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What a step gave, as far as the loop reads it. ``error`` is that of a function whose largest value is ``size``.

    A provisional answer only prepares the next step, which follows whatever the budget. One that ``is_cut_short`` lacks
    a part of its step, as time ran out. One that ``supersedes`` is better than its method's earlier ones, whatever
    their errors say. One that ``is_final`` repeats the last step of an earlier loop, on nearly the same problem.
    ``warnings`` are for the user, if this is the answer that is returned.
    """

    step: Step
    error: float
    size: float
    is_provisional: bool = False
    is_cut_short: bool = False
    supersedes: bool = True
    is_final: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def relative_error(self) -> float:
        return self.error / self.size


class Alternative(NamedTuple):
    """What Σ(z) of each channel would be but for one cause of its error, which has that ``share`` of it."""

    share: float
    sigma: Callable[[Array], list[Array]]


@dataclass(frozen=True, kw_only=True)
class Solution(Answer):
    """Σ, whichever method made it. ``error`` and ``size`` are those of G, and ``route`` is a label for people.

    ``sigma`` is the causal Σ(z) of each channel. ``self_energy`` has it on the problem's mesh, with the impurity's
    density matrices. ``state`` is the variational state, if Σ comes from one. ``bases`` are for the next solve.
    """

    route: str
    sigma: Callable[[Array], list[Array]]
    self_energy: SelfEnergy
    state: VariationalState | None = None
    alternatives: tuple[Alternative, ...] = ()
    bases: Bases | None = None

    def __str__(self) -> str:
        found = self.self_energy
        how = f"{'with' if found.corrected else 'without'} the correction"
        how = how if found.truncation is None else f"excitations = {found.truncation.excitations}"
        return f"n_bath = {self.step.n_bath}, {how}, and an estimated error of {self.error:.2g}"


A = TypeVar("A", bound=Answer)


class Method(Protocol[A]):
    """Steps of growing cost. A budget is in `Cost.charged` seconds."""

    @property
    def obstacle(self) -> str:
        """Why there is no further step, with the remedy."""

    def first_step(self, budget: float, best: A | None) -> Step | None:
        """``best`` is what other methods have reached. Without one there is a step, even if it exceeds the budget."""

    def next_step(self, budget: float) -> Step | None:
        """One that is clearly better than the last, and within the budget unless the last answer was provisional."""

    def solve(self, step: Any, scheduler: Scheduler) -> A:
        """Take a step that this method has offered. Raises `Stopped` if time runs out before there is an answer."""
