"""H of the impurity and its whole bath, on any list of determinants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array

from ...model.arrays import Array, dagger, largest
from ...model.orbitals import Orbitals
from ...model.workers import Workers
from ..krylov.lanes import single
from . import kernels
from .bits import distinct, packed
from .kernels import Hops, Local
from .matrix import Entries, Matrix
from .shell import ROUNDING, Shell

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
        self._hopping, rank = one_body.ravel(), np.argsort(np.argsort(-occupations, kind="stable"))
        is_joined = copy_of[:, None] == copy_of
        is_joined[:n, :n] = False
        self._inward, kinds = packed(is_joined & (rank < rank[:, None])), np.flatnonzero(is_joined)
        sizes = np.abs(self._hopping[kinds])
        self._hopping[kinds[is_rounding := sizes <= ROUNDING * largest(sizes)]] = 0
        order = np.argsort(-sizes)[: len(sizes) - is_rounding.sum()]
        self._hops = Hops(*np.divmod(kinds[order], n_modes), self._hopping[kinds[order]], sizes[order])

    def diagonal(self, determinants: Array) -> Array:
        return kernels.diagonal(determinants, self.shell.energies, self.levels, self.reference)

    def excitations_of(self, determinants: Array) -> Array:
        return kernels.count_differences(determinants, self.reference, self._sea)

    def allows(self, determinants: Array) -> Array:
        if self.excitations is None:
            return np.ones(len(determinants), bool)
        return self.excitations_of(determinants) <= self.excitations

    def matrix(self, determinants: Array, workers: Workers) -> Matrix:
        rest = kernels.both_triangles(
            len(determinants), self._inner_terms(determinants), self.shell.rest.values, self._hopping
        )
        return Matrix(Entries(self.diagonal(determinants), *rest), workers)

    def natural(self, determinants: Array, vectors: Array) -> list[Orbitals]:
        """The natural orbitals of the sum of these columns' projectors, whose trace is one."""
        density, orbitals = (
            kernels.density(determinants, self._inner_terms(determinants), vectors, len(self.levels)),
            [],
        )
        for modes, own in zip(self.shell.modes, self.orbitals, strict=True):
            bath = modes[own.bath.matrix_size :]
            part = own.columns @ density[bath[:, None], bath] @ dagger(own.columns)
            orbitals.append(Orbitals.natural(own.bath, part if np.iscomplexobj(own.bath.couplings) else part.real))
        return orbitals

    def bond_energy(self, determinants: Array, vectors: Array) -> float:
        """That of the hopping between impurity and bath, summed over the columns."""
        n_modes, n = len(self.levels), self.shell.numbering.n
        density = kernels.density(determinants, self._inner_terms(determinants), vectors, n_modes)
        return float(2 * np.vdot(self._hopping.reshape(n_modes, -1)[:n], density[:n]).real)

    def leaving(self, determinants: Array, vectors: Array, terms: int) -> tuple[Array, Array]:
        """Where about that many of the largest terms of H·vectors lead outside the list, and their sums there."""
        outer, sums = _scattered(
            determinants, vectors.astype(single(self.dtype)), self.shell.rest, self._hops, terms, True
        )
        if self.excitations is None:
            return outer, sums
        return outer[kept := self.allows(outer)], sums[kept]

    def acted(self, operator: Local, determinants: Array, vectors: Array, terms: int) -> tuple[Array, Array]:
        """The same for an operator on the impurity, wherever it leads."""
        return _scattered(determinants, vectors, operator, Hops(*(part[:0] for part in self._hops)), terms, False)

    def on_common_basis(self, operators: Sequence[Local], determinants: Array, vectors: Array) -> tuple[Array, ...]:
        """The list with all to which the operators lead, the vectors on that, and their images under each operator."""
        images = [self.acted(own, determinants, vectors, len(determinants) * len(own.values) + 1) for own in operators]
        basis, rows = distinct(np.vstack([determinants, *(found for found, _ in images)]))
        found, parts = np.zeros((1 + len(images), len(basis), vectors.shape[1]), self.dtype), [vectors]
        parts += [values for _, values in images]
        for own, where, values in zip(found, np.split(rows, np.cumsum([len(p) for p in parts])), parts, strict=False):
            own[where] = values
        return basis, found[0], found[1:]

    def _inner_terms(self, determinants: Array) -> tuple[Array, Array, Array, Array]:
        return kernels.inner_terms(determinants, self.shell.rest, self._inward, _TERMS_PER_ROW * len(determinants))


def heaviest(weights: Array, count: int) -> Array:
    """Where that many are, with all that nearly equal the least of them, so that no tie breaks a symmetry."""
    if count >= len(weights):
        return np.arange(len(weights))
    return np.flatnonzero(weights >= np.partition(weights, -count)[-count] * (1 - _TIE))


def row_weights(vectors: Array) -> Array:
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    return np.einsum("rk,rk->r", parts, parts)


def _scattered(
    determinants: Array, vectors: Array, local: Local, hops: Hops, terms: int, skips_known: bool
) -> tuple[Array, Array]:
    norms = np.sqrt(row_weights(vectors), dtype=float)
    order = np.argsort(-norms)
    determinants, vectors, norms = determinants[order], vectors[order], norms[order]
    threshold = kernels.threshold_for(determinants, norms, local, hops, terms)
    room = min(int(_SPARE_ROOM * terms), len(norms) * (len(hops.sizes) + int(np.diff(local.start).max())) + 1)
    found, values, rows, ends = kernels.outer_terms(determinants, norms, local, hops, threshold, room, skips_known)
    return found, csc_array((values.astype(vectors.dtype), rows, ends), shape=(len(found), len(norms))) @ vectors
