"""The search for the best cluster, over starting points and cluster sizes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...manybody.product.functional import Functional
from ...manybody.product.hartree_fock import restricted
from ...manybody.solver import ClusterSolver
from ...model.arrays import Array, dagger
from ...model.model import Model, Sites
from ...model.workers import Stopped
from . import starts
from .descent import Descent, Point
from .general import follow, project

Entry = tuple[list[Array], Functional | None]
"""Orbitals to start from, and a state from which to guess their density."""

MAX_STEPS = 300
"""A limit of work for the winning start, beyond which it is reported as not converged."""
_CHEAP_DIMENSION = 40
"""Up to this largest sector a cluster is solved densely and at once, so the search can afford to be thorough."""
_COSTLY_DIMENSION = 2000
"""Beyond this largest sector a cluster solution takes so long that the search with a fixed impurity is skipped."""
_TOLERANCE_CHEAP, _TOLERANCE_ITERATIVE = 1e-12, 1e-10
"""The gain, over the model's scale, that ends a descent: a little above the noise of each kind of solution."""
TOLERANCE_PER_WEIGHT = 0.01
"""Leaving out thermal weight makes Φ̃ rough, so gains below this share of that weight are not sought."""
_TIE = 100
"""Starts within this many tolerances keep their order, so that rounding does not pick among equals."""
NEW_SECTORS = 10
"""A look at all sectors that gains this many tolerances has found states that the descent left out."""
_ROUNDS_CHEAP, _ROUNDS_ONE_SITE, _ROUNDS_COSTLY = ((None, 12), (3, 60)), ((None, 3), (2, 4)), ((2, 3),)
"""How many starts stay in each round of a race (None is all), and their steps: the dearer a step, the fewer."""
SECONDS_PER_STATE = 3e-5
"""A rough cost of one solution, by which tasks are dealt out. It changes no result."""


class Search:
    """Finds the optimum for each cluster size in turn, first with the impurity fixed and then with it mixed.

    Every such search starts, among others, from the optimum of each smaller set of states. So Φ̃ cannot rise with
    ``n_bath``, nor from mixing "bath" to "all". The second holds strictly only for clusters that are not costly: for
    the others, mixing "all" skips the search with a fixed impurity.

    ``best`` is the lowest state so far, should time run out. ``history`` has its value after each count of solutions.
    """

    def __init__(self, model: Model, solver: ClusterSolver) -> None:
        self.model, self.solver = model, solver
        self.reference = restricted(model)[0]
        self.best: Point | None = None
        self.converged, self.solutions = False, 0
        self.history: list[tuple[int, float]] = []
        self._direct: dict[tuple[Sites, bool], Functional] = {}

    def run(self, sites: Sites, mixing: str, warm: list[Array] | None) -> Point:
        try:
            winner = self.descend(sites, mixing, warm)
            self.best, self.converged = winner.point, bool(winner.converged)
        except Stopped:
            self.converged = False
            self.best = self._at_least(self.model.capped(sites, 1))
        return self.best

    def descend(self, sites: Sites, mixing: str, warm: list[Array] | None) -> Descent:
        if warm is not None:
            return self._race([(warm, None)], sites, frozen=mixing == "bath")
        if self.model.holds_whole_bath(sites):
            return self._race([(starts.from_fits(self.model, sites)[0], None)], sites, frozen=True)
        return self._climb(sites, mixing)

    def _at_least(self, sites: Sites) -> Point:
        """The best state so far if it has this many sites; else one that has, evaluated beyond the time limit."""
        best, patient = self.best, self.solver.using(self.solver.workers.patient())
        if best is not None:
            sizes = zip(best.orbitals, self.model.baths, sites, strict=True)
            if all(q.shape[1] >= bath.matrix_size + count for q, bath, count in sizes):
                return best
        self.solutions += 1
        if best is None:
            return self.first(patient, starts.from_fits(self.model, sites)[0])
        return self.first(patient, starts.grown(best.functional, sites)[0], best.functional)

    def _climb(self, sites: Sites, mixing: str) -> Descent:
        self._likeliest(sites, frozen=mixing == "bath")  # a good answer early
        fixed: Functional | None = None
        mixed: Functional | None = None
        for size in (self.model.capped(sites, n) for n in range(self.model.n_bath(sites) + 1)):
            entries: list[Entry] = []
            if mixing == "bath" or not (any(size) and self._is_costly(size)):
                others = starts.grown(fixed, size) + starts.from_fits(self.model, size)[1:] if fixed else []
                winner = self._race([*((q, None) for q in others), self._likeliest(size, True)], size, frozen=True)
                fixed = winner.point.functional
                entries.append((fixed.orbitals, fixed))
            if mixing == "all":
                others = starts.grown(mixed, size) if mixed else [starts.from_hartree_fock(self.reference)]
                entries += [(q, mixed) for q in others] + ([self._likeliest(size, False)] if mixed else [])
                winner = self._race(entries, size, frozen=False)
                mixed = winner.point.functional
        return winner

    def dimension(self, sites: Sites) -> int:
        return int(self.solver.space(sites).dimensions.max())

    def _is_costly(self, sites: Sites) -> bool:
        return self.dimension(sites) > _COSTLY_DIMENSION

    def _likeliest(self, sites: Sites, frozen: bool) -> Entry:
        """The start that mostly wins. With one bath site, or a costly cluster, it is followed to its end at once."""
        entry = (starts.from_fits(self.model, sites)[0], None)
        if not any(sites) or not (self.model.n_bath(sites) == 1 or self._is_costly(sites)):
            return entry
        if (sites, frozen) not in self._direct:
            self._direct[sites, frozen] = self._race([entry], sites, frozen=frozen).point.functional
        return self._direct[sites, frozen].orbitals, self._direct[sites, frozen]

    def first(self, solver: ClusterSolver, orbitals: list[Array], parent: Functional | None = None) -> Point:
        """Evaluate a start. The cluster's density is first guessed from a parent state, or from Hartree-Fock."""
        parent = parent or self.reference
        background = []
        for q, own, gamma, rest in zip(orbitals, parent.orbitals, parent.state.densities, parent.rests, strict=True):
            inside = q[: len(rest.potential)] @ dagger(q)
            a, b = inside @ own, inside @ rest.orbitals
            background.append(a @ gamma @ dagger(a) + (b * rest.filling) @ dagger(b))
        return project(self.model, solver, orbitals, background, parent.fields)

    def _race(self, entries: list[Entry], sites: Sites, *, frozen: bool) -> Descent:
        """Descend from every start, dropping the ones that trail where cluster solutions are costly."""
        workers = self.solver.workers
        dimension = self.dimension(sites)
        is_cheap = dimension <= _CHEAP_DIMENSION
        weight = self.solver.precision(sites).weight
        tolerance = self.model.scale * (
            _TOLERANCE_CHEAP if is_cheap else max(_TOLERANCE_ITERATIVE, TOLERANCE_PER_WEIGHT * weight)
        )
        alone, seconds = self.solver.using(workers.alone()), SECONDS_PER_STATE * dimension

        def begin(at: int) -> Descent:
            return Descent(self.first(alone, *entries[at]), frozen, tolerance)

        if len(entries) == 1:
            field = [Descent(self.first(self.solver, *entries[0]), frozen, tolerance)]
        else:
            field = workers.map(begin, range(len(entries)), [seconds] * len(entries), "starting points")
        self.note(field, sum(descent.evaluations for descent in field))
        rounds = _ROUNDS_CHEAP if is_cheap else _ROUNDS_ONE_SITE if self.model.n_bath(sites) <= 1 else _ROUNDS_COSTLY
        for keep, steps in rounds:
            field = sorted(field, key=lambda descent: round(descent.point.value / (_TIE * tolerance)))[:keep]
            if len(field) > 1:
                before = sum(descent.evaluations for descent in field)
                advance = partial(Descent.run, evaluate=partial(follow, alone), steps=steps)
                field = workers.map(advance, field, [steps * seconds] * len(field), "starting points")
                self.note(field, sum(descent.evaluations for descent in field) - before)
        winner = min(field, key=lambda descent: descent.point.value)
        return self._finish(winner, sites)

    def _finish(self, winner: Descent, sites: Sites) -> Descent:
        for _ in range(MAX_STEPS):
            before = winner.evaluations
            self.solver.workers.checkpoint_together()
            winner.run(partial(follow, self.solver), 1)
            self.note([winner], winner.evaluations - before)
            if winner.converged:
                # The steps looked only at the sectors that mattered at the start.
                check = follow(self.solver, winner.point.orbitals, replace(winner.point, carry=None))
                self.solutions += 1
                if check.value > winner.point.value - NEW_SECTORS * winner.tolerance:
                    break
                winner = Descent(check, winner.frozen, winner.tolerance)
        mixing = "bath" if winner.frozen else "all"
        self.solver.workers.log(
            "n_bath = %d, mixing %s: free energy %.10g", self.model.n_bath(sites), mixing, winner.point.value
        )
        return winner

    def note(self, field: list[Descent], solutions: int) -> None:
        self.solutions += solutions
        for descent in field:
            if self.best is None or descent.point.value < self.best.value:
                self.best = descent.point
                self.history.append((self.solutions, descent.point.value))
