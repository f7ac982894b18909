"""A short search for the best cluster, for a state that is read beside a Σ and should take no longer than that did."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...manybody.product.functional import Functional
from ...model.arrays import Array
from ...model.model import Sites
from . import starts
from .descent import Descent
from .general import follow
from .search import MAX_STEPS, NEW_SECTORS, SECONDS_PER_STATE, TOLERANCE_PER_WEIGHT, Entry, Search

_SHARE_OF_GAIN = 0.01
"""A descent ends at steps below this share of what its new sites have gained: the next sites would gain far more."""
_STEPS_ON_THE_WAY = 15
"""A cluster that only leads to the next gets no more steps."""
_SMALL_DIMENSION = 110
"""Up to this largest sector a solution costs next to nothing."""
_TRIAL_STEPS = 3
"""Steps after which the best of several starts is chosen. In a larger cluster the grown starts get one, or none
once the orbitals have several sites, as a further one changes little."""
_FITTED_SITES = 2
"""Up to this many sites for each orbital, a cluster also starts from a fit of the bath.

That finds the singlet of a local moment, which sites added one by one to a polarized mean field can miss.
"""


class ShortSearch(Search):
    """Grows one cluster site by site, from few starts, and with coarse thermal states until the last evaluation."""

    def descend(self, sites: Sites, mixing: str, warm: list[Array] | None) -> Descent:
        frozen = mixing == "bath"
        if warm is not None or self.model.holds_whole_bath(sites):
            return super().descend(sites, mixing, warm)
        smaller: Functional | None = None
        for size in (self.model.capped(sites, n) for n in range(self.model.n_bath(sites) + 1)):
            steps = MAX_STEPS if size == sites else _STEPS_ON_THE_WAY
            above = (smaller or self.reference).value
            field = [self._follow(descent, above, steps) for descent in self._contenders(smaller, size, frozen)]
            winner = min(field, key=lambda descent: descent.point.value)
            smaller = winner.point.functional
        while True:
            # The steps looked only at the sectors that mattered at the start.
            check = follow(self.solver, winner.point.orbitals, replace(winner.point, carry=None))
            self.solutions += 1
            if check.value > winner.point.value - NEW_SECTORS * winner.tolerance:
                return replace(winner, point=check)
            winner = self._follow(Descent(check, frozen, winner.tolerance), above, MAX_STEPS)

    def _contenders(self, smaller: Functional | None, size: Sites, frozen: bool) -> list[Descent]:
        n_bath, is_small = self.model.n_bath(size), self.dimension(size) <= _SMALL_DIMENSION
        # A single site at the Fermi level would give a large cluster very many thermal states.
        fitted: Entry = starts.from_fits(self.model, size)[-1 if is_small or n_bath > 1 else 0], None
        if smaller is None:  # the bare impurity, which is a local moment, and the mean field
            others: list[Entry] = [] if frozen else [(starts.from_hartree_fock(self.reference), None)]
            return self._tried([fitted, *others], size, frozen, 0)
        entries: list[Entry] = [(q, smaller) for q in starts.grown(smaller, size)[1:]]
        field = self._tried(entries, size, frozen, _TRIAL_STEPS if is_small else int(n_bath <= _FITTED_SITES))
        grown = min(field, key=lambda descent: descent.point.value)
        if n_bath > _FITTED_SITES:
            return [grown]
        field = [grown, *self._tried([fitted], size, frozen, 0)]
        if is_small:
            return field
        field = [self._follow(descent, smaller.value, _TRIAL_STEPS) for descent in field]
        return [min(field, key=lambda descent: descent.point.value)]

    def _tried(self, entries: list[Entry], size: Sites, frozen: bool, steps: int) -> list[Descent]:
        workers = self.solver.workers
        alone = self.solver.coarse().using(workers.alone())
        tolerance = self.model.scale * TOLERANCE_PER_WEIGHT * alone.precision(size).weight

        def begin(entry: Entry) -> Descent:
            return Descent(self.first(alone, *entry), frozen, tolerance).run(partial(follow, alone), steps)

        seconds = [(1 + steps) * SECONDS_PER_STATE * self.dimension(size)] * len(entries)
        field = workers.map(begin, entries, seconds, "starting points")
        self.note(field, sum(descent.evaluations for descent in field))
        return field

    def _follow(self, descent: Descent, above: float, steps: int) -> Descent:
        """``above`` is the free energy without the new sites."""
        least, evaluate = descent.tolerance, partial(follow, self.solver.coarse())
        for _ in range(steps):
            if descent.converged:
                break
            self.solver.workers.checkpoint_together()
            before, descent.tolerance = descent.evaluations, max(least, _SHARE_OF_GAIN * (above - descent.point.value))
            self.note([descent.run(evaluate, 1)], descent.evaluations - before)
        return descent
