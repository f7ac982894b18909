"""Sums of a few poles that continue Δ, Σ and G beyond the end of the Matsubara mesh."""

from dataclasses import dataclass

import numpy as np

from ....model.arrays import dagger
from ....model.functions.poles import Poles
from ....results.density import tail_poles
from ....results.result import Result, normal_baths


@dataclass(frozen=True)
class Tails:
    """The poles of one block, all without a constant.

    ``Sigma`` stands for Σ − Σ₀ − (1 − Z⁻¹) z, where Z is the ``weight`` of G: 1, unless charge states are left out.
    ``G`` shares the first three moments of G, and its value at the last frequency.
    ``joint`` is twice as large: it has G in its upper left quarter, and ΣG, less its limit Z − 1, in its lower left.
    """

    Delta: Poles
    Sigma: Poles
    G: Poles
    joint: Poles
    weight: np.ndarray


def tails_of(result: Result) -> dict[str, Tails]:
    """The poles of a free system for each block: the impurity, its bath, and the levels that stand for Σ.

    A static anomalous Σ acts on the tail of G as a level at zero energy does.
    """
    baths, moments, last = normal_baths(result), result.Sigma_moments, result.omega_n[-1]
    tails, G_moments, anomalous = {}, result.G_moments, result.Sigma_an_iw
    for block, values in result.Sigma_iw.items():
        static, first = moments[block]
        n, weight = len(static), G_moments[block][1]
        strengths, axes = np.linalg.eigh(weight)
        root, slope = (axes * np.sqrt(strengths)) @ dagger(axes), np.eye(n) - np.linalg.inv(weight)
        Delta = _decaying(baths[block].energies, baths[block].couplings)
        Sigma = tail_poles(first, last, values[-1] - static - 1j * last * slope)
        pairs = np.hstack([anomalous[block, other][-1] for other in baths])
        inner = np.hstack([Sigma.couplings, pairs[:, pairs.any(axis=0)]])
        whole = Poles(
            root @ (baths[block].constant + static) @ root,
            np.concatenate([Sigma.energies, np.zeros(inner.shape[1] - Sigma.n_levels), Delta.energies]),
            root @ np.hstack([inner, Delta.couplings]),
        )
        poles, vectors = np.linalg.eigh(whole.hamiltonian(), UPLO="U")
        right = root @ vectors[:n]
        left = static @ right + slope @ right * poles + inner @ vectors[n : n + inner.shape[1]]
        joint = _decaying(poles, np.vstack([right, left]))
        tails[block] = Tails(Delta, Sigma, _decaying(poles, right), joint, weight)
    return tails


def _decaying(energies: np.ndarray, couplings: np.ndarray) -> Poles:
    return Poles(np.zeros((len(couplings),) * 2), energies, couplings)
