"""A channel's whole bath, in the orbitals of a selected basis."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .arrays import Array, dagger, polar
from .functions.poles import Poles

_ALIKE = 0.2
"""Natural orbitals whose distances from full or empty differ by less than this share serve equally well."""
_UNRESOLVED = 1e-11
"""An occupation this close to 0 or 1 is rounding."""
_TIE = 1e-9
"""Occupations this close are equal, and the emptier orbital goes first, so that rounding does not choose."""


@dataclass(frozen=True)
class Orbitals:
    """The ``columns`` are orthonormal on the levels of ``bath``, and have falling ``occupations``.

    Those that are not ``in_cluster`` form the sea, which is nearly full or empty.
    """

    bath: Poles
    columns: Array
    occupations: Array
    in_cluster: Array

    @classmethod
    def natural(cls, bath: Poles, density: Array) -> Orbitals:
        """Those of the bath's density matrix. The cluster has the most open one for each orbital of the impurity.

        Where occupations nearly agree, rounding would mix the baths of different orbitals of the impurity, and each
        determinant would become many. So each of these is turned towards one orbital of the impurity.
        """
        occupations, columns = np.linalg.eigh(-density)
        occupations = np.clip(-occupations, _UNRESOLVED, 1 - _UNRESOLVED)
        steps = -np.diff(np.log(occupations / (1 - occupations)))
        cuts = np.flatnonzero(steps > (_ALIKE if bath.matrix_size > 1 else 0)) + 1
        for first, last in pairwise([0, *cuts.tolist(), len(occupations)]):
            group = slice(first, last)
            if last - first > bath.matrix_size:
                columns[:, group] = bath.diagonalized(columns[:, group])[1]
            elif last - first > 1:
                links = polar(bath.couplings @ columns[:, group])
                columns[:, group] = columns[:, group] @ np.linalg.eigh(dagger(links) * np.arange(len(links)) @ links)[1]
        return cls.of(bath, in_phase(bath, columns), occupations)

    @classmethod
    def of(cls, bath: Poles, columns: Array, occupations: Array) -> Orbitals:
        return cls(bath, columns, occupations, np.argsort(most_open(occupations)) < bath.matrix_size)

    @property
    def filled(self) -> Array:
        return self.occupations > 0.5 + _TIE

    def hamiltonian(self) -> Array:
        """The one-particle matrix, impurity first."""
        d, bath = self.bath.matrix_size, self.bath
        matrix = np.empty((d + bath.n_levels,) * 2, np.result_type(bath.couplings, self.columns))
        matrix[:d, :d], matrix[:d, d:] = bath.constant, bath.couplings @ self.columns
        matrix[d:, :d], matrix[d:, d:] = dagger(matrix[:d, d:]), dagger(self.columns) * bath.energies @ self.columns
        return matrix


def in_phase(bath: Poles, columns: Array) -> Array:
    """With the phases that make their couplings positive. An eigensolver leaves these to rounding."""
    links = np.sqrt(np.arange(2, 2 + bath.matrix_size)) @ bath.couplings @ columns
    return columns * (np.exp(-1j * np.angle(links)) if np.iscomplexobj(columns) else np.copysign(1, links.real))


def most_open(occupations: Array) -> Array:
    """The order of rising distance from half filling."""
    return np.argsort(np.abs(occupations - 0.5 + _TIE), kind="stable")
