"""The state of a selected basis, reduced to what results are made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...manybody.impurity import matrix_densities
from ...manybody.product.compression import with_impurity
from ...manybody.product.summary import in_user_basis
from ...model.arrays import Array, complement
from ...model.cluster import Cluster
from ...model.functions.fermi import fermi, fermi_entropy, fermi_free_energy
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.orbitals import Orbitals
from ...results.state import VariationalState
from .basis.ensemble import Ensemble
from .basis.hamiltonian import SelectedHamiltonian


def selected_state(
    model: Model, coarse: Sequence[Array | None], splits: Sequence[Orbitals], ensemble: Ensemble, impurity: csr_array
) -> VariationalState:
    """The ensemble has the orbitals ``coarse`` of each bath, or with None all of it. ``splits`` name a cluster.

    What a coarse mesh leaves out is in its own free thermal state. So the free energy is a bound for the whole bath.
    """
    beta, (density, pairs), bond = model.beta, matrix_densities(impurity), 0.0
    for states, weights in zip(ensemble.sectors, ensemble.weights, strict=True):
        h = SelectedHamiltonian(ensemble.shell, states.orbitals, None)
        bond += h.bond_energy(states.determinants, states.vectors * np.sqrt(weights))
    in_bath = ensemble.mean([states.occupations[len(density) :].sum(axis=0) for states in ensemble.sectors])
    totals, baths, orbitals = np.array([ensemble.free_energy, ensemble.entropy, in_bath]), [], []
    for bath, copies, kept, split in zip(model.baths, model.symmetry.copies, coarse, splits, strict=True):
        left_out = np.zeros(0) if kept is None else bath.diagonalized(complement(kept))[0]
        totals += copies * (_free(left_out, beta) - _free(bath.energies, beta))
        levels, columns = split.bath.diagonalized(split.columns[:, split.in_cluster])
        baths.append(Poles(bath.constant, levels, split.bath.couplings @ columns))
        orbitals.append(with_impurity(bath, columns if kept is None else kept @ columns))
    density, pairs = in_user_basis(model, model.symmetry.join(model.symmetry.split(density)), pairs)
    return VariationalState(
        model=model,
        free_energy=float(totals[0]),
        entropy=float(totals[1]),
        density=density,
        pair_density=pairs,
        bath_occupation=float(totals[2]) if model.particle_hole is None else 0.0,
        hybridization_energy=bond,
        cluster=Cluster(tuple(baths), model.two_body),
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
