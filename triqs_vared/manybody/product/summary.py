"""From an optimized functional to what results are made of."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array, dagger
from ...model.functions.fermi import fermi, fermi_entropy
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.pairs import Pairs
from ...results.state import VariationalState
from ..thermal.ensemble import Ensemble
from .compression import with_impurity
from .functional import ClusterState, Functional
from .rest import RestSpace


def summarize(functional: Functional, converged: bool, solutions: int) -> VariationalState:
    model, symmetry = functional.model, functional.model.symmetry
    entropy, occupation, hybridization, rests = functional.entropy, 0.0, 0.0, []
    for c, (bath, q, rest) in enumerate(zip(model.baths, functional.orbitals, functional.rests, strict=True)):
        d, copies = bath.matrix_size, symmetry.copies[c]
        gamma = q @ functional.state.densities[c] @ dagger(q) + rest.density()
        entropy -= copies * fermi_entropy(bath.energies, model.beta)
        occupation += copies * (np.trace(gamma[d:, d:]).real - fermi(bath.energies, model.beta).sum())
        hybridization += copies * 2 * np.trace(bath.couplings @ gamma[d:, :d]).real
        rests.append(Poles(np.zeros((d, d)), rest.energies, rest.orbitals[:d]))
    cumulant = Pairs.of(functional.state.cumulant).transformed(functional.overlap)
    density, cumulant = in_user_basis(model, symmetry.join(functional.densities), cumulant)
    return VariationalState(
        model=model,
        free_energy=functional.value,
        entropy=float(entropy),
        density=density,
        cumulant=cumulant,
        bath_occupation=float(occupation) if model.particle_hole is None else 0.0,
        hybridization_energy=float(hybridization),
        cluster=functional.state.cluster,
        orbitals=tuple(functional.orbitals),
        rests=tuple(rests),
        rest_density=symmetry.join([rest.impurity_density for rest in functional.rests]),
        converged=converged,
        solutions=solutions,
    )


def in_user_basis(model: Model, density: Array, cumulant: Pairs) -> tuple[Array, Pairs]:
    """From the adapted orbitals. The state is averaged with its particle-hole image if the model has that symmetry."""
    if (mirror := model.particle_hole) is not None:
        image = np.eye(len(density)) - mirror @ density @ dagger(mirror)
        cumulant = (cumulant + cumulant.transformed(mirror)) * 0.5 + Pairs.wick((density - image) / 2)
        density = (density + image) / 2
    basis = model.symmetry.basis
    return basis @ density @ dagger(basis), cumulant.transformed(basis)


def whole_state(model: Model, ensemble: Ensemble) -> VariationalState:
    """``ensemble`` is the thermal state of the cluster that has the model's own baths."""
    model = model.within(ensemble.hamiltonian.cluster.charges)
    orbitals = [with_impurity(bath, np.eye(bath.n_levels)) for bath in model.baths]
    rests = RestSpace(model, orbitals).fill([0 * bath.constant for bath in model.baths])
    return summarize(Functional(model, orbitals, ClusterState.of(ensemble, with_bath=False), rests), True, 1)
