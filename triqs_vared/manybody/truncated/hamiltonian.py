"""The Hamiltonian of a cluster and its sea, projected on the truncated basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...model.arrays import Array, dagger, largest, real_if_exact
from ...model.cluster import Cluster
from ...model.functions.poles import Poles
from ...model.sea import Sea
from ...model.workers import Workers
from ..basis import Hamiltonian
from ..fock.bounds import atom_bounds, lowest_by_pool, sector_bounds
from ..fock.space import Strings
from ..hamiltonian import impurity_matrix
from . import kernels
from .space import TruncatedSpace

_ROWS_PER_THREAD = 20_000
"""Fewer rows are done before a thread has started."""
_COST_PER_ROW = 3
"""A row takes this many times as long as one of the Fock space, as it also has the hops to the sea."""


class TruncatedHamiltonian(Hamiltonian):
    """Energies count from that of the unexcited ``seas``, one for each channel."""

    basis: TruncatedSpace

    def __init__(
        self,
        cluster: Cluster,
        seas: Sequence[Sea],
        space: TruncatedSpace,
        workers: Workers,
        *,
        force_complex: bool = False,
    ) -> None:
        is_complex = force_complex or cluster.is_complex or any(sea.couplings.imag.any() for sea in seas)
        dtype, numbering, self.seas = np.dtype(complex if is_complex else float), space.numbering, tuple(seas)
        n, first_mode = numbering.n, space.sea.first_mode
        self._one_body = np.zeros((numbering.n_modes,) * 2, dtype)
        hopping = np.zeros((first_mode[-1], max(len(sea.couplings) for sea in seas)), dtype)
        for copy, channel in enumerate(numbering.channel_of.tolist()):
            modes = numbering.modes(copy)
            self._one_body[np.ix_(modes, modes)] = real_if_exact(cluster.baths[channel].hamiltonian())
            hopping[first_mode[copy] : first_mode[copy + 1], : len(modes)] = real_if_exact(seas[channel].couplings.T)
        both = np.stack([hopping.conj(), hopping], axis=1).reshape(2 * len(hopping), hopping.shape[1])
        self._amplitude = np.kron(both, [[1, -1], [-1, 1]])
        self._kind = np.repeat((2 * space.sea.copy_of[:, None] + [0, 1]).ravel(), 2).astype(np.uint32)
        costs = np.concatenate([seas[channel].excitation_energies for channel in numbering.channel_of.tolist()])
        self._energy = space.sea.totals(costs)
        impurity = impurity_matrix(self._one_body[:n, :n], real_if_exact(cluster.two_body))
        self._atom, self._impurity = impurity, (impurity.indptr, impurity.indices, impurity.data.astype(dtype))
        self._tables: dict[int, tuple[Any, Array]] = {}
        hops = sum(np.linalg.norm(seas[channel].couplings, axis=1).sum() for channel in numbering.channel_of.tolist())
        norm = largest(abs(impurity).sum(axis=1)) + 2 * np.abs(self._one_body[n:]).sum() + hops + largest(self._energy)
        super().__init__(cluster, space, workers, dtype, float(norm) or 1.0)

    def product(self, sector: int, x: Array, z: Array, y: Array, scale: float, factors: Array) -> None:
        tables, cost = self._sector(sector)

        def share(k: int, count: int) -> None:
            first, last = (np.searchsorted(cost, cost[-1] * at / count) for at in (k, k + 1))
            kernels.product(tables, x, z, y, scale, factors, first, last)

        self.workers.split(share, len(x) // _ROWS_PER_THREAD)

    def seconds(self, sector: int, panel_products: float) -> float:
        return _COST_PER_ROW * super().seconds(sector, panel_products)

    def lower_bounds(self) -> Array:
        sectors, core = self.basis.sectors, self.basis.sectors.core
        atom = atom_bounds(self._atom, Strings(core, 0, core.impurity_strings))
        baths = [_with_sea(bath, sea) for bath, sea in zip(self.cluster.baths, self.seas, strict=True)]
        lowest_free = partial(lowest_by_pool, core, sectors.examples + sectors.sizes[:, 0])
        unexcited = sum(self.seas[c].energies[: self.seas[c].n_filled].sum() for c in core.channel_of.tolist())
        return sector_bounds(atom, baths, lowest_free, self.norm + abs(unexcited)) - unexcited

    def interaction(self) -> TruncatedHamiltonian:
        """The two-body term alone."""
        return self._impurity_terms(self.cluster.two_body, hybridization=0.0)

    def hybridization(self) -> TruncatedHamiltonian:
        """The hopping between the impurity and all of the bath alone."""
        return self._impurity_terms(0 * self.cluster.two_body, hybridization=1.0)

    def _impurity_terms(self, two_body: Array, hybridization: float) -> TruncatedHamiltonian:
        baths, seas = [], []
        for bath, sea in zip(self.cluster.baths, self.seas, strict=True):
            baths.append(Poles(0 * bath.constant, 0 * bath.energies, hybridization * bath.couplings))
            on_impurity = np.arange(len(sea.couplings))[:, None] < bath.matrix_size
            seas.append(replace(sea, energies=0 * sea.energies, couplings=hybridization * on_impurity * sea.couplings))
        cluster = Cluster(tuple(baths), two_body)
        return TruncatedHamiltonian(cluster, seas, self.basis, self.workers, force_complex=self.dtype.kind == "c")

    def _sector(self, sector: int) -> tuple[Any, Array]:
        """The tables of `kernels.product`, and the cost of all states of the sea before each."""
        if sector not in self._tables:
            space, layout = self.basis, self.basis.layout(sector)
            rows = kernels.cluster_rows(
                layout.strings, space.position, self._impurity, self._one_body, space.numbering.n
            )
            hopping = layout.moves, self._kind, self._amplitude
            tables = layout.start, layout.part, layout.part_start, rows, self._energy, space.links, hopping
            cost = np.cumsum(np.diff(layout.start) * (1.0 + np.diff(space.links[0])))
            self._tables[sector] = tables, np.concatenate([[0], cost])
        return self._tables[sector]


def _with_sea(bath: Poles, sea: Sea) -> Poles:
    """The whole bath of a channel, from the cluster's part and the sea."""
    h = np.block([[bath.hamiltonian(), sea.couplings], [dagger(sea.couplings), np.diag(sea.energies)]])
    d = bath.matrix_size
    energies, orbitals = np.linalg.eigh(h[d:, d:])
    return Poles(bath.constant, energies, h[:d, d:] @ orbitals)
