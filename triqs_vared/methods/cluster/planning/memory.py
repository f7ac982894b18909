"""The memory that a cluster will need, known before anything large is built.

benchmarks/by_case.py sets it beside the measured peak.
"""

from __future__ import annotations

import numpy as np

from ....linalg.lanes import WIDTH
from ....manybody.fock.hamiltonian import MOST_STORED, RECENT_ENTRIES
from ....manybody.sectors import Sectors, count_likely_strings
from ....model.arrays import Array
from ....model.cluster import Cluster
from ....model.functions.fermi import fermi
from ....model.model import Model
from ...cost import PROCESS_BYTES, MemoryNeed
from ..correction.line_series import BUFFERED

COUNTABLE_MODES = 32
"""A larger cluster has too many sectors to even count them, and fits no machine."""

_HOP_BYTES, _STRING_BYTES = 12, 100
"""For each bath string: three integers per hop, and its entries in the tables of strings."""
_SOFT = 15
"""A bath level within this many T is flipped with a probability above the finest that is kept."""
_SOFTENED = 1.5
"""Several are flipped at once up to this many times that energy, as the impurity may move levels nearer to zero."""
_ELECTRON_REACH, _SOFT_MODES_PER_ELECTRON = 2, 3
"""G and its lines lead two electrons away from a thermal state, and soft modes spread the thermal states further."""
_KEPT_NUMBERS, _KEPT_COLUMNS = 2.5e5, 10
"""A sector keeps about half of what `Precision.numbers` allows, or if it is large, about one panel."""
_SOLVER_COLUMNS, _BLOCK_COLUMNS = 70, 100
"""The work space of the subspace iteration, and its largest block in a large sector."""
_PIECE_NUMBERS = 1e7
"""A sampled panel, resolved by energy for G, with its images."""
_DENSE_MATRICES = 4
"""A small sector is diagonalized whole, with this many matrices."""
_PANELS_PER_COLUMN = 3
"""Each further column of a matrix-valued G has a start, an image and a probe."""
_PANELS_PER_LINE, _PANELS_PER_ORBITAL, _PANELS_PER_PAIR = 8, 20, 16
"""The correction keeps each line at all its times, works on those of one copy, and has their images under c†."""
_ORDERS_PER_ROOT = 50
"""It also keeps two vectors of each order for each orbital of a channel: together this many times √(β·scale)."""
_ENTRIES_PER_ROW = 40
"""A stored matrix has no more, unless it is small."""


def uncountable_need(n_modes: int) -> MemoryNeed:
    """One panel on the whole Fock space, as far as a float can tell."""
    return MemoryNeed(2.0 ** min(n_modes, np.finfo(float).maxexp // 2) * 8 * WIDTH)


def memory_need(
    model: Model, cluster: Cluster, sectors: Sectors, *, correct: bool, engine: str, images: float = 1
) -> MemoryNeed:
    """An upper estimate, if each thermal state that is kept stands for that many ``images`` under symmetry.

    What one part of the work frees stays with the process, so the parts add up.
    """
    n = model.n_spin_orbitals
    bath_modes = sectors.n_modes - model.n_spin_orbitals
    d = max(b.matrix_size for b in model.baths)
    number = 16.0 if cluster.is_complex else 8.0
    strings = 2.0**bath_modes if sectors.kept is None else len(sectors.kept)
    fixed = PROCESS_BYTES + strings * (_HOP_BYTES * bath_modes + _STRING_BYTES)
    if engine == "atom_diag":  # the eigenvectors, and c and c† of every mode, as dense matrices
        fixed += number * (sectors.n_modes + 2) * float(np.sum(sectors.dimensions**2.0))
    (atom, bath), soft = likely_electrons(model, cluster), _soft_modes(model, cluster)
    thermal_states = count_likely_strings(soft / _SOFTENED) * n
    reach = _ELECTRON_REACH + len(soft) // _SOFT_MODES_PER_ELECTRON
    distance = np.abs(sectors.electrons - round(atom + bath))
    dimensions = sectors.dimensions[distance <= distance.min() + reach].astype(float)
    largest = dimensions.max()
    by_sector = np.minimum(dimensions**2, np.maximum(_KEPT_NUMBERS, _KEPT_COLUMNS * dimensions))
    states = min(thermal_states * largest, by_sector.sum()) / images
    columns = _SOLVER_COLUMNS + min(thermal_states, max(_BLOCK_COLUMNS, _PIECE_NUMBERS / largest))
    work = largest * (min(_DENSE_MATRICES * largest, columns) + _PANELS_PER_COLUMN * WIDTH * (d - 1))
    if correct:
        panels = BUFFERED + 2 * n * _PANELS_PER_LINE + d * (_PANELS_PER_ORBITAL + d * _PANELS_PER_PAIR)
        work += largest * (WIDTH * panels + d * _ORDERS_PER_ROOT * np.sqrt(model.mesh_beta * model.scale))
    entries = min(_ENTRIES_PER_ROW * largest, MOST_STORED) + min(_ENTRIES_PER_ROW * dimensions.sum(), RECENT_ENTRIES)
    return MemoryNeed(float(fixed + number * states), float(number * work + (number + 4) * entries))


def likely_electrons(model: Model, cluster: Cluster) -> tuple[float, float]:
    """The electrons of a cluster's atom and of its bath, if the two were uncoupled."""
    n = model.n_spin_orbitals
    own = np.linalg.eigvalsh(model.symmetry.join([bath.constant for bath in model.baths]))
    repulsion = np.einsum("ijij", model.two_body).real / max(n * (n - 1), 1)
    atom = np.concatenate([[0], np.cumsum(own + repulsion * np.arange(n))])
    return float(atom.argmin()), float(fermi(_levels(model, cluster), model.mesh_beta).sum())


def _soft_modes(model: Model, cluster: Cluster) -> Array:
    """The energies of the bath modes that temperature can flip, as shares of the most that it can."""
    energies = np.abs(_levels(model, cluster))
    return energies[energies < _SOFT / model.beta] * model.mesh_beta / _SOFT


def _levels(model: Model, cluster: Cluster) -> Array:
    return np.concatenate([np.tile(b.energies, n) for b, n in zip(cluster.baths, model.symmetry.copies, strict=True)])
