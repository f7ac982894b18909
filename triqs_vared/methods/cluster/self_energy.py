"""From the thermal state of a cluster to the self-energy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...bath.imaginary_time import TimeGrid
from ...manybody.fock.hamiltonian import FockHamiltonian
from ...manybody.solver import ClusterSolver
from ...manybody.thermal.ensemble import Ensemble
from ...manybody.thermal.transitions import green_functions
from ...model.arrays import Array, dagger
from ...model.cluster import Cluster
from ...model.functions.dyson import dyson
from ...model.functions.spectrum import Spectrum
from ...model.model import Channels, Model
from ...model.operators import mean_field, self_energy_moments
from ...model.workers import Stopped, Workers
from ..guess import nodes
from .causality import causal, causal_with_any_moments
from .charge_window import check_weight, kept_share, largest_loss, lost_weight, slope_of
from .closed_form import ClosedForm
from .correction.first_order import first_order
from .estimate import Derivation, SigmaSteps, gather_evidence

_Tails = tuple[list[Array], list[Array]]
"""Σ₀ and Σ₁, each by channel."""


def cluster_green(solver: ClusterSolver, ensemble: Ensemble[FockHamiltonian]) -> list[Spectrum]:
    """The cluster's own G in each channel, for the Matsubara axis."""
    cluster = ensemble.hamiltonian.cluster
    return green_functions(ensemble, [bath.matrix_size for bath in cluster.baths], solver.resolution(cluster.sites))


def cluster_self_energy(
    model: Model,
    ensemble: Ensemble[FockHamiltonian],
    green: Sequence[Spectrum],
    *,
    correct_with: Workers | None,
    density: Array | None = None,
) -> Derivation:
    """The cluster's Σ, and the steps towards it.

    With the ``density`` of a state that it is part of, that state's mean field replaces its own.
    The workers ``correct_with`` compute the correction. If their time runs out, the result comes without it.
    """
    symmetry, cluster, correct = model.symmetry, ensemble.hamiltonian.cluster, correct_with is not None
    omega, grid = nodes(model), TimeGrid(model.mesh_beta, model.scale)
    state = ensemble.impurity
    own_loss = lost_weight(state, cluster.charges)
    check_weight(own_loss, cluster.charges)
    g, plain = [part(1j * omega) for part in green], cluster.self_energy(green, 1j * omega)
    one, two = state.densities()
    uncorrected, raw, noise = one, plain, 0.0
    if correct_with is not None:
        try:
            changes, state, noise = first_order(model, ensemble, state, grid, omega, g, correct_with)
            raw = [sigma + change for sigma, change in zip(plain, changes, strict=True)]
            one, two = state.densities()
        except Stopped:
            correct = False
    densities = symmetry.split(one if density is None else symmetry.to_adapted(density))
    loss = lost_weight(state, cluster.charges)
    own, firsts = (symmetry.split(moment) for moment in self_energy_moments(cluster.two_body, one, two))
    shifts = [field - constant for field, constant in zip(model.fields(densities), own, strict=True)]

    def closed_form(*, rising: bool) -> ClosedForm:
        """With the linear term, or as if the range of charges took nothing from G."""
        if correct or ensemble.is_sampled:  # neither is causal by itself
            slopes = symmetry.split(slope_of(loss, own_loss))
            is_real = ensemble.hamiltonian.dtype.kind == "f"
            bounded, tails = _fitted(model, omega, raw, slopes, None if rising else (own, firsts), is_real)
        else:
            bounded, slopes, tails = _of_cluster(cluster, green, (own, firsts))
        form = ClosedForm(
            lambda z: [value + shift for value, shift in zip(bounded(z), shifts, strict=True)],
            densities,
            slopes if rising else [np.zeros(slope.shape) for slope in slopes],
            [constant - field for constant, field in zip(tails[0], own, strict=True)],
            tails[1],
        )
        return form.mirror_averaged(model.within(cluster.charges) if rising else model)

    share = kept_share(max(largest_loss(loss), largest_loss(own_loss)))
    form = closed_form(rising=share == 1)
    if 0 < share < 1:
        form = form.mixed(closed_form(rising=True), share)
    static, final = symmetry.split(mean_field(cluster.two_body, uncorrected)), form(1j * omega)
    if share:
        static = [(1 - share) * a + share * b for a, b in zip(static, cluster.expansion(green)[1], strict=True)]
    gained = symmetry.split(symmetry.join(form.densities) - uncorrected)
    channels = [SigmaSteps(*parts) for parts in zip(model.baths, g, static, plain, raw, final, gained, strict=True)]
    own_sigma = partial(cluster.self_energy, green)
    evidence = gather_evidence(model, ensemble, grid, omega, channels, own_sigma, correct, noise)
    return Derivation(form, state, share > 0, channels, evidence)


def _fitted(
    model: Model, omega: Array, raw: list[Array], slopes: list[Array], tails: _Tails | None, is_real: bool
) -> tuple[Channels, _Tails]:
    """The causal functions nearest to ``raw`` less its linear term, and their moments: ``tails``, if given."""
    fits = []
    for c, (bath, sigma, slope) in enumerate(zip(model.baths, raw, slopes, strict=True)):
        weights = np.linalg.norm(dyson(1j * omega, bath(1j * omega), sigma), axis=(1, 2)) ** 2
        values, real = sigma - 1j * omega[:, None, None] * slope, is_real or bath.matrix_size == 1
        if tails is None:
            fits.append(causal_with_any_moments(omega, values, weights, real))
        else:
            fits.append(causal(omega, values, weights, tails[0][c], tails[1][c], real))
    tails = tails or ([fit.constant for fit in fits], [fit.couplings @ dagger(fit.couplings) for fit in fits])
    return lambda z: [fit(z) for fit in fits], tails


def _of_cluster(cluster: Cluster, green: Sequence[Spectrum], tails: _Tails) -> tuple[Channels, list[Array], _Tails]:
    """The cluster's own Σ less its linear term, the slopes of that, and the moments.

    ``tails`` are the moments that follow from the state if no charge state is left out.
    """
    if cluster.charges is None:
        return partial(cluster.self_energy, green), [np.zeros(part.shape) for part in tails[0]], tails
    slopes, constants, firsts = cluster.expansion(green)

    def bounded(z: Array) -> list[Array]:
        return [s - z[:, None, None] * slope for s, slope in zip(cluster.self_energy(green, z), slopes, strict=True)]

    return bounded, slopes, (constants, firsts)
