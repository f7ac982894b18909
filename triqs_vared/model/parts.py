"""The independent parts of a model: sets of copies that the interaction joins, as nothing else can."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse.csgraph import connected_components

from .arrays import Array, dagger, largest
from .functions.poles import Poles
from .model import Model
from .pairs import STRAY, Pairs
from .symmetry.channels import Symmetry, fingerprints
from .symmetry.discrete import find_particle_hole, find_permutations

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
        total = np.zeros(
            (*matrices.shape[:-2], *(self.orbitals.shape[1],) * 2), np.result_type(matrices, self.orbitals)
        )
        for u in self.orbitals:
            rows = np.flatnonzero(u.any(axis=1))
            total[..., rows[:, None], rows] += u[rows] @ matrices @ dagger(u[rows])
        return total

    def spread_pairs(self, tensor: Pairs) -> Pairs:
        """The same for a two-body tensor."""
        return reduce(add, map(tensor.transformed, self.orbitals))


def copies_of(model: Model) -> list[tuple[int, Array]]:
    """The channel and the adapted orbitals of each copy, channel after channel."""
    return [(c, copy) for c, channel in enumerate(model.symmetry.channels) for copy in channel]


def independent_sets(model: Model, terms: Sequence[Array] = ()) -> tuple[list[list[int]], list[int]]:
    """Numbers of `copies_of`: the sets that the interaction joins, and the copies on which it vanishes.

    Further ``terms``, each of which is a row of adapted orbitals, count as interaction too.
    """
    copies, copy_of = copies_of(model), np.empty(model.n_spin_orbitals, int)
    for number, (_, copy) in enumerate(copies):
        copy_of[copy] = number
    linked = np.zeros((len(copies),) * 2, bool)
    for rows in (model.pairs.indices, *terms):
        linked[copy_of[rows[:, :1]], copy_of[rows]] = True
    labels, interacts = connected_components(linked, directed=False)[1], linked.any(axis=1)
    sets = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[interacts])]
    return sets, np.flatnonzero(~interacts).tolist()


def pieces_under(model: Model, terms: Sequence[Array]) -> list[Piece]:
    """Those of the `independent_sets` on which the ``terms`` act."""
    copies, modes = copies_of(model), np.concatenate([rows.ravel() for rows in terms])
    sets = independent_sets(model, terms)[0]
    return [piece_of(model, own) for own in sets if any(np.isin(copies[k][1], modes).any() for k in own)]


def piece_of(model: Model, numbers: Sequence[int]) -> Piece:
    """The piece that holds these of `copies_of`. It may be particle-hole symmetric though the whole is not."""
    copies = copies_of(model)
    chosen = [copies[number] for number in sorted(numbers)]
    channels, counts = np.unique([c for c, _ in chosen], return_counts=True)
    modes = np.concatenate([copy for _, copy in chosen])
    own = stacked(model, [model.baths[c] for c in channels], counts.tolist(), model.pairs.on(modes))
    return Piece(with_particle_hole(own), model.symmetry.basis[None, :, modes])


def stacked(like: Model, baths: Sequence[Poles], copies: Sequence[int], pairs: Pairs) -> Model:
    """A model at the temperature of ``like``, with its orbitals numbered copy after copy and channel after channel."""
    symmetry = stacked_symmetry([bath.matrix_size for bath in baths], copies)
    permutations = find_permutations(symmetry, pairs) if pairs else ()
    return Model(like.beta, like.mesh_beta, symmetry, tuple(baths), pairs, permutations, None)


def stacked_symmetry(sizes: Sequence[int], copies: Sequence[int]) -> Symmetry:
    ends = np.cumsum(np.multiply(sizes, copies))
    channels = (np.arange(end - n * d, end).reshape(n, d) for end, n, d in zip(ends, copies, sizes, strict=True))
    return Symmetry(np.eye(ends[-1]), tuple(channels))


def with_particle_hole(model: Model) -> Model:
    """The model with its particle-hole symmetry, if it has one. Without interaction that is of no use."""
    if not model.pairs:
        return model
    omega = np.append(model.scale * _PROBES, np.pi / model.mesh_beta)
    values = model.symmetry.join([bath(1j * omega) for bath in model.baths])
    scale = max(largest(values), model.pairs.largest())
    odd, even = fingerprints((values + model.half_filled_field) / scale)
    return replace(model, particle_hole=find_particle_hole(odd, even, model.pairs))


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
        and first.pairs.size == second.pairs.size
        and (first.pairs - second.pairs).largest() <= STRAY * first.pairs.largest()
    )
