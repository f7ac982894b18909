"""Hartree-Fock theory: the functional with an empty cluster."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ...bath.reduce import log_frequencies
from ...model.arrays import Array, hermitian
from ...model.families import find_families, with_families_merged
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.structure import BlockStructure
from ...model.symmetry.channels import Symmetry
from .compression import compressed
from .functional import ClusterState, Functional
from .rest import MAX_MIXING_STEPS, RestSpace

ROUGH_CUTOFF = 1e-3
"""The least importance of the orbitals in which an unrestricted start is chosen. It is then relaxed in all."""

_FINALISTS = 3
"""The starts that are followed to the end. The leader after a few steps need not be the winner."""
_EARLY_STEPS = 25
"""The steps after which starts are compared: a few times the history that the mixing needs."""
_EARLY_TIE, _FINAL_TIE = 1e-9, 1e-10
"""Free energies this close, over the model's scale, keep their order, so that rounding does not pick among equals."""
_TRIALS_PER_ORBITAL, _STARTS_PER_ORBITAL = 12, 3
"""Limits of work on the determinants that are drawn, many of them twice, and on the distinct ones that are relaxed."""
_CHARGES = (0, -1, 1)
"""The electrons that a start has beyond the symmetric state's, which may lie between two charges."""
_NUDGE = 0.02
"""The random part of a start's density matrix. A diagonal one would never leave the collinear, real states."""


def hartree_fock(model: Model, starts: Sequence[Sequence[Array]]) -> tuple[Functional, bool]:
    """The lowest self-consistent state reached from the potentials ``starts``, and whether it converged.

    Many starts creep along soft orbital rotations, so only those that lead after a few steps are followed to the end.
    """
    nothing = [np.zeros((bath.matrix_size + bath.n_levels, 0), bath.couplings.dtype) for bath in model.baths]
    space, background = RestSpace(model, nothing), [0 * bath.constant for bath in model.baths]

    def relaxed(potentials: Sequence[Array], steps: int) -> tuple[Functional, bool]:
        rests, converged = space.relax(background, potentials, steps)
        return Functional(model, nothing, ClusterState.empty(model), rests), converged

    if len(starts) > _FINALISTS:
        early = [relaxed(potentials, _EARLY_STEPS)[0] for potentials in starts]
        early.sort(key=lambda functional: round(functional.value / (_EARLY_TIE * model.scale)))
        starts = [[rest.potential for rest in functional.rests] for functional in early[:_FINALISTS]]
    found = [relaxed(potentials, MAX_MIXING_STEPS) for potentials in starts]
    values = np.array([functional.value for functional, _ in found])
    return found[int(np.argmax(values <= values.min() + _FINAL_TIE * model.scale))]


def restricted(model: Model) -> tuple[Functional, bool]:
    """The best state with the model's full symmetry."""
    starts = [model.fields([n * np.eye(bath.matrix_size) for bath in model.baths]) for n in (0.5, 0.0, 1.0)]
    return hartree_fock(model, starts)


def without_symmetry(model: Model, blocks: BlockStructure) -> Model:
    """The same model in the user's basis, with each block as a channel of its own."""
    symmetry = model.symmetry
    copies = [(bath, copy) for bath, channel in zip(model.baths, symmetry.channels, strict=True) for copy in channel]
    couplings = symmetry.basis[:, np.concatenate([copy for _, copy in copies])] @ block_diag(
        *(bath.couplings for bath, _ in copies)
    )
    energies = np.concatenate([bath.energies for bath, _ in copies])
    level = symmetry.to_user([bath.constant for bath in model.baths])
    two_body = model.pairs.transformed(symmetry.basis)
    dtype = np.result_type(level, couplings, two_body.values)
    baths = [Poles(level[part, part], energies, couplings[part]).minimal() for part in blocks.slices.values()]
    channels = tuple(np.arange(blocks.size)[None, part] for part in blocks.slices.values())
    return Model(
        model.beta,
        model.mesh_beta,
        Symmetry(np.eye(blocks.size), channels),
        tuple(Poles(b.constant.astype(dtype), b.energies, b.couplings.astype(dtype)) for b in baths),
        two_body,
        (),
        None,
    )


def broken_starts(model: Model, density: Array) -> list[list[Array]]:
    """Potentials for an unrestricted search around the symmetric ``density``, on a model `without_symmetry`.

    The starts are determinants with about the right number of electrons: those reached by always filling the cheapest
    orbital next, which obey Hund's rule, with seeded randomness in the costs to reach other orbital orders.
    """
    rng = np.random.default_rng(6)
    n, symmetry = model.n_spin_orbitals, model.symmetry
    level = symmetry.join([bath.constant for bath in model.baths]).diagonal().real
    repulsion = model.pairs.matrix.diagonal().reshape(n, n).real
    centre = round(np.trace(density).real)
    patterns = {}
    for trial in range(_TRIALS_PER_ORBITAL * n):
        cost, filled = level + (trial >= len(_CHARGES)) * rng.random() * model.scale * rng.normal(size=n), np.zeros(n)
        for _ in range(np.clip(centre + _CHARGES[trial % len(_CHARGES)], 0, n)):
            filled[np.argmin(np.where(filled, np.inf, cost + repulsion @ filled))] = 1
        patterns[filled.tobytes()] = filled
    starts = [density]
    for filled in list(patterns.values())[: _STARTS_PER_ORBITAL * n]:
        starts.append(np.diag(filled) + _NUDGE * hermitian(rng.normal(size=(n, n, 2)) @ [1, 1j]))
    return [model.fields(symmetry.split(start)) for start in starts]


def restricted_densities(model: Model) -> list[Array]:
    """The impurity's density in each channel, roughly, by Hartree-Fock theory that is restricted within families."""
    merged = with_families_merged(model, find_families(model, log_frequencies(model.baths, model.mesh_beta)[0]))
    densities = restricted(compressed(merged, merged.sites(0), cutoff=ROUGH_CUTOFF)[0])[0].densities
    return model.symmetry.split(merged.symmetry.join(densities))
