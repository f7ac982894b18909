"""The Hamiltonian of a cluster on its Fock space."""

from __future__ import annotations

import copy
import threading
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...model.arrays import Array, largest, real_if_exact
from ...model.cluster import Cluster
from ...model.workers import Workers
from ..basis import Hamiltonian
from ..hamiltonian import impurity_matrix
from ..krylov.recurrence import Recurrence
from . import kernels, stored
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
_DENSE_ATOM_MODES = 10
"""Up to a d shell the impurity's whole matrix is small, and slicing it is quicker dense than sparse."""
_LARGEST_EXACT_GROUP = 300
"""Larger groups of strings get Gershgorin's bound, as a bound is not worth their diagonalization."""
_NEAREST_STEPS = 4
"""The best μ of `lower_bounds` is sought among this many of the atom's charging energies nearest to zero."""
_TRIAL_LEVELS = 8
"""And on this many points across them. Every μ gives a true bound, so more would only tighten it."""
_ROUNDING = 1e-12
"""Bounds are lowered by this much of |H|, so that they hold in floating point too."""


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
                recent[sector, dtype] = stored.build(self.tables, layout, dimension, np.empty(0, dtype))
        return recent[sector, dtype]

    def product(self, sector: int, x: Array, z: Array, y: Array, scale: float, factors: Array) -> None:
        kernels.product(self.matrix(sector, x.dtype), x, z, y, scale, factors)

    def dense(self, sector: int) -> Array:
        dimension = int(self.basis.dimensions[sector])
        return stored.dense(stored.build(self.tables, self.basis.layout(sector), dimension, np.empty(0, self.dtype)))

    def lanczos_steps(self, sector: int, run: Recurrence, first: int, last: int) -> None:
        factors = self.factors(-run.origin, -run.beta[first])
        kernels.lanczos_steps(self.matrix(sector, run.pair.dtype), run, factors, first, last)

    def chebyshev_steps(
        self, sector: int, older: Array, newer: Array, scale: float, factors: Array, pairs: int
    ) -> None:
        kernels.chebyshev_steps(self.matrix(sector, older.dtype), older, newer, scale, factors, pairs)

    def seconds(self, sector: int, panel_products: float) -> float:
        work = 1 + self.impurity.nnz / len(self.basis.impurity.sorted) / ENTRIES_PER_ROW_COST
        return super().seconds(sector, panel_products) * work * (COMPLEX_COST if self.dtype.kind == "c" else 1)

    @cached_property
    def atom_bounds(self) -> Array:
        """The lowest energy of the bare impurity for each number of electrons; for an f shell, a lower bound on it.

        It is infinite for the charges that the basis leaves out.
        """
        strings, n = self.basis.impurity, self.basis.sectors.n
        atom = np.full(n + 1, np.inf)
        by_group = self.impurity[strings.sorted][:, strings.sorted]
        whole = by_group.toarray() if n <= _DENSE_ATOM_MODES else None
        for group, electrons in enumerate(strings.examples.sum(axis=1)):
            rows = slice(*strings.group_start[group : group + 2])
            if strings.sizes[group] <= _LARGEST_EXACT_GROUP:
                lowest = np.linalg.eigvalsh(by_group[rows, rows].toarray() if whole is None else whole[rows, rows])[0]
            else:  # Gershgorin
                diagonal = by_group.diagonal()[rows].real
                lowest = np.min(diagonal + np.abs(diagonal) - abs(by_group[rows]).sum(axis=1))
            atom[electrons] = min(atom[electrons], lowest)
        return atom

    def flattened(self, fewest: int, most: int, workers: Workers) -> FockHamiltonian:
        """This H with the impurity's charge states outside that range lowered to the energy of its ends.

        Far charge states set the width of the spectrum, and so the cost of every polynomial in H, but have no weight.
        """
        atom, strings = self.atom_bounds, self.basis.impurity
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
        """An energy for each sector below which it has no state.

        Split H into the atom less μN, and the free cluster with its impurity at the level μ. The sum of their lowest
        energies is a bound for every μ.
        """
        sectors, n, atom = self.basis.sectors, self.basis.sectors.n, self.atom_bounds
        fewest, most = sectors.charges
        steps = np.diff(atom[fewest : most + 1]) if most > fewest else np.zeros(1)
        nearest = np.sort(steps[np.argsort(np.abs(steps))[:_NEAREST_STEPS]])
        bounds = np.full(len(sectors.dimensions), -np.inf)
        for mu in np.concatenate([[0], nearest, np.linspace(nearest[0], nearest[-1], _TRIAL_LEVELS)[1:-1]]):
            baths = (bath.with_constant(mu * np.eye(bath.matrix_size)) for bath in self.cluster.baths)
            lowest = self._lowest_free([np.linalg.eigvalsh(bath.hamiltonian()) for bath in baths])
            bounds = np.maximum(bounds, lowest + np.min(atom - mu * np.arange(n + 1)))
        return bounds - _ROUNDING * self.norm

    def _lowest_free(self, levels: list[Array]) -> Array:
        """For each sector, a bound on the energy of free electrons on these rising levels of each channel."""
        sectors = self.basis.sectors
        if not self.basis.is_complete:  # its fillings are examples only, so the bound knows just the number by pool
            lowest = np.zeros(len(sectors.dimensions))
            for pool in sectors.pools:
                merged = np.sort(np.concatenate([levels[c] for c in sectors.channel_of[pool]]))
                lowest += np.concatenate([[0], np.cumsum(merged)])[sectors.examples[:, pool].sum(axis=1)]
            return lowest
        fillings, sector_of_filling = sectors.all_fillings
        ladders = [np.concatenate([[0], np.cumsum(channel)]) for channel in levels]
        free = sum(ladders[c][filling] for c, filling in zip(sectors.channel_of, fillings.T, strict=True))
        lowest = np.full(len(sectors.dimensions), np.inf)
        np.minimum.at(lowest, sector_of_filling, free)
        return lowest
