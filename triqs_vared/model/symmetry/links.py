"""Why G and Σ have elements between the user's blocks, when they do.

An interaction may keep blocks apart only for as long as certain orbitals are alike. In a d shell, Slater's interaction
turns any difference between yz and zx into a hopping between z² and x² − y².
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..accuracy import warn
from ..arrays import TINY, Array, largest
from ..operators import OperatorTensors
from ..pairs import Pairs
from ..structure import BlockStructure
from .channels import TOLERANCE, Symmetry, find_symmetry

_BETWEEN_BLOCKS = 1e3 * TOLERANCE
"""Elements between blocks up to this come from the tolerance of the symmetry analysis."""
_WORTH_NAMING = 0.1
"""A part of a difference below this share of it may only come from reading the level off the last frequency."""


def warn_of_links(
    blocks: BlockStructure, symmetry: Symmetry, interaction: OperatorTensors, fields: Mapping[str, Array]
) -> None:
    """``fields`` has level + Δ on rising frequencies for each input that ``symmetry`` was found from, by its name."""
    if (link := _link(blocks, symmetry)) is None:
        return
    scale = max(map(largest, (interaction.one_body, interaction.pairs.values, *fields.values())))
    hopping, remedy = _outside(blocks, interaction.one_body), "Put these orbitals into one block"
    if hopping.max() > TOLERANCE * scale:
        link, cause = _peak(hopping), f"A hopping of {hopping.max():.2g} in h_int or h_loc0 lets"
    elif own := _link(blocks, find_symmetry(np.eye(blocks.size)[None], interaction.pairs)):
        link, cause = own, "h_int lets"
    else:
        cause = f"The orbitals differ in {' or '.join(fields)}, and with that the interaction lets"
        for name, values in fields.items():
            if found := _uneven_input(blocks, interaction.pairs, values + interaction.one_body, scale):
                link, finding, repair = found
                cause = f"In {name}, {finding}. With that the interaction lets"
                remedy = f"{repair}. Otherwise put the linked orbitals into one block"
                break
    first, second = (blocks.labels[i] for i in sorted(link))
    warn(
        f"{cause} electrons pass between {first} and {second}, so G and Σ have elements between blocks. "
        f"They are computed but not returned. {remedy}."
    )


def _outside(blocks: BlockStructure, matrix: Array) -> Array:
    return np.abs(matrix - blocks.join(blocks.split(matrix)))


def _peak(matrix: Array) -> tuple[int, int]:
    return divmod(int(matrix.argmax()), len(matrix))


def _link(blocks: BlockStructure, symmetry: Symmetry) -> tuple[int, int] | None:
    """Two orbitals of different blocks between which the symmetry allows an element, if there are any."""
    rng = np.random.default_rng(4)
    outside = _outside(blocks, symmetry.to_user([rng.uniform(1, 2, (c.shape[1],) * 2) for c in symmetry.channels]))
    return _peak(outside) if outside.max() > _BETWEEN_BLOCKS else None


def _uneven_input(
    blocks: BlockStructure, pairs: Pairs, values: Array, scale: float
) -> tuple[tuple[int, int], str, str] | None:
    """The link that the mean field makes of ``values``, the part of them that feeds it, and how to remove that."""
    n, labels = blocks.size, blocks.labels
    response = pairs * (1 / (pairs.largest() or TINY))
    fed = _outside(blocks, np.array([response.mean_field(own) for own in values])).max(axis=0)
    if fed.max() <= TOLERANCE * scale:
        return None
    i, j = _peak(fed)
    weights = response.mean_field(np.outer(np.eye(n)[j], np.eye(n)[i])).T
    mixing = np.abs(weights * values).max(axis=0) * (1 - np.eye(n))
    diagonal = np.einsum("wii->wi", values)
    if mixing.max() >= largest(diagonal @ weights.diagonal()):
        a, b = sorted(_peak(mixing))
        finding = f"{labels[a]} and {labels[b]} are mixed by an element of {largest(values[:, a, b]):.2g}"
        return (i, j), finding, "If symmetry forbids that element, set it to zero"

    # Equal orbitals would cancel. Each is compared with the nearest one that works against it, which is of its own spin
    # in a magnetic field.
    opposed = np.outer(weights.diagonal(), weights.diagonal().conj()).real < -TOLERANCE
    gaps = np.where(opposed, np.abs(diagonal[:, :, None] - diagonal[:, None, :]).max(axis=0), np.inf)
    nearest = np.where(opposed.any(axis=1), gaps.min(axis=1), 0)
    if nearest.max() <= TOLERANCE * scale:
        return None
    farthest = int(nearest.argmax())
    a, b = sorted((farthest, int(gaps[farthest].argmin())))
    finding = f"{labels[a]} and {labels[b]} differ {_difference(diagonal[:, [a, b]])}"
    return (i, j), finding, "If symmetry makes the two equal, average them before the solve"


def _difference(pair: Array) -> str:
    """Of two orbitals, from level + Δ as columns."""
    levels = pair[-1].real
    deltas = pair - levels
    of_level, of_delta = abs(levels[0] - levels[1]), largest(deltas[:, 0] - deltas[:, 1])
    parts = {
        f"by {100 * of_delta / (largest(deltas) or TINY):.3g}% in their hybridization": of_delta,
        f"by {of_level:.2g} in their level": of_level,
    }
    return " and ".join(text for text, size in parts.items() if size >= _WORTH_NAMING * max(parts.values()))
