"""The spectra of a core hole. Its state is a number in the first bits of each determinant.

Without a hole these bits are 0, so one operator on the longer strings makes the hole, and its adjoint fills it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....model.arrays import Array, imaginary
from ....model.core_level import CoreHole
from ....model.pairs import tidy
from ..basis.bits import packed, unpacked
from ..basis.ensemble import Ensemble
from ..basis.hamiltonian import Vectors
from ..basis.shell import Atom, Shell, local
from ..basis.terms import Local
from ..sampling import SampledState
from .operators import Measurement, OfState
from .resolvent import Resolvent
from .states import imaged

_PHOTONS = 64
"""That many incoming energies share a basis of final states. More would only take memory."""


class _Entries(NamedTuple):
    """Those of an operator on the shell's strings."""

    rows: Array
    columns: Array
    values: Array

    def then(self, mode: int, *, creates: bool) -> _Entries:
        """c† or c times this."""
        rows, columns, values = (own[(self.rows >> mode) & 1 != creates] for own in self)
        below = ((rows[:, None] >> np.arange(mode)) & 1).sum(axis=1)
        return _Entries(rows ^ (1 << mode), columns, values * (-1) ** below)


class CoreOperators:
    """The ``atom`` with a hole, and the operators that make one. All are of this ``dtype`` at least."""

    def __init__(self, shell: Shell, hole: CoreHole, dtype: type = float) -> None:
        self._bits, self._hole = (len(hole.energies) - 1).bit_length(), hole
        self._dtype = np.result_type(shell.dtype, hole.field, hole.dipole, dtype)
        strings, own = np.arange(1 << shell.numbering.n), shell.matrix.tocoo()
        self._one = _Entries(strings, strings, np.ones(len(strings)))
        terms = [
            (_Entries(own.row, own.col, own.data), np.eye(len(hole.energies))),
            (self._one, np.diag(hole.energies)),
        ]
        for a, b in np.argwhere(hole.field.any(axis=(0, 1))):
            terms.append((self._one.then(b, creates=False).then(a, creates=True), hole.field[:, :, a, b]))
        self.atom = Atom.of(self._sum(terms), self._dtype, self._bits)

    def removals(self) -> list[Local]:
        """Of each core electron."""
        return [
            local(self._sum([(self._one, unit[:, None])]), self._dtype) for unit in np.eye(len(self._hole.energies))
        ]

    def dipoles(self, polarizations: Array, *, emitted: bool = False) -> list[Local]:
        """T for each row of `components`, or T† for a photon that is ``emitted``."""
        found = []
        for dipole in map(tidy, np.tensordot(polarizations, self._hole.dipole, 1)):
            matrix = self._sum([(self._one.then(a, creates=True), own[:, None]) for a, own in enumerate(dipole.T)])
            found.append(local(csr_array(matrix.conj().T) if emitted else matrix, self._dtype))
        return found

    def _sum(self, terms: list[tuple[_Entries, Array]]) -> csr_array:
        """Of products of an operator on the shell and one on the hole."""
        parts = []
        for (rows, columns, values), core in terms:
            to, of = np.nonzero(core)
            parts.append(
                [
                    np.add.outer(rows << self._bits, to),
                    np.add.outer(columns << self._bits, of),
                    np.outer(values, core[to, of]),
                ]
            )
        rows, columns, values = (np.concatenate(own, axis=None) for own in zip(*parts, strict=True))
        return csr_array((values, (rows, columns)), (len(self._one.rows) << self._bits,) * 2)


@dataclass(frozen=True)
class _OfCoreHole(Measurement):
    """``z`` is the energy that the system takes up."""

    hole: CoreHole
    z: Array
    _known: dict[np.dtype, CoreOperators] = field(default_factory=dict, kw_only=True)

    def operators(self, shell: Shell, dtype: type = float) -> CoreOperators:
        """All meshes have the same, and those of an f shell take seconds."""
        if shell.dtype not in self._known:
            self._known[shell.dtype] = CoreOperators(shell, self.hole, dtype)
        return self._known[shell.dtype]


class Absorption(_OfCoreHole):
    """The Hermitian matrix between the `components` of the polarization."""

    def prepared(self, ensemble: Ensemble) -> OfState:
        core = self.operators(ensemble.shell)
        dipoles = core.dipoles(np.eye(3))

        def absorption(resolvent: Resolvent, item: SampledState) -> Array:
            h, determinants, vector, energy = imaged(ensemble, item).under(core.atom)
            starts = h.images(dipoles, determinants, vector, resolvent.terms)
            return -imaginary(resolvent.elements(h, starts, energy + self.z)) / np.pi

        return absorption


class Photoemission(_OfCoreHole):
    """Summed over the states of the core."""

    def prepared(self, ensemble: Ensemble) -> OfState:
        core = self.operators(ensemble.shell)
        removals = core.removals()

        def photoemission(resolvent: Resolvent, item: SampledState) -> Array:
            h, determinants, vector, energy = imaged(ensemble, item).under(core.atom)
            starts = h.images(removals, determinants, vector, len(determinants) + 1)
            return resolvent.intensities(h, starts, energy + self.z).sum(axis=1)

        return photoemission


@dataclass(frozen=True)
class Scattering(_OfCoreHole):
    """Kramers and Heisenberg's formula, summed over the rows of `components` that come in and go out."""

    loss: Array
    incoming: Array
    outgoing: Array

    @property
    def eta(self) -> float:
        return float(min(self.z.imag.min(), self.loss.imag.min()))

    @property
    def columns(self) -> int:
        return len(self.z) * len(self.incoming) * len(self.outgoing)

    def prepared(self, ensemble: Ensemble) -> OfState:
        shell, core = ensemble.shell, self.operators(ensemble.shell, complex)
        absorbed, emitted = core.dipoles(self.incoming), core.dipoles(self.outgoing, emitted=True)
        atom, bits = Atom.of(shell.matrix, np.dtype(complex)), core.atom.core_bits

        def scattering(resolvent: Resolvent, item: SampledState) -> Array:
            state, found = imaged(ensemble, item), np.zeros((len(self.z), len(self.loss)))
            (h, determinants, vector, energy), final = state.under(core.atom), state.under(atom)[0]
            for dipole in absorbed:
                solutions = resolvent.solutions(
                    h, h.acted(dipole, determinants, vector, resolvent.terms), energy + self.z
                )
                for part in (slice(at, at + _PHOTONS) for at in range(0, len(self.z), _PHOTONS)):
                    intermediate = solutions(part)
                    for basis, columns in (h.acted(own, *intermediate, resolvent.terms) for own in emitted):
                        starts = Vectors(packed(unpacked(basis, bits + shell.numbering.n_modes)[:, bits:]), columns)
                        found[part] += resolvent.intensities(final, starts, energy + self.loss).T
            return found

        return scattering
