"""Permutations of equivalent orbitals, and the particle-hole transformation.

They serve the methods in a Fock space, so they are not sought among more spin-orbitals than those can have.
"""

from __future__ import annotations

import numpy as np

from ..arrays import ROUNDING, TINY, Array, dagger, largest, polar
from ..operators import transform_pairs
from ..pairs import Pairs
from .channels import TOLERANCE, Symmetry, intertwiners, part_in_span

LARGEST_SHELL = 14
"""The most spin-orbitals of an impurity in a Fock space. With 16, its density matrix alone may have 6e8 elements."""
_ATTEMPTS = 6
"""Random starts of the search for the particle-hole transformation, which can end in a local maximum."""
_MAX_CLIMBS = 400
"""Steps after which a start is given up."""
_SINGULAR = 1e8
"""A random member of a space of matrices with this condition number shows that the space holds no unitary."""
_INVARIANT = 1e-11
"""The normalized interaction counts as its own image within this, a little above the rounding of four rotations."""
_REVERSED = 10 * TOLERANCE
"""How well S must reverse the odd matrices: it adds up several intertwiners, each good to a few `TOLERANCE`."""


def find_permutations(symmetry: Symmetry, pairs: Pairs) -> tuple[Array, ...]:
    """Generators of the exchanges of copies, such as the spin flip, that leave the adapted interaction as it is."""
    if pairs.size > LARGEST_SHELL:
        return ()
    two_body, copies = pairs.dense, [copy for channel in symmetry.channels for copy in channel]
    kind = np.repeat(np.arange(len(symmetry.channels)), symmetry.copies)
    tolerance = ROUNDING * largest(two_body)

    def complete(images: list[int]) -> list[int] | None:
        """Only the last image is new. Every element on its orbitals equals one that has them as its first index."""
        source, target = np.concatenate(copies[: len(images)]), np.concatenate([copies[i] for i in images])
        before, after = (
            two_body[np.ix_(new, old, old, old)]
            for new, old in ((copies[len(images) - 1], source), (copies[images[-1]], target))
        )
        if largest(before - after) > tolerance:
            return None
        if len(images) == len(copies):
            return images
        options = (int(j) for j in np.flatnonzero(kind == kind[len(images)]) if j not in images)
        return next(filter(None, (complete([*images, j]) for j in options)), None)

    generators, orbit = [], np.arange(len(copies))
    for i in reversed(range(len(copies))):
        for j in range(i + 1, len(copies)):
            if kind[i] == kind[j] and orbit[i] != orbit[j] and (images := complete([*range(i), j])):
                permutation = np.empty(len(two_body), int)
                permutation[np.concatenate(copies)] = np.concatenate([copies[k] for k in images])
                generators.append(permutation)
                for k, image in enumerate(images):  # what these generators reach needs no further one
                    orbit[orbit == orbit[image]] = orbit[k]
    return tuple(generators[::-1])


def find_particle_hole(odd: Array, even: Array, pairs: Pairs) -> Array | None:
    """A unitary S that reverses the matrices ``odd`` and keeps ``even`` and the interaction, if there is one.

    Then c → S c†, taken with complex conjugation, is a symmetry, and G(z) = −S G(−z) S†.
    """
    if (n := pairs.size) > LARGEST_SHELL:
        return None
    if largest(odd) < TOLERANCE:
        return np.eye(n)
    if largest(np.einsum("gii->g", odd)) > n * TOLERANCE:
        return None
    allowed = intertwiners(np.concatenate([odd, even]), np.concatenate([-odd, even]))
    v = pairs.dense / (np.linalg.norm(pairs.values) or TINY)
    rng = np.random.default_rng(3)
    for _ in range(_ATTEMPTS if len(allowed) else 0):
        s = part_in_span(allowed, rng.normal(size=(n, n)))
        if np.linalg.cond(s) > _SINGULAR:
            return None
        for _ in range(_MAX_CLIMBS):  # climbs the overlap of the interaction with its image
            s = polar(s)
            image = transform_pairs(v, s)
            if largest(image - v) < _INVARIANT:
                return s if largest(s @ odd @ dagger(s) + odd) < _REVERSED else None
            s = part_in_span(allowed, np.tensordot(v, image.conj(), ([1, 2, 3], [1, 2, 3])) @ s + s / n)
    return None
