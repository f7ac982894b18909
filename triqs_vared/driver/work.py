"""The work that a cluster will take, counted from its sizes before it is solved.

The unit is roughly a second on one core, but no clock is ever read: the same input gets the same cluster everywhere.
What spin and single precision save is not counted, so that a tiny field cannot change the choice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..manybody.fock.hamiltonian import COMPLEX_COST, ENTRIES_PER_ROW_COST
from ..manybody.sectors import Sectors
from ..methods.fitted.correction.first_order import effort_for, line_panels
from ..model.cluster import Cluster
from ..model.functions.fermi import fermi_entropy
from ..model.model import Model

_PER_ROW = 1.2e-8
"""One row of one product."""
_PLAIN_PRODUCTS = 2500
"""Products for the thermal states of a cold cluster, and again for each column of its G."""
_SURVEYED_NUMBERS, _SURVEY_PRODUCTS = 3, 60
"""Sectors within this many electrons of the likely number are looked at, each with this many products."""
_FAR_SHARE = 0.2
"""A basis of likely states has poor bounds on their energy, so this share of the other sectors is looked at too."""
_PER_BIT = 3e-7
"""Setting up such a basis, for each mode of each state of the bath."""
_ENTROPY_PER_DOUBLING = 2.0
"""This much entropy of the bath's levels, over a single orbital's, doubles the states that must be found."""
_LEAST_ROWS = 200
"""The calls around a product cost as much as this many rows."""
_FEWEST_SEEDS, _COLD_SEEDS = 4, 25
"""The correction has a few seeds, and one for each sector near the likely charge, up to this many in a cold cluster."""
_PER_LINE_ROW = 1.5
"""A row of the correction costs this many, as electrons go to and from the lines and overlaps are taken."""
_CACHED_ROWS, _OUT_OF_CACHE = 1e5, 1.5
"""With all its lines, a longer vector leaves the processor's cache, and takes this much longer for each row."""
_ORDER_PER_ROOT = 4.5
"""A Chebyshev series has this many times √(β·radius) terms."""
_RADIUS_PER_INTERACTION = 3
"""The charge states that matter span twice this many U."""


@dataclass(frozen=True)
class Work:
    """``plain`` is that for the cluster's own Σ, and ``correction`` that for its linear response."""

    plain: float
    correction: float


def count_work(model: Model, cluster: Cluster, sectors: Sectors, electrons: tuple[float, float], columns: int) -> Work:
    """``electrons`` are the likely numbers on the impurity and in the bath. G has that many distinct ``columns``."""
    n, copies = model.n_spin_orbitals, model.symmetry.copies
    distance = np.abs(sectors.electrons - round(sum(electrons)))
    near = sectors.dimensions[distance <= distance.min() + 1]
    rows = float(near.max()) + _LEAST_ROWS
    far = 0.0 if sectors.is_complete else _FAR_SHARE
    surveyed = sectors.dimensions @ np.where(distance <= distance.min() + _SURVEYED_NUMBERS, 1, far)
    filling = electrons[0] / n
    entries = np.count_nonzero(model.two_body) / 4 * (filling * (1 - filling)) ** 2
    product = _PER_ROW * rows * (1 + entries / ENTRIES_PER_ROW_COST) * (COMPLEX_COST if cluster.is_complex else 1)
    warmth = 1 + np.dot(copies, [fermi_entropy(b.energies, model.beta) for b in cluster.baths]) / _ENTROPY_PER_DOUBLING
    plain = product * _PLAIN_PRODUCTS * (1 + columns) * warmth * np.sqrt(n / 2)
    plain += product / rows * float(surveyed) / (1 + len(model.permutations)) * _SURVEY_PRODUCTS
    plain += _PER_BIT * sectors.n_modes * (0 if sectors.kept is None else len(sectors.kept))

    spans = [np.abs(bath.energies).sum() + np.linalg.norm(bath.couplings) for bath in cluster.baths]
    radius = (
        _RADIUS_PER_INTERACTION * np.linalg.norm(model.two_body.reshape(n * n, -1), 2) / 2 + np.dot(copies, spans) / 2
    )
    effort = effort_for(sectors)
    seeds = min(min(_FEWEST_SEEDS + len(near), _COLD_SEEDS * warmth) * effort.relative_seeds, effort.most_seeds)
    steps = (1 + 2 * columns) * _ORDER_PER_ROOT * np.sqrt(model.mesh_beta * radius) * line_panels(model, effort)
    parts = _PER_LINE_ROW * (2 * n + 2) * (_OUT_OF_CACHE if (2 * n + 2) * rows > _CACHED_ROWS else 1)
    return Work(float(plain), float(product * parts * steps * seeds))
