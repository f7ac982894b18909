"""The families of states in which the free energy is lowered, and the best state of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...bath.build import similar_models
from ...manybody.product.compression import compressed
from ...manybody.product.functional import Functional
from ...manybody.product.hartree_fock import ROUGH_CUTOFF, broken_starts, hartree_fock, restricted, without_symmetry
from ...manybody.product.rest import RestSpace
from ...manybody.product.summary import summarize, whole_state
from ...manybody.solver import ClusterSolver
from ...model.arrays import Array
from ...model.cluster import Cluster
from ...model.functions.poles import Poles
from ...model.model import Model, Sites
from ...model.structure import BlockStructure
from ...results.state import VariationalState
from ..task import Task
from .paper import PaperAnsatz
from .search import Search
from .short_search import ShortSearch
from .starts import from_earlier

_UNMIXED = 1e-8
"""Cluster orbitals, which are normalized, leave the impurity fixed if they differ from it by only this rounding."""


@dataclass(frozen=True)
class Ansatz:
    """``kind`` is "general", "paper", "fit" for the paper's with a fitted cluster, "rhf" or "uhf".

    A search begins at the earlier state ``start``, if that suits it.
    """

    kind: str
    mixing: str = "all"
    chebyshev: int | None = None
    start: VariationalState | None = None

    def state(self, task: Task, solver: ClusterSolver, sites: Sites, *, short: bool = False) -> VariationalState:
        """``short`` asks the general ansatz for its short search."""
        model = task.model
        if self.kind == "rhf":
            return restricted_state(model)
        if self.kind == "uhf":
            return unrestricted_state(model, task.problem.structure)
        if task.is_exact(sites):
            patient = solver.using(solver.workers.patient())
            return whole_state(model, patient.solve(Cluster(model.baths, model.two_body)))
        if self.kind == "general":
            return general_state(solver, sites, self.mixing, self.start, short=short)
        vary = self.kind == "paper"
        fits = [task.plain_fit(sites, p) for p in (0, 1, 2)] if vary else [task.fitted_cluster(sites).baths]
        return paper_state(solver, fits, self.mixing, self.chebyshev, vary=vary)


def general_state(
    solver: ClusterSolver, sites: Sites, mixing: str, start: VariationalState | None, *, short: bool
) -> VariationalState:
    model = solver.model
    small, bases = compressed(model, sites)
    warm = None
    if start is not None and start.cluster is not None and similar_models(start.model, model):
        is_fixed = all(
            np.allclose(q[: b.matrix_size], np.eye(b.matrix_size, q.shape[1]), atol=_UNMIXED)
            for q, b in zip(start.orbitals, model.baths, strict=True)
        )
        if is_fixed == (mixing == "bath"):
            warm = from_earlier(small, start.model, start.orbitals, sites)
    search = (ShortSearch if short else Search)(small, solver)
    best = search.run(sites, mixing, warm).functional
    return summarize(_expanded(model, bases, best), search.converged, search.solutions)


def paper_state(
    solver: ClusterSolver, fits: Sequence[Sequence[Poles]], mixing: str, chebyshev: int | None, *, vary: bool
) -> VariationalState:
    """The first of ``fits`` embedded; or with ``vary``, the best cluster that can be reached from them."""
    model = solver.model
    small, bases = (
        compressed(model, model.sites(max(bath.n_levels for bath in fits[0]))) if chebyshev is None else (model, None)
    )
    ansatz = PaperAnsatz(small, solver, mixing, chebyshev)
    descent = ansatz.optimize(fits) if vary else ansatz.embed(fits[0])
    return summarize(_expanded(model, bases, descent.point.functional), descent.converged, ansatz.solutions)


def restricted_state(model: Model) -> VariationalState:
    small, bases = compressed(model, model.sites(0))
    best, converged = restricted(small)
    return summarize(_expanded(model, bases, best), converged, 0)


def unrestricted_state(model: Model, blocks: BlockStructure) -> VariationalState:
    small = compressed(model, model.sites(0), cutoff=ROUGH_CUTOFF)[0]
    density = model.symmetry.to_user(restricted(small)[0].densities)
    free = without_symmetry(small, blocks)
    best = hartree_fock(free, broken_starts(free, density))[0]
    return summarize(*hartree_fock(without_symmetry(model, blocks), [best.fields]), 0)


def _expanded(model: Model, bases: list[Array] | None, found: Functional) -> Functional:
    """A state of the compressed model as one of the whole model, so that Φ̃ is a strict bound for that."""
    if bases is None:
        return found
    orbitals = [basis @ q for basis, q in zip(bases, found.orbitals, strict=True)]
    rests = RestSpace(model, orbitals).fill([rest.potential for rest in found.rests])
    return Functional(model, orbitals, found.state, rests)
