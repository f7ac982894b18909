"""The operations that a cluster will take, counted from its sizes before it is solved.

The counts are heuristics, most of all that of the thermal states. benchmarks/fit_work.py compares them with the time.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ....manybody.engine import ALWAYS_DENSE
from ....manybody.fock.hamiltonian import COMPLEX_COST, ENTRIES_PER_ROW_COST
from ....manybody.fock.multiplets import group_order
from ....manybody.sectors import Sectors
from ....model.cluster import Cluster
from ....model.functions.fermi import fermi_entropy
from ....model.functions.poles import Poles
from ....model.model import Model
from ...cost import Work
from ..correction.first_order import effort_for, line_panels

_SURVEYED, _SURVEYED_IF_INCOMPLETE = (3, 0.0), (5, 0.05)
"""Sectors within this many electrons are surveyed, and this share of the rest. An incomplete basis has poor bounds."""
_BATH_WARMER, _ATOM_WARMER = 3, 6
"""The thermal window is so wide that it holds the states of bath and atom at this many times the temperature."""
_BY_SYMMETRY = {"sectors": -0.85, "states": -0.25}
"""The powers of the order of the symmetry group by which there are fewer to solve."""
_BY_ATOM = {"states": 0.4, "seeds": 0.2}
"""The powers of the number of the atom's thermal states by which there are more."""
_ENTROPY_PER_DOUBLING = {"states": 0.6, "seeds": 2.0}
"""This much entropy of the bath's levels doubles them."""
_SEEDS_DOUBLE_AT = 34
"""The β times the strongest coupling at which the correction has twice the seeds of a cold cluster."""
_KRYLOV_WIDTH, _KRYLOV_BETA = 30, 300
"""Beyond these multiples of that coupling, the length of a Krylov run grows as √U and as √β."""


@dataclass(frozen=True)
class ClusterWork:
    """``plain`` is that for the cluster's own Σ, and ``correction`` that for its linear response."""

    plain: Work
    correction: Work


class WorkCounter:
    """For a model whose impurity holds about that many ``electrons``, and whose G has that many ``columns``.

    With a more ``symmetric`` model, the work is counted as if that one's permutations were symmetries.
    """

    def __init__(self, model: Model, electrons: float, columns: int, symmetric: Model | None = None) -> None:
        n, filling = model.n_spin_orbitals, electrons / model.n_spin_orbitals
        self._model = model
        self._electrons = electrons
        self._columns = columns
        self._order = group_order(symmetric or model)
        self._entries = np.count_nonzero(model.two_body) / 4 * (filling * (1 - filling)) ** 2
        self._repulsion = float(np.linalg.norm(model.two_body.reshape(n * n, -1), 2))
        self._coupling = max(np.linalg.norm(b.couplings, 2) if b.n_levels else 0.0 for b in model.baths) or model.scale
        bits = (np.arange(1 << n)[:, None] >> np.arange(n)) & 1
        levels, pairs = model.symmetry.join([b.constant for b in model.baths]), np.einsum("ijij->ij", model.two_body)
        self._charges = bits.sum(axis=1)
        self._energies = (bits * (bits @ pairs.real / 2 + levels.diagonal().real)).sum(axis=1)
        likely = self._energies[self._charges == np.clip(round(electrons), 0, n)]
        self._atom_states = np.exp(-model.mesh_beta / _ATOM_WARMER * (likely - likely.min())).sum()

    def count(self, cluster: Cluster, sectors: Sectors, in_bath: float) -> ClusterWork:
        """The cluster's bath holds about that many electrons."""
        model, copies = self._model, self._model.symmetry.copies
        distance = np.abs(sectors.electrons - round(self._electrons + in_bath))
        rows = float(sectors.dimensions[distance <= distance.min() + 1].max())
        is_krylov = rows > ALWAYS_DENSE
        row = (1 + self._entries / ENTRIES_PER_ROW_COST) * (COMPLEX_COST if cluster.is_complex else 1)
        reach, rest = _SURVEYED if sectors.is_complete else _SURVEYED_IF_INCOMPLETE
        surveyed = np.where(distance <= distance.min() + reach, 1, rest) * self._order ** _BY_SYMMETRY["sectors"]
        entropy = np.dot(copies, [fermi_entropy(b.energies, model.beta / _BATH_WARMER) for b in cluster.baths])
        warmth = {k: (1 + entropy / _ENTROPY_PER_DOUBLING[k]) * self._atom_states ** _BY_ATOM[k] for k in _BY_ATOM}
        kept = (sectors.charges[0] <= self._charges) & (self._charges <= sectors.charges[1])
        repulsion = min(self._repulsion, 2 * float(np.ptp(self._energies[kept])))
        runs = warmth["states"] * self._order ** _BY_SYMMETRY["states"] * row
        if is_krylov:
            beta = model.mesh_beta * self._coupling
            runs *= np.sqrt((1 + repulsion / self._coupling / _KRYLOV_WIDTH) * (1 + beta / _KRYLOV_BETA))
        plain = {
            "cluster": 1.0,
            "sector": surveyed.sum(),
            "surveyed row": is_krylov * row * (sectors.dimensions @ surveyed),
            "thermal row": runs * rows,
            "Green's row": runs * rows * self._columns,
            "Green's run": runs * is_krylov * self._columns,
        }

        effort = effort_for(sectors)
        spans = [np.abs(b.energies).sum() + np.linalg.norm(b.couplings) for b in cluster.baths]
        seeds = effort.usual_seeds[0] * warmth["seeds"] * (1 + _SEEDS_DOUBLE_AT / (model.mesh_beta * self._coupling))
        series = min(seeds, effort.usual_seeds[1]) * (1 + 2 * self._columns) * line_panels(model, effort)
        order = np.sqrt(model.mesh_beta * (3 * repulsion + np.dot(copies, spans)) / 2)
        correction = {"series": series, "series row": series * order * row * rows * (2 * model.n_spin_orbitals + 2)}
        return ClusterWork(plain, correction)


def green_columns(baths: Iterable[Poles]) -> int:
    """The columns of G that are computed: those of one copy of each channel."""
    return sum(bath.matrix_size for bath in baths)
