"""The rotations of spin, found from the interaction, whatever the blocks are called."""

from __future__ import annotations

import numpy as np

from ..arrays import ROUNDING, Array, largest
from .channels import Symmetry


def find_spin(symmetry: Symmetry, two_body: Array) -> Array | None:
    """All copies as pairs (up, down) within their channels, if S⁺ = Σ c†_up c_down commutes with the interaction.

    Copies are counted through all channels. Those of one channel have the same bath, so S⁺ then commutes with all of H.
    """
    copies = [copy for channel in symmetry.channels for copy in channel]
    kind = np.repeat(np.arange(len(symmetry.channels)), symmetry.copies)
    tolerance = ROUNDING * largest(two_body)

    def commutes(pairs: list[tuple[int, int]]) -> bool:
        modes = np.concatenate([copies[pair[spin]] for spin in (0, 1) for pair in pairs])
        v, half = two_body[np.ix_(*[modes] * 4)], len(modes) // 2
        spin = np.arange(len(modes)) < half
        both = np.add.outer(spin, spin, dtype=int)
        commutator = np.zeros_like(v)
        commutator[:half] += v[half:]
        commutator[:, :half] += v[:, half:]
        commutator[:, :, half:] -= v[:, :, :half]
        commutator[..., half:] -= v[..., :half]
        return largest(commutator) <= tolerance and not v[np.not_equal.outer(both, both)].any()

    def complete(pairs: list[tuple[int, int]], free: list[int]) -> list[tuple[int, int]] | None:
        if not free:
            return pairs
        for partner in (other for other in free[1:] if kind[other] == kind[free[0]]):
            for pair in [(free[0], partner), (partner, free[0])][: 2 if pairs else 1]:
                more = [*pairs, pair]
                if commutes(more) and (found := complete(more, [other for other in free[1:] if other != partner])):
                    return found
        return None

    pairs = None if any(count % 2 for count in symmetry.copies) else complete([], list(range(len(copies))))
    return None if pairs is None else np.array(pairs)
