"""The search for the best cluster, over starting points and cluster sizes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._base import Array, dagger
from ..ed.solver import ClusterSolver
from ..parallel import Stopped
from ..problem.model import Model
from . import starts
from .descent import Descent, Point
from .functional import Functional
from .general import follow, project
from .hartree_fock import restricted

_MAX_STEPS = 300


class Search:
    """Finds the optimum for each cluster size in turn, first with the impurity fixed and then with it mixed.

    Every such search starts, among others, from the optimum of each smaller set of states. So Φ̃ cannot rise with
    ``n_bath``, nor from mixing "bath" to "all". ``best`` is the lowest state so far, should time run out.
    """

    def __init__(self, model: Model, solver: ClusterSolver) -> None:
        self.model, self.solver = model, solver
        self.reference = restricted(model)[0]
        self.best: Point | None = None
        self.converged, self.solutions = False, 0

    def run(self, n_bath: int, mixing: str, warm: list[Array] | None) -> Point:
        try:
            if warm is not None:
                self._race([warm], n_bath, frozen=mixing == "bath")
            elif self.model.holds_whole_bath(n_bath):
                self._race(starts.from_fits(self.model, n_bath)[:1], n_bath, frozen=True)
            else:
                self._climb(n_bath, mixing)
        except Stopped:
            self.converged = False
        if self.best is None:
            patient = self.solver.using(self.solver.workers.until(np.inf))
            self.best = self._first(patient, starts.from_fits(self.model, 0)[0])
        return self.best

    def _climb(self, n_bath: int, mixing: str) -> None:
        fixed: Functional | None = None
        mixed: Functional | None = None
        for size in range(n_bath + 1):
            fits = starts.from_fits(self.model, size)
            fixed = self._race(starts.grown(fixed, size) + fits if fixed else fits[:1], size, frozen=True)
            if mixing == "all":
                others = starts.grown(mixed, size) + fits[:1] if mixed else [starts.from_hartree_fock(self.reference)]
                mixed = self._race([fixed.orbitals, *others], size, frozen=False, parents=[fixed, mixed])

    def _first(self, solver: ClusterSolver, orbitals: list[Array], parent: Functional | None = None) -> Point:
        """Evaluate a start. The cluster's density is first guessed from a parent state, or from Hartree-Fock."""
        parent = parent or self.reference
        background = []
        for q, own, gamma, rest in zip(orbitals, parent.orbitals, parent.state.densities, parent.rests, strict=True):
            inside = q[: len(rest.potential)] @ dagger(q)
            a, b = inside @ own, inside @ rest.orbitals
            background.append(a @ gamma @ dagger(a) + (b * rest.filling) @ dagger(b))
        return project(self.model, solver, orbitals, background, parent.fields)

    def _race(
        self, entries: list[list[Array]], n_bath: int, *, frozen: bool, parents: list[Functional | None] | None = None
    ) -> Functional:
        """Descend from every start, dropping the ones that trail where cluster solutions are costly."""
        workers, sites = self.solver.workers, self.model.sites(n_bath)
        dimension = int(self.solver.space(sites).dimensions.max())
        weight = self.solver.precision(sites).weight
        tolerance = self.model.scale * (1e-12 if dimension <= 40 else max(1e-10, 0.01 * weight))
        alone, seconds = self.solver.using(workers.alone()), 3e-5 * dimension

        def begin(at: int) -> Descent:
            parent = parents[min(at, 1)] if parents else None
            return Descent(self._first(alone, entries[at], parent), frozen, tolerance)

        if len(entries) == 1:
            field = [Descent(self._first(self.solver, entries[0]), frozen, tolerance)]
        else:
            field = workers.map(begin, range(len(entries)), [seconds] * len(entries), "starting points")
        self._note(field, sum(descent.evaluations for descent in field))
        rounds = [(None, 12), (3, 60)] if dimension <= 40 else [(None, 3), (2, 4)] if n_bath <= 1 else [(2, 3)]
        for keep, steps in rounds:
            field = sorted(field, key=lambda descent: round(descent.point.value / (100 * tolerance)))[:keep]
            if len(field) > 1:
                before = sum(descent.evaluations for descent in field)
                advance = partial(Descent.run, evaluate=partial(follow, alone), steps=steps)
                field = workers.map(advance, field, [steps * seconds] * len(field), "starting points")
                self._note(field, sum(descent.evaluations for descent in field) - before)
        winner = min(field, key=lambda descent: descent.point.value)
        return self._finish(winner, n_bath)

    def _finish(self, winner: Descent, n_bath: int) -> Functional:
        for _ in range(_MAX_STEPS):
            before = winner.evaluations
            self.solver.workers.checkpoint_together()
            winner.run(partial(follow, self.solver), 1)
            self._note([winner], winner.evaluations - before)
            if winner.converged:
                # The steps looked only at the sectors that mattered at the start.
                check = follow(self.solver, winner.point.orbitals, replace(winner.point, carry=None))
                self.solutions += 1
                if check.value > winner.point.value - 10 * winner.tolerance:
                    break
                winner = Descent(check, winner.frozen, winner.tolerance)
        self.best, self.converged = winner.point, winner.converged
        mixing = "bath" if winner.frozen else "all"
        self.solver.workers.log("n_bath = %d, mixing %s: free energy %.10g", n_bath, mixing, winner.point.value)
        return winner.point.functional

    def _note(self, field: list[Descent], solutions: int) -> None:
        self.solutions += solutions
        for descent in field:
            if self.best is None or descent.point.value < self.best.value:
                self.best = descent.point
