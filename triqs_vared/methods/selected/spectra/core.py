"""The spectra of a core hole. Its state is a number in the first bits of each determinant.

Without a hole these bits are 0, so one operator on the longer strings makes the hole, and its adjoint fills it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from ....manybody.fock_maps import annihilator
from ....model.arrays import Array, imaginary, real_if_exact
from ....model.core_level import CoreHole
from ..basis.bits import packed, unpacked
from ..basis.ensemble import Ensemble
from ..basis.hamiltonian import Vectors
from ..basis.shell import Atom, Shell, local
from ..basis.terms import Local
from ..sampling import SampledState
from .operators import ByImage, OfState
from .resolvent import Resolvent
from .states import imaged

_PHOTONS = 32
"""That many incoming energies share a basis of final states. More would only take memory."""


class CoreOperators:
    """The ``atom`` with a hole, and the operators that make one. All are of this ``dtype`` at least."""

    def __init__(self, shell: Shell, hole: CoreHole, dtype: type = float) -> None:
        self._n, self._bits, self._hole = shell.numbering.n, (len(hole.energies) - 1).bit_length(), hole
        self._lowering = [annihilator(self._n, mode) for mode in range(self._n)]
        self._dtype = np.result_type(shell.dtype, hole.field, hole.dipole, dtype)
        terms = [(shell.matrix, np.eye(len(hole.energies))), (eye_array(1 << self._n), np.diag(hole.energies))]
        for a, b in np.argwhere(hole.field.any(axis=(0, 1))):
            terms.append((self._lowering[a].T @ self._lowering[b], hole.field[:, :, a, b]))
        self.atom = Atom.of(self._sum(terms), self._dtype, self._bits)

    def removals(self) -> list[Local]:
        """Of each core electron."""
        units = np.eye(len(self._hole.energies))
        return [local(self._sum([(eye_array(1 << self._n), unit[:, None])]), self._dtype) for unit in units]

    def dipoles(self, polarizations: Array, *, emitted: bool = False) -> list[Local]:
        """T for each row of `components`, or T† for a photon that is ``emitted``."""
        found = []
        for dipole in map(real_if_exact, np.tensordot(polarizations, self._hole.dipole, 1)):
            matrix = self._sum([(c.T, own[:, None]) for c, own in zip(self._lowering, dipole.T, strict=True)])
            found.append(local(csr_array(matrix.conj().T) if emitted else matrix, self._dtype))
        return found

    def _sum(self, terms: list[tuple[csr_array, Array]]) -> csr_array:
        """Of products of an operator on the shell and one on the hole."""
        size = 1 << self._bits
        parts = [
            kron(shell, csr_array(np.pad(core, [(0, size - length) for length in core.shape])), format="coo")
            for shell, core in terms
        ]
        values, rows, columns = (
            np.concatenate([getattr(own, name) for own in parts]) for name in ("data", "row", "col")
        )
        return csr_array((values, (rows, columns)), parts[0].shape)


@dataclass(frozen=True)
class _OfCoreHole(ByImage):
    """``z`` is the energy that the system takes up."""

    hole: CoreHole
    z: Array


class Absorption(_OfCoreHole):
    """The Hermitian matrix between the `components` of the polarization."""

    def prepared(self, ensemble: Ensemble) -> OfState:
        core = CoreOperators(ensemble.shell, self.hole)
        dipoles = core.dipoles(np.eye(3))

        def absorption(resolvent: Resolvent, item: SampledState) -> Array:
            h, determinants, vector, energy = imaged(ensemble, item).under(core.atom)
            starts = h.images(dipoles, determinants, vector, resolvent.terms)
            return -imaginary(resolvent.elements(h, starts, energy + self.z)) / np.pi

        return absorption


class Photoemission(_OfCoreHole):
    """Summed over the states of the core."""

    def prepared(self, ensemble: Ensemble) -> OfState:
        core = CoreOperators(ensemble.shell, self.hole)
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
        shell, core = ensemble.shell, CoreOperators(ensemble.shell, self.hole, complex)
        absorbed, emitted = core.dipoles(self.incoming), core.dipoles(self.outgoing, emitted=True)
        atom, bits = Atom.of(shell.matrix, np.dtype(complex)), core.atom.core_bits

        def scattering(resolvent: Resolvent, item: SampledState) -> Array:
            state, found = imaged(ensemble, item), np.zeros((len(self.z), len(self.loss)))
            (h, determinants, vector, energy), final = state.under(core.atom), state.under(atom)[0]
            for dipole in absorbed:
                start = h.acted(dipole, determinants, vector, resolvent.terms)
                intermediate = resolvent.solutions(h, start, energy + self.z)
                for part in (slice(at, at + _PHOTONS) for at in range(0, len(self.z), _PHOTONS)):
                    basis, columns = h.images(emitted, *intermediate(part), resolvent.terms)
                    starts = Vectors(packed(unpacked(basis, bits + shell.numbering.n_modes)[:, bits:]), columns)
                    each = resolvent.intensities(final, starts, energy + self.loss)
                    found[part] += each.reshape(len(self.loss), len(emitted), -1).sum(axis=1).T
            return found

        return scattering
