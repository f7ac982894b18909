"""G and Σ anywhere in the upper half plane. The correction, known at Matsubara frequencies only, is left out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base import Array, dagger, scaled_identity
from ..ed.hamiltonian import Cluster
from ..ed.solver import ClusterSolver
from ..ed.spectrum import Spectrum
from ..ed.transitions import Resolution, green_functions
from ..problem.model import Model
from ..problem.poles import Poles
from .self_energy import clipped, dyson, mirror_average


def cluster_spectra(solver: ClusterSolver, cluster: Cluster, rows: Sequence[Array]) -> tuple[Spectrum, ...]:
    """The poles of G for the combinations ``rows[c]`` of each channel's modes."""
    resolution = Resolution(np.pi / solver.model.mesh_beta, solver.precision(cluster.sites).weight / 10, real_axis=True)
    counts = [w.shape[1] if np.abs(w[:, len(w) :]).max(initial=0) > 1e-10 else len(w) for w in rows]
    spectra = green_functions(solver.solve(cluster), counts, resolution)
    return tuple(
        Spectrum(s.energies, w[:, :k] @ s.residues @ dagger(w[:, :k]))
        for s, w, k in zip(spectra, rows, counts, strict=True)
    )


def embedded_green(model: Model, spectra: Sequence[Spectrum], rests: Sequence[Poles], z: Array) -> Array:
    """The paper's G: the cluster's and the rest's, each projected on the original impurity."""

    def function(z: Array) -> list[Array]:
        free = [rest(z) for rest in rests]
        return [clipped(g + s(z)) for g, s in zip(free, spectra, strict=True)] if spectra else free

    return model.symmetry.to_user(mirror_average(model, function, z, about_field=False))


def cluster_self_energy(model: Model, cluster: Cluster, spectra: Sequence[Spectrum], static: Array, z: Array) -> Array:
    """The dynamic part of the cluster's Σ on top of ``static``, which is in the user's basis."""
    fields = model.symmetry.split(model.symmetry.to_adapted(static))
    own = [
        np.tensordot(s.energies, s.residues, 1) - bath.constant for s, bath in zip(spectra, cluster.baths, strict=True)
    ]

    def function(z: Array) -> list[Array]:
        return [
            clipped(sigma) + (new - old)
            for sigma, new, old in zip(dyson(cluster, spectra, z), fields, own, strict=True)
        ]

    return model.symmetry.to_user(mirror_average(model, function, z, about_field=True))


def dyson_green(model: Model, sigma: Array, z: Array) -> Array:
    """G of a self-energy in the pole model's bath, in the user's basis."""
    weiss = model.symmetry.to_user([bath(z) for bath in model.baths])
    return np.linalg.inv(scaled_identity(z, model.n_orbitals) - weiss - sigma)
