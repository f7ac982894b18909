"""The variational state, reduced to what results are made of."""

from __future__ import annotations

from dataclasses import dataclass

from ..model.arrays import Array, dagger
from ..model.cluster import Cluster
from ..model.functions.poles import Poles
from ..model.model import Model
from ..model.operators import transform_pairs, wick

NOT_CONVERGED = "The search for the lowest free energy did not converge. It is still an upper bound."


@dataclass(frozen=True)
class VariationalState:
    """Totals are differences from the uncoupled bath, and densities are in the user's basis.

    Under a particle-hole symmetry they are averages over the state and its image. ``cluster``, ``orbitals`` and
    ``rests`` describe the state itself, by channel of ``model``; ``rests`` is the rest's part of the impurity's G,
    and ``rest_density`` its part of the density in the adapted basis.
    """

    model: Model
    free_energy: float
    entropy: float
    density: Array
    pair_density: Array
    bath_occupation: float
    hybridization_energy: float
    cluster: Cluster | None
    orbitals: tuple[Array, ...]
    rests: tuple[Poles, ...]
    rest_density: Array
    converged: bool
    solutions: int

    @property
    def cumulant(self) -> Array:
        """What Wick's theorem misses of ``pair_density``."""
        return self.pair_density - wick(self.density)

    def rotated_cumulant(self, orbitals: Array) -> Array:
        """`cumulant` on the orbitals that are these columns."""
        return transform_pairs(self.cumulant, dagger(orbitals))
