"""The independent parts of a model: sets of copies that the interaction joins, as nothing else can."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .arrays import Array, largest, real_if_exact
from .functions.poles import Poles
from .model import Model
from .operators import transform_pairs
from .symmetry.channels import Symmetry, fingerprints
from .symmetry.discrete import find_particle_hole, find_permutations

_STRAY = 1e-11
"""What rotations leave of an element of the interaction that should vanish, over the largest one."""
_PROBES = np.geomspace(0.03, 30, 12)
"""Frequencies, over a model's scale, at which a bath shows whether it is particle-hole symmetric."""


@dataclass(frozen=True)
class Piece:
    """A model of some orbitals, whose basis is the unit matrix, and the places where it occurs in a larger one.

    ``orbitals[k]`` has the piece's orbitals at its k-th place as columns, in the user's basis.
    """

    model: Model
    orbitals: Array

    def in_place(self) -> Model:
        """The model at its first place."""
        return replace(self.model, symmetry=replace(self.model.symmetry, basis=self.orbitals[0]))

    def spread(self, matrices: Array) -> Array:
        """Matrices (..., n, n) on the piece's orbitals, put at each of its places."""
        return np.sum([u @ matrices @ u.conj().T for u in self.orbitals], axis=0)

    def spread_pairs(self, tensor: Array) -> Array:
        """The same for a two-body tensor."""
        return np.sum([transform_pairs(tensor, u) for u in self.orbitals], axis=0)


def copies_of(model: Model) -> list[tuple[int, Array]]:
    """The channel and the adapted orbitals of each copy, channel after channel."""
    return [(c, copy) for c, channel in enumerate(model.symmetry.channels) for copy in channel]


def independent_sets(model: Model) -> tuple[list[list[int]], list[int]]:
    """Numbers of `copies_of`: the sets that the interaction joins, and the copies on which it vanishes."""
    copies, acts = copies_of(model), model.two_body != 0
    members = np.array([np.isin(np.arange(model.n_spin_orbitals), copy) for _, copy in copies])
    linked = members @ (acts.any(axis=(2, 3)) | acts.any(axis=(1, 3))) @ members.T
    labels, interacts = connected_components(linked, directed=False)[1], linked.any(axis=1)
    sets = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[interacts])]
    return sets, np.flatnonzero(~interacts).tolist()


def piece_of(model: Model, numbers: Sequence[int]) -> Piece:
    """The piece that holds these of `copies_of`. It may be particle-hole symmetric though the whole is not."""
    chosen = [copies_of(model)[number] for number in sorted(numbers)]
    channels, counts = np.unique([c for c, _ in chosen], return_counts=True)
    modes = np.concatenate([copy for _, copy in chosen])
    two_body = real_if_exact(model.two_body[np.ix_(*[modes] * 4)])
    own = stacked(model, [model.baths[c] for c in channels], counts.tolist(), two_body)
    return Piece(with_particle_hole(own), model.symmetry.basis[None, :, modes])


def stacked(like: Model, baths: Sequence[Poles], copies: Sequence[int], two_body: Array) -> Model:
    """A model at the temperature of ``like``, with its orbitals numbered copy after copy and channel after channel."""
    symmetry = stacked_symmetry([bath.matrix_size for bath in baths], copies)
    permutations = find_permutations(symmetry, two_body) if two_body.any() else ()
    return Model(like.beta, like.mesh_beta, symmetry, tuple(baths), two_body, permutations, None)


def stacked_symmetry(sizes: Sequence[int], copies: Sequence[int]) -> Symmetry:
    ends = np.cumsum(np.multiply(sizes, copies))
    channels = (np.arange(end - n * d, end).reshape(n, d) for end, n, d in zip(ends, copies, sizes, strict=True))
    return Symmetry(np.eye(ends[-1]), tuple(channels))


def with_particle_hole(model: Model) -> Model:
    """The model with its particle-hole symmetry, if it has one. Without interaction that is of no use."""
    if not model.two_body.any():
        return model
    omega = np.append(model.scale * _PROBES, np.pi / model.mesh_beta)
    values = model.symmetry.join([bath(1j * omega) for bath in model.baths])
    scale = max(largest(values), largest(model.two_body))
    odd, even = fingerprints((values + model.half_filled_field) / scale)
    return replace(model, particle_hole=find_particle_hole(odd, even, model.two_body))


def without_copies(model: Model) -> Model:
    """The same model with each copy as a channel of its own, so that equivalent orbitals may be treated unequally."""
    copies = copies_of(model)
    symmetry = Symmetry(model.symmetry.basis, tuple(copy[None] for _, copy in copies))
    baths = tuple(model.baths[c] for c, _ in copies)
    return replace(model, symmetry=symmetry, baths=baths, permutations=(), particle_hole=None)


def are_equal(first: Model, second: Model) -> bool:
    """For pieces of one model, which share the baths of its channels."""
    return (
        first.symmetry.copies == second.symmetry.copies
        and all(
            np.array_equal(a.hamiltonian(), b.hamiltonian()) for a, b in zip(first.baths, second.baths, strict=True)
        )
        and first.two_body.shape == second.two_body.shape
        and largest(first.two_body - second.two_body) <= _STRAY * largest(first.two_body)
    )


def tidy(tensor: Array) -> Array:
    """Without the rounding errors of a rotation, which would hide conserved quantities."""
    floor = _STRAY * largest(tensor)
    real, imaginary = (np.where(np.abs(part) > floor, part, 0) for part in (tensor.real, tensor.imag))
    return real_if_exact(real + 1j * imaginary)
