"""The memory that a cluster will need, known before anything large is built.

benchmarks/by_case.py sets it beside the measured peak.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..manybody.lanes import WIDTH
from ..manybody.sectors import Sectors
from ..model.cluster import Cluster
from ..model.fermi import fermi
from ..model.model import Model
from ..selfenergy.propagator import BUFFERED

PROCESS_BYTES = 4e8
"""Python with its libraries, the compiler on a first run, and the small arrays of a search."""
COUNTABLE_MODES = 32
"""A larger cluster has too many sectors to even count them, and fits no machine."""


@dataclass(frozen=True)
class MemoryNeed:
    """In bytes."""

    shared: float = PROCESS_BYTES
    per_thread: float = 0.0

    def peak(self, threads: int) -> float:
        return self.shared + threads * self.per_thread


def uncountable_need(n_modes: int) -> MemoryNeed:
    return MemoryNeed(2.0 ** min(n_modes, 900) * 8 * WIDTH)


def memory_need(model: Model, cluster: Cluster, sectors: Sectors, *, correct: bool, engine: str) -> MemoryNeed:
    n_modes, n = sectors.n_modes, model.n_orbitals
    number = 16.0 if cluster.is_complex else 8.0
    tables = 2.0 ** (n_modes - n) * (12 * (n_modes - n) + 100)
    if engine == "atom_diag":  # the eigenvectors, and c and c† of every mode, as dense matrices
        return MemoryNeed(PROCESS_BYTES + tables + number * (n_modes + 2) * float(np.sum(sectors.dimensions**2.0)))
    electrons, soft = _likely_state(model, cluster)
    thermal_states = 2.0**soft * n
    dimensions = sectors.dimensions[np.abs(sectors.electrons - electrons) <= 2 + soft // 3].astype(float)
    largest = dimensions.max()
    states = number * min(thermal_states * largest, 10 * dimensions.sum())
    per_thread = number * largest * min(4 * largest, 70 + min(thermal_states, 100))
    per_thread += number * largest * WIDTH * 3 * (max(bath.n_orbitals for bath in model.baths) - 1)  # G's columns
    if correct:
        per_thread = number * largest * WIDTH * (2 * n + 2) * (BUFFERED + 18) * 0.8
    return MemoryNeed(PROCESS_BYTES + tables + states, per_thread)


def _likely_state(model: Model, cluster: Cluster) -> tuple[int, int]:
    """A cluster's electrons if its atom and bath were uncoupled, and the bath modes that temperature can flip."""
    levels = np.concatenate([np.tile(b.energies, n) for b, n in zip(cluster.baths, model.symmetry.copies, strict=True)])
    n = model.n_orbitals
    own = np.linalg.eigvalsh(model.symmetry.join([bath.constant for bath in model.baths]))
    repulsion = np.einsum("ijij", model.two_body).real / max(n * (n - 1), 1)
    atom = np.concatenate([[0], np.cumsum(own + repulsion * np.arange(n))])
    soft = np.count_nonzero(np.abs(levels) < 15 / model.beta)
    return int(atom.argmin() + round(fermi(levels, model.mesh_beta).sum())), int(soft)
