"""The variational state of each method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...bath.build import similar_models
from ...bath.reduce import UNIMPORTANT, log_frequencies, principal_orbitals
from ...manybody.solver import ClusterSolver
from ...model.arrays import Array
from ...model.families import find_families, with_families_merged
from ...model.functions.poles import Poles
from ...model.model import Model, Sites
from ...model.structure import BlockStructure
from ...results.state import VariationalState
from .functional import Functional
from .general import with_impurity
from .hartree_fock import broken_starts, hartree_fock, restricted, without_symmetry
from .paper import PaperAnsatz
from .rest import RestSpace
from .search import Search
from .short_search import ShortSearch
from .starts import from_earlier
from .summary import summarize

_MANY_LEVELS = 40
"""Levels per orbital up to which a bath is searched as it is: compressing would leave about as many."""
_ROUGH_CUTOFF = 1e-3
"""The least importance of the orbitals in which an unrestricted start is picked. It is then relaxed in all."""
_BELOW_NEAREST = 3
"""At β = ∞ the frequencies start this factor below the level nearest to the Fermi energy, to resolve it."""
_LOWEST_FREQUENCY = 1e-5
"""They start no lower than this, over the model's scale, since a level may lie at the Fermi energy."""
_UNMIXED = 1e-8
"""Cluster orbitals, which are normalized, leave the impurity fixed if they differ from it by only this rounding."""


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


def restricted_densities(model: Model) -> list[Array]:
    """The impurity's density in each channel, roughly, by Hartree-Fock theory that is restricted within families."""
    merged = with_families_merged(model, find_families(model, log_frequencies(model.baths, model.mesh_beta)[0]))
    densities = restricted(compressed(merged, merged.sites(0), cutoff=_ROUGH_CUTOFF)[0])[0].densities
    return model.symmetry.split(merged.symmetry.join(densities))


def unrestricted_state(model: Model, blocks: BlockStructure) -> VariationalState:
    small = compressed(model, model.sites(0), cutoff=_ROUGH_CUTOFF)[0]
    density = model.symmetry.to_user(restricted(small)[0].densities)
    free = without_symmetry(small, blocks)
    best = hartree_fock(free, broken_starts(free, density))[0]
    return summarize(*hartree_fock(without_symmetry(model, blocks), [best.fields]), 0)


def compressed(model: Model, sites: Sites, cutoff: float = UNIMPORTANT) -> tuple[Model, list[Array] | None]:
    """The model on the few dozen bath orbitals that the impurity can tell apart at this temperature, and their basis.

    The search then costs the same for any number of levels.
    """
    if all(bath.n_levels <= _MANY_LEVELS * bath.matrix_size for bath in model.baths):
        return model, None
    nearest = min(np.abs(bath.energies).min(initial=np.inf) for bath in model.baths)
    lowest = max(nearest / _BELOW_NEAREST, _LOWEST_FREQUENCY * model.scale)
    beta = np.pi / lowest if np.isinf(model.beta) else model.beta
    omega, _ = log_frequencies(model.baths, beta)
    baths, bases = [], []
    for bath, count in zip(model.baths, sites, strict=True):
        orbitals, importance = principal_orbitals(bath, omega, omega)
        orbitals = orbitals[:, : max(np.count_nonzero(importance > cutoff * importance.max(initial=0)), count + 1)]
        orbitals = orbitals @ np.linalg.eigh(orbitals.conj().T @ (bath.energies[:, None] * orbitals))[1]
        baths.append(Poles(bath.constant, bath.energies @ np.abs(orbitals) ** 2, bath.couplings @ orbitals))
        bases.append(with_impurity(bath, orbitals))
    return replace(model, baths=tuple(baths)), bases


def _expanded(model: Model, bases: list[Array] | None, found: Functional) -> Functional:
    """A state of the compressed model as one of the whole model, so that Φ̃ is a strict bound for that."""
    if bases is None:
        return found
    orbitals = [basis @ q for basis, q in zip(bases, found.orbitals, strict=True)]
    rests = RestSpace(model, orbitals).fill([rest.potential for rest in found.rests])
    return Functional(model, orbitals, found.state, rests)
