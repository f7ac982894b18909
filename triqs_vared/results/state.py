"""The variational state, reduced to what results are made of."""

from __future__ import annotations

from dataclasses import dataclass

from ..model.arrays import Array
from ..model.cluster import Cluster
from ..model.functions.poles import Poles
from ..model.model import Model
from ..model.operators import wick
from ..model.pairs import Pairs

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
    cumulant: Pairs
    bath_occupation: float
    hybridization_energy: float
    cluster: Cluster | None
    orbitals: tuple[Array, ...]
    rests: tuple[Poles, ...]
    rest_density: Array
    converged: bool
    solutions: int

    @property
    def pair_density(self) -> Array:
        """Γ, of which ``cumulant`` is what Wick's theorem misses. It has n⁴ elements."""
        return self.cumulant.dense + wick(self.density)
