"""The Hamiltonian of a cluster on its Fock space."""

from __future__ import annotations

import copy
import threading
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...linalg.recurrence import Recurrence
from ...model.arrays import Array, largest, real_if_exact
from ...model.cluster import Cluster
from ...model.workers import Workers
from ..basis import Hamiltonian
from ..hamiltonian import impurity_matrix
from . import kernels, stored
from .bounds import atom_bounds, atom_energies, lowest_by_pool, sector_bounds
from .layout import COUNT
from .space import FockSpace

ENTRIES_PER_ROW_COST = 20
"""Entries in a row of the interaction that `seconds` counts as much as all other work on that row."""
COMPLEX_COST = 3
"""Complex numbers take four times the multiplications and twice the memory."""
MOST_STORED = 2**23
"""The most entries of a stored matrix: 100 MB if it is real. Each thread has its own."""
_MANY_ENTRIES, _LONG_RUN = 24, 8
"""An interaction with more entries in a row is quicker unstored, if each moves a run of at least so many rows."""
_RECENT, RECENT_ENTRIES = 64, 2**21
"""A thread keeps its last matrix, and up to this many with so many entries in all."""


def _rows(matrix: csr_array) -> tuple[Array, Array, Array]:
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.copy()


def _entries(matrix: kernels.Matrix) -> int:
    return len(matrix.value) if isinstance(matrix, stored.Stored) else 0


class FockHamiltonian(Hamiltonian):
    """``impurity`` is the matrix of the bare impurity, and ``tables`` is H as `kernels` needs it."""

    basis: FockSpace
    has_single_precision = True

    def __init__(self, cluster: Cluster, space: FockSpace, workers: Workers, *, force_complex: bool = False) -> None:
        dtype = np.dtype(complex if force_complex or cluster.is_complex else float)
        sectors, n = space.sectors, space.sectors.n
        self.one_body = np.zeros((sectors.n_modes,) * 2, dtype)
        amplitude = np.zeros((n, 2, 2 * max(cluster.sites)), dtype)
        for index, channel in enumerate(sectors.channel_of):
            bath, modes = cluster.baths[channel], sectors.modes(index)
            self.one_body[np.ix_(modes, modes)] = real_if_exact(bath.hamiltonian())
            signed = np.kron(real_if_exact(bath.couplings), [1, -1])
            amplitude[sectors.copies[index], :, : signed.shape[1]] = np.stack([signed.conj(), signed], axis=1)
        bath_energy = np.zeros(len(space.bath.sorted))
        for bit, level in enumerate(self.one_body.diagonal()[n:].real):
            bath_energy += level * ((space.bath.sorted >> bit) & 1)
        self.impurity = impurity_matrix(
            self.one_body[:n, :n], real_if_exact(cluster.two_body), sectors.impurity_strings
        )
        self.tables = (
            *_rows(self.impurity),
            bath_energy,
            space.bath.group_start,
            space.impurity.sorted,
            space.impurity.group_start,
            (*space.moves, sectors.copy_of[:n], amplitude),
            space.hops,
        )
        norm = largest(abs(self.impurity).sum(axis=1)) + float(np.abs(self.one_body[n:]).sum()) * 2
        super().__init__(cluster, space, workers, dtype, norm or 1.0)  # for H = 0 every bound gives the same result
        self.of_thread = threading.local()
        self._hops_per_row = len(space.hops[1]) * max(map(len, sectors.copies)) // (2 * len(space.bath.sorted))

    def matrix(self, sector: int, dtype: np.dtype) -> kernels.Matrix:
        """H in the form that is quickest on panels of this type. The choice depends on the sector alone."""
        recent: dict[tuple[int, np.dtype], kernels.Matrix] = vars(self.of_thread).setdefault("recent", {})
        if (sector, dtype) not in recent:
            layout, dimension = self.basis.layout(sector), int(self.basis.dimensions[sector])
            entries = int(layout[COUNT] @ np.diff(self.impurity.indptr).astype(np.int64))
            has_runs = entries > _MANY_ENTRIES * dimension and dimension >= _LONG_RUN * np.count_nonzero(layout[COUNT])
            entries += dimension * self._hops_per_row
            while recent and (len(recent) >= _RECENT or entries + sum(map(_entries, recent.values())) > RECENT_ENTRIES):
                del recent[next(iter(recent))]
            if has_runs or entries > MOST_STORED:
                recent[sector, dtype] = kernels.Implicit(self.tables, layout)
            else:
                recent[sector, dtype] = stored.build(self.tables, layout, dimension, dtype)
        return recent[sector, dtype]

    def product(self, sector: int, x: Array, z: Array, y: Array, scale: float, factors: Array) -> None:
        kernels.product(self.matrix(sector, x.dtype), x, z, y, scale, factors)

    def dense(self, sector: int) -> Array:
        dimension = int(self.basis.dimensions[sector])
        return stored.dense(stored.build(self.tables, self.basis.layout(sector), dimension, self.dtype))

    def lanczos_steps(self, sector: int, run: Recurrence, first: int, last: int) -> None:
        factors = self.factors(-run.origin, -run.beta[first])
        kernels.lanczos_steps(self.matrix(sector, run.pair.dtype), run, factors, first, last)

    def chebyshev_steps(
        self, sector: int, older: Array, newer: Array, scale: float, factors: Array, pairs: int
    ) -> None:
        kernels.chebyshev_steps(self.matrix(sector, older.dtype), older, newer, scale, factors, pairs)

    def seconds(self, sector: int, panel_products: float) -> float:
        return super().seconds(sector, panel_products) * self.cost_of_row

    @property
    def cost_of_row(self) -> float:
        """In a product, over that of a real H with no interaction."""
        entries = self.impurity.nnz / len(self.basis.impurity.sorted)
        return (1 + entries / ENTRIES_PER_ROW_COST) * (COMPLEX_COST if self.dtype.kind == "c" else 1)

    @cached_property
    def atom_bounds(self) -> Array:
        return atom_bounds(self.impurity, self.basis.impurity)

    def flattened(self, fewest: int, most: int, workers: Workers) -> FockHamiltonian:
        """This H with the impurity's charge states outside that range lowered to the energy of its ends.

        Far charge states set the width of the spectrum, and so the cost of every polynomial in H, but have no weight.
        """
        strings = self.basis.impurity
        atom = atom_energies(self.impurity, strings)
        electrons = strings.examples.sum(axis=1)[strings.group]
        ends = atom[np.clip(np.clip(electrons, fewest, most), *self.basis.sectors.charges)]
        shift = np.zeros(self.impurity.shape[0])
        shift[self.basis.sectors.impurity_strings] = np.minimum(ends - atom[electrons], 0)
        other = copy.copy(self)
        other.workers, other.of_thread = workers, threading.local()
        other.impurity = csr_array(self.impurity + diags_array(shift))
        other.tables = (*_rows(other.impurity), *self.tables[3:])
        return other

    def lower_bounds(self) -> Array:
        in_bath = self.basis.electrons[:, None] - np.arange(len(self.atom_bounds))
        possible = np.isin(in_bath, self.basis.bath.examples.sum(axis=1))
        return sector_bounds(self.atom_bounds, self.cluster.baths, self._lowest_free, self.norm, possible)

    def _lowest_free(self, levels: list[Array]) -> Array:
        """For each sector, a bound on the energy of free electrons on these rising levels of each channel."""
        sectors = self.basis.sectors
        if not self.basis.is_complete:  # its fillings are examples only
            return lowest_by_pool(sectors, sectors.examples, levels)
        fillings, sector_of_filling = sectors.all_fillings
        ladders = [np.concatenate([[0], np.cumsum(channel)]) for channel in levels]
        free = sum(ladders[c][filling] for c, filling in zip(sectors.channel_of, fillings.T, strict=True))
        lowest = np.full(len(sectors.dimensions), np.inf)
        np.minimum.at(lowest, sector_of_filling, free)
        return lowest
