"""The natural orbitals of a bath: those that are neither full nor empty join the cluster, and the others form its sea.

The bath has no interaction, so its density matrix follows from the impurity's G. Any Σ gives a basis, and a better Σ
gives one in which fewer excitations of the sea are needed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.arrays import Array, dagger, hermitian
from ..model.functions.dyson import dyson
from ..model.functions.fermi import fermi, log_rule
from ..model.functions.poles import Poles
from ..model.orbitals import Orbitals, in_phase, most_open


def bath_density(bath: Poles, sigma: Callable[[Array], Array], beta: float, scale: float) -> tuple[Array, Array]:
    """⟨b†_l b_k⟩ of the bath's levels and ⟨c†_i b_k⟩ with the impurity, which has this Σ(z)."""
    z, weights, green = _on_imaginary_axis(bath, sigma, beta, scale, 0.0)
    free = 1 / (z[:, None] - bath.energies)
    left, other = (
        (weights[:, None] * g)[:, :, None] * (dagger(bath.couplings) @ G)
        for g, G in ((free, green), (free.conj(), dagger(green)))
    )
    change = np.tensordot(left, bath.couplings * free[:, None, :], ([0, 2], [0, 1]))
    # At β = ∞ the integral does not resolve a level below its first node, so neither may the free occupation.
    filled = fermi(bath.energies, beta) if np.isfinite(beta) else 0.5 - np.arctan(bath.energies / z[0].imag) / np.pi
    density, bonds = np.diag(filled) + hermitian(change), (left + other).sum(axis=0) / 2
    return (density, bonds) if np.iscomplexobj(bath.couplings) else (density.real, bonds.real)


def split_bath(bath: Poles, density: Array, sites: int, first: Array) -> Orbitals:
    """The cluster gets that many orbitals: the span of the columns ``first``, then natural ones of ``density``.

    The bath is diagonal within the sea.
    """
    chosen = np.linalg.svd(first)[0] if first.size else np.eye(bath.n_levels, dtype=density.dtype)
    chosen, others = np.hsplit(chosen, [first.shape[1]])
    occupations, natural = np.linalg.eigh(dagger(others) @ density @ others)
    inside, sea = np.hsplit(np.hstack([chosen, others @ natural[:, most_open(occupations)]]), [sites])
    columns = np.hstack([inside, bath.diagonalized(sea)[1]])
    occupations = np.einsum("kl,kl->l", columns.conj(), density @ columns).real
    order = np.argsort(-occupations, kind="stable")
    return Orbitals(bath, in_phase(bath, columns[:, order]), occupations[order], order < sites)


def displaced_charge(bath: Poles, sigma: Callable[[Array], Array], beta: float, scale: float, lowest: float) -> float:
    """The electrons that the impurity adds to a continuum, which the bath's levels resolve well below ``lowest``.

    The levels themselves, with the impurity, would hold a whole number at β = ∞.
    """
    z, weights, green = _on_imaginary_axis(bath, sigma, beta, scale, lowest)
    slope = np.tensordot((z[:, None] - bath.energies) ** -2.0, bath.residues, 1)
    return float(weights @ np.einsum("wij,wji->w", green, slope).real)


def _on_imaginary_axis(
    bath: Poles, sigma: Callable[[Array], Array], beta: float, scale: float, lowest: float
) -> tuple[Array, Array, Array]:
    """Nodes and weights for 2T Σ over the positive frequencies, and G there. At β = ∞ none is below ``lowest``."""
    omega, weights = log_rule(beta, scale)
    z = 1j * (omega if np.isfinite(beta) else np.maximum(omega, lowest))
    return z, weights, dyson(z, bath(z), sigma(z))
