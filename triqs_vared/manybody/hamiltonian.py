"""The Hamiltonian of a cluster, as an action on vectors."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..model.arrays import Array, largest, real_if_exact
from ..model.cluster import Cluster
from ..model.workers import Workers
from . import kernels
from .lanes import WIDTH, new_panels, to_panel
from .space import FockSpace
from .strings import operator_rows

_SECONDS_PER_ROW = 1.2e-8


def impurity_matrix(one_body: Array, two_body: Array) -> csr_array:
    """A one- and two-body operator on the impurity's Fock space."""
    dtype = np.result_type(one_body, two_body)
    start, column, value = operator_rows(np.ascontiguousarray(one_body, dtype), np.ascontiguousarray(two_body, dtype))
    matrix = csr_array((value, column.astype(np.int32), start.astype(np.int32)), shape=(1 << len(one_body),) * 2)
    matrix.sort_indices()
    return matrix


def _rows(matrix: csr_array) -> tuple[Array, Array, Array]:
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.copy()


class Hamiltonian:
    """A cluster on its Fock space. Long loops on it call ``workers.checkpoint``."""

    def __init__(self, cluster: Cluster, space: FockSpace, workers: Workers, *, force_complex: bool = False) -> None:
        self.cluster, self.space, self.workers = cluster, space, workers
        self.dtype = np.dtype(complex if force_complex or cluster.is_complex else float)
        sectors, n = space.sectors, space.n
        self.one_body = np.zeros((sectors.n_modes,) * 2, self.dtype)
        amplitude = np.zeros((n, 2, 2 * max(cluster.sites)), self.dtype)
        for index, channel in enumerate(sectors.channel_of):
            bath, modes = cluster.baths[channel], sectors.modes(index)
            self.one_body[np.ix_(modes, modes)] = real_if_exact(bath.hamiltonian())
            signed = np.kron(real_if_exact(bath.couplings), [1, -1])
            amplitude[sectors.copies[index], :, : signed.shape[1]] = np.stack([signed.conj(), signed], axis=1)
        bath_energy = np.zeros(1)
        for level in self.one_body.diagonal()[n:].real:
            bath_energy = np.concatenate([bath_energy, bath_energy + level])
        self.impurity = impurity_matrix(self.one_body[:n, :n], real_if_exact(cluster.two_body))
        self.tables = (
            *_rows(self.impurity),
            bath_energy[space.bath.sorted],
            space.bath.group_start,
            space.impurity.sorted,
            space.impurity.group_start,
            (*space.moves, sectors.copy_of[:n], amplitude),
            space.hops,
        )
        self.norm = largest(abs(self.impurity).sum(axis=1)) + float(np.abs(self.one_body[n:]).sum()) * 2 or 1.0
        """An upper bound on |H|."""

    def seconds(self, sector: int, panel_products: float) -> float:
        """The rough cost of that many products with a panel."""
        work = (1 + self.impurity.nnz / self.impurity.shape[0] / 20) * (3 if self.dtype.kind == "c" else 1)
        return float(panel_products * _SECONDS_PER_ROW * work * self.space.dimensions[sector])

    def lanes(self, shift: float | Sequence[float], keep: float) -> Array:
        """The last argument of `kernels.apply`."""
        lanes = np.empty((2, WIDTH), self.dtype)
        lanes[0], lanes[1] = shift, keep
        return lanes

    def apply(self, sector: int, vectors: Array) -> Array:
        """H times the columns of ``vectors``."""
        out = np.empty(vectors.shape, self.dtype)
        product = new_panels((len(vectors),), self.dtype)
        layout, lanes = self.space.layout(sector), self.lanes(0.0, 0.0)
        for at in range(0, vectors.shape[1], WIDTH):
            columns = vectors[:, at : at + WIDTH]
            kernels.apply(self.tables, layout, to_panel(columns, self.dtype), product, product, 1.0, lanes)
            out[:, at : at + WIDTH] = product[:, : columns.shape[1]]
        return out

    def dense(self, sector: int) -> Array:
        return self.apply(sector, np.eye(self.space.dimensions[sector], dtype=self.dtype))

    @cached_property
    def atom_bounds(self) -> Array:
        """The lowest energy of the bare impurity for each number of electrons; for an f shell, a lower bound on it."""
        strings, n = self.space.impurity, self.space.n
        atom = np.full(n + 1, np.inf)
        by_group = self.impurity[strings.sorted][:, strings.sorted]
        whole = by_group.toarray() if n <= 10 else None
        for group, electrons in enumerate(strings.examples.sum(axis=1)):
            rows = slice(*strings.group_start[group : group + 2])
            if strings.sizes[group] <= 300:
                lowest = np.linalg.eigvalsh(by_group[rows, rows].toarray() if whole is None else whole[rows, rows])[0]
            else:  # Gershgorin
                diagonal = by_group.diagonal()[rows].real
                lowest = np.min(diagonal + np.abs(diagonal) - abs(by_group[rows]).sum(axis=1))
            atom[electrons] = min(atom[electrons], lowest)
        return atom

    def flattened(self, fewest: int, most: int) -> Hamiltonian:
        """This H with the impurity's charge states outside that range lowered to the energy of its ends.

        Far charge states set the width of the spectrum, and so the cost of every polynomial in H, but have no weight.
        """
        atom, strings = self.atom_bounds, self.space.impurity
        ends = atom[np.clip(np.arange(len(atom)), fewest, most)]
        shift = np.minimum(ends - atom, 0)[strings.examples.sum(axis=1)][strings.group]
        other = copy.copy(self)
        other.impurity = csr_array(self.impurity + diags_array(shift))
        other.tables = (*_rows(other.impurity), *self.tables[3:])
        return other

    def lower_bounds(self) -> Array:
        """An energy for each sector below which it has no state.

        Split H into the atom less μN, and the free cluster with its impurity at the level μ. The sum of their lowest
        energies is a bound for every μ.
        """
        sectors, n, atom = self.space.sectors, self.space.n, self.atom_bounds
        steps = np.diff(atom)
        nearest = np.sort(steps[np.argsort(np.abs(steps))[:4]])
        bounds = np.full(len(sectors.dimensions), -np.inf)
        for mu in np.concatenate([[0], nearest, np.linspace(nearest[0], nearest[-1], 8)[1:-1]]):
            ladders = []
            for bath in self.cluster.baths:
                levels = np.linalg.eigvalsh(bath.with_constant(mu * np.eye(bath.n_orbitals)).hamiltonian())
                ladders.append(np.concatenate([[0], np.cumsum(levels)]))
            free = sum(ladders[c][filling] for c, filling in zip(sectors.channel_of, sectors.fillings.T, strict=True))
            lowest = np.full(len(bounds), np.inf)
            np.minimum.at(lowest, sectors.sector_of_filling, free)
            bounds = np.maximum(bounds, lowest + np.min(atom - mu * np.arange(n + 1)))
        return bounds - 1e-12 * self.norm
