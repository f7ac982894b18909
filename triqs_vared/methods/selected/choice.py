"""The size of the next basis: the one with the largest Δ ln(error) / Δ ln(time).

The laws by which the errors fall are heuristics. They choose the size, and the error is measured afterwards.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import TINY
from ..task import Task
from .error import Causes
from .step import BasisCounts, SelectedStep, Setting, Size, counted_step

_BASIS_POWER, _NOISE_POWER = 0.4, 0.7
"""The errors fall with about these powers of the determinants and of the sampled states."""
_LEFT_PER_LEVEL = 0.55
"""The share of the lost weight that one more thermal level leaves."""
_BASIS_PER_LEVEL = 0.8
"""The same for the error of the basis, while much weight is lost. The errors of many sectors' weights average out."""
_LEAST_GAIN, _LAST_GAIN = 0.7, 0.8
"""A step must promise to leave no more than the first share of the error, or the second if no larger budget follows."""
_NEGLIGIBLE = 0.15
"""A cause with this share of the error is not worth any time."""
_MOST_GROWTH, _MOST_LEVELS = 16, 4
"""Of the determinants and of the thermal level in one step, as the cost is foretold from the last."""
_SAMPLED_PER_LEVEL = 1.5
"""The sample grows by this factor with each thermal level, whose new states bring noise that is not yet measured."""


@dataclass(frozen=True)
class Chooser:
    """Extrapolates the cost from the ``counts`` of the last solve, and the error from its ``causes``."""

    task: Task
    setting: Setting
    counts: BasisCounts
    causes: Causes
    has_stalled: bool = False

    def step(self, size: Size) -> SelectedStep:
        return counted_step(self.task.model, self.setting, self.counts.at(size, len(self.task.model.baths)))

    def fits(self, size: Size) -> bool:
        return self.task.fits(self.step(size).cost.memory)

    def best(self, budget: float) -> Size:
        """Within the budget. It is the last size if no other is."""
        size = self.counts.size
        while True:
            error, cost = self.expected(size), self.step(size).cost.charged
            gains = {
                larger: np.log(error / self.expected(larger)) / (np.log(own / cost) + _NEGLIGIBLE**2)
                for larger in self._larger(size)
                if (own := max(self.step(larger).cost.charged, cost)) <= budget and self.fits(larger)
            }
            if not gains:
                return size
            size = max(gains, key=gains.__getitem__)

    def next_step(self, budget: float) -> SelectedStep | None:
        """The best within the budget, if it is expected to gain enough."""
        size, is_last = self.best(budget), self.task.most_seconds / 2 < budget
        is_worth = self.expected(size) < (_LAST_GAIN if is_last else _LEAST_GAIN) * self.causes.total
        return self.step(size) if is_worth and not self.has_stalled else None

    def after(self, earlier: Chooser | None) -> Chooser:
        """It has stalled if the larger size has brought neither more work nor a gain, as the bases were complete."""
        if earlier is None or earlier.setting != self.setting or self.counts.is_truncated:
            return self
        now, before = (each.step(each.counts.size).cost.charged for each in (self, earlier))
        has_stalled = _LEAST_GAIN * now < before and self.causes.total > _LEAST_GAIN * earlier.causes.total
        return replace(self, has_stalled=has_stalled)

    @property
    def is_out_of_memory(self) -> bool:
        """Whether a larger basis would gain, and none fits."""
        larger = list(self._larger(self.counts.size))
        return bool(larger) and not any(map(self.fits, larger))

    def expected(self, size: Size) -> float:
        return self._expected_causes(size).total

    def _expected_causes(self, size: Size) -> Causes:
        last, causes = self.counts.size, self.causes
        averaged = 1 - (1 - _BASIS_PER_LEVEL) * min(2 * causes.thermal / (causes.total + TINY), 1)
        return causes._replace(
            basis=causes.basis
            * averaged ** (size.thermal - last.thermal)
            * (last.determinants / size.determinants) ** _BASIS_POWER,
            thermal=causes.thermal * _LEFT_PER_LEVEL ** (size.thermal - last.thermal),
            noise=causes.noise * (last.n_sampled / size.n_sampled) ** _NOISE_POWER,
        )

    def _larger(self, size: Size) -> Iterator[Size]:
        causes, last = self._expected_causes(size), self.counts.size
        least = _NEGLIGIBLE * causes.total
        if causes.basis > least and size.determinants < _MOST_GROWTH * last.determinants:
            yield replace(size, determinants=2 * size.determinants)
        if causes.thermal > least and size.thermal < last.thermal + _MOST_LEVELS:
            n_sampled = round(last.n_sampled * _SAMPLED_PER_LEVEL ** (size.thermal + 1 - last.thermal))
            yield replace(size, thermal=size.thermal + 1, n_sampled=max(n_sampled, size.n_sampled))
        if causes.noise > least and size.n_sampled < _MOST_GROWTH * last.n_sampled:
            yield replace(size, n_sampled=2 * size.n_sampled)
