"""H of the impurity and its whole bath, on any list of determinants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....linalg.lanes import single
from ....model.arrays import ROUNDING, Array, dagger, largest
from ....model.orbitals import Orbitals
from ....model.workers import Workers
from . import kernels
from .bits import distinct, packed
from .matrix import Matrix, hermitian_entries
from .shell import Shell
from .terms import Frame, Hops, Local, Terms, applied_terms, inner_terms, outer_terms, summed_by_kind, threshold_for

_TERMS_PER_ROW = 10
"""About that many pairs of adjoint terms stay within a selected basis."""
_TIE = 2e-3
"""The weights of equivalent determinants differ by about this share, as eigenstates are not fully converged."""
_SPARE_ROOM = 1.3
"""The terms above a threshold are counted on a sample of rows, so there may be this many times more."""


class SelectedHamiltonian:
    """``orbitals`` has those of each copy. No determinant has more than that many ``excitations`` in the sea.

    The ``reference`` has the fuller orbitals of the bath filled. Energies count from ``origin``, which is its own.
    """

    def __init__(self, shell: Shell, orbitals: Sequence[Orbitals], excitations: int | None) -> None:
        self.shell, self.orbitals, self.excitations, self.dtype = shell, orbitals, excitations, shell.dtype
        n, n_modes, copy_of = shell.numbering.n, shell.numbering.n_modes, shell.numbering.copy_of
        one_body = np.zeros((n_modes, n_modes), self.dtype)
        for modes, own in zip(shell.modes, orbitals, strict=True):
            one_body[modes[:, None], modes] = own.hamiltonian()
        one_body[:n, :n] = 0
        occupations = np.concatenate([np.full(n, 0.5), *(own.occupations for own in orbitals)])
        self._sea = packed(~np.concatenate([np.ones(n, bool), *(own.in_cluster for own in orbitals)]))
        filled = np.concatenate([np.zeros(n, bool), *(own.filled for own in orbitals)])
        self.reference, self.levels = packed(filled), one_body.diagonal().real.copy()
        self.origin = float(self.levels[filled].sum())
        np.fill_diagonal(one_body, 0)
        self._frame = Frame(shell.mode_keys, self.reference, (0,) * len(self.reference))
        rank = np.argsort(np.lexsort((-occupations, ~filled)))
        is_joined = copy_of[:, None] == copy_of
        is_joined[:n, :n] = False
        sizes = np.abs(one_body)
        one_body[sizes <= ROUNDING * largest(sizes)] = 0
        self._hopping, self._values = one_body, np.append(shell.rest.values, one_body)
        self._inward = _hops(is_joined & (rank[:, None] < rank), sizes)
        self._hops = _hops(one_body != 0, sizes)

    def diagonal(self, determinants: Array) -> Array:
        return kernels.diagonal(determinants, self.shell.energies, self.levels, self.reference)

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
        outer, sums = self._scattered(determinants, vectors, self.shell.rest, self._hops, terms, len(determinants))
        if self.excitations is None:
            return outer, sums
        return outer[kept := self.allows(outer)], sums[kept]

    def acted(self, operator: Local, determinants: Array, vectors: Array, terms: int) -> tuple[Array, Array]:
        """The same for an operator on the impurity, wherever it leads."""
        return self._scattered(determinants, vectors, operator, Hops(*(part[:0] for part in self._hops)), terms, 0)

    def on_common_basis(self, operators: Sequence[Local], determinants: Array, vectors: Array) -> tuple[Array, ...]:
        """The list with all to which the operators lead, the vectors on that, and their images under each operator."""
        images = [self.acted(own, determinants, vectors, len(determinants) * len(own.values) + 1) for own in operators]
        basis, rows = distinct(np.vstack([determinants, *(found for found, _ in images)]))
        found, parts = np.zeros((1 + len(images), len(basis), vectors.shape[1]), self.dtype), [vectors]
        parts += [values for _, values in images]
        for own, where, values in zip(found, np.split(rows, np.cumsum([len(p) for p in parts])), parts, strict=False):
            own[where] = values
        return basis, found[0], found[1:]

    def _inner_terms(self, determinants: Array) -> Terms:
        return inner_terms(determinants, self.shell.rest, self._inward, self._frame, _TERMS_PER_ROW * len(determinants))

    def _density(self, determinants: Array, vectors: Array) -> Array:
        """⟨c†_j c_i⟩, summed over the columns. It lacks the elements between the impurity's own modes."""
        n_modes = len(self.levels)
        sums = summed_by_kind(self._inner_terms(determinants), np.ascontiguousarray(vectors), len(self._values))
        half = sums[len(self.shell.rest.values) :].reshape(n_modes, n_modes)
        own = kernels.occupations(determinants, row_weights(vectors)[:, None], n_modes)
        return half + dagger(half) + np.diag(own[:, 0])

    def _scattered(
        self, determinants: Array, vectors: Array, local: Local, hops: Hops, count: int, skipped: int
    ) -> tuple[Array, Array]:
        norms = np.sqrt(row_weights(vectors), dtype=float)
        order = np.argsort(-norms)
        determinants, vectors, norms = determinants.take(order, 0), vectors.take(order, 0), norms[order]
        threshold = threshold_for(determinants, norms, local, hops, count)
        room = min(int(_SPARE_ROOM * count), len(norms) * (len(hops.sizes) + int(np.diff(local.start).max())) + 1)
        found, terms = outer_terms(determinants, norms, local, hops, self._frame, threshold, room, skipped)
        values = self._values if len(hops.sizes) else local.values
        return found, applied_terms(terms, values.astype(vectors.dtype), vectors, len(found))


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
