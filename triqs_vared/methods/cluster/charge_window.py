"""What a range of charges does to G and Σ.

c and c† are projected on the range, so G has the weight Z = ⟨{c, c†}⟩ < 1, and Dyson's Σ has the term (1 − Z⁻¹) z.
That is the limit of poles that have moved to infinity. Its imaginary part is negative, so Σ stays causal.
"""

from __future__ import annotations

import numpy as np

from ...manybody.impurity import ImpurityState
from ...model.accuracy import warn
from ...model.arrays import Array, dagger, hermitian, positive_part
from ...results.solution import Solution

NEGLIGIBLE_LOSS = 1e-4
"""Up to this 1 − Z the linear term is dropped, which changes G by as little as large clusters leave out anyway."""
NOTICEABLE_LOSS = 1e-3
"""From this 1 − Z on it is kept whole, and the user is told: it is about the error of a good solution."""
_LEAST_WEIGHT = 1e-8
"""Σ needs the inverse of G, which has no digits left if its weight is as small as its precision."""
_LEAST_CORRECTED_SHARE = 0.1
"""A correction that takes more of Z than leaves this share is beyond first order, and must not turn Z negative."""


def lost_weight(state: ImpurityState, charges: tuple[int, int] | None) -> Array:
    """1 − Z on the impurity's modes: the holes of the fullest charge state, and the electrons of the emptiest."""
    n = state.basis.numbering.n
    loss = np.zeros((n, n))
    if charges is None:
        return loss
    for edge, is_top in zip(charges, (False, True), strict=True):
        blocks = {strings: rho for strings, rho in state.blocks.items() if strings[0].bit_count() == edge}
        if blocks:
            part = ImpurityState(state.basis, blocks)
            density = part.densities()[0]
            loss = loss + (part.charge_probabilities()[edge] * np.eye(n) - density if is_top else density)
    return positive_part(hermitian(loss))  # a state corrected to first order need not be positive


def largest_loss(loss: Array) -> float:
    """The share of its weight that G lacks in the orbital where that is most."""
    return float(np.linalg.eigvalsh(loss)[-1])


def check_weight(loss: Array, charges: tuple[int, int] | None) -> None:
    """Refuse a range that leaves nothing to invert."""
    if charges is not None and 1 - largest_loss(loss) < _LEAST_WEIGHT:
        raise ValueError(
            f"With {charges[0]} to {charges[1]} electrons (loc_n_min, loc_n_max), an orbital can neither gain nor lose "
            "one. Its G vanishes, and it has no self-energy. Widen the range."
        )


def kept_share(loss: float) -> float:
    """How much of the linear term is kept: it rises smoothly from 0 at `NEGLIGIBLE_LOSS` to 1 at `NOTICEABLE_LOSS`."""
    x = np.log(np.clip(loss, NEGLIGIBLE_LOSS, NOTICEABLE_LOSS) / NEGLIGIBLE_LOSS)
    x /= np.log(NOTICEABLE_LOSS / NEGLIGIBLE_LOSS)
    return float(x * x * (3 - 2 * x))


def slope_of(loss: Array, uncorrected: Array) -> Array:
    """1 − Z⁻¹, given 1 − Z of the corrected state and of the cluster's own."""
    weights, axes = np.linalg.eigh(np.eye(len(loss)) - loss)
    weights = np.maximum(weights, _LEAST_CORRECTED_SHARE * (1 - largest_loss(uncorrected)))
    return (axes * (1 - 1 / weights)) @ dagger(axes)


def warn_of_lost_weight(found: Solution, *, is_exact: bool) -> None:
    """Tell the user if the range of charges has taken noticeable weight from G."""
    loss = largest_loss(np.eye(len(found.weight)) - found.weight)
    if loss < NOTICEABLE_LOSS:
        return
    state = "" if is_exact else " The result's free_energy and observables ignore the range."
    warn(
        f"loc_n_min and loc_n_max remove {100 * loss:.2g}% of the weight of G, so Σ rises linearly with frequency."
        f"{state} Widen the range, unless that is meant."
    )
