"""The poles of a cluster's G, resolved for the real axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...manybody.solver import ClusterSolver
from ...manybody.thermal.transitions import green_functions
from ...model.arrays import Array, dagger
from ...model.cluster import Cluster
from ...model.functions.spectrum import Spectrum

_NO_BATH_PART = 1e-10
"""Rows are amplitudes of normalized orbitals. Parts on the bath below this are not worth its Lanczos runs."""


def cluster_spectra(solver: ClusterSolver, cluster: Cluster, rows: Sequence[Array]) -> tuple[Spectrum, ...]:
    """The poles of G for the combinations ``rows[c]`` of each channel's modes."""
    resolution = solver.resolution(cluster.sites, real_axis=True)
    counts = [w.shape[1] if np.abs(w[:, len(w) :]).max(initial=0) > _NO_BATH_PART else len(w) for w in rows]
    spectra = green_functions(solver.solve(cluster, reduced=True), counts, resolution)
    return tuple(
        Spectrum(s.energies, w[:, :k] @ s.residues @ dagger(w[:, :k]))
        for s, w, k in zip(spectra, rows, counts, strict=True)
    )
