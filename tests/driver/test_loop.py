"""The loop, with methods whose errors and costs are made up."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from triqs_vared.driver.loop import Goal, Refinement
from triqs_vared.methods.cost import Cost, MemoryNeed
from triqs_vared.methods.method import Answer
from triqs_vared.runtime.parallel import Scheduler


@dataclass(frozen=True)
class Size:
    seconds: float
    n_bath: int = 1
    leaves: float = 1.0

    @property
    def cost(self):
        return Cost(self.seconds, self.seconds, MemoryNeed(), self.leaves)


@dataclass
class PowerLaw:
    """Spends every budget. A step of t seconds leaves the error ``factor`` / t ** ``power``."""

    factor: float
    power: float
    provisional: int = 0
    taken: list = field(default_factory=list)
    obstacle = "the end"

    def first_step(self, budget, best):
        return Size(min(budget, 0.1))

    def next_step(self, budget):
        return Size(budget)

    def solve(self, step, scheduler):
        scheduler.checkpoint()
        self.taken.append(step.seconds)
        error = self.factor / step.seconds**self.power
        return Answer(step=step, error=error, size=1.0, is_provisional=len(self.taken) <= self.provisional)


def refined(*methods, deadline=np.inf, **goal):
    return Refinement(methods, Goal(**goal), Scheduler(deadline=deadline)).run()


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 0.1, 10])
def test_time_goes_with_the_error_and_stays_within_four_minutes_of_one_core(factor):
    method = PowerLaw(factor, 0.5)
    best = refined(method).best
    assert sum(method.taken) <= 240 and (sum(method.taken) < 3 or best.error > 1e-3)
    assert best.error < 0.065 or method.taken[-1] >= 150


def test_tolerance_ends_at_the_first_step_that_meets_it():
    (answers,) = refined(PowerLaw(1.0, 1.0), tolerance=1e-4).answers
    assert answers[-1].error <= 1e-4 < answers[-2].error


@pytest.mark.parametrize("order", [1, -1])
def test_better_method_wins_and_the_other_takes_little_time(order):
    slow, fast = PowerLaw(0.3, 0.1), PowerLaw(0.3, 0.4)
    loop = refined(*(slow, fast)[::order], tolerance=0.01)
    assert loop.best.step.seconds == fast.taken[-1] and sum(slow.taken) < sum(fast.taken) / 10


def test_step_that_promises_more_goes_first_and_makes_the_other_needless():
    class Sudden(PowerLaw):
        def next_step(self, budget):
            return Size(1.0, leaves=1e-4) if budget >= 1 and len(self.taken) < 2 else None

    leader, sudden = PowerLaw(0.1, 0.5), Sudden(3.3e-5, 4.0)
    refined(leader, sudden, least_seconds=1.0, enough=1e-4)
    assert sudden.taken == [0.1, 1.0] and sum(leader.taken) < 3


def test_two_methods_together_stay_within_five_minutes():
    methods = PowerLaw(1.0, 0.3), PowerLaw(1.05, 0.3)
    refined(*methods)
    assert 180 < sum(sum(method.taken) for method in methods) <= 300


@pytest.mark.parametrize(("lead", "winner"), [(1.0, 1), (2.5, 0)])
def test_method_with_a_lead_stays_unless_the_other_is_clearly_better(lead, winner):
    loop = refined(PowerLaw(0.02, 0.0), PowerLaw(0.015, 0.0), lead=lead)
    assert loop.best in loop.answers[winner]


def test_provisional_answer_is_followed_up_even_if_it_meets_the_goal():
    method = PowerLaw(1e-9, 0.0, provisional=2)
    assert not refined(method, tolerance=1.0).best.is_provisional and len(method.taken) == 3


def test_quick_steps_outlast_the_time_limit():
    loop = refined(PowerLaw(1.0, 0.1), deadline=-np.inf)
    assert loop.out_of_time and 1 < loop.best.step.seconds <= 3 and "max_time" in loop.obstacle
