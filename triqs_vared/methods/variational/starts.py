"""Cluster orbitals from which to start: the functional has several minima."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.linalg import qr

from ...bath.reduce import log_frequencies, principal_orbitals, transfer
from ...manybody.product.compression import with_impurity
from ...manybody.product.functional import Functional
from ...model.arrays import Array, dagger, polar
from ...model.model import Model, Sites

_OTHER_SIDE = 1e-3
"""The weight of the unwanted side of the Fermi level, which supplies the new sites where the wanted one has too few."""
_FEW_CHANNELS = 2
"""Up to this many channels every combination of sides is a start. Their number doubles with each channel."""


def from_fits(model: Model, sites: Sites) -> list[list[Array]]:
    """The bath orbitals that matter most under each of the three Matsubara weights."""
    omega, counts = log_frequencies(model.baths, model.mesh_beta)
    return [
        [
            with_impurity(bath, principal_orbitals(bath, omega, counts * omega ** (1.0 - power))[0][:, :count])
            for bath, count in zip(model.baths, sites, strict=True)
        ]
        for power in (0, 1, 2)
    ]


def grown(smaller: Functional, sites: Sites) -> list[list[Array]]:
    """A smaller cluster's optimum, with the new sites above or below the Fermi level in each channel.

    The first start adds eigenstates of the rest, so its free energy cannot be above that of the smaller cluster.
    """
    model = smaller.model
    choices = []
    for bath, q, rest, count in zip(model.baths, smaller.orbitals, smaller.rests, sites, strict=True):
        missing = bath.matrix_size + count - q.shape[1]
        hopping = dagger(rest.orbitals) @ bath.hamiltonian() @ q
        amplitude = hopping / (np.abs(rest.energies)[:, None] + model.scale)
        strongest = np.argsort(-np.linalg.norm(amplitude, axis=1), kind="stable")[:missing]
        options = [rest.orbitals[:, strongest]]
        for side in (1 - rest.filling, rest.filling):
            options.append(rest.orbitals @ np.linalg.svd((side[:, None] + _OTHER_SIDE) * amplitude)[0][:, :missing])
        choices.append([np.hstack([q, extra]) for extra in options])
    n = len(choices)
    sides = list(product((1, 2), repeat=n)) if n <= _FEW_CHANNELS else [(1,) * n, (2,) * n, _likely_sides(smaller)]
    return [[options[side] for options, side in zip(choices, own, strict=True)] for own in [(0,) * n, *sides]]


def _likely_sides(smaller: Functional) -> tuple[int, ...]:
    """Empty sites for the channels that are more than half full, and filled ones for the others."""
    return tuple(1 if np.trace(n).real > len(n) / 2 else 2 for n in smaller.densities)


def from_hartree_fock(reference: Functional) -> list[Array]:
    """For a cluster without bath, the Hartree-Fock orbitals with most weight on the impurity."""
    orbitals = []
    for rest in reference.rests:
        d = len(rest.potential)
        orbitals.append(rest.orbitals[:, qr(rest.orbitals[:d], mode="r", pivoting=True)[1][:d]])
    return orbitals


def from_earlier(model: Model, earlier: Model, orbitals: tuple[Array, ...], sites: Sites) -> list[Array] | None:
    """The optimum of a similar model, carried over to this one's bath levels; None if it does not fit."""
    carried = []
    for old, new, q, count in zip(earlier.baths, model.baths, orbitals, sites, strict=True):
        d = new.matrix_size
        if q.shape[1] != d + count or not np.can_cast(np.result_type(q, old.couplings), new.couplings.dtype):
            return None
        carried.append(polar(np.vstack([q[:d], transfer(old, new, model.mesh_beta) @ q[d:]])))
    return carried
