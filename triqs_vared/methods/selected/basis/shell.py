"""What all selected bases of one model share: the impurity's operators, the modes, and the quantum numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ....manybody.fock_maps import annihilator
from ....manybody.hamiltonian import impurity_matrix
from ....manybody.numbering import Numbering, generated_group
from ....manybody.sectors import Sectors
from ....model.arrays import ROUNDING, Array, largest
from ....model.model import Model
from .bits import packed
from .kernels import count_differences
from .terms import Local

_LARGEST_GROUP = 1500
"""A subgroup of this order stands in for a larger group of permutations, as all its elements are listed."""


class Atom(NamedTuple):
    """``energies`` are the diagonal of the impurity's own H, and ``rest`` is the rest of it.

    The first ``core_bits`` of a string are no modes, but number the state of a core hole. No hop passes over them.
    """

    energies: Array
    rest: Local
    core_bits: int

    @classmethod
    def of(cls, matrix: csr_array, dtype: np.dtype, core_bits: int = 0) -> Atom:
        return cls(matrix.diagonal().real, local(matrix - diags_array(matrix.diagonal()), dtype), core_bits)


class Shell:
    """``matrix`` is the impurity's own H, and ``atom`` is the same for the kernels.

    A *filling* has the number of electrons in each copy of a channel, impurity and bath together. ``group`` lists
    permutations of the impurity's modes that keep H.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.numbering = model, Numbering(model, [bath.n_levels for bath in model.baths])
        numbering, n = self.numbering, model.n_spin_orbitals
        self.modes = [numbering.modes(copy) for copy in range(len(numbering.copies))]
        self._masks = packed(numbering.copy_of == np.arange(len(self.modes))[:, None])
        self.matrix = impurity_matrix(model.symmetry.join([bath.constant for bath in model.baths]), model.two_body)
        self.dtype = np.result_type(self.matrix.dtype, *(bath.couplings for bath in model.baths))
        self.atom = Atom.of(self.matrix, self.dtype)
        self._sectors, self.group = Sectors(model, model.sites(0)), _listed_group(model.permutations, n)
        self._copy_images = numbering.on_copies(self.group)
        self.string_fillings = self._sectors.fillings_of(np.arange(1 << n), 0).astype(int)
        self._interaction = impurity_matrix(np.zeros((n, n)), model.two_body / model.scale)
        self._lowest: dict[int, tuple[Array, Array]] = {}
        self._ladders: dict[tuple[int, bool], tuple[Local, Local]] = {}

    def fillings_of(self, determinants: Array) -> Array:
        return np.column_stack([count_differences(determinants, 0 * mask, mask) for mask in self._masks])

    def ladders(self, mode: int, creates: bool) -> tuple[Local, Local]:
        """c† and q† = [H_int, c†] over the model's scale, or their adjoints."""
        if (mode, creates) not in self._ladders:
            plain = csr_array(annihilator(self.numbering.n, mode).T)
            dressed = self._interaction @ plain - plain @ self._interaction
            first, second = (local(x if creates else x.conj().T, self.dtype) for x in (plain, dressed))
            self._ladders[mode, creates] = first, second
        return self._ladders[mode, creates]

    def keys(self, fillings: Array) -> Array:
        """One integer for each filling, equal for those that H connects."""
        return self._sectors.keys(fillings)

    def leaders(self, fillings: Array) -> tuple[Array, Array, Array]:
        """Each filling's image in the sector that stands for all equivalent ones, its key, and their number."""
        images = fillings[:, self._copy_images]
        keys, rows = self.keys(images), np.arange(len(fillings))
        first = keys.argmin(axis=1)
        return images[rows, first], keys[rows, first], len(self.group) // (keys == keys[:, :1]).sum(axis=1)

    def multiplet(self, string: int) -> tuple[Array, Array]:
        """For each sector of the atom with the charge of this string: how its filling and its lowest energy differ."""
        fillings, charge = self.string_fillings, string.bit_count()
        if charge not in self._lowest:
            strings = np.flatnonzero(fillings.sum(axis=1) == charge)
            keys = self.keys(fillings[strings])
            sectors = [strings[keys == key] for key in np.unique(keys)]
            blocks = (self.matrix[own][:, own] for own in sectors)
            lowest = [np.linalg.eigvalsh(own.toarray())[0] for own in blocks] if len(sectors) > 1 else [0.0]
            first = [own[self.atom.energies[own].argmin()] for own in sectors]
            self._lowest[charge] = fillings[first], np.array(lowest)
        others, energies = self._lowest[charge]
        return others - fillings[string], energies - energies[self.keys(others) == self.keys(fillings[[string]])]

    def orbit(self, filling: Array) -> Array:
        """For each equivalent sector, the copy whose electrons each copy has there."""
        return self._copy_images[np.sort(np.unique(self.keys(filling[self._copy_images]), return_index=True)[1])]


def local(matrix: csr_array, dtype: np.dtype) -> Local:
    """An operator on the impurity's strings, as the kernels take it."""
    terms = matrix.tocoo()
    sizes = np.abs(terms.data)
    order = np.lexsort((-sizes, terms.col))
    order = order[sizes[order] > ROUNDING * largest(sizes)]
    start = np.searchsorted(terms.col[order], np.arange(matrix.shape[1] + 1))
    return Local(start, terms.row[order].astype(np.int64), terms.data[order].astype(dtype), sizes[order])


def _listed_group(generators: tuple[Array, ...], n: int) -> Array:
    """The group of as many of the last generators as `_LARGEST_GROUP` allows."""
    groups = (generated_group(generators[first:], n, _LARGEST_GROUP) for first in range(len(generators) + 1))
    return next(group for group in groups if group is not None)
