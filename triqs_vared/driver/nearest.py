"""Whether a problem is solved through the nearest symmetric one, and through which."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..bath.build import build_model, in_user_basis, input_samples, model_with_bath
from ..bath.linear import tangent
from ..bath.pole_model import ACCURACY, residuals
from ..methods.cluster.adaptive import cheap_whole_bath
from ..methods.cluster.charge_range import reachable_charges
from ..methods.cluster.planning.allocation import Allocator
from ..methods.cluster.planning.bath_error import BathFitter
from ..methods.cluster.planning.step import ClusterStep
from ..methods.cluster.weak.breaking import Breaking
from ..methods.cost import MOST_SECONDS
from ..methods.guess import guessed_self_energies, nodes
from ..methods.task import Task
from ..model.arrays import Array, largest
from ..model.functions.poles import Poles, joined_poles
from ..model.model import Model
from ..model.parts import copies_of, independent_sets
from ..model.problem import ProblemData
from ..model.structure import BlockStructure
from ..model.symmetry.channels import TOLERANCE
from ..model.symmetry.discrete import LARGEST_SHELL
from ..model.symmetry.nearest import Projection, nearest_symmetry, with_magnetic_field
from ..results.record import Record
from ..runtime.machine import MemoryLimit
from .loop import Goal
from .options import Options
from .parts import collected_warnings, warn_once

_FEWEST_SPIN_ORBITALS = 4
"""A single orbital is cheap with any symmetry."""
_WEAK = 0.03
"""Elements below this share of the interaction may count as weak: they move G less than a small cluster errs."""
_MARGINS, _MARGIN_RATIO = 5, 3.0
"""That many margins are tried, each smaller by this factor, so that a field can be kept while a far weaker one goes."""
_MOST_THERMAL = 4.0
"""A breaking beyond this many T polarizes a degenerate state fully, so the symmetric problem says little about it."""
_COSTLIER, _AFFORDABLE = 2.0, MOST_SECONDS / 2
"""Less symmetry is worth avoiding if a step costs this many times as much for it, and more than these seconds."""
_FELT = 0.5
"""A breaking of this many T doubles that factor, as its effect comes from a smaller cluster."""
_BLOCK = "all"
"""The one block of the symmetric problem."""


@dataclass(frozen=True)
class _Candidate:
    """``values`` are the symmetric level + Δ, with the one-body part of ``h_int``. ``size`` is the norm of the rest."""

    projection: Projection
    values: Array
    size: float


def weak_breaking(
    problem: ProblemData, options: Options, limit: MemoryLimit, earlier: Record | None
) -> Breaking | None:
    """None if the problem is solved as it is. ``earlier`` is the record of a similar one."""
    if not _is_free_to_choose(problem, options):
        return None
    with collected_warnings() as said:
        found = _Search(problem, options, limit, None if earlier is None else _symmetric_model(earlier)).breaking()
    if found is not None:  # else they come again
        warn_once(said)
    return found


def _is_free_to_choose(problem: ProblemData, options: Options) -> bool:
    """Orbitals without interaction are folded away, which gains more."""
    n, named = problem.structure.size, (options.n_bath, options.excitations, options.correction)
    if (
        not options.is_adaptive
        or options.symmetrize is False
        or options.sampling
        or options.charges(n)
        or named != (None,) * len(named)
    ):
        return False
    if np.isinf(problem.beta) or not _FEWEST_SPIN_ORBITALS <= n <= LARGEST_SHELL:
        return False
    return bool(np.linalg.matrix_rank(problem.interaction.two_body.reshape(n, -1)) == n)


def _symmetric_model(record: Record) -> Model:
    """That of a record's only part, in the user's basis; or else its own."""
    if len(record.parts) != 1 or len(record.parts[0].piece.orbitals) != 1:
        return record.model
    return record.parts[0].piece.in_place()


class _Search:
    def __init__(self, problem: ProblemData, options: Options, limit: MemoryLimit, start: Model | None) -> None:
        self._problem, self._options, self._limit, self._start = problem, options, limit, start
        self._samples = input_samples(problem, options.symmetrize)
        self._values = self._samples.values + problem.interaction.one_body
        self._keeps_magnetic_field = problem.structure.size > _FEWEST_SPIN_ORBITALS  # else a cluster has it right

    def breaking(self) -> Breaking | None:
        """The least that must be taken from the problem for the cluster that it needs to be affordable."""
        candidates = self._candidates()
        return self._among(candidates) if candidates else None

    def _among(self, candidates: list[_Candidate]) -> Breaking | None:
        task = self._symmetric_task(candidates[0])
        with collected_warnings():  # those of models that are only looked at
            asked = self._lower(task, self._values, self._own_bath())
            if len(independent_sets(asked.model)[0]) > 1 or cheap_whole_bath(asked) is not None:
                return None
            if self._options.may_sample(asked.model) and len(copies_of(asked.model)) >= len(copies_of(task.model)):
                return None  # diagrams cost no more in a field that joins no orbitals
            wanted = _default_step(task)
            if wanted is None:
                return None
        if not any(wanted.sites) and len(candidates) > 1:  # so many equal orbitals cannot all have a site
            return self._among(candidates[1:])
        with collected_warnings():
            chosen, seconds = candidates[0], _seconds(Breaking(task.model, task), wanted)
            for candidate in candidates[1:]:
                own = _seconds(Breaking(task.model, self._lower(task, candidate.values)), wanted)
                if not self._pays(chosen, seconds, own):
                    chosen, seconds = candidate, own
            if not self._pays(chosen, seconds, _seconds(Breaking(task.model, asked), wanted)):
                return None
        return self._broken(task if chosen is candidates[0] else self._symmetric_task(chosen))

    def _pays(self, candidate: _Candidate, seconds: float, with_less_symmetry: float) -> bool:
        """The more a candidate takes from the problem, the more time it must save."""
        factor = _COSTLIER * (1 + self._problem.beta * candidate.size / _FELT)
        return with_less_symmetry > max(factor * seconds, _AFFORDABLE)

    def _candidates(self) -> list[_Candidate]:
        """Each takes far less from the problem than the one before it."""
        two_body, values, found = self._problem.interaction.two_body, self._values, list[_Candidate]()
        weights = 1 / (1 + (self._samples.omega / largest(two_body)) ** 2)  # the noise of an inverted G0 grows as ω²
        for margin in _WEAK * largest(two_body) / _MARGIN_RATIO ** np.arange(_MARGINS):
            projection = nearest_symmetry(values, weights, two_body, margin)
            if self._keeps_magnetic_field:
                projection = with_magnetic_field(projection, values, weights, two_body)
            symmetric = projection(values)
            size = largest(weights * np.linalg.norm(values - symmetric, 2, axis=(1, 2)))
            if size <= TOLERANCE * max(largest(values), largest(two_body)):
                break
            if size * self._problem.beta > _MOST_THERMAL:
                continue
            if not found or size * _MARGIN_RATIO <= found[-1].size:
                found.append(_Candidate(projection, symmetric, size))
            elif projection.rank < found[-1].projection.rank:
                found[-1] = _Candidate(projection, symmetric, size)
        return found

    def _symmetric_task(self, candidate: _Candidate) -> Task:
        problem, project = self._problem, candidate.projection
        blocks, h_int = problem.structure, problem.interaction
        symmetric = replace(
            problem,
            structure=BlockStructure((_BLOCK,), (blocks.size,)),
            interaction=replace(h_int, one_body=project(h_int.one_body)),
            weiss={_BLOCK: project(blocks.join(problem.weiss))},
            levels=problem.levels and {_BLOCK: project(blocks.join(problem.levels))},
            poles=problem.poles and {_BLOCK: project.of_bath(joined_poles(blocks, problem.poles))},
        )
        return self._options.task(problem, *build_model(symmetric, symmetrize=True, start=self._start), self._limit)

    def _own_bath(self) -> Poles | None:
        """The problem's, if it was given as levels."""
        problem = self._problem
        if problem.poles is None:
            return None
        whole = joined_poles(problem.structure, problem.poles)
        return whole.with_constant(whole.constant + problem.interaction.one_body)

    def _lower(self, task: Task, values: Array, bath: Poles | None = None) -> Task:
        """With the symmetry that the task's model shares with these ``values``, and its bath unless one is given."""
        model, problem = task.model, self._problem
        both = np.concatenate([model.weiss(1j * self._samples.omega), values]) - problem.interaction.one_body
        return replace(task, model=model_with_bath(problem, both, bath or in_user_basis(model.symmetry, model.baths)))

    def _broken(self, symmetric: Task) -> Breaking:
        """With a pole model of the problem as it was asked. Moving the symmetric one is far quicker than a fit."""
        task, samples = self._lower(symmetric, self._values, self._own_bath()), self._samples
        if self._problem.poles is not None:
            return Breaking(symmetric.model, task)
        symmetry, omega, baths, worst = task.model.symmetry, samples.omega, [], 0.0
        weights, change = 1 / np.hypot(ACCURACY * samples.stiffness, samples.noise), self._rest(symmetric.model)
        for bath, x, values in zip(
            task.model.baths, *(symmetry.split(symmetry.to_adapted(f)) for f in (change, self._values)), strict=True
        ):
            baths.append(tangent(bath, omega, x, weights).at(1))
            worst = max(worst, residuals(baths[-1], replace(samples, values=values))[0])
        return Breaking(symmetric.model, replace(task, model=replace(task.model, baths=tuple(baths)), residual=worst))

    def _rest(self, symmetric: Model) -> Array:
        """What the samples have beyond a model's symmetry. The misfit of that model is no part of it."""
        is_real = not any(np.iscomplexobj(bath.couplings) for bath in symmetric.baths)
        return self._values - Projection(symmetric.symmetry, is_real)(self._values)


def _default_step(task: Task) -> ClusterStep | None:
    """The cluster at which the default solve is likely to end, as far as a guessed Σ can tell."""
    model, goal, found = task.model, Goal(), None
    sigmas = [guess(1j * nodes(model)) for guess in guessed_self_energies(model)]
    allocator = Allocator(task, BathFitter(model, sigmas), reachable_charges(task)[0])
    for budget in goal.budgets():
        worth = goal.worth(np.inf if found is None else found.error)
        found = allocator.best(min(budget, worth), model.sites(0)) or found
        if found is not None and goal.worth(found.error) <= budget:
            break
    return found and found.step


def _seconds(breaking: Breaking, step: ClusterStep) -> float:
    """Those of a symmetric step in the lower symmetry."""
    same = breaking.step(step.cluster, correct=step.correct)
    return np.inf if same is None else same.cost.seconds
