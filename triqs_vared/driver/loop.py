"""The one loop that takes steps until an answer is good enough. It knows no method by name."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Generic

import numpy as np

from ..methods.cost import MOMENT, MOST_SECONDS, QUICK
from ..methods.method import A, Method, Step
from ..model.workers import Stopped
from ..runtime.parallel import Scheduler

_GROWTH = 5
"""Each budget is this many times the last, so that all steps before the last add a quarter to its time."""
_LEAST_GROWTH = 1.5
"""A budget that is not this many times the cost of a method's last step would only buy the same again."""
_WORTH_POWER = 1.3
"""A smaller error is worth less time by this power."""
_BEST_POWER = 0.5
"""Errors usually fall with this power of the time."""
_CLEAR_WIN = 0.5
"""A method that lags must hope for this share of the best error. Estimates cannot tell a smaller gain."""
_DOUBTED = 1.5
"""A method whose disagreement raises the best error by this factor is refined, as it may be the one that is wrong."""
_NO_ANSWER = 0.3
"""A first step with a smaller relative error is followed by another of its method, which may be all that is needed."""
_IN_ALL = 1.2
"""All steps of all methods take no more than this many times the longest step that a goal allows."""
_MONTH = 3e6
"""The last budget of a tolerance, in seconds."""


@dataclass(frozen=True)
class Goal:
    """The loop ends at the absolute ``tolerance``, if there is one, or at the relative error ``enough``.

    Without a tolerance, the relative error ``worth_most`` is worth a step of ``most_seconds``, and so is any that is
    ``too_large``. Any error is worth ``least_seconds``, and no step takes more than ``cap``. The first method ranks as
    if its error were ``lead`` times less.
    """

    tolerance: float | None = None
    most_seconds: float = MOST_SECONDS
    least_seconds: float = MOMENT
    worth_most: float = 0.065
    too_large: float = np.inf
    enough: float = 0.0
    cap: float = np.inf
    lead: float = 1.0

    def worth(self, relative_error: float) -> float:
        """The seconds that a step may take to lower this error."""
        share = min(relative_error / self.worth_most, 1) ** _WORTH_POWER if relative_error < self.too_large else 1.0
        return min(max(self.most_seconds * share, self.least_seconds), self.cap)

    def budgets(self) -> Iterator[float]:
        steps = np.log((_MONTH if self.tolerance else self.most_seconds) / MOMENT) / np.log(_GROWTH)
        return (MOMENT * float(_GROWTH) ** power for power in range(1, int(np.ceil(steps)) + 1))


class Refinement(Generic[A]):
    """At each budget, the step that promises most for its time goes first. It may make the others needless.

    ``answers`` has those of each, in the order they came.

    ``combine`` makes one answer of the `latest`.
    """

    def __init__(
        self,
        methods: Sequence[Method[A]],
        goal: Goal,
        scheduler: Scheduler,
        combine: Callable[[Sequence[A]], A] = itemgetter(0),
    ) -> None:
        self.methods, self.goal, self.scheduler, self._combine = methods, goal, scheduler, combine
        self.answers: list[list[A]] = [[] for _ in methods]
        self.out_of_time = False

    @property
    def best(self) -> A:
        return self._combine(self.latest)

    @property
    def latest(self) -> list[A]:
        """The answer that each method stands by, the best first."""
        return [self._standing(k) for k in self._ranking() if self.answers[k]]

    @property
    def earlier(self) -> list[A]:
        """The last answer before the best one of the same method, and those that the other methods stand by."""
        best, *others = self.latest
        own = self.answers[self._ranking()[0]]
        return own[: next(k for k, answer in enumerate(own) if answer is best)][-1:] + others

    @property
    def obstacle(self) -> str:
        """Why the best answer is no better, with the remedy."""
        return "time ran out (raise max_time)" if self.out_of_time else self.methods[self._ranking()[0]].obstacle

    def run(self) -> Refinement[A]:
        try:
            if not any(self.answers):
                self._begin()
            for turn, budget in enumerate(self.goal.budgets()):
                for k in range(len(self.methods)):  # before the others spend much, as a first step tells most
                    if not (self.answers[k] or self._is_met()) and (turn or self.best.relative_error > _NO_ANSWER):
                        self._take(k, self._offer(k, budget if turn else _GROWTH * budget))
                while not self._is_met() and self._take_best(budget):
                    pass
        except Stopped:
            self.out_of_time = True
        return self

    def pursue(self, goal: Goal) -> Refinement[A]:
        """Go on from the answers so far, towards another goal."""
        self.goal = goal
        return self.run()

    def _begin(self) -> None:
        """No time limit leaves the user without an answer."""
        method = self.methods[0]
        try:
            self._take(0, method.first_step(np.inf, None))
        except Stopped:
            if not self.answers[0]:
                self._solve(0, _sure(method.first_step(QUICK, None)), self.scheduler.patient())
            raise

    def _take_best(self, budget: float) -> bool:
        """Steps come in lumps, so a method that has none within the budget may compete with one of the next.

        A far cheaper step goes first whatever it promises, as what it tells may change the choice.
        """
        offers = {k: step for k in self._ranking() if (step := self._offer(k, budget)) is not None}
        for k in set(self._ranking()) - set(offers) if offers else ():
            if self.answers[k] and (step := self._offer(k, _GROWTH * budget)) is not None:
                offers[k] = step

        def error_for_its_time(k: int) -> float:
            cost, error = offers[k].cost, self._standing(k).error if self.answers[k] else 0.0
            return error * cost.leaves * cost.charged**_BEST_POWER

        least = min((step.cost.charged for step in offers.values()), default=0)
        k = min((k for k in offers if offers[k].cost.charged <= _GROWTH * least), key=error_for_its_time, default=0)
        return self._take(k, offers.get(k))

    def _offer(self, k: int, budget: float) -> Step | None:
        """The step of method k, if it has one that is worth its cost. One that lags climbs step by step."""
        method, most = self.methods[k], self._most_seconds(_GROWTH * budget)
        if not self.answers[k]:
            return method.first_step(min(budget, most), self.best)
        cost, leader = self._standing(k).step.cost.charged, self.latest[0]
        if k != self._ranking()[0]:
            is_needed = self.best.error > _DOUBTED * leader.error or self._may_win(k, most)
            # Otherwise it may yet converge faster, and this much is hardly felt.
            most = min(most, _GROWTH * max(cost, QUICK) if is_needed else leader.step.cost.charged / _GROWTH**2)
        return method.next_step(min(budget, most)) if min(budget, most) > _LEAST_GROWTH * cost else None

    def _most_seconds(self, for_tolerance: float) -> float:
        """What a step may take at the present error."""
        if self.goal.tolerance:
            return for_tolerance
        spent = sum(answer.step.cost.charged for own in self.answers for answer in own)
        return min(self.goal.worth(self.best.relative_error), max(_IN_ALL * self.goal.most_seconds - spent, 0))

    def _may_win(self, k: int, seconds: float) -> bool:
        """By the usual gain for that time or, if that is not far off, by what the method itself promises."""
        own, wanted = self._standing(k), _CLEAR_WIN * self.best.error / (self.goal.lead if k else 1.0)
        hoped = own.error * min(max(own.step.cost.charged, MOMENT) / seconds, 1) ** _BEST_POWER if seconds else np.inf
        if wanted <= hoped < _GROWTH * wanted and (step := self.methods[k].next_step(seconds)) is not None:
            hoped = own.error * step.cost.leaves
        return hoped < wanted

    def _take(self, k: int, step: Step | None) -> bool:
        """That step, if any, and those that it prepares. No time limit stops a quick one, or leaves a bare atom."""
        if step is None:
            return False
        while True:
            is_bare = bool(self.answers[k]) and not any(answer.step.n_bath for answer in self.latest)
            is_assured = step.cost.seconds <= QUICK or is_bare
            answer = self._solve(k, step, self.scheduler.patient() if is_assured else self.scheduler)
            if answer.is_cut_short:
                raise Stopped
            if not answer.is_provisional:
                return True
            step = _sure(self.methods[k].next_step(self.goal.worth(self.best.relative_error)))

    def _solve(self, k: int, step: Step, scheduler: Scheduler) -> A:
        scheduler = scheduler.for_step(step, step.cost.seconds, step.cost.memory.peak(scheduler.threads))
        answer = self.methods[k].solve(step, scheduler)
        scheduler.log("reached %s", answer)
        self.answers[k].append(answer)
        return answer

    def _standing(self, k: int) -> A:
        """The best since the last that superseded all before it. A provisional one counts only if there is no other."""
        own = [answer for answer in self.answers[k] if not answer.is_provisional] or self.answers[k]
        since = max((at for at, answer in enumerate(own) if answer.supersedes and not answer.is_cut_short), default=0)
        # A bare atom cannot tell how wrong it is.
        return min(own[since:], key=lambda answer: (not answer.step.n_bath, answer.error))

    def _ranking(self) -> list[int]:
        """The methods by their standing answers, and then those that have none."""
        standing = {k: self._standing(k) for k, answers in enumerate(self.answers) if answers}
        ranked = sorted(
            standing, key=lambda k: (standing[k].is_provisional, standing[k].error / (1.0 if k else self.goal.lead))
        )
        return ranked + [k for k in range(len(self.methods)) if k not in standing]

    def _is_met(self) -> bool:
        best = self.best
        if best.is_final and not self.goal.tolerance:
            return True
        return best.error <= (self.goal.tolerance or 0) or best.relative_error <= self.goal.enough


def _sure(step: Step | None) -> Step:
    assert step is not None
    return step
