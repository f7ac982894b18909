"""The rules that depend on sizes alone: the default bath, where the correction pays, and what fits into memory."""

from __future__ import annotations

import os
from collections.abc import Callable
from math import comb
from pathlib import Path

import numpy as np

from ..manybody.lanes import WIDTH
from ..manybody.sectors import Sectors
from ..model.cluster import Cluster
from ..model.fermi import fermi
from ..model.model import Model
from ..selfenergy.propagator import BUFFERED

_QUICK_BATH = {1: 7, 2: 3, 3: 2, 4: 1, 5: 1}
_CORRECTION_BUDGET = 11 * comb(20, 10)
_PROCESS_BYTES = 2.2e8
_TINY_MODES = 10
_MOST_MODES = 32


def quick_bath(n_spin_orbitals: int) -> int:
    """The most bath sites per orbital that are quick."""
    return _QUICK_BATH.get((n_spin_orbitals + 1) // 2, 0)


def is_complex(model: Model) -> bool:
    return np.iscomplexobj(model.two_body) or any(np.iscomplexobj(bath.couplings) for bath in model.baths)


def correction_pays(model: Model, n_bath: int) -> bool:
    """Whether the bath is small enough for the correction to gain much, and the cluster for it to take minutes."""
    n_modes = model.n_modes(n_bath)
    runs = 1 + 2 * sum(bath.n_orbitals for bath in model.baths)
    work = comb(n_modes, n_modes // 2) * runs * (3 if is_complex(model) else 1)
    return 1 <= n_bath <= (3 if model.n_orbitals <= 2 else 2) and work <= _CORRECTION_BUDGET


def memory_needed(
    model: Model, n_bath: int, cluster: Callable[[], Cluster], *, correct: bool, engine: str, threads: int
) -> float:
    """The expected peak of the process, in bytes. ``cluster`` is only called for sizes that may be possible."""
    n_modes, n = model.n_modes(n_bath), model.n_orbitals
    number = 16.0 if is_complex(model) else 8.0
    if n_modes > _MOST_MODES:  # too many to even count the sectors
        return 2.0 ** min(n_modes, 900) * number * WIDTH
    if n_modes <= _TINY_MODES:
        return _PROCESS_BYTES
    sectors = Sectors(model, model.sites(n_bath))
    tables = 2.0 ** (n_modes - n) * (12 * (n_modes - n) + 100)
    if engine == "atom_diag":  # the eigenvectors, and c and c† of every mode, as dense matrices
        return _PROCESS_BYTES + tables + number * (n_modes + 2) * float(np.sum(sectors.dimensions**2.0))
    electrons, soft = _likely_state(model, cluster())
    thermal_states = 2.0**soft * n
    dimensions = sectors.dimensions[np.abs(sectors.electrons - electrons) <= 2 + soft // 3].astype(float)
    largest = dimensions.max()
    states = number * min(thermal_states * largest, 10 * dimensions.sum())
    per_thread = number * largest * min(4 * largest, 70 + min(thermal_states, 100))
    per_thread += number * largest * WIDTH * 3 * (max(bath.n_orbitals for bath in model.baths) - 1)  # G's columns
    if correct:
        per_thread = number * largest * WIDTH * (2 * n + 2) * (BUFFERED + 18) * 0.8
    return _PROCESS_BYTES + tables + states + threads * per_thread


def _likely_state(model: Model, cluster: Cluster) -> tuple[int, int]:
    """A cluster's electrons if its atom and bath were uncoupled, and the bath modes that temperature can flip."""
    levels = np.concatenate([np.tile(b.energies, n) for b, n in zip(cluster.baths, model.symmetry.copies, strict=True)])
    n = model.n_orbitals
    own = np.linalg.eigvalsh(model.symmetry.join([bath.constant for bath in model.baths]))
    repulsion = np.einsum("ijij", model.two_body).real / max(n * (n - 1), 1)
    atom = np.concatenate([[0], np.cumsum(own + repulsion * np.arange(n))])
    soft = np.count_nonzero(np.abs(levels) < 15 / model.beta)
    return int(atom.argmin() + round(fermi(levels, model.mesh_beta).sum())), int(soft)


def memory_limit(ranks: int) -> float:
    """Most of the machine's memory, or of the container's, for each of that many ranks on it."""
    total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")) if hasattr(os, "sysconf") else 8e9
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            total = min(total, float(text))
    return 0.85 * total / ranks
