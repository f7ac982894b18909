"""From an optimized functional to what results are made of."""

from __future__ import annotations

import numpy as np

from ..model.arrays import dagger
from ..model.fermi import fermi, fermi_entropy
from ..model.operators import transform_pairs, wick
from ..model.poles import Poles
from ..results.state import VariationalState
from .functional import Functional


def summarize(functional: Functional, converged: bool, solutions: int) -> VariationalState:
    model, symmetry = functional.model, functional.model.symmetry
    entropy, occupation, hybridization, rests = functional.entropy, 0.0, 0.0, []
    for c, (bath, q, rest) in enumerate(zip(model.baths, functional.orbitals, functional.rests, strict=True)):
        d, copies = bath.n_orbitals, symmetry.copies[c]
        gamma = q @ functional.state.densities[c] @ dagger(q) + rest.density()
        entropy -= copies * fermi_entropy(bath.energies, model.beta)
        occupation += copies * (np.trace(gamma[d:, d:]).real - fermi(bath.energies, model.beta).sum())
        hybridization += copies * 2 * np.trace(bath.couplings @ gamma[d:, :d]).real
        rests.append(Poles(np.zeros((d, d)), rest.energies, rest.orbitals[:d]))
    density = symmetry.join(functional.densities)
    pairs = wick(density) + functional.cumulant
    if (mirror := model.particle_hole) is not None:
        image = np.eye(len(density)) - mirror @ density @ dagger(mirror)
        pairs = (pairs + wick(image) + transform_pairs(functional.cumulant, mirror)) / 2
        density, occupation = (density + image) / 2, 0.0
    return VariationalState(
        model=model,
        free_energy=functional.value,
        entropy=float(entropy),
        density=symmetry.basis @ density @ dagger(symmetry.basis),
        pair_density=transform_pairs(pairs, symmetry.basis),
        bath_occupation=float(occupation),
        hybridization_energy=float(hybridization),
        cluster=functional.state.cluster,
        orbitals=tuple(functional.orbitals),
        rests=tuple(rests),
        rest_density=symmetry.join([rest.impurity_density for rest in functional.rests]),
        converged=converged,
        solutions=solutions,
    )
