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
from .correction import first_order
from .estimate import Indicators, indicators, lattice_green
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
    field = model.symmetry.to_user(model.fields(model.symmetry.split(model.symmetry.to_adapted(density))))
    sigma = np.tile(field.astype(complex), (n_iw, 1, 1))
    return Dynamics(
        sigma, np.array([field, 0 * field]), density, None, None, False, Indicators.mean_field(model, density)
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
    target = plain
    if correct:
        try:
            changes, shift = first_order(model, ensemble, omega, g)
        except Stopped:
            correct = False
        else:
            target = [sigma + change for sigma, change in zip(plain, changes, strict=True)]
            for group, block in shift.blocks.items():
                state.blocks[group] = state.blocks.get(group, 0) + block
    one, two = state.densities()
    densities = symmetry.split(one)
    tails = symmetry.split(moments(cluster.two_body, one, two))
    own_fields = [tail[0].copy() for tail in tails]
    if density is not None:
        densities = symmetry.split(symmetry.to_adapted(density))
        for tail, field in zip(tails, model.fields(densities), strict=True):
            tail[0] = field

    if correct or ensemble.is_sampled:
        real = ensemble.hamiltonian.dtype.kind == "f"
        fitted = []
        for bath, sigma, own, tail in zip(model.baths, target, own_fields, tails, strict=True):
            weights = np.linalg.norm(lattice_green(bath, sigma, omega), axis=(1, 2)) ** 2
            poles = causal(omega, sigma, weights, own, tail[1], real or bath.n_orbitals == 1)
            fitted.append(poles.with_constant(tail[0]))

        def function(z: Array) -> list[Array]:
            return [poles(z) for poles in fitted]
    else:

        def function(z: Array) -> list[Array]:
            parts = zip(dyson(cluster, green, z), own_fields, tails, strict=True)
            return [sigma + (tail[0] - own) for sigma, own, tail in parts]

    final = mirror_average(model, function, 1j * omega, about_field=True)
    if model.particle_hole is not None:
        densities = [
            (n + np.eye(len(n)) - image) / 2 for n, image in zip(densities, model.mirrored(densities), strict=True)
        ]
        firsts = model.mirrored([tail[1] for tail in tails])
        tails = [np.array([f, (t[1] + m) / 2]) for f, t, m in zip(model.fields(densities), tails, firsts, strict=True)]
    return Dynamics(
        sigma=symmetry.to_user(mirror_average(model, function, 1j * mesh, about_field=True)),
        moments=symmetry.to_user(tails),
        density=symmetry.to_user(densities),
        cluster=cluster,
        impurity=state.matrix() if model.n_orbitals <= _LARGEST_KEPT_STATE or correct else None,
        corrected=correct,
        indicators=indicators(model, ensemble, omega, plain, target, final, densities, correct),
    )
