"""G and Σ from the solver's own poles. The correction, known at Matsubara frequencies only, is left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..model.arrays import Array, imaginary, positive_part
from ..model.cluster import Cluster
from ..model.functions.dyson import dyson
from ..model.functions.poles import Poles
from ..model.functions.spectrum import Spectrum
from ..model.model import Model
from .breaking import effect_of_breaking
from .record import Part, Record
from .state import VariationalState


def state_green(record: Record, state: VariationalState, spectra: Sequence[Spectrum], z: Array) -> Array:
    """The G of a record's variational state, whose cluster has these ``spectra``."""
    if not record.parts:
        return embedded_green(state.model, spectra, state.rests, z)
    greens = (
        p.piece.spread(embedded_green(p.piece.model, spectra[c], state.rests[c], z)) for p, c in with_channels(record)
    )
    green, effect = np.asarray(sum(greens)), effect_of_breaking(record)
    return green if effect is None else effect.on_green(green)


def record_self_energy(record: Record, spectra: Sequence[Spectrum], z: Array) -> Array:
    """The Σ of a record, whose cluster has these ``spectra``."""
    cluster, static = record.solution.cluster, record.solution.moments[0]
    if record.parts:
        sigmas = (p.spread(record_self_energy(p.record, spectra[c], z)) for p, c in with_channels(record))
        effect = effect_of_breaking(record)
        return np.asarray(sum(sigmas)) + (0 if effect is None else effect.static)
    if (selected := record.solution.selected) is not None:
        functions, model = selected.functions, record.model
        return model.symmetry.to_user(model.mirror_average(lambda z: [f(z) for f in functions], z, about_field=True))
    if cluster is None:  # a mean field
        return np.tile(static + 0j, (len(z), 1, 1))
    if record.solution.slope is not None:
        return rising_self_energy_at(record.model, cluster, spectra, z)
    return self_energy_at(record.model, cluster, spectra, static, z)


def embedded_green(model: Model, spectra: Sequence[Spectrum], rests: Sequence[Poles], z: Array) -> Array:
    """The paper's G: the cluster's and the rest's, each projected on the original impurity."""

    def function(z: Array) -> list[Array]:
        free = [rest(z) for rest in rests]
        return [_clipped(g + s(z)) for g, s in zip(free, spectra, strict=True)] if spectra else free

    return model.symmetry.to_user(model.mirror_average(function, z, about_field=False))


def self_energy_at(model: Model, cluster: Cluster, spectra: Sequence[Spectrum], static: Array, z: Array) -> Array:
    """The dynamic part of the cluster's Σ on top of ``static``, which is in the user's basis."""
    fields = model.symmetry.split(model.symmetry.to_adapted(static))
    own = [
        np.tensordot(s.energies, s.residues, 1) - bath.constant for s, bath in zip(spectra, cluster.baths, strict=True)
    ]
    slopes = [0 * constant for constant in own]
    if cluster.charges is not None:  # it takes next to nothing from G
        slopes, own, _ = cluster.expansion(spectra)

    def function(z: Array) -> list[Array]:
        return [
            _clipped(sigma - z[:, None, None] * slope) + (new - old)
            for sigma, slope, new, old in zip(cluster.self_energy(spectra, z), slopes, fields, own, strict=True)
        ]

    return model.symmetry.to_user(model.mirror_average(function, z, about_field=True))


def rising_self_energy_at(model: Model, cluster: Cluster, spectra: Sequence[Spectrum], z: Array) -> Array:
    """The cluster's own Σ, where its range of charges takes weight from G: no mean field is then its static part."""

    def function(z: Array) -> list[Array]:
        return [_clipped(sigma) for sigma in cluster.self_energy(spectra, z)]

    return model.symmetry.to_user(model.within(cluster.charges).mirror_average(function, z, about_field=True))


def record_green(record: Record, sigma: Array, z: Array) -> Array:
    """G of a self-energy in the user's basis."""
    return dyson(z, given_weiss(record, z), sigma)


def given_weiss(record: Record, z: Array) -> Array:
    """Level + Δ(z): of the continuum or the levels that were given, and else of the pole model."""
    problem = record.problem
    if problem.levels is None or problem.poles is None or not (record.residual or problem.continuum):
        return record.model.weiss(z)
    baths = problem.poles if problem.continuum is None else problem.continuum
    weiss = {
        block: bath(z) + (0 if problem.continuum is None else problem.levels[block]) for block, bath in baths.items()
    }
    return problem.structure.join(weiss) + problem.interaction.one_body


def has_one_green(record: Record) -> bool:
    """Whether the G of the state is that of Dyson's equation: in a selected basis, and without any interaction."""
    return bool(record.selected) or (bool(record.parts) and not any(part.interacts for part in record.parts))


def with_channels(record: Record) -> Iterator[tuple[Part, slice]]:
    """Each part, and its channels among those of all parts."""
    start = 0
    for part in record.parts:
        yield part, slice(start, start := start + len(part.kept))


def _clipped(function: Array) -> Array:
    """A function in the upper half plane without any positive part of its imaginary part."""
    return function - 1j * positive_part(imaginary(function))
