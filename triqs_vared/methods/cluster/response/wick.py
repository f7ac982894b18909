"""The disconnected part of a two-particle function."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.arrays import Array
from ....model.input.box import Box


def add_wick(
    out: Array, box: Box, beta: float, green: Array, density: Array, orbitals: Sequence[Array], factor: float
) -> None:
    """Add ``factor``·β [δ(ν₁, ν₂) G_ji(ν₁) G_lk(ν₃) − δ(ν₁, ν₄) G_li(ν₁) G_jk(ν₃)], or its mean over ν′.

    ``out`` is (*box, i, j, k, l) on these four sets of ``orbitals``, and ``density`` is ⟨c†_k c_l⟩ as [l, k].
    """
    for sign, a, b, indices in ((1, 1, 3, "wji,wlk->wijkl"), (-1, 3, 1, "wli,wjk->wijkl")):
        first, second = (green[:, orbitals[x][:, None], orbitals[y]] for x, y in ((a, 0), (b, 2)))
        if not (first.any() and second.any()):
            continue
        if a in box.tied:  # the sum has taken the δ
            weight, where = 1.0, np.ones(box.shape, bool)
        else:
            index = np.arange(len(green))
            weight, where = beta, np.broadcast_to(box.at(index, 0) == box.at(index, a), box.shape)
        if box.tied == (2, b):
            right = density[np.ix_(orbitals[b], orbitals[2])]
        else:
            right = box.at(second, b if 2 in box.tied else 2)
        left, right = (np.broadcast_to(g, (*box.shape, *g.shape[-2:]))[where] for g in (box.at(first, 0), right))
        out[where] += np.einsum(indices, factor * sign * weight * left, right)
