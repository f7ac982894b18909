"""The routes from a model to its self-energy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..bath.reduce import log_frequencies
from ..manybody.densities import impurity_state
from ..manybody.ensemble import Ensemble
from ..manybody.fock.hamiltonian import FockHamiltonian
from ..manybody.solver import ClusterSolver
from ..manybody.transitions import green_functions
from ..model.arrays import Array
from ..model.model import Model
from ..model.operators import mean_field
from ..model.spectrum import Spectrum
from ..model.workers import Stopped, Workers
from ..results.self_energy import SelfEnergy
from .causality import causal, moments
from .correction import first_order
from .estimate import SigmaSteps, cluster_errors, lattice_green, mean_field_errors
from .imaginary_time import TimeGrid

_LARGEST_KEPT_STATE = 10
"""The impurity's density matrix is kept up to a d shell. Beyond, it is large, and is kept only if corrected."""


def static_self_energy(model: Model, density: Array, n_iw: int) -> SelfEnergy:
    """The Hartree-Fock self-energy of a density in the user's basis."""
    fields = model.fields(model.symmetry.split(model.symmetry.to_adapted(density)))
    field = model.symmetry.to_user(fields)
    sigma = np.tile(field.astype(complex), (n_iw, 1, 1))
    return SelfEnergy(sigma, np.array([field, 0 * field]), density, None, None, False, mean_field_errors(model, fields))


def cluster_green(solver: ClusterSolver, ensemble: Ensemble[FockHamiltonian]) -> list[Spectrum]:
    """The cluster's own G in each channel, for the Matsubara axis."""
    cluster = ensemble.hamiltonian.cluster
    return green_functions(ensemble, [bath.n_orbitals for bath in cluster.baths], solver.resolution(cluster.sites))


def cluster_self_energy(
    model: Model,
    ensemble: Ensemble[FockHamiltonian],
    green: Sequence[Spectrum],
    mesh: Array,
    *,
    correct_with: Workers | None,
    density: Array | None = None,
) -> tuple[SelfEnergy, list[SigmaSteps]]:
    """The cluster's Σ, and the steps towards it in each channel.

    With the ``density`` of a state that it is part of, that state's mean field replaces its own.
    The workers ``correct_with`` compute the correction. If their time runs out, the result comes without it.
    """
    symmetry, cluster, correct = model.symmetry, ensemble.hamiltonian.cluster, correct_with is not None
    omega, grid = log_frequencies(model.baths, model.mesh_beta, model.scale)[0], TimeGrid(model.mesh_beta, model.scale)
    g, plain = [part(1j * omega) for part in green], cluster.self_energy(green, 1j * omega)
    plain = [s + small.constant - bath.constant for s, small, bath in zip(plain, cluster.baths, model.baths)]
    state = impurity_state(ensemble)
    one, two = state.densities()
    uncorrected, raw, noise = one, plain, 0.0
    if correct_with is not None:
        try:
            changes, state, noise = first_order(model, ensemble, state, grid, omega, g, correct_with)
            raw = [sigma + change for sigma, change in zip(plain, changes, strict=True)]
            one, two = state.densities()
        except Stopped:
            correct = False
    own, firsts = (symmetry.split(moment) for moment in moments(model.two_body, one, two))
    densities = symmetry.split(one if density is None else symmetry.to_adapted(density))

    fitted = []
    if correct or ensemble.is_sampled:  # neither is causal by itself
        for bath, sigma, constant, first in zip(model.baths, raw, own, firsts, strict=True):
            weights = np.linalg.norm(lattice_green(bath, sigma, omega), axis=(1, 2)) ** 2
            real = ensemble.hamiltonian.dtype.kind == "f" or bath.n_orbitals == 1
            fitted.append(causal(omega, sigma, weights, constant, first, real))
    shifts = [field - constant for field, constant in zip(model.fields(densities), own, strict=True)]

    def self_energy(z: Array) -> list[Array]:
        values = [poles(z) for poles in fitted] or cluster.self_energy(green, z)
        return [value + shift for value, shift in zip(values, shifts, strict=True)]

    if model.particle_hole is not None:
        densities = [(n + np.eye(len(n)) - m) / 2 for n, m in zip(densities, model.mirrored(densities), strict=True)]
        firsts = [(first + image) / 2 for first, image in zip(firsts, model.mirrored(firsts), strict=True)]
    static = symmetry.split(mean_field(cluster.two_body, uncorrected))
    final = model.mirror_average(self_energy, 1j * omega, about_field=True)
    gained = symmetry.split(symmetry.join(densities) - uncorrected)
    channels = [SigmaSteps(*parts) for parts in zip(model.baths, g, static, plain, raw, final, gained, strict=True)]
    found = SelfEnergy(
        sigma=symmetry.to_user(model.mirror_average(self_energy, 1j * mesh, about_field=True)),
        moments=np.array([symmetry.to_user(model.fields(densities)), symmetry.to_user(firsts)]),
        density=symmetry.to_user(densities),
        cluster=cluster,
        impurity=state.matrix() if model.n_orbitals <= _LARGEST_KEPT_STATE or correct else None,
        corrected=correct,
        errors=cluster_errors(model, ensemble, grid, omega, channels, correct, noise),
    )
    return found, channels
