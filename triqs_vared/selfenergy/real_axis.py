"""The poles of a cluster's G, resolved for the real axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..manybody.solver import ClusterSolver
from ..manybody.transitions import Resolution, green_functions
from ..model.arrays import Array, dagger
from ..model.cluster import Cluster
from ..model.spectrum import Spectrum


def cluster_spectra(solver: ClusterSolver, cluster: Cluster, rows: Sequence[Array]) -> tuple[Spectrum, ...]:
    """The poles of G for the combinations ``rows[c]`` of each channel's modes."""
    resolution = Resolution(np.pi / solver.model.mesh_beta, solver.precision(cluster.sites).weight / 10, real_axis=True)
    counts = [w.shape[1] if np.abs(w[:, len(w) :]).max(initial=0) > 1e-10 else len(w) for w in rows]
    spectra = green_functions(solver.solve(cluster), counts, resolution)
    return tuple(
        Spectrum(s.energies, w[:, :k] @ s.residues @ dagger(w[:, :k]))
        for s, w, k in zip(spectra, rows, counts, strict=True)
    )
