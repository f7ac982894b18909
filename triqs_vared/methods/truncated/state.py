"""The state of a truncated basis, reduced to what results are made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...bath.natural import Split
from ...manybody.impurity import ImpurityState
from ...manybody.thermal.ensemble import Ensemble
from ...manybody.truncated.hamiltonian import TruncatedHamiltonian
from ...model.arrays import Array, complement
from ...model.functions.fermi import fermi, fermi_entropy, fermi_free_energy
from ...model.functions.poles import Poles
from ...model.model import Model
from ...results.state import VariationalState
from ..variational.general import with_impurity
from ..variational.summary import in_user_basis


def excited_state(
    model: Model,
    coarse: Sequence[Array | None],
    splits: Sequence[Split],
    ensemble: Ensemble[TruncatedHamiltonian],
    impurity: ImpurityState,
) -> VariationalState:
    """``splits`` divide the orbitals ``coarse`` of each channel's bath, or with None all of it.

    What a coarse mesh leaves out is in its own free thermal state. So the free energy is a bound for the whole bath.
    """
    h, beta, (density, pairs) = ensemble.hamiltonian, model.beta, impurity.densities()
    hopping = h.hybridization()
    bond = sum(np.vdot(s.amplitudes, hopping.apply(s.sector, s.amplitudes)).real for s in ensemble.states)
    electrons = sum(h.basis.electrons[s.sector] * s.probabilities.sum() for s in ensemble.states)
    totals = np.array([ensemble.free_energy, ensemble.entropy, electrons - np.trace(density).real])
    orbitals = []
    for bath, copies, kept, split in zip(model.baths, model.symmetry.copies, coarse, splits, strict=True):
        left_out = np.zeros(0) if kept is None else bath.diagonalized(complement(kept))[0]
        filled = split.sea.energies[: split.sea.n_filled]
        totals += copies * (
            np.array([filled.sum(), 0, len(filled)]) + _free(left_out, beta) - _free(bath.energies, beta)
        )
        orbitals.append(with_impurity(bath, split.orbitals if kept is None else kept @ split.orbitals))
    density, pairs = in_user_basis(model, density, pairs)
    return VariationalState(
        model=model,
        free_energy=float(totals[0]),
        entropy=float(totals[1]),
        density=density,
        pair_density=pairs,
        bath_occupation=float(totals[2]) if model.particle_hole is None else 0.0,
        hybridization_energy=float(bond),
        cluster=h.cluster,
        orbitals=tuple(orbitals),
        rests=tuple(Poles.bare(np.zeros(bath.constant.shape)) for bath in model.baths),
        rest_density=np.zeros(density.shape),
        converged=True,
        solutions=1,
    )


def mixture(states: Sequence[VariationalState]) -> VariationalState:
    """The mean of states on different meshes, with the cluster of the first. Its free energy is a bound too."""
    names = ("free_energy", "entropy", "density", "pair_density", "bath_occupation", "hybridization_energy")
    means: dict[str, Any] = {name: sum(getattr(state, name) for state in states) / len(states) for name in names}
    return replace(states[0], solutions=len(states), **means)


def _free(levels: Array, beta: float) -> Array:
    return np.array([fermi_free_energy(levels, beta), fermi_entropy(levels, beta), fermi(levels, beta).sum()])
