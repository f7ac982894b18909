"""H of the impurity and its whole bath, on any list of determinants."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....linalg.lanes import single
from ....model.arrays import ROUNDING, Array, dagger, largest
from ....model.orbitals import Orbitals
from ....model.workers import Workers
from . import kernels
from .bits import distinct, keys_of, packed
from .matrix import Matrix, hermitian_entries
from .shell import Atom, Shell
from .terms import Frame, Hops, Local, Terms, applied_terms, inner_terms, outer_terms, summed_by_kind, threshold_for

_TERMS_PER_ROW = 10
"""About that many pairs of adjoint terms stay within a selected basis."""
_TERMS_AT_ONCE = 2_000_000
"""Room for that many terms takes some tens of MB."""
_TIE = 2e-3
"""The weights of equivalent determinants differ by about this share, as eigenstates are not fully converged."""
_SPARE_ROOM = 1.3
"""The terms above a threshold are counted on a sample of rows, so there may be this many times more."""


class Vectors(NamedTuple):
    """``columns`` of amplitudes on some ``determinants``."""

    determinants: Array
    columns: Array

    def after(self, known: Array) -> Vectors:
        """The same columns on the ``known`` determinants, which all others follow."""
        return side_by_side([Vectors(known, np.zeros((len(known), 0), self.columns.dtype)), self])


def side_by_side(parts: Sequence[Vectors]) -> Vectors:
    """All their columns, on the determinants in the order of their first appearance."""
    basis, rows = distinct(np.vstack([own.determinants for own in parts]))
    ends = np.cumsum([(0, 0), *(own.columns.shape for own in parts)], axis=0)
    columns = np.zeros((len(basis), ends[-1, 1]), np.result_type(*(own.columns for own in parts)))
    for own, ((top, left), (bottom, right)) in zip(parts, pairwise(ends), strict=True):
        columns[rows[top:bottom], left:right] = own.columns
    return Vectors(basis, columns)


class SelectedHamiltonian:
    """``orbitals`` has those of each copy. No determinant has more than that many ``excitations`` in the sea.

    The ``reference`` has the fuller orbitals of the bath filled. Energies count from ``origin``, which is its own.
    Another ``atom`` than the shell's may have a core hole, or be complex.
    """

    def __init__(
        self, shell: Shell, orbitals: Sequence[Orbitals], excitations: int | None, atom: Atom | None = None
    ) -> None:
        self.shell, self.orbitals, self.excitations, self.atom = shell, orbitals, excitations, atom or shell.atom
        self.dtype, first = self.atom.rest.values.dtype, self.atom.core_bits
        n, copy_of = first + shell.numbering.n, np.pad(shell.numbering.copy_of, (first, 0), constant_values=-1)
        one_body = np.zeros((len(copy_of),) * 2, self.dtype)
        for modes, own in zip(shell.modes, orbitals, strict=True):
            one_body[first + modes[:, None], first + modes] = own.hamiltonian()
        one_body[:n, :n] = 0
        occupations = np.concatenate([np.full(n, 0.5), *(own.occupations for own in orbitals)])
        self._sea = packed(~np.concatenate([np.ones(n, bool), *(own.in_cluster for own in orbitals)]))
        filled = np.concatenate([np.zeros(n, bool), *(own.filled for own in orbitals)])
        self.reference, self.levels = packed(filled), one_body.diagonal().real.copy()
        self.origin = float(self.levels[filled].sum())
        np.fill_diagonal(one_body, 0)
        keys = keys_of(packed(np.eye(len(copy_of), dtype=bool)))
        self._frame = Frame(keys, self.reference, (0,) * len(self.reference))
        rank = np.argsort(np.lexsort((-occupations, ~filled)))
        is_joined = copy_of[:, None] == copy_of
        is_joined[:n, :n] = False
        sizes = np.abs(one_body)
        one_body[sizes <= ROUNDING * largest(sizes)] = 0
        self._hopping, self._values = one_body, np.append(self.atom.rest.values, one_body)
        self._inward = _hops(is_joined & (rank[:, None] < rank), sizes)
        self._hops = _hops(one_body != 0, sizes)

    def diagonal(self, determinants: Array) -> Array:
        return kernels.diagonal(determinants, self.atom.energies, self.levels, self.reference)

    def excitations_of(self, determinants: Array) -> Array:
        return kernels.count_differences(determinants, self.reference, self._sea)

    def allows(self, determinants: Array) -> Array:
        if self.excitations is None:
            return np.ones(len(determinants), bool)
        return self.excitations_of(determinants) <= self.excitations

    def matrix(self, determinants: Array, workers: Workers) -> Matrix:
        entries = hermitian_entries(self.diagonal(determinants), self._inner_terms(determinants), self._values)
        return Matrix(entries, workers)

    def natural(self, determinants: Array, vectors: Array) -> list[Orbitals]:
        """The natural orbitals of the sum of these columns' projectors, whose trace is one."""
        density, orbitals = self._density(determinants, vectors), []
        for modes, own in zip(self.shell.modes, self.orbitals, strict=True):
            bath = modes[own.bath.matrix_size :]
            part = own.columns @ density[bath[:, None], bath] @ dagger(own.columns)
            orbitals.append(Orbitals.natural(own.bath, part if np.iscomplexobj(own.bath.couplings) else part.real))
        return orbitals

    def bond_energy(self, determinants: Array, vectors: Array) -> float:
        """That of the hopping between impurity and bath, summed over the columns."""
        n = self.shell.numbering.n
        return float(2 * np.vdot(self._hopping[:n], self._density(determinants, vectors)[:n]).real)

    def leaving(self, determinants: Array, vectors: Array, terms: int) -> tuple[Array, Array]:
        """Where about that many of the largest terms of H·vectors lead outside the list, and their sums there."""
        vectors = vectors.astype(single(self.dtype), copy=False)
        outer, sums = self._scattered(determinants, vectors, self.atom.rest, self._hops, terms, len(determinants))
        if self.excitations is None:
            return outer, sums
        return outer[kept := self.allows(outer)], sums[kept]

    def closure(self, determinants: Array, most: int) -> Array | None:
        """The list with all that H ever leads to, or None if that has more than the ``most`` determinants."""
        in_a_row = len(self._hops.sizes) + int(np.diff(self.atom.rest.start).max()) + 1
        done, count = 0, max(_TERMS_AT_ONCE // in_a_row, 1)
        while done < len(determinants) <= most:
            rows = determinants[done : done + count]
            outer = self.leaving(rows, np.ones((len(rows), 1)), in_a_row * len(rows))[0]
            determinants, done = distinct(np.vstack([determinants, outer]))[0], done + len(rows)
        return determinants if len(determinants) <= most else None

    def acted(self, operator: Local, determinants: Array, vectors: Array, terms: int) -> Vectors:
        """The same for an operator on the impurity, wherever it leads."""
        return self._scattered(determinants, vectors, operator, Hops(*(part[:0] for part in self._hops)), terms, 0)

    def images(self, operators: Sequence[Local], determinants: Array, vector: Array, terms: int) -> Vectors:
        """A column for each operator, which has `acted` on this one."""
        return side_by_side([self.acted(own, determinants, vector, terms) for own in operators])

    def on_common_basis(self, operators: Sequence[Local], determinants: Array, vectors: Array) -> tuple[Array, ...]:
        """The list with all to which the operators lead, the vectors on that, and their images under each operator."""
        images = [self.acted(own, determinants, vectors, len(determinants) * len(own.values) + 1) for own in operators]
        basis, columns = side_by_side([Vectors(determinants, vectors.astype(self.dtype)), *images])
        found = np.array(np.split(columns, 1 + len(images), axis=1))
        return basis, found[0], found[1:]

    def _inner_terms(self, determinants: Array) -> Terms:
        return inner_terms(determinants, self.atom.rest, self._inward, self._frame, _TERMS_PER_ROW * len(determinants))

    def _density(self, determinants: Array, vectors: Array) -> Array:
        """⟨c†_j c_i⟩, summed over the columns. It lacks the elements between the impurity's own modes."""
        n_modes = len(self.levels)
        sums = summed_by_kind(self._inner_terms(determinants), np.ascontiguousarray(vectors), len(self._values))
        half = sums[len(self.atom.rest.values) :].reshape(n_modes, n_modes)
        own = kernels.occupations(determinants, row_weights(vectors)[:, None], n_modes)
        return half + dagger(half) + np.diag(own[:, 0])

    def _scattered(
        self, determinants: Array, vectors: Array, local: Local, hops: Hops, count: int, skipped: int
    ) -> Vectors:
        norms = np.sqrt(row_weights(vectors), dtype=float)
        order = np.argsort(-norms)
        determinants, vectors, norms = determinants.take(order, 0), vectors.take(order, 0), norms[order]
        threshold = threshold_for(determinants, norms, local, hops, count)
        room = min(int(_SPARE_ROOM * count), len(norms) * (len(hops.sizes) + int(np.diff(local.start).max())) + 1)
        found, terms = outer_terms(determinants, norms, local, hops, self._frame, threshold, room, skipped)
        values = self._values if len(hops.sizes) else local.values
        return Vectors(found, applied_terms(terms, values.astype(vectors.dtype), vectors, len(found)))


def heaviest(weights: Array, count: int) -> Array:
    """Where that many are, with all that nearly equal the least of them, so that no tie breaks a symmetry."""
    if count >= len(weights):
        return np.arange(len(weights))
    return np.flatnonzero(weights >= np.partition(weights, -count)[-count] * (1 - _TIE))


def row_weights(vectors: Array) -> Array:
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    return np.einsum("rk,rk->r", parts, parts)


def _hops(exists: Array, sizes: Array) -> Hops:
    targets, sources = np.nonzero(exists)
    order = np.argsort(-sizes[exists], kind="stable")
    return Hops(targets[order], sources[order], sizes[exists][order])
