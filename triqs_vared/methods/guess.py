"""A rough Σ to begin with: that of a Fermi liquid in the mean field, or that of an earlier result."""

from __future__ import annotations

import numpy as np

from ..bath.reduce import log_frequencies
from ..manybody.product.hartree_fock import restricted_densities
from ..model.arrays import Array, largest
from ..model.functions.poles import Poles
from ..model.model import Model
from ..model.operators import self_energy_moments, wick
from ..results.density import tail_poles
from ..results.record import Record


def nodes(model: Model) -> Array:
    """The frequencies on which Σ is judged and corrected."""
    return log_frequencies(model.baths, model.mesh_beta, model.scale)[0]


def guessed_self_energies(model: Model) -> list[Poles]:
    """A Fermi liquid's Σ in each channel, with the two moments of the restricted Hartree-Fock state."""
    one, sigmas = model.symmetry.join(restricted_densities(model)), []
    constants, firsts = (model.symmetry.split(moment) for moment in self_energy_moments(model.two_body, one, wick(one)))
    for constant, first in zip(constants, firsts, strict=True):
        weights, axes = np.linalg.eigh(first)
        energies = np.repeat([-1, 1], len(first)) * np.sqrt(largest(first) + model.scale**2)
        sigmas.append(Poles(constant, energies, np.tile(axes * np.sqrt(weights.clip(0) / 2), 2)))
    return sigmas


def earlier_self_energy(model: Model, record: Record) -> list[Array]:
    """The Σ of a record with the same channels, on this model's `nodes`."""
    symmetry, mesh, omega, found = record.model.symmetry, record.problem.omega, nodes(model), record.solution
    sigmas = []
    for sigma, constant, first in zip(
        *(symmetry.split(symmetry.to_adapted(x)) for x in (found.sigma, *found.moments)), strict=True
    ):
        inside = np.apply_along_axis(lambda values: np.interp(omega, mesh, values), 0, sigma)
        beyond = constant + tail_poles(first, mesh[-1], sigma[-1] - constant)(1j * omega)
        sigmas.append(np.where((omega <= mesh[-1])[:, None, None], inside, beyond))
    return sigmas
