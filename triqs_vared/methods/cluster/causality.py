"""The nearest causal function that has the exact moments of Σ."""

from __future__ import annotations

import numpy as np

from ...bath.convex import nearest_causal
from ...model.arrays import Array, dagger, largest
from ...model.functions.poles import Poles

_FAR = 100
"""The node that pins the first moment lies this many times beyond the last, where higher moments have died out."""
_PIN = 10
"""That node's weighted value is this many times the largest of the others, so that the fit meets it first."""
_NODES_BEYOND_POLES = 3
"""The nodes reach this many times as far as the poles may, so that they can tell the farthest poles apart."""


def causal(omega: Array, sigma: Array, weights: Array, constant: Array, first_moment: Array, real: bool) -> Poles:
    """The causal function nearest to Σ(iω) under ``weights`` that has exactly these moments."""
    strengths, axes = np.linalg.eigh(first_moment)
    root = (axes * np.sqrt(np.maximum(strengths, 0))) @ dagger(axes)
    if not root.any():
        return Poles.bare(constant)
    far = _FAR * omega[-1]
    # One more node, far out and heavy, pins the first moment; what little is left is scaled away below.
    pin = _PIN * largest(weights[:, None, None] * (sigma - constant)) * far / largest(first_moment)
    poles = nearest_causal(
        np.append(omega, far),
        np.concatenate([sigma - constant, [root @ root / (1j * far)]]),
        np.append(weights, pin),
        reach=omega[-1] / _NODES_BEYOND_POLES,
        real=real,
        free_constant=False,
        pinned_tail=True,
    )
    if not poles.n_levels:
        return Poles(constant, np.zeros(len(root)), root)
    left, _, right = np.linalg.svd(dagger(root) @ poles.couplings, full_matrices=False)
    return Poles(constant, poles.energies, root @ left @ right)


def causal_with_any_moments(omega: Array, sigma: Array, weights: Array, real: bool) -> Poles:
    """The same where the moments are not known: in a range of charges, they depend on the state of the whole bath."""
    return nearest_causal(omega, sigma, weights, reach=omega[-1] / _NODES_BEYOND_POLES, real=real, free_constant=True)
