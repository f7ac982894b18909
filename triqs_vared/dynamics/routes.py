"""The routes from a model to its self-energy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._base import Array
from ..bath.reduce import log_frequencies
from ..ed.densities import impurity_state
from ..ed.hamiltonian import Cluster
from ..ed.solver import ClusterSolver
from ..ed.transitions import Resolution, green_functions
from ..parallel import Stopped
from ..problem.model import Model
from ..problem.operators import mean_field
from .correction import first_order
from .estimate import Channel, Indicators, cluster_indicators, lattice_green, mean_field_indicators
from .self_energy import causal, dyson, mirror_average, moments

_LARGEST_KEPT_STATE = 10


@dataclass(frozen=True)
class Dynamics:
    """Σ on the mesh without the one-body part of ``h_int``, its two moments, and the density that belongs to them.

    These are in the user's basis. ``impurity`` is the many-body state of the cluster's impurity, in the adapted one.
    """

    sigma: Array
    moments: Array
    density: Array
    cluster: Cluster | None
    impurity: csr_array | None
    corrected: bool
    indicators: Indicators


def static_dynamics(model: Model, density: Array, n_iw: int) -> Dynamics:
    """The Hartree-Fock self-energy of a density in the user's basis."""
    fields = model.fields(model.symmetry.split(model.symmetry.to_adapted(density)))
    field = model.symmetry.to_user(fields)
    sigma = np.tile(field.astype(complex), (n_iw, 1, 1))
    return Dynamics(
        sigma, np.array([field, 0 * field]), density, None, None, False, mean_field_indicators(model, fields)
    )


def cluster_dynamics(
    solver: ClusterSolver, cluster: Cluster, mesh: Array, *, correct: bool, density: Array | None = None
) -> Dynamics:
    """The cluster's Σ. With the ``density`` of a state that it is part of, that state's mean field replaces its own.

    If time runs out during the correction, the result comes without it.
    """
    model, symmetry = solver.model, solver.model.symmetry
    ensemble = solver.solve(cluster)
    resolution = Resolution(np.pi / model.mesh_beta, solver.precision(cluster.sites).weight / 10)
    green = green_functions(ensemble, [bath.n_orbitals for bath in cluster.baths], resolution)
    omega = log_frequencies(model.baths, model.mesh_beta, model.scale)[0]
    g, plain = [part(1j * omega) for part in green], dyson(cluster, green, 1j * omega)
    state = impurity_state(ensemble)
    uncorrected, raw, noise = state.densities()[0], plain, 0.0
    if correct:
        try:
            changes, state, noise = first_order(model, ensemble, state, omega, g)
            raw = [sigma + change for sigma, change in zip(plain, changes, strict=True)]
        except Stopped:
            correct = False
    one, two = state.densities()
    own, firsts = (symmetry.split(moment) for moment in moments(cluster.two_body, one, two))
    densities = symmetry.split(one if density is None else symmetry.to_adapted(density))

    fitted = []
    if correct or ensemble.is_sampled:  # neither is causal by itself
        for bath, sigma, constant, first in zip(model.baths, raw, own, firsts, strict=True):
            weights = np.linalg.norm(lattice_green(bath, sigma, omega), axis=(1, 2)) ** 2
            real = ensemble.hamiltonian.dtype.kind == "f" or bath.n_orbitals == 1
            fitted.append(causal(omega, sigma, weights, constant, first, real))
    shifts = [field - constant for field, constant in zip(model.fields(densities), own, strict=True)]

    def self_energy(z: Array) -> list[Array]:
        values = [poles(z) for poles in fitted] or dyson(cluster, green, z)
        return [value + shift for value, shift in zip(values, shifts, strict=True)]

    if model.particle_hole is not None:
        densities = [(n + np.eye(len(n)) - m) / 2 for n, m in zip(densities, model.mirrored(densities), strict=True)]
        firsts = [(first + image) / 2 for first, image in zip(firsts, model.mirrored(firsts), strict=True)]
    static = symmetry.split(mean_field(cluster.two_body, uncorrected))
    final = mirror_average(model, self_energy, 1j * omega, about_field=True)
    gained = symmetry.split(symmetry.join(densities) - uncorrected)
    channels = [Channel(*parts) for parts in zip(model.baths, g, static, plain, raw, final, gained, strict=True)]
    return Dynamics(
        sigma=symmetry.to_user(mirror_average(model, self_energy, 1j * mesh, about_field=True)),
        moments=np.array([symmetry.to_user(model.fields(densities)), symmetry.to_user(firsts)]),
        density=symmetry.to_user(densities),
        cluster=cluster,
        impurity=state.matrix() if model.n_orbitals <= _LARGEST_KEPT_STATE or correct else None,
        corrected=correct,
        indicators=cluster_indicators(model, ensemble, omega, channels, correct, noise),
    )
