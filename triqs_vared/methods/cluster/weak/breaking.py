"""Clusters of a symmetric model, as clusters of the model in which that symmetry is weakly broken."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ....bath.build import in_channels, in_user_basis
from ....bath.linear import Tangent, tangent
from ....manybody.sectors import Sectors, TooManyFillings
from ....model.arrays import Array
from ....model.cluster import Cluster
from ....model.model import Model
from ...guess import nodes
from ...task import Task
from ..planning.allocation import MOST_FILLINGS
from ..planning.step import ClusterStep, step_for


@dataclass(frozen=True)
class Breaking:
    """The model of ``task`` has some of the symmetry of the model ``symmetric``, and nearly its bath."""

    symmetric: Model
    task: Task

    def step(self, cluster: Cluster, *, correct: bool = False) -> ClusterStep | None:
        """The same cluster in the lower symmetry. None if it is too large to even count."""
        model = self.task.model
        baths = in_channels(model, in_user_basis(self.symmetric.symmetry, cluster.baths))
        same = Cluster(baths, model.two_body, charges=cluster.charges)
        try:
            sectors = Sectors(model, same.sites, None, cluster.charges, MOST_FILLINGS)
        except TooManyFillings:
            return None
        return step_for(self.task, same, sectors, correct=correct)

    def change(self, omega: Array) -> Array:
        """That of level + Δ(iω), in the user's basis."""
        return self.task.model.weiss(1j * omega) - self.symmetric.weiss(1j * omega)

    @property
    def weights(self) -> Array:
        """How much each of the symmetric model's `nodes` matters: as much as a free G there."""
        return 1 / (nodes(self.symmetric) + self.symmetric.hopping)

    def tangents(self, cluster: Cluster) -> list[Tangent]:
        """How the baths of a `step` follow the breaking."""
        omega, symmetry = nodes(self.symmetric), self.task.model.symmetry
        changes = symmetry.split(symmetry.to_adapted(self.change(omega)))
        return [tangent(bath, omega, x, self.weights) for bath, x in zip(cluster.baths, changes, strict=True)]


def moved(cluster: Cluster, tangents: list[Tangent], strength: float) -> Cluster:
    """The cluster with that multiple of the breaking."""
    return replace(cluster, baths=tuple(each.at(strength) for each in tangents))
