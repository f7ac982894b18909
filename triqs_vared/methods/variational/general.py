"""The best state for given cluster orbitals: H projected on C, in the mean field of a self-consistent rest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...manybody.product.functional import ClusterState, Functional
from ...manybody.product.rest import RestSpace
from ...manybody.solver import ClusterSolver
from ...manybody.thermal.ensemble import Hints
from ...model.arrays import TINY, Array, dagger
from ...model.cluster import Cluster
from ...model.functions.poles import Poles
from ...model.model import Model
from ...model.operators import transform_pairs
from .descent import Point


def project(
    model: Model,
    solver: ClusterSolver,
    orbitals: list[Array],
    background: Sequence[Array],
    potentials: Sequence[Array],
    hints: Hints | None = None,
) -> Point:
    """One cluster solution. The rest is relaxed beside the cluster density ``background``, from ``potentials``."""
    rests = RestSpace(model, orbitals).relax(background, potentials)[0]
    fields = model.fields([rest.impurity_density for rest in rests])
    gauges, baths, overlaps = [], [], []
    for bath, q, field in zip(model.baths, orbitals, fields, strict=True):
        d, h = bath.matrix_size, bath.with_constant(bath.constant + field).hamiltonian()
        # Turn the basis of C so that only its first d orbitals overlap with the impurity, and the others form a star.
        left, _, right = np.linalg.svd(q[:d])
        impurity, others = dagger(right[:d]) @ dagger(left), dagger(right[d:])
        block = dagger(q) @ h @ q
        energies, star = np.linalg.eigh(dagger(others) @ block @ others)
        others = others @ star
        lead = (dagger(impurity) @ block @ others)[0]  # fixed phases keep earlier eigenvectors useful
        others = others * np.where(lead == 0, 1, lead.conj() / np.maximum(np.abs(lead), TINY))
        gauges.append(np.hstack([impurity, others]))
        baths.append(Poles(dagger(impurity) @ block @ impurity, energies, dagger(impurity) @ block @ others))
        overlaps.append(q[:d] @ impurity)
    cluster = Cluster(tuple(baths), transform_pairs(model.two_body, dagger(model.symmetry.join(overlaps))))
    ensemble = solver.solve(cluster, hints=hints, reduced=True)
    turned = [q @ gauge for q, gauge in zip(orbitals, gauges, strict=True)]
    functional = Functional(model, turned, ClusterState.of(ensemble, with_bath=False), rests)
    return Point(orbitals, gauges, functional, functional.derivatives(stationary=True), ensemble.hints)


def follow(solver: ClusterSolver, orbitals: list[Array], previous: Point) -> Point:
    """`project` for orbitals near those of ``previous``."""
    old = previous.functional
    background = []
    for q, gauge, gamma, field in zip(orbitals, previous.gauges, old.state.densities, old.fields, strict=True):
        w = q[: len(field)] @ gauge
        background.append(w @ gamma @ dagger(w))
    return project(old.model, solver, orbitals, background, old.fields, previous.carry)
