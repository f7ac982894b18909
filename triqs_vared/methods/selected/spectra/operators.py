"""What is measured in each thermal state: G, a susceptibility, or one of the spectra of a core hole."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ....linalg.lanes import WIDTH
from ....manybody.hamiltonian import operator_matrix
from ....model.arrays import Array, dagger
from ....model.functions.dyson import dyson
from ....model.model import Model
from ....model.operators import OperatorTensors
from ..basis.ensemble import Ensemble
from ..basis.hamiltonian import Vectors, side_by_side
from ..basis.shell import Atom, local
from ..basis.states import FLOOR
from ..estimator import symmetric_estimator
from ..sampling import SampledState
from .resolvent import Resolvent
from .states import Sample, State, by_channel, by_image, imaged

OfState = Callable[[Resolvent, SampledState], Array]


class Measurement(ABC):
    """Its thermal mean is a spectrum at the frequencies ``z``. All operators are on the model's adapted orbitals."""

    z: Array

    @property
    def eta(self) -> float:
        """The finest resolution that is asked."""
        return float(self.z.imag.min())

    @property
    def columns(self) -> int:
        """About that many Lanczos vectors side by side give the spectrum of one state."""
        return WIDTH

    def sample(self, ensemble: Ensemble, most: int, tolerance: float) -> Sample:
        """An operator need not have the symmetry of H, so each image of a state counts."""
        return by_image(ensemble, most, tolerance)

    def seen(self, values: Array) -> Array:
        """What the relative error ∫ |δI| / ∫ |I| is that of."""
        return values

    @abstractmethod
    def prepared(self, ensemble: Ensemble) -> OfState: ...


@dataclass(frozen=True)
class Green(Measurement):
    """G(z) of all channels side by side. Each state's Σ comes from the symmetric estimator, and meets the whole bath of
    the ``model`` before the states are mixed.
    """

    model: Model
    z: Array

    @property
    def columns(self) -> int:
        return 4 * max(bath.matrix_size for bath in self.model.baths) ** 2

    def sample(self, ensemble: Ensemble, most: int, tolerance: float) -> Sample:
        return by_channel(ensemble, -(-most // len(self.model.baths)), tolerance)

    def seen(self, values: Array) -> Array:
        return np.einsum("wii->wi", values).imag

    def prepared(self, ensemble: Ensemble) -> OfState:
        shell, model, z = ensemble.shell, self.model, self.z
        weiss = [bath(z) for bath in model.baths]

        def green(resolvent: Resolvent, item: SampledState) -> Array:
            h, determinants, vector, energy = State.of(ensemble, item.sector, item.state).under(shell.atom)
            modes, channel = shell.numbering.copies[item.copy], shell.numbering.channel_of[item.copy]
            particle, hole = (
                h.images(
                    [shell.ladders(mode, creates)[kind] for kind in (0, 1) for mode in modes],
                    determinants,
                    vector,
                    resolvent.terms,
                )
                for creates in (True, False)
            )
            joint = resolvent.elements(h, particle, energy + z, len(modes))
            joint -= resolvent.elements(h, hole, energy - z.conj(), len(modes)).conj()
            weight = dagger(particle.columns) @ particle.columns + hole.columns.T @ hole.columns.conj()
            own = dyson(z, weiss[channel], symmetric_estimator(joint, weight, shell.model.scale))
            return model.symmetry.join([own if c == channel else 0 * other for c, other in enumerate(weiss)])

        return green


@dataclass(frozen=True)
class Susceptibility(Measurement):
    """χ(z) = ⟨A (H − E − z)⁻¹ B⟩ + ⟨B (H − E + z)⁻¹ A⟩"""

    first: OperatorTensors
    second: OperatorTensors
    z: Array

    def prepared(self, ensemble: Ensemble) -> OfState:
        a, b = map(operator_matrix, (self.first, self.second))
        wanted, dtype = [b, a.conj().T, a, b.conj().T], np.result_type(ensemble.shell.dtype, a.dtype, b.dtype)
        same = [next(k for k, other in enumerate(wanted) if not (other != own).nnz) for own in wanted]
        kept, (of_b, of_a_dagger, of_a, of_b_dagger) = np.unique(same, return_inverse=True)
        operators, atom = [local(csr_array(wanted[k]), dtype) for k in kept], Atom.of(ensemble.shell.matrix, dtype)

        def susceptibility(resolvent: Resolvent, item: SampledState) -> Array:
            h, determinants, vector, energy = imaged(ensemble, item).under(atom)
            images = h.images(
                operators, determinants, vector, len(determinants) * max(own.start.max() for own in operators) + 1
            )
            basis, columns = side_by_side([Vectors(determinants, vector), images])
            state, starts = columns[:, :1], columns[:, 1:]
            starts = starts - state * (dagger(state) @ starts)  # the means cancel between the two terms
            starts *= np.linalg.norm(starts) > FLOOR * np.linalg.norm(images.columns)
            z = energy + np.append(self.z, -self.z.conj())
            forward, backward = np.split(resolvent.elements(h, Vectors(basis, starts), z), 2)
            return np.asarray(-forward[:, of_a_dagger, of_b] - backward[:, of_a, of_b_dagger].conj())

        return susceptibility
