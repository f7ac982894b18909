"""The sites, and the kind of correction, that leave the least error for a given amount of work."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..manybody.sectors import MOST_MODES, Sectors, count_likely_strings
from ..methods.fitted.need import BathNeeds, Need, borrowed_need, corrected_need, total_need
from ..model.arrays import TINY, Array
from ..model.cluster import Cluster
from ..model.families import with_families_merged
from ..model.model import Sites
from ..runtime.machine import MemoryLimit
from .memory import MemoryNeed
from .plan import Plan, plan_for
from .task import Task
from .work import Work, count_work

_ACTIVE, _SITES_TO_LEND = 0.5, 2
"""A vertex is right at low frequencies only if each orbital with more than this 4n(1 − n) has this many sites."""
_LENDER_SHARE = 1 / 3
"""The share of a budget that the vertex may take. The rest goes to the cluster that borrows it."""
_MOST_BYTES = 6e9
"""The memory that a cluster may be expected to need, unless a tolerance asks for more. A laptop has that much."""
_LONGEST_STEP = 2
"""Sites per orbital that are tried at once. One alone may gain nothing, as for a symmetric bath with a gap."""
_LEAST_GAIN = 0.03
"""Sites that remove a smaller share of the need are not added, even if the budget has room for them."""
_DEPTH, _COLD = 9.0, 50
"""Bath states are kept down to exp(−depth) times the expected error, and deeper where β·scale exceeds the second."""
_WORTH_SELECTING = 0.5
"""States of the bath are left out only if no more than this share remains."""
_MOST_STRINGS = 2**20
"""A bath with more states is beyond any budget, and slow even to count."""
_MOST_FILLINGS = 3e6
"""Counting the sectors of a complete basis lists this many fillings in a second."""


@dataclass(frozen=True)
class Candidate:
    """``need`` is the relative error expected without the correction, and ``error`` that of the plan as it is."""

    plan: Plan
    work: float
    need: float
    error: float


class Allocator:
    """Chooses plans in the light of one pilot.

    ``charges`` is the range that clusters keep. One that has the sites of ``earlier`` keeps at least its states.
    """

    def __init__(
        self,
        task: Task,
        pilot: BathNeeds,
        limit: MemoryLimit,
        charges: tuple[int, int] | None,
        earlier: Cluster | None = None,
    ) -> None:
        self.task, self.pilot, self.limit, self.charges, self.earlier = task, pilot, limit, charges, earlier
        self.model, self.groups = task.model, pilot.groups()
        self._exchanges = with_families_merged(task.model, pilot.families).permutations
        self._sized: dict[Sites, tuple[Cluster, Sectors, Work] | None] = {}
        self.beyond_memory: Plan | None = None
        """A plan that was within its budget of work, but not of memory."""

    def need(self, cluster: Cluster) -> float:
        return total_need(self.pilot.needs(cluster))

    def predicted(self, plan: Plan) -> float:
        """The relative error of G that a plan is expected to leave."""
        assert plan.cluster is not None
        return self._left(self.pilot.needs(plan.cluster), plan.correct, plan.vertex)

    def _left(self, needs: list[Need], correct: bool, lender: Cluster | None) -> float:
        if lender is None:
            return corrected_need(needs) if correct else total_need(needs)
        return borrowed_need(needs, self.pilot.needs(lender))

    def best(
        self, budget: float, floor: Sites, lender: Cluster | None = None, *, plain: bool = False
    ) -> Candidate | None:
        """With no fewer sites than ``floor``. The correction may borrow from ``lender``, or from a new cluster."""
        wish = False if plain or not self.task.can_correct else self.task.options.correction
        kinds: list[tuple[bool, Cluster | None]] = [] if wish else [(False, None)]
        if wish is not False:
            kinds += [(True, None)] + [(True, cluster) for cluster in self._lenders(budget, lender)]
        found = [candidate for kind in kinds if (candidate := self._climb(budget, floor, *kind))]
        return min(found, key=lambda candidate: (candidate.error, candidate.work), default=None)

    def candidate(self, sites: Sites, correct: bool, lender: Cluster | None = None) -> Candidate | None:
        """None if the cluster is too large to even count."""
        if (sized := self._size(sites)) is None:
            return None
        cluster, sectors, work = sized
        needs = self.pilot.fitted_needs(sites)
        need = total_need(needs)
        if not correct or self.model.holds_whole_bath(sites):
            return Candidate(plan_for(self.task, cluster, sectors), work.plain, need, need)
        if lender is None:
            plan = plan_for(self.task, cluster, sectors, correct=True)
            return Candidate(plan, work.plain + work.correction, need, self._left(needs, True, None))
        own, lent = plan_for(self.task, cluster, sectors), plan_for(self.task, lender, correct=True)
        assert lent.sectors is not None
        memory = MemoryNeed(own.memory.shared + lent.memory.shared, max(own.memory.per_thread, lent.memory.per_thread))
        total = work.plain + self._work(lender, lent.sectors).correction
        error = self._left(needs, True, lender)
        return Candidate(replace(own, correct=True, vertex=lender, memory=memory), total, need, error)

    def _lenders(self, budget: float, known: Cluster | None) -> Iterator[Cluster]:
        """The ``known`` one, the smallest that will do, and the best that its share of the budget buys."""
        active = [np.count_nonzero(self.pilot.activities(c) > _ACTIVE) for c in range(len(self.model.baths))]
        least = np.minimum(_SITES_TO_LEND * np.array(active), [bath.n_levels for bath in self.model.baths])
        if known is not None and any(known.sites) and np.all(known.sites >= least):
            yield known
        floor, share = tuple(least.tolist()), budget * _LENDER_SHARE
        for new in (self._affordable(self.candidate(floor, True), share), self._climb(share, floor, True, None)):
            if new is not None and new.plan.cluster is not None and new.plan.correct and any(new.plan.sites):
                yield new.plan.cluster

    def _climb(self, budget: float, floor: Sites, correct: bool, lender: Cluster | None) -> Candidate | None:
        """Add the sites that gain most for their work, for as long as any can be afforded."""
        floor = floor if lender is None else tuple(map(max, floor, lender.sites))
        best = self._affordable(self.candidate(floor, correct, lender), budget)
        sites, closed = floor, set[tuple[int, int]]()
        judge = corrected_need if correct and not lender else total_need
        while best is not None and (steps := sorted(self._steps(sites, closed, judge), reverse=True)):
            _, group, count, larger = steps[0]
            found = self._affordable(self.candidate(larger, correct, lender), budget)
            if found is None:
                closed.add((group, count))
            else:
                sites, best = larger, found
        return best

    def _steps(
        self, sites: Sites, closed: set[tuple[int, int]], judge: Callable[[list[Need]], float]
    ) -> Iterator[tuple[float, int, int, Sites]]:
        """The gain per spin-orbital added, the group, its new number of sites, and the sites of all channels."""
        model, need = self.model, judge(self.pilot.fitted_needs(sites))
        for g, group in enumerate(self.groups):
            least, d = min(sites[c] for c in group), model.baths[group[0]].matrix_size
            for count in range(least + 1, least + max(_LONGEST_STEP, d) + 1):
                if any(other == g and top <= count for other, top in closed):
                    break
                larger = tuple(
                    max(own, min(count, model.baths[c].n_levels)) if c in group else own for c, own in enumerate(sites)
                )
                if larger != sites and (gain := need - judge(self.pilot.fitted_needs(larger))) > _LEAST_GAIN * need:
                    yield gain / (model.n_modes(larger) - model.n_modes(sites)), g, count, larger

    def _affordable(self, candidate: Candidate | None, budget: float) -> Candidate | None:
        if candidate is None or candidate.work > budget:
            return None
        if candidate.plan.memory.peak(1) > _MOST_BYTES and not self.task.options.tolerance:
            return None
        if not candidate.plan.fits(self.limit):
            self.beyond_memory = candidate.plan
            return None
        return candidate

    def _size(self, sites: Sites) -> tuple[Cluster, Sectors, Work] | None:
        if sites not in self._sized:
            self._sized[sites] = None
            if (cluster := self._cluster(sites)) is not None:
                sectors = Sectors(self.model, sites, cluster.rarity, cluster.charges)
                self._sized[sites] = cluster, sectors, self._work(cluster, sectors)
        return self._sized[sites]

    def _work(self, cluster: Cluster, sectors: Sectors) -> Work:
        """Channels that are alike count as symmetric, so that a tiny field does not change the choice."""
        model = replace(self.model, permutations=self._exchanges)
        impurity = np.dot(model.symmetry.copies, [np.trace(n).real for n in self.pilot.densities])
        columns = sum(model.baths[group[0]].matrix_size for group in self.groups)
        total = np.dot(model.symmetry.copies, [self.pilot.electrons(c, bath) for c, bath in enumerate(cluster.baths)])
        return count_work(model, cluster, sectors, (impurity, total - impurity), columns)

    def _cluster(self, sites: Sites) -> Cluster | None:
        model = self.model
        if model.n_modes(sites) > MOST_MODES:
            return None
        baths = tuple(self.pilot.fit(c, count)[0] for c, count in enumerate(sites))
        strings = 2.0 ** (model.n_modes(sites) - model.n_spin_orbitals)
        if not model.holds_whole_bath(sites) and (rarity := self._rarity(sites)) is not None:
            kept = count_likely_strings(
                np.concatenate([np.tile(r, n) for r, n in zip(rarity, model.symmetry.copies, strict=True)])
            )
            if kept <= min(_WORTH_SELECTING * strings, _MOST_STRINGS) or self._is_earlier(sites):
                return Cluster(baths, model.two_body, rarity, self.charges)
        sizes = np.repeat([bath.matrix_size + bath.n_levels + 1.0 for bath in baths], model.symmetry.copies)
        if strings > _MOST_STRINGS or (self.charges is None and sizes.prod() > _MOST_FILLINGS):
            return None
        charges = self.task.options.charges(model.n_spin_orbitals) if model.holds_whole_bath(sites) else self.charges
        return Cluster(baths, model.two_body, None, charges)

    def _is_earlier(self, sites: Sites) -> bool:
        return self.earlier is not None and self.earlier.sites == sites

    def _rarity(self, sites: Sites) -> tuple[Array, ...] | None:
        model = self.model
        depth = _DEPTH - np.log(np.clip(corrected_need(self.pilot.fitted_needs(sites)), TINY, 1))
        depth += np.log(max(model.mesh_beta * model.scale / _COLD, 1))
        rarity = [self.pilot.flip_costs(c, self.pilot.fit(c, count)[0]) / depth for c, count in enumerate(sites)]
        if self.earlier is None or not self._is_earlier(sites):
            return tuple(rarity)
        if self.earlier.rarity is None:
            return None
        pairs = zip(rarity, self.earlier.rarity, strict=True)
        return tuple(np.clip(new, np.minimum(old, 0), np.maximum(old, 0)) for new, old in pairs)
