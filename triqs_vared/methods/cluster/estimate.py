"""How wrong G is likely to be, from what a solve has measured. doc/reference/accuracy.md shows how well this works."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...bath.imaginary_time import TimeGrid
from ...bath.meshes import is_metallic
from ...manybody.basis import Hamiltonian
from ...manybody.impurity import ImpurityState
from ...manybody.thermal.ensemble import Ensemble
from ...model.arrays import TINY, Array, largest
from ...model.functions.dyson import dyson
from ...model.functions.fermi import fermi
from ...model.functions.poles import Poles
from ...model.model import Channels, Model
from ...results.uncertainty import Variation
from ..second_order import largest_norm, norms, particle_hole_bubble
from ..variations import Variations
from .closed_form import ClosedForm

WEIGHTS = {
    "correction": 0.025,
    "cold correction": 0.03,
    "second order": 0.26,
    "move": 0.12,
    "repair": 0.32,
    "noise": 0.37,
    "corrected refinement": 0.28,
    "refinement": 0.36,
    "diagram": 0.4,
    "plain move": 0.2,
    "bath error": 0.29,
    "corrected bath error": 0.17,
    "refined bath error": 0.23,
}
"""The error of G per unit of each of `Evidence.terms`, as fitted by benchmarks/fit_estimate.py."""
_ALONG_CORRECTION = ("correction", "cold correction", "second order")
_ALONG_REFINEMENT = ("refinement", "corrected refinement")
"""The terms whose direction is known too: the next order of the correction, and the next refinement."""
_LEAST_SCREENING, _SCREENING_POWER = 0.015, -0.7
"""A weakly screened moment responds more strongly than a diagram, by this power of |G|·|Δ|, down to this value."""
_LINES_ARE_CUT_FROM = 150
"""The response's own error grows with β·scale up to about this value, as its longest lines are cut off."""
_PER_DENSITY_GAP = 0.05
"""The relative error of G's correlated part, per mismatch between the densities of G and of the state."""
_WIDE_GAP = 5
"""In units of πT. If any bath has a narrower gap, it smears a crossing of two charge states out, as a metal does."""
_SLOWEST_CONVERGENCE = 0.7
"""A refinement is taken to leave at most this share of the error, so that the sum of all further ones is finite."""


@dataclass(frozen=True)
class SigmaSteps:
    """The steps towards one channel's Σ, on the nodes of `log_frequencies`.

    ``plain`` is the cluster's Σ, ``static`` its limit, ``raw`` the same with the correction, and ``final`` what is
    returned. ``density_shift`` is the density that belongs to ``final``, less the cluster's.
    """

    bath: Poles
    cluster_green: Array
    static: Array
    plain: Array
    raw: Array
    final: Array
    density_shift: Array


@dataclass(frozen=True)
class Evidence:
    """``terms`` are changes of G that the left-over bath has caused, or their products, under the names of `WEIGHTS`.

    ``known`` has other errors of G by their causes, and ``size`` is its norm. ``plain`` is the cluster's own Σ, and
    ``coarser`` that of a smaller cluster, if there was one.
    """

    terms: Mapping[str, float]
    known: Mapping[str, float]
    size: float
    is_corrected: bool
    plain: Channels
    coarser: Channels | None = None

    def variations(self, varied: Variations) -> list[Variation]:
        def error(names: Iterable[str]) -> float:
            return float(np.linalg.norm([WEIGHTS[name] * self.terms.get(name, 0.0) for name in names]))

        others = [name for name in WEIGHTS if name not in _ALONG_CORRECTION + _ALONG_REFINEMENT]
        return [
            *varied.along("second-order correction", self.plain, error(_ALONG_CORRECTION)),
            *varied.along("smaller cluster", self.coarser or self.plain, error(_ALONG_REFINEMENT)),
            *varied.of_size("left-over bath", error(others)),
            *(own for name, size in self.known.items() for own in varied.of_size(name, size)),
        ]


@dataclass(frozen=True)
class Derivation:
    """Σ(z) of each channel, and what lies behind it. ``impurity`` is the state that has its moments."""

    form: ClosedForm
    impurity: ImpurityState
    is_rising: bool
    channels: list[SigmaSteps]
    evidence: Evidence


def with_bath_error(evidence: Evidence, bath_error: float) -> Evidence:
    """With the relative error that `BathFitter` expects. It sees what a cluster with far too few sites is blind to."""
    name = "corrected bath error" if evidence.is_corrected else "bath error"
    return replace(evidence, terms={**evidence.terms, name: bath_error * evidence.size})


def refined(derivation: Derivation, coarser: Derivation, omega: Array, error_ratio: float) -> Evidence:
    """The evidence of a cluster, with the change of G from a ``coarser`` one.

    ``error_ratio`` is the share of that cluster's error that the finer one is expected to have left.
    """
    pairs = zip(derivation.channels, coarser.channels, strict=True)
    change = largest_norm(
        [
            dyson(1j * omega, a.bath(1j * omega), a.final) - dyson(1j * omega, a.bath(1j * omega), b.plain)
            for a, b in pairs
        ]
    )
    evidence = replace(derivation.evidence, coarser=coarser.evidence.plain)
    ratio = min(error_ratio, _SLOWEST_CONVERGENCE)
    if evidence.is_corrected:
        return replace(evidence, terms={**evidence.terms, "corrected refinement": change * ratio})
    error = change * ratio / (1 - ratio)
    return replace(evidence, terms={"refinement": error, "refined bath error": evidence.terms["bath error"]})


def gather_evidence(
    model: Model,
    ensemble: Ensemble[Hamiltonian],
    grid: TimeGrid,
    omega: Array,
    channels: Sequence[SigmaSteps],
    own_sigma: Channels,
    corrected: bool,
    response_noise: float,
) -> Evidence:
    """``response_noise`` is the relative noise of the correction's trace."""
    plain, raw, final = (
        [dyson(1j * omega, c.bath(1j * omega), getattr(c, kind)) for c in channels]
        for kind in ("plain", "raw", "final")
    )
    green = largest_norm(plain)
    dynamic = [g @ (c.plain - c.static) @ g for g, c in zip(plain, channels, strict=True)]
    correlated = min(largest_norm(dynamic), green)
    moved = largest_norm([g - c.cluster_green for g, c in zip(plain, channels, strict=True)]) * correlated / green
    if corrected:
        correction, repair = (
            largest_norm([a - b for a, b in zip(final, other, strict=True)]) for other in (plain, raw)
        )
        terms = {
            "correction": correction,
            "cold correction": correction * min(model.beta * model.scale / _LINES_ARE_CUT_FROM, 1),
            "second order": correction**2 / green,
            "move": moved,
            "repair": repair,
            "noise": response_noise * (correction + moved),
        }
    else:
        screening = green * largest_norm([c.bath(1j * omega) - c.bath.constant for c in channels])
        factor = max(screening, _LEAST_SCREENING) ** _SCREENING_POWER
        diagram = _diagram_change(model, grid, omega, channels, plain, dynamic)
        terms = {"diagram": factor * diagram, "plain move": factor * moved}
    gaps = [
        grid.from_matsubara(omega, g - c.cluster_green)[len(grid.half)] - c.density_shift
        for g, c in zip(final, channels, strict=True)
    ]
    known = {
        "thermal states": (ensemble.lost_weight + ensemble.noise) * correlated,
        "density of G": _PER_DENSITY_GAP * correlated * max(map(largest, gaps)),
    }
    if not any(is_metallic(bath, _WIDE_GAP * omega[0]) for bath in model.baths):
        pairs = zip(channels, ensemble.hamiltonian.cluster.baths, strict=True)
        known["level crossing"] = max(_crossing(model, omega, own, small, corrected) for own, small in pairs)
    return Evidence(terms, known, green, corrected, own_sigma)


def _crossing(model: Model, omega: Array, channel: SigmaSteps, small: Poles, corrected: bool) -> float:
    """The change of G if the left-over bath x moves two charge states past each other, or nearly so.

    They are the energy ε of the cluster's first line Z / (iω − ε) apart, and x shifts that by about T Σ x Z / |iω − ε|
    for each spin, or twice that from a doublet, in which only one spin has the line. The correction has the part that
    is linear in x.
    """
    g, beta = channel.cluster_green, model.mesh_beta
    low, high = -np.einsum("wii->w", g[:2]).imag / omega[:2]  # ∝ 1 / (ω² + ε²)
    gap = np.sqrt(max((high * omega[1] ** 2 - low * omega[0] ** 2) / max(low - high, TINY), 0))
    weight = norms(g)[0] * np.hypot(omega[0], gap)
    x = channel.bath(1j * omega) - small.with_constant(channel.bath.constant)(1j * omega)
    shift = 4 * weight * np.linalg.norm(np.tensordot(np.gradient(omega) / np.hypot(omega, gap), x, 1), 2) / np.pi
    before, after = fermi(np.array([gap, gap - shift]), beta)
    crossed = 2 * abs(after - before - corrected * min(beta * shift, 1) * before * (1 - before))
    line = weight / np.hypot(omega[0], max(gap - shift, 0))
    return float(line * np.hypot(crossed, (1 - norms(g)[0] / line) ** 2))


def _diagram_change(
    model: Model,
    grid: TimeGrid,
    omega: Array,
    channels: Sequence[SigmaSteps],
    greens: list[Array],
    dynamic: list[Array],
) -> float:
    """The change of G if all of Σ changed as its second-order diagram does, from the cluster's G to the full one."""
    inside = [grid.from_matsubara(omega, c.cluster_green) for c in channels]
    change = [grid.from_matsubara(omega, g - c.cluster_green) for g, c in zip(greens, channels, strict=True)]
    bubble = particle_hole_bubble(model, grid, inside, inside)
    bubble_change = particle_hole_bubble(model, grid, inside, change)
    bubble_change = bubble_change + grid.reversed(bubble_change)
    worst = 0.0
    for effect, g, dg in zip(dynamic, inside, change, strict=True):
        diagram, shift = (grid.to_matsubara(omega, x) for x in (g * bubble, dg * bubble + g * bubble_change))
        worst = max(worst, largest(norms(effect) * norms(shift) / norms(diagram)))
    return worst
