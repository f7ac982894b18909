"""The difference that a weak breaking makes to a small cluster. Most of that cluster's own error cancels in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ....manybody.fock.hamiltonian import FockHamiltonian
from ....manybody.solver import ClusterSolver
from ....manybody.thermal.ensemble import Ensemble
from ....model.arrays import TINY, Array, largest
from ....model.cluster import Cluster
from ....model.functions.dyson import dyson
from ....model.model import Sites
from ....results.record import Record
from ....runtime.parallel import Scheduler
from ...cost import MOMENT, Cost
from ...guess import earlier_self_energy, nodes
from ...method import Answer
from ..planning.allocation import LEAST_GAIN, MOST_ADDED, WORTHWHILE, Allocator
from ..planning.bath_error import BathFitter, plain_bath_error
from ..planning.step import ClusterStep
from ..self_energy import cluster_green
from ..solving import WHOLE_BATH, step_solver
from .breaking import Breaking, moved

_LINEAR = 0.05
"""Up to this β·|breaking| the response is linear. A weaker one is raised to it, to stand clear of a cluster's noise."""
_SHARE_PER_ERROR = 2.0
"""The relative error of the difference, per relative error that the cluster makes in the symmetric G."""
_SHARE_PER_NOISE = 2.0
"""The same per noise of a sampled trace. Both solves have the same random vectors, so it scales with the difference."""
_WORTH_OF_RESPONSE = 0.05
"""However weak the field, the response is worth the time that G would get for this multiple of its relative error."""
_COUNTED_ORBITALS = 2
"""The counted work holds for channels up to this size. Beyond, each Lanczos run is projected on every orbital."""


@dataclass(frozen=True)
class DifferenceStep:
    """Two solves of one cluster in the lower symmetry. ``bath_error`` is what it leaves of the symmetric bath."""

    single: ClusterStep
    bath_error: float

    @property
    def cost(self) -> Cost:
        orbitals = max(bath.matrix_size for bath in self.single.cluster.baths)
        seconds = 2 * self.single.cost.seconds * max(orbitals / _COUNTED_ORBITALS, 1)
        return Cost(seconds, seconds, self.single.cost.memory)

    @property
    def n_bath(self) -> int:
        return self.single.n_bath

    def __str__(self) -> str:
        return f"the effect of the weak breaking on a cluster of {self.single.sectors.n_modes} spin-orbitals"


@dataclass(frozen=True)
class Reading:
    """Σ on the mesh, its moments and the density, in the user's basis, and the impurity's state in the adapted one."""

    sigma: Array
    moments: Array
    density: Array
    impurity: csr_array

    def mixed(self, own: float, other: Reading, theirs: float) -> Reading:
        return Reading(
            own * self.sigma + theirs * other.sigma,
            own * self.moments + theirs * other.moments,
            own * self.density + theirs * other.density,
            own * self.impurity + theirs * other.impurity,
        )


@dataclass(frozen=True, kw_only=True)
class Difference(Answer):
    """The ``change``, of which that ``share`` may be wrong. ``error`` is what this adds to the error of G."""

    change: Reading
    share: float

    @property
    def relative_error(self) -> float:
        return super().relative_error + _WORTH_OF_RESPONSE * self.share

    def __str__(self) -> str:
        return f"the effect of the weak breaking within {self.share:.0%}, which is an error of {self.error:.2g}"


class Differences:
    """A `Method`. ``known`` is the record of the symmetric model, whose clusters keep that range of ``charges``."""

    def __init__(self, breaking: Breaking, known: Record, charges: tuple[int, int] | None) -> None:
        self._breaking, self._known, self._task = breaking, known, breaking.task
        self.obstacle = "no larger cluster could be afforded for the weak field or distortion"
        fitter = BathFitter(known.model, earlier_self_energy(known.model, known))
        self._larger = self._growing(Allocator(replace(self._task, model=known.model), fitter, charges))
        self._steps, self._bath_error = [next(self._larger)], np.inf

    def first_step(self, budget: float, best: Difference | None) -> DifferenceStep:
        return self._within(min(budget, MOMENT))

    def next_step(self, budget: float) -> DifferenceStep | None:
        step = self._within(budget)
        return step if step.bath_error < WORTHWHILE * self._bath_error else None

    def solve(self, step: DifferenceStep, scheduler: Scheduler) -> Difference:
        breaking, model, cluster = self._breaking, self._task.model, step.single.cluster
        omega, tangents = nodes(breaking.symmetric), breaking.tangents(cluster)
        strength = model.beta * float(np.linalg.norm(breaking.change(omega), 2, axis=(1, 2)).max())
        raised = _LINEAR / strength
        high, low = (raised, -raised) if raised > 1 else (1.0, 0.0)
        solver = step_solver(self._task, step.single, scheduler)
        solver = solver.coarse() if step.bath_error else solver  # a small bath errs far more than a coarse trace
        (upper, ensemble), (lower, _) = (self._read(solver, moved(cluster, tangents, x)) for x in (high, low))
        change = upper.mixed(1 / (high - low), lower, -1 / (high - low))

        z, sigma = 1j * self._task.problem.omega, self._known.solution.sigma
        weiss, unbroken = model.weiss(z), breaking.symmetric.weiss(z)
        green, without = dyson(z, weiss, sigma + change.sigma), dyson(z, weiss, sigma)
        own = dyson(z, unbroken, lower.sigma - low * change.sigma) - dyson(z, unbroken, sigma)
        own_error = np.hypot(largest(own), self._known.error_estimate) / largest(green)

        wanted = breaking.change(omega)
        held = model.symmetry.to_user([each.at(1)(1j * omega) - each.bath(1j * omega) for each in tangents])
        missed, whole = (float(np.linalg.norm(x * breaking.weights[:, None, None])) for x in (wanted - held, wanted))
        causes = (
            _SHARE_PER_ERROR * own_error,
            _SHARE_PER_NOISE * ensemble.noise,
            ensemble.lost_weight / max(strength, _LINEAR),
            missed / max(whole - missed, missed, TINY),
            strength if raised > 1 else 0.0,  # the second order, which a central difference lacks
        )
        share = min(float(np.linalg.norm(causes)), 1.0)
        self._bath_error = step.bath_error
        if not step.bath_error:
            self.obstacle = WHOLE_BATH
        error = share * largest(green - without)
        return Difference(
            step=step,
            probes=[green],
            errors=np.array([error]),
            sizes=np.array([largest(green)]),
            change=change,
            share=share,
        )

    def _read(self, solver: ClusterSolver, cluster: Cluster) -> tuple[Reading, Ensemble[FockHamiltonian]]:
        """A range of charges gives Σ a linear term, which is left out."""
        symmetry, z = self._task.model.symmetry, 1j * self._task.problem.omega
        ensemble = solver.solve(cluster, reduced=True)
        green = cluster_green(solver, ensemble)
        slope, *moments = (symmetry.to_user(term) for term in cluster.expansion(green))
        sigma = symmetry.to_user(cluster.self_energy(green, z)) - z[:, None, None] * slope
        density = symmetry.to_user(symmetry.split(ensemble.impurity.densities()[0]))
        return Reading(sigma, np.array(moments), density, ensemble.impurity.matrix()), ensemble

    def _within(self, budget: float) -> DifferenceStep:
        """The largest step that fits, or else the bare atom."""
        while self._steps[-1].cost.charged <= budget and (step := next(self._larger, None)) is not None:
            self._steps.append(step)
        return next((step for step in reversed(self._steps) if step.cost.charged <= budget), self._steps[0])

    def _growing(self, allocator: Allocator) -> Iterator[DifferenceStep]:
        """From the bare atom on, each with the further sites that gain most, for as long as the memory lasts."""
        task, sites = self._task, allocator.fitter.model.sites(0)
        while (candidate := allocator.candidate(sites, False)) and (
            step := self._breaking.step(candidate.step.cluster)
        ):
            if any(sites) and not task.fits(step.cost.memory):
                self.obstacle = f"the weak field or distortion would need {step.cost.memory} (raise max_memory)"
                return
            yield DifferenceStep(step, candidate.bath_error)
            if (larger := _with_best_addition(allocator, sites)) is None:
                return
            sites = larger


def _with_best_addition(allocator: Allocator, sites: Sites) -> Sites | None:
    fitter, model, found = allocator.fitter, allocator.fitter.model, []
    bath_error = plain_bath_error(fitter.of_sites(sites))
    for group in allocator.groups:
        for added in range(1, max(MOST_ADDED, model.baths[group[0]].matrix_size) + 1):
            larger = tuple(min(n + added * (c in group), model.baths[c].n_levels) for c, n in enumerate(sites))
            if (gain := bath_error - plain_bath_error(fitter.of_sites(larger))) > LEAST_GAIN * bath_error:
                found.append((gain / (model.n_modes(larger) - model.n_modes(sites)), larger))
    return max(found)[1] if found else None
