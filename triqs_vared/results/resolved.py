"""A spectrum at a resolution, with its error, and where a result gets one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..model.arrays import Array
from ..model.core_level import CoreHole
from ..model.operators import OperatorTensors
from .record import Record

CAUSES = ("last basis", "earlier basis", "mesh", "continuation of the bath", "what is missing")
"""The variations of a spectrum."""


@dataclass(frozen=True)
class Resolved:
    """``changes`` has one for each of the `CAUSES`. ``error`` is their ∫ |δI| / ∫ |I|."""

    values: Array
    changes: Array
    error: float

    @classmethod
    def exact(cls, values: Array) -> Resolved:
        return cls(values, np.zeros((len(CAUSES), *values.shape), values.dtype), 0.0)

    @classmethod
    def sum(cls, parts: Sequence[Resolved]) -> Resolved:
        values, changes = (np.sum([getattr(own, name) for own in parts], axis=0) for name in ("values", "changes"))
        return cls(values, changes, max(own.error for own in parts))

    def mapped(self, function: Callable[[Array], Array]) -> Resolved:
        values = function(self.values)
        return Resolved(values, np.array([function(self.values + own) - values for own in self.changes]), self.error)

    def varied(self, number: int | None) -> Array:
        """A new array, with one of the changes or none."""
        return self.values.copy() if number is None else self.values + self.changes[number]


class Spectra(Protocol):
    """All operators are in the user's basis. A ``tolerance`` is a share as `Resolved.error` is."""

    def self_energy(self, z: Array, tolerance: float | None, part: Array) -> Resolved:
        """That of the part of the impurity with the orbitals in these columns, between these."""

    def rough_self_energy(self, z: Array, part: Array) -> Resolved:
        """The same in little time, and without a warning."""

    def susceptibility(self, first: OperatorTensors, second: OperatorTensors, z: Array) -> Resolved | None:
        """None if the operators join more orbitals than a Fock space can have."""

    def absorption(self, hole: CoreHole, z: Array, tolerance: float | None) -> Resolved: ...

    def photoemission(self, hole: CoreHole, z: Array, tolerance: float | None) -> Resolved: ...

    def scattering(
        self, hole: CoreHole, z: Array, loss: Array, polarizations: tuple[Array, Array], tolerance: float | None
    ) -> Resolved: ...


def is_default(record: Record) -> bool:
    """Whether the user has left the method, its size and the range of charges to the solver."""
    options = record.options
    fewest, most = options.get("loc_n_min"), options.get("loc_n_max")  # the first formats have neither
    has_all_charges = not fewest and (most is None or most >= record.model.n_spin_orbitals)
    return record.is_general and has_all_charges and options["n_bath"] is None and not options.get("excitations")
