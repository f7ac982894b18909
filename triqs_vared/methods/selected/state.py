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
from ...model.arrays import Array, complement, hermitian, real_if_exact
from ...model.cluster import Cluster
from ...model.functions.dyson import dyson
from ...model.functions.fermi import free_levels, log_rule
from ...model.functions.poles import Poles
from ...model.model import Channels, Model
from ...model.operators import wick
from ...model.orbitals import Orbitals
from ...model.pairs import Pairs
from ...results.state import VariationalState
from ...results.uncertainty import StateChange
from .basis.ensemble import Ensemble
from .basis.hamiltonian import SelectedHamiltonian


def selected_state(
    model: Model, coarse: Sequence[Array | None], splits: Sequence[Orbitals], ensemble: Ensemble, impurity: csr_array
) -> VariationalState:
    """The ensemble has the orbitals ``coarse`` of each bath, or with None all of it. ``splits`` name a cluster.

    What a coarse mesh leaves out is in its own free thermal state. So the free energy is a bound for the whole bath.
    """
    beta, (density, cumulant), bond = model.beta, user_densities(model, impurity), 0.0
    for states, weights in zip(ensemble.sectors, ensemble.weights, strict=True):
        h = SelectedHamiltonian(ensemble.shell, states.orbitals, None)
        bond += h.bond_energy(states.determinants, states.vectors * np.sqrt(weights))
    in_bath = ensemble.mean([states.occupations[len(density) :].sum(axis=0) for states in ensemble.sectors])
    totals, baths, orbitals = np.array([ensemble.free_energy, ensemble.entropy, in_bath]), [], []
    for bath, copies, kept, split in zip(model.baths, model.symmetry.copies, coarse, splits, strict=True):
        left_out = np.zeros(0) if kept is None else bath.diagonalized(complement(kept))[0]
        totals += copies * (free_levels(left_out, beta) - free_levels(bath.energies, beta))
        levels, columns = split.bath.diagonalized(split.columns[:, split.in_cluster])
        baths.append(Poles(bath.constant, levels, split.bath.couplings @ columns))
        orbitals.append(with_impurity(bath, columns if kept is None else kept @ columns))
    return VariationalState(
        model=model,
        free_energy=float(totals[0]),
        entropy=float(totals[1]),
        density=density,
        cumulant=cumulant,
        bath_occupation=float(totals[2]) if model.particle_hole is None else 0.0,
        hybridization_energy=bond,
        cluster=Cluster(tuple(baths), model.two_body),
        orbitals=tuple(orbitals),
        rests=tuple(Poles.bare(np.zeros(bath.constant.shape)) for bath in model.baths),
        rest_density=np.zeros(density.shape),
        converged=True,
        solutions=1,
    )


def user_densities(model: Model, impurity: csr_array) -> tuple[Array, Pairs]:
    """γ and the cumulant of Γ in the user's basis, with all symmetries of the model."""
    density, pairs = matrix_densities(impurity)
    density = model.symmetry.join(model.symmetry.split(density))
    return in_user_basis(model, density, Pairs.of(pairs - wick(density)))


def to_whole_bath(whole: Model, coarse: Model, sigma: Channels, lowest: float) -> StateChange:
    """What the part x of Δ that a mesh lacks changes to first order: γ by T Σ G x G, and F by T Σ tr x G."""
    omega, weights = log_rule(whole.beta, whole.scale)
    z, densities, free_energy = 1j * np.maximum(omega, lowest), [], 0.0
    for copies, bath, own, values in zip(whole.symmetry.copies, whole.baths, coarse.baths, sigma(z), strict=True):
        green, x = dyson(z, bath(z), values), bath(z) - own(z)
        densities.append(hermitian(np.tensordot(weights, green @ x @ green, 1)))
        free_energy += copies * np.einsum("w,wij,wji->", weights, x, green).real
    return StateChange(real_if_exact(whole.symmetry.to_user(densities)), None, float(free_energy))


def mixture(states: Sequence[VariationalState]) -> VariationalState:
    """The mean of states on different meshes, with the cluster of the first. Its free energy is a bound too."""
    names = ("free_energy", "entropy", "density", "pair_density", "bath_occupation", "hybridization_energy")
    means: dict[str, Any] = {name: sum(getattr(state, name) for state in states) / len(states) for name in names}
    cumulant = Pairs.of(means.pop("pair_density") - wick(means["density"]))
    return replace(states[0], solutions=len(states), cumulant=cumulant, **means)
